//! The status page. It has no script, and all text from users and workers is escaped.

use redatum_error::size;
use redatum_proto::v1::{ClusterStatus, JobState, WorkerStatus};

pub(crate) const POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'; frame-ancestors 'none'";
/// The size of a residual curve, in pixels.
const CURVE: (f32, f32) = (120.0, 36.0);

pub(crate) fn render(status: &ClusterStatus) -> String {
    let jobs = table(
        "Jobs",
        &["Job", "Name", "State", "Progress", "Time left", "Residual (log scale)"],
        status.jobs.iter().rev().map(job),
    );
    let workers = table(
        "Workers",
        &["Address", "Threads", "Memory", "Frequencies loaded", "Leads job"],
        status.workers.iter().map(worker),
    );
    [include_str!("page.html"), &jobs, &workers].concat()
}

fn table(title: &str, headings: &[&str], rows: impl ExactSizeIterator<Item = String>) -> String {
    let count = rows.len();
    format!(
        "<h2>{title} ({count})</h2>\n<table>\n<tr><th>{}\n{}</table>\n",
        headings.join("<th>"),
        rows.collect::<String>()
    )
}

fn job(job: &JobState) -> String {
    let JobState { id, done, total, .. } = job;
    let progress = if *total > 0 {
        format!("<progress value={done} max={total}></progress>{done} of {total}")
    } else {
        String::new()
    };
    let left = job.seconds_left.map_or(String::new(), |seconds| {
        let seconds = seconds.ceil() as u64;
        format!("{}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60)
    });
    let (name, phase, state, curve) =
        (escape(&job.name), job.phase().word(), escape(&job.describe()), curve(&job.residuals));
    format!("<tr><td>{id}<td class=text>{name}<td class='text {phase}'>{state}<td>{progress}<td>{left}<td>{curve}\n")
}

fn curve(residuals: &[f32]) -> String {
    let Some(last) = residuals.last() else { return String::new() };
    // Every solve starts from a residual of 1.
    let logs: Vec<_> = [1.0].iter().chain(residuals).map(|residual| residual.clamp(1e-9, 1e9).log10()).collect();
    let (low, high) = logs.iter().fold((-1.0_f32, 0.0_f32), |(low, high), &log| (low.min(log), high.max(log)));
    let point = |(step, log): (usize, &f32)| {
        format!(
            "{:.1},{:.1} ",
            CURVE.0 * step as f32 / residuals.len() as f32,
            2.0 + (CURVE.1 - 4.0) * (high - log) / (high - low)
        )
    };
    let points: String = logs.iter().enumerate().map(point).collect();
    format!("<svg width={} height={}><polyline points='{points}'/></svg>{last:.1e}", CURVE.0, CURVE.1)
}

fn worker(worker: &WorkerStatus) -> String {
    let WorkerStatus { threads, memory, slice_bytes, task_bytes, .. } = *worker;
    let holdings = worker.holdings.iter().map(|holding| holding.describe());
    let holdings: Vec<_> = holdings.map(|(path, bands)| format!("{bands} <small>{}</small>", escape(path))).collect();
    format!(
        "<tr><td>{}<td>{threads}<td><meter value={} max={memory}></meter>{} slices + {} batch, of {}<td class=text>{}<td>{}\n",
        escape(&worker.address),
        slice_bytes.saturating_add(task_bytes),
        size(slice_bytes),
        size(task_bytes),
        size(memory),
        holdings.join("<br>"),
        worker.job.map_or(String::new(), |job| job.to_string())
    )
}

/// For the content of an element. No user's text goes into an attribute.
fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")
}
