//! The regular grid on the map that the columns of a model stand on.

use ndarray::{ArrayView2, Axis};
use redatum_error::{Result, bad_input, ensure};
use redatum_store::labels::Steps;

use super::stated::{Nodes, StatedModel};

/// The share of a cell by which the rounding of coordinates may move a column.
pub(super) const ROUNDING: f64 = 0.25;
/// The largest cosine of the angle between the two axes of a grid.
const SKEW: f64 = 0.02;

/// A place on the map, or a step there, in metres.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Place {
    pub x: f64,
    pub y: f64,
}

impl Place {
    pub fn plus(self, count: f64, step: Self) -> Self {
        Self { x: self.x + count * step.x, y: self.y + count * step.y }
    }

    pub fn minus(self, other: Self) -> Self {
        self.plus(-1.0, other)
    }

    pub fn length(self) -> f64 {
        self.x.hypot(self.y)
    }

    pub fn dot(self, other: Self) -> f64 {
        self.x * other.x + self.y * other.y
    }

    /// Turned by a right angle, from x towards y.
    pub fn turned(self) -> Self {
        Self { x: -self.y, y: self.x }
    }
}

/// Lays the first two axes of a model on the map, where `places` has the place of each column. The axis that runs
/// nearer to east becomes x. The model is left as it was if the columns form no grid.
pub(super) fn lay(model: &mut StatedModel, places: ArrayView2<'_, Place>) -> Result<()> {
    let mut first = places[[0, 0]];
    let mut cells = [places.nrows() - 1, places.ncols() - 1];
    let step_to = |last: Place, cells: usize| Place::default().plus(1.0 / cells.max(1) as f64, last.minus(first));
    let mut steps = [step_to(places[[cells[0], 0]], cells[0]), step_to(places[[0, cells[1]]], cells[1])];
    let cell = (0..2).filter(|&axis| cells[axis] > 0).map(|axis| steps[axis].length()).fold(f64::INFINITY, f64::min);
    for ((row, column), &place) in places.indexed_iter() {
        let expected = first.plus(row as f64, steps[0]).plus(column as f64, steps[1]);
        if place.minus(expected).length() >= ROUNDING * cell {
            return Err(bad_input!(
                "its columns form no regular line or grid: one lies at ({}, {}), where even steps from the first to the \
                 last give ({:.2}, {:.2}). Resample the model to a whole, regular grid",
                place.x,
                place.y,
                expected.x,
                expected.y
            ));
        }
    }
    ensure!(
        steps[0].dot(steps[1]).abs() <= SKEW * steps[0].length() * steps[1].length(),
        "the axes of its grid are not at right angles; resample it"
    );

    if steps[1].x.abs() * steps[0].length() > steps[0].x.abs() * steps[1].length() {
        model.values.swap_axes(0, 1);
        steps.swap(0, 1);
        cells.swap(0, 1);
    }
    for axis in 0..2 {
        let forwards = if axis == 0 { Place { x: 1.0, y: 0.0 } } else { steps[0].turned() };
        if steps[axis].dot(forwards) < 0.0 {
            model.values.invert_axis(Axis(axis));
            first = first.plus(cells[axis] as f64, steps[axis]);
            steps[axis] = Place::default().minus(steps[axis]);
        }
    }
    for (axis, first) in [first.x, first.y].into_iter().enumerate() {
        if cells[axis] > 0 {
            model.set_steps(axis, Steps { first, step: steps[axis].length() });
        } else {
            model.nodes[axis] = Nodes { first: Some(first), spacing: None };
        }
    }
    let drift = (steps[0].y * cells[0] as f64).abs();
    model.rotation = (drift > ROUNDING * cell).then(|| steps[0].y.atan2(steps[0].x));
    Ok(())
}
