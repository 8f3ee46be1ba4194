//! The queue of products. Requests that wait for the same slices share one pass over them.

use std::collections::{BTreeSet, HashMap};
use std::sync::{Arc, mpsc};

use ndarray::{ArrayView3, ArrayViewMut3, s};
use num_complex::Complex32;
use rayon::prelude::*;
use redatum_error::Result;
use redatum_kernel::{Columns, Isa, Pass, Shape, Slices};
use redatum_proto::unavailable;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, oneshot};

/// A leader cuts its columns so that a request and its reply take no more than this.
pub(crate) const REQUEST_BYTES: usize = 8 << 20;
/// The requests that are taken in at a time; the others wait unread.
const ADMITTED_BYTES: usize = 32 << 20;
/// What answering and asking take: the admitted requests, their joined copy, and the same again on the wire.
pub(crate) const WORKING_SET: u64 = 4 * ADMITTED_BYTES as u64;

/// The size of a pass over one chunk, whose two directions lie one after the other.
#[derive(Clone, Copy)]
pub(crate) struct Extent {
    pub shape: Shape,
    /// Forward, and transposed.
    pub columns: [usize; 2],
}

type Dimensions = (usize, usize, usize);

impl Extent {
    pub fn inputs(self) -> [Dimensions; 2] {
        let Shape { frequencies, sources, receivers } = self.shape;
        [(frequencies, self.columns[0], receivers), (frequencies, self.columns[1], sources)]
    }

    pub fn outputs(self) -> [Dimensions; 2] {
        Self { shape: Shape { sources: self.shape.receivers, receivers: self.shape.sources, ..self.shape }, ..self }
            .inputs()
    }

    /// Of the input and the output together.
    pub fn bytes(self) -> usize {
        (8 * self.shape.frequencies * (self.shape.sources + self.shape.receivers))
            .saturating_mul(self.columns[0] + self.columns[1])
    }
}

pub(crate) fn zeros(dimensions: [Dimensions; 2]) -> Vec<Complex32> {
    bytemuck::zeroed_vec(dimensions.iter().map(|(a, b, c)| a * b * c).sum())
}

pub(crate) fn views(values: &[Complex32], [first, second]: [Dimensions; 2]) -> [ArrayView3<'_, Complex32>; 2] {
    let parts = values.split_at(first.0 * first.1 * first.2);
    [(first, parts.0), (second, parts.1)]
        .map(|(shape, part)| ArrayView3::from_shape(shape, part).expect("sized for it"))
}

pub(crate) fn views_mut(
    values: &mut [Complex32],
    [first, second]: [Dimensions; 2],
) -> [ArrayViewMut3<'_, Complex32>; 2] {
    let parts = values.split_at_mut(first.0 * first.1 * first.2);
    [(first, parts.0), (second, parts.1)]
        .map(|(shape, part)| ArrayViewMut3::from_shape(shape, part).expect("sized for it"))
}

/// Which slices a request is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct ChunkId {
    pub kernel: u64,
    pub chunk: u32,
}

struct Request {
    id: ChunkId,
    slices: Arc<Slices>,
    extent: Extent,
    input: Vec<Complex32>,
    reply: oneshot::Sender<Vec<Complex32>>,
}

pub(crate) struct Products {
    /// Bounded by `room`, and by what the worker's own leader has in flight.
    queue: mpsc::Sender<Request>,
    room: Arc<Semaphore>,
}

impl Products {
    pub fn start() -> Self {
        let (queue, requests) = mpsc::channel::<Request>();
        std::thread::spawn(move || {
            let mut waiting = Vec::new();
            while let Ok(first) = requests.recv() {
                waiting.push(first);
                while !waiting.is_empty() {
                    waiting.extend(requests.try_iter());
                    waiting.retain(|request| !request.reply.is_closed());
                    answer(take_next(&mut waiting, rayon::current_num_threads().div_ceil(2)).into_iter());
                }
            }
        });
        Self { queue, room: Arc::new(Semaphore::new(ADMITTED_BYTES)) }
    }

    /// Waits until there is room for a peer's request.
    pub async fn admit(&self, extent: Extent) -> OwnedSemaphorePermit {
        self.room
            .clone()
            .acquire_many_owned(extent.bytes().min(ADMITTED_BYTES) as u32)
            .await
            .expect("it is never closed")
    }

    pub async fn multiply(
        &self,
        id: ChunkId,
        slices: Arc<Slices>,
        columns: [usize; 2],
        input: Vec<Complex32>,
    ) -> Result<Vec<Complex32>> {
        let ((reply, output), extent) = (oneshot::channel(), Extent { shape: slices.shape(), columns });
        // A request that cannot be queued is dropped, and so ends in the same error.
        let _ = self.queue.send(Request { id, slices, extent, input, reply });
        output.await.map_err(|_| unavailable("the worker's products have stopped"))
    }
}

/// Takes out the requests for the lowest few `chunks` of the kernel that has waited longest.
///
/// Leaders go through a kernel in order. So one that is behind catches up, and from then on shares each reading with the
/// others. None waits for ever, since no leader comes back to the low chunks before it has had the high ones.
fn take_next(waiting: &mut Vec<Request>, chunks: usize) -> Vec<Request> {
    let Some(kernel) = waiting.first().map(|oldest| oldest.id.kernel) else { return Vec::new() };
    let wanted: BTreeSet<_> = waiting.iter().map(|request| request.id).filter(|id| id.kernel == kernel).collect();
    let next: Vec<_> = wanted.into_iter().take(chunks).collect();
    waiting.extract_if(.., |request| next.contains(&request.id)).collect()
}

