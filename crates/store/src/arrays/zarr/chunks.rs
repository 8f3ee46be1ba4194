//! The values of another program's Zarr array, in any chunks.

use std::path::Path;
use std::sync::{Mutex, PoisonError};

use ndarray::{Array3, Array4, ArrayD, ArrayView4, Axis, Dimension, IxDyn, Slice, s};
use redatum_error::{Result, bad_input, ensure};
use redatum_ops::parallel::InParallel;
use redatum_storage::{concurrently, is_url};
use zarrs::array::{Array, ArrayBytes, ArrayError, CodecOptions, data_type};

use super::metadata::Metadata;
use super::packing::Packing;
use crate::arrays::element::{Element, Number};
use crate::zarr::{Storage, storage_error};

/// Chunks are decoded side by side while they take less than this.
const DECODING: u64 = 256 << 20;

pub(in crate::arrays) struct ZarrArray {
    array: Array<Storage>,
    place: String,
    element: Element,
    packing: Packing,
    shape: Vec<usize>,
    chunk_shape: Vec<usize>,
}

impl ZarrArray {
    pub(super) fn new(array: Array<Storage>, metadata: &Metadata, place: &str) -> Result<Self> {
        let types = [
            (data_type::bfloat16(), Number::Bfloat16, false),
            (data_type::float16(), Number::Float16, false),
            (data_type::float32(), Number::Float32, false),
            (data_type::float64(), Number::Float64, false),
            (data_type::int8(), Number::Int8, false),
            (data_type::int16(), Number::Int16, false),
            (data_type::int32(), Number::Int32, false),
            (data_type::int64(), Number::Int64, false),
            (data_type::uint8(), Number::Uint8, false),
            (data_type::uint16(), Number::Uint16, false),
            (data_type::uint32(), Number::Uint32, false),
            (data_type::uint64(), Number::Uint64, false),
            (data_type::complex64(), Number::Float32, true),
            (data_type::complex128(), Number::Float64, true),
        ];
        let known = types.into_iter().find(|known| known.0 == *array.data_type());
        let (_, number, is_complex) =
            known.ok_or_else(|| bad_input!("it holds {}; save it as float32", array.data_type()))?;
        // The codecs hand over the bytes in this machine's order.
        let element = Element { number, is_big_endian: cfg!(target_endian = "big"), is_complex };
        let packing = Packing::of(metadata, element)?;
        let shape: Vec<_> = array.shape().iter().map(|&length| length as usize).collect();
        let chunks = array.chunk_shape(&vec![0; shape.len()]).unwrap_or_default();
        let chunk_shape: Vec<_> = chunks.iter().map(|length| length.get() as usize).collect();
        let count = |shape: &[usize]| shape.iter().fold(1_usize, |count, &length| count.saturating_mul(length));
        ensure!((1..1 << 50).contains(&count(&shape)), "no array of traces has the shape {shape:?}");
        let is_regular = chunk_shape.len() == shape.len()
            && (shape.iter().zip(&chunk_shape).zip(array.chunk_grid_shape()))
                .all(|((length, &chunk), &count)| length.div_ceil(chunk) as u64 == count);
        ensure!(
            is_regular && count(&chunk_shape) <= 1 << 32,
            "its chunks must be of one size, and at most 2^32 values"
        );
        Ok(Self { array, place: place.into(), element, packing, shape, chunk_shape })
    }

    pub fn shape(&self) -> &[usize] {
        &self.shape
    }

    pub fn chunk_shape(&self) -> &[usize] {
        &self.chunk_shape
    }

    pub fn is_complex(&self) -> bool {
        self.element.is_complex
    }

    pub fn packing(&self) -> &Packing {
        &self.packing
    }

    pub fn working_bytes(&self) -> u64 {
        self.chunk_bytes().max(DECODING.min(16 * self.chunk_bytes()))
    }

    pub fn read_all(&self) -> Result<ArrayD<f64>> {
        let mut whole = ArrayD::zeros(IxDyn(&self.shape));
        for index in self.chunks() {
            let mut part = whole.slice_each_axis_mut(|axis| self.span(index.slice(), axis.axis.0).into());
            part.assign(&self.read_trimmed(index.slice())?.index_axis(Axis(self.shape.len()), 0));
        }
        Ok(whole)
    }

    pub fn scan(&self, mut visit: impl FnMut(&[f64])) -> Result<()> {
        self.chunks().try_for_each(|index| {
            visit(self.read_trimmed(index.slice())?.as_standard_layout().as_slice().expect("standard order"));
            Ok(())
        })
    }

