//! What a wavelet's samples look like.

use std::f64::consts::TAU;

use num_complex::Complex64;
use redatum_error::{Result, ensure};
use redatum_ops::{RealFft, fast_length};

use crate::wavelet::{Sampled, check_samples, peak_of};

/// The shape of a wavelet.
#[derive(Clone, Copy, Debug)]
pub struct Pulse {
    /// The frequency at which its amplitude spectrum is largest.
    pub peak_frequency: f64,
    /// The period of the frequency that halves its energy.
    pub period: f64,
    /// The index of its largest sample.
    pub peak: usize,
    /// Its correlation with its mirror image about that sample: 1 for a zero-phase wavelet.
    pub symmetry: f64,
}

impl Pulse {
    /// Measures samples that are `dt` apart.
    ///
    /// # Errors
    /// If they are too many, not finite, or all zero.
    pub fn of(samples: &[f32], dt: f64) -> Result<Self> {
        check_samples(samples)?;
        let peak = peak_of(samples);
        ensure!(samples[peak] != 0.0, "the wavelet is all zeros");
        let values: Vec<_> = samples.iter().map(|sample| sample / samples[peak]).collect();
        let fft = RealFft::new(fast_length((2 * values.len()).max(1 << 15)));
        let spectrum = Sampled { values, first: -(peak as isize) }.dft(&fft, 1.0);
        let power: Vec<_> = spectrum.iter().map(Complex64::norm_sqr).collect();
        // The correlation of w(t) with w(2τ − t), for a centre τ within half a sample of the largest.
        let mirrored = |sixteenths: i32| {
            let turn = 2.0 * TAU * f64::from(sixteenths) / (16 * fft.length()) as f64;
            spectrum.iter().zip(0..).map(|(w, at)| (w * w * Complex64::cis(turn * f64::from(at))).re).sum::<f64>()
        };
        let symmetry = (-8..=8).map(mirrored).fold(f64::MIN, f64::max) / power.iter().sum::<f64>();
        let strongest = (0..power.len()).max_by(|&a, &b| power[a].total_cmp(&power[b])).unwrap_or(0);
        let step = 1.0 / (fft.length() as f64 * dt);
        let period = 1.0 / (step * halving_index(&power).max(1) as f64);
        Ok(Self { peak_frequency: strongest as f64 * step, period, peak, symmetry })
    }

    /// Whether it is as symmetric as a sampled zero-phase wavelet.
    pub fn is_zero_phase(&self) -> bool {
        self.symmetry > 0.99
    }
}

/// The index at which the running sum of `power` reaches half of the whole.
pub(crate) fn halving_index(power: &[f64]) -> usize {
    let mut left = power.iter().sum::<f64>() / 2.0;
    let reaches_half = |power: &f64| {
        left -= power;
        left <= 0.0
    };
    power.iter().position(reaches_half).unwrap_or(0)
}
