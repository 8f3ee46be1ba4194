mod marine;

use std::path::{Path, PathBuf};

use clap::Args;
use ndarray::{Array2, Axis, s};
use redatum_error::Result;
use redatum_job::build::Rows;
use redatum_job::synth::Synthesis;
use redatum_methods::trial::{self, NEAR, Resources, Tapers, Trial};
use redatum_plot::{Figure, Panel};
use redatum_seismic::geometry::Position;
use redatum_seismic::marchenko::Wavefield;
use redatum_seismic::mdd::Method;
use redatum_storage::NewFile;
use redatum_store::{Progress, parse_model};
use serde_json::{Value, json};

use super::Answer;
use crate::figures::{self, Line};

pub const MODEL: &str = include_str!("../../demo.toml");
/// The samples of the reflectivity that are drawn.
const DRAWN: usize = 125;
/// The paper's four panels: the store, the title, whether from single scattering, and the method.
const PANELS: [(&str, &str, bool, Method); 4] = [
    ("single_adjoint", "Single scattering, adjoint", true, Method::Adjoint),
    ("single_inverse", "Single scattering, inverse", true, Method::Inverse),
    ("marchenko_adjoint", "Marchenko, adjoint", false, Method::Adjoint),
    ("marchenko_inverse", "Marchenko, inverse", false, Method::Inverse),
];

#[derive(Args)]
pub struct Flags {
    /// The folder for the pictures, the stores and the model
    #[arg(long, value_name = "DIR", default_value = "redatum-demo")]
    out: PathBuf,
    /// Go from raw streamer shots of a 2D line to an image instead, with a picture of each step
    #[arg(long)]
    marine: bool,
}

pub fn run(flags: &Flags, progress: &dyn Progress) -> Result<Answer> {
    if flags.marine {
        return marine::run(&flags.out.join("marine"), progress);
    }
    let synthesis = Synthesis::new(parse_model(MODEL)?)?;
    let resources = Resources { batch: Some(16), memory: None, progress };
    let (trial, solved) = Trial::run(&synthesis, &flags.out, &Wavefield::ALL[..4], Tapers::Tuned, true, resources)?;
    let mut answer = Answer { json: solved.json, text: solved.text };
    if let Ok(mut model) = NewFile::create(&flags.out.join("model.toml"), false) {
        model.write(MODEL.as_bytes())?;
        model.finish()?;
    }
    let pictures = ["gathers.png", "reflectivity.png"].map(|name| flags.out.join(name));
    compare_greens(&trial, &synthesis, &pictures[0], &mut answer)?;
    compare_reflectivity(&trial, &pictures[1], &mut answer)?;
    answer.text += &format!("\nPictures: {} and {}", pictures[0].display(), pictures[1].display());
    answer.json["pictures"] = json!(pictures.map(|path| path.to_string_lossy().into_owned()));
    Ok(answer)
}

fn compare_greens(trial: &Trial<'_>, synthesis: &Synthesis, picture: &Path, answer: &mut Answer) -> Result<()> {
    let (up, down, single) =
        (trial.judge(Wavefield::GMinus)?, trial.judge(Wavefield::GPlus)?, trial.judge(Wavefield::G0Minus)?);
    let (survey, dt) = (synthesis.survey(), synthesis.survey().sampling.dt);
    let clip = 0.6 * figures::largest(&up.exact);
    let panels = [
        ("Exact".into(), &up.exact),
        (format!("Single scattering: error {:.2}", single.error), &single.found),
        (format!("Marchenko: error {:.2}", up.error), &up.found),
    ];
    let panels = panels.map(|(title, traces)| gather(title, &survey.receivers, traces, dt, clip)).into();
    let title = format!("Up-going Green's function at {} m depth, at one scale", trial.point()[2]);
    answer.json["errors"] = json!({"g_minus": up.error, "g_plus": down.error, "g0_minus": single.error});
    answer.text += &format!(
        "\nGreen's functions: relative error with no fitted factor, within {} m and {} s\n  \
         up-going, single scattering  {:.3}\n  up-going, Marchenko          {:.3}\n  down-going, Marchenko        {:.3}",
        NEAR.0,
        NEAR.1 as f64 * dt,
        single.error,
        up.error,
        down.error
    );
    figures::save(&Figure { title, columns: 3, panels }, picture)
}

fn compare_reflectivity(trial: &Trial<'_>, picture: &Path, answer: &mut Answer) -> Result<()> {
    answer.text +=
        &format!("\nReflectivity within {} m: relative error at the best scale, and strongest ghost", NEAR.2);
    let mut panels = vec![reflectivity(trial, "Exact".into(), &trial.truth.traces, 1.0)];
    for (name, title, single_scattering, method) in PANELS {
        let panel = trial.deconvolve(name, single_scattering, method)?;
        let (error, ghost) = (panel.score.best_fit.1, panel.score.ghost);
        answer.json["reflectivity"][name] = score_of(&panel);
        answer.text += &format!("\n  {title:<28} {error:.3}  {ghost:.2}");
        let factor = if method == Method::Adjoint { to_first_event(&panel) } else { 1.0 };
        panels.push(reflectivity(trial, format!("{title}: {error:.2}"), &panel.gather, factor));
        if let (false, Method::Inverse, Some((amplitude, _))) =
            (single_scattering, method, panel.score.reflectors.first())
        {
            answer.text += &format!(
                "\n  unscaled: error {:.3}, and {amplitude:.2} of the first reflector's amplitude",
                panel.score.error
            );
        }
    }
    let title = format!(
        "Reflectivity below {} m, with its error. The adjoints are scaled to the first reflector",
        trial.point()[2]
    );
    figures::save(&Figure { title, columns: 5, panels }, picture)
}

/// The factor that gives the first reflector its true amplitude.
pub fn to_first_event(panel: &trial::Panel) -> f64 {
    panel.score.reflectors.first().map_or(1.0, |reflector| 1.0 / reflector.0)
}

pub fn score_of(panel: &trial::Panel) -> Value {
    let score = &panel.score;
    let reflectors: Vec<_> = score
        .reflectors
        .iter()
        .map(|(amplitude, late)| json!({"amplitude": amplitude, "samples_late": late}))
        .collect();
    json!({"error": score.error, "error_at_best_scale": score.best_fit.1, "ghost": score.ghost, "reflectors": reflectors})
}

/// `traces[position, time]` along x through the origin.
pub fn gather(title: String, positions: &[Position], traces: &Array2<f32>, dt: f64, clip: f32) -> Panel {
    let (line, times) = (Line::through(positions, (1, 0.0)), (0..traces.ncols()).map(|sample| sample as f64 * dt));
    line.section(title, traces.select(Axis(0), &line.traces), times.collect(), clip)
}

/// `traces[point, time]`, or `[virtual source, time]`, times a factor and at the scale of the truth.
pub fn reflectivity(trial: &Trial<'_>, title: String, traces: &Array2<f32>, factor: f64) -> Panel {
    let (points, dt) = (&trial.points[..], trial.survey().sampling.dt);
    let positions = if traces.nrows() == points.len() {
        points.into()
    } else {
        trial.line().iter().map(|&point| points[point]).collect::<Vec<_>>()
    };
    gather(
        title,
        &positions,
        &(&traces.slice(s![.., ..DRAWN]) * factor as f32),
        dt,
        0.8 * figures::largest(&trial.truth.traces),
    )
}
