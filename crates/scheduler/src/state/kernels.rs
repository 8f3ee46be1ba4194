//! Kernels on the workers: placing those in use, and keeping the others until their room is needed.

use std::collections::{BTreeMap, BTreeSet};

use redatum_error::{Error, ErrorKind};
use redatum_proto::v1::{Holding, Kernel};

use super::faults::Fault;
use super::job::Job;
use super::placement::{Candidate, Group, place};
use super::worker::Chunks;
use super::{KernelId, State, WorkerId};

/// Another copy is worth loading only if it gets about this many units to work on.
const UNITS_PER_COPY: u32 = 4;

pub(super) struct Resident {
    pub kernel: Kernel,
    pub chunk_bytes: Vec<u64>,
    /// Whole only while the kernel is in use.
    pub groups: Vec<Group>,
    /// For each group, whether all its members have loaded.
    pub ready: Vec<bool>,
    generation: u64,
    /// The most copies that a job has asked for. A small job does not unload those of a large one.
    copies: usize,
    last_used: u64,
}

impl Resident {
    pub fn holding(&self, chunks: Vec<u32>) -> Holding {
        let (kernel, chunk_frequencies) = (Some(self.kernel.clone()), self.kernel.chunk_frequencies());
        Holding { kernel, chunk_frequencies, chunks, generation: self.generation, ..Holding::default() }
    }
}

impl State {
    /// Makes the job's kernels the ones in use, or returns the bytes that it lacks.
    pub(super) fn provide_for(&mut self, job: u64) -> Result<(), u64> {
        let job = &self.jobs[&job];
        let (ids, least, copies) = (job.kernel_ids(), job.batch_bytes(job.batches.least), self.copies_for(job));
        let settled = ids == self.in_use.0
            && self.in_use.1 == self.membership
            && ids.iter().all(|id| self.kernels[id].copies >= copies);
        if settled && self.workers.keys().any(|&worker| !self.is_left_out(worker, job) && self.room(worker) >= least) {
            return Ok(());
        }
        if job.lack.1 == self.membership {
            return Err(job.lack.0);
        }
        // Room for full batches comes before more copies, and gives way only to the first.
        let unfit = self.unfit_for(&ids);
        let placed = self.lay_out(job, job.batch_bytes(job.batches.most), copies, &unfit);
        let placed = placed.or_else(|_| self.lay_out(job, least, 1, &unfit));
        let (id, kernels) = (job.state.id, job.kernels.clone());
        let placed =
            placed.inspect_err(|&lack| self.jobs.get_mut(&id).expect("found above").lack = (lack, self.membership))?;
        self.stand_down();
        for (kernel, groups) in kernels.into_iter().zip(placed) {
            self.install(kernel, groups, copies);
        }
        (self.in_use, self.left_out) = ((ids, self.membership), unfit);
        Ok(())
    }

    /// Whether a job would fit if no worker were unfit.
    pub(super) fn fits_all_workers(&self, job: &Job) -> bool {
        self.lay_out(job, job.batch_bytes(job.batches.least), 1, &BTreeSet::new()).is_ok()
    }

    /// No kernel is in use; all stay where they are.
    pub(super) fn stand_down(&mut self) {
        for id in std::mem::take(&mut self.in_use.0) {
            self.kernels.get_mut(&id).expect("it was in use").ready.fill(false);
            self.workers.values_mut().for_each(|worker| worker.stale = true);
        }
    }

    /// A worker's memory beside the kernels in use.
    pub(super) fn room(&self, worker: WorkerId) -> u64 {
        let worker = &self.workers[&worker];
        worker.memory.saturating_sub(worker.slice_bytes(&self.kernels, |id| self.in_use.0.contains(&id)))
    }

    /// Drops the kernels that were used longest ago, until the worker's slices and task fit.
    pub(super) fn make_room(&mut self, id: WorkerId) {
        loop {
            let worker = &self.workers[&id];
            let is_over =
                worker.slice_bytes(&self.kernels, |_| true).saturating_add(worker.task_bytes()) > worker.memory;
            let idle = worker.held.keys().filter(|kernel| is_over && !self.in_use.0.contains(kernel));
            let Some(&oldest) = idle.min_by_key(|kernel| self.kernels[kernel].last_used) else { return };
            self.unload(oldest);
        }
    }

    pub(super) fn release(&mut self, kernel: KernelId) {
        if !self.jobs.values().any(|job| job.kernel_ids().contains(&kernel)) {
            self.unload(kernel);
        }
    }

    /// Has workers try again at what they could not load.
    pub(super) fn load_anew(&mut self, kernel: KernelId) {
        let generation = self.next_number();
        self.kernels.entry(kernel).and_modify(|resident| resident.generation = generation);
    }

