//! A job that solves the units of a store in batches against one kernel, and running it all in this process.

use std::time::Instant;

use redatum_error::{Result, ensure, size};
use redatum_ops::solve::{Iteration, Observer};
use redatum_ops::{Evaluator, KernelId, KernelSpec, Kernels, LocalKernels};
use redatum_seismic::Survey;
use redatum_store::kernel::KernelStore;
use redatum_store::{Progress, Store, Writer};

use crate::Memory;
use crate::build::{self, Rows, SMALLER_KERNEL};
use crate::call::{Answer, Call};
use crate::streaming::{Bands, Streamed};

/// Columns that make a pass on a few threads bound by arithmetic.
pub const USUAL_BATCH: usize = 20;

/// The same code runs a batch here and in a worker.
pub trait Batched: Send + Sync {
    /// What one unit is called.
    fn unit(&self) -> &'static str;

    /// The number of units.
    fn units(&self) -> usize;

    /// That of its kernel.
    fn survey(&self) -> &Survey;

    /// The most memory that a batch of this many units takes.
    fn bytes(&self, units: usize) -> u64;

    /// The least units in a batch, and the most that still make a pass faster.
    fn batch_range(&self) -> (usize, usize) {
        (1, USUAL_BATCH)
    }

    /// Finds what all batches need to know of the kernel, and leaves it in the store for a run that resumes.
    ///
    /// # Errors
    /// If it cannot be found.
    fn calibrate(&self, _: &mut Writer, _: Calibration<'_>) -> Result<()> {
        Ok(())
    }

    /// Solves and commits these units, and returns the seconds that went into writing.
    ///
    /// # Errors
    /// If a solve diverges, a product or the storage fails, or the observer stops it.
    fn commit(
        &self,
        evaluator: &mut Evaluator<'_>,
        kernel: KernelSpec,
        store: &Store,
        units: &[usize],
        observer: Observer<'_>,
    ) -> Result<f64>;
}

/// A job's way to its kernel before the first batch, here or on a cluster.
pub struct Calibration<'a> {
    /// The kernel.
    pub kernel: KernelSpec,
    /// The memory that a call may take.
    pub room: u64,
    /// Runs a call where the kernel is.
    pub run: &'a mut dyn FnMut(Call<'static>) -> Result<Answer>,
    /// Who hears of the progress.
    pub progress: &'a dyn Progress,
}

/// The choices that do not change a result.
pub struct Run<'a> {
    /// Units in a batch, if the user chose.
    pub batch: Option<usize>,
    /// The budget.
    pub memory: Memory,
    /// Who hears of the progress.
    pub progress: &'a dyn Progress,
}

/// What a run did.
#[derive(Clone, Debug, Default)]
pub struct Summary {
    /// Units that an earlier run had finished.
    pub resumed: usize,
    /// Units in a batch.
    pub batch: usize,
    /// Passes over the kernel.
    pub kernel_passes: u64,
    /// Getting the kernel into RAM.
    pub load_seconds: f64,
    /// From the inputs to the results.
    pub solve_seconds: f64,
    /// Writing the results.
    pub write_seconds: f64,
    /// What each pass read from the kernel's store, for lack of memory.
    pub streamed_bytes: u64,
    /// The part of the solve that was spent waiting for that.
    pub waiting_seconds: f64,
}

/// Units in a batch: as `requested`, or what fits beside `resident` bytes and still makes a pass faster.
///
/// # Errors
/// If the requested batch, or the least, does not fit.
pub fn batch_size(
    job: &dyn Batched,
    requested: Option<usize>,
    units: usize,
    resident: u64,
    memory: Memory,
) -> Result<usize> {
    let (unit, (least, usual)) = (job.unit(), job.batch_range());
    ensure!(requested != Some(0), "a batch needs at least one {unit}");
    let (needed, least) = (|batch: usize| job.bytes(batch).saturating_add(resident), least.min(units));
    let smallest = if least == 1 { format!("one {unit}") } else { format!("{least} {unit}s at once") };
    if resident > memory.usable() {
        memory.ensure(needed(least), &format!("the kernel, with {smallest},"), SMALLER_KERNEL)?;
    }
    memory.ensure(
        needed(least),
        &format!("solving for {smallest}"),
        "Allow more, or ask for fewer iterations or another method",
    )?;
    let fitting = Vec::from_iter(1..=units).partition_point(|&batch| needed(batch) <= memory.usable());
    if let Some(batch) = requested.map(|batch| batch.clamp(least, units)) {
        let way_out = format!("Use a batch of at most {fitting}");
        return memory.ensure(needed(batch), &format!("a batch of {batch} {unit}s"), &way_out).map(|()| batch);
    }
    // Beyond this a pass is bound by arithmetic, and a larger batch only costs memory and work lost to a kill.
    let most = fitting.min(usual * (2 * rayon::current_num_threads()).clamp(USUAL_BATCH, 64) / USUAL_BATCH);
    Ok(units.div_ceil(units.div_ceil(most)).next_multiple_of(4).min(most).clamp(least, units))
}

