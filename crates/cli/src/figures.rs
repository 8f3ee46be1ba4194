//! Figures that several commands draw.

use std::path::Path;

use redatum_error::Result;
use redatum_plot::{Content, Figure, Format, Panel};
use redatum_seismic::Survey;
use redatum_seismic::geometry::{Dimensions, Position, colocation_tolerance, match_stations};
use redatum_storage::NewFile;

/// As PNG or SVG, by the extension. A figure is quickly drawn again, so it replaces an earlier one.
pub fn save(figure: &Figure, path: &Path) -> Result<()> {
    let bytes = figure.render(Format::of(path)?)?;
    let mut file = NewFile::create(path, true)?;
    file.write(&bytes)?;
    file.finish()
}

/// Receivers by their weights, and the sources that stand at none.
pub fn survey_map(survey: &Survey) -> Panel {
    let matches = match_stations(&survey.sources, &survey.receivers, colocation_tolerance(&survey.receivers));
    let apart: Vec<_> =
        survey.sources.iter().zip(matches).filter(|pair| pair.1.is_none()).map(|pair| *pair.0).collect();
    let title = format!("{} receivers, {} sources", survey.receivers.len(), survey.sources.len());
    let unit = if survey.dimensions == Dimensions::Two { "m" } else { "m²" };
    map(
        title,
        &survey.receivers,
        (survey.weights.clone(), format!("weight ({unit})")),
        ("sources at no receiver", &apart),
    )
}

pub fn map(
    title: String,
    stations: &[Position],
    (weights, weight_label): (Vec<f64>, String),
    marks: (&str, &[Position]),
) -> Panel {
    let in_plan = |positions: &[Position]| positions.iter().map(|&[x, y, _]| [x, y]).collect::<Vec<_>>();
    let marks = if marks.1.is_empty() { Vec::new() } else { vec![(marks.0.into(), in_plan(marks.1))] };
    let content = Content::Map { stations: in_plan(stations), weights, weight_label, marks };
    Panel { title, x_label: "x (m)".into(), y_label: "y (m)".into(), content }
}
