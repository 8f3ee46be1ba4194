//! Requests as blocking calls, tried again for a bounded time.

use std::sync::atomic::Ordering;
use std::sync::{Arc, LazyLock, Mutex, PoisonError};
use std::time::{Duration, Instant};

use object_store::Error as Failure;
use object_store::path::Path as Key;
use redatum_error::{Error, ErrorKind, Result, warn};
use tokio::runtime::{Builder, Runtime};

use crate::Object;
use crate::client::Client;
use crate::secrets::redact;

/// How long a request is tried: before the service has ever answered, when the address may just be wrong, and after.
const PATIENCE: [Duration; 2] = [Duration::from_secs(10), Duration::from_secs(180)];
/// How long a service may say nothing, and the bytes a second below which sending to it is given up.
pub(crate) const SILENCE: Duration = Duration::from_secs(30);
const SLOWEST: u64 = 10_000;
const LONGEST_PAUSE: Duration = Duration::from_secs(2);
const WARNING_INTERVAL: Duration = Duration::from_secs(15);
/// Requests in flight, which is what hides their latency.
const REQUESTS: usize = 16;

/// Runs `work`, whose parallel iterators then wait for many requests at once, however few the cores.
pub fn concurrently<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    static POOL: LazyLock<Option<rayon::ThreadPool>> =
        LazyLock::new(|| rayon::ThreadPoolBuilder::new().num_threads(REQUESTS).build().ok());
    match POOL.as_ref().filter(|_| rayon::current_num_threads() < REQUESTS) {
        Some(pool) => pool.install(work),
        None => work(),
    }
}

/// Fails the `work` that takes longer than the `limit`, as one that is worth another try.
pub(crate) async fn within<T>(limit: Duration, work: impl Future<Output = Result<T, Failure>>) -> Result<T, Failure> {
    let late = |_| Failure::Generic { store: "storage", source: format!("no answer in {} s", limit.as_secs()).into() };
    tokio::time::timeout(limit, work).await.map_err(late)?
}

/// The status of an answer that the library passes on only in words, as it does for listings and deletions.
fn status_in(message: &str) -> Option<u16> {
    let rest = ["status code: ", "(code: "].iter().find_map(|before| Some(message.split_once(before)?.1))?;
    rest.get(..3)?.parse().ok()
}

impl Object {
    /// `None` if the object is missing, and for no other reason.
    pub(crate) fn request<T: Send + 'static, F>(&self, send: impl Fn(Arc<Client>, Key) -> F) -> Result<Option<T>>
    where
        F: Future<Output = Result<T, Failure>> + Send + 'static,
    {
        self.transfer(0, send)
    }

    /// A request that has the time to move so many `bytes`.
    pub(crate) fn transfer<T: Send + 'static, F>(
        &self,
        bytes: u64,
        send: impl Fn(Arc<Client>, Key) -> F,
    ) -> Result<Option<T>>
    where
        F: Future<Output = Result<T, Failure>> + Send + 'static,
    {
        let limit = SILENCE + Duration::from_secs(bytes / SLOWEST);
        self.request_with_no_limit(|client, key| within(limit, send(client, key)))
    }

    /// A request that sets its own limits.
    pub(crate) fn request_with_no_limit<T: Send + 'static, F>(
        &self,
        send: impl Fn(Arc<Client>, Key) -> F,
    ) -> Result<Option<T>>
    where
        F: Future<Output = Result<T, Failure>> + Send + 'static,
    {
        // A runtime of its own, so that callers may be inside another.
        static RUNTIME: LazyLock<std::io::Result<Runtime>> =
            LazyLock::new(|| Builder::new_multi_thread().thread_name("storage").enable_all().build());
        let runtime = RUNTIME.as_ref().map_err(|cause| Error::io("starting threads", cause))?;
        let (start, mut pause) = (Instant::now(), Duration::from_millis(100));
        let mut first_failure = None;
        loop {
            let outcome = pollster::block_on(runtime.spawn(send(self.client.clone(), self.key.clone())));
            let failure = match outcome.unwrap_or_else(|source| Err(Failure::JoinError { source })) {
                Ok(value) => break self.answered(Some(value)),
                Err(failure) => failure,
            };
            let cause = redact(&failure.to_string());
            let refuse = |kind, way_out: &str| Err(Error::new(kind, format!("{self}: {way_out} ({cause})")));
            let has_answered = self.client.has_answered.load(Ordering::Relaxed);
            // A transfer that breaks late has not used up its patience.
            let waited =
                if has_answered { first_failure.get_or_insert_with(Instant::now).elapsed() } else { start.elapsed() };
            let status = status_in(&cause);
            let is_denied = matches!(status, Some(401 | 403))
                || matches!(failure, Failure::PermissionDenied { .. } | Failure::Unauthenticated { .. });
            match failure {
                _ if ["NoSuchBucket", "ContainerNotFound"].iter().any(|code| cause.contains(code)) => {
                    break refuse(ErrorKind::Input, "there is no such bucket or container; make it first");
                }
                Failure::NotFound { .. } => break self.answered(None),
                _ if ["BlobArchived", "BlobBeingRehydrated", "InvalidObjectState"]
                    .iter()
                    .any(|code| cause.contains(code)) =>
                {
                    break refuse(ErrorKind::Io, "it is archived; move it to a tier that can be read");
                }
                _ if is_denied => {
                    break refuse(ErrorKind::Denied, &format!("access is denied; check {}", self.client.variables));
                }
                Failure::AlreadyExists { .. } | Failure::Precondition { .. } => {
                    break refuse(
                        ErrorKind::Io,
                        "the storage refuses it in its present state; is it archived or leased?",
                    );
                }
                Failure::Generic { .. } if waited < PATIENCE[usize::from(has_answered)] => warn_of_retry(self, &cause),
                _ => {
                    let (seconds, variables) = (start.elapsed().as_secs(), self.client.variables);
                    let way_out = format!(
                        "the storage failed for {seconds} s. Check the network, the endpoint, {variables}; the same \
                         command resumes"
                    );
                    break refuse(ErrorKind::Io, &way_out);
                }
            }
            std::thread::sleep(pause.mul_f64(0.5 + fastrand::f64()));
            pause = (2 * pause).min(LONGEST_PAUSE);
        }
    }

    fn answered<T>(&self, answer: T) -> Result<T> {
        self.client.has_answered.store(true, Ordering::Relaxed);
        Ok(answer)
    }
}

fn warn_of_retry(object: &Object, cause: &str) {
    static LAST: Mutex<Option<Instant>> = Mutex::new(None);
    let mut last = LAST.lock().unwrap_or_else(PoisonError::into_inner);
    if last.is_none_or(|last| last.elapsed() > WARNING_INTERVAL) {
        *last = Some(Instant::now());
        warn!("{object}: the storage failed; trying again ({cause})");
    }
}
