//! One array of a store, read and written by whole chunks.

use std::borrow::Cow;
use std::sync::Arc;

use bytemuck::Pod;
use ndarray::{Array2, s};
use num_complex::Complex32;
use redatum_error::{Error, ErrorKind, Result, bad_input, ensure};
use redatum_seismic::geometry::Position;
use serde_json::{Value, json};
use zarrs::array::{Array, ArrayBytes, ArrayCreateError, ArrayError, CodecOptions, ElementOwned, FromArrayBytes};
use zarrs::storage::{ReadableWritableStorageTraits, StorageError, StoreKey};

use super::Sharding;
use super::attempt::Attempt;

pub(crate) type Storage = dyn ReadableWritableStorageTraits;

/// A type that arrays hold.
pub(crate) trait Element: Pod + ElementOwned + Send + Sync {
    /// Its Zarr name, and what other programs read where nothing has been written.
    fn name_and_fill() -> (&'static str, Value);
}

macro_rules! elements {
    ($($type:ty: $name:literal, $fill:tt;)*) => {$(
        impl Element for $type {
            fn name_and_fill() -> (&'static str, Value) {
                ($name, json!($fill))
            }
        }
    )*};
}

elements! {
    half::f16: "float16", "NaN";
    f32: "float32", "NaN";
    f64: "float64", "NaN";
    Complex32: "complex64", ["NaN", "NaN"];
    i32: "int32", 0;
    u32: "uint32", 0;
    u64: "uint64", 0;
}

/// An array that is yet to be made.
pub(crate) struct ArraySpec {
    pub name: String,
    pub metadata: Value,
    /// Of all its chunks on disk.
    pub bytes: u64,
}

impl ArraySpec {
    /// Each axis is (dimension, length, length of a chunk).
    pub fn new<T: Element>(name: &str, axes: &[(&str, usize, usize)]) -> Self {
        let (data_type, fill_value) = T::name_and_fill();
        let metadata = json!({
            "zarr_format": 3,
            "node_type": "array",
            "shape": axes.iter().map(|axis| axis.1).collect::<Vec<_>>(),
            "data_type": data_type,
            "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": axes.iter().map(|axis| axis.2).collect::<Vec<_>>()}},
            "chunk_key_encoding": {"name": "default", "configuration": {"separator": "/"}},
            "fill_value": fill_value,
            "codecs": [{"name": "bytes", "configuration": {"endian": "little"}}, {"name": "crc32c"}],
            "attributes": {},
            "dimension_names": axes.iter().map(|axis| axis.0).collect::<Vec<_>>(),
        });
        let padded = axes.iter().map(|&(_, length, chunk)| length.next_multiple_of(chunk) as u64);
        Self { name: name.into(), metadata, bytes: padded.fold(size_of::<T>() as u64, u64::saturating_mul) }
    }

    pub fn with(mut self, attribute: &str, value: &str) -> Self {
        self.metadata["attributes"][attribute] = value.into();
        self
    }

    /// Makes each chunk a shard, whose inner chunks have this shape.
    pub fn in_shards(mut self, inner: &[usize]) -> Self {
        self.metadata["codecs"] = Sharding::codecs(inner);
        self
    }

    /// Names the arrays of [`Fixed::positions`] as coordinates, for xarray.
    pub fn located_by(self, dimensions: &[&str]) -> Self {
        let names: Vec<_> = dimensions.iter().flat_map(|dimension| position_names(dimension)).collect();
        self.with("coordinates", &names.join(" "))
    }
}

/// A list that is written whole when the store is made.
pub(crate) struct Fixed {
    pub spec: ArraySpec,
    pub bytes: Vec<u8>,
}

