//! A list of positions as the rows of a grid at any azimuth, which give it inline and crossline numbers.

use super::{Position, SAME_PLACE};

/// A position may lie this share of a step away from its node of the grid.
const SLACK: f64 = 0.25;
/// A row is evenly spaced if no position is farther than this share of a step from where it should be.
const EVEN: f64 = 0.01;

/// Positions in their own order, cut into rows of one length. Those that form no grid are a single row.
pub struct GridRows<'a> {
    positions: &'a [Position],
    length: usize,
    rulers: Vec<Option<Ruler>>,
}

/// The coordinate along an evenly spaced row: x or y if it follows that axis, and else the distance from its start.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Ruler {
    /// The coordinate of the row's first position.
    pub start: f64,
    /// From each position to the next. It is negative where x or y falls.
    pub step: f64,
}

impl<'a> GridRows<'a> {
    /// Finds the rows of a grid that is listed row by row.
    pub fn of(positions: &'a [Position]) -> Self {
        let length = row_length(positions).unwrap_or(positions.len()).max(1);
        Self { positions, length, rulers: positions.chunks(length).map(ruler_of).collect() }
    }

    /// The number of positions in a row.
    pub fn length(&self) -> usize {
        self.length
    }

    /// The number of rows.
    pub fn count(&self) -> usize {
        self.rulers.len()
    }

    /// The position with this index in the whole list.
    pub fn position(&self, index: usize) -> Position {
        self.positions[index]
    }

    /// The coordinate along a row, if that is straight and evenly spaced.
    pub fn ruler(&self, row: usize) -> Option<Ruler> {
        self.rulers[row]
    }
}

/// A step on the map.
#[derive(Clone, Copy)]
struct Step {
    x: f64,
    y: f64,
}

impl Step {
    fn between(from: Position, to: Position) -> Self {
        Self { x: to[0] - from[0], y: to[1] - from[1] }
    }

    fn length(self) -> f64 {
        self.x.hypot(self.y)
    }

    /// How far its end lies from that of `other` taken so many `times`.
    fn misses(self, other: Self, times: f64) -> f64 {
        (self.x - times * other.x).hypot(self.y - times * other.y)
    }
}

/// The first row ends where the list turns back. Every other row must be a copy of it, shifted to one side.
fn row_length(positions: &[Position]) -> Option<usize> {
    let &[first, second] = positions.first_chunk()?;
    let along = Step::between(first, second);
    let progress = |position: Position| {
        let step = Step::between(first, position);
        step.x * along.x + step.y * along.y
    };
    let length = 1 + positions.windows(2).position(|pair| progress(pair[1]) <= progress(pair[0]))?;
    let across = Step::between(first, positions[length]);
    let is_to_one_side = (across.x * along.y - across.y * along.x).abs() > SLACK * along.length() * across.length();
    let allowed = SLACK * along.length().min(across.length());
    let is_copy = |row: &[Position]| {
        let shift = Step::between(first, row[0]);
        row.iter().zip(positions).all(|(&here, &model)| Step::between(model, here).misses(shift, 1.0) <= allowed)
    };
    let is_grid = is_to_one_side && positions.len().is_multiple_of(length) && positions.chunks(length).all(is_copy);
    is_grid.then_some(length)
}

fn ruler_of(row: &[Position]) -> Option<Ruler> {
    let &[first, .., last] = row else { return None };
    let whole = Step::between(first, last);
    let steps = (row.len() - 1) as f64;
    let allowed = EVEN * whole.length() / steps;
    let is_on_its_mark = |(index, &position): (usize, &Position)| {
        Step::between(first, position).misses(whole, index as f64 / steps) <= allowed
    };
    row.iter().enumerate().all(is_on_its_mark).then(|| {
        if whole.y.abs() < SAME_PLACE {
            Ruler { start: first[0], step: whole.x / steps }
        } else if whole.x.abs() < SAME_PLACE {
            Ruler { start: first[1], step: whole.y / steps }
        } else {
            Ruler { start: 0.0, step: whole.length() / steps }
        }
    })
}
