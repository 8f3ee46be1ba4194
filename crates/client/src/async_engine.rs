//! The engine for async programs.

use std::path::Path;

use ndarray::{ArrayView2, ArrayView3};
use redatum_error::Result;
use redatum_job::call::{Action, Answer, Call};

use crate::backend::{Backend, Observer};
use crate::{
    Cluster, Field, Greens, Iteration, Kernel, LocalReflectivity, Marchenko, Mdd, Operator, Solution, SolverSettings,
};

/// [`Engine`](crate::Engine) for async programs, on any executor. Dropping a solve's future cancels it.
///
/// Each method does, and fails, as its namesake there.
#[derive(Clone, Debug)]
pub struct AsyncEngine(pub(crate) Backend);

impl AsyncEngine {
    /// An engine in this process.
    pub fn local() -> Self {
        Self(Backend::local(false))
    }

    /// An engine on a cluster.
    pub async fn connect(cluster: impl Into<Cluster>) -> Result<Self> {
        Backend::connect(cluster.into()).await.map(Self)
    }

    /// Loads a kernel from a store.
    pub async fn load(&self, path: impl AsRef<Path>) -> Result<Kernel> {
        self.0.load(path.as_ref().into()).await
    }

    /// Frees a kernel's memory.
    pub async fn release(&self, kernel: Kernel) -> Result<()> {
        self.0.release(kernel.spec.id).await
    }

    /// Green's functions at `points`.
    pub async fn marchenko(
        &self,
        kernel: &Kernel,
        points: ArrayView2<'_, f64>,
        settings: &Marchenko<'_>,
    ) -> Result<Greens> {
        settings.run(&self.0, kernel, points).await
    }

    /// The reflectivity between the focal points.
    pub async fn mdd(&self, down: &Kernel, up: ArrayView3<'_, f32>, settings: &Mdd) -> Result<LocalReflectivity> {
        settings.run(&self.0, down, up).await
    }

    /// A x
    pub async fn apply(&self, operator: &Operator, fields: &[Field]) -> Result<Vec<Field>> {
        Ok(self.call(Action::Apply(operator.clone()), fields, &mut drop).await?.fields)
    }

    /// Aᴴ y
    pub async fn adjoint(&self, operator: &Operator, fields: &[Field]) -> Result<Vec<Field>> {
        self.apply(&operator.adjoint(), fields).await
    }

    /// The relative mismatch of ⟨Ax, y⟩ and ⟨x, Aᴴy⟩.
    pub async fn dot_test(&self, operator: &Operator, seed: u64) -> Result<f64> {
        Ok(self.call(Action::DotTest(operator.clone(), seed), &[], &mut drop).await?.mismatch)
    }

    /// Solves A x = b.
    pub async fn solve(&self, operator: &Operator, data: &[Field], settings: SolverSettings) -> Result<Solution> {
        self.solve_watching(operator, data, settings, drop).await
    }

    /// Solves A x = b, and calls `watch` after each iteration.
    pub async fn solve_watching(
        &self,
        operator: &Operator,
        data: &[Field],
        settings: SolverSettings,
        mut watch: impl FnMut(Iteration) + Send,
    ) -> Result<Solution> {
        let answer = self.call(Action::Solve(operator.clone(), settings), data, &mut watch).await?;
        Ok(Solution::new(answer.fields, answer.reports))
    }

    async fn call(&self, action: Action, fields: &[Field], observer: Observer<'_>) -> Result<Answer> {
        self.0.call(Call { action, fields: fields.into() }, observer).await
    }
}
