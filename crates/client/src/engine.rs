//! Where kernels live and operators run.

use std::path::Path;

use ndarray::{ArrayView2, ArrayView3};
use pollster::block_on;
use redatum_error::Result;

use crate::backend::Backend;
use crate::{
    AsyncEngine, Cluster, Field, Greens, Iteration, Kernel, LayeredModel, LocalReflectivity, Marchenko, Mdd, Operator,
    Solution, SolverSettings, Traces,
};

/// Holds kernels in RAM, here or on a cluster, and runs operators and solves on them. Clones share their kernels.
#[derive(Clone, Debug)]
pub struct Engine(AsyncEngine);

impl Engine {
    /// An engine in this process.
    pub fn local() -> Self {
        Self(AsyncEngine(Backend::local(true)))
    }

    /// An engine on a cluster. Its calls wait in the scheduler's queue, and outlast lost workers and a restart of
    /// the scheduler.
    ///
    /// # Errors
    /// If the scheduler cannot be reached, or refuses the token.
    pub fn connect(cluster: impl Into<Cluster>) -> Result<Self> {
        block_on(AsyncEngine::connect(cluster)).map(Self)
    }

    /// Loads a kernel from a store. It stays until [`Engine::release`], or until a local engine is dropped.
    ///
    /// On a cluster, workers must see the store at the same path, and this waits until they have the memory.
    ///
    /// # Errors
    /// If the store is unfinished or damaged, or the kernel does not fit in memory.
    pub fn load(&self, path: impl AsRef<Path>) -> Result<Kernel> {
        block_on(self.0.load(path))
    }

    /// Transforms traces into a kernel, with no store. Only a local engine can.
    ///
    /// # Errors
    /// If the traces are not finite or disagree with their stations, or the kernel does not fit in memory.
    pub fn prepare(&self, traces: &Traces<'_>) -> Result<Kernel> {
        self.0.0.build(&traces.preparation()?)
    }

    /// Computes the exact kernel of a layered model, with no store. Only a local engine can.
    ///
    /// # Errors
    /// If the kernel does not fit in memory.
    pub fn synth(&self, model: &LayeredModel) -> Result<Kernel> {
        self.0.0.build(model.synthesis())
    }

    /// Frees a kernel's memory. Operators that use it fail from then on.
    ///
    /// # Errors
    /// If the scheduler cannot be reached.
    pub fn release(&self, kernel: Kernel) -> Result<()> {
        block_on(self.0.release(kernel))
    }

    /// Green's functions at `points[point, (x, y, z)]`, or `[point, (x, z)]` under a 2D line along x.
    ///
    /// The points are solved in batches, but all results are held in memory; the `redatum` command streams them.
    ///
    /// # Errors
    /// If sources and receivers are not co-located, a point is out of the record's reach, memory is short, or the
    /// Neumann series diverges.
    pub fn marchenko(&self, kernel: &Kernel, points: ArrayView2<'_, f64>, settings: &Marchenko<'_>) -> Result<Greens> {
        block_on(self.0.marchenko(kernel, points, settings))
    }

    /// Solves g⁻ = G⁺ r for `up[point, station, time]`. The kernel `down` is that of g⁺ `[station, point, time]`,
    /// with the stations as sources and the focal points as receivers.
    ///
    /// # Errors
    /// If the fields do not fit each other, the points lie on no one surface, or memory is short.
    pub fn mdd(&self, down: &Kernel, up: ArrayView3<'_, f32>, settings: &Mdd) -> Result<LocalReflectivity> {
        block_on(self.0.mdd(down, up, settings))
    }

    /// A x, where `fields` has one field for each space of the operator's domain.
    ///
    /// # Errors
    /// If the operator's parts do not fit together, or the fields do not fit it or are not finite.
    pub fn apply(&self, operator: &Operator, fields: &[Field]) -> Result<Vec<Field>> {
        block_on(self.0.apply(operator, fields))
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
        block_on(self.0.dot_test(operator, seed))
    }

    /// Solves A x = b for each column of `data`. A column that ends above its tolerance is returned with its report.
    ///
    /// # Errors
    /// As [`Engine::apply`], or if the solver does not suit the operator or diverges.
    pub fn solve(&self, operator: &Operator, data: &[Field], settings: SolverSettings) -> Result<Solution> {
        block_on(self.0.solve(operator, data, settings))
    }

    /// [`Engine::solve`], calling `watch` after each iteration. If a cluster has to start the solve again, the
    /// iterations count from 1 again.
    ///
    /// # Errors
    /// As [`Engine::solve`].
    pub fn solve_watching(
        &self,
        operator: &Operator,
        data: &[Field],
        settings: SolverSettings,
        watch: impl FnMut(Iteration) + Send,
    ) -> Result<Solution> {
        block_on(self.0.solve_watching(operator, data, settings, watch))
    }
}
