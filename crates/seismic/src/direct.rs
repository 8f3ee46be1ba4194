//! The direct wave of a point source in a constant velocity.

use std::f64::consts::{PI, TAU};

use ndarray::ArrayViewMut2;
use num_complex::{Complex32, Complex64};
use rayon::prelude::*;
use redatum_error::{Result, ensure, ensure_positive};
use redatum_ops::{MAX_SAMPLES, RealFft, fast_length};

use crate::Sampling;
use crate::geometry::Dimensions;

/// The source wavelet w(t).
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Wavelet {
    /// The zero-phase Ricker wavelet of this peak frequency, whose maximum is 1.
    Ricker(f64),
    /// Samples at the kernel's dt. The one of largest magnitude is t = 0.
    Samples(Vec<f32>),
}

/// Beyond this value of π f t, a Ricker wavelet and its derivative are below single precision.
const RICKER_REACH: f64 = 5.0;

/// Draws w′(t − r/c) / (4πr) in 3D, and the wave with the spectrum (ω/4) W(ω) H₀⁽²⁾(ωr/c) in 2D.
pub struct DirectWave {
    velocity: f64,
    dt: f64,
    form: Form,
}

enum Form {
    /// A Ricker wavelet in 3D has a closed form.
    Ricker(f64),
    /// W(ω), over dt and the length so that a plain inverse DFT gives samples; and the seconds that the wavelet lasts.
    Spectrum { dimensions: Dimensions, fft: RealFft, spectrum: Vec<Complex64>, duration: f64 },
}

impl DirectWave {
    /// Prepares the wavelet for traces of this sampling.
    ///
    /// # Errors
    /// If the wavelet is empty, not finite, or cannot be sampled at dt.
    pub fn new(wavelet: &Wavelet, velocity: f64, dimensions: Dimensions, sampling: &Sampling) -> Result<Self> {
        let Sampling { dt, nt, .. } = *sampling;
        let samples = match wavelet {
            &Wavelet::Ricker(peak) => {
                ensure_positive("the Ricker wavelet's frequency", peak)?;
                ensure!(
                    peak < 0.5 / dt,
                    "a Ricker wavelet of {peak} Hz is above the Nyquist frequency, {} Hz",
                    0.5 / dt
                );
                if dimensions == Dimensions::Three {
                    return Ok(Self::ricker_in_3d(peak, velocity, dt));
                }
                let half = ((RICKER_REACH / (PI * peak * dt)) as usize).min(nt) as isize;
                let squares = (-half..=half).map(|step| (PI * peak * dt * step as f64).powi(2));
                &squares.map(|square| ((1.0 - 2.0 * square) * (-square).exp()) as f32).collect()
            }
            Wavelet::Samples(samples) => samples,
        };
        let count = samples.len();
        ensure!(
            (1..=2 * MAX_SAMPLES).contains(&count),
            "the wavelet has {count} samples; 1 to {} are allowed",
            2 * MAX_SAMPLES
        );
        ensure!(samples.iter().all(|value| value.is_finite()), "the wavelet holds NaN or infinity");

        // Long enough that neither the wavelet's early half nor the 2D wave's tail wraps into the record.
        let length = fast_length(2 * (nt + count));
        let (fft, mut centred) = (RealFft::new(length), vec![0.0; length]);
        centred[..count].copy_from_slice(samples);
        centred.rotate_left(peak_of(samples));
        let widen = |value: &Complex32| Complex64::new(value.re.into(), value.im.into()) / length as f64;
        let spectrum = fft.dft(&mut centred, &mut vec![0.0; fft.scratch_len()]).iter().map(widen).collect();
        Ok(Self { velocity, dt, form: Form::Spectrum { dimensions, fft, spectrum, duration: count as f64 * dt } })
    }

    pub(crate) fn ricker_in_3d(peak: f64, velocity: f64, dt: f64) -> Self {
        Self { velocity, dt, form: Form::Ricker(peak) }
    }

    /// Adds `amplitude` times the wave with these traveltimes to `traces[station, time]`, in standard order.
    pub fn add(&self, amplitude: f64, traveltimes: &[f64], mut traces: ArrayViewMut2<'_, f32>) {
        let nt = traces.ncols();
        let traces = traces.as_slice_mut().expect("standard order").par_chunks_mut(nt).zip(traveltimes);
        traces.for_each(|(trace, &traveltime)| self.add_trace(amplitude, traveltime, trace));
    }

    fn add_trace(&self, amplitude: f64, traveltime: f64, trace: &mut [f32]) {
        let spreading = 1.0 / (4.0 * PI * self.velocity * traveltime);
        match &self.form {
            Form::Ricker(peak) => {
                let rate = PI * peak;
                let sample_at = |a: f64| (((traveltime + a / rate) / self.dt).ceil() as usize).min(trace.len());
                let (first, end) = (sample_at(-RICKER_REACH), sample_at(RICKER_REACH));
                for (value, sample) in trace[first..end].iter_mut().zip(first..) {
                    let a = rate * (sample as f64 * self.dt - traveltime);
                    *value += (amplitude * spreading * rate * (4.0 * a.powi(3) - 6.0 * a) * (-a * a).exp()) as f32;
                }
            }
            Form::Spectrum { duration, .. } if traveltime > trace.len() as f64 * self.dt + duration => {}
            Form::Spectrum { dimensions, fft, spectrum, .. } => {
                let step = TAU / (fft.length() as f64 * self.dt);
                let wave = |(index, wavelet): (usize, &Complex64)| {
                    let (omega, phase) = (index as f64 * step, index as f64 * step * traveltime);
                    let green = match dimensions {
                        _ if index == 0 => Complex64::ZERO,
                        Dimensions::Two => omega / 4.0 * Complex64::new(libm::j0(phase), -libm::y0(phase)),
                        Dimensions::Three => Complex64::I * omega * spreading * Complex64::cis(-phase),
                    };
                    let value = amplitude * wavelet * green;
                    Complex32::new(value.re as f32, value.im as f32)
                };
                let (wave, mut whole): (Vec<_>, _) =
                    (spectrum.iter().enumerate().map(wave).collect(), vec![0.0; fft.length()]);
                fft.inverse_dft(&wave, &mut whole, &mut vec![0.0; fft.scratch_len()]);
                trace.iter_mut().zip(whole).for_each(|(value, added)| *value += added);
            }
        }
    }
}

/// The index of the first sample of largest magnitude.
pub(crate) fn peak_of(samples: &[f32]) -> usize {
    samples.iter().enumerate().min_by(|a, b| b.1.abs().total_cmp(&a.1.abs())).map_or(0, |(index, _)| index)
}