    /// Decodes each chunk that holds some of the `gathers` once.
    pub fn read_gathers(&self, axes: [usize; 3], gathers: &[usize]) -> Result<Array3<f32>> {
        let ([_, traces, samples], grain) = (axes.map(|axis| self.shape[axis]), self.chunk_shape[axes[0]]);
        let (mut grid, mut wanted) = (self.grid(), Vec::new());
        grid[axes[0]] = 1;
        for row in gathers.chunk_by(|a, b| a / grain == b / grain) {
            wanted.extend(ndarray::indices(IxDyn(&grid)).into_iter().map(|mut index| {
                index[axes[0]] = row[0] / grain;
                (index, row)
            }));
        }
        let whole = Mutex::new(Array4::zeros((gathers.len(), traces, samples, self.element.parts())));
        let copy = |(index, row): &(IxDyn, &[usize])| {
            let values = self.read_chunk(index.slice(), |value| value as f32)?;
            let shape = [self.chunk_shape[0], self.chunk_shape[1], self.chunk_shape[2], self.element.parts()];
            let chunk = ArrayView4::from_shape(shape, &values).expect("a whole chunk");
            let chunk = chunk.permuted_axes([axes[0], axes[1], axes[2], 3]);
            let [traces, samples] = [1, 2].map(|axis| self.span(index.slice(), axes[axis]));
            let mut whole = whole.lock().unwrap_or_else(PoisonError::into_inner);
            for (gather, place) in row.iter().zip(gathers.partition_point(|&gather| gather < row[0])..) {
                let from = chunk.slice(s![gather % grain, ..traces.len(), ..samples.len(), ..]);
                whole.slice_mut(s![place, traces.clone(), samples.clone(), ..]).assign(&from);
            }
            Ok(())
        };
        let at_once = (self.working_bytes() / self.chunk_bytes()) as usize;
        let copy_all = || wanted.chunks(at_once).try_for_each(|wave| wave.iter().par_try_for_each(copy));
        let copied: Result<()> = if is_url(Path::new(&self.place)) { concurrently(copy_all) } else { copy_all() };
        let (whole, shape) = (whole.into_inner().unwrap_or_else(PoisonError::into_inner), (gathers.len(), traces));
        copied.map(|()| {
            whole.into_shape_with_order((shape.0, shape.1, samples * self.element.parts())).expect("standard order")
        })
    }

    /// What decoding one takes: its stored bytes, its own type, and ours.
    fn chunk_bytes(&self) -> u64 {
        (self.chunk_shape.iter().product::<usize>() * (2 * self.element.bytes() + 4 * self.element.parts())) as u64
    }

    fn grid(&self) -> Vec<usize> {
        self.array.chunk_grid_shape().iter().map(|&count| count as usize).collect()
    }

    fn chunks(&self) -> impl Iterator<Item = IxDyn> {
        ndarray::indices(IxDyn(&self.grid())).into_iter()
    }

    fn span(&self, index: &[usize], axis: usize) -> std::ops::Range<usize> {
        let first = index[axis] * self.chunk_shape[axis];
        first..self.shape[axis].min(first + self.chunk_shape[axis])
    }

    /// A chunk without what lies beyond the array's end, and with a last axis for its parts.
    fn read_trimmed(&self, index: &[usize]) -> Result<ArrayD<f64>> {
        let shape = [&self.chunk_shape[..], &[self.element.parts()]].concat();
        let mut chunk = ArrayD::from_shape_vec(shape, self.read_chunk(index, |value| value)?).expect("a whole chunk");
        (0..index.len())
            .for_each(|axis| chunk.slice_axis_inplace(Axis(axis), Slice::from(..self.span(index, axis).len())));
        Ok(chunk)
    }

    /// A chunk that is not stored holds the fill value, as Zarr has it. Missing values are NaN.
    fn read_chunk<T>(&self, index: &[usize], narrow: impl Fn(f64) -> T) -> Result<Vec<T>> {
        let index: Vec<_> = index.iter().map(|&index| index as u64).collect();
        let options = CodecOptions::default().with_concurrent_target(1);
        let damaged = |cause: &dyn std::fmt::Display| {
            bad_input!("{}: chunk {} is damaged ({cause})", self.place, self.array.chunk_key(&index))
        };
        let bytes = self.array.retrieve_chunk_opt::<ArrayBytes<'_>>(&index, &options).map_err(|cause| match cause {
            ArrayError::StorageError(cause) => storage_error(&self.place, &cause),
            cause => damaged(&cause),
        })?;
        let bytes = bytes.into_fixed().map_err(|cause| damaged(&cause))?;
        let mut values = Vec::new();
        if self.packing.changes_values() {
            self.element.decode(&bytes, &mut values, |stored| narrow(self.packing.unpack(stored)));
        } else {
            self.element.decode(&bytes, &mut values, narrow);
        }
        let whole = values.len() == self.chunk_shape.iter().product::<usize>() * self.element.parts();
        if whole { Ok(values) } else { Err(damaged(&"it has another size")) }
    }
}
