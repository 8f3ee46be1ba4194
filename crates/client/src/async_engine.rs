//! The engine for async programs. Each call runs on a thread of its own, so any executor will do.

use std::path::Path;
use std::sync::Arc;

use futures::StreamExt;
use futures::channel::mpsc;
use ndarray::{ArrayView2, ArrayView3};
use redatum_error::Result;
use redatum_job::call::{Action, Answer, Call};
use redatum_store::Progress;

use crate::backend::Backend;
use crate::{
    Cluster, Field, Greens, Iteration, Job, Kernel, LocalReflectivity, Marchenko, Mdd, Operator, Outcome, Solution,
    SolverSettings,
};

/// [`Engine`](crate::Engine) for async programs, on any executor. Dropping a future cancels its work, which therefore
/// takes a copy of any array that it is given.
///
/// Each method does, and fails, as its namesake there.
#[derive(Clone, Debug)]
pub struct AsyncEngine(Backend);

impl AsyncEngine {
    /// An engine in this process.
    pub fn local() -> Self {
        Self(Backend::local())
    }

    /// An engine on a cluster.
    pub async fn connect(cluster: impl Into<Cluster>) -> Result<Self> {
        let cluster = cluster.into();
        Self::local().on_thread(move |_| Backend::connect(&cluster)).await.map(Self)
    }

    /// The same engine, whose work reports to `progress`.
    #[must_use]
    pub fn with_progress(&self, progress: Arc<dyn Progress>) -> Self {
        Self(self.0.with_progress(progress))
    }

    /// Runs a command.
    pub async fn run(&self, job: &Job<'_>) -> Result<Outcome> {
        let job = job.to_owned();
        self.on_thread(move |backend| backend.run(&job)).await
    }

    /// Loads a kernel from a store.
    pub async fn load(&self, path: impl AsRef<Path>) -> Result<Kernel> {
        let path = path.as_ref().to_owned();
        self.on_thread(move |backend| backend.load(&path)).await
    }

    /// Frees a kernel's memory.
    pub async fn release(&self, kernel: Kernel) -> Result<()> {
        self.on_thread(move |_| kernel.release()).await
    }

    /// Green's functions at `points`.
    pub async fn marchenko(
        &self,
        kernel: &Kernel,
        points: ArrayView2<'_, f64>,
        settings: &Marchenko<'_>,
    ) -> Result<Greens> {
        self.run(&settings.job(kernel, points)?).await.map(Greens::of)
    }

    /// The reflectivity between the focal points.
    pub async fn mdd(&self, down: &Kernel, up: ArrayView3<'_, f32>, settings: &Mdd) -> Result<LocalReflectivity> {
        self.run(&settings.job(down, up)).await.map(LocalReflectivity::of)
    }

    /// A x
    pub async fn apply(&self, operator: &Operator, fields: &[Field]) -> Result<Vec<Field>> {
        Ok(self.call(Action::Apply(operator.clone()), fields, drop).await?.fields)
    }

    /// Aᴴ y
    pub async fn adjoint(&self, operator: &Operator, fields: &[Field]) -> Result<Vec<Field>> {
        self.apply(&operator.adjoint(), fields).await
    }

    /// The relative mismatch of ⟨Ax, y⟩ and ⟨x, Aᴴy⟩.
    pub async fn dot_test(&self, operator: &Operator, seed: u64) -> Result<f64> {
        Ok(self.call(Action::DotTest(operator.clone(), seed), &[], drop).await?.mismatch)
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
        watch: impl FnMut(Iteration) + Send,
    ) -> Result<Solution> {
        let answer = self.call(Action::Solve(operator.clone(), settings), data, watch).await?;
        Ok(Solution::new(answer.fields, answer.reports))
    }

    async fn call(&self, action: Action, fields: &[Field], mut watch: impl FnMut(Iteration) + Send) -> Result<Answer> {
        let call = Call { action, fields: fields.into() }.into_owned();
        // It holds no more than a solve has iterations.
        let (sender, iterations) = mpsc::unbounded();
        let answer =
            self.on_thread(move |backend| backend.call(call, |iteration| drop(sender.unbounded_send(iteration))));
        let watching = iterations.for_each(|iteration| {
            watch(iteration);
            std::future::ready(())
        });
        futures::future::join(answer, watching).await.0
    }

    /// Runs `work` on another thread, with a progress that cancels it once this future is dropped.
    async fn on_thread<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Backend) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let waiting = Arc::new(());
        let backend = self
            .0
            .with_progress(Arc::new(Awaited { future: Arc::downgrade(&waiting), progress: self.0.progress.clone() }));
        let result = redatum_remote::runtime()?.spawn_blocking(move || work(&backend)).await;
        drop(waiting);
        result.unwrap_or_else(|failure| std::panic::resume_unwind(failure.into_panic()))
    }
}

/// The engine's progress, for work that is wanted only while its future lives.
struct Awaited {
    future: std::sync::Weak<()>,
    progress: Arc<dyn Progress>,
}

impl Progress for Awaited {
    fn begin(&self, task: &str, total: u64, done: u64) {
        self.progress.begin(task, total, done);
    }

    fn advance(&self, units: u64) {
        self.progress.advance(units);
    }

    fn note(&self, text: &str) {
        self.progress.note(text);
    }

    fn warn(&self, warning: &str) {
        self.progress.warn(warning);
    }

    fn is_cancelled(&self) -> bool {
        self.future.strong_count() == 0 || self.progress.is_cancelled()
    }
}
