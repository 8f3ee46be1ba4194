//! The weights of a trace's donors, by ordinary kriging.
//!
//! After moveout, a dipping event still changes smoothly from midpoint to midpoint. Weights that are best for a smooth
//! function follow that change, where the nearest donor alone would shift the event.

use nalgebra::{SMatrix, SVector};

/// The most donors that are weighed.
pub(super) const MOST_DONORS: usize = 8;
/// The relative error that every donor is taken to have. It keeps the weights, and so the noise, small.
const NOISE: f64 = 0.04;
/// The relative error that a donor shot in the opposite direction is taken to have. A kernel has its dipole at the
/// receiver, and over a dip a ray meets the two ends at different angles.
const REVERSAL: f64 = 0.15;
/// A donor with less weight than this is not worth its time.
const LEAST_WEIGHT: f64 = 0.02;

/// How a donor differs from the wanted trace. Lengths are in units of the distance over which events change.
pub(super) struct Difference {
    /// Of the midpoints.
    pub midpoint: [f64; 2],
    /// Of the unit vectors from source to receiver.
    pub heading: [f64; 2],
    /// The relative error that is this donor's own, from its offset and azimuth.
    pub error: f64,
}

/// One weight for each of at most [`MOST_DONORS`] donors. They sum to 1, and those that hardly count are zero.
pub(super) fn weights(donors: &[Difference]) -> Vec<f64> {
    let correlation = |a: [f64; 2], b: [f64; 2]| (-((a[0] - b[0]).powi(2) + (a[1] - b[1]).powi(2)) / 2.0).exp();
    let mut covariance = SMatrix::<f64, MOST_DONORS, MOST_DONORS>::identity();
    let mut with_wanted = SVector::<f64, MOST_DONORS>::zeros();
    let mut ones = SVector::<f64, MOST_DONORS>::zeros();
    for (row, donor) in donors.iter().enumerate() {
        // The factorisation reads only the lower triangle.
        for (column, other) in donors[..=row].iter().enumerate() {
            let reversal = (donor.heading[0] * other.heading[0] + donor.heading[1] * other.heading[1]) / 4.0;
            covariance[(row, column)] = correlation(donor.midpoint, other.midpoint) + REVERSAL.powi(2) * reversal;
        }
        covariance[(row, row)] += NOISE.powi(2) + donor.error.powi(2);
        with_wanted[row] = correlation(donor.midpoint, [0.0; 2]);
        ones[row] = 1.0;
    }
    let factors = covariance.cholesky().expect("a covariance with noise on its diagonal is positive");
    let free = factors.solve(&with_wanted);
    let level = factors.solve(&ones);
    let all = free + level * ((1.0 - free.sum()) / level.sum());
    let kept = all.map(|weight| if weight.abs() < LEAST_WEIGHT { 0.0 } else { weight });
    kept.iter().take(donors.len()).map(|weight| weight / kept.sum()).collect()
}
