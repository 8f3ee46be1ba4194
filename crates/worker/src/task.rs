//! The one task that a worker leads at a time.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex};

use prost::Message;
use redatum_error::{Error, ErrorKind, Result, bad_input, ensure};
use redatum_job::build::BlockFiller;
use redatum_ops::Evaluator;
use redatum_ops::solve::Iteration;
use redatum_proto::recipe::Work;
use redatum_proto::unavailable;
use redatum_proto::v1::{Recipe, Task, TaskReport};
use redatum_store::SharedRun;
use redatum_store::kernel::KernelBlocks;
use tokio::runtime::Handle;
use tokio::sync::watch;
use tokio_util::sync::CancellationToken;

use crate::peers::Leader;
use crate::{Worker, lock};

/// Residuals that a report carries.
const CURVE: usize = 200;

/// A task, for as long as the scheduler leaves it with this worker.
pub(crate) struct Lease {
    pub task: Task,
    revoked: CancellationToken,
    report: Mutex<TaskReport>,
}

impl Lease {
    pub fn check(&self) -> Result<()> {
        if self.revoked.is_cancelled() { Err(revoked()) } else { Ok(()) }
    }

    pub async fn unless_revoked<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T> {
        self.check()?;
        self.revoked.run_until_cancelled(work).await.unwrap_or_else(|| Err(revoked()))
    }

    /// Notes an iteration for the next heartbeat.
    pub fn observe(&self, iteration: Iteration) -> Result<()> {
        let residuals = &mut lock(&self.report).residuals;
        residuals.push(iteration.residual as f32);
        residuals.drain(..residuals.len().saturating_sub(CURVE));
        self.check()
    }

    /// Reports the end. A task that was stopped has not failed, and gets no report.
    pub fn end(&self, worker: &Worker, outcome: &Result<()>) {
        if outcome.is_ok() || !self.revoked.is_cancelled() {
            let mut report = lock(&self.report);
            (report.ended, report.failure) = (true, outcome.clone().err().map(Into::into));
            worker.news.notify_one();
        }
    }
}

fn revoked() -> Error {
    unavailable("the task was taken from this worker")
}

#[derive(Default)]
pub(crate) struct Tasks {
    pub current: watch::Sender<Option<Arc<Lease>>>,
    /// Held while a task computes, so that one that is being stopped has freed its memory before the next begins.
    /// It keeps the last recipe, which all batches of a run share.
    pub turn: Arc<tokio::sync::Mutex<Option<(SharedRun, Work)>>>,
    draining: CancellationToken,
}

impl Tasks {
    /// Stops any other task than this, and starts it if it is a new batch.
    pub fn follow(&self, worker: &Arc<Worker>, task: Option<Task>) {
        if self.current.borrow().as_ref().map(|lease| &lease.task) == task.as_ref() {
            return;
        }
        let lease = task.map(|task| {
            let report = Mutex::new(TaskReport { attempt: task.attempt, ..TaskReport::default() });
            Arc::new(Lease { task, revoked: self.draining.child_token(), report })
        });
        if let Some(earlier) = self.current.send_replace(lease.clone()) {
            earlier.revoked.cancel();
        }
        if let Some(lease) = lease.filter(|lease| !lease.task.store.is_empty()) {
            let worker = worker.clone();
            tokio::task::spawn_blocking(move || {
                let mut recipe = worker.tasks.turn.blocking_lock();
                let outcome = lead(&worker, &lease, |leader| run_batch(leader, &mut recipe));
                tracing::info!(attempt = lease.task.attempt, units = ?lease.task.units, ?outcome, "a batch has ended");
                lease.end(&worker, &outcome);
            });
        }
    }

    pub fn report(&self) -> Option<TaskReport> {
        self.current.borrow().as_ref().map(|lease| lock(&lease.report).clone())
    }

    /// Stops computing for good. A batch that is being written gets to its end.
    pub async fn drain(&self) {
        self.draining.cancel();
        drop(self.turn.lock().await);
    }
}

/// Runs `work` on this blocking thread. A panic becomes an error that costs the task a try.
pub(crate) fn lead<T>(worker: &Worker, lease: &Lease, work: impl FnOnce(&Leader<'_>) -> Result<T>) -> Result<T> {
    lease.check()?;
    let leader = Leader { worker, lease, runtime: Handle::current() };
    catch_unwind(AssertUnwindSafe(|| work(&leader)))
        .unwrap_or_else(|_| Err(Error::new(ErrorKind::Io, "the worker panicked; see its log")))
}

fn run_batch(leader: &Leader<'_>, recipe: &mut Option<(SharedRun, Work)>) -> Result<()> {
    let (Leader { worker, lease, .. }, task) = (leader, &leader.lease.task);
    let run = SharedRun { store: task.store.clone().into(), name: task.run.clone() };
    let store = run.attempt(task.attempt, &task.supersedes)?;
    let work = match recipe {
        Some((known, work)) if *known == run => work,
        _ => {
            let stated = Recipe::decode(&run.recipe()?[..])
                .map_err(|cause| bad_input!("{}: the recipe is damaged: {cause}", task.store))?;
            &recipe.insert((run, stated.open(|kernel| Ok(worker.shelf.store(kernel)?.survey().clone()))?)).1
        }
    };
    // An earlier attempt may have committed some, and died before it could say so.
    let units: Vec<_> = task.units.iter().map(|&unit| unit as usize).filter(|&unit| !store.is_done(unit)).collect();
    match work {
        _ if units.is_empty() => Ok(()),
        Work::Batched(job, kernel) => {
            ensure!(
                units.iter().all(|&unit| unit < job.units()),
                "the batch names a {} that the job lacks",
                job.unit()
            );
            let mut evaluator = Evaluator::new(leader);
            let seconds =
                job.commit(&mut evaluator, *kernel, &store, &units, &mut |iteration| lease.observe(iteration))?;
            let mut report = lock(&lease.report);
            (report.kernel_passes, report.write_seconds) = (evaluator.passes(), seconds);
            Ok(())
        }
        Work::Blocks(rows) => {
            let (blocks, mut filler) =
                (KernelBlocks::new(&store, rows.survey().shape())?, BlockFiller::new(&**rows, task.bytes));
            ensure!(
                units.iter().all(|&unit| !blocks.sources(unit).is_empty()),
                "the batch names a block that the kernel lacks"
            );
            units.into_iter().try_for_each(|unit| filler.commit(&blocks, unit))
        }
    }
}
