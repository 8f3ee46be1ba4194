//! The source wavelet.

use std::borrow::Cow;
use std::f64::consts::PI;

use num_complex::{Complex32, Complex64};
use redatum_error::{Result, ensure, ensure_positive};
use redatum_ops::{MAX_SAMPLES, RealFft};
use serde::{Deserialize, Serialize};

use crate::Sampling;

/// The source wavelet w(t).
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Wavelet {
    /// The zero-phase Ricker wavelet of this peak frequency, whose maximum is 1.
    Ricker(f64),
    /// Samples at the kernel's dt. The one of largest magnitude is t = 0.
    Samples(Vec<f32>),
}

/// Beyond this value of π f t, a Ricker wavelet and its derivative are below single precision.
pub(crate) const RICKER_REACH: f64 = 5.0;

impl Wavelet {
    /// Refuses a wavelet that is empty, not finite, or cannot be sampled at dt.
    pub(crate) fn samples(&self, &Sampling { dt, nt, .. }: &Sampling) -> Result<Cow<'_, [f32]>> {
        match *self {
            Self::Ricker(peak) => {
                ensure_positive("the Ricker wavelet's frequency", peak)?;
                let nyquist = 0.5 / dt;
                ensure!(peak < nyquist, "a Ricker wavelet of {peak} Hz is above the Nyquist frequency, {nyquist} Hz");
                let half = ((RICKER_REACH / (PI * peak * dt)) as usize).min(nt) as isize;
                let squares = (-half..=half).map(|step| (PI * peak * dt * step as f64).powi(2));
                Ok(squares.map(|square| ((1.0 - 2.0 * square) * (-square).exp()) as f32).collect())
            }
            Self::Samples(ref samples) => {
                let (count, most) = (samples.len(), 2 * MAX_SAMPLES);
                ensure!((1..=most).contains(&count), "the wavelet has {count} samples; 1 to {most} are allowed");
                ensure!(samples.iter().all(|value| value.is_finite()), "the wavelet holds NaN or infinity");
                Ok(samples.into())
            }
        }
    }

    /// W = DFT(w) × dt, from zero to Nyquist.
    pub(crate) fn spectrum(&self, sampling: &Sampling) -> Result<Vec<Complex64>> {
        Ok(centred_dft(&self.samples(sampling)?, &RealFft::new(sampling.fft_length), sampling.dt))
    }
}

/// The DFT, times `factor`, of a wavelet whose largest sample is t = 0.
pub(crate) fn centred_dft(samples: &[f32], fft: &RealFft, factor: f64) -> Vec<Complex64> {
    let (length, mut centred) = (fft.length(), vec![0.0; fft.length()]);
    samples.iter().enumerate().for_each(|(index, sample)| centred[index % length] += sample);
    centred.rotate_left(peak_of(samples) % length);
    let widen = |value: &Complex32| Complex64::new(value.re.into(), value.im.into()) * factor;
    fft.dft(&mut centred, &mut vec![0.0; fft.scratch_len()]).iter().map(widen).collect()
}

/// The index of the first sample of largest magnitude.
pub(crate) fn peak_of(samples: &[f32]) -> usize {
    samples.iter().enumerate().min_by(|a, b| b.1.abs().total_cmp(&a.1.abs())).map_or(0, |(index, _)| index)
}
