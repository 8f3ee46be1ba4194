//! From the traces of a gather to a row of the kernel: the mute, the DFT, the wavelet's removal and the band's edge.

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

/// What is done to recorded traces to make them the reflection response. By default, nothing.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Conditioning {
    /// Of the direct wave.
    pub mute: Option<Mute>,
    /// What to remove, with the share of its largest amplitude below which the division is damped.
    pub wavelet: Option<(Wavelet, f64)>,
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

/// Spectra of traces, times dt and a filter.
pub struct Transform {
    sampling: Sampling,
    /// None for spectra.
    fft: Option<RealFft>,
    mute: Option<Mute>,
    filter: Vec<Complex32>,
}

impl Transform {
    /// Prepares the filter.
    ///
    /// # Errors
    /// If a setting is out of range.
    pub fn new(sampling: Sampling, conditioning: &Conditioning) -> Result<Self> {
        let Conditioning { mute, wavelet, band_taper, spectra_from } = conditioning;
        let Sampling { dt, fft_length, frequencies, .. } = sampling;
        ensure_not_negative("the band taper", *band_taper)?;
        if let Some(mute) = mute {
            ensure!(spectra_from.is_none(), "spectra cannot be muted; mute the traces before they are transformed");
            ensure_positive("the mute's velocity", mute.velocity)?;
            ensure_not_negative("the mute's taper", mute.taper)?;
            ensure!(mute.delay.is_finite(), "the mute's delay must be a finite number");
        }
        let shift = TAU * spectra_from.unwrap_or(0) as f64 / fft_length as f64;
        let edge = |index| ramp(sampling.frequency(frequencies) - sampling.frequency(index), *band_taper);
        let mut filter: Vec<_> =
            (0..frequencies).map(|index| dt * edge(index) * Complex64::cis(shift * index as f64)).collect();
        if let Some((wavelet, stabilisation)) = wavelet {
            ensure_positive("the stabilisation", *stabilisation)?;
            // W* / (|W|² + (ε max |W|)²), where W = DFT(w) × dt.
            let spectrum = wavelet.spectrum(&sampling)?;
            let floor = stabilisation.powi(2) * spectrum.iter().map(Complex64::norm_sqr).fold(0.0, f64::max);
            ensure!(floor > 0.0, "the wavelet is all zeros");
            filter.iter_mut().zip(spectrum).for_each(|(factor, w)| *factor *= w.conj() / (w.norm_sqr() + floor));
        }
        let filter = filter.iter().map(|factor| Complex32::new(factor.re as f32, factor.im as f32)).collect();
        Ok(Self { sampling, fft: spectra_from.is_none().then(|| RealFft::new(fft_length)), mute: *mute, filter })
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
        let mut tile = vec![[Complex32::ZERO; TILE]; frequencies];
        let tiles = gather.axis_chunks_iter(Axis(0), TILE).zip(row.axis_chunks_iter_mut(Axis(1), TILE));
        for ((traces, mut columns), first) in tiles.zip((0..).step_by(TILE)) {
            let mut factors = [0.0; TILE];
            for (place, trace) in traces.rows().into_iter().enumerate() {
                let (distance, factor) = receiver(first + place);
                let spectrum = match &self.fft {
                    Some(fft) => &*fft.dft(self.pad(trace, distance, &mut padded), &mut scratch),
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

    fn pad<'a>(&self, trace: ArrayView1<'_, f32>, distance: f64, padded: &'a mut [f32]) -> &'a mut [f32] {
        let (Sampling { nt, dt, .. }, trace) = (self.sampling, trace.to_slice().expect("standard order"));
        padded[..nt].copy_from_slice(&trace[..nt]);
        padded[nt..].fill(0.0);
        if let Some(Mute { velocity, delay, taper }) = self.mute {
            let gains = (0..nt).map(|sample| ramp(sample as f64 * dt - distance / velocity - delay, taper));
            padded.iter_mut().zip(gains.take_while(|&gain| gain < 1.0)).for_each(|(value, gain)| *value *= gain as f32);
        }
        padded
    }
}

/// Half a cosine, from 0 at zero to 1 at `width`.
pub(crate) fn ramp(position: f64, width: f64) -> f64 {
    match position {
        _ if position >= width => 1.0,
        ..=0.0 => 0.0,
        _ => 0.5 - 0.5 * (PI * position / width).cos(),
    }
}
