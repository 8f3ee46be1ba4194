//! Where kernels live and operators run.

use std::path::Path;
use std::sync::Arc;

use ndarray::ArrayView2;
use redatum_error::Result;
use redatum_job::Memory;
use redatum_job::build::{self, Rows, SMALLER_KERNEL};
use redatum_kernel::Slices;
use redatum_ops::{Evaluator, LocalKernels};
use redatum_seismic::Survey;
use redatum_store::Silent;
use redatum_store::kernel::KernelStore;

use crate::{Field, Greens, Kernel, LayeredModel, Marchenko, Operator, Solution, SolverSettings, Traces};

/// Holds kernels in RAM, and runs operators and solves on them. Clones share their kernels.
#[derive(Clone, Debug)]
pub struct Engine {
    kernels: Arc<LocalKernels>,
}

impl Engine {
    /// An engine in this process.
    pub fn local() -> Self {
        Self { kernels: Arc::default() }
    }

    /// Loads a kernel from a store. It stays until [`Engine::release`], or until the engine is dropped.
    ///
    /// # Errors
    /// If the store is unfinished or damaged, or the kernel does not fit in memory.
    pub fn load(&self, path: impl AsRef<Path>) -> Result<Kernel> {
        let store = KernelStore::open(path.as_ref())?;
        let shape = store.survey().shape();
        Memory::at_hand(None).ensure(shape.bytes_in_memory(), "the kernel", SMALLER_KERNEL)?;
        Ok(self.keep(store.load(0..shape.frequencies, &Silent)?, store.survey()))
    }

    /// Transforms traces into a kernel, with no store.
    ///
    /// # Errors
    /// If the traces are not finite or disagree with their stations, or the kernel does not fit in memory.
    pub fn prepare(&self, traces: &Traces<'_>) -> Result<Kernel> {
        self.build(&traces.preparation()?)
    }

    /// Computes the exact kernel of a layered model, with no store.
    ///
    /// # Errors
    /// If the kernel does not fit in memory.
    pub fn synth(&self, model: &LayeredModel) -> Result<Kernel> {
        self.build(model.synthesis())
    }

    /// Frees a kernel's memory. Operators that use it fail from then on.
    ///
    /// # Errors
    /// None in this process.
    pub fn release(&self, kernel: Kernel) -> Result<()> {
        self.kernels.release(kernel.spec.id);
        Ok(())
    }

    /// Green's functions at `points[point, (x, y, z)]`, or `[point, (x, z)]` under a 2D line along x.
    ///
    /// The points are solved in batches, but all results are held in memory; the `redatum` command streams them.
    ///
    /// # Errors
    /// If sources and receivers are not co-located, a point is out of the record's reach, memory is short, or the
    /// Neumann series diverges.
    pub fn marchenko(&self, kernel: &Kernel, points: ArrayView2<'_, f64>, settings: &Marchenko<'_>) -> Result<Greens> {
        settings.run(&mut self.evaluator(), kernel, points)
    }

    /// A x, where `fields` has one field for each space of the operator's domain.
    ///
    /// # Errors
    /// If the operator's parts do not fit together, or the fields do not fit it or are not finite.
    pub fn apply(&self, operator: &Operator, fields: &[Field]) -> Result<Vec<Field>> {
        self.evaluator().apply(operator, fields)
    }

    /// Aᴴ y, where `fields` has one field for each space of the operator's range.
    ///
    /// # Errors
    /// As [`Engine::apply`].
    pub fn adjoint(&self, operator: &Operator, fields: &[Field]) -> Result<Vec<Field>> {
        self.apply(&operator.adjoint(), fields)
    }

    /// The mismatch of ⟨Ax, y⟩ and ⟨x, Aᴴy⟩ for random x and y drawn from `seed`, relative to their expected size.
    ///
    /// Rounding gives about 1e-6; anything above 1e-4 is a fault.
    ///
    /// # Errors
    /// If the operator's parts do not fit together.
    pub fn dot_test(&self, operator: &Operator, seed: u64) -> Result<f64> {
        self.evaluator().dot_test(operator, seed)
    }

    /// Solves A x = b for each column of `data`. A column that ends above its tolerance is returned with its report.
    ///
    /// # Errors
    /// As [`Engine::apply`], or if the solver does not suit the operator or diverges.
    pub fn solve(&self, operator: &Operator, data: &[Field], settings: SolverSettings) -> Result<Solution> {
        self.evaluator().solve(operator, data, settings, &mut |_| Ok(()))
    }

    fn evaluator(&self) -> Evaluator<'_> {
        Evaluator::new(&*self.kernels)
    }

    fn build(&self, rows: &dyn Rows) -> Result<Kernel> {
        Ok(self.keep(build::into_memory(rows, Memory::at_hand(None), &Silent)?, rows.survey()))
    }

    fn keep(&self, slices: Slices, survey: &Survey) -> Kernel {
        Kernel { spec: self.kernels.insert(slices, survey.sampling.fft_length), survey: Arc::new(survey.clone()) }
    }
}
