//! Every decision of the scheduler: an event goes in and orders come out, with no clock and no socket.
//!
//! The first job in the queue that fits the workers decides which kernels are in use. Later jobs that need no others
//! run beside it. After each event the state is brought back to that rule, so no event needs a recovery of its own.

mod dispatch;
mod faults;
mod job;
mod kernels;
mod placement;
mod worker;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::Duration;

use redatum_error::{Error, ErrorKind, Result, bad_input, ensure};
use redatum_proto::v1::job_state::Phase;
use redatum_proto::v1::{self, ClusterStatus, JobState, WorkerOrders, WorkerReport};

use faults::{Fault, Strikes};
use job::Job;
use kernels::Resident;
use worker::Worker;

/// The most jobs that have not ended.
pub const MAX_JOBS: usize = 1024;
/// The most workers.
pub const MAX_WORKERS: usize = 10_000;
/// Ended jobs that the status still lists.
const REMEMBERED: usize = 50;

/// One stay of a worker. A worker that rejoins gets a new one.
pub type WorkerId = u64;
/// A job. Lower ids come first in the queue.
pub type JobId = u64;
type KernelId = u64;

/// What the operator of a scheduler chooses.
#[derive(Clone, Copy, Debug)]
pub struct Settings {
    /// A worker that is silent for this long is lost.
    pub heartbeat_timeout: Duration,
    /// How often a batch is tried before its job fails, and a worker that fails before it is given up.
    pub max_tries: u32,
}

/// What happens to the scheduler.
#[derive(Clone, Debug)]
pub enum Event {
    /// A worker's first report.
    Joined(WorkerId, WorkerReport),
    /// Any later one.
    Reported(WorkerId, WorkerReport),
    /// Its stream broke.
    Disconnected(WorkerId),
    /// A client's job.
    Submitted(JobId, v1::Job),
    /// Somebody cancelled a job.
    Cancelled(JobId),
    /// Its client's stream broke.
    Abandoned(JobId),
    /// A client no longer needs a kernel.
    Released(u64),
    /// Time has passed.
    Tick,
}

/// What the shell must send.
#[derive(Clone, Debug, PartialEq)]
pub enum Output {
    /// All that a worker is to hold and to do.
    Orders(WorkerId, WorkerOrders),
    /// Its stream is to be closed, for this reason.
    Dismissed(WorkerId, &'static str),
    /// For the job's client.
    Job(JobState),
}

/// All that the scheduler knows.
pub struct State {
    settings: Settings,
    now: Duration,
    workers: BTreeMap<WorkerId, Worker>,
    /// Counts joins, departures and faults, so that what was worked out for other workers is not used.
    membership: u64,
    kernels: BTreeMap<KernelId, Resident>,
    /// The kernels that are placed whole, and the membership that they were placed for.
    in_use: (Vec<KernelId>, u64),
    /// The workers that this placement goes without.
    left_out: BTreeSet<WorkerId>,
    faults: BTreeMap<Fault, Strikes>,
    jobs: BTreeMap<JobId, Job>,
    ended: VecDeque<JobState>,
    /// The source of attempts and generations.
    counter: u64,
    batches_committed: u64,
    workers_lost: u64,
    outputs: Vec<Output>,
}

impl State {
    /// A scheduler with no workers.
    pub fn new(settings: Settings) -> Self {
        Self {
            settings,
            now: Duration::ZERO,
            workers: BTreeMap::new(),
            membership: 1,
            kernels: BTreeMap::new(),
            in_use: (Vec::new(), 0),
            left_out: BTreeSet::new(),
            faults: BTreeMap::new(),
            jobs: BTreeMap::new(),
            ended: VecDeque::new(),
            counter: 0,
            batches_committed: 0,
            workers_lost: 0,
            outputs: Vec::new(),
        }
    }