fn answer(requests: impl Iterator<Item = Request>) {
    let (mut passes, mut places): (Vec<Vec<Request>>, _) = (Vec::new(), HashMap::new());
    for request in requests {
        let place = *places.entry(Arc::as_ptr(&request.slices)).or_insert(passes.len());
        passes.resize_with(passes.len().max(place + 1), Vec::new);
        passes[place].push(request);
    }
    let frequencies = passes.iter().map(|sharers| sharers[0].extent.shape.frequencies).sum();
    // On the pool even if there is one pass, so that the worker keeps to its threads.
    rayon::scope(|_| passes.into_par_iter().for_each(|sharers| share_pass(sharers, frequencies)));
}

fn share_pass(mut sharers: Vec<Request>, frequencies: usize) {
    let slices = sharers[0].slices.clone();
    let whole = Extent {
        shape: slices.shape(),
        columns: [0, 1].map(|side| sharers.iter().map(|sharer| sharer.extent.columns[side]).sum()),
    };
    let multiply = |input: &[Complex32]| {
        let mut output = zeros(whole.outputs());
        let ([from, transposed_from], [to, transposed_to]) =
            (views(input, whole.inputs()), views_mut(&mut output, whole.outputs()));
        let pass = Pass {
            forward: Columns { input: from, output: to },
            transposed: Columns { input: transposed_from, output: transposed_to },
        };
        slices.multiply_among(Isa::best(), pass, frequencies);
        output
    };
    // Whoever has stopped waiting needs no reply.
    if sharers.len() == 1 {
        let only = sharers.remove(0);
        let _ = only.reply.send(multiply(&only.input));
        return;
    }
    let (mut input, mut first) = (zeros(whole.inputs()), [0, 0]);
    let mut places = Vec::new();
    for Request { extent, input: part, .. } in &sharers {
        let place = [0, 1].map(|side| first[side]..first[side] + extent.columns[side]);
        for ((mut joined, part), place) in
            views_mut(&mut input, whole.inputs()).into_iter().zip(views(part, extent.inputs())).zip(&place)
        {
            joined.slice_mut(s![.., place.clone(), ..]).assign(&part);
        }
        first = [place[0].end, place[1].end];
        places.push(place);
    }
    let output = multiply(&input);
    for (Request { extent, reply, .. }, place) in sharers.into_iter().zip(places) {
        let mut own = zeros(extent.outputs());
        for ((mut part, joined), place) in
            views_mut(&mut own, extent.outputs()).into_iter().zip(views(&output, whole.outputs())).zip(place)
        {
            part.assign(&joined.slice(s![.., place, ..]));
        }
        let _ = reply.send(own);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_leader_that_is_behind_goes_first_and_the_kernels_take_turns_by_age() {
        let shape = Shape { frequencies: 1, sources: 1, receivers: 1 };
        let request = |(kernel, chunk)| Request {
            id: ChunkId { kernel, chunk },
            slices: Arc::new(Slices::zeros(shape).unwrap()),
            extent: Extent { shape, columns: [0, 0] },
            input: Vec::new(),
            reply: oneshot::channel().0,
        };
        let mut waiting = Vec::from([(7, 5), (2, 0), (7, 6), (7, 4), (7, 5)].map(request));
        let mut next =
            || Vec::from_iter(take_next(&mut waiting, 1).iter().map(|taken| (taken.id.kernel, taken.id.chunk)));
        assert_eq!(next(), [(7, 4)]);
        assert_eq!(next(), [(7, 5), (7, 5)]);
        assert_eq!(next(), [(2, 0)]);
        assert_eq!(next(), [(7, 6)]);
        assert_eq!(next(), []);
    }

    #[test]
    fn requests_that_share_a_pass_get_their_own_products() {
        let shape = Shape { frequencies: 2, sources: 3, receivers: 5 };
        let mut slices = Slices::zeros(shape).unwrap();
        let rows =
            ndarray::Array2::from_shape_fn((3, 5), |(source, receiver)| Complex32::new(source as f32, receiver as f32));
        slices.iter_mut().for_each(|mut slice| slice.set_rows(0, rows.view()));
        let slices = Arc::new(slices);
        let request = |columns: [usize; 2]| {
            let (extent, (reply, output)) = (Extent { shape, columns }, oneshot::channel());
            let input = (0..zeros(extent.inputs()).len())
                .map(|index| Complex32::new(index as f32, columns[0] as f32))
                .collect();
            (Request { id: ChunkId { kernel: 0, chunk: 0 }, slices: slices.clone(), extent, input, reply }, output)
        };
        let columns = [[2, 0], [1, 3], [0, 1]];
        let (together, shared): (Vec<_>, Vec<_>) = columns.map(request).into_iter().unzip();
        answer(together.into_iter());
        for ((alone, mut output), mut shared) in columns.map(request).into_iter().zip(shared) {
            answer([alone].into_iter());
            assert_eq!(output.try_recv().unwrap(), shared.try_recv().unwrap());
        }
    }
}
