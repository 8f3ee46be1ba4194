//! Running a job's batches here or on a cluster, and the part of the answer that all such jobs share.

use std::path::Path;

use redatum_error::{Result, ensure};
use redatum_job::batches::{Batched, Calibration, Run, Summary, Supply};
use redatum_job::marchenko::Outcome;
use redatum_ops::solve::SolverSettings;
use redatum_proto::describe_kernel;
use redatum_proto::v1::{Kernel, Recipe};
use redatum_remote::StoreJob;
use redatum_store::Writer;
use redatum_store::kernel::KernelStore;
use serde_json::json;

use crate::commands::Answer;
use crate::connection::Connection;

pub struct Solving<'a> {
    /// For the list of jobs.
    pub command: &'static str,
    pub kernel: (&'a KernelStore, &'a Path),
    pub connection: Option<&'a Connection>,
    pub run: Run<'a>,
}

impl Solving<'_> {
    /// Commits every unit that the store lacks, and finishes it.
    pub fn finish(
        &self,
        job: &dyn Batched,
        mut writer: Writer,
        solver: &SolverSettings,
        recipe: impl FnOnce(Kernel) -> Result<Recipe>,
    ) -> Result<(Summary, Outcome)> {
        let ((store, path), progress) = (self.kernel, self.run.progress);
        let summary = match self.connection {
            None => self.run.fill(job, &mut writer, Supply::Store(store))?,
            Some(connection) => {
                ensure!(self.run.batch != Some(0), "a batch needs at least one {}", job.unit());
                let (kernel, (least, usual)) = (describe_kernel(store, path)?, job.batch_range());
                let mut run =
                    |call| connection.runtime.block_on(connection.session.call(call, |_| Ok(kernel.clone()), &drop));
                job.calibrate(
                    &mut writer,
                    Calibration { kernel: kernel.spec(), room: job.bytes(usual), run: &mut run, progress },
                )?;
                let chosen = self.run.batch.map(|batch| batch.clamp(least, job.units()));
                let (least, most) = chosen.map_or((least, usual), |batch| (batch, batch));
                let fewest = least.min(writer.pending().len()).max(1);
                let work = StoreJob {
                    name: format!("{} to {}", self.command, writer.store().place()),
                    unit: format!("{}s", job.unit()),
                    recipe: recipe(kernel.clone())?,
                    kernels: vec![kernel],
                    bytes_per_unit: job.bytes(fewest).div_ceil(fewest as u64),
                    batch: (least as u32, most as u32),
                };
                connection.fill(&mut writer, &work, progress)?
            }
        };
        let outcome = Outcome::of_store(writer.store(), solver)?;
        writer.finish().map(|()| (summary, outcome))
    }
}

/// Words a finished job whose units the JSON calls `units`.
pub fn answer(
    job: &dyn Batched,
    units: &str,
    what: &str,
    (summary, outcome): &(Summary, Outcome),
    out: &Path,
) -> Answer {
    let resumed =
        if summary.resumed > 0 { format!(" ({} from an earlier run)", summary.resumed) } else { String::new() };
    let mut text = format!("{}: {what} {} {}(s){resumed}", out.display(), job.units(), job.unit());
    if outcome.most_iterations > 0 {
        let Outcome { largest_residual, most_iterations, .. } = outcome;
        text += &format!(", with residuals up to {largest_residual:.1e} after at most {most_iterations} iterations");
    }
    let json = json!({
        units: job.units(),
        format!("{units}_resumed"): summary.resumed,
        "batch": summary.batch,
        "kernel_passes": summary.kernel_passes,
        "load_seconds": summary.load_seconds,
        "solve_seconds": summary.solve_seconds,
        "write_seconds": summary.write_seconds,
        "streamed_bytes": summary.streamed_bytes,
        "waiting_seconds": summary.waiting_seconds,
        "most_iterations": outcome.most_iterations,
        "largest_residual": outcome.largest_residual,
        format!("{units}_above_tolerance"): outcome.above_tolerance,
    });
    Answer { json, text }
}
