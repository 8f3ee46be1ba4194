//! An order in which any run of stations lies close together.

use super::Position;

/// The index of each station in turn along a Hilbert curve in plan.
pub fn hilbert_order(stations: &[Position]) -> Vec<u32> {
    let along = |axis: usize| stations.iter().map(move |station| station[axis]);
    let least = [0, 1].map(|axis| along(axis).fold(f64::INFINITY, f64::min));
    let extent = [0, 1].map(|axis| along(axis).fold(0.0, |most, value| (value - least[axis]).max(most)));
    // A curve that leaves the survey and comes back splits a run in two, so a mild oblong is stretched to a square.
    let side = [0, 1].map(|axis| if 2.0 * extent[axis] < extent[1 - axis] { extent[1 - axis] } else { extent[axis] });
    let mut order = Vec::from_iter(0..stations.len() as u32);
    order.sort_by_cached_key(|&index| {
        let [x, y] =
            [0, 1].map(|axis| ((stations[index as usize][axis] - least[axis]) / side[axis] * 2_f64.powi(32)) as u32);
        fast_hilbert::xy2h(x, y, 32)
    });
    order
}
