//! The handle to a loaded kernel.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Weak};

use ndarray::{ArrayView2, aview2};
use redatum_error::Result;
use redatum_job::KernelValues;
use redatum_ops::{KernelSpec, LocalKernels, Space, not_loaded};
use redatum_seismic::Survey;
use redatum_store::kernel::KernelStore;

use crate::Operator;
use crate::backend::Remote;

/// A matrix `[source, receiver]` for each frequency, held by an [`Engine`](crate::Engine).
///
/// It is DFT(traces) × dt × weight × scale, so its convolution is the integral over receivers and time at true
/// amplitude. Its memory is freed when the last of its clones, and of the operators that were made from it, is dropped.
#[derive(Clone, Debug)]
pub struct Kernel {
    spec: KernelSpec,
    survey: Arc<Survey>,
    load: Arc<Load>,
}

/// One load of a kernel, which ends when this is dropped.
struct Load {
    spec: KernelSpec,
    holder: Holder,
    has_ended: AtomicBool,
}

/// Who has a kernel's values.
pub(crate) enum Holder {
    /// A local engine, unless it has been dropped. The text tells this kernel from any other.
    Process(Weak<LocalKernels>, String),
    /// Workers, which read it from this store.
    Cluster(Arc<Remote>, Arc<KernelStore>),
}

// Ending a load is one step, which no panic can leave half done.
impl std::panic::RefUnwindSafe for Load {}

impl std::fmt::Debug for Load {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_struct("Load").field("has_ended", &self.has_ended).finish_non_exhaustive()
    }
}

impl Load {
    /// Ends it, once. Returns the cluster whose workers are now to be told.
    fn end(&self) -> Option<&Remote> {
        match &self.holder {
            _ if self.has_ended.swap(true, Ordering::Relaxed) => None,
            Holder::Process(kernels, _) => {
                kernels.upgrade()?.release(self.spec.id);
                None
            }
            Holder::Cluster(remote, _) => remote.let_go(self.spec.id).then_some(remote),
        }
    }
}

impl Drop for Load {
    fn drop(&mut self) {
        if let Some(remote) = self.end() {
            remote.connection.release_later(self.spec.id.0);
        }
    }
}

impl Kernel {
    /// The multi-dimensional convolution K f, from traces at the receivers to traces at the sources. Both have
    /// [`Kernel::fft_length`] samples on a circular axis.
    pub fn convolution(&self) -> Operator {
        self.in_time(self.spectral_convolution())
    }

    /// The multi-dimensional correlation K* f, between the same spaces.
    pub fn correlation(&self) -> Operator {
        self.in_time(self.spectral_correlation())
    }

    /// [`Kernel::convolution`] from spectra to spectra of [`Kernel::frequencies`] samples, with no FFT.
    pub fn spectral_convolution(&self) -> Operator {
        self.spec.product().sampled_at(self.dt()).holding(self.load.clone())
    }

    /// [`Kernel::correlation`] from spectra to spectra.
    pub fn spectral_correlation(&self) -> Operator {
        let conjugate = |traces| Operator::time_reversal(Space::frequency(traces, self.frequencies()));
        conjugate(self.spec.shape.sources) * self.spectral_convolution() * conjugate(self.spec.shape.receivers)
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

    /// What it was recorded with.
    #[doc(hidden)]
    pub fn survey(&self) -> &Survey {
        &self.survey
    }

    pub(crate) fn new(spec: KernelSpec, survey: Survey, holder: Holder) -> Self {
        Self {
            spec,
            survey: Arc::new(survey),
            load: Arc::new(Load { spec, holder, has_ended: AtomicBool::new(false) }),
        }
    }

    /// Ends its load now, whatever clones it has.
    pub(crate) fn release(&self) -> Result<()> {
        self.load.end().map_or(Ok(()), |remote| remote.connection.release(self.spec.id.0))
    }

    /// As a job takes it.
    pub(crate) fn as_input(&self) -> Result<redatum_job::Kernel<'static>> {
        let values = match &self.load.holder {
            _ if self.load.has_ended.load(Ordering::Relaxed) => return Err(not_loaded()),
            Holder::Process(_, fingerprint) => KernelValues::Loaded(self.spec, fingerprint.clone()),
            Holder::Cluster(_, store) => KernelValues::Stored(store.clone()),
        };
        Ok(redatum_job::Kernel { survey: self.survey.clone(), values })
    }

    fn in_time(&self, product: Operator) -> Operator {
        self.spec.fft(self.spec.shape.sources).adjoint() * product * self.spec.fft(self.spec.shape.receivers)
    }
}

#[cfg(test)]
mod tests {
    use ndarray::{Array3, array};
    use redatum_ops::Evaluator;

    use super::*;
    use crate::{Engine, Traces};

    #[test]
    fn the_last_handle_frees_the_values() {
        let engine = Engine::local();
        let stations = array![[0.0, 0.0], [10.0, 0.0]];
        let traces = Array3::ones((2, 2, 8));
        let kernel = engine.prepare(&Traces::new(traces.view(), stations.view(), stations.view(), 0.004)).unwrap();
        let Holder::Process(kernels, _) = &kernel.load.holder else { panic!("the engine is local") };
        let kernels = kernels.upgrade().unwrap();
        // An operator of the bare spec is no handle.
        let bare = kernel.spec.convolution();
        let is_loaded = || Evaluator::new(&*kernels).dot_test(&bare, 1).is_ok();
        let operator = kernel.clone().correlation();
        drop(kernel);
        assert!(is_loaded());
        drop(operator);
        assert!(!is_loaded());
    }
}
