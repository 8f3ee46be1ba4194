//! The wavelet's removal, the low cut and the mute, on traces that stay in time.

use ndarray::{ArrayViewMut2, Axis};
use num_complex::Complex32;
use rayon::prelude::*;
use redatum_error::Result;
use redatum_ops::RealFft;

use crate::transform::{Shaping, filter_in_place};
use crate::{Conditioning, Mute, Sampling};

/// Does to recorded traces what a [`Transform`](crate::Transform) does before its DFT.
pub struct Conditioner {
    record: Sampling,
    /// The filter is already divided by the FFT's length.
    filter: Option<(RealFft, Vec<Complex32>)>,
    mute: Option<Mute>,
    fmin: Option<f64>,
}

impl Conditioner {
    /// For traces with the time axis `record`.
    ///
    /// # Errors
    /// If a setting is out of range.
    pub fn new(record: Sampling, conditioning: &Conditioning) -> Result<Self> {
        let shaping = Shaping::new(&record, conditioning)?;
        let is_filtered = conditioning.wavelet.is_some() || shaping.fmin.is_some();
        let filter = is_filtered.then(|| (RealFft::new(record.fft_length), shaping.for_convolution(record.fft_length)));
        Ok(Self { record, filter, mute: conditioning.mute, fmin: shaping.fmin })
    }

    /// The low cut in use.
    pub fn fmin(&self) -> Option<f64> {
        self.fmin
    }

    /// Conditions `traces[trace, time]` on all threads. `distance` gives that of each from its source.
    pub fn apply(&self, mut traces: ArrayViewMut2<'_, f32>, distance: impl Fn(usize) -> f64 + Sync) {
        let buffers = || {
            let Some((fft, filter)) = &self.filter else { return Default::default() };
            (vec![0.0; fft.length()], vec![Complex32::ZERO; filter.len()], vec![0.0; fft.scratch_len()])
        };
        let traces = traces.axis_iter_mut(Axis(0)).into_par_iter().enumerate();
        traces.for_each_init(buffers, |(padded, product, scratch), (place, mut trace)| {
            let trace = trace.as_slice_mut().expect("standard order");
            if let Some((fft, filter)) = &self.filter {
                padded[..trace.len()].copy_from_slice(trace);
                padded[trace.len()..].fill(0.0);
                filter_in_place(fft, filter, padded, product, scratch);
                trace.copy_from_slice(&padded[..trace.len()]);
            }
            if let Some(mute) = &self.mute {
                mute.apply(self.record.dt, distance(place), trace);
            }
        });
    }
}
