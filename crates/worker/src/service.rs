//! The calls that a worker answers.

use std::sync::Arc;
use std::time::Duration;

use futures::stream::BoxStream;
use futures::{StreamExt, stream};
use redatum_error::{Error, ErrorKind, Result, bad_input, size};
use redatum_ops::Evaluator;
use redatum_proto::arrays::{Inflow, pieces};
use redatum_proto::v1::worker_server;
use redatum_proto::v1::{self, EvaluateReply, EvaluateRequest, MultiplyReply, MultiplyRequest};
use redatum_proto::{call, from_status, to_status, unavailable};
use tokio::sync::mpsc;
use tokio::time::timeout;
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Request, Response, Status, Streaming};

use crate::Worker;
use crate::peers::{Leader, as_bytes};
use crate::products::{Extent, REQUEST_BYTES, zeros};
use crate::task::{Lease, lead};

/// For a peer's columns to arrive once there is room for them, and for orders that a client has heard of first.
const DEADLINE: Duration = Duration::from_secs(20);

pub(crate) struct Service(pub Arc<Worker>);

type Replies<T> = BoxStream<'static, Result<T, Status>>;
type Outbox = mpsc::Sender<Result<EvaluateReply, Status>>;

#[tonic::async_trait]
impl worker_server::Worker for Service {
    type MultiplyStream = Replies<MultiplyReply>;
    type EvaluateStream = Replies<EvaluateReply>;

    async fn multiply(
        &self,
        request: Request<Streaming<MultiplyRequest>>,
    ) -> Result<Response<Self::MultiplyStream>, Status> {
        multiply(&self.0, request.into_inner()).await.map(Response::new).map_err(to_status)
    }

    async fn evaluate(
        &self,
        request: Request<Streaming<EvaluateRequest>>,
    ) -> Result<Response<Self::EvaluateStream>, Status> {
        evaluate(self.0.clone(), request.into_inner()).await.map(Response::new).map_err(to_status)
    }
}

async fn first<T>(requests: &mut Streaming<T>) -> Result<T> {
    requests.message().await.map_err(from_status)?.ok_or_else(|| bad_input!("the call has no message"))
}

async fn multiply(worker: &Worker, mut requests: Streaming<MultiplyRequest>) -> Result<Replies<MultiplyReply>> {
    let header = first(&mut requests).await?;
    let slices = worker.shelf.chunk(header.kernel, header.chunk)?;
    let extent = Extent {
        shape: slices.shape(),
        columns: [header.forward_columns as usize, header.transposed_columns as usize],
    };
    if extent.bytes() > REQUEST_BYTES && extent.columns.iter().any(|&count| count > 1) {
        let message = format!("a product takes at most {} at a time; send fewer columns", size(REQUEST_BYTES as u64));
        return Err(Error::new(ErrorKind::Resources, message));
    }
    let room = worker.products.admit(extent).await;
    let (mut inflow, mut input) = (Inflow::new(header.data, requests, |request| request.data), zeros(extent.inputs()));
    let arrival = async {
        inflow.fill(&mut input).await?;
        inflow.finish().await
    };
    timeout(DEADLINE, arrival).await.map_err(|_| unavailable("the columns did not arrive in time"))??;
    let output = worker.products.multiply(slices, extent.columns, input).await?;
    let replies = pieces(as_bytes(output)).map(move |data| {
        let _held = &room;
        Ok(MultiplyReply { data })
    });
    Ok(stream::iter(replies).boxed())
}

async fn evaluate(worker: Arc<Worker>, mut requests: Streaming<EvaluateRequest>) -> Result<Replies<EvaluateReply>> {
    let EvaluateRequest { attempt, call, data } = first(&mut requests).await?;
    let mut current = worker.tasks.current.subscribe();
    let is_ours = |lease: &Option<Arc<Lease>>| {
        lease.as_ref().is_some_and(|lease| lease.task.attempt == attempt && lease.task.store.is_empty())
    };
    let lease = timeout(DEADLINE, current.wait_for(is_ours)).await.ok().and_then(|lease| lease.ok()?.clone());
    let lease = lease.ok_or_else(|| {
        unavailable(format!("this worker has no attempt {attempt}; submit a job to the scheduler first"))
    })?;
    let turn = lease.unless_revoked(async { Ok(worker.tasks.turn.clone().lock_owned().await) }).await?;

    let ((outbox, replies), data) = (mpsc::channel(4), Inflow::new(data, requests, |request| request.data));
    tokio::task::spawn_blocking(move || {
        let outcome = lead(&worker, &lease, |leader| answer(leader, call.unwrap_or_default(), data, &outbox));
        drop(turn);
        lease.end(&worker, &outcome);
        if let Err(error) = outcome {
            // Its client may have gone, and the scheduler tells it in any case.
            let _ = outbox.try_send(Err(to_status(error)));
        }
    });
    Ok(ReceiverStream::new(replies).boxed())
}

fn answer(leader: &Leader<'_>, call: v1::Call, data: Inflow, outbox: &Outbox) -> Result<()> {
    let send =
        |reply| leader.wait(async { outbox.send(Ok(reply)).await.map_err(|_| unavailable("the client has gone")) });
    let survey_of = |kernel: &v1::Kernel| Ok(leader.worker.shelf.store(kernel)?.survey().clone());
    let call = leader.wait(call::decode(call, data, leader.lease.task.bytes, survey_of))?;
    let answer = call.run(&mut Evaluator::new(leader), &mut |iteration| {
        leader.lease.observe(iteration)?;
        send(EvaluateReply { iteration: Some(iteration.into()), ..EvaluateReply::default() })
    })?;
    let (answer, data) = call::encode_answer(answer);
    send(EvaluateReply { answer: Some(answer), ..EvaluateReply::default() })?;
    data.into_iter().flat_map(pieces).try_for_each(|data| send(EvaluateReply { data, ..EvaluateReply::default() }))
}
