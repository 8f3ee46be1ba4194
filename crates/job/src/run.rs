//! The one way to run a method: in this process or on workers, into memory or into a store.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Instant;

use clap::Args;
use redatum_error::{Result, bad_input, ensure, warn};
use redatum_kernel::Recycling;
use redatum_ops::solve::Iteration;
use redatum_store::kernel::KernelStore;
use redatum_store::{Attributes, Destination, Outline, Progress, ensure_space};
use serde_json::{Value, json};

use crate::batches::{Workload, plural};
use crate::inputs::Side;
use crate::order::to_value;
use crate::sink::{KernelSink, Sink};
use crate::streaming::Resident;
use crate::{
    Answer, Batching, Context, Finished, Inputs, Kernel, KernelValues, Method, MethodCall, Order, Planned, Recipe,
    Reply, StoreJob, Summary, Target, Workers, build, identity,
};

/// The attribute of a store that holds what its method's calibration found.
const CALIBRATION: &str = "calibration";
/// Calls that are worth having under way on a cluster at once.
const CALLS_AT_ONCE: usize = 8;

/// Plans and runs a method under the name of its `command`, with at most `batch` columns in a pass.
///
/// # Errors
/// If the input is bad, memory or disk is short, a solve diverges, or the run is cancelled. A store keeps the batches
/// that were finished.
pub fn run<M: Method + 'static>(
    command: &str,
    settings: &M::Settings,
    target: Target,
    batch: Option<usize>,
    context: Context<'_>,
) -> Result<Answer> {
    let mut inputs = Inputs::new(context, target, Side::Client);
    let method = Box::new(M::plan(settings, &mut inputs)?);
    let flags = M::Settings::augment_args(clap::Command::default());
    run_planned(command, to_value(settings)?, &flags, method, batch, inputs)
}

fn run_planned(
    command: &str,
    settings: Value,
    flags: &clap::Command,
    method: Box<dyn Method>,
    batch: Option<usize>,
    mut inputs: Inputs<'_>,
) -> Result<Answer> {
    let planned = Planned::new(method, Vec::new(), Vec::new(), 1);
    let outline = &planned.outline;
    let noun = outline.units.name.replace('_', " ");
    // Building a kernel takes long, so a result that cannot fit is refused before that.
    let derives = inputs.kernels.iter().any(|(_, kernel)| matches!(kernel.values, KernelValues::Derived { .. }));
    if let Some(out) = inputs.target.out.as_ref().filter(|_| derives && inputs.earlier_settings().is_none()) {
        ensure_space(out, outline.disk_bytes())?;
    }
    store_derived_kernels(&Workload::new(&*planned.method, &noun, outline.units.length(), batch)?, &mut inputs)?;
    let sink = open_sink(&planned, || identity::store_settings(command, &settings, flags, &inputs), &inputs)?;
    let order = inputs.context.workers.map(|_| Order::new(command, settings, &mut inputs)).transpose()?;
    let gathers = std::mem::take(&mut inputs.gathers);
    let pending = planned.method.order(sink.pending());
    let mut run = Run { pending, planned, sink, inputs: &inputs, noun, batch, summary: Summary::default() };
    run.planned.gathers = gathers;

    let calibration = run.resume_calibration()?;
    match inputs.context.workers.zip(order) {
        _ if run.pending.is_empty() => {}
        Some((workers, mut order)) => {
            order.calibration = calibration;
            run.on_workers(workers, order)?;
        }
        None => run.here()?,
    }
    run.finish()
}

/// The store that the user named, with these `settings`, or else memory.
fn open_sink(planned: &Planned<'_>, settings: impl Fn() -> Attributes, inputs: &Inputs<'_>) -> Result<Sink> {
    let Inputs { context, target, .. } = inputs;
    let progress = context.progress;
    Ok(match (target.destination(), planned.method.kernel()) {
        (Some(destination), None) => {
            Sink::Store(planned.outline.open_store(&destination, settings(), progress)?.into())
        }
        (None, None) => Sink::in_memory(&planned.outline, target.memory())?,
        (Some(destination), Some((survey, compression))) => {
            let sink = KernelSink::open((survey, settings()), compression, &destination, target.memory(), progress)?;
            Sink::Kernel(sink.into())
        }
        (None, Some((survey, compression))) => {
            ensure!(
                context.workers.is_none(),
                "workers load a kernel from a store: give `out`, with a path that they see"
            );
            Sink::Kernel(KernelSink::in_memory(survey, compression, target.memory())?.into())
        }
    })
}

