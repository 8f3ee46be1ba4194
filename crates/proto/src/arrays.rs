//! Arrays as streams of raw bytes.

use std::sync::Arc;

use bytes::{Buf, Bytes};
use futures::StreamExt;
use futures::stream::BoxStream;
use redatum_error::{Result, bad_input, ensure};
use redatum_ops::{Domain, Field, Space};
use tonic::Streaming;

use crate::{from_status, v1};

/// The most bytes of an array in one message.
const PIECE: usize = 1 << 20;
const _: () = assert!(cfg!(target_endian = "little"), "arrays travel as they lie in memory");

/// Cuts bytes into the pieces of a stream, without copying them.
pub fn pieces(mut bytes: Bytes) -> impl Iterator<Item = Bytes> + Send + 'static {
    std::iter::from_fn(move || (!bytes.is_empty()).then(|| bytes.split_to(bytes.len().min(PIECE))))
}

/// The bytes of a field in standard order, which its owner keeps alive.
pub fn bytes_of<T: Send + Sync + 'static>(owner: Arc<T>, field: impl Fn(&T) -> &Field + Send + 'static) -> Bytes {
    struct Borrowed<T, F>(Arc<T>, F);
    impl<T, F: Fn(&T) -> &Field> AsRef<[u8]> for Borrowed<T, F> {
        fn as_ref(&self) -> &[u8] {
            bytemuck::cast_slice(self.1(&self.0).floats().expect("standard order"))
        }
    }
    Bytes::from_owner(Borrowed(owner, field))
}

/// The arrays `[column, trace, time]` of some fields.
///
/// # Errors
/// If one holds spectra.
pub fn in_time(fields: Vec<Field>) -> Result<Vec<ndarray::Array3<f32>>> {
    let traces = |field| {
        if let Field::Time(traces) = field { Ok(traces) } else { Err(bad_input!("a field holds spectra, not traces")) }
    };
    fields.into_iter().map(traces).collect()
}

/// The data of a stream, read into arrays wherever it was cut.
pub struct Inflow {
    pending: Bytes,
    rest: BoxStream<'static, Result<Bytes>>,
}

impl Inflow {
    /// Takes the data of the message that was read last, and the stream of the others.
    pub fn new<T: Send + 'static>(first: Bytes, rest: Streaming<T>, data: fn(T) -> Bytes) -> Self {
        Self { pending: first, rest: rest.map(move |message| message.map(data).map_err(from_status)).boxed() }
    }

    /// Fills `values`.
    ///
    /// # Errors
    /// If the stream fails or ends first.
    pub async fn fill<T: bytemuck::Pod>(&mut self, values: &mut [T]) -> Result<()> {
        let mut bytes: &mut [u8] = bytemuck::cast_slice_mut(values);
        while !bytes.is_empty() {
            if self.pending.is_empty() {
                self.pending =
                    self.rest.next().await.ok_or_else(|| bad_input!("the data ends before its arrays do"))??;
            }
            let part = bytes.split_off_mut(..bytes.len().min(self.pending.len())).expect("no longer than the slice");
            self.pending.copy_to_slice(part);
        }
        Ok(())
    }

    /// Reads a field, whose size the caller has found acceptable.
    ///
    /// # Errors
    /// As [`Inflow::fill`], or if the shape is out of range.
    pub async fn field(&mut self, array: &v1::Array) -> Result<Field> {
        let mut field = Field::zeros(array.columns as usize, space(array.space)?);
        self.fill(field.floats_mut().expect("standard order")).await?;
        Ok(field)
    }

    /// Reads to the end.
    ///
    /// # Errors
    /// If more data comes, or the stream fails.
    pub async fn finish(mut self) -> Result<()> {
        while self.pending.is_empty() {
            let Some(more) = self.rest.next().await else { return Ok(()) };
            self.pending = more?;
        }
        Err(bad_input!("there is more data than its arrays hold"))
    }
}

impl From<Space> for v1::Space {
    fn from(space: Space) -> Self {
        Self {
            frequency: space.domain == Domain::Frequency,
            traces: narrow(space.traces),
            samples: narrow(space.samples),
        }
    }
}

impl From<&Field> for v1::Array {
    fn from(field: &Field) -> Self {
        Self { columns: narrow(field.columns()), space: Some(field.space().into()) }
    }
}

impl v1::Array {
    pub(crate) fn bytes(&self) -> Result<u64> {
        Ok(space(self.space)?.bytes(self.columns as usize))
    }
}

pub(crate) fn space(space: Option<v1::Space>) -> Result<Space> {
    ensure!(space.is_some(), "a space is missing");
    let v1::Space { frequency, traces, samples } = space.unwrap_or_default();
    let space = if frequency { Space::frequency } else { Space::time }(traces as usize, samples as usize);
    space.check().map(|()| space)
}

/// A count that is too large stays too large, and is refused where it arrives.
pub(crate) fn narrow(count: usize) -> u32 {
    count.try_into().unwrap_or(u32::MAX)
}
