//! Workers and clients that know only what the scheduler has told them, and check it after every event.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::time::Duration;

use redatum_error::Error;
use redatum_proto::unavailable;
use redatum_proto::v1::job_state::Phase;
use redatum_proto::v1::*;
use redatum_scheduler::state::{Event, Output, Settings, State};

/// The memory of a chunk of any [`kernel`], and of a unit.
pub const SLICE: u64 = 32 * 32 * 8;
const UNIT: u64 = SLICE / 4;
const TIMEOUT: Duration = Duration::from_secs(10);

pub fn kernel(id: u64, frequencies: u32) -> Kernel {
    Kernel {
        id,
        path: format!("kernel-{id}"),
        frequencies,
        sources: 32,
        receivers: 32,
        fft_length: 1000,
        slice_bytes: Vec::new(),
    }
}

/// Its slices grow with frequency, to just under the size of dense ones.
pub fn compressed(id: u64, frequencies: u32) -> Kernel {
    let slice_bytes = (1..=u64::from(frequencies)).map(|step| SLICE * step / (u64::from(frequencies) + 1)).collect();
    Kernel { slice_bytes, ..kernel(id, frequencies) }
}

pub fn bytes_of(holding: &Holding) -> u64 {
    let sizes = holding.kernel.as_ref().unwrap().chunk_bytes();
    holding.chunks.iter().map(|&chunk| sizes[chunk as usize]).sum()
}

#[derive(Default)]
pub struct Worker {
    pub report: WorkerReport,
    pub orders: WorkerOrders,
    pub flaw: Option<Flaw>,
}

/// What is wrong with a worker's machine.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Flaw {
    SeesNoKernel,
    SeesNoOutput,
    /// No other worker can call it.
    Firewalled,
    /// It can call no other worker.
    Walled,
    /// It and this other worker cannot call each other.
    CutFrom(u64),
}

pub struct Client {
    job: Job,
    pub state: JobState,
    committed: BTreeSet<u32>,
    /// Every attempt that each unit has been part of.
    attempts: HashMap<u32, BTreeSet<u64>>,
}

pub struct World {
    state: State,
    settings: Settings,
    pub now: Duration,
    ids: u64,
    pub workers: BTreeMap<u64, Worker>,
    pub jobs: BTreeMap<u64, Client>,
    pub chunks_loaded: usize,
}

fn id_of(holding: &Holding) -> u64 {
    holding.kernel.as_ref().unwrap().id
}

fn worker_at(address: &str) -> u64 {
    address["worker-".len()..address.len() - 2].parse().unwrap()
}

impl World {
    pub fn new(max_tries: u32) -> Self {
        let settings = Settings { heartbeat_timeout: TIMEOUT, max_tries };
        Self {
            state: State::new(settings),
            settings,
            now: Duration::ZERO,
            ids: 0,
            workers: BTreeMap::new(),
            jobs: BTreeMap::new(),
            chunks_loaded: 0,
        }
    }

    pub fn handle(&mut self, event: Event) {
        let outputs = self.state.handle(event, self.now).unwrap();
        let (mut ordered, mut dropped) = (Vec::new(), Vec::new());
        for output in outputs {
            match output {
                Output::Orders(id, orders) => {
                    let worker = self.workers.get_mut(&id).expect("orders go only to workers that are there");
                    let before = worker.report.holdings.clone();
                    let kept = |order: &Holding| {
                        let had = before.iter().filter(|had| id_of(had) == id_of(order)).flat_map(|had| &had.chunks);
                        Holding {
                            chunks: had.copied().filter(|chunk| order.chunks.contains(chunk)).collect(),
                            owners: Vec::new(),
                            ..order.clone()
                        }
                    };
                    (worker.report.holdings, worker.orders) = (orders.holdings.iter().map(kept).collect(), orders);
                    ordered.push(id);
                    let count =
                        |holdings: &[Holding]| holdings.iter().map(|holding| holding.chunks.len()).sum::<usize>();
                    dropped.extend((count(&before) != count(&worker.report.holdings)).then_some(id));
                }
                Output::Dismissed(id, _) => drop(self.workers.remove(&id)),
                Output::Job(state) => {
                    let client = self.jobs.get_mut(&state.id).unwrap();
                    assert!(!client.state.has_ended(), "a job ends once");
                    assert_eq!(state.done as usize, client.committed.len(), "every batch is committed once");
                    assert!(state.phase() != Phase::Finished || state.done == state.total);
                    client.state = state;
                }
            }
        }
        if !ordered.is_empty() {
            self.check(&ordered);
        }
        dropped.into_iter().for_each(|id| self.report(id, None));
    }

