//! Workers that live but cannot do some part of the work: each rests for longer after every failure, and the others go on.
//!
//! A worker that cannot load a kernel, or is cut off from its peers, holds nothing. Since taking it back moves chunks, it
//! is tried again only for a job that needs its memory. One that fails its batches still holds chunks, but leads none.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use redatum_error::{Error, size};

use super::job::Job;
use super::{JobId, KernelId, State, WorkerId};

const FIRST_REST: Duration = Duration::from_secs(1);
const LONGEST_REST: Duration = Duration::from_secs(60);
/// A job that comes this long after a fault gives the worker a new chance.
const REMEMBERED: Duration = Duration::from_secs(600);
/// The most faults that a job's state tells of.
const MOST_WARNINGS: usize = 16;

/// What a worker could not do.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Fault {
    Load(WorkerId, KernelId),
    /// The first cannot reach the second.
    Link(WorkerId, WorkerId),
    Lead(WorkerId, JobId),
}

/// The failures in a row of one kind.
pub(super) struct Strikes {
    count: u32,
    rests_until: Duration,
    /// Whether the worker has been taken back, and has not failed since.
    is_excused: bool,
    cause: Error,
}

impl Fault {
    fn involves(self, worker: WorkerId) -> bool {
        match self {
            Self::Load(own, _) | Self::Lead(own, _) => own == worker,
            Self::Link(from, to) => from == worker || to == worker,
        }
    }

    /// Whether it keeps a worker from holding these kernels.
    fn bars_holding(self, kernels: &[KernelId]) -> bool {
        match self {
            Self::Load(_, kernel) => kernels.contains(&kernel),
            Self::Link(..) => !kernels.is_empty(),
            Self::Lead(..) => false,
        }
    }
}

impl State {
    /// Counts a failure. Reports repeat themselves, so one of holding counts only once until it is excused.
    pub(super) fn strike(&mut self, fault: Fault, cause: Error) -> bool {
        let earlier = self.faults.get(&fault);
        let changes_placement = match fault {
            Fault::Lead(..) => earlier.is_none() && !self.left_out.is_empty(),
            _ if earlier.is_some_and(|strikes| !strikes.is_excused) => return false,
            Fault::Load(..) | Fault::Link(..) => true,
        };
        self.membership += u64::from(changes_placement);
        let count = earlier.map_or(0, |strikes| strikes.count);
        let rest = FIRST_REST.saturating_mul(1 << count.min(16)).min(LONGEST_REST);
        let count = count.saturating_add(1);
        self.faults.insert(fault, Strikes { count, rests_until: self.now + rest, is_excused: false, cause });
        true
    }

    /// Keeps a worker from leading any part of a job.
    pub(super) fn bar_from_leading(&mut self, worker: WorkerId, job: JobId, cause: Error) {
        let strikes = Strikes { count: u32::MAX, rests_until: self.now, is_excused: false, cause };
        self.faults.insert(Fault::Lead(worker, job), strikes);
    }

    pub(super) fn may_lead(&self, worker: WorkerId, job: &Job) -> bool {
        let has_rested = |strikes: &Strikes| strikes.count < self.settings.max_tries && strikes.rests_until <= self.now;
        !self.is_left_out(worker, job) && self.faults.get(&Fault::Lead(worker, job.state.id)).is_none_or(has_rested)
    }

    /// Whether a worker is in no group of a job's kernels.
    pub(super) fn is_left_out(&self, worker: WorkerId, job: &Job) -> bool {
        !job.kernels.is_empty() && self.left_out.contains(&worker)
    }

    /// The workers that are not to hold these kernels.
    pub(super) fn unfit_for(&self, kernels: &[KernelId]) -> BTreeSet<WorkerId> {
        let (mut unfit, mut links) = (BTreeSet::new(), Vec::new());
        for (&fault, strikes) in self.barring(kernels) {
            match fault {
                Fault::Load(worker, _) => drop(unfit.insert(worker)),
                // The first guess left too little memory, or a worker that cannot lead. So the more useful end stays.
                Fault::Link(from, to) if strikes.count > 1 || self.fails_to_lead(from) || self.fails_to_lead(to) => {
                    let use_of =
                        |worker: &WorkerId| (!self.fails_to_lead(*worker), self.workers[worker].memory, *worker);
                    unfit.extend([from, to].into_iter().min_by_key(use_of));
                }
                Fault::Link(from, to) => links.push((from, to)),
                Fault::Lead(..) => {}
            }
        }
        // The worker with the most broken links goes first. Among equals a firewall is likelier to stop calls coming in.
        loop {
            links.retain(|(from, to)| !unfit.contains(from) && !unfit.contains(to));
            let mut blame = BTreeMap::<_, (usize, usize)>::new();
            for &(from, to) in &links {
                blame.entry(from).or_default().0 += 1;
                let (all, incoming) = blame.entry(to).or_default();
                (*all, *incoming) = (*all + 1, *incoming + 1);
            }
            let Some((worst, _)) = blame.into_iter().max_by_key(|&(_, blame)| blame) else { return unfit };
            unfit.insert(worst);
        }
    }

