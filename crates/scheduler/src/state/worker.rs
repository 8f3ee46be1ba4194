//! Workers: joining, reporting and leaving.

use std::collections::BTreeMap;
use std::time::Duration;

use redatum_error::{Error, ErrorKind, Result, ensure};
use redatum_proto::v1::{self, CutOff, Holding, TaskReport, WorkerReport, WorkerStatus};
use redatum_proto::{check_address, unavailable};

use super::faults::Fault;
use super::job::Setback;
use super::kernels::Resident;
use super::{JobId, KernelId, MAX_WORKERS, Output, State, WorkerId};

/// Residuals of a curve that are kept.
const CURVE: usize = 200;
/// A worker that is lost this long after its last report fell silent first.
const SILENCE: Duration = Duration::from_secs(3);

/// Ascending chunks of each kernel.
pub(super) type Chunks = BTreeMap<KernelId, Vec<u32>>;

pub(super) struct Task {
    pub job: JobId,
    pub order: v1::Task,
}

pub(super) struct Worker {
    pub address: String,
    pub memory: u64,
    pub threads: u32,
    pub heard: Duration,
    /// The membership before it joined.
    pub joined_at: u64,
    /// What it is told to hold, and what it says that it has.
    pub held: Chunks,
    pub loaded: Chunks,
    pub task: Option<Task>,
    /// Whether its orders have changed since they were sent.
    pub stale: bool,
}

impl Worker {
    pub fn take_task(&mut self) -> Option<Task> {
        self.stale |= self.task.is_some();
        self.task.take()
    }

    pub fn task_bytes(&self) -> u64 {
        self.task.as_ref().map_or(0, |task| task.order.bytes)
    }

    /// The memory of what it holds of the kernels that `count`.
    pub fn slice_bytes(&self, kernels: &BTreeMap<KernelId, Resident>, count: impl Fn(KernelId) -> bool) -> u64 {
        let held = self.held.iter().filter(|(id, _)| count(**id));
        held.flat_map(|(id, chunks)| chunks.iter().map(|&chunk| kernels[id].chunk_bytes[chunk as usize]))
            .fold(0, u64::saturating_add)
    }

    pub fn has_loaded(&self, kernel: KernelId) -> bool {
        let loaded = self.loaded.get(&kernel).map_or(&[][..], Vec::as_slice);
        self.held
            .get(&kernel)
            .is_none_or(|held| held == loaded || held.iter().all(|chunk| loaded.binary_search(chunk).is_ok()))
    }

    pub fn status(&self, kernels: &BTreeMap<KernelId, Resident>) -> WorkerStatus {
        let holding = |(id, chunks): (_, &Vec<u32>)| {
            Some(kernels.get(id).filter(|_| !chunks.is_empty())?.holding(chunks.clone()))
        };
        WorkerStatus {
            address: self.address.clone(),
            memory: self.memory,
            threads: self.threads,
            slice_bytes: self.slice_bytes(kernels, |_| true),
            task_bytes: self.task_bytes(),
            holdings: self.loaded.iter().filter_map(holding).collect(),
            job: self.task.as_ref().map(|task| task.job),
        }
    }
}

impl State {
    pub(super) fn join(&mut self, id: WorkerId, report: WorkerReport) -> Result<()> {
        check_address(&report.address)?;
        ensure!(report.threads > 0, "a worker needs at least one thread");
        if self.workers.len() >= MAX_WORKERS {
            return Err(Error::new(ErrorKind::Resources, format!("the scheduler already has {MAX_WORKERS} workers")));
        }
        if let Some((&earlier, _)) = self.workers.iter().find(|(_, worker)| worker.address == report.address) {
            self.remove_worker(earlier, "another worker joined with its address", true);
        }
        // What it kept from an earlier stay, or from an earlier scheduler, need not be loaded again.
        let held: Chunks = report.holdings.iter().filter_map(|holding| self.adopt(holding)).collect();
        let WorkerReport { address, memory, threads, .. } = report;
        let worker = Worker {
            address,
            memory,
            threads,
            heard: self.now,
            joined_at: self.membership,
            loaded: held.clone(),
            held,
            task: None,
            stale: true,
        };
        self.workers.insert(id, worker);
        self.membership += 1;
        Ok(())
    }

    /// Takes a report, and says whether it may change any orders.
    pub(super) fn hear(&mut self, id: WorkerId, report: WorkerReport) -> bool {
        let Some(worker) = self.workers.get_mut(&id) else { return false };
        let chunks = |holding: &Holding| Some((holding.kernel.as_ref()?.id, holding.chunks.clone()));
        let loaded: Chunks = report.holdings.iter().filter_map(chunks).collect();
        let mut changed = loaded != worker.loaded;
        (worker.heard, worker.loaded) = (self.now, loaded);
        let address = worker.address.clone();

        if let Some(task) = report.task {
            changed |= self.hear_of_task(id, &address, task);
        }
        for holding in report.holdings {
            if let (Some(kernel), Some(failure)) = (holding.kernel, holding.failure) {
                changed |= self.fail_kernel(
                    id,
                    kernel.id,
                    holding.generation,
                    Error::from(failure).within(format_args!("worker {address}")),
                );
            }
        }
        if report.leaving {
            self.remove_worker(id, "it is shutting down", false);
        }
        changed || report.leaving
    }

