//! Where kernels live and operators run.

use std::path::Path;
use std::sync::Arc;

use ndarray::{ArrayView2, ArrayView3};
use redatum_error::Result;
use redatum_job::call::{Action, Answer, Call};

use crate::backend::Backend;
use crate::{
    Cluster, Field, Greens, Iteration, Job, Kernel, LayeredModel, LocalReflectivity, Marchenko, Mdd, Operator, Outcome,
    Progress, Solution, SolverSettings, Traces,
};

/// Holds kernels in RAM, here or on a cluster, and runs operators and solves on them. Clones share their kernels.
#[derive(Clone, Debug)]
pub struct Engine(pub(crate) Backend);

impl Engine {
    /// An engine in this process.
    pub fn local() -> Self {
        Self(Backend::local())
    }

    /// An engine on a cluster. Its calls wait in the scheduler's queue, and outlast lost workers and a restart of
    /// the scheduler.
    ///
    /// # Errors
    /// If the scheduler cannot be reached, or refuses the token.
    pub fn connect(cluster: impl Into<Cluster>) -> Result<Self> {
        Backend::connect(&cluster.into()).map(Self)
    }

    /// The same engine, with its kernels, whose work reports to `progress` and stops when that cancels it.
    #[must_use]
    pub fn with_progress(&self, progress: Arc<dyn Progress>) -> Self {
        Self(self.0.with_progress(progress))
    }

    /// Runs a command. A kernel that the job names by its store is loaded for it, or streamed if it does not fit.
    ///
    /// On a cluster, workers must see every path as this process does.
    ///
    /// # Errors
    /// If a setting or an input is bad, memory or disk is short, a solve diverges, or the job is cancelled. A store
    /// keeps the batches that were finished.
    pub fn run(&self, job: &Job<'_>) -> Result<Outcome> {
        self.0.run(job)
    }

    /// Loads a kernel from a store. It stays until its last handle is dropped or released, or a local engine is.
    ///
    /// On a cluster, workers must see the store at the same path, and this waits until they have the memory.
    ///
    /// # Errors
    /// If the store is unfinished or damaged, or the kernel does not fit in memory.
    pub fn load(&self, path: impl AsRef<Path>) -> Result<Kernel> {
        self.0.load(path.as_ref())
    }

    /// Transforms traces into a kernel, with no store. Only a local engine can.
    ///
    /// # Errors
    /// If the traces are not finite or disagree with their stations, or the kernel does not fit in memory.
    pub fn prepare(&self, traces: &Traces<'_>) -> Result<Kernel> {
        self.0.build(&self.0.listening(|| traces.preparation()).0?)
    }

    /// Computes the exact kernel of a layered model, with no store. Only a local engine can.
    ///
    /// # Errors
    /// If the kernel does not fit in memory.
    pub fn synth(&self, model: &LayeredModel) -> Result<Kernel> {
        self.0.build(model.synthesis())
    }

    /// Builds any rows into a kernel, with no store and no doubts about them.
    #[doc(hidden)]
    pub fn build(&self, rows: &dyn redatum_job::build::Rows) -> Result<Kernel> {
        self.0.build(rows)
    }

    /// Frees a kernel's memory now. Its clones and operators fail from then on, but another load of its store stays.
    ///
    /// # Errors
    /// If the scheduler cannot be reached.
    pub fn release(&self, kernel: Kernel) -> Result<()> {
        kernel.release()
    }

    /// Green's functions at `points[point, (x, y, z)]`, or `[point, (x, z)]` under a 2D line along x.
    ///
    /// The points are solved in batches, but all results are held in memory; a [`Job`] can write them to a store.
    ///
    /// # Errors
    /// If sources and receivers are not co-located, a point is out of the record's reach, memory is short, or the
    /// Neumann series diverges.
    pub fn marchenko(&self, kernel: &Kernel, points: ArrayView2<'_, f64>, settings: &Marchenko<'_>) -> Result<Greens> {
        self.run(&settings.job(kernel, points)?).map(Greens::of)
    }

    /// Solves g⁻ = G⁺ r for `up[point, station, time]`. The kernel `down` is that of g⁺ `[station, point, time]`,
    /// with the stations as sources and the focal points as receivers.
    ///
    /// # Errors
    /// If the fields do not fit each other, the points lie on no one surface, or memory is short.
    pub fn mdd(&self, down: &Kernel, up: ArrayView3<'_, f32>, settings: &Mdd) -> Result<LocalReflectivity> {
        self.run(&settings.job(down, up)).map(LocalReflectivity::of)
    }

    /// A x, where `fields` has one field for each space of the operator's domain.
    ///
    /// # Errors
    /// If the operator's parts do not fit together, or the fields do not fit it or are not finite.
    pub fn apply(&self, operator: &Operator, fields: &[Field]) -> Result<Vec<Field>> {
        Ok(self.call(Action::Apply(operator.clone()), fields, drop)?.fields)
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
        Ok(self.call(Action::DotTest(operator.clone(), seed), &[], drop)?.mismatch)
    }

    /// Solves A x = b for each column of `data`. A column that ends above its tolerance is returned with its report.
    ///
    /// # Errors
    /// As [`Engine::apply`], or if the solver does not suit the operator or diverges.
    pub fn solve(&self, operator: &Operator, data: &[Field], settings: SolverSettings) -> Result<Solution> {
        self.solve_watching(operator, data, settings, drop)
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
        let answer = self.call(Action::Solve(operator.clone(), settings), data, watch)?;
        Ok(Solution::new(answer.fields, answer.reports))
    }

    fn call(&self, action: Action, fields: &[Field], watch: impl FnMut(Iteration) + Send) -> Result<Answer> {
        self.0.call(Call { action, fields: fields.into() }, watch)
    }
}