    fn fails_to_lead(&self, worker: WorkerId) -> bool {
        self.faults.range(Fault::Lead(worker, 0)..=Fault::Lead(worker, JobId::MAX)).next().is_some()
    }

    fn barring<'a>(&'a self, kernels: &'a [KernelId]) -> impl Iterator<Item = (&'a Fault, &'a Strikes)> {
        self.faults.iter().filter(|(fault, strikes)| !strikes.is_excused && fault.bars_holding(kernels))
    }

    /// For a job that `lacks` memory: takes back the unfit workers that it needs, or ends it once they have had all their
    /// tries. Returns whether either happened.
    pub(super) fn retry_unfit(&mut self, id: JobId, lacks: u64) -> bool {
        let kernels = self.jobs[&id].kernel_ids();
        let Some((_, last)) = self.barring(&kernels).max_by_key(|(_, strikes)| strikes.rests_until) else {
            return false;
        };
        if !self.fits_all_workers(&self.jobs[&id]) {
            return false;
        }
        let hopeful: Vec<_> =
            self.barring(&kernels).filter(|(_, strikes)| strikes.count < self.settings.max_tries).collect();
        if hopeful.is_empty() {
            let words = format!("the workers that can hold the kernel lack {}, and the rest kept failing", size(lacks));
            let failure = last.cause.clone().within(format_args!("{words}. The last time"));
            self.forgive(|fault, _| fault.bars_holding(&kernels));
            self.end_job(id, Some(failure));
            return true;
        }
        if hopeful.iter().any(|(_, strikes)| strikes.rests_until > self.now) {
            return false;
        }
        for fault in Vec::from_iter(hopeful.into_iter().map(|(&fault, _)| fault)) {
            self.faults.entry(fault).and_modify(|strikes| strikes.is_excused = true);
            self.take_back(fault);
        }
        true
    }

    /// Why a job fails, if every worker that could lead it has had all its tries.
    pub(super) fn lack_of_leaders(&self, job: &Job) -> Option<Error> {
        let spent = |worker: WorkerId| {
            let strikes = self.faults.get(&Fault::Lead(worker, job.state.id));
            strikes.filter(|strikes| strikes.count >= self.settings.max_tries)
        };
        if self.faults.is_empty() || job.tasks > 0 || job.pending.is_empty() {
            return None;
        }
        let least = job.batch_bytes(job.batches.least);
        let able = self.workers.keys().filter(|&&worker| !self.is_left_out(worker, job) && self.room(worker) >= least);
        let strikes: Vec<_> = able.map(|&worker| spent(worker)).collect::<Option<_>>()?;
        let last = strikes.into_iter().max_by_key(|strikes| strikes.rests_until)?;
        Some(last.cause.clone().within("every worker kept failing, and was given up. The last time"))
    }

    /// What a job's client should know of the workers that it goes without.
    pub(super) fn warnings_for(&self, job: &Job) -> Vec<String> {
        let kernels = job.kernel_ids();
        let unfit = self.unfit_for(&kernels);
        let warning = |(&fault, strikes): (&Fault, &Strikes)| {
            let (worker, words) = match fault {
                Fault::Lead(_, other) if other != job.state.id => return None,
                Fault::Lead(worker, _) if strikes.count < self.settings.max_tries => (worker, "rests after a failure"),
                Fault::Lead(worker, _) => (worker, "is set aside for the rest of this job"),
                _ if strikes.is_excused || !fault.bars_holding(&kernels) => return None,
                Fault::Load(worker, _) => (worker, "is set aside, since it cannot load the kernel"),
                Fault::Link(from, to) => (
                    if unfit.contains(&to) { to } else { from },
                    "is set aside, since it is cut off from other workers",
                ),
            };
            let (name, cause) = (format!("worker {}", self.workers[&worker].address), strikes.cause.to_string());
            Some(format!("{name} {words} ({})", cause.trim_start_matches(&format!("{name}: "))))
        };
        self.faults.iter().filter_map(warning).take(MOST_WARNINGS).collect()
    }

    pub(super) fn forget_faults_of_worker(&mut self, worker: WorkerId) {
        self.faults.retain(|fault, _| !fault.involves(worker));
    }

    pub(super) fn forget_faults_of_job(&mut self, job: JobId) {
        self.faults.retain(|fault, _| !matches!(fault, Fault::Lead(_, own) if *own == job));
    }

    pub(super) fn forget_old_faults(&mut self) {
        let now = self.now;
        self.forgive(|fault, strikes| !matches!(fault, Fault::Lead(..)) && strikes.rests_until + REMEMBERED < now);
    }

    fn forgive(&mut self, is_forgiven: impl Fn(Fault, &Strikes) -> bool) {
        let forgiven: Vec<_> = self.faults.extract_if(.., |&fault, strikes| is_forgiven(fault, strikes)).collect();
        forgiven.into_iter().for_each(|(fault, _)| self.take_back(fault));
    }

    fn take_back(&mut self, fault: Fault) {
        self.membership += 1;
        if let Fault::Load(_, kernel) = fault {
            self.load_anew(kernel);
        }
    }
}
