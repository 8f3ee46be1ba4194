//! Staying with the scheduler: joining, heartbeats, rejoining and leaving.

use std::sync::Arc;
use std::time::Duration;

use futures::StreamExt;
use redatum_error::{ErrorKind, Result};
use redatum_proto::v1::scheduler_client::SchedulerClient;
use redatum_proto::v1::{WorkerOrders, WorkerReport};
use redatum_proto::{Link, from_status, unavailable};
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;

use crate::{Worker, products};

const HEARTBEAT: Duration = Duration::from_millis(500);
/// The time for a batch that is being written to end, and then for the scheduler to hear the farewell.
const GRACE: (Duration, Duration) = (Duration::from_secs(12), Duration::from_secs(3));

pub(crate) async fn attend(worker: &Arc<Worker>, shutdown: impl Future<Output = ()>) -> Result<()> {
    let (scheduler, leaving) =
        (worker.settings.access.scheduler(&worker.settings.scheduler)?, CancellationToken::new());
    let stay = async {
        let mut last_reason = String::new();
        while !leaving.is_cancelled() {
            let ending = stay(worker, scheduler.clone(), &leaving, &mut last_reason).await;
            worker.settings.attending.send_replace(false);
            // The scheduler has given the task to another, or has forgotten it. The slices are still good.
            worker.tasks.follow(worker, None);
            worker.orders.send_replace(WorkerOrders::default());
            match ending {
                _ if leaving.is_cancelled() => break,
                Err(error) if error.kind() != ErrorKind::Unavailable => {
                    return Err(error.within(&worker.settings.scheduler));
                }
                Err(error) if error.to_string() != last_reason => {
                    last_reason = error.to_string();
                    tracing::info!(
                        scheduler = worker.settings.scheduler,
                        reason = last_reason,
                        "waiting for the scheduler"
                    );
                }
                _ => {}
            }
            sleep(HEARTBEAT).await;
        }
        Ok(())
    };
    let leave = async {
        shutdown.await;
        tracing::info!("handing back the work");
        let _ = timeout(GRACE.0, worker.tasks.drain()).await;
        leaving.cancel();
        worker.news.notify_one();
        sleep(GRACE.1).await;
    };
    tokio::select! {
        stayed = stay => stayed,
        () = leave => Ok(()),
    }
}

/// One stay, which only ends in an error.
async fn stay(
    worker: &Arc<Worker>,
    mut scheduler: SchedulerClient<Link>,
    leaving: &CancellationToken,
    reason: &mut String,
) -> Result<()> {
    let over = CancellationToken::new();
    let _guard = over.drop_guard_ref();
    let reports = futures::stream::unfold((worker.clone(), leaving.clone(), true), async |(worker, leaving, first)| {
        if !first {
            let _ = timeout(HEARTBEAT, worker.news.notified()).await;
        }
        Some((report(&worker, leaving.is_cancelled()), (worker, leaving, false)))
    });
    let mut orders =
        scheduler.attend(reports.take_until(over.clone().cancelled_owned())).await.map_err(from_status)?.into_inner();
    tracing::info!(scheduler = worker.settings.scheduler, address = worker.settings.advertised, "joined");
    worker.settings.attending.send_replace(true);
    reason.clear();
    while let Some(orders) = orders.message().await.map_err(from_status)? {
        let task = orders.task.clone();
        worker.shelf.arrange(&orders.holdings);
        worker.orders.send_replace(orders);
        worker.tasks.follow(worker, task);
    }
    Err(unavailable("the scheduler took this worker for lost"))
}

fn report(worker: &Worker, leaving: bool) -> WorkerReport {
    WorkerReport {
        address: worker.settings.advertised.clone(),
        memory: worker.settings.memory.usable() - products::WORKING_SET,
        threads: rayon::current_num_threads() as u32,
        holdings: worker.shelf.report(),
        task: worker.tasks.report(),
        leaving,
    }
}
