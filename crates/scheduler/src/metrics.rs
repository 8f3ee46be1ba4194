//! The status, for Prometheus.

use prometheus_client::metrics::counter::ConstCounter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::{ConstGauge, Gauge};
use prometheus_client::registry::Registry;
use redatum_proto::v1::job_state::Phase;
use redatum_proto::v1::{ClusterStatus, WorkerStatus};

pub(crate) const CONTENT_TYPE: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

/// No label holds a user's text: an address has been checked to be one.
pub(crate) fn render(status: &ClusterStatus) -> String {
    let mut registry = Registry::with_prefix("redatum");
    registry.register("workers", "Workers that are alive", ConstGauge::new(status.workers.len() as i64));
    registry.register("workers_lost", "Workers that died or fell silent", ConstCounter::new(status.workers_lost));
    registry.register(
        "batches_committed",
        "Batches and calls that are done",
        ConstCounter::new(status.batches_committed),
    );
    registry.register(
        "scheduler_message_bytes",
        "Bytes to and from workers and jobs",
        ConstCounter::new(status.message_bytes),
    );
    let live = || status.jobs.iter().filter(|job| !job.has_ended());
    let units_left: i64 = live().map(|job| i64::from(job.total - job.done)).sum();
    registry.register("units_left", "Points, blocks and calls that jobs have yet to do", ConstGauge::new(units_left));

    let mut by_label = |name: &str, help: &str, label: &'static str, values: Vec<(String, u64)>| {
        let family = Family::<[(&str, String); 1], Gauge>::default();
        for (labelled, value) in values {
            family.get_or_create(&[(label, labelled)]).set(value.try_into().unwrap_or(i64::MAX));
        }
        registry.register(name, help, family);
    };
    let in_phase = |phase: Phase| (phase.word(), live().filter(|job| job.phase() == phase).count() as u64);
    by_label(
        "jobs",
        "Jobs in each phase",
        "phase",
        [Phase::Queued, Phase::Waiting, Phase::Loading, Phase::Running].map(in_phase).into(),
    );
    let each = |value: fn(&WorkerStatus) -> u64| {
        status.workers.iter().map(|worker| (worker.address.clone(), value(worker))).collect()
    };
    by_label("worker_memory_bytes", "Memory for slices and a task", "worker", each(|worker| worker.memory));
    by_label("worker_slice_bytes", "Memory that slices take", "worker", each(|worker| worker.slice_bytes));
    by_label("worker_task_bytes", "Memory that the task may take", "worker", each(|worker| worker.task_bytes));

    let mut text = String::new();
    prometheus_client::encoding::text::encode(&mut text, &registry).expect("a string takes any text");
    text
}
