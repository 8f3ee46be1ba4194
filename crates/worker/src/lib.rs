//! The worker: it holds chunks of kernels, answers their products, and leads batches.
//!
//! This crate is internal: depend on `redatum`. A worker decides nothing: it does what its latest orders say.

mod membership;
mod methods;
mod peers;
mod products;
mod released;
mod service;
mod shelf;
mod task;

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use redatum_error::{Error, ErrorKind, Result};
use redatum_job::Memory;
use redatum_proto::v1::WorkerOrders;
use redatum_proto::v1::worker_server::WorkerServer;
use redatum_proto::{Access, Listener, MAX_MESSAGE_BYTES};
use tokio::sync::{Notify, watch};
use tonic::service::Routes;

/// How to run a worker.
pub struct Settings {
    /// `HOST:PORT` of the scheduler.
    pub scheduler: String,
    /// `HOST:PORT` at which others reach this worker.
    pub advertised: String,
    /// How to call the scheduler and other workers.
    pub access: Access,
    /// All that the process may take.
    pub memory: Memory,
    /// Where it tells whether the scheduler counts it as a member.
    pub attending: watch::Sender<bool>,
}

struct Worker {
    settings: Settings,
    shelf: Arc<shelf::Shelf>,
    products: products::Products,
    peers: peers::Peers,
    tasks: task::Tasks,
    orders: watch::Sender<WorkerOrders>,
    /// Rung when the scheduler should hear something before the next heartbeat.
    news: Arc<Notify>,
}

/// Works until `shutdown`, and then hands its work back.
///
/// # Errors
/// If the memory is too small, or the scheduler refuses the token or the protocol. It waits for one that is away.
pub async fn run(listener: Listener, settings: Settings, shutdown: impl Future<Output = ()>) -> Result<()> {
    settings.memory.ensure(products::WORKING_SET + 1, "a worker", "Give it more")?;
    let (token, news) = (settings.access.token.clone(), Arc::new(Notify::new()));
    let worker = Arc::new(Worker {
        shelf: shelf::Shelf::start(news.clone()),
        products: products::Products::start(),
        peers: peers::Peers::default(),
        tasks: task::Tasks::default(),
        orders: watch::Sender::default(),
        settings,
        news,
    });
    let service = WorkerServer::new(service::Service(worker.clone())).max_decoding_message_size(MAX_MESSAGE_BYTES);
    tokio::select! {
        served = listener.serve(Routes::new(service), token) => served,
        attended = membership::attend(&worker, shutdown) => attended,
    }
}

/// For a failure to open what the client has opened. That is this machine's fault, and another worker may do better.
fn as_own_fault(error: Error) -> Error {
    Error::new(ErrorKind::Unavailable, error.to_string())
}

/// The same for a failure in the middle of the work, if the storage refused it. A full disk is full for all.
fn own_if_refused(error: Error) -> Error {
    let is_refusal = error.kind() == ErrorKind::Denied || error.kind() == ErrorKind::Input && error.io_kind().is_some();
    if is_refusal { as_own_fault(error) } else { error }
}

/// A panic in one task must not take the other threads with it.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
