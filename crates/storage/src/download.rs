//! Reading an object for as long as its bytes keep coming, and going on from the last of them after a break.

use std::ops::Range;

use bytes::Bytes;
use futures::StreamExt;
use object_store::{Error as Failure, GetOptions, GetRange, GetResult, ObjectMeta};
use redatum_error::Result;

use crate::Object;
use crate::retry::{SILENCE, within};

/// What one request brought.
struct Arrival {
    meta: ObjectMeta,
    /// What was asked for, as far as the object has it.
    range: Range<u64>,
    pieces: Vec<Bytes>,
}

impl Arrival {
    /// A break after some bytes is no failure, since the next request asks only for the rest.
    async fn of(found: GetResult) -> Result<Self, Failure> {
        let mut arrival = Self { meta: found.meta.clone(), range: found.range.clone(), pieces: Vec::new() };
        let mut body = found.into_stream();
        loop {
            match within(SILENCE, async { body.next().await.transpose() }).await {
                Ok(Some(piece)) => arrival.pieces.push(piece),
                Err(failure) if arrival.length() == 0 => return Err(failure),
                Ok(None) | Err(_) => return Ok(arrival),
            }
        }
    }

    fn length(&self) -> u64 {
        self.pieces.iter().map(|piece| piece.len() as u64).sum()
    }
}

impl Object {
    /// All its bytes or a `range` of them, unless it is missing.
    pub(crate) fn download(&self, range: Option<Range<u64>>) -> Result<Option<(Bytes, ObjectMeta)>> {
        let Some(mut whole) = self.fetch(range.clone())? else { return Ok(None) };
        while whole.range.start + whole.length() < whole.range.end {
            let Some(rest) = self.fetch(Some(whole.range.start + whole.length()..whole.range.end))? else {
                return Ok(None);
            };
            // Parts of two versions must not be joined.
            if rest.meta.e_tag != whole.meta.e_tag {
                return self.download(range);
            }
            whole.pieces.extend(rest.pieces);
        }
        let bytes = if let [only] = &whole.pieces[..] { only.clone() } else { whole.pieces.concat().into() };
        Ok(Some((bytes, whole.meta)))
    }

    fn fetch(&self, range: Option<Range<u64>>) -> Result<Option<Arrival>> {
        self.request_with_no_limit(|client, key| {
            let options = GetOptions { range: range.clone().map(GetRange::Bounded), ..GetOptions::default() };
            async move { Arrival::of(within(SILENCE, client.service.get_opts(&key, options)).await?).await }
        })
    }
}
