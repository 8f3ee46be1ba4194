//! A job: what it needs, and which of its units are still to do.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::Duration;

use redatum_error::{Error, Result, bad_input, ensure};
use redatum_proto::v1::job::Work;
use redatum_proto::v1::{self, Batches, JobState, TaskReport};

use super::{JobId, KernelId, WorkerId};

const MAX_KERNELS: usize = 16;
const LONGEST_NAME: usize = 200;
const MAX_BATCH: u32 = 1 << 16;
/// A batch may lose this many times as many workers to silence as it has tries, in case it freezes their machines.
const SILENCES_FOR_A_TRY: u32 = 20;

/// What ended an attempt through no choice of the scheduler.
pub(super) enum Setback {
    /// It may have been the batch's own fault.
    Failure(Error),
    /// Its machine fell silent, as one does that is evicted with no notice.
    Silence(Error),
}

/// The workers that died while they loaded a job's kernels, since those were last whole.
#[derive(Default)]
pub(super) struct Losses {
    /// All that had joined by the time of a death count as one.
    pub bursts: usize,
    /// The membership at the start of the last burst.
    pub counted_at: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Load,
    Batches,
    /// A single unit, which its client brings to the worker.
    Call,
}

pub(super) struct Job {
    pub kind: Kind,
    /// In order of id.
    pub kernels: Vec<v1::Kernel>,
    /// Without its units.
    pub batches: Batches,
    pub pending: VecDeque<u32>,
    pub tasks: usize,
    /// The memory that it lacks, and the membership that this was found for.
    pub lack: (u64, u64),
    pub losses_while_loading: Losses,
    /// The workers whose last batch of it was committed. Only their failures tell against a batch.
    pub proven: BTreeSet<WorkerId>,
    pub state: JobState,
    /// What its client was last told.
    pub told: JobState,
    setbacks: BTreeMap<u32, Setbacks>,
    /// When its first task began, and the units that were done by then.
    began: Option<(Duration, u32)>,
}

#[derive(Default)]
struct Setbacks {
    /// The attempts that were given up, whatever the reason.
    attempts: Vec<u64>,
    /// How many of them may have been the unit's own fault.
    failures: u32,
    silences: u32,
}

impl Job {
    pub fn new(id: JobId, mut job: v1::Job) -> Result<Self> {
        ensure!(job.kernels.len() <= MAX_KERNELS, "a job may use {MAX_KERNELS} kernels, not {}", job.kernels.len());
        job.kernels.iter().try_for_each(v1::Kernel::check)?;
        job.kernels.sort_by_key(|kernel| kernel.id);
        job.kernels.dedup_by_key(|kernel| kernel.id);
        let single = Batches { least: 1, most: 1, ..Batches::default() };
        let (kind, mut batches) =
            match job.work.ok_or_else(|| bad_input!("the job has no work that this release knows"))? {
                Work::Load(_) => (Kind::Load, single),
                Work::CallBytes(bytes) => {
                    (Kind::Call, Batches { units: vec![0], total: 1, bytes_per_unit: bytes, ..single })
                }
                Work::Batches(batches) => (Kind::Batches, batches),
            };
        let units = std::mem::take(&mut batches.units);
        let Batches { total, least, most, .. } = batches;
        ensure!(
            units.is_sorted_by(|a, b| a < b) && units.last().is_none_or(|&last| last < total),
            "the units must ascend, below {total}"
        );
        ensure!(
            1 <= least && least <= most && most <= MAX_BATCH,
            "a batch has 1 to {MAX_BATCH} units, not {least} to {most}"
        );
        ensure!(
            kind != Kind::Batches || (1..=4096).contains(&batches.store.len()) && batches.run.len() <= 64,
            "the job names no store"
        );
        let name = job.name.chars().take(LONGEST_NAME).collect();
        Ok(Self {
            kind,
            kernels: job.kernels,
            batches,
            state: JobState { id, name, total, done: total - units.len() as u32, ..JobState::default() },
            told: JobState::default(),
            pending: units.into(),
            tasks: 0,
            lack: (0, 0),
            losses_while_loading: Losses::default(),
            proven: BTreeSet::new(),
            setbacks: BTreeMap::new(),
            began: None,
        })
    }

