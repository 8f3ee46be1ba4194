//! The handle to a loaded kernel.

use std::sync::Arc;

use ndarray::{ArrayView2, aview2};
use redatum_ops::KernelSpec;
use redatum_seismic::Survey;

use crate::Operator;

/// A matrix `[source, receiver]` for each frequency, held by an [`Engine`](crate::Engine).
///
/// It is DFT(traces) × dt × weight × scale, so its convolution is the integral over receivers and time at true
/// amplitude.
#[derive(Clone, Debug)]
pub struct Kernel {
    pub(crate) spec: KernelSpec,
    pub(crate) survey: Arc<Survey>,
}

impl Kernel {
    /// The multi-dimensional convolution K f, from traces at the receivers to traces at the sources. Both have
    /// [`Kernel::fft_length`] samples on a circular axis.
    pub fn convolution(&self) -> Operator {
        self.spec.convolution()
    }

    /// The multi-dimensional correlation K* f, between the same spaces.
    pub fn correlation(&self) -> Operator {
        self.spec.correlation()
    }

    /// [`Kernel::convolution`] from spectra to spectra of [`Kernel::frequencies`] samples, with no FFT.
    pub fn spectral_convolution(&self) -> Operator {
        self.spec.product()
    }

    /// [`Kernel::correlation`] from spectra to spectra.
    pub fn spectral_correlation(&self) -> Operator {
        self.spec.conjugate_product()
    }

    /// `[source, (x, y, z)]`
    pub fn sources(&self) -> ArrayView2<'_, f64> {
        aview2(&self.survey.sources)
    }

    /// `[receiver, (x, y, z)]`
    pub fn receivers(&self) -> ArrayView2<'_, f64> {
        aview2(&self.survey.receivers)
    }

    /// Seconds between samples.
    pub fn dt(&self) -> f64 {
        self.survey.sampling.dt
    }

    /// Samples in a recorded trace.
    pub fn nt(&self) -> usize {
        self.survey.sampling.nt
    }

    /// Samples on the circular time axis.
    pub fn fft_length(&self) -> usize {
        self.spec.fft_length
    }

    /// The number of frequencies, from zero up in steps of 1 / (`fft_length` × `dt`).
    pub fn frequencies(&self) -> usize {
        self.spec.shape.frequencies
    }
}
