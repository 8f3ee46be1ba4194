//! The shell around the state machine: streams become events, and outputs become messages.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use axum::http::header;
use axum::response::Html;
use axum::routing::get;
use futures::StreamExt;
use futures::stream::BoxStream;
use prost::Message;
use redatum_error::{Result, bad_input};
use redatum_proto::v1::scheduler_server::{Scheduler, SchedulerServer};
use redatum_proto::v1::{
    CancelRequest, ClusterStatus, Empty, Job, JobState, ReleaseRequest, WorkerOrders, WorkerReport,
};
use redatum_proto::{Listener, MAX_MESSAGE_BYTES, Token, to_status};
use tokio::sync::watch;
use tokio_stream::wrappers::WatchStream;
use tonic::service::Routes;
use tonic::{Request, Response, Status, Streaming};

use crate::state::{Event, JobId, Output, Settings, State, WorkerId};
use crate::{metrics, page};

const TICK: Duration = Duration::from_millis(250);

/// Serves the scheduler, its status page at `/` and its metrics at `/metrics`, until it is dropped.
///
/// # Errors
/// If the socket fails.
pub async fn serve(listener: Listener, token: Token, settings: Settings) -> Result<()> {
    let shell = Shell {
        state: State::new(settings),
        start: Instant::now(),
        workers: HashMap::new(),
        jobs: HashMap::new(),
        ids: [0; 2],
        message_bytes: 0,
    };
    let service = Service(Arc::new(Mutex::new(shell)));
    let (for_page, for_metrics) = (service.clone(), service.clone());
    let page = async move || {
        ([(header::CONTENT_SECURITY_POLICY, page::POLICY)], Html(page::render(&for_page.shell().status())))
    };
    let metrics =
        async move || ([(header::CONTENT_TYPE, metrics::CONTENT_TYPE)], metrics::render(&for_metrics.shell().status()));
    let routes = Routes::new(SchedulerServer::new(service.clone()).max_decoding_message_size(MAX_MESSAGE_BYTES));
    let routes = routes.into_axum_router().route("/", get(page)).route("/metrics", get(metrics));
    let clock = async {
        loop {
            tokio::time::sleep(TICK).await;
            service.shell().notice(Event::Tick);
        }
    };
    tokio::select! {
        served = listener.serve(routes.into(), token) => served,
        never = clock => never,
    }
}

/// Messages are whole states, so each stream keeps only the latest and no queue can grow.
struct Shell {
    state: State,
    start: Instant,
    workers: HashMap<WorkerId, (String, watch::Sender<WorkerOrders>)>,
    jobs: HashMap<JobId, watch::Sender<JobState>>,
    /// The last ids of a worker and of a job.
    ids: [u64; 2],
    message_bytes: u64,
}

impl Shell {
    fn handle(&mut self, event: Event) -> Result<()> {
        self.message_bytes += match &event {
            Event::Joined(_, report) | Event::Reported(_, report) => report.encoded_len(),
            Event::Submitted(_, job) => job.encoded_len(),
            _ => 0,
        } as u64;
        self.state.handle(event, self.start.elapsed())?.into_iter().for_each(|output| self.send(output));
        Ok(())
    }

    /// For the events that are no requests, and so cannot be refused.
    fn notice(&mut self, event: Event) {
        self.handle(event).expect("only requests are refused");
    }

    fn send(&mut self, output: Output) {
        match output {
            Output::Orders(id, orders) => {
                self.message_bytes += orders.encoded_len() as u64;
                self.workers.get(&id).map(|(_, stream)| stream.send_replace(orders));
            }
            Output::Dismissed(id, reason) => {
                let address = self.workers.remove(&id).map(|(address, _)| address).unwrap_or_default();
                tracing::info!(worker = address, reason, "a worker has gone");
            }
            Output::Job(state) => {
                self.message_bytes += state.encoded_len() as u64;
                let Some(stream) = self.jobs.get(&state.id) else { return };
                let before = stream.send_replace(state.clone());
                if (before.phase, before.bytes_lacking) != (state.phase, state.bytes_lacking) {
                    tracing::info!(job = state.id, name = ?state.name, state = ?state.describe(), "a job has changed");
                }
                for warning in state.warnings.iter().filter(|warning| !before.warnings.contains(warning)) {
                    tracing::warn!(job = state.id, ?warning, "a worker has a fault");
                }
                if state.has_ended() {
                    self.jobs.remove(&state.id);
                }
            }
        }
    }

