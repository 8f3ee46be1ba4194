//! From the traces of a gather to a row of the kernel: the wavelet's removal, the low cut, the mute, the DFT and the
//! band's upper edge, in that order.
//!
//! A mute makes low frequencies where it cuts an event, and a division by the wavelet after it would blow them up.

use std::f64::consts::{PI, TAU};

use ndarray::{ArrayView1, ArrayView2, ArrayViewMut2, Axis};
use num_complex::{Complex32, Complex64};
use redatum_error::{Result, ensure, ensure_not_negative, ensure_positive};
use redatum_kernel::Isa;
use redatum_ops::{RealFft, vector};
use serde::{Deserialize, Serialize};

use crate::{Sampling, Wavelet};

/// Traces whose spectra are written together, so that each write fills whole cache lines.
const TILE: usize = 16;
/// The low cut rises from this share of fmin to fmin.
const LOW_CUT_BEGINS: f64 = 0.25;
/// The default fmin is where the wavelet first reaches this share of its largest amplitude.
const WEAK_WAVELET: f64 = 1.0 / 3.0;

/// What is done to recorded traces to make them the reflection response. By default, nothing.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Conditioning {
    /// Of the direct wave.
    pub mute: Option<Mute>,
    /// What to remove, with the share of its largest amplitude below which the division is damped.
    pub wavelet: Option<(Wavelet, f64)>,
    /// The band is whole from this frequency up, and zero below a quarter of it. By default nothing is cut, unless
    /// there are both a wavelet and a mute: then it is where the wavelet first reaches a third of its amplitude.
    #[serde(default)]
    pub fmin: Option<f64>,
    /// The hertz over which the band fades to zero at its upper edge.
    pub band_taper: f64,
    /// Set if the traces are spectra already: the sample of their time axis at which t = 0.
    pub spectra_from: Option<usize>,
}

/// Zero until distance / velocity + delay, and whole after a further `taper` seconds.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Mute {
    /// Of the direct wave.
    pub velocity: f64,
    /// Seconds.
    pub delay: f64,
    /// Seconds.
    pub taper: f64,
}

impl Mute {
    /// The factor on the sample at this time, this far from the source.
    pub(crate) fn gain(&self, time: f64, distance: f64) -> f64 {
        ramp(time - distance / self.velocity - self.delay, self.taper)
    }

    /// Mutes a trace that was recorded this far from the source.
    pub(crate) fn apply(&self, dt: f64, distance: f64, trace: &mut [f32]) {
        let gains = (0..trace.len()).map(|sample| self.gain(sample as f64 * dt, distance));
        trace.iter_mut().zip(gains.take_while(|&gain| gain < 1.0)).for_each(|(value, gain)| *value *= gain as f32);
    }
}

/// The wavelet's removal and the low cut, as one filter.
pub(crate) struct Shaping {
    /// From zero to Nyquist.
    factors: Vec<Complex64>,
    /// The low cut in use.
    pub fmin: Option<f64>,
}

impl Shaping {
    /// Checks the mute too, since the default low cut depends on it.
    pub fn new(sampling: &Sampling, conditioning: &Conditioning) -> Result<Self> {
        let Conditioning { mute, wavelet, fmin, spectra_from, .. } = conditioning;
        if let Some(mute) = mute {
            ensure!(spectra_from.is_none(), "spectra cannot be muted; mute the traces before they are transformed");
            ensure_positive("the mute's velocity", mute.velocity)?;
            ensure_not_negative("the mute's taper", mute.taper)?;
            ensure!(mute.delay.is_finite(), "the mute's delay must be a finite number");
        }
        fmin.map_or(Ok(()), |fmin| ensure_not_negative("fmin", fmin))?;
        let mut fmin = fmin.filter(|&fmin| fmin > 0.0 || mute.is_some() && wavelet.is_some());
        let mut factors = vec![Complex64::ONE; sampling.fft_length / 2 + 1];
        if let Some((wavelet, stabilisation)) = wavelet {
            let spectrum = wavelet.spectrum(sampling)?;
            factors = damped_inverse(&spectrum, *stabilisation)?;
            // A record that begins inside the direct wave has low frequencies that its wavelet lacks. Divided by the
            // wavelet, they spread far beyond the mute.
            fmin = fmin.or_else(|| mute.map(|_| sampling.frequency(first_strong(&spectrum))));
        }
        if let Some(fmin) = fmin {
            for (index, factor) in factors.iter_mut().enumerate() {
                *factor *= ramp(sampling.frequency(index) - LOW_CUT_BEGINS * fmin, (1.0 - LOW_CUT_BEGINS) * fmin);
            }
        }
        Ok(Self { factors, fmin })
    }

