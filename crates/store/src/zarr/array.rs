//! One array of a store, read and written by whole chunks.

use std::borrow::Cow;
use std::sync::Arc;

use bytemuck::Pod;
use ndarray::{Array2, s};
use redatum_error::{Error, ErrorKind, Result, ensure};
use serde_json::json;
use zarrs::array::{Array, ArrayBytes, ArrayCreateError, ArrayError, CodecOptions, FromArrayBytes};
use zarrs::storage::{StorageError, StoreKey};

use super::attempt::Attempt;
use super::blueprint::{ArraySpec, Element, ZSTD_LEVEL};
use super::layout::damaged;
use super::shard::{CHECKSUM, Sharding};
use super::storage::{Storage, storage_error};

/// An array of a store.
pub(crate) struct Chunked {
    array: Array<Storage>,
    /// The store's path or URL, for messages.
    place: String,
    /// The name of the element type, if the codecs are the ones that we write.
    plain_type: Option<String>,
    /// Whether Zstandard comes between the bytes and their checksum, so that chunks differ in size.
    is_compressed: bool,
    /// In a worker, the attempt that all writes go through.
    attempt: Option<Arc<Attempt>>,
    pub sharding: Option<Sharding>,
    pub shape: Vec<usize>,
    pub chunk_shape: Vec<usize>,
}

impl Chunked {
    pub(super) fn open(storage: &Arc<Storage>, place: &str, name: &str, attempt: Option<Arc<Attempt>>) -> Result<Self> {
        let array = Array::open(storage.clone(), &format!("/{name}")).map_err(|cause| match cause {
            ArrayCreateError::StorageError(cause) => storage_error(place, &cause),
            cause => damaged(place, &format!("{name}/zarr.json"), &format!("cannot be read ({cause})")),
        })?;
        let shape: Vec<_> = array.shape().iter().map(|&length| length as usize).collect();
        let chunk_shape =
            array.chunk_shape(&vec![0; shape.len()]).ok().filter(|_| !shape.is_empty() && !shape.contains(&0));
        let chunk_shape = chunk_shape.ok_or_else(|| damaged(place, array.path().as_str(), "has no chunks"))?;
        let metadata = json!(array.metadata());
        let plain = metadata["codecs"] == json!([{"name": "bytes", "configuration": {"endian": "little"}}, "crc32c"]);
        let plain_type = metadata["data_type"].as_str().filter(|_| plain).map(String::from);
        let chunk_shape: Vec<_> = chunk_shape.iter().map(|length| length.get() as usize).collect();
        let sharding = Sharding::of(&metadata["codecs"], &chunk_shape, array.data_type().fixed_size().unwrap_or(0));
        let is_compressed = metadata["codecs"][1]["name"] == "zstd";
        Ok(Self { array, place: place.into(), plain_type, is_compressed, attempt, sharding, shape, chunk_shape })
    }

    pub(super) fn create(storage: &Arc<Storage>, place: &str, spec: &ArraySpec) -> Result<Self> {
        // Written as it stands: zarrs would shorten the checksum codec to a bare name, which zarr-python cannot read.
        let key = StoreKey::new(format!("{}/zarr.json", spec.name)).expect("a valid key");
        let json = serde_json::to_vec_pretty(&spec.metadata).expect("plain JSON");
        storage.set(&key, json.into()).map_err(|cause| storage_error(place, &cause))?;
        Self::open(storage, place, &spec.name, None)
    }

    /// Refuses an array that has not the shape that the store's other parts call for.
    pub fn expect(self, shape: &[usize], fits: impl FnOnce(&[usize]) -> bool) -> Result<Self> {
        if self.shape == shape && fits(&self.chunk_shape) {
            return Ok(self);
        }
        let problem =
            format!("has the shape {:?} in chunks of {:?}, where {shape:?} is expected", self.shape, self.chunk_shape);
        Err(damaged(&self.place, &self.array.path().as_str()[1..], &problem))
    }

    /// The number of chunks along each axis.
    pub fn grid(&self) -> Vec<usize> {
        self.shape.iter().zip(&self.chunk_shape).map(|(length, chunk)| length.div_ceil(*chunk)).collect()
    }

    pub(super) fn axis_of(&self, dimension: &str) -> Option<usize> {
        self.array.dimension_names().as_ref()?.iter().position(|name| name.as_deref() == Some(dimension))
    }

