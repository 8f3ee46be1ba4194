//! A leader's side of the seam: each chunk of a pass goes to its owner, wherever that is by now.

use std::collections::{BTreeMap, HashMap};
use std::sync::Mutex;
use std::time::{Duration, Instant};

use bytes::Bytes;
use futures::{StreamExt, TryStreamExt, future, stream};
use num_complex::Complex32;
use rayon::prelude::*;
use redatum_error::{Error, ErrorKind, Result};
use redatum_kernel::{Isa, Pass, Shape};
use redatum_ops::{KernelSpec, Kernels};
use redatum_proto::arrays::{Inflow, pieces};
use redatum_proto::v1::worker_client::WorkerClient;
use redatum_proto::v1::{CutOff, Holding, MultiplyRequest, WorkerOrders};
use redatum_proto::{Link, from_status, unavailable};
use tokio::runtime::Handle;
use tokio::sync::{Semaphore, watch};

use crate::products::{ChunkId, Extent, REQUEST_BYTES, views, views_mut, zeros};
use crate::shelf::not_in_job;
use crate::task::Lease;
use crate::{Worker, lock};

/// The fewest requests on their way to one owner, so that it has the next when it finishes one.
const PER_OWNER: usize = 3;
/// The most. With so many, an owner seldom runs out of one leader's requests and serves another's without them.
const MOST_PER_OWNER: usize = 12;
/// And to all of them, in bytes.
const IN_FLIGHT_BYTES: usize = 32 << 20;
const RETRY: Duration = Duration::from_millis(250);
/// An owner that fails for this long is reported, so that the scheduler moves its chunks or this worker's task.
const GRACE: Duration = Duration::from_secs(3);
/// If the scheduler does neither within this time, the attempt fails.
const PATIENCE: Duration = Duration::from_secs(60);

/// Connections to other workers.
#[derive(Default)]
pub(crate) struct Peers(Mutex<HashMap<String, WorkerClient<Link>>>);

/// Answers the products of one task. It blocks, so it runs on the task's own thread.
pub(crate) struct Leader<'a> {
    pub worker: &'a Worker,
    pub lease: &'a Lease,
    pub runtime: Handle,
}

/// Some columns at the frequencies of one chunk.
struct Piece<'a> {
    chunk: u32,
    extent: Extent,
    pass: Pass<'a>,
    done: bool,
}

/// A product that an owner did not answer.
struct Failed {
    owner: String,
    error: Error,
}

impl Kernels for Leader<'_> {
    fn multiply(&self, kernel: &KernelSpec, mut pass: Pass<'_>) -> Result<()> {
        let mut orders = self.worker.orders.subscribe();
        let mut holding = self.wait(routes(&mut orders, kernel))?;
        // If chunks move away in the middle of this, the pass starts again the general way.
        if holding.chunks.len() == holding.owners.len() && self.multiply_here(kernel, &holding, pass.reborrow()).is_ok()
        {
            return Ok(());
        }
        let mut pieces = cut(pass, kernel.shape, &holding, REQUEST_BYTES);
        self.wait(async {
            let mut failing_since = None;
            loop {
                let (start, owners) = (Instant::now(), holding.owners.clone());
                let have_moved =
                    |orders: &WorkerOrders| find(orders, kernel).is_none_or(|holding| holding.owners != owners);
                // A frozen owner never answers, so only the news that it has been replaced ends that wait.
                let failure = tokio::select! {
                    exchanged = self.exchange(kernel, &holding, &mut pieces) => match exchanged {
                        Ok(()) => {
                            self.lease.note_cut(self.worker, None);
                            return Ok(());
                        }
                        Err(failure) => Some(failure),
                    },
                    () = async { drop(orders.wait_for(have_moved).await) } => None,
                };
                if let Some(failure) = &failure {
                    self.bear(failure, failing_since.get_or_insert(start).elapsed(), start.elapsed())?;
                    tokio::time::sleep(RETRY).await;
                }
                if failure.is_none() || have_moved(&orders.borrow()) {
                    failing_since = None;
                    self.lease.note_cut(self.worker, None);
                }
                holding = routes(&mut orders, kernel).await?;
            }
        })
    }
}

