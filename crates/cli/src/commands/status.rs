use clap::Args;
use redatum_error::{Result, size};
use redatum_proto::v1::{JobState, WorkerStatus};
use serde_json::{Value, json};

use super::Answer;
use crate::connection::{Calling, Connection, DEFAULT_ADDRESS};

#[derive(Args)]
pub struct StatusFlags {
    /// The cluster's scheduler
    #[arg(long, value_name = "HOST:PORT", env = "REDATUM_SCHEDULER", default_value = DEFAULT_ADDRESS)]
    scheduler: String,
    #[command(flatten)]
    calling: Calling,
}

#[derive(Args)]
pub struct CancelFlags {
    /// The job's number, as `status` lists it
    job: u64,
    #[command(flatten)]
    cluster: StatusFlags,
}

pub fn status(flags: &StatusFlags) -> Result<Answer> {
    let Connection { runtime, session } = flags.calling.connect(&flags.scheduler)?;
    let status = runtime.block_on(session.status())?;
    let mut lines = vec![format!("{} worker(s)", status.workers.len())];
    lines.extend(status.workers.iter().map(worker_line));
    lines.push(format!("{} job(s)", status.jobs.len()));
    lines.extend(status.jobs.iter().map(job_line));
    let json = json!({
        "workers": status.workers.iter().map(worker_json).collect::<Vec<_>>(),
        "jobs": status.jobs.iter().map(job_json).collect::<Vec<_>>(),
        "batches_committed": status.batches_committed,
        "workers_lost": status.workers_lost,
        "message_bytes": status.message_bytes,
    });
    // Names come from other users, and must not steer this one's terminal.
    let lines: Vec<_> = lines.iter().map(|line| line.replace(char::is_control, "\u{fffd}")).collect();
    Ok(Answer { json, text: lines.join("\n") })
}

pub fn cancel(flags: &CancelFlags) -> Result<Answer> {
    let Connection { runtime, session } = flags.cluster.calling.connect(&flags.cluster.scheduler)?;
    runtime.block_on(session.cancel(flags.job))?;
    Ok(Answer { json: json!({"cancelled": flags.job}), text: format!("Job {} is cancelled", flags.job) })
}

fn worker_line(worker: &WorkerStatus) -> String {
    let held = worker
        .holdings
        .iter()
        .map(|holding| holding.describe())
        .map(|(path, bands)| format!("; frequencies {bands} of {path}"));
    let leads = worker.job.map_or(String::new(), |job| format!("; leads job {job}"));
    let (used, all) = (size(worker.slice_bytes.saturating_add(worker.task_bytes)), size(worker.memory));
    format!("  {}: {} thread(s), {used} of {all}{leads}{}", worker.address, worker.threads, held.collect::<String>())
}

fn job_line(job: &JobState) -> String {
    let left = job.seconds_left.map_or(String::new(), |seconds| format!(", {seconds:.0} s left"));
    format!("  {} {}: {} of {}{left}, {}", job.id, job.name, job.done, job.total, job.describe())
}

fn worker_json(worker: &WorkerStatus) -> Value {
    let kernels = worker.holdings.iter().map(|holding| {
        json!({"path": holding.describe().0, "frequencies": holding.bands().into_iter().flatten().collect::<Vec<_>>()})
    });
    json!({
        "address": worker.address,
        "threads": worker.threads,
        "memory": worker.memory,
        "slice_bytes": worker.slice_bytes,
        "task_bytes": worker.task_bytes,
        "kernels": kernels.collect::<Vec<_>>(),
        "job": worker.job,
    })
}

fn job_json(job: &JobState) -> Value {
    json!({
        "id": job.id,
        "name": job.name,
        "phase": job.phase().word(),
        "done": job.done,
        "total": job.total,
        "seconds_left": job.seconds_left,
        "bytes_lacking": job.bytes_lacking,
        "residuals": job.residuals,
        "error": job.failure.as_ref().map(|failure| &failure.message),
    })
}
