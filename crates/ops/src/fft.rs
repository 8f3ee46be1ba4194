//! The orthonormal real FFT, truncated to its lowest frequencies.

use std::f32::consts::SQRT_2;
use std::sync::Arc;

use num_complex::Complex32;
use realfft::{ComplexToReal, RealFftPlanner, RealToComplex};

use crate::band_fft::BandFft;

/// The shortest even length of at least `least` samples with no prime factor above 11.
///
/// The kernel grows in proportion to the length, so a nearby length beats a power of two.
pub fn fast_length(least: usize) -> usize {
    let smooth = |length: &usize| {
        let divide_out = |rest: usize, prime: usize| {
            std::iter::successors(Some(rest), |rest| rest.is_multiple_of(prime).then(|| rest / prime)).last()
        };
        [2, 3, 5, 7, 11].into_iter().try_fold(*length, divide_out) == Some(1)
    };
    (least.max(2).next_multiple_of(2)..).step_by(2).find(smooth).expect("a power of two lies ahead")
}

/// Transforms of one length.
///
/// A frequency between zero and Nyquist stands for its negative too, so it carries √2. The untruncated transform
/// then keeps inner products, and its adjoint is its inverse.
#[derive(Clone)]
pub struct RealFft {
    forward: Arc<dyn RealToComplex<f32>>,
    inverse: Arc<dyn ComplexToReal<f32>>,
    /// The quicker way that plans take, if the length is even.
    band: Option<Arc<BandFft>>,
}

impl RealFft {
    /// Plans both directions.
    pub fn new(length: usize) -> Self {
        let mut planner = RealFftPlanner::new();
        Self { forward: planner.plan_fft_forward(length), inverse: planner.plan_fft_inverse(length), band: None }
    }

    /// The same for a plan, which takes the orthonormal transforms of a band.
    pub(crate) fn for_a_plan(length: usize) -> Self {
        Self { band: BandFft::new(length).map(Arc::new), ..Self::new(length) }
    }

    /// Samples in a trace.
    pub fn length(&self) -> usize {
        self.forward.len()
    }

    /// Floats of scratch space that either direction needs.
    pub fn scratch_len(&self) -> usize {
        let whole = 2 * (self.bins() + self.forward.get_scratch_len().max(self.inverse.get_scratch_len()));
        self.band.as_ref().map_or(whole, |band| whole.max(band.scratch_len()))
    }

    /// The plain DFT of `trace`, which is destroyed, from zero to Nyquist.
    pub fn dft<'a>(&self, trace: &mut [f32], scratch: &'a mut [f32]) -> &'a mut [Complex32] {
        let (spectrum, scratch) = self.split(scratch);
        self.forward.process_with_scratch(trace, spectrum, scratch).expect("buffers of the planned length");
        spectrum
    }

    /// The plain inverse DFT, times the length, of the lowest frequencies in `spectrum`.
    pub fn inverse_dft(&self, spectrum: &[Complex32], trace: &mut [f32], scratch: &mut [f32]) {
        let (full, scratch) = self.split(scratch);
        full[..spectrum.len()].copy_from_slice(spectrum);
        full[spectrum.len()..].fill(Complex32::ZERO);
        keep_ends_real(full, self.length());
        self.inverse.process_with_scratch(full, trace, scratch).expect("buffers of the planned length, and real ends");
    }

    pub(crate) fn forward(&self, trace: &mut [f32], spectrum: &mut [Complex32], scratch: &mut [f32]) {
        if let Some(band) = &self.band {
            return band.forward(trace, spectrum, scratch);
        }
        spectrum.copy_from_slice(&self.dft(trace, scratch)[..spectrum.len()]);
        self.normalise(spectrum, SQRT_2);
    }

    /// Destroys `spectrum`.
    pub(crate) fn adjoint(&self, spectrum: &mut [Complex32], trace: &mut [f32], scratch: &mut [f32]) {
        if let Some(band) = &self.band {
            return band.adjoint(spectrum, trace, scratch);
        }
        self.normalise(spectrum, 1.0 / SQRT_2);
        self.inverse_dft(spectrum, trace, scratch);
    }

    fn normalise(&self, spectrum: &mut [Complex32], paired: f32) {
        let (scale, nyquist) = (1.0 / (self.length() as f32).sqrt(), self.length().div_ceil(2).min(spectrum.len()));
        spectrum[0] *= scale;
        spectrum[1..nyquist].iter_mut().for_each(|value| *value *= scale * paired);
        spectrum[nyquist..].iter_mut().for_each(|value| *value *= scale);
    }

    fn bins(&self) -> usize {
        self.length() / 2 + 1
    }

    fn split<'a>(&self, scratch: &'a mut [f32]) -> (&'a mut [Complex32], &'a mut [Complex32]) {
        bytemuck::cast_slice_mut(&mut scratch[..self.scratch_len()]).split_at_mut(self.bins())
    }
}

/// Drops what no real trace can hold: the imaginary parts at zero and Nyquist frequency.
pub(crate) fn keep_ends_real(spectrum: &mut [Complex32], length: usize) {
    spectrum[0].im = 0.0;
    if let Some(nyquist) = spectrum.get_mut(length / 2).filter(|_| length.is_multiple_of(2)) {
        nyquist.im = 0.0;
    }
}
