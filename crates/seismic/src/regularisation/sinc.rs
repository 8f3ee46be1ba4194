//! The value of a trace between its samples.

use std::f64::consts::PI;

/// The samples that one value is taken from.
const TAPS: usize = 16;
/// The zeros that a trace needs before its first sample and after its last.
pub(super) const PADDING: usize = TAPS / 2;
/// The places within a sample that have taps of their own.
const PHASES: usize = 512;
/// The shape of the Kaiser window. With it, the error is under 0.3% up to three quarters of the Nyquist frequency.
const KAISER: f64 = 6.0;

/// A windowed sinc, tabulated.
pub(super) struct Sinc(Vec<[f32; TAPS]>);

impl Sinc {
    pub fn new() -> Self {
        let taps = |phase: usize| {
            std::array::from_fn(|tap| {
                let lag = tap as f64 - (PADDING - 1) as f64 - phase as f64 / PHASES as f64;
                let window = bessel_i0(KAISER * (1.0 - (lag / PADDING as f64).powi(2)).sqrt()) / bessel_i0(KAISER);
                if lag == 0.0 { 1.0 } else { (window * (PI * lag).sin() / (PI * lag)) as f32 }
            })
        };
        Self((0..PHASES).map(taps).collect())
    }

    /// The value of a `padded` trace at a `position` in samples that is not negative. It is zero beyond the end.
    #[inline(always)]
    pub fn value(&self, padded: &[f32], position: f32) -> f32 {
        let steps = (position * PHASES as f32 + 0.5) as u32 as usize;
        let Some(samples) = padded.get(steps / PHASES + 1..).and_then(<[f32]>::first_chunk::<TAPS>) else { return 0.0 };
        let taps = &self.0[steps % PHASES];
        // Sums in four lanes become vector instructions, with the same rounding on every processor.
        let product = |tap: usize| samples[tap] * taps[tap];
        let lanes: [f32; 4] =
            std::array::from_fn(|lane| (product(lane) + product(lane + 4)) + (product(lane + 8) + product(lane + 12)));
        (lanes[0] + lanes[2]) + (lanes[1] + lanes[3])
    }
}

fn bessel_i0(x: f64) -> f64 {
    let terms = (1..25).scan(1.0, |term, order| {
        *term *= (x / (2.0 * f64::from(order))).powi(2);
        Some(*term)
    });
    1.0 + terms.sum::<f64>()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_is_accurate_to_three_quarters_of_nyquist() {
        let sinc = Sinc::new();
        for share in [0.05, 0.3, 0.6, 0.75] {
            let wave = |position: f64| (PI * share * position + 0.4).cos();
            let padded: Vec<_> = (0..64).map(|place| wave(f64::from(place) - PADDING as f64) as f32).collect();
            for position in (0..300).map(|step| 10.0 + 0.037 * f64::from(step)) {
                assert!((f64::from(sinc.value(&padded, position as f32)) - wave(position)).abs() < 0.004);
            }
        }
    }
}