    /// The system closes the connection of a process that has died, which its work may have caused. A machine that is taken
    /// away only falls silent.
    pub(super) fn remove_worker(&mut self, id: WorkerId, reason: &'static str, died: bool) {
        let Some(worker) = self.workers.get(&id) else { return };
        let lost = format!("worker {} was lost, as {reason}", worker.address);
        let is_silent = self.now.saturating_sub(worker.heard) > SILENCE.min(self.settings.heartbeat_timeout);
        if died && is_silent {
            self.revoke(id, Some(Setback::Silence(unavailable(lost))));
        } else if died {
            let cause = unavailable(format!("{lost}. It may have been killed, or have run out of memory"));
            self.count_loss_while_loading(id, &cause);
            self.revoke(id, Some(Setback::Failure(cause)));
        } else {
            self.revoke(id, None);
        }
        self.forget_faults_of_worker(id);
        self.workers.remove(&id);
        (self.membership, self.workers_lost) = (self.membership + 1, self.workers_lost + u64::from(died));
        self.outputs.push(Output::Dismissed(id, reason));
    }

    /// Ends the jobs whose kernels keep killing the workers that load them.
    fn count_loss_while_loading(&mut self, id: WorkerId, cause: &Error) {
        let worker = &self.workers[&id];
        let loading: Vec<_> = self.in_use.0.iter().copied().filter(|&kernel| !worker.has_loaded(kernel)).collect();
        // In a large cluster, a few losses during one load are only bad luck.
        let allowed = self.settings.max_tries as usize + self.workers.len();
        let mut hopeless = Vec::new();
        for (&id, job) in &mut self.jobs {
            let losses = &mut job.losses_while_loading;
            if worker.joined_at >= losses.counted_at && job.kernels.iter().any(|kernel| loading.contains(&kernel.id)) {
                (losses.bursts, losses.counted_at) = (losses.bursts + 1, self.membership);
                hopeless.extend((losses.bursts > allowed).then_some((id, losses.bursts)));
            }
        }
        for (id, bursts) in hopeless {
            let words = format!("workers died while loading the kernel, {bursts} times over. The last time");
            self.end_job(id, Some(cause.clone().within(words)));
        }
    }

    /// Takes a worker's task away, for another to do.
    pub(super) fn revoke(&mut self, worker: WorkerId, setback: Option<Setback>) {
        let Some(task) = self.workers.get_mut(&worker).and_then(Worker::take_task) else { return };
        let job = self.jobs.get_mut(&task.job).expect("a task's job has not ended");
        if let Err(failure) = job.hand_back(&task.order, setback, self.settings.max_tries) {
            self.end_job(task.job, Some(failure));
        }
    }

    /// Whether the task has ended or is cut off. A report of an attempt that was taken away counts for nothing.
    fn hear_of_task(&mut self, id: WorkerId, address: &str, report: TaskReport) -> bool {
        let worker = self.workers.get_mut(&id).expect("it has just reported");
        let Some(job_id) =
            worker.task.as_ref().filter(|task| task.order.attempt == report.attempt).map(|task| task.job)
        else {
            return false;
        };
        let job = self.jobs.get_mut(&job_id).expect("a task's job has not ended");
        if !report.residuals.is_empty() {
            job.state.residuals = report.residuals[report.residuals.len().saturating_sub(CURVE)..]
                .iter()
                .map(|value| value.min(f32::MAX))
                .collect();
        }
        match report.failure.clone().map(Error::from) {
            _ if !report.ended => {
                self.tell(job_id);
                return report.cut_off.is_some_and(|cut_off| self.hear_of_cut(id, address, cut_off));
            }
            None => {
                job.commit(&worker.take_task().expect("found above").order, &report, self.now);
                job.proven.insert(id);
                self.faults.remove(&Fault::Lead(id, job_id));
                self.batches_committed += 1;
            }
            Some(error) if matches!(error.kind(), ErrorKind::Io | ErrorKind::Unavailable) => {
                let cause = error.within(format_args!("worker {address}"));
                let setback = job.proven.remove(&id).then(|| Setback::Failure(cause.clone()));
                self.strike(Fault::Lead(id, job_id), cause);
                self.revoke(id, setback);
            }
            Some(error) => self.end_job(job_id, Some(error)),
        }
        true
    }

    fn hear_of_cut(&mut self, id: WorkerId, address: &str, CutOff { peer, cause }: CutOff) -> bool {
        let found = self.workers.iter().find(|(_, worker)| worker.address == peer).map(|(&peer, _)| peer);
        let cause = unavailable(format!("worker {address} cannot reach {peer}: {cause}. Check the firewall"));
        found.is_some_and(|peer| self.strike(Fault::Link(id, peer), cause))
    }
}