/// Writes the kernels that a method derives from its inputs, once it is known that the method fits in memory.
fn store_derived_kernels(work: &Workload<'_>, inputs: &mut Inputs<'_>) -> Result<()> {
    for (name, Kernel { survey, values }) in std::mem::take(&mut inputs.kernels) {
        let KernelValues::Derived { rows, recipe, encoding, path, task } = values else {
            inputs.add_kernel(&name, Kernel { survey, values });
            continue;
        };
        let memory = inputs.target.memory();
        if inputs.context.workers.is_none() {
            work.beside(0, memory)?;
        }
        let destination = Destination { path, overwrite: true };
        let written = build::write(
            "prepare",
            &*rows,
            recipe.map(|recipe| *recipe),
            &encoding,
            &destination,
            memory,
            &inputs.context,
        );
        written.map_err(|error| error.within(task))?;
        inputs.add_kernel(&name, Arc::new(KernelStore::open(&destination.path)?).into());
    }
    Ok(())
}

/// A method whose sink is open.
struct Run<'r, 'a> {
    planned: Planned<'a>,
    sink: Sink,
    inputs: &'r Inputs<'a>,
    /// The units that no earlier run finished.
    pending: Vec<usize>,
    /// What one unit is called.
    noun: String,
    batch: Option<usize>,
    summary: Summary,
}