impl Leader<'_> {
    /// Blocks on `work`, unless the task is taken away first.
    pub fn wait<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T> {
        self.runtime.block_on(self.lease.unless_revoked(work))
    }

    /// Reports an owner that has failed for some time, and gives up if that does not help. The last try may have been a
    /// long pass that went well until its end.
    fn bear(&self, Failed { owner, error }: &Failed, failing: Duration, last_try: Duration) -> Result<()> {
        // A peer that refuses the certificate or the token is as far out of reach as one behind a firewall.
        let is_out_of_reach = matches!(
            error.kind(),
            ErrorKind::Unavailable | ErrorKind::Io | ErrorKind::Denied | ErrorKind::Incompatible
        );
        if !is_out_of_reach || failing.saturating_sub(last_try) > PATIENCE {
            return Err(error.clone().within(format_args!("a product from {owner}")));
        }
        // One broken connection is no proof, but a second failure is.
        let is_repeated = failing > last_try + RETRY / 2;
        if failing > GRACE && is_repeated && *owner != self.worker.settings.advertised {
            self.lease.note_cut(self.worker, Some(CutOff { peer: owner.clone(), cause: error.to_string() }));
        }
        Ok(())
    }

    /// With the whole kernel at hand, nothing is copied.
    fn multiply_here(&self, kernel: &KernelSpec, holding: &Holding, pass: Pass<'_>) -> Result<()> {
        cut(pass, kernel.shape, holding, usize::MAX).into_par_iter().try_for_each(|Piece { chunk, pass, .. }| {
            self.lease.check()?;
            self.worker.shelf.chunk(kernel.id.0, chunk)?.multiply_among(Isa::best(), pass, kernel.shape.frequencies);
            Ok(())
        })
    }

    async fn exchange(&self, kernel: &KernelSpec, holding: &Holding, pieces: &mut [Piece<'_>]) -> Result<(), Failed> {
        let (mut by_owner, in_flight) = (BTreeMap::<_, Vec<_>>::new(), &Semaphore::new(IN_FLIGHT_BYTES));
        let largest = pieces.iter().map(|piece| piece.extent.bytes()).fold(1, usize::max);
        for piece in pieces.iter_mut().filter(|piece| !piece.done) {
            by_owner.entry(&holding.owners[piece.chunk as usize]).or_default().push(piece);
        }
        lock(&self.worker.peers.0).retain(|address, _| holding.owners.contains(address));
        let fitting = IN_FLIGHT_BYTES / largest / by_owner.len().max(1);
        let per_owner = fitting.clamp(PER_OWNER, MOST_PER_OWNER).max(rayon::current_num_threads() / 2);
        let serve = |(owner, pieces): (&String, Vec<_>)| {
            let owner = owner.clone();
            stream::iter(pieces).map(Ok).try_for_each_concurrent(per_owner, move |piece: &mut Piece<'_>| {
                let owner = owner.clone();
                async move {
                    let _room = in_flight.acquire_many(piece.extent.bytes().min(IN_FLIGHT_BYTES) as u32).await;
                    self.ask(&owner, kernel, piece).await.map_err(|error| Failed { owner: owner.clone(), error })
                }
            })
        };
        future::try_join_all(by_owner.into_iter().map(serve)).await.map(drop)
    }

    async fn ask(&self, owner: &str, kernel: &KernelSpec, piece: &mut Piece<'_>) -> Result<()> {
        let (extent, Pass { forward, transposed }) = (piece.extent, &mut piece.pass);
        let mut input = zeros(extent.inputs());
        for (mut to, from) in
            views_mut(&mut input, extent.inputs()).into_iter().zip([&forward.input, &transposed.input])
        {
            if !to.is_empty() {
                to.assign(from);
            }
        }
        let output = if owner == self.worker.settings.advertised {
            let id = ChunkId { kernel: kernel.id.0, chunk: piece.chunk };
            self.worker
                .products
                .multiply(id, self.worker.shelf.chunk(id.kernel, id.chunk)?, extent.columns, input)
                .await?
        } else {
            self.ask_peer(owner, kernel, piece.chunk, extent, input).await?
        };
        for (from, to) in
            views(&output, extent.outputs()).into_iter().zip([&mut forward.output, &mut transposed.output])
        {
            if !from.is_empty() {
                to.assign(&from);
            }
        }
        piece.done = true;
        Ok(())
    }

    async fn ask_peer(
        &self,
        owner: &str,
        kernel: &KernelSpec,
        chunk: u32,
        extent: Extent,
        input: Vec<Complex32>,
    ) -> Result<Vec<Complex32>> {
        let known = lock(&self.worker.peers.0).get(owner).cloned();
        let mut peer = known.map_or_else(|| self.worker.settings.access.worker(owner), Ok)?;
        lock(&self.worker.peers.0).entry(owner.into()).or_insert_with(|| peer.clone());
        let [forward_columns, transposed_columns] = extent.columns.map(|count| count as u32);
        let header =
            MultiplyRequest { kernel: kernel.id.0, chunk, forward_columns, transposed_columns, data: Bytes::new() };
        let data = pieces(as_bytes(input)).map(|data| MultiplyRequest { data, ..MultiplyRequest::default() });
        let replies =
            peer.multiply(stream::iter([header].into_iter().chain(data))).await.map_err(from_status)?.into_inner();
        let (mut inflow, mut output) =
            (Inflow::new(Bytes::new(), replies, |reply| reply.data), zeros(extent.outputs()));
        // A reply that breaks off is the peer's end, and no fault of the input.
        inflow.fill(&mut output).await.map_err(|error| unavailable(error.to_string()))?;
        inflow.finish().await.map(|()| output)
    }
}

