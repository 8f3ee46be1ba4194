//! A library call: the scheduler names a worker, and the arrays go straight to it.

use std::time::Duration;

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

/// Tries at a worker that the scheduler still counts on, but that this client cannot reach.
const TRIES: usize = 60;

/// What a call gave, with the message that it came in.
type Answer = (redatum_job::call::Answer, v1::Answer);
type Observer<'a> = &'a (dyn Fn(Iteration) + Sync);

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
        let job = Job { name: name.into(), kernels, work: Some(job::Work::CallBytes(bytes)) };
        loop {
            if let Some(answer) = self.follow(self.submit(job.clone()).await?, call, observer).await? {
                return Ok(answer);
            }
        }
    }

    /// `None` if the job must be submitted again.
    async fn follow(&self, mut watch: Watch, call: &Encoded, observer: Observer<'_>) -> Result<Option<Answer>> {
        let (mut attempt, mut evaluation) = (0, future::pending().boxed());
        loop {
            let state = tokio::select! {
                state = watch.next() => state?,
                answer = &mut evaluation => {
                    // Hanging up before the scheduler has heard from the worker would list the job as cancelled.
                    let ended = async { while watch.next().await.is_ok_and(|state| state.is_some_and(|state| !state.has_ended())) {} };
                    let _ = timeout(Duration::from_secs(1), ended).await;
                    return Result::map(answer, Some);
                }
            };
            let Some(state) = state else { return Ok(None) };
            if state.has_ended() {
                // The rest of the answer is on its way, unless the worker has died since.
                let is_lost = |error: &redatum_error::Error| error.kind() == ErrorKind::Unavailable;
                let answer = timeout(TRIES as u32 * RETRY, evaluation).await.ok();
                return answer.filter(|answer| !answer.as_ref().is_err_and(is_lost)).transpose();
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

    async fn persist(&self, leader: String, attempt: u64, call: &Encoded, observer: Observer<'_>) -> Result<Answer> {
        for _ in 1..TRIES {
            match self.evaluate(&leader, attempt, call, observer).await {
                Err(error) if matches!(error.kind(), ErrorKind::Unavailable | ErrorKind::Io) => sleep(RETRY).await,
                answer => return answer,
            }
        }
        let answer = self.evaluate(&leader, attempt, call, observer).await;
        answer.map_err(|error| error.within(format_args!("worker {leader}, which a client must be able to reach")))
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