    /// Takes a worker's failure to load, unless that is old news. A damaged kernel fails its jobs, since all would find it so.
    pub(super) fn fail_kernel(&mut self, worker: WorkerId, kernel: KernelId, generation: u64, error: Error) -> bool {
        if self.kernels.get(&kernel).is_none_or(|resident| resident.generation != generation) {
            return false;
        }
        if error.kind() != ErrorKind::Input {
            return self.strike(Fault::Load(worker, kernel), error);
        }
        let users = self.jobs.iter().filter(|(_, job)| job.kernel_ids().contains(&kernel));
        users.map(|(&id, _)| id).collect::<Vec<_>>().into_iter().for_each(|job| self.end_job(job, Some(error.clone())));
        self.unload(kernel);
        true
    }

    /// The chunks that a joining worker may keep.
    pub(super) fn adopt(&mut self, holding: &Holding) -> Option<(KernelId, Vec<u32>)> {
        let kernel = holding.kernel.as_ref().filter(|kernel| kernel.check().is_ok())?;
        let sound = holding.chunk_frequencies == kernel.chunk_frequencies()
            && holding.chunks.is_sorted_by(|a, b| a < b)
            && *holding.chunks.last()? < kernel.chunks();
        (sound && self.resident(kernel).kernel.is_like(kernel)).then(|| (kernel.id, holding.chunks.clone()))
    }

    fn copies_for(&self, job: &Job) -> usize {
        let [kernel] = &job.kernels[..] else { return 1 };
        let asked = self.kernels.get(&kernel.id).map_or(1, |resident| resident.copies);
        asked.max((job.units_left() / UNITS_PER_COPY) as usize)
    }

    /// The groups of each of the job's kernels, leaving `reserve` bytes on every worker but the `unfit`.
    fn lay_out(
        &self,
        job: &Job,
        reserve: u64,
        copies: usize,
        unfit: &BTreeSet<WorkerId>,
    ) -> Result<Vec<Vec<Group>>, u64> {
        let workers = || self.workers.iter().filter(|(id, _)| !unfit.contains(id));
        let mut room: BTreeMap<_, _> =
            workers().map(|(&id, worker)| (id, worker.memory.saturating_sub(reserve))).collect();
        let largest = workers().map(|(_, worker)| worker.memory).max();
        let mut lack = largest.map_or(reserve.max(1), |largest| reserve.saturating_sub(largest));
        let mut placed = Vec::new();
        for kernel in &job.kernels {
            let sizes = kernel.chunk_bytes();
            let candidates = workers().map(|(&id, worker)| {
                let (loaded, held) = (of(&worker.loaded, kernel), of(&worker.held, kernel));
                (id, Candidate { threads: worker.threads, room: room[&id], loaded, held })
            });
            let before = self.kernels.get(&kernel.id).map_or(&[][..], |resident| &resident.groups);
            match place(&sizes, &candidates.collect(), before, copies) {
                Ok(groups) => {
                    groups
                        .iter()
                        .flat_map(|group| group.owners.iter().zip(&sizes))
                        .for_each(|(owner, bytes)| *room.get_mut(owner).expect("a worker") -= bytes);
                    placed.push(groups);
                }
                Err(homeless) => {
                    lack = lack.saturating_add(homeless);
                    room.values_mut().for_each(|room| *room %= sizes[0]);
                }
            }
        }
        if lack == 0 { Ok(placed) } else { Err(lack) }
    }

    fn install(&mut self, kernel: Kernel, groups: Vec<Group>, copies: usize) {
        for worker in self.workers.values_mut() {
            worker.held.insert(kernel.id, Vec::new());
            worker.stale = true;
        }
        for (chunk, owner) in groups.iter().flat_map(|group| (0..).zip(&group.owners)) {
            self.workers.get_mut(owner).expect("a worker").held.entry(kernel.id).or_default().push(chunk);
        }
        let last_used = self.next_number();
        let resident = self.resident(&kernel);
        (resident.ready, resident.groups) = (vec![false; groups.len()], groups);
        resident.chunk_bytes = kernel.chunk_bytes();
        // The newest path, in case the store has moved.
        (resident.kernel, resident.copies, resident.last_used) = (kernel, resident.copies.max(copies), last_used);
    }

    fn resident(&mut self, kernel: &Kernel) -> &mut Resident {
        let generation = self.next_number();
        let (chunk_bytes, groups, ready) = (kernel.chunk_bytes(), Vec::new(), Vec::new());
        let new =
            || Resident { kernel: kernel.clone(), chunk_bytes, groups, ready, generation, copies: 1, last_used: 0 };
        self.kernels.entry(kernel.id).or_insert_with(new)
    }

    fn unload(&mut self, kernel: KernelId) {
        if self.in_use.0.contains(&kernel) {
            self.stand_down();
        }
        self.kernels.remove(&kernel);
        self.workers.values_mut().for_each(|worker| worker.stale |= worker.held.remove(&kernel).is_some());
    }
}

fn of<'a>(chunks: &'a Chunks, kernel: &Kernel) -> &'a [u32] {
    chunks.get(&kernel.id).map_or(&[], Vec::as_slice)
}