impl Fixed {
    pub fn new<T: Element>(name: &str, dimension: &str, units: &str, values: impl IntoIterator<Item = T>) -> Self {
        let values: Vec<_> = values.into_iter().collect();
        let spec = ArraySpec::new::<T>(name, &[(dimension, values.len(), values.len())]);
        Self {
            spec: if units.is_empty() { spec } else { spec.with("units", units) },
            bytes: bytemuck::cast_slice(&values).to_vec(),
        }
    }

    /// `DIMENSION_x`, `DIMENSION_y` and `DIMENSION_z`.
    pub fn positions(dimension: &str, positions: &[Position]) -> [Self; 3] {
        let names = position_names(dimension);
        [0, 1, 2].map(|axis| Self::new(&names[axis], dimension, "m", positions.iter().map(|position| position[axis])))
    }
}

pub(super) fn position_names(dimension: &str) -> [String; 3] {
    ["x", "y", "z"].map(|axis| format!("{dimension}_{axis}"))
}

/// An array of a store.
pub(crate) struct Chunked {
    array: Array<Storage>,
    /// The store's own name.
    place: String,
    /// The name of its type, if its codecs are the ones that we write.
    plain_type: Option<String>,
    /// What all writes go through, in a worker.
    pub(super) attempt: Option<Arc<Attempt>>,
    pub sharding: Option<Sharding>,
    pub shape: Vec<usize>,
    pub chunk_shape: Vec<usize>,
}

impl Chunked {
    pub(super) fn open(storage: &Arc<Storage>, place: &str, name: &str) -> Result<Self> {
        let array = Array::open(storage.clone(), &format!("/{name}"));
        let array = array.map_err(|cause| match cause {
            ArrayCreateError::StorageError(cause) => storage_error(place, &cause),
            cause => damaged(place, &format!("{name}/zarr.json"), &format!("cannot be read ({cause})")),
        });
        Self::new(array?, place)
    }

    pub(super) fn create(storage: &Arc<Storage>, place: &str, spec: &ArraySpec) -> Result<Self> {
        // Written as it stands: zarrs would shorten the checksum codec to a bare name, which zarr-python cannot read.
        let key = StoreKey::new(format!("{}/zarr.json", spec.name)).expect("a valid key");
        let json = serde_json::to_vec_pretty(&spec.metadata).expect("plain JSON");
        storage.set(&key, json.into()).map_err(|cause| storage_error(place, &cause))?;
        Self::open(storage, place, &spec.name)
    }

