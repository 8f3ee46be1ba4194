//! The one task that a worker leads at a time.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex};

use redatum_error::{Error, ErrorKind, Result};
use redatum_ops::solve::Iteration;
use redatum_proto::unavailable;
use redatum_proto::v1::{CutOff, Task, TaskReport};
use redatum_store::SharedRun;
use tokio::runtime::Handle;
use tokio::sync::watch;
use tokio_util::sync::CancellationToken;

use crate::methods::Work;
use crate::peers::Leader;
use crate::{Worker, as_own_fault, lock, own_if_refused};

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

    /// Tells the scheduler of a peer that the task cannot reach, or with `None` that it no longer waits for one.
    pub fn note_cut(&self, worker: &Worker, cut_off: Option<CutOff>) {
        if std::mem::replace(&mut lock(&self.report).cut_off, cut_off.clone()).is_none() && cut_off.is_some() {
            worker.news.notify_one();
        }
    }

    /// Notes what the task took, for its last report.
    pub fn count(&self, kernel_passes: u64, write_seconds: f64) {
        let mut report = lock(&self.report);
        report.kernel_passes = kernel_passes;
        report.write_seconds = write_seconds;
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
    let task = &leader.lease.task;
    let run = SharedRun { store: task.store.clone().into(), name: task.run.clone() };
    let store = run.attempt(task.attempt, &task.supersedes).map_err(own_unless_full)?;
    let work = match recipe {
        Some((known, work)) if *known == run => work,
        _ => {
            let work = run.recipe().and_then(|recipe| Work::open(leader.worker, &recipe)).map_err(own_unless_full)?;
            &recipe.insert((run, work)).1
        }
    };
    // An earlier attempt may have committed some, and died before it could say so.
    let units: Vec<_> = task.units.iter().map(|&unit| unit as usize).filter(|&unit| !store.is_done(unit)).collect();
    if units.is_empty() { Ok(()) } else { work.commit(leader, &store, &units).map_err(own_if_refused) }
}

fn own_unless_full(error: Error) -> Error {
    if error.kind() == ErrorKind::Resources { error } else { as_own_fault(error) }
}
