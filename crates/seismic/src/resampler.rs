//! Band-limited resampling of many traces from one dt to another.

use std::f64::consts::PI;

/// Samples of the coarser axis that the filter reaches on each side. It is then flat to 90% of their Nyquist frequency.
pub(crate) const REACH: f64 = 32.0;

/// The weights that give one sample of a resampled trace.
pub(crate) struct Taps {
    /// The input sample that the first weight belongs to.
    first: usize,
    weights: Vec<f64>,
}

impl Taps {
    /// For the value at `time` after the first of `count` samples that are `step` apart, on a new axis of `dt`.
    pub fn new(time: f64, count: usize, step: f64, dt: f64) -> Self {
        let coarser = step.max(dt);
        // A sinc under a Blackman window.
        let weight = |sample: usize| {
            let angle = PI * (time - sample as f64 * step) / coarser;
            let window = 0.42 + 0.5 * (angle / REACH).cos() + 0.08 * (2.0 * angle / REACH).cos();
            step / coarser * if angle == 0.0 { 1.0 } else { angle.sin() / angle * window }
        };
        let first = (((time - REACH * coarser) / step).ceil() as usize).min(count);
        let end = (((time + REACH * coarser) / step + 1.0) as usize).min(count);
        Self { first, weights: (first..end).map(weight).collect() }
    }

    pub fn apply(&self, samples: &[f32]) -> f32 {
        let products = self.weights.iter().zip(&samples[self.first..]);
        products.map(|(weight, &sample)| weight * f64::from(sample)).sum::<f64>() as f32
    }
}

/// Resamples traces that begin at t = 0.
pub struct Resampler {
    /// One for each new sample up to the traces' end. There are none if the two axes have the same dt.
    taps: Option<Vec<Taps>>,
}

impl Resampler {
    /// From `count` samples that are `step` apart to at most `nt` that are `dt` apart.
    pub fn new(count: usize, step: f64, dt: f64, nt: usize) -> Self {
        let times = (0..nt).map(|sample| sample as f64 * dt).take_while(|&time| time < count as f64 * step);
        let differs = (step / dt - 1.0).abs() > 1e-6;
        Self { taps: differs.then(|| times.map(|time| Taps::new(time, count, step, dt)).collect()) }
    }

    /// Writes the start of `resampled`, and leaves what lies past the end of `samples` as it is.
    pub fn apply(&self, samples: &[f32], resampled: &mut [f32]) {
        match &self.taps {
            Some(taps) => resampled.iter_mut().zip(taps).for_each(|(value, taps)| *value = taps.apply(samples)),
            None => resampled.iter_mut().zip(samples).for_each(|(value, &sample)| *value = sample),
        }
    }
}
