//! From the state to orders: which job comes first, who leads what, and who must be told.

use std::collections::{BTreeMap, BTreeSet};

use redatum_error::{Error, ErrorKind, size};
use redatum_proto::v1::WorkerOrders;
use redatum_proto::v1::job_state::Phase;

use super::job::{Kind, Losses};
use super::worker::Task;
use super::{JobId, Output, State, WorkerId};

impl State {
    pub(super) fn reconcile(&mut self) {
        // A job that ends may let the next one in.
        while self.settle() {}
        self.send_orders();
        self.jobs.keys().copied().collect::<Vec<_>>().into_iter().for_each(|job| self.tell(job));
    }

    pub(super) fn tell(&mut self, job: JobId) {
        if let Some(job) = self.jobs.get_mut(&job).filter(|job| job.state != job.told) {
            job.told = job.state.clone();
            self.outputs.push(Output::Job(job.told.clone()));
        }
    }

    /// Places, dispatches and sets each job's phase. Returns whether a job ended or a worker came back instead.
    fn settle(&mut self) -> bool {
        if let Some((job, failure)) = self.jobs.keys().find_map(|&job| Some((job, self.verdict(job)?))) {
            self.end_job(job, failure);
            return true;
        }
        let (queue, mut lacking): (Vec<_>, _) = (self.jobs.keys().copied().collect(), BTreeMap::new());
        let first = queue.iter().find(|&&job| self.provide_for(job).map_err(|lack| lacking.insert(job, lack)).is_ok());
        let is_any_placed = first.is_some();
        if lacking.iter().any(|(&job, &lacks)| self.retry_unfit(job, lacks)) {
            return true;
        }
        if !is_any_placed && (!queue.is_empty() || self.in_use.1 != self.membership) {
            self.stand_down();
        }
        for id in self.workers.keys().copied().collect::<Vec<_>>() {
            let worker = &self.workers[&id];
            if worker.task.as_ref().is_some_and(|task| {
                let job = &self.jobs[&task.job];
                !job.needs_only(&self.in_use.0) || task.order.bytes > self.room(id) || self.is_left_out(id, job)
            }) {
                self.revoke(id, None);
            }
            if self.workers[&id].stale {
                self.make_room(id);
            }
        }

        let unready = self.update_readiness();
        for id in queue {
            let can_run = !lacking.contains_key(&id) && self.jobs[&id].needs_only(&self.in_use.0);
            if can_run && self.jobs[&id].kind == Kind::Load && unready.is_empty() {
                self.end_job(id, None);
                return true;
            } else if can_run {
                if let Some(failure) = self.lack_of_leaders(&self.jobs[&id]) {
                    self.end_job(id, Some(failure));
                    return true;
                }
                self.hand_out(id, &unready);
            }
            let warnings = self.warnings_for(&self.jobs[&id]);
            let job = self.jobs.get_mut(&id).expect("none has ended");
            job.state.warnings = warnings;
            let is_loading = can_run && !job.kernels.is_empty() && !unready.is_empty();
            job.state.bytes_lacking = lacking.get(&id).copied().unwrap_or(0);
            job.state.set_phase(match () {
                () if job.state.bytes_lacking > 0 => Phase::Waiting,
                () if job.tasks > 0 => Phase::Running,
                () if is_loading => Phase::Loading,
                () => Phase::Queued,
            });
            if can_run && !is_loading {
                job.losses_while_loading = Losses::default();
            }
        }
        false
    }

    /// How a job ends, if it is over. A call that no worker could hold is refused, since a program waits for it.
    fn verdict(&self, job: JobId) -> Option<Option<Error>> {
        let job = &self.jobs[&job];
        if job.kind != Kind::Load && job.units_left() == 0 {
            return Some(None);
        }
        let needed = Some(job.batches.bytes_per_unit).filter(|_| job.kind == Kind::Call)?;
        let largest = self.workers.values().map(|worker| worker.memory).max().filter(|&largest| largest < needed)?;
        let message = format!(
            "the call needs {} of memory, but no worker has more than {}; use fewer columns",
            size(needed),
            size(largest)
        );
        Some(Some(Error::new(ErrorKind::Resources, message)))
    }

    /// Returns the workers in groups that are still loading.
    fn update_readiness(&mut self) -> BTreeSet<WorkerId> {
        let mut unready = BTreeSet::new();
        for id in &self.in_use.0 {
            let resident = self.kernels.get_mut(id).expect("it is in use");
            for (group, ready) in resident.groups.iter().zip(&mut resident.ready) {
                let has_loaded = group.members.iter().all(|member| self.workers[member].has_loaded(*id));
                if std::mem::replace(ready, has_loaded) != has_loaded {
                    group
                        .members
                        .iter()
                        .for_each(|member| self.workers.get_mut(member).expect("a worker").stale = true);
                }
                unready.extend(group.members.iter().filter(|_| !has_loaded));
            }
        }
        unready
    }

    fn hand_out(&mut self, job_id: JobId, unready: &BTreeSet<WorkerId>) {
        if self.jobs[&job_id].pending.is_empty() {
            return;
        }
        let free = self.workers.iter().filter(|(_, worker)| worker.task.is_none()).map(|(&id, _)| id);
        let free: Vec<_> = free.filter(|&id| self.may_lead(id, &self.jobs[&job_id])).collect();
        let mut idle = free.len();
        for id in free {
            let (room, job) = (self.room(id), self.jobs.get_mut(&job_id).expect("it has not ended"));
            // A worker that is still loading keeps its share.
            if !job.kernels.is_empty() && unready.contains(&id) {
                continue;
            }
            let order = job.take_batch(self.counter + 1, room, idle, self.now);
            idle -= 1;
            let Some(order) = order else { continue };
            let worker = self.workers.get_mut(&id).expect("a worker");
            if job.kind == Kind::Call {
                (job.state.leader, job.state.attempt) = (worker.address.clone(), order.attempt);
            }
            (self.counter, worker.task, worker.stale) = (order.attempt, Some(Task { job: job_id, order }), true);
            self.make_room(id);
        }
    }

    fn send_orders(&mut self) {
        // Only a leader needs to know the owners.
        let mut groups = BTreeMap::new();
        for resident in self.in_use.0.iter().map(|id| &self.kernels[id]) {
            for (group, _) in resident.groups.iter().zip(&resident.ready).filter(|(_, ready)| **ready) {
                let leaders = group
                    .members
                    .iter()
                    .filter(|member| self.workers[member].stale && self.workers[member].task.is_some());
                groups.extend(leaders.map(|&member| ((resident.kernel.id, member), group)));
            }
        }
        for (&id, worker) in self.workers.iter().filter(|(_, worker)| worker.stale) {
            let holding = |(kernel, chunks): (&u64, &Vec<u32>)| {
                let mut holding = self.kernels[kernel].holding(chunks.clone());
                let owners = groups.get(&(*kernel, id)).into_iter().flat_map(|group| &group.owners);
                holding.owners = owners.map(|owner| self.workers[owner].address.clone()).collect();
                holding
            };
            let (holdings, task) =
                (worker.held.iter().map(holding).collect(), worker.task.as_ref().map(|task| task.order.clone()));
            self.outputs.push(Output::Orders(id, WorkerOrders { holdings, task }));
        }
        self.workers.values_mut().for_each(|worker| worker.stale = false);
    }
}
