//! The pulse through which the equations are solved, and the way back to the user's wavelet and time axis.
//!
//! A window must not cut the event that it serves. So the pulse is the shortest with the wavelet's amplitude spectrum,
//! which is the zero-phase one, and the wavelet's phase is put back at the end.

use ndarray::Array3;
use num_complex::{Complex32, Complex64};
use redatum_error::{Result, ensure, ensure_positive};
use redatum_ops::RealFft;
use redatum_ops::parallel::InParallel;

use crate::feedback::{Gathers, fade_end};
use crate::transform::narrow;
use crate::units::rounded;
use crate::{Sampling, Wavelet};

/// The pulse's reach is this many times the lag within which it has this share of its energy. That of a Ricker wavelet
/// is just under its period.
const REACH: f64 = 1.6;
const ENERGY: f64 = 0.99;
/// The lags are measured on an axis that is this much finer than the data's.
const REFINEMENT: usize = 4;
/// Below this share of the largest amplitude, a frequency holds only what the windows' edges have spread.
const FAINT: f64 = 1e-3;
/// A wavelet with more than this share of its largest amplitude at the end of the kernel's band rings.
const CUT_OFF: f64 = 0.1;

/// A wavelet within the band of a kernel.
pub(super) struct Shaping {
    sampling: Sampling,
    /// On the kernel's frequencies, with a largest amplitude of one.
    spectrum: Vec<Complex64>,
    /// The largest amplitude that it had.
    peak: f64,
    reach: f64,
}

impl Shaping {
    pub fn new(wavelet: &Wavelet, sampling: Sampling) -> Result<Self> {
        let (mut spectrum, peak) = wavelet.spectrum_in_band(&sampling)?;
        spectrum.iter_mut().for_each(|value| *value /= peak);
        let reach = reach_of(&spectrum, &sampling);
        Ok(Self { sampling, spectrum, peak, reach })
    }

    /// The seconds from the pulse's middle to where it has died away.
    pub fn reach(&self) -> f64 {
        self.reach
    }

    /// The window offset that is `given`, or else the reach.
    pub fn window_offset(&self, given: Option<f64>) -> Result<f64> {
        let offset = given.unwrap_or(self.reach);
        ensure_positive("`window_offset`", offset)?;
        let record = self.sampling.duration();
        ensure!(
            4.0 * offset < record,
            "the record of {} s has no room for a multiple with a window offset of {} s. {}",
            rounded(record),
            rounded(offset),
            if given.is_some() { "Give `window_offset` in seconds" } else { "Give a shorter `wavelet`" }
        );
        ensure!(
            offset >= self.reach / 4.0,
            "a `window_offset` of {offset} s lies within the wavelet's main lobe, so each primary would cancel itself. \
             Give about {} s, or a shorter `wavelet`",
            rounded(self.reach)
        );
        Ok(offset)
    }

    /// Warnings about a wavelet that the band cuts, or a window `offset` that does not suit it.
    pub fn doubts(&self, offset: f64) -> impl Iterator<Item = String> {
        let reach = rounded(self.reach);
        let at_end = self.spectrum.last().map_or(0.0, |value| value.norm());
        let cut = (at_end > CUT_OFF).then(|| {
            format!(
                "the wavelet still has {:.0}% of its amplitude where the kernel ends, at {:.1} Hz, so it rings and the \
                 windows cut it. Give a lower `wavelet`, or a kernel with a higher `fmax`",
                100.0 * at_end,
                self.sampling.fmax()
            )
        });
        let short = (offset < 0.6 * self.reach).then(|| {
            format!(
                "the wavelet reaches {reach} s, so a `window_offset` of {offset} s cuts it and distorts the primaries"
            )
        });
        let long = (offset > 3.0 * self.reach).then(|| {
            format!(
                "the wavelet reaches only {reach} s, and a `window_offset` of {offset} s leaves the multiples of every \
                 layer with a shorter two-way time"
            )
        });
        [cut, short, long].into_iter().flatten()
    }

    /// The spectrum of the pulse, whose largest amplitude is `factor`.
    pub fn pulse(&self, factor: f64) -> Vec<Complex64> {
        self.spectrum.iter().map(|value| (factor * value.norm()).into()).collect()
    }

    /// `[source, station, time]` through the wavelet, of gathers through the pulse on the `working` axis.
    pub fn restore(&self, gathers: &Gathers, working: &Sampling, weights: &[f64]) -> Array3<f32> {
        let Sampling { dt, nt, fft_length, .. } = self.sampling;
        let factor = self.peak / (fft_length as f64 * dt);
        let phase: Vec<_> =
            self.spectrum.iter().map(|value| narrow(factor * value / value.norm().hypot(FAINT))).collect();
        let coarse = RealFft::new(working.fft_length);
        let fine = RealFft::new(fft_length);
        let mut restored = Array3::zeros((gathers.len(), weights.len(), nt));
        restored.outer_iter_mut().zip(gathers).par_for_each(|(mut restored, gather)| {
            let mut whole = vec![0.0; fft_length];
            let mut scratch = vec![0.0; fine.scratch_len().max(coarse.scratch_len())];
            let mut spectrum = Vec::with_capacity(phase.len());
            for ((mut restored, trace), &weight) in
                restored.outer_iter_mut().zip(gather.chunks(working.nt)).zip(weights)
            {
                let padded = &mut whole[..working.fft_length];
                padded[..working.nt].copy_from_slice(trace);
                padded[working.nt..].fill(0.0);
                fade_end(padded, working);
                spectrum.clear();
                spectrum.extend(coarse.dft(padded, &mut scratch).iter().zip(&phase).map(|(value, by)| value * by));
                fine.inverse_dft(&spectrum, &mut whole, &mut scratch);
                // A station with no weight has left no trace in the kernel.
                let unweighted = if weight > 0.0 { 1.0 / weight as f32 } else { 0.0 };
                restored.iter_mut().zip(&whole).for_each(|(sample, value)| *sample = value * unweighted);
            }
        });
        restored
    }
}

fn reach_of(spectrum: &[Complex64], sampling: &Sampling) -> f64 {
    let fft = RealFft::new(REFINEMENT * sampling.fft_length);
    let amplitudes: Vec<Complex32> = spectrum.iter().map(|value| (value.norm() as f32).into()).collect();
    let mut pulse = vec![0.0; fft.length()];
    fft.inverse_dft(&amplitudes, &mut pulse, &mut vec![0.0; fft.scratch_len()]);
    let power = pulse[..fft.length() / 2].iter().map(|&value| f64::from(value).powi(2));
    let mut left = ENERGY * power.clone().sum::<f64>();
    let lags = power.take_while(|power| {
        left -= power;
        left > 0.0
    });
    REACH * (lags.count() + 1) as f64 * sampling.dt / REFINEMENT as f64
}
