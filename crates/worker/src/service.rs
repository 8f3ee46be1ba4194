//! The calls that a worker answers.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures::stream::BoxStream;
use futures::{StreamExt, stream};
use redatum_error::{Error, ErrorKind, Result, bad_input, size};
use redatum_job::Reply;
use redatum_job::call::Answer;
use redatum_ops::solve::{Iteration, Observer};
use redatum_ops::{Evaluator, Field};
use redatum_proto::arrays::{Inflow, in_time, pieces};
use redatum_proto::v1::call::Action;
use redatum_proto::v1::worker_server;
use redatum_proto::v1::{self, EvaluateReply, EvaluateRequest, MultiplyReply, MultiplyRequest};
use redatum_proto::{call, from_status, to_status, unavailable};
use redatum_store::Batch;
use tokio::sync::mpsc;
use tokio::time::timeout;
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Request, Response, Status, Streaming};

use crate::Worker;
use crate::methods::plan_order;
use crate::peers::{Leader, as_bytes};
use crate::products::{ChunkId, Extent, REQUEST_BYTES, zeros};
use crate::released::{self, Translated};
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
    let id = ChunkId { kernel: header.kernel, chunk: header.chunk };
    let output = worker.products.multiply(id, slices, extent.columns, input).await?;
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
    let observer = &mut |iteration: Iteration| {
        leader.lease.observe(iteration)?;
        send(EvaluateReply { iteration: Some(iteration.into()), ..EvaluateReply::default() })
    };
    let (answer, data) = match call.action {
        Some(Action::Method(_) | Action::Marchenko(_) | Action::Mdd(_)) => solve_method(leader, call, data, observer)?,
        Some(Action::Apply(_) | Action::DotTest(_) | Action::Solve(_)) | None => {
            let call = leader.wait(call::decode(call, data, leader.lease.task.bytes))?;
            call::encode_answer(call.run(&mut Evaluator::new(leader), observer)?)
        }
    };
    send(EvaluateReply { answer: Some(answer), ..EvaluateReply::default() })?;
    data.into_iter().flat_map(pieces).try_for_each(|data| send(EvaluateReply { data, ..EvaluateReply::default() }))
}

/// Solves one batch of a method, and returns the first message of its answer with the arrays that follow.
fn solve_method(
    leader: &Leader<'_>,
    call: v1::Call,
    data: Inflow,
    observer: Observer<'_>,
) -> Result<(v1::Answer, Vec<Bytes>)> {
    let granted = leader.lease.task.bytes;
    let given = call::total_bytes(&call.fields)?;
    call::ensure_granted(given, granted)?;
    let fields = in_time(leader.wait(call::decode_fields(&call.fields, data))?)?;
    let whole =
        |Translated { planned, answered }| (Vec::from_iter(0..planned.outline.units.length()), planned, Some(answered));
    let (units, planned, answered) = match call.action {
        Some(Action::Method(method)) => {
            let units: Vec<_> = method.units.iter().map(|&unit| unit as usize).collect();
            let mut planned = plan_order(leader.worker, &method.order, &method.kernels)?;
            planned.receive(&units, fields)?;
            (units, planned, None)
        }
        Some(Action::Marchenko(call)) => whole(released::marchenko(leader, call, fields)?),
        Some(Action::Mdd(call)) => whole(released::mdd(leader, call, fields)?),
        Some(Action::Apply(_) | Action::DotTest(_) | Action::Solve(_)) | None => {
            return Err(bad_input!("the call names no method"));
        }
    };
    call::ensure_granted(planned.bytes(units.len()), granted)?;
    let Reply { batch: Batch { mut arrays, reports }, calibration, passes } =
        planned.solve(leader, &units, granted - given, observer)?;
    if let Some(names) = answered {
        let place = |name: &String| planned.outline.outputs.iter().position(|output| output.name == name);
        let mut unsent: Vec<_> = arrays.into_iter().map(Some).collect();
        arrays = names.iter().filter_map(|name| unsent[place(name)?].take()).collect();
    }
    let fields = arrays.into_iter().map(|array| Field::from(array).into_standard_order()).collect();
    let (answer, data) = call::encode_answer(Answer { fields, reports, mismatch: 0.0 });
    Ok((v1::Answer { calibration: calibration.to_string(), kernel_passes: passes, ..answer }, data))
}
