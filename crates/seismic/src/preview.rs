//! What a few recorded traces say about the wavelet, the low cut and the mute that are to be applied to all.

use ndarray::{Array2, ArrayView2, s};
use num_complex::{Complex32, Complex64};
use redatum_error::Result;
use redatum_ops::{RealFft, fast_length};

use crate::geometry::median;
use crate::muting::Spread;
use crate::pulse::halving_index;
use crate::transform::{damped_inverse, filter_in_place, narrow};
use crate::units::rounded;
use crate::wavelet::peak_of;
use crate::{Conditioning, Sampling};

/// A wavelet misses the data if it has less than this share of its amplitude in the middle of the data's band.
const MISSING_BAND: f64 = 0.25;
/// A larger share of the energy than this before t = 0 is no tail of an arrival.
const TOO_EARLY: f64 = 0.1;

/// Some traces as they were recorded.
pub struct Preview {
    /// `[trace, time]`, scaled to a largest value of 1.
    traces: Array2<f32>,
    /// The distance of each from its source.
    offsets: Vec<f64>,
    /// With room for negative times, whatever the kernel's FFT length.
    sampling: Sampling,
    /// The index of the frequency that halves the traces' energy within the kernel's band.
    middle: usize,
}

impl Preview {
    /// Takes finite `traces[trace, time]` with their offsets, for a kernel of this sampling. `None` if they are silent.
    pub fn new(traces: ArrayView2<'_, f32>, offsets: Vec<f64>, kernel: &Sampling) -> Option<Self> {
        let traces = traces.slice(s![.., ..kernel.nt]);
        let largest = traces.fold(0.0_f32, |largest, value| largest.max(value.abs()));
        if largest == 0.0 {
            return None;
        }
        let traces = traces.mapv(|value| value / largest);
        let sampling = Sampling { fft_length: fast_length(2 * kernel.nt), ..*kernel };
        let mut power = Vec::new();
        // Each trace counts alike, since the few beside the source would otherwise decide.
        let mut levelled = traces.clone();
        for mut trace in levelled.rows_mut() {
            let length = trace.dot(&trace).sqrt();
            trace /= length.max(1e-12);
        }
        sampling.add_power(levelled.view(), &mut power);
        // White noise would draw the middle towards that of the whole axis.
        let noise = median(power[power.len() * 3 / 4..].into());
        let kept = (0..power.len()).take_while(|&index| sampling.frequency(index) <= kernel.fmax());
        let middle = halving_index(&kept.map(|index| (power[index] - noise).max(0.0)).collect::<Vec<_>>()).max(1);
        Some(Self { traces, offsets, sampling, middle })
    }

    /// Warnings about what this conditioning would do to the traces.
    ///
    /// # Errors
    /// If the wavelet cannot be sampled.
    pub fn warnings(&self, conditioning: &Conditioning) -> Result<Vec<String>> {
        let mut warnings = Vec::from_iter(conditioning.fmin.and_then(|fmin| self.low_cut_warning(fmin)));
        let mut inverse = vec![Complex64::ONE; self.sampling.fft_length / 2 + 1];
        if let Some((wavelet, stabilisation)) = &conditioning.wavelet {
            let spectrum = wavelet.spectrum(&self.sampling)?;
            if let Some(warning) = self.band_warning(&spectrum) {
                // With a wrong wavelet, the traces' times say nothing more.
                warnings.push(warning);
                return Ok(warnings);
            }
            inverse = damped_inverse(&spectrum, *stabilisation)?;
        }
        let arrivals = self.as_short_arrivals(&inverse);
        warnings.extend(conditioning.wavelet.as_ref().and_then(|_| self.timing_warning(arrivals.view())));
        let recorded = arrivals.slice(s![.., ..self.sampling.nt]);
        let spread =
            Spread { traces: recorded, offsets: &self.offsets, dt: self.sampling.dt, period: 1.0 / self.frequency() };
        warnings.extend(conditioning.mute.and_then(|mute| spread.mute_warning(&mute)));
        Ok(warnings)
    }

    fn frequency(&self) -> f64 {
        self.sampling.frequency(self.middle)
    }

    fn low_cut_warning(&self, fmin: f64) -> Option<String> {
        (fmin > self.frequency()).then(|| {
            format!(
                "`fmin` is {fmin} Hz, but half of the data's energy lies below {} Hz. It is in hertz, not in rad/s",
                rounded(self.frequency())
            )
        })
    }

    fn band_warning(&self, spectrum: &[Complex64]) -> Option<String> {
        let amplitudes: Vec<_> = spectrum.iter().map(|value| value.norm() as f32).collect();
        let peak = peak_of(&amplitudes);
        // The neighbours count too, since a ghost's notch may lie at the middle.
        let near =
            &amplitudes[self.middle - self.middle / 10..(self.middle + self.middle / 10 + 1).min(amplitudes.len())];
        (f64::from(near[peak_of(near)] / amplitudes[peak]) < MISSING_BAND).then(|| {
            format!(
                "the wavelet's band misses the data's: it peaks at {} Hz, and the data lies around {} Hz. Check that it is \
                 this data's wavelet, in hertz. A file with no time column is read at the data's dt of {} s; add one if it \
                 has another",
                rounded(self.sampling.frequency(peak)),
                rounded(self.frequency()),
                self.sampling.dt
            )
        })
    }

    /// `[trace, circular time]`, with a Ricker wavelet in the place of the data's, so that no arrival rings.
    fn as_short_arrivals(&self, inverse: &[Complex64]) -> Array2<f32> {
        let fft = RealFft::new(self.sampling.fft_length);
        let ricker = |index: usize| {
            let square = (index as f64 / self.middle as f64).powi(2);
            square * (-square).exp()
        };
        let scale = 1.0 / (inverse[self.middle].norm() * fft.length() as f64);
        let filter: Vec<_> = inverse.iter().zip(0..).map(|(factor, at)| narrow(factor * ricker(at) * scale)).collect();
        let mut product = vec![Complex32::ZERO; filter.len()];
        let mut scratch = vec![0.0; fft.scratch_len()];
        let mut arrivals = Array2::zeros((self.traces.nrows(), fft.length()));
        arrivals.slice_mut(s![.., ..self.sampling.nt]).assign(&self.traces);
        for mut trace in arrivals.rows_mut() {
            filter_in_place(&fft, &filter, trace.as_slice_mut().expect("standard order"), &mut product, &mut scratch);
        }
        arrivals
    }

    /// Nothing arrives before the shot, unless the wavelet has a delay that the data has not.
    fn timing_warning(&self, arrivals: ArrayView2<'_, f32>) -> Option<String> {
        let length = arrivals.ncols();
        let margin = (0.75 / (self.frequency() * self.sampling.dt)).ceil() as usize;
        let early = (length + self.sampling.nt) / 2..length.saturating_sub(margin);
        let energy_at =
            |sample: usize| arrivals.column(sample).iter().map(|&value| f64::from(value).powi(2)).sum::<f64>();
        let share = early.map(energy_at).sum::<f64>() / (0..length).map(energy_at).sum::<f64>();
        (share > TOO_EARLY).then(|| {
            format!(
                "removing the wavelet moves {:.0}% of the data's energy to before t = 0, so the wavelet has a delay that \
                 the data has not. Give the time in its file that is the data's t = 0 as `wavelet_zero`",
                100.0 * share
            )
        })
    }
}
