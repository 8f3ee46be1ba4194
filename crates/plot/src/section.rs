//! Traces side by side as an image.

use std::ops::Range;

use ndarray::Array2;
use redatum_error::{Result, ensure};

use crate::axis::{Axis, extent};
use crate::colour::{self, AMPLITUDE, WHITE};
use crate::frame::Frame;
use crate::shape::{DENSITY, Shape};

pub fn draw(frame: &mut Frame, x: &[f64], y: &[f64], values: &Array2<f32>, clip: f32) -> Result<()> {
    for (name, positions, count) in [("traces", x, values.nrows()), ("samples", y, values.ncols())] {
        let found = positions.len();
        ensure!(found == count, "the section has {count} {name} but {found} positions; each needs one");
        let usable = positions.is_sorted() && positions.iter().all(|position| position.is_finite());
        ensure!(usable, "the positions of the section's {name} must be finite and ascending");
    }
    let largest = || extent(values.iter().map(|value| value.abs().into()))[1];
    let clip = if clip.is_finite() && clip > 0.0 { clip.into() } else { largest() };
    let amplitude = Axis::new([-clip, clip]);
    // The outer traces are as wide as their neighbours.
    let across = Axis::new(match (x.first_chunk(), x.last_chunk()) {
        (Some([a, b]), Some([c, d])) => [a - (b / 2.0 - a / 2.0), d + (d / 2.0 - c / 2.0)],
        _ => extent(x.iter().copied()),
    });
    let down = Axis::new(extent(y.iter().copied()));
    let (columns, rows) = (cells(x, across, frame.size[0]), cells(y, down, frame.size[1]));
    frame.shapes.push(Shape::image(frame.corner, frame.size, |(row, column)| {
        if values.is_empty() {
            return WHITE;
        }
        colour::along(AMPLITUDE, amplitude.share(shown(values, &columns[column], &rows[row])))
    }));
    frame.downwards = true;
    frame.axes(across, down);
    frame.colour_bar(amplitude, AMPLITUDE, "");
    Ok(())
}

/// The positions under one row or column of pixels.
struct Cell {
    /// Those inside it, or else the nearest.
    within: Range<usize>,
    /// Its middle as a fractional index.
    middle: f64,
}

fn cells(positions: &[f64], axis: Axis, length: f64) -> Vec<Cell> {
    let pixels: Vec<_> = positions.iter().map(|&position| axis.share(position) * length * DENSITY).collect();
    let before = |edge: f64| pixels.partition_point(|&pixel| pixel < edge);
    let cell = |edge: f64| {
        let middle = match before(edge + 0.5) {
            next if next == 0 || next == pixels.len() => next.saturating_sub(1) as f64,
            next => next as f64 - (pixels[next] - edge - 0.5) / (pixels[next] - pixels[next - 1]),
        };
        let (inside, nearest) = (before(edge)..before(edge + 1.0 + 1e-6), middle.round() as usize);
        Cell { within: if inside.is_empty() { nearest..nearest + 1 } else { inside }, middle }
    };
    (0..(length * DENSITY) as usize).map(|edge| cell(edge as f64)).collect()
}

/// Interpolates along a trace but never between traces, which would smear dips. Where a pixel covers several values
/// it shows the largest, so that no event falls between pixels.
fn shown(values: &Array2<f32>, column: &Cell, row: &Cell) -> f64 {
    let mut peak: f64 = 0.0;
    for trace in column.within.clone() {
        let at = |sample: usize| f64::from(values[[trace, sample]]);
        let (above, below) = (at(row.middle as usize), at(row.middle.ceil() as usize));
        let between = above + (below - above) * row.middle.fract();
        for sample in row.within.clone() {
            let value = if row.within.len() == 1 && between.is_finite() { between } else { at(sample) };
            peak = if value.abs() > peak.abs() || value.is_nan() { value } else { peak };
        }
    }
    peak
}