    pub fn dimensions(&self) -> Vec<String> {
        self.array.dimension_names().iter().flatten().flatten().cloned().collect()
    }

    pub fn attributes(&self) -> &serde_json::Map<String, serde_json::Value> {
        self.array.attributes()
    }

    /// The name of the element type.
    pub fn data_type(&self) -> String {
        let stated = || json!(self.array.metadata())["data_type"].as_str().unwrap_or_default().into();
        self.plain_type.clone().unwrap_or_else(stated)
    }

    /// Reads an array of two axes, or the plane at the index `first` of an array of three whose chunks are planes.
    pub fn read_plane(&self, first: Option<usize>) -> Result<Array2<f32>> {
        let skipped = usize::from(first.is_some());
        let fits = self.shape.len() == skipped + 2 && self.chunk_shape[..skipped].iter().all(|&length| length == 1);
        ensure!(fits, "{}", damaged(&self.place, self.array.path().as_str(), "has other axes or chunks than ours"));
        let last_two = |axes: &[usize]| (axes[skipped], axes[skipped + 1]);
        let (height, width) = last_two(&self.chunk_shape);
        let mut plane = Array2::zeros(last_two(&self.shape));
        for (row, column) in ndarray::indices(last_two(&self.grid())) {
            let index: Vec<_> = first.into_iter().chain([row, column]).collect();
            let values = Array2::from_shape_vec((height, width), self.read::<f32>(&index)?).expect("a whole chunk");
            let mut part = plane.slice_mut(s![row * height.., column * width..]);
            let unpadded = s![..part.nrows().min(height), ..part.ncols().min(width)];
            part.slice_mut(unpadded).assign(&values.slice(unpadded));
        }
        Ok(plane)
    }

    /// The size of a chunk on disk, with its checksum.
    fn chunk_bytes(&self) -> u64 {
        let element = self.array.data_type().fixed_size().unwrap_or(0) as u64;
        self.chunk_shape.iter().fold(element, |bytes, &length| bytes.saturating_mul(length as u64)).saturating_add(4)
    }

    /// Reads a whole chunk, padding included.
    pub fn read<T: Element>(&self, index: &[usize]) -> Result<Vec<T>> {
        self.retrieve(index)
    }

    /// Lends a whole chunk from the buffer that it was read into.
    ///
    /// zarrs' codecs copy a chunk twice into fresh memory, which halves the speed of loading a kernel.
    pub fn borrow<T: Element>(&self, index: &[usize], look: impl FnOnce(&[T])) -> Result<()> {
        let encoded = self.checked(self.array.retrieve_encoded_chunk(&widen(index)))?;
        let is_plain = cfg!(target_endian = "little") && self.plain_type.as_deref() == Some(T::name_and_fill().0);
        let whole = encoded.as_deref().filter(|bytes| is_plain && bytes.len() as u64 == self.chunk_bytes());
        let sound = whole
            .and_then(<[u8]>::split_last_chunk)
            .filter(|(bytes, checksum)| crc32c::crc32c(bytes).to_le_bytes() == **checksum);
        match sound.and_then(|(bytes, _)| bytemuck::try_cast_slice(bytes).ok()) {
            Some(values) => look(values),
            // The ordinary way either decodes it, or says what is wrong with it.
            None => look(&self.read(index)?),
        }
        Ok(())
    }

    /// Finds a chunk lost or cut by its size alone, or if `thorough` also by its checksum. Returns the size.
    pub fn verify(&self, index: &[usize], thorough: bool) -> Result<u64> {
        match self.sharding {
            _ if !thorough => self.check_size(index, self.checked(self.array.storage().size_key(&self.key(index)))?),
            None if self.is_compressed => {
                self.retrieve::<ArrayBytes<'static>>(index).and_then(|_| self.verify(index, false))
            }
            None => self.retrieve::<ArrayBytes<'static>>(index).map(|_| self.chunk_bytes()),
            Some(sharding) => {
                let shard = self.read_encoded(index)?;
                ensure!(sharding.first_altered(&shard).is_none(), "{}", self.damaged(index, "is altered"));
                Ok(shard.len() as u64)
            }
        }
    }