pub(crate) fn as_bytes(values: Vec<Complex32>) -> Bytes {
    struct Owner(Vec<Complex32>);
    impl AsRef<[u8]> for Owner {
        fn as_ref(&self) -> &[u8] {
            bytemuck::cast_slice(&self.0)
        }
    }
    Bytes::from_owner(Owner(values))
}

fn find<'a>(orders: &'a WorkerOrders, kernel: &KernelSpec) -> Option<&'a Holding> {
    orders.holdings.iter().find(|holding| holding.kernel.as_ref().is_some_and(|held| held.spec() == *kernel))
}

/// Waits while the kernel's chunks are being moved.
async fn routes(orders: &mut watch::Receiver<WorkerOrders>, kernel: &KernelSpec) -> Result<Holding> {
    let is_settled = |orders: &WorkerOrders| {
        orders.task.is_some() && find(orders, kernel).is_none_or(|holding| !holding.owners.is_empty())
    };
    let orders = orders.wait_for(is_settled).await.expect("the worker holds the sender");
    find(&orders, kernel).cloned().ok_or_else(|| not_in_job(kernel.id.0))
}

/// A piece for each chunk, or more where its columns take more than `most` bytes.
fn cut<'a>(mut rest: Pass<'a>, shape: Shape, holding: &Holding, most: usize) -> Vec<Piece<'a>> {
    let mut pieces = Vec::new();
    for chunk in 0..holding.owners.len() as u32 {
        let shape = Shape { frequencies: holding.frequencies_of(chunk).len(), ..shape };
        let (own, later) = rest.split_frequencies(shape.frequencies);
        rest = later;
        let mut uncut = vec![own];
        while let Some(pass) = uncut.pop() {
            let extent = Extent { shape, columns: [pass.forward.count(), pass.transposed.count()] };
            if extent.bytes() <= most || extent.columns.iter().all(|&count| count <= 1) {
                pieces.push(Piece { chunk, extent, pass, done: false });
            } else {
                let (forward, transposed) = (pass.forward.halve(), pass.transposed.halve());
                uncut.extend([
                    Pass { forward: forward.1, transposed: transposed.1 },
                    Pass { forward: forward.0, transposed: transposed.0 },
                ]);
            }
        }
    }
    pieces
}