/// Where a job's kernel comes from.
#[derive(Clone, Copy)]
pub enum Supply<'a> {
    /// What of it does not fit in memory is read again in each pass.
    Store(&'a KernelStore),
    /// It is built in memory.
    Rows(&'a dyn Rows),
}

impl Run<'_> {
    /// Solves and commits every unit that the store lacks. The kernel is loaded only if there is one.
    ///
    /// # Errors
    /// If memory or disk is short, the kernel is damaged, or a solve diverges. Finished batches stay.
    pub fn fill(&self, job: &dyn Batched, writer: &mut Writer, supply: Supply<'_>) -> Result<Summary> {
        let (survey, progress, units) = (job.survey(), self.progress, writer.pending().len());
        let mut summary = Summary { resumed: job.units() - units, ..Summary::default() };
        if units == 0 {
            return Ok(summary);
        }
        let resident = match supply {
            Supply::Store(store) => store.bytes_in_memory(),
            Supply::Rows(_) => survey.shape().bytes_in_memory(),
        };
        let least = job.bytes(job.batch_range().0.min(units));
        if let (Supply::Store(store), true) = (supply, resident.saturating_add(least) > self.memory.usable()) {
            return self.stream(job, writer, store, summary);
        }
        summary.batch = batch_size(job, self.batch, units, resident, self.memory)?;
        let (slices, seconds) = timed(|| match supply {
            Supply::Store(store) => {
                progress.begin("loading frequencies", survey.sampling.frequencies as u64, 0);
                store.load(0..survey.sampling.frequencies, progress)
            }
            Supply::Rows(rows) => build::into_memory(rows, self.memory, progress),
        })?;
        let kernels = LocalKernels::default();
        let kernel = kernels.insert(slices, survey.sampling.fft_length);
        self.solve(
            job,
            writer,
            (&kernels, kernel),
            self.memory.usable() - resident,
            Summary { load_seconds: seconds, ..summary },
        )
    }

    /// A pass then costs the same for few units as for many, so batches get up to half of the memory.
    fn stream(
        &self,
        job: &dyn Batched,
        writer: &mut Writer,
        store: &KernelStore,
        mut summary: Summary,
    ) -> Result<Summary> {
        let (usable, units, survey) = (self.memory.usable(), writer.pending().len(), job.survey());
        let bands = Bands::new(store, usable);
        let in_flight = bands.bytes_in_flight();
        summary.batch = batch_size(job, self.batch, units, in_flight, self.memory)?;
        if self.batch.is_none() {
            let fits = |&batch: &usize| job.bytes(batch) <= (usable - in_flight) / 2;
            let (least, usual) = job.batch_range();
            summary.batch = (1..=units.min(8 * usual)).rev().find(fits).unwrap_or(1).max(least.min(units));
        }
        let room = usable - in_flight - job.bytes(summary.batch);
        self.progress.begin("loading frequencies", survey.sampling.frequencies as u64, 0);
        let (streamed, seconds) = timed(|| Streamed::load(store, bands, room, self.progress))?;
        (summary.load_seconds, summary.streamed_bytes) = (seconds, streamed.bytes);
        tracing::warn!(
            "the kernel does not fit in memory, so each pass reads {} of its {} again, for {} {}(s) at a time. \
             `redatum compress` may make it fit",
            size(streamed.bytes),
            size(store.bytes_in_memory()),
            summary.batch,
            job.unit()
        );
        let kernel = KernelSpec { id: KernelId(0), shape: survey.shape(), fft_length: survey.sampling.fft_length };
        let mut summary = self.solve(job, writer, (&streamed, kernel), job.bytes(summary.batch), summary)?;
        summary.waiting_seconds = streamed.waited_seconds();
        let slowdown = summary.solve_seconds / (summary.solve_seconds - summary.waiting_seconds);
        tracing::warn!("waiting for the storage made the solve at least {slowdown:.1} times slower");
        Ok(summary)
    }

    fn solve(
        &self,
        job: &dyn Batched,
        writer: &mut Writer,
        (kernels, kernel): (&dyn Kernels, KernelSpec),
        room: u64,
        mut summary: Summary,
    ) -> Result<Summary> {
        let (progress, start) = (self.progress, Instant::now());
        let mut observer = |Iteration { number, residual, .. }| {
            progress.note(&format!("iteration {number}, residual {residual:.1e}"));
            Ok(())
        };
        let mut run = |call: Call<'static>| {
            let mut evaluator = Evaluator::new(kernels);
            call.run(&mut evaluator, &mut observer).inspect(|_| summary.kernel_passes += evaluator.passes())
        };
        job.calibrate(writer, Calibration { kernel, room, run: &mut run, progress })?;
        progress.begin(&format!("{}s", job.unit()), job.units() as u64, summary.resumed as u64);
        for units in writer.pending().chunks(summary.batch) {
            // A new one, so that the working space of a batch's last pass does not add to the next one's peak.
            let mut evaluator = Evaluator::new(kernels);
            summary.write_seconds += job.commit(&mut evaluator, kernel, writer.store(), units, &mut observer)?;
            progress.advance(units.len() as u64);
            summary.kernel_passes += evaluator.passes();
        }
        summary.solve_seconds = start.elapsed().as_secs_f64() - summary.write_seconds;
        Ok(summary)
    }
}

/// What `work` gives, and the seconds that it took.
pub(crate) fn timed<T>(work: impl FnOnce() -> Result<T>) -> Result<(T, f64)> {
    let start = Instant::now();
    work().map(|value| (value, start.elapsed().as_secs_f64()))
}
