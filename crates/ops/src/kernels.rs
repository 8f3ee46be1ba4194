//! The seam between operators and wherever their kernels live.

use std::collections::HashMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, PoisonError, RwLock};

use redatum_error::{Error, Result, bad_input, ensure};
use redatum_kernel::{Pass, Shape, Slices};

/// The name of a loaded kernel.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct KernelId(pub u64);

/// All that a graph knows of a kernel.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct KernelSpec {
    /// Which kernel.
    pub id: KernelId,
    /// Its size.
    pub shape: Shape,
    /// The length of the FFT whose lowest frequencies it holds.
    pub fft_length: usize,
}

/// Answers "apply this kernel, or its transpose, to these columns".
pub trait Kernels: Sync {
    /// Computes every product of `pass`.
    ///
    /// # Errors
    /// If the kernel is not loaded, or cannot be reached.
    fn multiply(&self, kernel: &KernelSpec, pass: Pass<'_>) -> Result<()>;

    /// The kernel between these ascending stations alone, if that can be read apart from the rest.
    ///
    /// # Errors
    /// If its store is damaged, or memory is refused.
    fn patch(&self, _kernel: &KernelSpec, _stations: &[usize]) -> Result<Option<Slices>> {
        Ok(None)
    }
}

/// Kernels in the RAM of this process.
#[derive(Debug, Default)]
pub struct LocalKernels {
    loaded: RwLock<HashMap<KernelId, Arc<Slices>>>,
}

impl LocalKernels {
    /// Takes the slices over until [`LocalKernels::release`].
    pub fn insert(&self, slices: Slices, fft_length: usize) -> KernelSpec {
        // One counter for the process, so that a graph given to the wrong set finds nothing.
        static NEXT: AtomicU64 = AtomicU64::new(1);
        let spec = KernelSpec { id: KernelId(NEXT.fetch_add(1, Ordering::Relaxed)), shape: slices.shape(), fft_length };
        self.loaded.write().unwrap_or_else(PoisonError::into_inner).insert(spec.id, Arc::new(slices));
        spec
    }

    /// Frees a kernel, once the passes under way have ended.
    pub fn release(&self, id: KernelId) {
        self.loaded.write().unwrap_or_else(PoisonError::into_inner).remove(&id);
    }
}

impl Kernels for LocalKernels {
    fn multiply(&self, kernel: &KernelSpec, pass: Pass<'_>) -> Result<()> {
        let slices = self.loaded.read().unwrap_or_else(PoisonError::into_inner).get(&kernel.id).cloned();
        let slices = slices.ok_or_else(not_loaded)?;
        ensure!(slices.shape() == kernel.shape, "the operator expects {:?}, not {:?}", kernel.shape, slices.shape());
        slices.multiply(pass);
        Ok(())
    }
}

/// The error for a graph whose kernel an engine does not have.
pub fn not_loaded() -> Error {
    bad_input!("the operator's kernel was released, or belongs to another engine; load it again")
}
