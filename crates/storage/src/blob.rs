//! A file or an object, read by ranges of bytes.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::UNIX_EPOCH;

use rayon::prelude::*;
use redatum_error::{Error, Result, bad_input, ensure};

use crate::lent::contents_at;
use crate::{Contents, Object, concurrently};

/// The most bytes of one read, and the widest gap that is cheaper to read than to skip.
struct Reach {
    piece: u64,
    gap: u64,
}

/// A piece stays in the cache until it is decoded.
const DISK: Reach = Reach { piece: 256 << 10, gap: 4 << 10 };
const NETWORK: Reach = Reach { piece: 2 << 20, gap: 256 << 10 };
/// Pieces of one call that are fetched at once.
const IN_FLIGHT: usize = 4;

/// It holds no handle, so thousands may be open.
#[derive(Clone)]
pub struct Blob {
    path: PathBuf,
    object: Option<Object>,
    lent: Option<Arc<dyn Contents>>,
    size: u64,
    stamp: Option<String>,
}

impl Blob {
    /// Finds its size.
    ///
    /// # Errors
    /// If it is missing, or no plain file.
    pub fn open(path: &Path) -> Result<Self> {
        if let Some(contents) = contents_at(path) {
            return Ok(Self {
                path: path.into(),
                object: None,
                size: contents.size(),
                lent: Some(contents),
                stamp: None,
            });
        }
        let object = Object::at(path)?;
        let (size, changed) = match &object {
            Some(object) => {
                let meta = object.head()?.ok_or_else(|| bad_input!("{object}: no such object"))?;
                (meta.size, meta.e_tag)
            }
            None => {
                let metadata = path.metadata().map_err(|cause| Error::io(path.display(), &cause))?;
                ensure!(metadata.is_file(), "{} is a folder or a pipe; this needs a file", path.display());
                let modified = metadata.modified().ok().and_then(|time| time.duration_since(UNIX_EPOCH).ok());
                (metadata.len(), modified.map(|time| time.as_nanos().to_string()))
            }
        };
        let stamp = changed.map(|changed| format!("{size} bytes, modified {changed}"));
        Ok(Self { path: path.into(), object, lent: None, size, stamp })
    }

    /// Where it is.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// In bytes.
    pub fn size(&self) -> u64 {
        self.size
    }

    /// Something that changes whenever the bytes may have, if the storage tells.
    pub fn stamp(&self) -> Option<&str> {
        self.stamp.as_deref()
    }

    /// The bytes of a range, as far as there are any.
    ///
    /// # Errors
    /// If they cannot be read.
    pub fn read(&self, range: Range<u64>) -> Result<Vec<u8>> {
        let (Range { end, start }, mut bytes) = (range.start..range.end.min(self.size), Vec::new());
        let pieces = (start..end).step_by(self.reach().piece as usize);
        self.read_ranges(pieces.map(|first| first..end.min(first + self.reach().piece)), |_, piece| {
            bytes.extend_from_slice(piece);
            Ok(())
        })?;
        Ok(bytes)
    }

    /// Calls `visit` with the number and the bytes of each range, in order. Close, ascending ranges share a read.
    ///
    /// # Errors
    /// If they cannot be read, or `visit` fails.
    pub fn read_ranges(
        &self,
        ranges: impl Iterator<Item = Range<u64>>,
        mut visit: impl FnMut(usize, &[u8]) -> Result<()>,
    ) -> Result<()> {
        let (mut ranges, reach, mut count) = (ranges.peekable(), self.reach(), 0);
        let mut pieces = std::iter::from_fn(|| {
            let mut whole = ranges.next()?;
            let mut parts = vec![whole.clone()];
            while let Some(next) = ranges.next_if(|next| {
                (whole.end..=whole.end + reach.gap).contains(&next.start) && next.end - whole.start <= reach.piece
            }) {
                whole.end = next.end;
                parts.push(next);
            }
            Some((whole, parts))
        });
        let mut hand_out = |(whole, parts): &(Range<u64>, Vec<Range<u64>>), bytes: &[u8]| {
            ensure!(bytes.len() as u64 == whole.end - whole.start, "{} shrank while it was read", self.path.display());
            parts.iter().try_for_each(|part| {
                count += 1;
                visit(count - 1, &bytes[(part.start - whole.start) as usize..(part.end - whole.start) as usize])
            })
        };
        if let Some(object) = &self.object {
            loop {
                let wave: Vec<_> = pieces.by_ref().take(IN_FLIGHT).collect();
                if wave.is_empty() {
                    return Ok(());
                }
                let fetch =
                    |(whole, _): &(Range<u64>, _)| object.get_range(whole.clone())?.ok_or_else(|| object.vanished());
                let fetched: Result<Vec<_>> = concurrently(|| wave.par_iter().map(fetch).collect());
                wave.iter().zip(fetched?).try_for_each(|(piece, bytes)| hand_out(piece, &bytes))?;
            }
        }
        let io = |cause| Error::io(self.path.display(), &cause);
        let mut file = self.lent.is_none().then(|| File::open(&self.path)).transpose().map_err(io)?;
        let mut buffer = Vec::new();
        pieces.try_for_each(|piece| {
            let Range { start, end } = piece.0;
            let length = (end - start) as usize;
            buffer.resize(buffer.len().max(length), 0);
            if let Some(file) = &mut file {
                file.seek(SeekFrom::Start(start)).and_then(|_| file.read_exact(&mut buffer[..length])).map_err(io)?;
            } else if let Some(contents) = &self.lent {
                ensure!(end <= self.size, "{} ends before byte {end}", self.path.display());
                contents.read(start, &mut buffer[..length]);
            }
            hand_out(&piece, &buffer[..length])
        })
    }

    /// For libraries that want a stream.
    pub fn stream(&self) -> impl Read + Seek + use<> {
        io::BufReader::with_capacity(self.reach().piece as usize, Stream { blob: self.clone(), position: 0 })
    }

    fn reach(&self) -> Reach {
        if self.object.is_some() { NETWORK } else { DISK }
    }
}

struct Stream {
    blob: Blob,
    position: u64,
}

impl Read for Stream {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let range = self.position..self.position.saturating_add(buffer.len() as u64);
        let bytes = self.blob.read(range).map_err(io::Error::other)?;
        buffer[..bytes.len()].copy_from_slice(&bytes);
        self.position += bytes.len() as u64;
        Ok(bytes.len())
    }
}

impl Seek for Stream {
    fn seek(&mut self, target: SeekFrom) -> io::Result<u64> {
        let position = match target {
            SeekFrom::Start(position) => Some(position),
            SeekFrom::End(step) => self.blob.size.checked_add_signed(step),
            SeekFrom::Current(step) => self.position.checked_add_signed(step),
        };
        self.position = position.ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.position)
    }
}
