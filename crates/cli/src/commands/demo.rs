use std::path::PathBuf;

use clap::Args;
use ndarray::{Array2, Axis, s};
use redatum_error::{Error, Result};
use redatum_job::Memory;
use redatum_job::build::{self, Rows};
use redatum_job::marchenko::{Direct, Redatuming, Run};
use redatum_job::synth::Synthesis;
use redatum_plot::{Content, Figure, Panel};
use redatum_seismic::geometry::{Position, distance};
use redatum_seismic::marchenko::{Marchenko, Settings, Wavefield};
use redatum_seismic::{Survey, Wavelet};
use redatum_store::greens::GreensPoints;
use redatum_store::{Destination, Store, parse_model};
use serde_json::json;

use super::Answer;
use crate::console::Console;
use crate::figures;

const MODEL: &str = include_str!("../demo.toml");
const POINT: Position = [0.0, 0.0, 440.0];
const PEAK: f64 = 20.0;
/// The error is taken where the survey's finite aperture leaves the events whole: near the point, and early.
const NEAR: f64 = 150.0;
const EARLY: usize = 150;

#[derive(Args)]
pub struct Flags {
    /// The folder for the picture, the Green's functions and the model
    #[arg(long, value_name = "DIR", default_value = "redatum-demo")]
    out: PathBuf,
}

pub fn run(flags: Flags, console: &Console) -> Result<Answer> {
    let synthesis = Synthesis::new(parse_model(MODEL)?)?;
    let (model, survey) = (synthesis.model(), synthesis.survey());
    let settings =
        Settings { window_offset: 0.04, window_taper: 3, edge_taper: 300.0, ..Settings::new(model.velocity) };
    let marchenko = Marchenko::new(survey.clone(), settings)?;
    let job = Redatuming::new(marchenko, vec![POINT], Direct::Analytic(Wavelet::Ricker(PEAK)), console)?;

    // The kernel takes 2.3 GB, so it is built in RAM and never stored.
    let (destination, memory) =
        (Destination { path: flags.out.join("greens"), overwrite: true }, Memory::at_hand(None));
    let run = Run { destination: &destination, batch: None, memory, progress: console };
    let summary = job.run("demo", || build::into_memory(&synthesis, memory, console), &run)?;
    let mut answer = super::marchenko::answer(&job, &summary, &destination.path);
    let (picture, model_file) = (flags.out.join("gathers.png"), flags.out.join("model.toml"));
    if !model_file.exists() {
        std::fs::write(&model_file, MODEL).map_err(|cause| Error::io(model_file.display(), &cause))?;
    }

    let store = Store::open(&destination.path)?;
    let read = |field| GreensPoints::new(&store)?.read(field, 0);
    let (g_minus, g_plus, g0_minus) = (read(Wavefield::GMinus)?, read(Wavefield::GPlus)?, read(Wavefield::G0Minus)?);
    let [up, down] = model.greens(&survey.receivers, POINT, PEAK, &survey.sampling)?;
    let [error_up, error_down, error_single] =
        [(&g_minus, &up), (&g_plus, &down), (&g0_minus, &up)].map(|(found, exact)| error(survey, found, exact));

    let line = stations_where(survey, |[_, y, _]| y == POINT[1]);
    let panels = [
        ("Exact".into(), up),
        (format!("Single scattering: error {error_single:.2}"), g0_minus),
        (format!("Marchenko: error {error_up:.2}"), g_minus),
    ];
    let clip = 0.6 * panels[0].1.fold(0.0, |largest, value| value.abs().max(largest));
    let panels = panels.map(|(title, traces): (String, Array2<f32>)| {
        let x = line.iter().map(|&station| survey.receivers[station][0]).collect();
        let y = (0..survey.sampling.nt).map(|sample| sample as f64 * survey.sampling.dt).collect();
        let content = Content::Section { x, y, values: traces.select(Axis(0), &line), clip };
        Panel { title, x_label: "x (m)".into(), y_label: "time (s)".into(), content }
    });
    let title = format!("Up-going Green's function at {} m depth, at one scale", POINT[2]);
    figures::save(&Figure { title, columns: 3, panels: panels.into() }, &picture)?;

    answer.json["errors"] = json!({"g_minus": error_up, "g_plus": error_down, "g0_minus": error_single});
    answer.json["picture"] = picture.to_string_lossy().into();
    answer.text += &format!(
        "\nRelative error against the exact field, at true amplitude, within {NEAR} m and {} s:\n  \
         up-going, single scattering  {error_single:.3}\n  up-going, Marchenko          {error_up:.3}\n  \
         down-going, Marchenko        {error_down:.3}\nPicture: {}",
        EARLY as f64 * survey.sampling.dt,
        picture.display()
    );
    Ok(answer)
}

fn stations_where(survey: &Survey, wanted: impl Fn(Position) -> bool) -> Vec<usize> {
    (0..survey.receivers.len()).filter(|&station| wanted(survey.receivers[station])).collect()
}

fn error(survey: &Survey, found: &Array2<f32>, exact: &Array2<f32>) -> f64 {
    let near = stations_where(survey, |station| distance(station, [POINT[0], POINT[1], 0.0]) <= NEAR);
    let [found, exact] =
        [found, exact].map(|traces| traces.slice(s![.., ..EARLY]).select(Axis(0), &near).mapv(f64::from));
    ((found - &exact).pow2().sum() / exact.pow2().sum()).sqrt()
}
