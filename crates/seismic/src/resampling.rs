//! Band-limited resampling of a wavelet.

use std::f64::consts::PI;

use redatum_error::{Result, ensure};

use crate::wavelet::{MOST_SAMPLES, Sampled};

/// Samples of the coarser axis that the filter reaches on each side. It is then flat to 90% of their Nyquist frequency.
const REACH: f64 = 32.0;

/// The continuous wavelet of `samples`, which are `step` apart from `start`, at the whole multiples of `dt`.
///
/// Below both Nyquist frequencies, DFT × dt of the result is that of the samples.
pub(crate) fn resample(samples: &[f32], step: f64, start: f64, dt: f64) -> Result<Sampled> {
    let coarser = step.max(dt);
    let reach = REACH * coarser;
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
    // A sinc under a Blackman window.
    let tap = |lag: f64| {
        let angle = PI * lag / coarser;
        let window = 0.42 + 0.5 * (angle / REACH).cos() + 0.08 * (2.0 * angle / REACH).cos();
        step / coarser * if angle == 0.0 { 1.0 } else { angle.sin() / angle * window }
    };
    let value_at = |index: isize| {
        let time = index as f64 * dt - start;
        let from = ((time - reach) / step).ceil() as usize;
        let to = (((time + reach) / step + 1.0) as usize).min(samples.len());
        (from..to).map(|sample| f64::from(samples[sample]) * tap(time - sample as f64 * step)).sum::<f64>() as f32
    };
    let first = ((start - reach) / dt).ceil() as isize;
    let last = ((end + reach) / dt).floor() as isize;
    Ok(Sampled { values: (first..=last).map(value_at).collect(), first })
}
