//! The orthonormal real FFT of an even length, for the lowest frequencies alone.
//!
//! A real trace is a complex one of half the length, with the spectrum Z. Its own is X(k) = a(k) Z(k) + b(k) Z*(−k).
//! realfft untangles every frequency so, in scalar code, which took a third of a transform's time. Here only the band is,
//! in vector instructions and with the normalisation in the same factors.

use std::f64::consts::{SQRT_2, TAU};
use std::sync::Arc;

use num_complex::{Complex32, Complex64};
use redatum_kernel::Isa;
use rustfft::{Fft, FftPlanner};

use crate::fft::keep_ends_real;

pub(crate) struct BandFft {
    forward: Arc<dyn Fft<f32>>,
    inverse: Arc<dyn Fft<f32>>,
    /// a(k) and b(k), from zero to Nyquist.
    own: Vec<Complex32>,
    mirrored: Vec<Complex32>,
}

impl BandFft {
    /// There is none for an odd length.
    pub fn new(length: usize) -> Option<Self> {
        let half = Some(length / 2).filter(|&half| half > 0 && 2 * half == length)?;
        let factors = |sign: f64| {
            let factor = |index: usize| {
                let size = if index == 0 || index == half { 0.5 } else { 0.5 * SQRT_2 } / (length as f64).sqrt();
                let value = size * (1.0 + sign * Complex64::I * Complex64::cis(-TAU * index as f64 / length as f64));
                Complex32::new(value.re as f32, value.im as f32)
            };
            (0..=half).map(factor).collect()
        };
        let mut planner = FftPlanner::new();
        let forward = planner.plan_fft_forward(half);
        Some(Self { forward, inverse: planner.plan_fft_inverse(half), own: factors(-1.0), mirrored: factors(1.0) })
    }

    /// Floats of scratch space that either direction needs.
    pub fn scratch_len(&self) -> usize {
        2 * self.forward.get_inplace_scratch_len().max(self.inverse.get_inplace_scratch_len())
    }

    /// Destroys `trace`.
    pub fn forward(&self, trace: &mut [f32], spectrum: &mut [Complex32], scratch: &mut [f32]) {
        let pairs: &mut [Complex32] = bytemuck::cast_slice_mut(trace);
        self.forward.process_with_scratch(pairs, bytemuck::cast_slice_mut(&mut scratch[..self.scratch_len()]));
        let half = pairs.len();
        let end = spectrum.len().min(half);
        Isa::best().vectorise(
            #[inline(always)]
            || {
                let values = pairs[1..end].iter().zip(pairs[half + 1 - end..].iter().rev());
                let factors = self.own[1..end].iter().zip(&self.mirrored[1..end]);
                for ((result, (own, mirrored)), (a, b)) in spectrum[1..end].iter_mut().zip(values).zip(factors) {
                    *result = a * own + b * mirrored.conj();
                }
            },
        );
        for index in [0, half].into_iter().take(1 + usize::from(spectrum.len() > half)) {
            spectrum[index] = self.own[index] * pairs[0] + self.mirrored[index] * pairs[0].conj();
        }
        keep_ends_real(spectrum, 2 * half);
    }

    /// The adjoint of [`BandFft::forward`].
    pub fn adjoint(&self, spectrum: &[Complex32], trace: &mut [f32], scratch: &mut [f32]) {
        let pairs: &mut [Complex32] = bytemuck::cast_slice_mut(trace);
        let half = pairs.len();
        let end = spectrum.len().min(half);
        let of_end =
            |index: usize| spectrum.get(index).map_or(Complex32::ZERO, |value| 2.0 * self.mirrored[index] * value.re);
        pairs[0] = of_end(0) + of_end(half);
        Isa::best().vectorise(
            #[inline(always)]
            || {
                for ((pair, value), a) in pairs[1..end].iter_mut().zip(&spectrum[1..end]).zip(&self.own[1..end]) {
                    *pair = a.conj() * value;
                }
                pairs[end..].fill(Complex32::ZERO);
                let mirrored = pairs[half + 1 - end..].iter_mut().rev();
                for ((pair, value), b) in mirrored.zip(&spectrum[1..end]).zip(&self.mirrored[1..end]) {
                    *pair += b * value.conj();
                }
            },
        );
        self.inverse.process_with_scratch(pairs, bytemuck::cast_slice_mut(&mut scratch[..self.scratch_len()]));
    }
}