    /// The factors as [`filter_in_place`] takes them.
    pub fn for_convolution(&self, fft_length: usize) -> Vec<Complex32> {
        self.factors.iter().map(|factor| narrow(factor / fft_length as f64)).collect()
    }
}

/// Spectra of traces, times dt and a filter.
pub struct Transform {
    sampling: Sampling,
    /// None for spectra.
    fft: Option<RealFft>,
    mute: Option<Mute>,
    /// What must act before the mute, from zero to Nyquist, and over the FFT length. With no mute it is in `filter`.
    before_mute: Option<Vec<Complex32>>,
    filter: Vec<Complex32>,
    fmin: Option<f64>,
}

impl Transform {
    /// Prepares the filter.
    ///
    /// # Errors
    /// If a setting is out of range.
    pub fn new(sampling: Sampling, conditioning: &Conditioning) -> Result<Self> {
        let Conditioning { mute, band_taper, spectra_from, .. } = conditioning;
        let Sampling { dt, fft_length, frequencies, .. } = sampling;
        ensure_not_negative("the band taper", *band_taper)?;
        let shaping = Shaping::new(&sampling, conditioning)?;
        let fmin = shaping.fmin;

        let shift = TAU * spectra_from.unwrap_or(0) as f64 / fft_length as f64;
        let edge = |index| ramp(sampling.frequency(frequencies) - sampling.frequency(index), *band_taper);
        let mut filter: Vec<_> =
            (0..frequencies).map(|index| dt * edge(index) * Complex64::cis(shift * index as f64)).collect();
        let mut before_mute = None;
        if mute.is_some() && fmin.is_some() {
            before_mute = Some(shaping.for_convolution(fft_length));
        } else {
            filter.iter_mut().zip(shaping.factors).for_each(|(factor, shaping)| *factor *= shaping);
        }
        let filter = filter.into_iter().map(narrow).collect();
        let fft = spectra_from.is_none().then(|| RealFft::new(fft_length));
        Ok(Self { sampling, fft, mute: *mute, before_mute, filter, fmin })
    }

    /// The low cut in use. With both a wavelet and a mute there always is one, if only of 0 Hz.
    pub fn fmin(&self) -> Option<f64> {
        self.fmin
    }