    fn new(array: Array<Storage>, place: &str) -> Result<Self> {
        let shape: Vec<_> = array.shape().iter().map(|&length| length as usize).collect();
        let chunk_shape =
            array.chunk_shape(&vec![0; shape.len()]).ok().filter(|_| !shape.is_empty() && !shape.contains(&0));
        let chunk_shape = chunk_shape.ok_or_else(|| damaged(place, array.path().as_str(), "has no chunks"))?;
        let metadata = json!(array.metadata());
        let plain = metadata["codecs"] == json!([{"name": "bytes", "configuration": {"endian": "little"}}, "crc32c"]);
        let plain_type = metadata["data_type"].as_str().filter(|_| plain).map(String::from);
        let chunk_shape: Vec<_> = chunk_shape.iter().map(|length| length.get() as usize).collect();
        Ok(Self {
            sharding: Sharding::of(&metadata["codecs"], &chunk_shape, array.data_type().fixed_size().unwrap_or(0)),
            plain_type,
            attempt: None,
            shape,
            chunk_shape,
            array,
            place: place.into(),
        })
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

    /// Chunks along each axis.
    pub fn grid(&self) -> Vec<usize> {
        self.shape.iter().zip(&self.chunk_shape).map(|(length, chunk)| length.div_ceil(*chunk)).collect()
    }

    pub(super) fn axis_of(&self, dimension: &str) -> Option<usize> {
        self.array.dimension_names().as_ref()?.iter().position(|name| name.as_deref() == Some(dimension))
    }

    pub fn dimensions(&self) -> Vec<String> {
        self.array.dimension_names().iter().flatten().flatten().cloned().collect()
    }

    /// The last two axes: all of an array that has no more, or those at an index along a first whose chunks are one.
    pub fn read_plane(&self, first: Option<usize>) -> Result<Array2<f32>> {
        let skipped = usize::from(first.is_some());
        let fits = self.shape.len() == skipped + 2 && self.chunk_shape[..skipped].iter().all(|&length| length == 1);
        ensure!(fits, "{}", damaged(&self.place, self.array.path().as_str(), "has other axes or chunks than ours"));
        let [shape, chunk, grid] =
            [&self.shape, &self.chunk_shape, &self.grid()].map(|all| (all[skipped], all[skipped + 1]));
        let mut plane = Array2::zeros(shape);
        for (row, column) in ndarray::indices(grid) {
            let index: Vec<_> = first.into_iter().chain([row, column]).collect();
            let values = Array2::from_shape_vec(chunk, self.read::<f32>(&index)?).expect("a whole chunk");
            let mut part = plane.slice_mut(s![row * chunk.0.., column * chunk.1..]);
            let (rows, columns) = (part.nrows().min(chunk.0), part.ncols().min(chunk.1));
            part.slice_mut(s![..rows, ..columns]).assign(&values.slice(s![..rows, ..columns]));
        }
        Ok(plane)
    }

    /// The size of a chunk on disk, with its checksum.
    fn chunk_bytes(&self) -> u64 {
        let element = self.array.data_type().fixed_size().unwrap_or(0) as u64;
        self.chunk_shape.iter().fold(element, |bytes, &length| bytes.saturating_mul(length as u64)).saturating_add(4)
    }

    /// A whole chunk, padding included.
    pub fn read<T: Element>(&self, index: &[usize]) -> Result<Vec<T>> {
        self.retrieve(index)
    }

    /// Lends a whole chunk from the buffer that it was read into.
    ///
    /// zarrs' codecs copy a chunk twice into fresh memory, which halves the speed of loading a kernel.
    pub fn borrow<T: Element>(&self, index: &[usize], look: impl FnOnce(&[T])) -> Result<()> {
        let encoded =
            self.array.retrieve_encoded_chunk(&widen(index)).map_err(|cause| storage_error(&self.place, &cause))?;
        let as_written =
            self.holds_plain::<T>() && encoded.as_ref().is_some_and(|bytes| bytes.len() as u64 == self.chunk_bytes());
        let parts = encoded.as_deref().filter(|_| as_written).and_then(<[u8]>::split_last_chunk);
        let sound = parts.filter(|(bytes, checksum)| crc32c::crc32c(bytes).to_le_bytes() == **checksum);
        match sound.and_then(|(bytes, _)| bytemuck::try_cast_slice(bytes).ok()) {
            Some(values) => look(values),
            // The ordinary way either decodes it, or says what is wrong with it.
            None => look(&self.read(index)?),
        }
        Ok(())
    }

    /// Whether a chunk is values of `T` as they lie in memory, and then their checksum.
    fn holds_plain<T: Element>(&self) -> bool {
        cfg!(target_endian = "little") && self.plain_type.as_deref() == Some(T::name_and_fill().0)
    }

    /// Finds a chunk lost or cut by its size alone, or if `thorough` also by its checksum. Returns the size.
    pub fn verify(&self, index: &[usize], thorough: bool) -> Result<u64> {
        match self.sharding {
            _ if !thorough => {
                let size = self.array.storage().size_key(&self.array.chunk_key(&widen(index)));
                self.check_size(index, size.map_err(|cause| storage_error(&self.place, &cause))?)
            }
            None => self.retrieve::<ArrayBytes<'static>>(index).map(|_| self.chunk_bytes()),
            Some(sharding) => {
                let shard = self.read_encoded(index)?;
                sharding
                    .first_altered(&shard)
                    .map_or(Ok(shard.len() as u64), |_| Err(self.damaged(index, "is altered")))
            }
        }
    }

    fn check_size(&self, index: &[usize], size: Option<u64>) -> Result<u64> {
        let problem = match (size, self.sharding) {
            (None, _) => "is lost".into(),
            (Some(bytes), None) if bytes == self.chunk_bytes() => return Ok(bytes),
            (Some(bytes), None) => format!("is cut or altered: it has {bytes} bytes, not {}", self.chunk_bytes()),
            (Some(bytes), Some(sharding)) if sharding.parts_in(bytes).is_some() => return Ok(bytes),
            (Some(bytes), Some(_)) => format!("is cut or altered: no shard has {bytes} bytes"),
        };
        Err(self.damaged(index, &problem))
    }

    /// Writes a chunk whose values may stop short of its end.
    pub fn write<T: Pod>(&self, index: &[usize], values: &[T]) -> Result<()> {
        let (mut bytes, whole) = (Cow::Borrowed(bytemuck::cast_slice(values)), self.chunk_bytes() as usize - 4);
        if bytes.len() < whole {
            bytes.to_mut().resize(whole, 0);
        }
        if let Some(attempt) = &self.attempt {
            ensure!(self.plain_type.is_some(), "{}: {} has other codecs than ours", self.place, self.array.path());
            return attempt
                .put(self.array.chunk_key(&widen(index)).as_str(), &[&bytes, &crc32c::crc32c(&bytes).to_le_bytes()]);
        }
        let options = options().with_store_empty_chunks(true);
        self.array.store_chunk_opt(&widen(index), ArrayBytes::new_flen(bytes), &options).map_err(|cause| match cause {
            ArrayError::StorageError(cause) => storage_error(&self.place, &cause),
            cause => Error::new(ErrorKind::Io, format!("{}: {cause}", self.place)),
        })
    }

    /// Writes a chunk's file as it stands.
    pub fn write_encoded(&self, index: &[usize], bytes: Vec<u8>) -> Result<()> {
        let key = self.array.chunk_key(&widen(index));
        match &self.attempt {
            Some(attempt) => attempt.put(key.as_str(), &[&bytes]),
            None => self.array.storage().set(&key, bytes.into()).map_err(|cause| storage_error(&self.place, &cause)),
        }
    }

    /// A chunk's file as it stands, if it has a size that it may have.
    pub fn read_encoded(&self, index: &[usize]) -> Result<bytes::Bytes> {
        let found = self.array.storage().get(&self.array.chunk_key(&widen(index)));
        let found = found.map_err(|cause| storage_error(&self.place, &cause))?;
        self.check_size(index, found.as_ref().map(|bytes| bytes.len() as u64)).map(|_| found.unwrap_or_default())
    }

    /// The error for a chunk that has this problem.
    pub fn damaged(&self, index: &[usize], problem: &str) -> Error {
        damaged(&self.place, &format!("chunk {}", self.array.chunk_key(&widen(index))), problem)
    }

    pub(super) fn erase(&self, index: &[usize]) -> Result<()> {
        self.array.erase_chunk(&widen(index)).map_err(|cause| storage_error(&self.place, &cause))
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

/// Callers bring their own threads.
fn options() -> CodecOptions {
    CodecOptions::default().with_concurrent_target(1).with_validate_checksums(true)
}

fn widen(index: &[usize]) -> Vec<u64> {
    index.iter().map(|&index| index as u64).collect()
}

pub(super) fn damaged(place: &str, part: &str, problem: &str) -> Error {
    bad_input!(
        "{place}: {part} {problem}. Restore it from a copy, or run the command that made the store again to repair it"
    )
}

pub(crate) fn storage_error(place: &str, cause: &StorageError) -> Error {
    match cause {
        StorageError::IOError(cause) => Error::io(place, cause),
        cause => Error::new(ErrorKind::Io, format!("{place}: {cause}")),
    }
}
