//! A whole job in this process.

use std::time::Instant;

use redatum_error::Result;
use redatum_kernel::Slices;
use redatum_ops::solve::Iteration;
use redatum_ops::{Evaluator, LocalKernels};
use redatum_store::greens::GreensPoints;
use redatum_store::{Destination, Progress};

use super::{Outcome, Redatuming};
use crate::Memory;

/// The choices that do not change a result.
pub struct Run<'a> {
    /// Where the results go.
    pub destination: &'a Destination,
    /// Points in a batch, if the user chose.
    pub batch: Option<usize>,
    /// The budget.
    pub memory: Memory,
    /// Who hears of the progress.
    pub progress: &'a dyn Progress,
}

/// What a run did.
#[derive(Clone, Debug, Default)]
pub struct Summary {
    /// Points that an earlier run had finished.
    pub points_resumed: usize,
    /// Points in a batch.
    pub batch: usize,
    /// Passes over the kernel.
    pub kernel_passes: u64,
    /// Getting the kernel into RAM.
    pub load_seconds: f64,
    /// From the direct waves to the Green's functions.
    pub solve_seconds: f64,
    /// Writing the results.
    pub write_seconds: f64,
    /// How the iterations ended.
    pub outcome: Outcome,
}

impl Redatuming<'_> {
    /// Solves and commits every point that the destination lacks. `load` is called only if there is one.
    ///
    /// # Errors
    /// If memory or disk is short, the kernel is damaged, or a point diverges. Finished batches stay.
    pub fn run(&self, fingerprint: &str, load: impl FnOnce() -> Result<Slices>, run: &Run<'_>) -> Result<Summary> {
        let (survey, progress) = (self.marchenko.survey(), run.progress);
        let writer = self.open_store(run.destination, fingerprint, progress)?;
        let (pending, greens) = (writer.pending(), GreensPoints::new(writer.store())?);
        let mut summary = Summary { points_resumed: self.points.len() - pending.len(), ..Summary::default() };
        if !pending.is_empty() {
            summary.batch = self.batch_size(run.batch, pending.len(), survey.shape().bytes_in_memory(), run.memory)?;
            let kernels = LocalKernels::default();
            let kernel = kernels.insert(timed(&mut summary.load_seconds, load)?, survey.sampling.fft_length);
            let mut observer = |Iteration { number, residual, .. }| {
                progress.note(&format!("iteration {number}, residual {residual:.1e}"));
                Ok(())
            };
            progress.begin("points", self.points.len() as u64, summary.points_resumed as u64);
            for points in pending.chunks(summary.batch) {
                // A new one, so that the working space of a batch's last pass does not add to the next one's peak.
                let mut evaluator = Evaluator::new(&kernels);
                let batch =
                    timed(&mut summary.solve_seconds, || self.solve(&mut evaluator, kernel, points, &mut observer))?;
                timed(&mut summary.write_seconds, || greens.commit(points, &batch))?;
                progress.advance(points.len() as u64);
                summary.kernel_passes += evaluator.passes();
            }
        }
        summary.outcome = Outcome::of_store(writer.store(), self.points.len(), &self.marchenko.settings().solver)?;
        writer.finish()?;
        Ok(summary)
    }
}

fn timed<T>(seconds: &mut f64, work: impl FnOnce() -> T) -> T {
    let start = Instant::now();
    let result = work();
    *seconds += start.elapsed().as_secs_f64();
    result
}