    /// Writes `row[frequency, receiver]` from `gather[receiver, time]`. `receiver` gives the distance of each from the
    /// source, and a factor for it. Samples beyond the record's end are left out. Returns whether all is finite.
    pub fn apply(
        &self,
        gather: ArrayView2<'_, f32>,
        receiver: impl Fn(usize) -> (f64, f64),
        mut row: ArrayViewMut2<'_, Complex32>,
    ) -> bool {
        let (frequencies, mut is_finite) = (self.filter.len(), true);
        let mut padded = vec![0.0; self.sampling.fft_length];
        let mut scratch = vec![0.0; self.fft.as_ref().map_or(0, RealFft::scratch_len)];
        let mut shaped = vec![Complex32::ZERO; self.before_mute.as_ref().map_or(0, Vec::len)];
        let mut tile = vec![[Complex32::ZERO; TILE]; frequencies];
        let tiles = gather.axis_chunks_iter(Axis(0), TILE).zip(row.axis_chunks_iter_mut(Axis(1), TILE));
        for ((traces, mut columns), first) in tiles.zip((0..).step_by(TILE)) {
            let mut factors = [0.0; TILE];
            for (place, trace) in traces.rows().into_iter().enumerate() {
                let (distance, factor) = receiver(first + place);
                let spectrum = match &self.fft {
                    Some(fft) => {
                        self.pad(trace, &mut padded);
                        if let Some(filter) = &self.before_mute {
                            filter_in_place(fft, filter, &mut padded, &mut shaped, &mut scratch);
                            padded[self.sampling.nt..].fill(0.0);
                        }
                        self.mute(distance, &mut padded);
                        &*fft.dft(&mut padded, &mut scratch)
                    }
                    None => bytemuck::cast_slice(trace.to_slice().expect("standard order")),
                };
                tile.iter_mut().zip(spectrum).for_each(|(values, &value)| values[place] = value);
                factors[place] = factor as f32;
            }
            Isa::best().vectorise(
                #[inline(always)]
                || {
                    for (values, filter) in tile.iter_mut().zip(&self.filter) {
                        *values = std::array::from_fn(|place| values[place] * filter * factors[place]);
                    }
                },
            );
            is_finite &= vector::is_finite(bytemuck::cast_slice(&tile));
            for (mut entries, values) in columns.rows_mut().into_iter().zip(&tile) {
                entries.as_slice_mut().expect("receivers side by side").copy_from_slice(&values[..traces.nrows()]);
            }
        }
        is_finite
    }

    fn pad(&self, trace: ArrayView1<'_, f32>, padded: &mut [f32]) {
        let nt = self.sampling.nt;
        padded[..nt].copy_from_slice(&trace.to_slice().expect("standard order")[..nt]);
        padded[nt..].fill(0.0);
    }

    fn mute(&self, distance: f64, trace: &mut [f32]) {
        if let Some(mute) = self.mute {
            mute.apply(self.sampling.dt, distance, &mut trace[..self.sampling.nt]);
        }
    }
}

/// W* / (|W|² + (ε max |W|)²), where W = DFT(w) × dt.
pub(crate) fn damped_inverse(spectrum: &[Complex64], stabilisation: f64) -> Result<Vec<Complex64>> {
    ensure_positive("the stabilisation", stabilisation)?;
    let floor = stabilisation.powi(2) * spectrum.iter().map(Complex64::norm_sqr).fold(0.0, f64::max);
    ensure!(floor > 0.0, "the wavelet is all zeros");
    Ok(spectrum.iter().map(|w| w.conj() / (w.norm_sqr() + floor)).collect())
}

/// The index of the lowest frequency at which the wavelet is not weak.
fn first_strong(spectrum: &[Complex64]) -> usize {
    let largest = spectrum.iter().map(|w| w.norm()).fold(0.0, f64::max);
    spectrum.iter().position(|w| w.norm() >= WEAK_WAVELET * largest).unwrap_or(0)
}

/// Convolves a circular trace with a filter that is already divided by the length. `product` is working space.
pub(crate) fn filter_in_place(
    fft: &RealFft,
    filter: &[Complex32],
    trace: &mut [f32],
    product: &mut [Complex32],
    scratch: &mut [f32],
) {
    for ((product, value), factor) in product.iter_mut().zip(fft.dft(trace, scratch)).zip(filter) {
        *product = *value * factor;
    }
    fft.inverse_dft(product, trace, scratch);
}

pub(crate) fn narrow(value: Complex64) -> Complex32 {
    Complex32::new(value.re as f32, value.im as f32)
}

/// Half a cosine, from 0 at zero to 1 at `width`.
pub(crate) fn ramp(position: f64, width: f64) -> f64 {
    match position {
        _ if position >= width => 1.0,
        ..=0.0 => 0.0,
        _ => 0.5 - 0.5 * (PI * position / width).cos(),
    }
}
