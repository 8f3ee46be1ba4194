//! The Radon transform along any family of curves that do not change with time, as phase shifts at each frequency.

use std::f64::consts::TAU;
use std::ops::Range;
use std::sync::Arc;

use ndarray::{Array2, Array3, Axis};
use num_complex::{Complex32, Complex64};
use redatum_error::{Result, ensure};

use crate::{Domain, Expression, Field, Operator, Space};

/// Frequencies whose phases are computed side by side.
const LANES: usize = 16;

/// d(trace, ω) = Σ m(curve, ω) exp(−iω delay(trace, curve)), from spectra to spectra.
#[derive(Clone, Debug)]
pub struct Radon {
    /// The length of the FFT, all of whose frequencies the spectra hold.
    pub fft_length: usize,
    /// `[patch, trace, curve]` in samples, in standard order. Each patch has traces and curves of its own.
    pub delays: Field,
}

impl Operator {
    /// Spreads each trace of a Radon panel along its curve: d(trace, t) = Σ m(curve, t − `delays[trace, curve]`).
    /// Its adjoint is the slant stack.
    ///
    /// Delays are in seconds: slowness × offset for the linear transform, and curvature × offset² for the parabolic
    /// one. Both sides have `samples` samples at `dt` on a circular axis, so leave room for the longest delay.
    pub fn radon(samples: usize, dt: f64, delays: Array2<f64>) -> Self {
        Self::radon_of_patches(samples, dt, delays.insert_axis(Axis(0)))
    }

    /// One Radon transform for each patch of `delays[patch, trace, curve]`. The panels of the patches follow one
    /// another, and so do their traces.
    #[doc(hidden)]
    pub fn radon_of_patches(samples: usize, dt: f64, delays: Array3<f64>) -> Self {
        let (patches, traces, curves) = delays.dim();
        let phase_shifts = Self::with_times_in_seconds(dt, || {
            let delays = Field::from(delays.mapv(|delay| (delay / dt) as f32));
            Ok(Expression::Radon(Arc::new(Radon { fft_length: samples, delays: delays.into_standard_order() })))
        });
        let fft = |traces| Self::fft(Space::time(traces, samples), samples / 2 + 1);
        fft(patches * traces).adjoint() * phase_shifts * fft(patches * curves)
    }
}

impl Radon {
    pub(crate) fn domain(&self) -> Space {
        Space::frequency(self.delays.columns() * self.delays.space().samples, self.fft_length / 2 + 1)
    }

    pub(crate) fn range(&self) -> Space {
        Space::frequency(self.delays.columns() * self.delays.space().traces, self.fft_length / 2 + 1)
    }

    pub(crate) fn check(&self) -> Result<()> {
        let Self { fft_length, delays } = self;
        delays.space().check()?;
        ensure!(
            delays.columns() > 0 && delays.space().domain == Domain::Time,
            "a Radon transform takes a table of real delays"
        );
        for delay in delays.floats().expect("standard order") {
            ensure!(
                delay.abs() < *fft_length as f32,
                "a Radon transform has a delay of {delay} samples, on traces of only {fft_length}; give delays in \
                 seconds, or lengthen the traces"
            );
        }
        Ok(())
    }

    /// The traces of the input that one trace of the output is made of: those of its patch.
    pub(crate) fn inputs(&self, adjoint: bool, output: usize) -> Range<usize> {
        let Space { traces, samples: curves, .. } = self.delays.space();
        let (patch, count) = if adjoint { (output / curves, traces) } else { (output / traces, curves) };
        patch * count..(patch + 1) * count
    }

    /// The delay in samples, which is negative for the adjoint, from one trace of the input to one of the output.
    pub(crate) fn delay(&self, adjoint: bool, input: usize, output: usize) -> f32 {
        let delays = self.delays.floats().expect("standard order");
        let curves = self.delays.space().samples;
        if adjoint { -delays[input * curves + output % curves] } else { delays[output * curves + input % curves] }
    }

    /// Adds `spectrum`, delayed by this many samples, to `sum`.
    pub(crate) fn add_delayed(&self, sum: &mut [Complex32], spectrum: &[Complex32], delay: f32) {
        // Most curves of a sparse panel are empty.
        if spectrum.iter().all(|&value| value == Complex32::ZERO) {
            return;
        }
        let single = |phase: Complex64| Complex32::new(phase.re as f32, phase.im as f32);
        // Phases are multiplied up in double precision, which is far cheaper than a sine for each.
        let per_frequency = Complex64::cis(-TAU * f64::from(delay) / self.fft_length as f64);
        let mut per_chunk = Complex64::ONE;
        let mut within_chunk = [Complex32::ZERO; LANES];
        for phase in &mut within_chunk {
            *phase = single(per_chunk);
            per_chunk *= per_frequency;
        }
        let mut of_chunk = Complex64::ONE;
        for (sum, spectrum) in sum.chunks_mut(LANES).zip(spectrum.chunks(LANES)) {
            let first = single(of_chunk);
            for ((sum, value), phase) in sum.iter_mut().zip(spectrum).zip(&within_chunk) {
                *sum += value * phase * first;
            }
            of_chunk *= per_chunk;
        }
    }
}
