//! The direct wave of a point source, given when it arrives and how far it has come.

use std::f64::consts::{PI, TAU};

use ndarray::ArrayViewMut2;
use num_complex::{Complex32, Complex64};
use rayon::prelude::*;
use redatum_error::Result;
use redatum_ops::{RealFft, fast_length};

use crate::geometry::{Dimensions, Position, distance};
use crate::wavelet::{RICKER_REACH, Sampled};
use crate::{Sampling, Wavelet};

/// How a direct wave arrives at a station.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Ray {
    /// In seconds.
    pub traveltime: f64,
    /// The straight distance from the point, in metres.
    pub length: f64,
    /// Its amplitude, over that of a wave in one velocity with this traveltime and this length.
    pub gain: f64,
}

impl Ray {
    /// The rays from a point to some stations, with these traveltimes and the amplitudes of one velocity.
    pub fn straight(point: Position, stations: &[Position], traveltimes: Vec<f64>) -> Vec<Self> {
        let ray = |(&station, traveltime)| Self { traveltime, length: distance(station, point), gain: 1.0 };
        stations.iter().zip(traveltimes).map(ray).collect()
    }
}

/// Draws w′(t − T) / (4πr) in 3D, and the wave with the spectrum (ω/4) W(ω) H₀⁽²⁾(ωT) in 2D.
pub struct DirectWave {
    dt: f64,
    form: Form,
}

enum Form {
    /// A Ricker wavelet in 3D has a closed form.
    Ricker(f64),
    /// W(ω), over dt and the length so that a plain inverse DFT gives samples; and the wavelet's own samples.
    Spectrum { dimensions: Dimensions, fft: RealFft, spectrum: Vec<Complex64>, sampled: Sampled },
}

impl DirectWave {
    /// Prepares the wavelet for traces of this sampling.
    ///
    /// # Errors
    /// If the wavelet is empty, not finite, or cannot be sampled at dt.
    pub fn new(wavelet: &Wavelet, dimensions: Dimensions, sampling: &Sampling) -> Result<Self> {
        let Sampling { dt, nt, .. } = *sampling;
        let sampled = wavelet.sampled(sampling)?;
        if let (&Wavelet::Ricker(peak), Dimensions::Three) = (wavelet, dimensions) {
            return Ok(Self::ricker_in_3d(peak, dt));
        }
        // Long enough that neither the wavelet's early half nor the 2D wave's tail wraps into the record.
        let fft = RealFft::new(fast_length(2 * (nt + sampled.span())));
        let spectrum = sampled.dft(&fft, 1.0 / fft.length() as f64);
        Ok(Self { dt, form: Form::Spectrum { dimensions, fft, spectrum, sampled } })
    }

    pub(crate) fn ricker_in_3d(peak: f64, dt: f64) -> Self {
        Self { dt, form: Form::Ricker(peak) }
    }

    /// Adds `amplitude` times the wave to `traces[station, time]`, in standard order. Each ray is (T, r).
    pub fn add(&self, amplitude: f64, rays: &[(f64, f64)], mut traces: ArrayViewMut2<'_, f32>) {
        let nt = traces.ncols();
        let traces = traces.as_slice_mut().expect("standard order").par_chunks_mut(nt).zip(rays);
        traces.for_each(|(trace, &ray)| self.add_trace(amplitude, ray, trace));
    }

    /// Adds the wave of each ray to `traces[station, time]`, in standard order.
    pub fn add_rays(&self, rays: &[Ray], mut traces: ArrayViewMut2<'_, f32>) {
        let nt = traces.ncols();
        let traces = traces.as_slice_mut().expect("standard order").par_chunks_mut(nt).zip(rays);
        traces.for_each(|(trace, ray)| self.add_trace(ray.gain, (ray.traveltime, ray.length), trace));
    }

    /// The factor on [`DirectWave::shape`] that gives the wave of a ray.
    pub(crate) fn strength(&self, ray: &Ray) -> f64 {
        match self.form {
            Form::Spectrum { dimensions: Dimensions::Two, .. } => ray.gain / ray.traveltime.sqrt(),
            Form::Spectrum { dimensions: Dimensions::Three, .. } | Form::Ricker(_) => {
                ray.gain / (4.0 * PI * ray.length)
            }
        }
    }

    /// The DFT of the wave of unit strength that has this traveltime, moved back to t = 0. In 3D it is the same for
    /// every traveltime. In 2D its phase moves by 1 / (8 ω T).
    pub(crate) fn shape(&self, fft: &RealFft, traveltime: f64) -> Vec<Complex64> {
        let step = 1.0 / (fft.length() as f64 * self.dt);
        let (dimensions, wavelet) = match &self.form {
            Form::Spectrum { dimensions, sampled, .. } => (*dimensions, sampled.dft(fft, 1.0)),
            Form::Ricker(peak) => {
                let squares = (0..=fft.length() / 2).map(|index| (index as f64 * step / peak).powi(2));
                let ricker = squares.map(|square| 2.0 / (PI.sqrt() * peak * self.dt) * square * (-square).exp());
                (Dimensions::Three, ricker.map(Complex64::from).collect())
            }
        };
        let size = if dimensions == Dimensions::Two { traveltime.sqrt() } else { 1.0 };
        let wave = |(index, wavelet): (usize, Complex64)| {
            let omega = TAU * index as f64 * step;
            wavelet * green(dimensions, omega, traveltime, 1.0) * Complex64::from_polar(size, omega * traveltime)
        };
        wavelet.into_iter().enumerate().map(wave).collect()
    }

    fn add_trace(&self, amplitude: f64, (traveltime, length): (f64, f64), trace: &mut [f32]) {
        let spreading = 1.0 / (4.0 * PI * length);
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
            Form::Spectrum { sampled, .. } if traveltime > (trace.len() + sampled.span()) as f64 * self.dt => {}
            Form::Spectrum { dimensions, fft, spectrum, .. } => {
                let step = TAU / (fft.length() as f64 * self.dt);
                let wave = |(index, wavelet): (usize, &Complex64)| {
                    let value = amplitude * wavelet * green(*dimensions, index as f64 * step, traveltime, spreading);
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

/// The spectrum of a wave over that of its wavelet. Only a 3D wave takes the `spreading` 1 / (4πr).
fn green(dimensions: Dimensions, omega: f64, traveltime: f64, spreading: f64) -> Complex64 {
    let phase = omega * traveltime;
    match dimensions {
        _ if omega == 0.0 => Complex64::ZERO,
        Dimensions::Two => omega / 4.0 * Complex64::new(libm::j0(phase), -libm::y0(phase)),
        Dimensions::Three => Complex64::I * omega * spreading * Complex64::cis(-phase),
    }
}