    fn status(&self) -> ClusterStatus {
        ClusterStatus { message_bytes: self.message_bytes, ..self.state.status() }
    }

    fn next_id(&mut self, kind: usize) -> u64 {
        self.ids[kind] += 1;
        self.ids[kind]
    }
}

#[derive(Clone)]
struct Service(Arc<Mutex<Shell>>);

impl Service {
    fn shell(&self) -> MutexGuard<'_, Shell> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn request(&self, event: Event) -> Result<Response<Empty>, Status> {
        self.shell().handle(event).map(|()| Response::new(Empty {})).map_err(to_status)
    }
}

/// Lives in a job's stream, and cancels the job when that is dropped.
struct Attachment(Service, JobId);

impl Drop for Attachment {
    fn drop(&mut self) {
        self.0.shell().notice(Event::Abandoned(self.1));
    }
}

#[tonic::async_trait]
impl Scheduler for Service {
    type AttendStream = BoxStream<'static, Result<WorkerOrders, Status>>;
    type SubmitStream = BoxStream<'static, Result<JobState, Status>>;

    async fn attend(&self, request: Request<Streaming<WorkerReport>>) -> Result<Response<Self::AttendStream>, Status> {
        let mut reports = request.into_inner();
        let first =
            reports.message().await?.ok_or_else(|| to_status(bad_input!("a worker must open with a report")))?;
        let (sender, orders) = watch::channel(WorkerOrders::default());
        let (address, memory, threads) = (first.address.clone(), first.memory, first.threads);
        let mut shell = self.shell();
        let id = shell.next_id(0);
        shell.workers.insert(id, (address.clone(), sender));
        shell.handle(Event::Joined(id, first)).inspect_err(|_| drop(shell.workers.remove(&id))).map_err(to_status)?;
        tracing::info!(worker = address, memory, threads, "a worker has joined");

        let service = self.clone();
        tokio::spawn(async move {
            while let Ok(Some(report)) = reports.message().await {
                service.shell().notice(Event::Reported(id, report));
            }
            service.shell().notice(Event::Disconnected(id));
        });
        Ok(Response::new(WatchStream::new(orders).map(Ok).boxed()))
    }

    async fn submit(&self, request: Request<Job>) -> Result<Response<Self::SubmitStream>, Status> {
        let (sender, states) = watch::channel(JobState::default());
        let mut shell = self.shell();
        let id = shell.next_id(1);
        shell.jobs.insert(id, sender);
        shell
            .handle(Event::Submitted(id, request.into_inner()))
            .inspect_err(|_| drop(shell.jobs.remove(&id)))
            .map_err(to_status)?;
        let attachment = Attachment(self.clone(), id);
        let states = WatchStream::new(states).map(move |state| {
            let _held = &attachment;
            Ok(state)
        });
        Ok(Response::new(states.boxed()))
    }

    async fn cancel(&self, request: Request<CancelRequest>) -> Result<Response<Empty>, Status> {
        self.request(Event::Cancelled(request.into_inner().job))
    }

    async fn release(&self, request: Request<ReleaseRequest>) -> Result<Response<Empty>, Status> {
        self.request(Event::Released(request.into_inner().kernel))
    }

    async fn get_status(&self, _: Request<Empty>) -> Result<Response<ClusterStatus>, Status> {
        Ok(Response::new(self.shell().status()))
    }
}