/// Solves some units wherever the kernels are, or with no units calibrates the method.
type Solve<'s> = &'s (dyn Fn(&Planned<'_>, &[usize]) -> Result<Reply> + Sync);

impl Run<'_, '_> {
    fn workload(&self) -> Result<Workload<'_>> {
        let workload = Workload::new(&*self.planned.method, &self.noun, self.pending.len(), self.batch)?;
        let mut stores = self.inputs.kernels.iter().filter_map(|(_, kernel)| kernel.store());
        Ok(if stores.any(KernelStore::is_projected) { workload.in_lanes() } else { workload })
    }

    fn here(&mut self) -> Result<()> {
        let Inputs { context, target, kernels, .. } = self.inputs;
        let kernels: Vec<_> = kernels.iter().map(|(_, kernel)| kernel).collect();
        let start = Instant::now();
        let resident = Resident::load(&kernels, &self.workload()?, self.sink.bytes(), target.memory(), context)?;
        self.summary.load_seconds = start.elapsed().as_secs_f64();
        self.planned.kernels.clone_from(&resident.specs);
        self.planned.columns = resident.columns;

        let progress = context.progress;
        let solve = |planned: &Planned<'_>, units: &[usize]| {
            planned.solve(&resident, units, resident.room, &mut |iteration| observe(progress, iteration))
        };
        self.calibrate(&solve)?;
        // A kernel is as large as its input, so one batch is written while another is solved, if there is room for both.
        let has_room = resident.streamed_bytes() == 0 && 2 * self.planned.bytes(resident.columns) <= resident.room;
        // A second thread would leave a pool that the caller has chosen.
        let may_overlap = self.planned.method.kernel().is_some() && rayon::current_thread_index().is_none();
        // The rest of a batch's memory is that of small or complex arrays, which are not recycled.
        let recycling = Recycling::within(self.planned.bytes(resident.columns).min(resident.room) / 5 * 3);
        self.solve_pending(&solve, if may_overlap && has_room { 2 } else { 1 })?;
        drop(recycling);
        self.summary.streamed_bytes = resident.streamed_bytes();
        self.summary.waiting_seconds = resident.waited_seconds();
        if self.summary.streamed_bytes > 0 {
            let slowdown = self.summary.solve_seconds / (self.summary.solve_seconds - self.summary.waiting_seconds);
            warn!("waiting for the storage made the solve at least {slowdown:.1} times slower");
        }
        Ok(())
    }

    fn on_workers(&mut self, workers: &dyn Workers, mut order: Order) -> Result<()> {
        let Inputs { context, kernels, files, .. } = self.inputs;
        let progress = context.progress;
        let no_store = |name| bad_input!("workers load kernels from stores, and `{name}` has none; save it first");
        let stores = kernels.iter().map(|(name, kernel)| kernel.store().ok_or_else(|| no_store(name)));
        let stores = stores.collect::<Result<Vec<_>>>()?;
        self.planned.columns = self.workload()?.on_workers();
        order.columns = self.planned.columns;

        let call = |order: &Order, planned: &Planned<'_>, units: &[usize]| {
            let read = planned.gathers_read(units);
            let sent = planned.gathers.iter().zip(files).filter(|(_, file)| file.is_none());
            let gathers = sent.map(|((_, gathers), _)| gathers.read(&read)).collect::<Result<Vec<_>>>()?;
            let bytes = gathers.iter().map(|traces| 4 * traces.len() as u64).sum::<u64>() + planned.bytes(units.len());
            workers.call(MethodCall { order, kernels: &stores, units, gathers, bytes }, progress)
        };
        if let Some(calibration) = self.calibrate(&|planned, units| call(&order, planned, units))? {
            order.calibration = Some(calibration);
        }
        let sink_bytes = self.sink.bytes();
        let Some(writer) = self.sink.writer().filter(|_| files.iter().all(Option::is_some)) else {
            // Input or output is in this process's memory, so each batch is a call that passes through here.
            return self.solve_pending(&|planned, units| call(&order, planned, units), CALLS_AT_ONCE);
        };

        // The scheduler hands out the batches, and each worker commits its own.
        let batching = self.planned.method.batching();
        let most = batching.units(self.planned.columns);
        let least = if self.batch.is_some() || batching == Batching::AllAtOnce { most } else { 1 };
        let mut job = StoreJob {
            command: &order.method.clone(),
            units: plural(&self.noun),
            kernels: &stores,
            recipe: Recipe::Method(order),
            bytes_per_unit: self.planned.bytes(least).div_ceil(least as u64),
            batch: least..=most,
        };
        let is_by_block = self.planned.method.kernel().is_some();
        if is_by_block {
            job.units = "blocks of sources".into();
            job.bytes_per_unit = self.planned.bytes(most) + sink_bytes;
            job.batch = 1..=1;
        }
        let summary = workers.fill(writer, job, progress)?;
        self.summary = Summary {
            batch: batching.columns(if is_by_block { most } else { summary.batch }).min(self.planned.columns),
            kernel_passes: self.summary.kernel_passes + summary.kernel_passes,
            ..summary
        };
        Ok(())
    }

    /// Takes the calibration that an earlier run left in the store, and returns it.
    fn resume_calibration(&mut self) -> Result<Option<Value>> {
        let Some(writer) = self.sink.writer() else { return Ok(None) };
        let Ok(calibration) = writer.store().attribute::<Value>(CALIBRATION) else { return Ok(None) };
        self.planned.method.set_calibration(calibration.clone())?;
        self.planned.method.lists().iter().try_for_each(|list| list.write(writer))?;
        Ok(Some(calibration))
    }

    /// Calibrates the method if it still needs that, and returns what was found.
    fn calibrate(&mut self, solve: Solve<'_>) -> Result<Option<Value>> {
        if self.planned.method.calibration_bytes().is_none() {
            return Ok(None);
        }
        let progress = self.inputs.context.progress;
        progress.begin("calibrating", 1, 0);
        let start = Instant::now();
        let Reply { calibration, passes, .. } = solve(&self.planned, &[])?;
        progress.advance(1);
        self.summary.kernel_passes += passes;
        self.summary.solve_seconds += start.elapsed().as_secs_f64();
        self.planned.method.set_calibration(calibration.clone())?;
        if let Some(writer) = self.sink.writer() {
            writer.set_attribute(CALIBRATION, calibration.clone())?;
            self.planned.method.lists().iter().try_for_each(|list| list.write(writer))?;
        }
        Ok(Some(calibration))
    }

    /// Solves and commits the pending units, with so many batches under way at once.
    fn solve_pending(&mut self, solve: Solve<'_>, at_once: usize) -> Result<()> {
        let Self { planned, sink, pending, summary, .. } = self;
        let planned = &*planned;
        let progress = self.inputs.context.progress;
        let total = planned.outline.units.length();
        progress.begin(&plural(&self.noun), total as u64, (total - pending.len()) as u64);
        summary.batch = planned.columns;
        let batches: Vec<_> = pending.chunks(planned.method.batching().units(planned.columns)).collect();
        let next = AtomicUsize::new(0);
        let done = Mutex::new((sink, &mut *summary));
        let solve_one = |units: &[usize]| -> Result<()> {
            progress.check()?;
            let mut units = units.to_vec();
            if planned.method.kernel().is_none() {
                units.sort_unstable();
            }
            let units = &units[..];
            let reply = solve(planned, units)?;
            let (sink, summary) = &mut *done.lock().unwrap_or_else(PoisonError::into_inner);
            let start = Instant::now();
            sink.commit(&planned.outline, units, reply.batch)?;
            summary.write_seconds += start.elapsed().as_secs_f64();
            summary.kernel_passes += reply.passes;
            progress.advance(units.len() as u64);
            Ok(())
        };
        let solve_some = || {
            let mut taken = std::iter::from_fn(|| batches.get(next.fetch_add(1, Ordering::Relaxed)));
            // After a failure, no other thread begins a batch.
            taken.try_for_each(|units| solve_one(units)).inspect_err(|_| next.store(batches.len(), Ordering::Relaxed))
        };
        let start = Instant::now();
        std::thread::scope(|scope| {
            let others: Vec<_> = (1..at_once.min(batches.len())).map(|_| scope.spawn(solve_some)).collect();
            let own = solve_some();
            others.into_iter().map(|thread| thread.join().expect("a call does not panic")).fold(own, Result::and)
        })?;
        summary.solve_seconds += start.elapsed().as_secs_f64() - summary.write_seconds;
        Ok(())
    }

    /// Words what all methods share, lets the method add its own, and completes the result.
    fn finish(self) -> Result<Answer> {
        let Self { planned, sink, inputs, pending, noun, summary, .. } = self;
        let Outline { units, kind, solver, .. } = &planned.outline;
        let endings = sink.endings()?;
        let tolerance = solver.target().unwrap_or(f64::INFINITY);
        let above: Vec<_> = (0..endings.len()).filter(|&unit| f64::from(endings[unit].residual) > tolerance).collect();
        let residual = endings.iter().map(|ending| ending.residual).fold(0.0, f32::max);
        let iterations = endings.iter().map(|ending| ending.iterations).max().unwrap_or(0);
        let resumed = endings.len() - pending.len();

        let place = inputs.target.out.as_ref().map_or(String::new(), |out| format!("{}: ", out.display()));
        let ending = &plural(&noun)[noun.len()..];
        let mut text = format!("{place}{} {} {noun}({ending})", kind.heading(), endings.len());
        if resumed > 0 {
            text += &format!(" ({resumed} from an earlier run)");
        }
        if iterations > 0 {
            text += &format!(", with residuals up to {residual:.1e} after at most {iterations} iterations");
        }
        let units = plural(units.name);
        let json = json!({
            &units: endings.len(),
            format!("{units}_resumed"): resumed,
            "batch": summary.batch,
            "kernel_passes": summary.kernel_passes,
            "load_seconds": summary.load_seconds,
            "solve_seconds": summary.solve_seconds,
            "write_seconds": summary.write_seconds,
            "streamed_bytes": summary.streamed_bytes,
            "waiting_seconds": summary.waiting_seconds,
            "most_iterations": iterations,
            "largest_residual": residual,
            format!("{units}_above_tolerance"): above,
        });
        let mut answer = Answer::new(json, text);
        let kernels: Vec<_> = inputs.kernels.iter().map(|(_, kernel)| kernel.store()).collect();
        let finished = Finished {
            endings: &endings,
            above_tolerance: &above,
            kernels: &kernels,
            gathers: &planned.gathers,
            sink: &sink,
        };
        planned.method.report(&finished, &mut answer)?;
        answer.result = sink.finish()?;
        Ok(answer)
    }
}

/// Tells of an iteration.
///
/// # Errors
/// If the work has been cancelled.
pub fn observe(progress: &dyn Progress, Iteration { number, residual, .. }: Iteration) -> Result<()> {
    progress.note(&format!("iteration {number}, residual {residual:.1e}"));
    progress.check()
}