    /// Takes an event that happened at `now`.
    ///
    /// # Errors
    /// If it is a request that is malformed or over a limit. Nothing has changed then.
    pub fn handle(&mut self, event: Event, now: Duration) -> Result<Vec<Output>> {
        self.now = now;
        match event {
            Event::Joined(id, report) => self.join(id, report)?,
            Event::Reported(id, report) => {
                // Most reports are heartbeats, which must stay cheap with thousands of workers.
                if !self.hear(id, report) {
                    return Ok(std::mem::take(&mut self.outputs));
                }
            }
            Event::Disconnected(id) => self.remove_worker(id, "its connection broke", true),
            Event::Submitted(id, job) => self.submit(id, job)?,
            Event::Cancelled(id) => {
                ensure!(
                    self.jobs.contains_key(&id),
                    "there is no job {id} that has not ended; `redatum status` lists them"
                );
                self.end_job(id, Some(Error::new(ErrorKind::Cancelled, format!("job {id} was cancelled"))));
            }
            Event::Abandoned(id) => self.end_job(id, Some(Error::new(ErrorKind::Cancelled, "its client went away"))),
            Event::Released(kernel) => self.release(kernel),
            Event::Tick => {
                let silent = self
                    .workers
                    .iter()
                    .filter(|(_, worker)| now.saturating_sub(worker.heard) > self.settings.heartbeat_timeout);
                for id in silent.map(|(&id, _)| id).collect::<Vec<_>>() {
                    self.remove_worker(id, "its heartbeat stopped", true);
                }
            }
        }
        self.reconcile();
        Ok(std::mem::take(&mut self.outputs))
    }

    /// Workers and jobs, as people see them.
    pub fn status(&self) -> ClusterStatus {
        ClusterStatus {
            workers: self.workers.values().map(|worker| worker.status(&self.kernels)).collect(),
            jobs: self.ended.iter().cloned().chain(self.jobs.values().map(|job| job.state.clone())).collect(),
            batches_committed: self.batches_committed,
            workers_lost: self.workers_lost,
            message_bytes: 0,
        }
    }

    fn submit(&mut self, id: JobId, mut job: v1::Job) -> Result<()> {
        if self.jobs.len() >= MAX_JOBS {
            return Err(Error::new(
                ErrorKind::Resources,
                format!("the scheduler already has {MAX_JOBS} jobs; try later"),
            ));
        }
        let avoided: BTreeSet<_> = std::mem::take(&mut job.avoid).into_iter().collect();
        let job = Job::new(id, job)?;
        let known = self
            .kernels
            .values()
            .map(|resident| &resident.kernel)
            .chain(self.jobs.values().flat_map(|job| &job.kernels));
        let clashes = |known: &&v1::Kernel| job.kernels.iter().any(|ours| ours.id == known.id && !ours.is_like(known));
        if let Some(known) = known.into_iter().find(clashes) {
            return Err(bad_input!("a kernel of the job has the id of {}, but another shape", known.path));
        }
        self.jobs.insert(id, job);
        self.forget_old_faults();
        let unreached = self.workers.iter().filter(|(_, worker)| avoided.contains(&worker.address));
        for (worker, address) in Vec::from_iter(unreached.map(|(&worker, state)| (worker, state.address.clone()))) {
            let cause = format!("worker {address} cannot be reached from the library's client. Check the firewall");
            self.bar_from_leading(worker, id, Error::new(ErrorKind::Unavailable, cause));
        }
        Ok(())
    }

    fn end_job(&mut self, id: JobId, failure: Option<Error>) {
        let Some(Job { mut state, .. }) = self.jobs.remove(&id) else { return };
        for worker in self.workers.values_mut().filter(|worker| worker.task.as_ref().is_some_and(|task| task.job == id))
        {
            worker.take_task();
        }
        self.forget_faults_of_job(id);
        state.set_phase(match failure.as_ref().map(Error::kind) {
            None => Phase::Finished,
            Some(ErrorKind::Cancelled) => Phase::Cancelled,
            Some(_) => Phase::Failed,
        });
        (state.failure, state.seconds_left, state.bytes_lacking) = (failure.map(Into::into), None, 0);
        self.outputs.push(Output::Job(state.clone()));
        self.ended.push_back(state);
        self.ended.drain(..self.ended.len().saturating_sub(REMEMBERED));
    }

    fn next_number(&mut self) -> u64 {
        self.counter += 1;
        self.counter
    }
}