    fn check(&mut self, ordered: &[u64]) {
        let mut in_flight = BTreeSet::new();
        for task in self.workers.values().filter_map(|worker| worker.orders.task.as_ref()) {
            let job: u64 = task.run.parse().unwrap();
            assert!(!self.jobs[&job].state.has_ended());
            for unit in &task.units {
                assert!(
                    in_flight.insert((job, *unit)) && !self.jobs[&job].committed.contains(unit),
                    "a unit is in one place"
                );
            }
        }
        for Worker { report, orders, .. } in ordered.iter().map(|id| &self.workers[id]) {
            let slices = orders.holdings.iter().map(bytes_of).sum::<u64>();
            assert!(
                slices + orders.task.as_ref().map_or(0, |task| task.bytes) <= report.memory,
                "a worker's memory holds"
            );
            for holding in &orders.holdings {
                assert!(
                    holding.owners.is_empty()
                        || holding.owners.len() == holding.kernel.as_ref().unwrap().chunks() as usize
                );
                for (chunk, owner) in (0..).zip(&holding.owners) {
                    let owner = &self.workers[&worker_at(owner)];
                    let holds = |held: &Holding| id_of(held) == id_of(holding) && held.chunks.contains(&chunk);
                    assert!(owner.orders.holdings.iter().any(holds), "a leader is sent to a live owner");
                }
            }
            let Some(task) = &orders.task else { continue };
            let client = self.jobs.get_mut(&task.run.parse().unwrap()).unwrap();
            for &unit in &task.units {
                let earlier = client.attempts.entry(unit).or_default();
                earlier.insert(task.attempt);
                assert!(
                    earlier.iter().all(|attempt| *attempt == task.attempt || task.supersedes.contains(attempt)),
                    "zombies are shut out"
                );
            }
        }
        let active =
            self.jobs.values().filter(|client| matches!(client.state.phase(), Phase::Loading | Phase::Running));
        for kernel in active.flat_map(|client| &client.job.kernels) {
            let holdings = self
                .workers
                .values()
                .flat_map(|worker| &worker.orders.holdings)
                .filter(|holding| id_of(holding) == kernel.id);
            let owned = holdings.flat_map(|holding| &holding.chunks).fold(0_u128, |owned, chunk| owned | 1 << chunk);
            assert_eq!(owned.count_ones(), kernel.chunks(), "every frequency has an owner");
        }
    }

    fn report(&mut self, id: u64, task: Option<TaskReport>) {
        if let Some(worker) = self.workers.get(&id) {
            self.handle(Event::Reported(id, WorkerReport { task, ..worker.report.clone() }));
        }
    }

    pub fn join(&mut self, memory: u64, threads: u32) -> u64 {
        self.rejoin(WorkerReport { memory, threads, ..WorkerReport::default() })
    }

    fn rejoin(&mut self, report: WorkerReport) -> u64 {
        self.ids += 1;
        let (id, report) = (self.ids, WorkerReport { address: format!("worker-{}:1", self.ids), ..report });
        self.workers.insert(id, Worker { report: report.clone(), ..Worker::default() });
        self.handle(Event::Joined(id, report));
        id
    }

    pub fn submit(&mut self, kernels: Vec<Kernel>, total: u32, (least, most): (u32, u32)) -> u64 {
        let batches = Batches { store: "store".into(), total, bytes_per_unit: UNIT, least, most, ..Batches::default() };
        self.resubmit(Job { kernels, work: Some(job::Work::Batches(batches)), ..Job::default() }, BTreeSet::new())
    }

    fn resubmit(&mut self, mut job: Job, committed: BTreeSet<u32>) -> u64 {
        self.ids += 1;
        let (id, Some(job::Work::Batches(batches))) = (self.ids, &mut job.work) else { unreachable!() };
        (batches.run, batches.units) =
            (id.to_string(), (0..batches.total).filter(|unit| !committed.contains(unit)).collect());
        self.jobs
            .insert(id, Client { job: job.clone(), state: JobState::default(), committed, attempts: HashMap::new() });
        self.handle(Event::Submitted(id, job));
        id
    }

    pub fn live_jobs(&self) -> Vec<u64> {
        self.jobs.iter().filter(|(_, client)| !client.state.has_ended()).map(|(&id, _)| id).collect()
    }

    pub fn kill(&mut self, id: u64) {
        self.handle(Event::Disconnected(id));
    }

    pub fn leave(&mut self, id: u64) {
        self.handle(Event::Reported(id, WorkerReport { leaving: true, ..self.workers[&id].report.clone() }));
    }

    /// It falls silent, is given up, claims to have finished its task, and joins again.
    pub fn freeze_and_wake(&mut self, id: u64) {
        let (report, task) = (self.workers[&id].report.clone(), self.workers[&id].orders.task.clone());
        self.now += 2 * TIMEOUT;
        self.workers
            .keys()
            .copied()
            .filter(|&other| other != id)
            .collect::<Vec<_>>()
            .into_iter()
            .for_each(|other| self.report(other, None));
        self.handle(Event::Tick);
        assert!(!self.workers.contains_key(&id));
        let late = task.map(|task| TaskReport { attempt: task.attempt, ended: true, ..TaskReport::default() });
        self.handle(Event::Reported(id, WorkerReport { task: late.clone(), ..report.clone() }));
        let again = self.rejoin(report);
        self.report(again, late);
    }

