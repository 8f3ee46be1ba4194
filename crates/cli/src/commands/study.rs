use std::path::PathBuf;

use bytesize::ByteSize;
use clap::Args;
use redatum_error::Result;
use redatum_job::build::Rows;
use redatum_job::synth::{Synthesis, Thinning};
use redatum_methods::trial::{Resources, Tapers, Trial};
use redatum_plot::Figure;
use redatum_seismic::marchenko::Wavefield;
use redatum_seismic::mdd::Method;
use redatum_store::{Progress, parse_model};
use serde_json::json;

use super::Answer;
use super::demo::{MODEL, gather, reflectivity, score_of, to_first_event};
use crate::figures;

/// The folder, the title and the stations of each case.
const CASES: [(&str, &str, Thinning); 6] = [
    ("full", "Full", Thinning::Every(1)),
    ("sub2", "Sub2", Thinning::Every(2)),
    ("sub4", "Sub4", Thinning::Every(4)),
    ("sub8", "Sub8", Thinning::Every(8)),
    ("half_voronoi", "Random half, Voronoi", Thinning::RandomHalf { voronoi: true }),
    ("half_equal", "Random half, equal weights", Thinning::RandomHalf { voronoi: false }),
];

#[derive(Args)]
pub struct Flags {
    /// The folder for the pictures and the stores. Running the same command again resumes it
    #[arg(long, value_name = "DIR", default_value = "redatum-study")]
    out: PathBuf,
    /// Stations along each side of the full grid; 99 gives the paper's counts [default: the most whose dense kernel fits]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(15..=201))]
    side: Option<u16>,
    /// The most memory to use, such as 4GiB [default: what is free]
    #[arg(long, value_name = "SIZE")]
    memory: Option<ByteSize>,
}

pub fn run(flags: &Flags, progress: &dyn Progress) -> Result<Answer> {
    let resources = Resources { batch: None, memory: flags.memory, progress };
    let demo = parse_model(MODEL)?;
    let with_side = |side: usize| {
        let mut model = demo.clone();
        model.survey.spacing *= (model.survey.nx - 1) as f64 / (side - 1) as f64;
        (model.survey.nx, model.survey.ny) = (side, side);
        model
    };
    // With an odd side, every second, fourth and eighth station make staggered grids, as in the paper.
    let frequencies = demo.survey()?.sampling.frequencies as u64;
    let room = resources.memory().usable() / 2;
    let fits = |side: &usize| 8 * frequencies * (*side as u64).pow(4) <= room;
    let side = flags.side.map_or_else(|| (15..=201).rev().step_by(2).find(fits).unwrap_or(15), usize::from);
    let model = with_side(side);

    let mut json = json!({"side": side, "spacing": model.survey.spacing, "cases": {}});
    let mut text = format!(
        "{side} by {side} stations, {:.1} m apart. Relative errors against the exact answer:\n\
         | Case | Stations | g- | g+ | r, adjoint | r, inverse | Ghost, adjoint | Ghost, inverse |\n|---|---|---|---|---|---|---|---|",
        model.survey.spacing
    );
    let [mut greens, mut adjoints, mut inverses, mut sections, mut maps] = [(); 5].map(|()| Vec::new());
    for (name, title, thinning) in CASES {
        let (synthesis, folder) = (Synthesis::thinned(model.clone(), thinning)?, flags.out.join(name));
        let survey = synthesis.survey();
        tracing::info!("{title}: {} stations", survey.receivers.len());
        let (trial, _) = Trial::run(&synthesis, &folder, &Wavefield::ALL[..2], Tapers::Fixed, false, resources)?;
        let (up, down) = (trial.judge(Wavefield::GMinus)?, trial.judge(Wavefield::GPlus)?);
        let adjoint = trial.deconvolve("adjoint", false, Method::Adjoint)?;
        let inverse = trial.deconvolve("inverse", false, Method::Inverse)?;
        let (stations, errors) =
            (survey.receivers.len(), [up.error, down.error, adjoint.score.best_fit.1, inverse.score.error]);
        let cells =
            errors.iter().chain([&adjoint.score.ghost, &inverse.score.ghost]).map(|value| format!(" {value:.2} |"));
        text += &format!("\n| {title} | {stations} |{}", cells.collect::<String>());
        json["cases"][name] = json!({
            "stations": stations,
            "compressed": trial.is_compressed,
            "g_minus": up.error,
            "g_plus": down.error,
            "adjoint": score_of(&adjoint),
            "inverse": score_of(&inverse),
        });
        let clip = 0.6 * figures::largest(&up.exact);
        greens.push(gather(
            format!("{title}: {:.2}", up.error),
            &survey.receivers,
            &up.found,
            survey.sampling.dt,
            clip,
        ));
        adjoints.push(reflectivity(&trial, format!("{title}: adjoint"), &adjoint.gather, to_first_event(&adjoint)));
        inverses.push(reflectivity(&trial, format!("{title}: inverse"), &inverse.gather, 1.0));
        sections.push(reflectivity(&trial, title.into(), &inverse.zero_offset, 1.0));
        maps.push(redatum_plot::Panel { title: title.into(), ..figures::survey_map(survey) });
    }
    adjoints.extend(inverses);
    for (name, title, columns, panels) in [
        ("greens.png", "Up-going Green's function, with its error", 6, greens),
        ("reflectivity.png", "Reflectivity of the middle virtual source", 6, adjoints),
        ("zero_offset.png", "Zero-offset sections", 6, sections),
        ("stations.png", "Stations and their weights", 3, maps),
    ] {
        figures::save(&Figure { title: title.into(), columns, panels }, &flags.out.join(name))?;
    }
    Ok(Answer { json, text: format!("{text}\nPictures: {}", flags.out.display()) })
}
