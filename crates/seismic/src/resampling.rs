//! Band-limited resampling of a wavelet.

use redatum_error::{Result, ensure};

use crate::resampler::{REACH, Taps};
use crate::wavelet::{MOST_SAMPLES, Sampled};

/// The continuous wavelet of `samples`, which are `step` apart from `start`, at the whole multiples of `dt`.
///
/// Below both Nyquist frequencies, DFT × dt of the result is that of the samples.
pub(crate) fn resample(samples: &[f32], step: f64, start: f64, dt: f64) -> Result<Sampled> {
    let reach = REACH * step.max(dt);
    let end = start + (samples.len() - 1) as f64 * step;
    ensure!(
        (end - start) / dt <= MOST_SAMPLES as f64 && reach / dt <= MOST_SAMPLES as f64,
        "the wavelet has {} samples {step} s apart, which make more than {MOST_SAMPLES} at a dt of {dt} s. Check the \
         unit of its times",
        samples.len()
    );
    let offset = start / dt;
    if (step / dt - 1.0).abs() < 1e-9 && (offset - offset.round()).abs() < 1e-6 {
        return Ok(Sampled { values: samples.into(), first: offset.round() as isize });
    }
    let value_at = |index: isize| Taps::new(index as f64 * dt - start, samples.len(), step, dt).apply(samples);
    let first = ((start - reach) / dt).ceil() as isize;
    let last = ((end + reach) / dt).floor() as isize;
    Ok(Sampled { values: (first..=last).map(value_at).collect(), first })
}
