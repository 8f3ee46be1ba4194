//! The description of a store and its arrays, before they are made.

use bytemuck::Pod;
use num_complex::Complex32;
use redatum_seismic::geometry::Position;
use serde_json::{Value, json};
use zarrs::array::ElementOwned;

use super::header::Attributes;
use super::layout::position_names;
use super::shard::{Sharding, plain_codecs};

/// Higher levels take longer than the solve, and gain little on rounded floats.
pub(super) const ZSTD_LEVEL: i32 = 1;

/// The parts of a store.
pub(crate) struct Blueprint {
    /// The earliest format that has all of it, so that earlier releases read what they can.
    pub format_version: u32,
    pub attributes: Attributes,
    /// The dimension that is cut into units.
    pub along: &'static str,
    /// The dimension of the array `done`.
    pub unit_dimension: &'static str,
    pub units: usize,
    pub arrays: Vec<ArraySpec>,
    pub fixed: Vec<Fixed>,
}

/// A type that arrays hold.
pub(crate) trait Element: Pod + ElementOwned + Send + Sync {
    /// The type's name in Zarr, and what other programs read where nothing has been written.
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
    /// The size of all the array's chunks on disk.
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
            "codecs": plain_codecs(),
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

    /// Compresses each chunk with Zstandard, which is expected to leave this `share` of its size.
    pub fn compressed_to(mut self, share: f64) -> Self {
        let zstd = json!({"name": "zstd", "configuration": {"level": ZSTD_LEVEL, "checksum": false}});
        self.metadata["codecs"].as_array_mut().expect("a list of codecs").insert(1, zstd);
        Self { bytes: (self.bytes as f64 * share) as u64, ..self }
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
        let spec = if units.is_empty() { spec } else { spec.with("units", units) };
        Self { spec, bytes: bytemuck::cast_slice(&values).to_vec() }
    }

    /// The three lists `DIMENSION_x`, `DIMENSION_y` and `DIMENSION_z`, in metres.
    pub fn positions(dimension: &str, positions: &[Position]) -> [Self; 3] {
        let names = position_names(dimension);
        [0, 1, 2].map(|axis| Self::new(&names[axis], dimension, "m", positions.iter().map(|position| position[axis])))
    }
}