    pub fn restart_scheduler(&mut self) {
        self.state = State::new(self.settings);
        let live: Vec<_> = self.live_jobs().iter().map(|id| self.jobs.remove(id).unwrap()).collect();
        let mut workers = std::mem::take(&mut self.workers).into_values();
        // The clients come back between the workers.
        workers.next().into_iter().for_each(|worker| _ = self.rejoin(worker.report));
        live.into_iter().for_each(|client| _ = self.resubmit(client.job, client.committed));
        workers.for_each(|worker| _ = self.rejoin(worker.report));
    }

    pub fn load(&mut self, id: u64, most: usize) {
        let (worker, before) = (self.workers.get_mut(&id).unwrap(), self.chunks_loaded);
        if worker.flaw == Some(Flaw::SeesNoKernel) {
            for (held, order) in worker.report.holdings.iter_mut().zip(&worker.orders.holdings) {
                held.failure = (!order.chunks.is_empty()).then(|| unavailable("no such kernel").into());
            }
            return self.report(id, None);
        }
        for (held, order) in worker.report.holdings.iter_mut().zip(&worker.orders.holdings) {
            let missing: Vec<_> = order.chunks.iter().filter(|chunk| !held.chunks.contains(chunk)).take(most).collect();
            self.chunks_loaded += missing.len();
            held.chunks.extend(missing);
            held.chunks.sort_unstable();
        }
        if self.chunks_loaded > before {
            self.report(id, None);
        }
    }

    pub fn end_task(&mut self, id: u64, failure: Option<Error>) {
        let Some(task) = self.workers[&id].orders.task.clone() else { return };
        if failure.is_none() {
            self.jobs.get_mut(&task.run.parse().unwrap()).unwrap().committed.extend(task.units);
        }
        let report = TaskReport {
            attempt: task.attempt,
            ended: true,
            failure: failure.map(Into::into),
            ..TaskReport::default()
        };
        // A worker repeats its report until it has new orders.
        self.report(id, Some(report.clone()));
        self.report(id, Some(report));
    }

    /// Does the worker's task as well as its flaw and those of its peers allow.
    pub fn work(&mut self, id: u64) {
        let Worker { orders, flaw, .. } = &self.workers[&id];
        let Some(task) = &orders.task else { return };
        let is_cut_off = |address: &&String| {
            let peer = worker_at(address);
            let theirs = self.workers[&peer].flaw;
            peer != id
                && ([Some(Flaw::Walled), Some(Flaw::CutFrom(peer))].contains(flaw)
                    || [Some(Flaw::Firewalled), Some(Flaw::CutFrom(id))].contains(&theirs))
        };
        if matches!(flaw, Some(Flaw::SeesNoKernel | Flaw::SeesNoOutput)) {
            self.end_task(id, Some(unavailable("no such store")));
        } else if let Some(peer) = orders.holdings.iter().flat_map(|holding| &holding.owners).find(is_cut_off) {
            let cut_off = Some(CutOff { peer: peer.clone(), cause: "timed out".into() });
            self.report(id, Some(TaskReport { attempt: task.attempt, cut_off, ..TaskReport::default() }));
        } else {
            self.end_task(id, None);
        }
    }

    /// Lets time pass, in which every worker is heard.
    pub fn wait(&mut self, time: Duration) {
        self.now += time;
        self.workers.keys().copied().collect::<Vec<_>>().into_iter().for_each(|id| self.report(id, None));
        self.handle(Event::Tick);
    }

    pub fn load_all(&mut self) {
        self.workers.keys().copied().collect::<Vec<_>>().into_iter().for_each(|id| self.load(id, usize::MAX));
    }

    /// Lets every worker do as it is told, until no job is left.
    pub fn settle(&mut self) {
        for _ in 0..2000 {
            if self.live_jobs().is_empty() {
                return;
            }
            self.load_all();
            self.workers.keys().copied().collect::<Vec<_>>().into_iter().for_each(|id| self.work(id));
            if self.workers.values().all(|worker| worker.orders.task.is_none()) {
                self.wait(Duration::from_secs(1));
            }
        }
        let jobs = self.jobs.values().map(|client| &client.state).filter(|state| !state.has_ended());
        let flaws = self.workers.iter().map(|(id, worker)| (id, worker.report.memory / SLICE, worker.flaw));
        panic!("jobs are stuck: {:?} on {:?}", Vec::from_iter(jobs), Vec::from_iter(flaws));
    }

    /// The number of chunks of a kernel on each worker.
    pub fn shares(&self, kernel: u64) -> Vec<usize> {
        let share = |worker: &Worker| {
            worker.orders.holdings.iter().filter(|held| id_of(held) == kernel).map(|held| held.chunks.len()).sum()
        };
        self.workers.values().map(share).collect()
    }
}