    pub fn kernel_ids(&self) -> Vec<KernelId> {
        self.kernels.iter().map(|kernel| kernel.id).collect()
    }

    pub fn needs_only(&self, kernels: &[KernelId]) -> bool {
        self.kernels.iter().all(|kernel| kernels.contains(&kernel.id))
    }

    pub fn units_left(&self) -> u32 {
        self.state.total - self.state.done
    }

    /// The memory for a batch of this many units, or of all that are left.
    pub fn batch_bytes(&self, units: u32) -> u64 {
        self.batches.bytes_per_unit.saturating_mul(units.min(self.units_left()).into())
    }

    /// Takes the next batch for a worker with this much `room`, leaving their share to the other `idle` workers.
    pub fn take_batch(&mut self, attempt: u64, room: u64, idle: usize, now: Duration) -> Option<v1::Task> {
        let Batches { least, most, bytes_per_unit, .. } = self.batches;
        let (fitting, pending) = (room.checked_div(bytes_per_unit).unwrap_or(u64::MAX), self.pending.len());
        let wanted = pending.div_ceil(idle).clamp(least as usize, most as usize).min(pending);
        let count = (wanted as u64).min(fitting) as usize;
        if count == 0 || count < (least as usize).min(pending) {
            return None;
        }
        let mut units: Vec<_> = self.pending.drain(..count).collect();
        units.sort_unstable();
        let earlier: BTreeSet<_> =
            units.iter().filter_map(|unit| self.setbacks.get(unit)).flat_map(|unit| unit.attempts.clone()).collect();
        self.tasks += 1;
        self.began.get_or_insert((now, self.state.done));
        let (store, run) = (self.batches.store.clone(), self.batches.run.clone());
        Some(v1::Task {
            attempt,
            bytes: bytes_per_unit * count as u64,
            store,
            run,
            units,
            supersedes: earlier.into_iter().collect(),
        })
    }

    pub fn commit(&mut self, task: &v1::Task, report: &TaskReport, now: Duration) {
        task.units.iter().for_each(|unit| drop(self.setbacks.remove(unit)));
        let (state, units) = (&mut self.state, task.units.len() as u32);
        (self.tasks, state.done, state.largest_batch) =
            (self.tasks - 1, state.done + units, state.largest_batch.max(units));
        state.kernel_passes = state.kernel_passes.saturating_add(report.kernel_passes);
        state.write_seconds += report.write_seconds.max(0.0);
        state.seconds_left = self.began.map(|(began, done)| {
            now.saturating_sub(began).as_secs_f64() * f64::from(state.total - state.done) / f64::from(state.done - done)
        });
    }

    /// Puts a task's units back at the front, and counts any `setback` against them.
    ///
    /// # Errors
    /// Once a unit has had all its tries.
    pub fn hand_back(&mut self, task: &v1::Task, setback: Option<Setback>, max_tries: u32) -> Result<()> {
        let (mut failures, mut silences) = (0, 0);
        for &unit in task.units.iter().rev() {
            let setbacks = self.setbacks.entry(unit).or_default();
            setbacks.attempts.push(task.attempt);
            setbacks.failures += u32::from(matches!(setback, Some(Setback::Failure(_))));
            setbacks.silences += u32::from(matches!(setback, Some(Setback::Silence(_))));
            (failures, silences) = (failures.max(setbacks.failures), silences.max(setbacks.silences));
            self.pending.push_front(unit);
        }
        self.tasks -= 1;
        (self.state.leader, self.state.attempt) = Default::default();
        let what = if self.kind == Kind::Call {
            "the call".into()
        } else {
            format!("the batch that starts at part {}", task.units[0])
        };
        let (cause, tries) = match setback {
            Some(Setback::Failure(cause)) if failures >= max_tries => (cause, failures),
            Some(Setback::Silence(cause)) if silences / SILENCES_FOR_A_TRY >= max_tries => (cause, silences),
            _ => return Ok(()),
        };
        Err(cause.within(format_args!("{what} was tried {tries} times, and given up. The last time")))
    }
}