    fn check_size(&self, index: &[usize], size: Option<u64>) -> Result<u64> {
        let problem = match (size, self.sharding) {
            (None, _) => "is lost".into(),
            (Some(bytes), None) if bytes == self.chunk_bytes() || self.is_compressed && bytes > CHECKSUM as u64 => {
                return Ok(bytes);
            }
            (Some(bytes), None) => format!("is cut or altered: it has {bytes} bytes, not {}", self.chunk_bytes()),
            (Some(bytes), Some(sharding)) if sharding.parts_in(bytes).is_some() => return Ok(bytes),
            (Some(bytes), Some(_)) => format!("is cut or altered: no shard has {bytes} bytes"),
        };
        Err(self.damaged(index, &problem))
    }

    /// Writes a chunk whose values may stop short of its end.
    pub fn write<T: Pod>(&self, index: &[usize], values: &[T]) -> Result<()> {
        let mut bytes = Cow::Borrowed(bytemuck::cast_slice(values));
        let whole = self.chunk_bytes() as usize - CHECKSUM;
        if bytes.len() < whole {
            bytes.to_mut().resize(whole, 0);
        }
        if self.is_compressed {
            let mut encoded =
                zstd::bulk::compress(&bytes, ZSTD_LEVEL).map_err(|cause| Error::io(&self.place, &cause))?;
            encoded.extend(crc32c::crc32c(&encoded).to_le_bytes());
            return self.write_encoded(index, encoded);
        }
        if let Some(attempt) = &self.attempt {
            ensure!(self.plain_type.is_some(), "{}: {} has other codecs than ours", self.place, self.array.path());
            return attempt.put(self.key(index).as_str(), &[&bytes, &crc32c::crc32c(&bytes).to_le_bytes()]);
        }
        let options = options().with_store_empty_chunks(true);
        self.array.store_chunk_opt(&widen(index), ArrayBytes::new_flen(bytes), &options).map_err(|cause| match cause {
            ArrayError::StorageError(cause) => storage_error(&self.place, &cause),
            cause => Error::new(ErrorKind::Io, format!("{}: {cause}", self.place)),
        })
    }

    /// Writes a chunk's file as it stands.
    pub fn write_encoded(&self, index: &[usize], bytes: Vec<u8>) -> Result<()> {
        match &self.attempt {
            Some(attempt) => attempt.put(self.key(index).as_str(), &[&bytes]),
            None => self.checked(self.array.storage().set(&self.key(index), bytes.into())),
        }
    }

    /// Reads a chunk's file as it stands, and refuses one of an impossible size.
    pub fn read_encoded(&self, index: &[usize]) -> Result<bytes::Bytes> {
        let found = self.checked(self.array.storage().get(&self.key(index)))?;
        self.check_size(index, found.as_ref().map(|bytes| bytes.len() as u64)).map(|_| found.unwrap_or_default())
    }

    /// The error for a chunk that has this problem.
    pub fn damaged(&self, index: &[usize], problem: &str) -> Error {
        damaged(&self.place, &format!("chunk {}", self.key(index)), problem)
    }

    pub(super) fn erase(&self, index: &[usize]) -> Result<()> {
        self.checked(self.array.erase_chunk(&widen(index)))
    }

    fn key(&self, index: &[usize]) -> StoreKey {
        self.array.chunk_key(&widen(index))
    }

    fn checked<T>(&self, result: Result<T, StorageError>) -> Result<T> {
        result.map_err(|cause| storage_error(&self.place, &cause))
    }

    fn retrieve<T: FromArrayBytes>(&self, index: &[usize]) -> Result<T> {
        let problem = match self.array.retrieve_chunk_if_exists_opt(&widen(index), &options()) {
            Ok(Some(values)) => return Ok(values),
            Ok(None) => "is lost".into(),
            Err(ArrayError::StorageError(cause)) => return Err(storage_error(&self.place, &cause)),
            Err(cause) => self.verify(index, false).map(|_| format!("is altered ({cause})"))?,
        };
        Err(self.damaged(index, &problem))
    }
}

/// The codecs use one thread, since callers bring their own.
fn options() -> CodecOptions {
    CodecOptions::default().with_concurrent_target(1).with_validate_checksums(true)
}

fn widen(index: &[usize]) -> Vec<u64> {
    index.iter().map(|&index| index as u64).collect()
}
