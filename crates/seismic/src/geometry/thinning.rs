//! Fewer stations, at an even spacing.

use std::collections::HashMap;

use super::{Position, distance};

/// Stations that fall short of the spacing by this share count as far enough apart, so that a grid stays one.
const SLACK: f64 = 0.02;

/// The ascending indices of the stations that are kept, if each is dropped that lies within `spacing` of an earlier one.
pub fn thin(stations: &[Position], spacing: f64) -> Vec<usize> {
    let mut cells = HashMap::<[i64; 2], Vec<Position>>::new();
    let mut kept = Vec::new();
    for (index, &station) in stations.iter().enumerate() {
        let [x, y] = [0, 1].map(|axis| (station[axis] / spacing).floor() as i64);
        let around =
            (-1..=1).flat_map(|across| (-1..=1).map(move |up| [x.saturating_add(across), y.saturating_add(up)]));
        let mut near = around.filter_map(|cell| cells.get(&cell)).flatten();
        if near.all(|&other| distance(station, other) >= (1.0 - SLACK) * spacing) {
            cells.entry([x, y]).or_default().push(station);
            kept.push(index);
        }
    }
    kept
}
