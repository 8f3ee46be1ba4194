//! The connection to a scheduler.

use std::collections::HashSet;
use std::time::{Duration, Instant};

use redatum_error::{Error, ErrorKind, Result, warn};
use redatum_proto::v1::job_state::Phase;
use redatum_proto::v1::scheduler_client::SchedulerClient;
use redatum_proto::v1::{CancelRequest, ClusterStatus, Empty, Job, JobState, Kernel, ReleaseRequest, job};
use redatum_proto::{Access, Link, from_status, unavailable};
use tokio::time::{sleep, timeout};
use tonic::Streaming;

/// For an answer that needs no work.
const DEADLINE: Duration = Duration::from_secs(30);
/// How long a job waits for a scheduler that has gone away.
const PATIENCE: Duration = Duration::from_secs(600);
pub(crate) const RETRY: Duration = Duration::from_millis(500);

/// A scheduler that has accepted our token.
#[derive(Clone, Debug)]
pub struct Session {
    address: String,
    pub(crate) access: Access,
    scheduler: SchedulerClient<Link>,
}

impl Session {
    /// Connects at once, so that a wrong address or token shows before any work.
    ///
    /// # Errors
    /// If the scheduler cannot be reached, or refuses the token or the protocol.
    pub async fn connect(address: &str, access: Access) -> Result<Self> {
        let session = Self { address: address.into(), scheduler: access.scheduler(address)?, access };
        session.status().await.map(|_| session)
    }

    /// Its workers and jobs.
    ///
    /// # Errors
    /// If it cannot be reached.
    pub async fn status(&self) -> Result<ClusterStatus> {
        self.ask(self.scheduler.clone().get_status(Empty {})).await
    }

    /// Cancels a job.
    ///
    /// # Errors
    /// If there is no such job.
    pub async fn cancel(&self, job: u64) -> Result<()> {
        self.ask(self.scheduler.clone().cancel(CancelRequest { job })).await.map(drop)
    }

    /// Frees a kernel's memory, unless a job needs it.
    ///
    /// # Errors
    /// If the scheduler cannot be reached.
    pub async fn release(&self, kernel: u64) -> Result<()> {
        self.ask(self.scheduler.clone().release(ReleaseRequest { kernel })).await.map(drop)
    }

    /// Waits until the workers hold a kernel.
    ///
    /// # Errors
    /// If they cannot read it, or the job is cancelled.
    pub async fn load(&self, kernel: Kernel) -> Result<()> {
        let job = Job {
            name: format!("load {}", kernel.path),
            kernels: vec![kernel],
            work: Some(job::Work::Load(Empty {})),
            avoid: Vec::new(),
        };
        loop {
            let mut watch = self.submit(job.clone()).await?;
            while let Some(state) = watch.next().await? {
                if state.has_ended() {
                    return Ok(());
                }
            }
        }
    }

    /// Submits a job, waiting for a scheduler that is away.
    pub(crate) async fn submit(&self, job: Job) -> Result<Watch> {
        let start = Instant::now();
        loop {
            match self.ask(self.scheduler.clone().submit(job.clone())).await {
                Err(error) if error.kind() == ErrorKind::Unavailable && start.elapsed() < PATIENCE => {
                    sleep(RETRY).await
                }
                submitted => return submitted.map(|states| Watch { states, lacking: 0, warned: HashSet::new() }),
            }
        }
    }

    async fn ask<T>(&self, call: impl Future<Output = Result<tonic::Response<T>, tonic::Status>>) -> Result<T> {
        let answer = timeout(DEADLINE, call)
            .await
            .map_err(|_| unavailable("it does not answer"))
            .and_then(|answer| answer.map_err(from_status));
        answer.map(tonic::Response::into_inner).map_err(|error| match error.kind() {
            ErrorKind::Unavailable => unavailable(format!(
                "the scheduler at {} cannot be reached ({error}). Check that it runs, and that both sides use TLS or neither",
                self.address
            )),
            _ => error,
        })
    }
}

/// A job's states. Dropping it cancels the job.
pub(crate) struct Watch {
    states: Streaming<JobState>,
    lacking: u64,
    warned: HashSet<String>,
}

impl Watch {
    /// The next state; `None` if the scheduler was lost, and with it the job, which must then be submitted again.
    pub async fn next(&mut self) -> Result<Option<JobState>> {
        let Ok(Some(state)) = self.states.message().await else {
            tracing::warn!("the scheduler was lost; the job goes on when it is back");
            sleep(RETRY).await;
            return Ok(None);
        };
        for warning in state.warnings.iter().filter(|&warning| self.warned.insert(warning.clone())) {
            warn!("{warning}");
        }
        if state.phase() == Phase::Waiting && state.bytes_lacking != self.lacking && state.warnings.is_empty() {
            tracing::warn!(
                "job {} is {}. It goes on when a worker joins. Workers do not stream, since each pass of every leader \
                 would wait for the storage: compress the kernel, or run without a scheduler, which streams",
                state.id,
                state.describe()
            );
        }
        self.lacking = state.bytes_lacking;
        state.failure.clone().map_or(Ok(Some(state)), |failure| Err(Error::from(failure)))
    }
}
