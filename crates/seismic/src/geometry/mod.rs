//! Stations and focal points: where they are, what area each stands for, and how near the survey's edge it lies.

mod border;
mod dimensions;
mod footprint;
mod grid;
mod hilbert;
mod line;
mod matching;
mod rows;
mod thinning;
mod voronoi;

use std::collections::HashMap;

use redatum_error::{Result, bad_input, ensure};
use redatum_ops::MAX_TRACES;

pub(crate) use border::Border;
pub use dimensions::Dimensions;
pub use footprint::Footprint;
pub(crate) use footprint::quarter_sine;
pub use grid::Grid;
pub use hilbert::hilbert_order;
pub use line::Line;
pub use matching::{Stations, colocation_tolerance, match_stations};
pub use rows::{GridRows, Ruler};
pub use thinning::thin;

/// (x, y, z) in metres, with z down.
pub type Position = [f64; 3];

/// Closer than this, two positions are the same.
pub(crate) const SAME_PLACE: f64 = 1e-3;
/// No map projection reaches this far, and products of such coordinates stay exact enough.
const FARTHEST: f64 = 1e9;

/// The length of the straight line between two positions.
pub fn distance(a: Position, b: Position) -> f64 {
    ((a[0] - b[0]).powi(2) + (a[1] - b[1]).powi(2) + (a[2] - b[2]).powi(2)).sqrt()
}

/// The mean of some positions.
pub fn middle(positions: &[Position]) -> Position {
    [0, 1, 2].map(|axis| positions.iter().map(|position| position[axis]).sum::<f64>() / positions.len() as f64)
}

/// The index of the position that lies nearest to a place in plan.
pub fn nearest_in_plan(positions: &[Position], [x, y, _]: Position) -> usize {
    let gap = |index: &usize| (positions[*index][0] - x).hypot(positions[*index][1] - y);
    (0..positions.len()).min_by(|a, b| gap(a).total_cmp(&gap(b))).unwrap_or(0)
}

/// A position as messages show it.
pub fn show([x, y, z]: Position) -> String {
    format!("({x}, {y}, {z})")
}

/// Where some positions lie, as messages show it: "x from 0 to 800, y = 20, z = 0".
pub fn show_extent(positions: &[Position]) -> String {
    let show_range = |(axis, name): (usize, &str)| {
        let (least, most) = range_along(positions, axis);
        let [least, most] = [least, most].map(|value| (value * 1e3).round() / 1e3 + 0.0);
        if least == most { format!("{name} = {least}") } else { format!("{name} from {least} to {most}") }
    };
    ["x", "y", "z"].into_iter().enumerate().map(show_range).collect::<Vec<_>>().join(", ")
}

/// The least and the largest of one coordinate.
fn range_along(positions: &[Position], axis: usize) -> (f64, f64) {
    let values = positions.iter().map(|position| position[axis]);
    (values.clone().fold(f64::INFINITY, f64::min), values.fold(f64::NEG_INFINITY, f64::max))
}

/// Closer than this, two of these stations are the same: a millimetre, or less in a laboratory's small array.
fn resolution(stations: &[Position]) -> f64 {
    let extent = (0..3).map(|axis| range_along(stations, axis)).map(|(least, most)| most - least).fold(0.0, f64::max);
    if extent < 2.0 * SAME_PLACE { SAME_PLACE } else { (0.1 * extent / stations.len() as f64).clamp(1e-6, SAME_PLACE) }
}

/// The usual distance from one of `from` to the nearest of `to`, judged by a few dozen. Gaps below `least` do not count.
pub(crate) fn usual_gap(from: &[Position], to: &[Position], least: f64) -> f64 {
    let nearest = |&position: &Position| {
        to.iter().map(|&other| distance(position, other)).filter(|&gap| gap >= least).min_by(f64::total_cmp)
    };
    median(from.iter().step_by(from.len().div_ceil(32).max(1)).filter_map(nearest).collect())
}

/// Refuses an empty or endless list, and coordinates that are no place on Earth.
///
/// # Errors
/// Naming the first bad position by its `role` and index.
pub fn check_positions(positions: &[Position], role: &str) -> Result<()> {
    let count = positions.len();
    ensure!((1..=MAX_TRACES).contains(&count), "there are {count} {role}s; 1 to {MAX_TRACES} are allowed");
    match positions.iter().position(|position| !position.iter().all(|value| value.abs() <= FARTHEST)) {
        Some(index) => {
            Err(bad_input!("{role} {index} is at {}; coordinates are finite metres", show(positions[index])))
        }
        None => Ok(()),
    }
}

/// Refuses two positions that are the same to within their resolution.
pub(crate) fn ensure_distinct(positions: &[Position], role: &str) -> Result<()> {
    // Two such positions share a cell of at least one of the eight grids that are shifted by half a cell.
    let mut seen = HashMap::new();
    let width = 2.0 * resolution(positions);
    for (index, &position) in positions.iter().enumerate() {
        for grid in 0..8 {
            let cell =
                [0, 1, 2].map(|axis| (position[axis] / width + f64::from(grid >> axis & 1) / 2.0).floor() as i64);
            if let Some(earlier) = seen.insert((grid, cell), index) {
                return Err(bad_input!(
                    "{role}s {earlier} and {index}, counting from 0, are duplicates: both are at {}. Correct the \
                     coordinates, which are metres and not degrees or km, or remove one of them with its traces",
                    show(position)
                ));
            }
        }
    }
    Ok(())
}

/// The median z of some positions.
pub(crate) fn median_depth(positions: &[Position]) -> f64 {
    median(positions.iter().map(|position| position[2]).collect())
}

/// The upper median; zero of no values.
pub fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values.get(values.len() / 2).copied().unwrap_or(0.0)
}
