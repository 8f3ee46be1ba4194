//! What a point's solve shows about the data, apart from its residual.

use ndarray::ArrayView2;
use redatum_ops::vector::dot;

/// What one focal point says of the kernel and of the overburden.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Diagnosis {
    /// The size of the direct wave's reflection, over its own. No earth gives more than 1.
    pub gain: f64,
    /// The further factor on the kernel that would leave the fewest multiples, if the point can tell.
    pub best_factor: Option<f64>,
    /// The overburden's direct transmission, if it was asked for and the fields allow one.
    pub transmission: Option<f64>,
    /// The share of its predicted surface multiples that the data holds, if that was examined and can be told.
    pub surface_multiples: Option<f64>,
}

/// Which direct waves a solve is given, and so what their fields lack of the true amplitude.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TrueAmplitude {
    /// They have not lost the transmission T, so the fields are T times the true ones.
    OfAnalyticWaves,
    /// They are true first arrivals, which have lost it already, so the fields are T² times the true ones.
    OfFirstArrivals,
}

impl TrueAmplitude {
    /// The factor that makes the fields true.
    pub(super) fn factor(self, transmission: f64) -> f64 {
        match self {
            Self::OfAnalyticWaves => 1.0 / transmission,
            Self::OfFirstArrivals => 1.0 / transmission.powi(2),
        }
    }
}

/// The sum of the squares of `field[station, ..]`, with these weights of the stations.
pub(super) fn energy(field: &[f32], weights: &[f64]) -> f64 {
    let traces = field.chunks_exact(field.len() / weights.len());
    traces.zip(weights).map(|(trace, weight)| weight * dot(trace, trace)).sum()
}

/// The size of `reflected[station, ..]` over that of `direct[station, ..]`, with these weights of the stations.
pub(super) fn gain(reflected: &[f32], direct: &[f32], weights: &[f64]) -> f64 {
    let incident = energy(direct, weights);
    if incident > 0.0 { (energy(reflected, weights) / incident).sqrt() } else { 0.0 }
}

/// The first arrival of g⁺ is T² times the direct wave that went in. Both fields are `[station, time]`.
pub(super) fn transmission(g_plus: ArrayView2<'_, f32>, direct: ArrayView2<'_, f32>, near: &[usize]) -> Option<f64> {
    let along_direct = |field: ArrayView2<'_, f32>| -> f64 {
        let products = near.iter().map(|&station| {
            let trace = field.row(station);
            let wave = direct.row(station);
            dot(trace.to_slice().expect("standard order"), wave.to_slice().expect("standard order"))
        });
        products.sum()
    };
    let squared = along_direct(g_plus) / along_direct(direct);
    (squared > 0.0 && squared.is_finite()).then(|| squared.sqrt())
}
