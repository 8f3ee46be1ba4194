//! Filling a store on the cluster. The client holds the store's lock, and the store says what is left to do.

use std::time::Instant;

use prost::Message;
use redatum_error::{Result, bad_input};
use redatum_job::{StoreJob, Summary};
use redatum_proto::describe_kernel;
use redatum_proto::v1::job_state::Phase;
use redatum_proto::v1::{Batches, Job, Recipe, job, recipe};
use redatum_store::{Progress, Writer};

use crate::Session;
use crate::connection::to_json;

impl Session {
    /// Has the workers commit every unit that the store lacks.
    pub(crate) async fn fill(
        &self,
        writer: &mut Writer,
        job: &StoreJob<'_>,
        progress: &dyn Progress,
    ) -> Result<Summary> {
        let (total, start, mut began) = (writer.markers().len() as u32, Instant::now(), None);
        let mut done = total - writer.pending().len() as u32;
        let mut summary = Summary::default();
        if done == total {
            return Ok(summary);
        }
        let kernels = job.kernels.iter().copied().map(describe_kernel).collect::<Result<Vec<_>>>()?;
        let recipe = Recipe { work: Some(recipe::Work::Json(to_json(&job.recipe)?)), kernels: kernels.clone() };
        let name = format!("{} to {}", job.command, writer.store().place());
        progress.begin(&job.units, total.into(), done.into());
        loop {
            let run = writer.share(&recipe.encode_to_vec())?;
            let batches = Batches {
                store: run
                    .store
                    .to_str()
                    .ok_or_else(|| bad_input!("{} is not UTF-8, which a cluster needs", run.store.display()))?
                    .into(),
                run: run.name,
                units: writer.pending().into_iter().map(|unit| unit as u32).collect(),
                total,
                bytes_per_unit: job.bytes_per_unit,
                least: *job.batch.start() as u32,
                most: *job.batch.end() as u32,
            };
            let submitted = Job {
                name: name.clone(),
                kernels: kernels.clone(),
                work: Some(job::Work::Batches(batches)),
                avoid: Vec::new(),
            };
            let (mut watch, earlier) = (self.submit(submitted).await?, summary.clone());
            while let Some(state) = watch.next().await? {
                progress.advance(state.done.saturating_sub(done).into());
                done = done.max(state.done);
                let residual =
                    state.residuals.last().map_or(String::new(), |residual| format!(", residual {residual:.1e}"));
                progress.note(&format!("job {} {}{residual}", state.id, state.phase().word()));
                summary.kernel_passes = earlier.kernel_passes + state.kernel_passes;
                summary.write_seconds = earlier.write_seconds + state.write_seconds;
                summary.batch = earlier.batch.max(state.largest_batch as usize);
                if matches!(state.phase(), Phase::Running | Phase::Finished) {
                    let began = *began.get_or_insert_with(Instant::now);
                    (summary.load_seconds, summary.solve_seconds) =
                        ((began - start).as_secs_f64(), began.elapsed().as_secs_f64());
                }
                if state.has_ended() {
                    return Ok(summary);
                }
            }
        }
    }
}
