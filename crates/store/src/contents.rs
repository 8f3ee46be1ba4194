//! Every array of a finished store, to be read a chunk at a time by callers that know no method.

use std::path::Path;

use ndarray::ArrayD;
use redatum_error::{Result, bad_input, ensure};

use crate::zarr::{Chunked, Element};
use crate::{Attributes, Store};

/// A finished store with its arrays.
pub struct Contents {
    /// The store.
    pub store: Store,
    /// The coordinates, and then the results.
    pub arrays: Vec<StoredArray>,
}

/// One array of a store.
pub struct StoredArray {
    /// Its name in the store.
    pub name: String,
    /// Whether it says what stands along an axis.
    pub is_coordinate: bool,
    array: Chunked,
}

/// The values of a chunk, padding included.
pub enum Chunk {
    /// Of a method's result.
    Float32(ArrayD<f32>),
    /// Of a coordinate.
    Float64(ArrayD<f64>),
    /// Of counts.
    Uint32(ArrayD<u32>),
}

impl Contents {
    /// Opens the arrays, and reads none of their values.
    ///
    /// # Errors
    /// If the store is unfinished, or an array is missing.
    pub fn open(path: &Path) -> Result<Self> {
        let store = Store::open(path)?;
        let kind = store.kind();
        let store = store.expect(kind)?;
        let open = |(name, is_coordinate): (&str, bool)| {
            Ok(StoredArray { name: name.into(), is_coordinate, array: store.array(name)? })
        };
        Ok(Self { arrays: store.array_names().map(open).collect::<Result<_>>()?, store })
    }

    /// Refuses a store that another run has replaced since it was opened, whose values would pass for these.
    ///
    /// # Errors
    /// If so, or if it is gone.
    pub fn ensure_unchanged(&self) -> Result<()> {
        let now = self.store.reopen()?;
        ensure!(
            now.is_complete() && now.settings() == self.store.settings(),
            "{} has been replaced since it was opened; open it again",
            self.store.place()
        );
        Ok(())
    }
}

impl StoredArray {
    /// The length of each axis.
    pub fn shape(&self) -> &[usize] {
        &self.array.shape
    }

    /// The length of a chunk along each axis.
    pub fn chunk_shape(&self) -> &[usize] {
        &self.array.chunk_shape
    }

    /// The name of each axis.
    pub fn dimensions(&self) -> Vec<String> {
        self.array.dimensions()
    }

    /// Its attributes, such as `units`.
    pub fn attributes(&self) -> &Attributes {
        self.array.attributes()
    }

    /// The type of its values, by the name that Zarr and NumPy share.
    pub fn data_type(&self) -> String {
        self.array.data_type()
    }

    /// Reads the chunk at this place in the grid of chunks.
    ///
    /// # Errors
    /// If it is lost or altered.
    pub fn read(&self, index: &[usize]) -> Result<Chunk> {
        match self.data_type().as_str() {
            "float32" => self.read_as(index).map(Chunk::Float32),
            "float64" => self.read_as(index).map(Chunk::Float64),
            "uint32" => self.read_as(index).map(Chunk::Uint32),
            other => Err(bad_input!("{} holds {other}, which no result has", self.name)),
        }
    }

    fn read_as<T: Element>(&self, index: &[usize]) -> Result<ArrayD<T>> {
        let values = ArrayD::from_shape_vec(self.chunk_shape(), self.array.read(index)?);
        values.map_err(|_| self.array.damaged(index, "has another shape than its array's chunks"))
    }
}
