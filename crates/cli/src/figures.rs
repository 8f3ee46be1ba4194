//! Figures that several commands draw.

use std::path::Path;

use ndarray::Array2;
use redatum_error::Result;
use redatum_plot::{Content, Figure, Format, Panel};
use redatum_seismic::Survey;
use redatum_seismic::geometry::{Dimensions, Position, colocation_tolerance, distance, match_stations};
use redatum_storage::NewFile;

const AXES: [&str; 2] = ["x", "y"];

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

/// The largest magnitude.
pub fn largest<'a>(values: impl IntoIterator<Item = &'a f32>) -> f32 {
    values.into_iter().fold(0.0, |largest, value| value.abs().max(largest))
}

/// The traces of a section, from left to right.
pub struct Line {
    pub traces: Vec<usize>,
    along: Vec<f64>,
    label: String,
}

impl Line {
    /// The row of `positions` that lies nearest to where the coordinate `held` is `at`; all of a 2D line.
    pub fn through(positions: &[Position], (held, at): (usize, f64)) -> Self {
        let extent = |axis: usize| {
            positions.iter().map(|position| (position[axis] - positions[0][axis]).abs()).fold(0.0, f64::max)
        };
        let (mut traces, label): (Vec<_>, _) = if Dimensions::of(positions) == Dimensions::Three {
            let gap = |position: &&Position| (position[held] - at).abs();
            let row = positions.iter().min_by(|a, b| gap(a).total_cmp(&gap(b))).map_or(at, |position| position[held]);
            // Under half the spacing, and under a row's distance where the grid is staggered.
            let (reach, along) = (colocation_tolerance(positions), 1 - held);
            let near = positions.iter().enumerate().filter(|(_, position)| (position[held] - row).abs() <= reach);
            (
                near.map(|(index, position)| (position[along], index)).collect(),
                format!("{} (m), at {} = {row:.0}", AXES[along], AXES[held]),
            )
        } else if let Some(along) = (0..2).find(|along| extent(1 - along) <= 1e-3 * extent(*along)) {
            (positions.iter().map(|position| position[along]).zip(0..).collect(), format!("{} (m)", AXES[along]))
        } else {
            let end = positions.iter().min_by(|a, b| a[0].total_cmp(&b[0])).copied().unwrap_or_default();
            (
                positions.iter().map(|&position| distance(position, end)).zip(0..).collect(),
                "distance along the line (m)".into(),
            )
        };
        traces.sort_by(|a, b| a.0.total_cmp(&b.0));
        traces.dedup_by(|a, b| a.0 == b.0);
        let (along, traces) = traces.into_iter().unzip();
        Self { traces, along, label }
    }

    /// All of so many traces in their own order, for those with no usable positions.
    pub fn numbered(count: usize) -> Self {
        Self::along((0..count).map(|trace| trace as f64).collect(), "trace")
    }

    /// All traces in their own order, at these ascending values of something other than a position.
    pub fn along(along: Vec<f64>, label: &str) -> Self {
        Self { traces: (0..along.len()).collect(), along, label: label.into() }
    }

    /// Draws `values[trace of the line, sample]`.
    pub fn section(&self, title: String, values: Array2<f32>, times: Vec<f64>, clip: f32) -> Panel {
        let content = Content::Section { x: self.along.clone(), y: times, values, clip };
        Panel { title, x_label: self.label.clone(), y_label: "time (s)".into(), content }
    }
}
