//! The source wavelet.

use std::f64::consts::PI;

use num_complex::{Complex32, Complex64};
use redatum_error::{Result, ensure, ensure_positive};
use redatum_ops::{MAX_SAMPLES, RealFft};
use serde::{Deserialize, Serialize};

use crate::Sampling;
use crate::resampling::resample;
use crate::units::rounded;

/// The source wavelet w(t).
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Wavelet {
    /// The zero-phase Ricker wavelet of this peak frequency, whose maximum is 1.
    Ricker(f64),
    /// Samples at the kernel's dt. The one of largest magnitude is t = 0.
    Samples(Vec<f32>),
    /// Samples on a time axis of their own. They are resampled to the kernel's dt, at the same amplitude.
    Timed {
        /// The values of w(t).
        samples: Vec<f32>,
        /// Seconds between them.
        dt: f64,
        /// The time of the first. It is 0 for a causal wavelet, and negative for a zero-phase one.
        start: f64,
    },
}

/// A wavelet at the kernel's dt.
pub(crate) struct Sampled {
    pub values: Vec<f32>,
    /// The time of the first value, in samples.
    pub first: isize,
}

/// The most samples in a wavelet.
pub(crate) const MOST_SAMPLES: usize = 2 * MAX_SAMPLES;
/// Beyond this value of π f t, a Ricker wavelet and its derivative are below single precision.
pub(crate) const RICKER_REACH: f64 = 5.0;

impl Wavelet {
    /// Refuses a wavelet that is empty, not finite, or cannot be sampled at dt.
    pub(crate) fn sampled(&self, &Sampling { dt, nt, .. }: &Sampling) -> Result<Sampled> {
        match *self {
            Self::Ricker(peak) => {
                ensure_positive("the Ricker wavelet's frequency", peak)?;
                let nyquist = 0.5 / dt;
                ensure!(
                    peak < nyquist,
                    "a Ricker wavelet of {peak} Hz is above the Nyquist frequency, {nyquist} Hz at a dt of {dt} s. Give \
                     its peak in hertz, not in rad/s"
                );
                let record = nt as f64 * dt;
                ensure!(
                    peak * record > 0.5,
                    "a Ricker wavelet of {peak} Hz is far longer than the record of {} s. Give its peak in hertz, not \
                     in kHz",
                    rounded(record)
                );
                let half = ((RICKER_REACH / (PI * peak * dt)) as usize).min(nt) as isize;
                let squares = (-half..=half).map(|step| (PI * peak * dt * step as f64).powi(2));
                let values = squares.map(|square| ((1.0 - 2.0 * square) * (-square).exp()) as f32).collect();
                Ok(Sampled { values, first: -half })
            }
            Self::Samples(ref samples) => {
                check_samples(samples)?;
                Ok(Sampled { values: samples.clone(), first: -(peak_of(samples) as isize) })
            }
            Self::Timed { ref samples, dt: step, start } => {
                check_samples(samples)?;
                ensure_positive("the wavelet's dt", step)?;
                let peak_time = start + peak_of(samples) as f64 * step;
                let record = nt as f64 * dt;
                ensure!(
                    peak_time.abs() <= record,
                    "the wavelet peaks at t = {} s, but the record lasts only {} s. Check the unit of its times, or \
                     give the time that is t = 0 as `wavelet_zero`, in seconds",
                    rounded(peak_time),
                    rounded(record)
                );
                resample(samples, step, start, dt)
            }
        }
    }

    /// W = DFT(w) × dt, from zero to Nyquist.
    pub(crate) fn spectrum(&self, sampling: &Sampling) -> Result<Vec<Complex64>> {
        Ok(self.sampled(sampling)?.dft(&RealFft::new(sampling.fft_length), sampling.dt))
    }

    /// Its amplitude at each of a kernel's frequencies, over the largest.
    ///
    /// # Errors
    /// If it is empty, not finite, or lies above that band.
    pub fn amplitudes(&self, sampling: &Sampling) -> Result<Vec<f64>> {
        let (spectrum, peak) = self.spectrum_in_band(sampling)?;
        Ok(spectrum.iter().map(|value| value.norm() / peak).collect())
    }

    /// W on a kernel's frequencies, and its largest amplitude there. Refuses a wavelet that has next to nothing in them.
    pub(crate) fn spectrum_in_band(&self, sampling: &Sampling) -> Result<(Vec<Complex64>, f64)> {
        let largest = |spectrum: &[Complex64]| spectrum.iter().map(|value| value.norm()).fold(0.0, f64::max);
        let mut spectrum = self.spectrum(sampling)?;
        let whole = largest(&spectrum);
        ensure!(whole > 0.0, "the wavelet is all zeros");
        spectrum.truncate(sampling.frequencies);
        let peak = largest(&spectrum);
        ensure!(
            peak > 0.1 * whole,
            "the wavelet lies above the kernel's band, which ends at {:.1} Hz. Check its frequency and its dt",
            sampling.fmax()
        );
        Ok((spectrum, peak))
    }
}

pub(crate) fn check_samples(samples: &[f32]) -> Result<()> {
    let count = samples.len();
    ensure!((1..=MOST_SAMPLES).contains(&count), "the wavelet has {count} samples; 1 to {MOST_SAMPLES} are allowed");
    ensure!(samples.iter().all(|value| value.is_finite()), "the wavelet holds NaN or infinity");
    Ok(())
}

impl Sampled {
    /// The samples in the shortest stretch of time that holds both the wavelet and t = 0.
    pub fn span(&self) -> usize {
        (self.first + self.values.len() as isize).max(0).abs_diff(self.first.min(0))
    }

    /// The DFT, times `factor`.
    pub fn dft(&self, fft: &RealFft, factor: f64) -> Vec<Complex64> {
        let mut circular = vec![0.0; fft.length()];
        for (value, time) in self.values.iter().zip(self.first..) {
            circular[time.rem_euclid(fft.length() as isize) as usize] += value;
        }
        let widen = |value: &Complex32| Complex64::new(value.re.into(), value.im.into()) * factor;
        fft.dft(&mut circular, &mut vec![0.0; fft.scratch_len()]).iter().map(widen).collect()
    }
}

/// The index of the first sample of largest magnitude.
pub(crate) fn peak_of(samples: &[f32]) -> usize {
    samples.iter().enumerate().min_by(|a, b| b.1.abs().total_cmp(&a.1.abs())).map_or(0, |(index, _)| index)
}
