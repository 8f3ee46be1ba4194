//! Zarr's storage: a folder, or a prefix of an object store with a guard on every write.

use std::io;
use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use bytes::Bytes;
use redatum_error::{Error, ErrorKind, Result, bad_input};
use redatum_storage::Object;
use zarrs::filesystem::FilesystemStore;
use zarrs::storage::byte_range::{ByteRangeIterator, InvalidByteRangeError};
use zarrs::storage::{
    MaybeBytes, MaybeBytesIterator, OffsetBytesIterator, ReadableStorageTraits, ReadableWritableStorageTraits,
    StorageError, StoreKey, StorePrefix, WritableStorageTraits,
};

/// How long a right to write is taken on trust: well below the time in which a lease expires.
const TRUSTED: Duration = Duration::from_secs(2);

pub(crate) type Storage = dyn ReadableWritableStorageTraits;

/// The storage at `path`. In an object store it can only be read.
pub(crate) fn storage(path: &Path) -> Result<Arc<Storage>> {
    Ok(match Object::at(path)? {
        Some(prefix) => Arc::new(Objects { prefix, guard: None }),
        None => Arc::new(FilesystemStore::new(path).map_err(|cause| bad_input!("{}: {cause}", path.display()))?),
    })
}

pub(crate) fn storage_error(place: &str, cause: &StorageError) -> Error {
    match cause {
        StorageError::IOError(cause) => Error::io(place, cause),
        cause => Error::new(ErrorKind::Io, format!("{place}: {cause}")),
    }
}

/// A right to write, which lasts while an object begins with the holder's name.
pub(super) struct Guard {
    witness: Object,
    holder: String,
    refusal: Error,
    confirmed: Mutex<Option<Instant>>,
}

impl Guard {
    pub fn new(witness: Object, holder: &str, refusal: Error) -> Arc<Self> {
        Arc::new(Self { witness, holder: holder.into(), refusal, confirmed: Mutex::new(None) })
    }

    /// Asks the storage whether the right still holds.
    pub fn confirm(&self) -> Result<()> {
        let asked = Instant::now();
        let holds = self.witness.get()?.is_some_and(|text| text.starts_with(self.holder.as_bytes()));
        *self.confirmed.lock().unwrap_or_else(PoisonError::into_inner) = holds.then_some(asked);
        if holds { Ok(()) } else { Err(self.refusal.clone()) }
    }

    /// A write that was held up on its way must not replace what a later writer has put there.
    pub fn put(&self, object: &Object, bytes: &Bytes) -> Result<()> {
        let confirmed = *self.confirmed.lock().unwrap_or_else(PoisonError::into_inner);
        if confirmed.is_none_or(|time| time.elapsed() > TRUSTED) {
            self.confirm()?;
        }
        if object.put_new(bytes)? { Ok(()) } else { self.confirm().and_then(|()| object.put(bytes)) }
    }
}

pub(super) struct Objects {
    pub prefix: Object,
    /// The right to write, which a reader lacks.
    pub guard: Option<Arc<Guard>>,
}

impl Objects {
    fn guard(&self) -> Result<&Guard, StorageError> {
        self.guard.as_deref().ok_or(StorageError::ReadOnly)
    }
}

/// Carries our error through zarrs, to [`storage_error`].
fn wrap(error: Error) -> StorageError {
    io::Error::other(error).into()
}

impl ReadableStorageTraits for Objects {
    fn get(&self, key: &StoreKey) -> Result<MaybeBytes, StorageError> {
        self.prefix.join(key.as_str()).get().map_err(wrap)
    }

    fn get_partial_many<'a>(
        &'a self,
        key: &StoreKey,
        ranges: ByteRangeIterator<'a>,
    ) -> Result<MaybeBytesIterator<'a>, StorageError> {
        let Some(size) = self.size_key(key)? else { return Ok(None) };
        let object = self.prefix.join(key.as_str());
        Ok(Some(Box::new(ranges.map(move |range| {
            let within = (range.length(size) <= size && range.end(size) <= size).then(|| range.to_range(size));
            let bytes = within.map(|range| object.get_range(range).map_err(wrap)).transpose()?.flatten();
            bytes.ok_or_else(|| InvalidByteRangeError::new(range, size).into())
        }))))
    }

    fn size_key(&self, key: &StoreKey) -> Result<Option<u64>, StorageError> {
        self.prefix.join(key.as_str()).size().map_err(wrap)
    }

    fn supports_get_partial(&self) -> bool {
        true
    }
}

impl WritableStorageTraits for Objects {
    fn set(&self, key: &StoreKey, value: Bytes) -> Result<(), StorageError> {
        self.guard()?.put(&self.prefix.join(key.as_str()), &value).map_err(wrap)
    }

    fn set_partial_many(&self, key: &StoreKey, parts: OffsetBytesIterator) -> Result<(), StorageError> {
        zarrs::storage::store_set_partial_many(self, key, parts)
    }

    fn erase(&self, key: &StoreKey) -> Result<(), StorageError> {
        self.guard()?.confirm().and_then(|()| self.prefix.join(key.as_str()).delete()).map_err(wrap)
    }

    fn erase_prefix(&self, prefix: &StorePrefix) -> Result<(), StorageError> {
        let prefix = self.prefix.join(prefix.as_str());
        self.guard()?.confirm().and_then(|()| prefix.delete_all(&prefix.list()?)).map_err(wrap)
    }

    fn supports_set_partial(&self) -> bool {
        false
    }
}
