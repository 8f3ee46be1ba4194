//! Telling which positions are the same station.

use std::collections::HashMap;

use super::{Dimensions, Footprint, Position, SAME_PLACE, distance};

/// Stations in the order in which they were met, each found again from any position within a tolerance of it.
pub struct Stations {
    positions: Vec<Position>,
    tolerance: f64,
    cells: HashMap<[i64; 3], Vec<usize>>,
    /// The station that was met last.
    last: usize,
}

impl Stations {
    /// None yet.
    pub fn new(tolerance: f64) -> Self {
        Self { positions: Vec::new(), tolerance: tolerance.max(SAME_PLACE), cells: HashMap::new(), last: 0 }
    }

    /// Where each was first met.
    pub fn positions(&self) -> &[Position] {
        &self.positions
    }

    /// The index of the station at a position, which is added if it is new.
    pub fn meet(&mut self, position: Position) -> usize {
        // In sorted data it is nearly always the same station again, or the next.
        let expected = (self.last..self.last + 2).find(|&index| self.positions.get(index) == Some(&position));
        self.last = expected.or_else(|| self.nearest(position)).unwrap_or_else(|| self.add(position));
        self.last
    }

    fn add(&mut self, position: Position) -> usize {
        self.cells.entry(position.map(|value| self.cell(value))).or_default().push(self.positions.len());
        self.positions.push(position);
        self.positions.len() - 1
    }

    fn nearest(&self, position: Position) -> Option<usize> {
        let [xs, ys, zs] = position.map(|value| self.cell(value - self.tolerance)..=self.cell(value + self.tolerance));
        let columns = xs.flat_map(|x| ys.clone().map(move |y| (x, y)));
        let near = columns.flat_map(|(x, y)| zs.clone().filter_map(move |z| self.cells.get(&[x, y, z]))).flatten();
        let gaps = near.map(|&index| (distance(self.positions[index], position), index));
        gaps.filter(|gap| gap.0 <= self.tolerance).min_by(|a, b| a.0.total_cmp(&b.0)).map(|gap| gap.1)
    }

    /// Wider than the tolerance and centred on zero, so that most searches look into one.
    fn cell(&self, value: f64) -> i64 {
        (value / (4.0 * self.tolerance)).round() as i64
    }
}

/// For each of `wanted`, the nearest of `stations` within the tolerance. A station goes to one of them at most.
pub fn match_stations(wanted: &[Position], stations: &[Position], tolerance: f64) -> Vec<Option<usize>> {
    let mut known = Stations::new(tolerance);
    for &station in stations {
        known.add(station);
    }
    let (mut matches, mut takers) = (vec![None; wanted.len()], vec![None; stations.len()]);
    for (index, &position) in wanted.iter().enumerate() {
        let Some(station) = known.nearest(position) else { continue };
        let gap = |taker: usize| distance(wanted[taker], stations[station]);
        if takers[station].is_none_or(|taker| gap(index) < gap(taker)) {
            takers[station].replace(index).into_iter().for_each(|taker| matches[taker] = None);
            matches[index] = Some(station);
        }
    }
    matches
}

/// How far apart a source and a receiver may be and still count as one station: a quarter of the spacing.
pub fn colocation_tolerance(receivers: &[Position]) -> f64 {
    let footprint = Footprint::new(receivers, Dimensions::of(receivers));
    footprint.map_or(0.0, |footprint| footprint.spacing(receivers)[0] / 4.0).max(0.01)
}
