//! A library call: the scheduler names a worker, and the arrays go straight to it.

use std::time::{Duration, Instant};

use futures::{FutureExt, future, stream};
use redatum_error::{ErrorKind, Result};
use redatum_ops::solve::Iteration;
use redatum_proto::arrays::{Inflow, pieces};
use redatum_proto::call::{Encoded, decode_answer};
use redatum_proto::v1::{self, EvaluateRequest, Job, Kernel, job};
use redatum_proto::{from_status, unavailable};
use tokio::time::{sleep, timeout};

use crate::Session;
use crate::session::{RETRY, Watch};

/// For a worker that the scheduler still counts on, but that this client cannot reach. Then another is asked for.
const PATIENCE: Duration = Duration::from_secs(10);
/// For the rest of an answer, once its worker has sent it all.
const LAST_BYTES: Duration = Duration::from_secs(30);

/// What a call gave, with the message that it came in.
type Answer = (redatum_job::call::Answer, v1::Answer);
pub(crate) type Observer<'a> = &'a (dyn Fn(Iteration) + Sync);

/// How one submission of a call went.
enum Ending {
    Answered(Answer),
    /// The scheduler or the answer was lost.
    Lost,
    /// The leader at this address cannot be reached from here.
    Unreached(String),
}

impl Session {
    /// Runs a call in the cluster. If its worker or the scheduler is lost, it starts again, and so do its iterations.
    pub(crate) async fn call(
        &self,
        name: &str,
        kernels: Vec<Kernel>,
        bytes: u64,
        call: &Encoded,
        observer: Observer<'_>,
    ) -> Result<Answer> {
        let mut job = Job { name: name.into(), kernels, work: Some(job::Work::CallBytes(bytes)), avoid: Vec::new() };
        loop {
            match self.follow(self.submit(job.clone()).await?, call, observer).await? {
                Ending::Answered(answer) => return Ok(answer),
                Ending::Lost => {}
                Ending::Unreached(leader) => job.avoid.push(leader),
            }
        }
    }

    async fn follow(&self, mut watch: Watch, call: &Encoded, observer: Observer<'_>) -> Result<Ending> {
        let (mut attempt, mut evaluation) = (0, future::pending().boxed());
        loop {
            let state = tokio::select! {
                state = watch.next() => state?,
                answer = &mut evaluation => {
                    // Hanging up before the scheduler has heard from the worker would list the job as cancelled.
                    let ended = async { while watch.next().await.is_ok_and(|state| state.is_some_and(|state| !state.has_ended())) {} };
                    let _ = timeout(Duration::from_secs(1), ended).await;
                    return answer;
                }
            };
            let Some(state) = state else { return Ok(Ending::Lost) };
            if state.has_ended() {
                // The rest of the answer is on its way, unless the worker has died since.
                return match timeout(LAST_BYTES, evaluation).await {
                    Err(_) | Ok(Ok(Ending::Unreached(_))) => Ok(Ending::Lost),
                    Ok(ending) => ending,
                };
            }
            if state.attempt != attempt {
                attempt = state.attempt;
                evaluation = if attempt == 0 {
                    future::pending().boxed()
                } else {
                    self.persist(state.leader, attempt, call, observer).boxed()
                };
            }
        }
    }

    /// Tries until the leader answers, or has been out of reach for some time.
    async fn persist(&self, leader: String, attempt: u64, call: &Encoded, observer: Observer<'_>) -> Result<Ending> {
        let mut first_failure = None;
        while first_failure.is_none_or(|time: Instant| time.elapsed() < PATIENCE) {
            match self.evaluate(&leader, attempt, call, observer).await {
                Err(error) if matches!(error.kind(), ErrorKind::Unavailable | ErrorKind::Io) => {
                    first_failure.get_or_insert_with(Instant::now);
                    sleep(RETRY).await;
                }
                answer => return answer.map(Ending::Answered),
            }
        }
        Ok(Ending::Unreached(leader))
    }

    async fn evaluate(&self, leader: &str, attempt: u64, call: &Encoded, observer: Observer<'_>) -> Result<Answer> {
        let first = EvaluateRequest { attempt, call: Some(call.call.clone()), ..EvaluateRequest::default() };
        let data: Vec<_> = call
            .data
            .iter()
            .cloned()
            .flat_map(pieces)
            .map(|data| EvaluateRequest { data, ..EvaluateRequest::default() })
            .collect();
        let requests = stream::iter([first].into_iter().chain(data));
        let mut replies = self.access.worker(leader)?.evaluate(requests).await.map_err(from_status)?.into_inner();
        while let Some(reply) = replies.message().await.map_err(from_status)? {
            reply.iteration.into_iter().for_each(|iteration| observer(iteration.into()));
            if let Some(answer) = reply.answer {
                let decoded = decode_answer(answer.clone(), Inflow::new(reply.data, replies, |reply| reply.data)).await;
                return decoded.map(|decoded| (decoded, answer)).map_err(|error| unavailable(error.to_string()));
            }
        }
        Err(unavailable("the worker ended the call with no answer"))
    }
}
