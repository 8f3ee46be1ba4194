//! The time axis of a survey.

use ndarray::{ArrayView1, ArrayView2};
use redatum_error::{Result, bad_input, ensure, ensure_positive};
use redatum_ops::{MAX_SAMPLES, RealFft, fast_length};
use serde::{Deserialize, Serialize};

/// The record, and the frequencies that a kernel keeps of it.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Sampling {
    /// Seconds between samples.
    pub dt: f64,
    /// Samples in a recorded trace.
    pub nt: usize,
    /// The length of the circular time axis.
    pub fft_length: usize,
    /// Frequencies kept, from zero up.
    pub frequencies: usize,
}

impl Sampling {
    /// Keeps the frequencies up to `fmax`. The FFT length defaults to a fast one that holds both signs of time.
    ///
    /// # Errors
    /// If a value is out of range.
    pub fn new(dt: f64, nt: usize, fft_length: Option<usize>, fmax: f64) -> Result<Self> {
        ensure!(fmax > 0.0, "fmax is {fmax}; it must be above zero");
        let fft_length = fft_length.unwrap_or_else(|| fast_length(2 * nt.clamp(1, MAX_SAMPLES) - 1));
        let mut sampling = Self { dt, nt, fft_length, frequencies: 1 };
        sampling.check()?;
        sampling.frequencies = (0..=fft_length / 2).take_while(|&index| sampling.frequency(index) <= fmax).count();
        Ok(sampling)
    }

    /// Refuses values that no kernel can have.
    ///
    /// # Errors
    /// If a value is out of range.
    pub fn check(&self) -> Result<()> {
        let Self { dt, nt, fft_length, frequencies } = *self;
        ensure_positive("dt", dt)?;
        ensure!(
            (1..=MAX_SAMPLES / 2).contains(&nt),
            "the traces have {nt} samples; 1 to {} are allowed",
            MAX_SAMPLES / 2
        );
        ensure!(
            fft_length >= nt,
            "the FFT length {fft_length} is shorter than the traces, which have {nt} samples. Leave it out, or give at \
             least {} so that nothing wraps around",
            2 * nt - 1
        );
        ensure!(fft_length <= MAX_SAMPLES, "the FFT length {fft_length} is above the limit of {MAX_SAMPLES}");
        ensure!(
            (1..=fft_length / 2 + 1).contains(&frequencies),
            "an FFT of {fft_length} has no {frequencies} frequencies"
        );
        Ok(())
    }

    /// The frequency of a slice, in hertz.
    pub fn frequency(&self, index: usize) -> f64 {
        index as f64 * (1.0 / (self.fft_length as f64 * self.dt))
    }

    /// The highest frequency kept.
    pub fn fmax(&self) -> f64 {
        self.frequency(self.frequencies - 1)
    }

    /// The time of the last recorded sample.
    pub fn duration(&self) -> f64 {
        (self.nt - 1) as f64 * self.dt
    }

    /// Adds the power of `traces[trace, time]` to `power[frequency]`, which runs from zero to Nyquist.
    pub(crate) fn add_power(&self, traces: ArrayView2<'_, f32>, power: &mut Vec<f64>) {
        let fft = RealFft::new(self.fft_length);
        let (mut padded, mut scratch) = (vec![0.0; self.fft_length], vec![0.0; fft.scratch_len()]);
        power.resize(self.fft_length / 2 + 1, 0.0);
        for trace in traces.rows() {
            padded.fill(0.0);
            ndarray::aview_mut1(&mut padded[..self.nt]).assign(&trace);
            for (power, value) in power.iter_mut().zip(fft.dft(&mut padded, &mut scratch)) {
                *power += f64::from(value.re).powi(2) + f64::from(value.im).powi(2);
            }
        }
    }
}

/// Refuses `traces[trace, time]` that hold NaN or infinity; `name` says which trace an index is.
///
/// # Errors
/// At the first such sample.
pub fn ensure_finite(traces: ArrayView2<'_, f32>, name: impl Fn(usize) -> String) -> Result<()> {
    let is_finite = |trace: ArrayView1<'_, f32>| match trace.to_slice() {
        Some(samples) => redatum_ops::vector::is_finite(samples),
        None => trace.iter().all(|value| value.is_finite()),
    };
    if traces.rows().into_iter().all(is_finite) {
        return Ok(());
    }
    let ((trace, sample), value) = traces.indexed_iter().find(|(_, value)| !value.is_finite()).expect("seen above");
    Err(bad_input!(
        "{} holds {value} at sample {sample}, counting from 0. Repair that trace, or set it to zero",
        name(trace)
    ))
}
