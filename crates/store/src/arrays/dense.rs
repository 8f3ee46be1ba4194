//! An array whose values lie side by side in a file, as NumPy and MATLAB save them, read in parts.

use std::io::{self, Read};
use std::ops::Range;

use ndarray::{Array3, ArrayD, ArrayView3, IxDyn, ShapeBuilder};
use redatum_error::{Error, Result, bad_input, ensure, size};
use redatum_storage::Blob;
use tempfile::{NamedTempFile, TempPath};

use super::element::Element;

/// Values that are decoded at a time.
const PIECE: usize = 32 << 10;

/// Where and how the values lie in a file.
#[derive(Clone)]
pub(super) struct Layout {
    pub shape: Vec<usize>,
    /// Whether the first axis runs fastest, as in Fortran and MATLAB.
    pub is_column_major: bool,
    pub values: Block,
    /// The imaginary parts, where they are kept apart from the real ones.
    pub imaginary: Option<Block>,
}

/// One element for each index of an array.
#[derive(Clone, Copy)]
pub(super) struct Block {
    pub element: Element,
    /// The byte at which the first element begins.
    pub start: u64,
}

/// An open array.
pub(super) struct Dense {
    blob: Blob,
    layout: Layout,
    stamp: Option<String>,
    /// A temporary file, which is deleted when the array is dropped.
    _unpacked: Option<TempPath>,
}

impl Layout {
    /// Checks that a file of this size holds all the values.
    pub fn ensure_within(&self, file_bytes: u64) -> Result<()> {
        let shape = &self.shape;
        for Block { element, start } in [self.values].into_iter().chain(self.imaginary) {
            let needed =
                shape.iter().fold(element.bytes() as u64, |bytes, &length| bytes.saturating_mul(length as u64));
            let left = file_bytes.saturating_sub(start);
            ensure!(needed > 0, "its shape {shape:?} holds no values");
            ensure!(
                left >= needed,
                "it is cut short: its shape {shape:?} needs {} ({needed} bytes), but only {left} bytes follow the \
                 header. Copy or save it again",
                size(needed)
            );
        }
        Ok(())
    }
}

/// Copies a compressed stream, which can only be read from its start, into a temporary file.
pub(super) fn unpack(mut stream: impl Read) -> Result<(Blob, TempPath)> {
    let no_room = |cause| Error::io("unpacking it into the folder that TMPDIR names", &cause);
    let mut unpacked = NamedTempFile::new().map_err(no_room)?;
    io::copy(&mut stream, &mut unpacked).map_err(|cause| match cause.kind() {
        io::ErrorKind::InvalidData | io::ErrorKind::InvalidInput | io::ErrorKind::UnexpectedEof => {
            bad_input!("it is cut or damaged ({cause}); copy or save it again")
        }
        _ => no_room(cause),
    })?;
    Ok((Blob::open(unpacked.path())?, unpacked.into_temp_path()))
}

impl Dense {
    /// `unpacked` is the path of the `blob`, if that is a temporary file.
    pub fn new(blob: Blob, layout: Layout, stamp: Option<String>, unpacked: Option<TempPath>) -> Result<Self> {
        layout.ensure_within(blob.size())?;
        Ok(Self { blob, layout, stamp, _unpacked: unpacked })
    }

    pub fn shape(&self) -> &[usize] {
        &self.layout.shape
    }

    pub fn stamp(&self) -> Option<&str> {
        self.stamp.as_deref()
    }

    pub fn is_complex(&self) -> bool {
        self.layout.values.element.is_complex || self.layout.imaginary.is_some()
    }

    pub fn read_all(&self) -> Result<ArrayD<f64>> {
        let values = self.read_runs(std::iter::once(0..self.shape().iter().product()), |value| value)?;
        let shape = IxDyn(self.shape()).set_f(self.layout.is_column_major);
        Ok(ArrayD::from_shape_vec(shape, values).expect("as many values as the shape"))
    }

    pub fn scan(&self, mut visit: impl FnMut(&[f64])) -> Result<()> {
        let (count, step) = (self.shape().iter().product::<usize>(), 32 * PIECE);
        for first in (0..count).step_by(step) {
            visit(&self.read_runs(std::iter::once(first..count.min(first + step)), |value| value)?);
        }
        Ok(())
    }

    /// The elements from one index along `axis` to the next, and the times that the axis repeats in the file.
    pub fn inner_and_outer(&self, shape: [usize; 3], axis: usize) -> (usize, usize) {
        let (before, after) = (&shape[..axis], &shape[axis + 1..]);
        let (inner, outer) = if self.layout.is_column_major { (before, after) } else { (after, before) };
        (inner.iter().product(), outer.iter().product())
    }

    pub fn read_gathers(&self, mut shape: [usize; 3], axes: [usize; 3], gathers: &[usize]) -> Result<Array3<f32>> {
        let ((inner, outer), all) = (self.inner_and_outer(shape, axes[0]), shape[axes[0]]);
        let adjacent: Vec<_> = gathers.chunk_by(|a, b| a + 1 == *b).map(|run| (run[0], run.len())).collect();
        let runs = (0..outer * adjacent.len()).map(|index| {
            let (first, count) = adjacent[index % adjacent.len()];
            let start = (index / adjacent.len() * all + first) * inner;
            start..start + count * inner
        });
        let values = self.read_runs(runs, |value| value as f32)?;
        shape[axes[0]] = gathers.len();
        let ordered = shape.set_f(self.layout.is_column_major);
        if self.is_complex() {
            let pairs = ArrayView3::from_shape(ordered, values.as_chunks::<2>().0).expect("as many as the shape");
            let parts = pairs.permuted_axes(axes).iter().flatten().copied().collect();
            let shape = (shape[axes[0]], shape[axes[1]], 2 * shape[axes[2]]);
            return Ok(Array3::from_shape_vec(shape, parts).expect("two for each"));
        }
        let array = Array3::from_shape_vec(ordered, values).expect("as many as the shape").permuted_axes(axes);
        Ok(if array.is_standard_layout() { array } else { array.as_standard_layout().into_owned() })
    }

    /// Reads ascending runs of elements. A complex one gives its real and its imaginary part in turn.
    fn read_runs<T>(
        &self,
        runs: impl Iterator<Item = Range<usize>> + Clone,
        narrow: impl Fn(f64) -> T,
    ) -> Result<Vec<T>> {
        let values = self.read_block(self.layout.values, runs.clone(), &narrow)?;
        let Some(imaginary) = self.layout.imaginary else { return Ok(values) };
        let pairs = values.into_iter().zip(self.read_block(imaginary, runs, &narrow)?);
        Ok(pairs.flat_map(<[T; 2]>::from).collect())
    }

    fn read_block<T>(
        &self,
        Block { element, start }: Block,
        runs: impl Iterator<Item = Range<usize>> + Clone,
        narrow: impl Fn(f64) -> T,
    ) -> Result<Vec<T>> {
        let count = runs.clone().map(|run| run.len()).sum::<usize>() * element.parts();
        let mut values = Vec::new();
        values.try_reserve_exact(count).map_err(|_| bad_input!("{count} values do not fit in memory"))?;
        let byte = |index: usize| start + (index * element.bytes()) as u64;
        let pieces =
            runs.flat_map(|run| run.clone().step_by(PIECE).map(move |first| first..run.end.min(first + PIECE)));
        self.blob.read_ranges(pieces.map(|piece| byte(piece.start)..byte(piece.end)), |_, bytes| {
            element.decode(bytes, &mut values, &narrow);
            Ok(())
        })?;
        Ok(values)
    }
}
