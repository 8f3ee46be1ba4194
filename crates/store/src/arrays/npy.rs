//! NumPy's .npy files, of either order, either byte order and any real type, read in parts.

use std::ops::Range;

use half::f16;
use ndarray::{Array3, ArrayD, ArrayView3, IxDyn, ShapeBuilder};
use npyz::{DType, Endianness, NpyHeader, Order, TypeChar};
use redatum_error::{Result, bad_input, ensure, size};
use redatum_storage::Blob;
use tempfile::TempPath;

pub(super) const MAGIC: &[u8] = b"\x93NUMPY";
/// The header of a plain array takes 128 bytes.
pub(super) const LONGEST_HEADER: usize = 4096;
/// Values that are decoded at a time.
const PIECE: usize = 32 << 10;

/// An open .npy file, or a member of an archive.
pub(super) struct Npy {
    blob: Blob,
    /// Its `start` counts from that of the blob.
    header: Header,
    stamp: Option<String>,
    _unpacked: Option<TempPath>,
}

pub(super) struct Header {
    pub shape: Vec<usize>,
    fortran: bool,
    element: Element,
    start: u64,
}

#[derive(Clone, Copy, Debug)]
struct Element {
    kind: TypeChar,
    bytes: usize,
    big_endian: bool,
}

impl Element {
    /// Appends the numbers in `bytes`, a complex one as two, or returns `None` for a type that is no number.
    fn decode<T>(self, bytes: &[u8], values: &mut Vec<T>, narrow: impl Fn(f64) -> T) -> Option<()> {
        macro_rules! read {
            ($type:ty, $widen:expr) => {{
                let (words, convert) = (bytes.as_chunks().0.iter(), |value: $type| narrow($widen(value)));
                if self.big_endian {
                    values.extend(words.map(|&word| convert(<$type>::from_be_bytes(word))))
                } else {
                    values.extend(words.map(|&word| convert(<$type>::from_le_bytes(word))))
                }
            }};
        }
        match (self.kind, self.bytes) {
            (TypeChar::Float, 2) => read!(f16, f64::from),
            (TypeChar::Float, 4) | (TypeChar::Complex, 8) => read!(f32, f64::from),
            (TypeChar::Float, 8) | (TypeChar::Complex, 16) => read!(f64, f64::from),
            (TypeChar::Int, 1) => read!(i8, f64::from),
            (TypeChar::Int, 2) => read!(i16, f64::from),
            (TypeChar::Int, 4) => read!(i32, f64::from),
            (TypeChar::Int, 8) => read!(i64, |value| value as f64),
            (TypeChar::Uint, 1) => read!(u8, f64::from),
            (TypeChar::Uint, 2) => read!(u16, f64::from),
            (TypeChar::Uint, 4) => read!(u32, f64::from),
            (TypeChar::Uint, 8) => read!(u64, |value| value as f64),
            _ => return None,
        }
        Some(())
    }
}

impl Header {
    /// Checks that a file of `file_bytes` holds all that its `head` promises.
    pub fn parse(head: &[u8], file_bytes: u64) -> Result<Self> {
        ensure!(head.starts_with(MAGIC) && head.len() >= 12, "this is not a .npy file; save the array with numpy.save");
        let start = match head[6] {
            1 => 10 + usize::from(u16::from_le_bytes([head[8], head[9]])),
            _ => 12 + u32::from_le_bytes([head[8], head[9], head[10], head[11]]) as usize,
        };
        // The parser recurses on brackets, and takes the header's length on trust.
        let is_plain = |header: &&[u8]| header[10..].iter().filter(|byte| b"([{".contains(byte)).count() <= 3;
        let header = head.get(..start).filter(is_plain).and_then(|header| NpyHeader::from_reader(header).ok());
        let header = header
            .ok_or_else(|| bad_input!("its .npy header is damaged, or is not that of a plain array of numbers"))?;

        let unreadable = || bad_input!("it holds {}, not plain numbers; save it as float32", header.dtype().descr());
        let DType::Plain(text) = header.dtype() else { return Err(unreadable()) };
        let big_endian = text.endianness() == Endianness::Big;
        let element = Element { kind: text.type_char(), bytes: text.size_field() as usize, big_endian };
        element.decode(&[], &mut Vec::new(), |value| value).ok_or_else(unreadable)?;

        let shape: Vec<_> = header.shape().iter().map(|&length| length as usize).collect();
        let needed = header.shape().iter().fold(element.bytes as u64, |bytes, &length| bytes.saturating_mul(length));
        ensure!(needed > 0, "its shape {shape:?} holds no values");
        ensure!(
            file_bytes.saturating_sub(start as u64) >= needed,
            "it is cut short: its shape {shape:?} needs {} ({needed} bytes), but only {} bytes follow the header. Copy \
             or save it again",
            size(needed),
            file_bytes.saturating_sub(start as u64)
        );
        let fortran = header.order() == Order::Fortran;
        Ok(Self { shape, fortran, element, start: start as u64 })
    }
}

impl Npy {
    pub fn whole(blob: Blob) -> Result<Self> {
        let (header, stamp) = (Header::parse(&blob.read(0..LONGEST_HEADER as u64)?, blob.size())?, blob.stamp());
        let stamp = stamp.map(String::from);
        Ok(Self::within(blob, 0, header, stamp))
    }

    /// One that begins at the byte `start`.
    pub fn within(blob: Blob, start: u64, header: Header, stamp: Option<String>) -> Self {
        Self { blob, header: Header { start: start + header.start, ..header }, stamp, _unpacked: None }
    }

    /// Deletes a file when it is dropped.
    pub fn keeping(self, unpacked: TempPath) -> Self {
        Self { _unpacked: Some(unpacked), ..self }
    }

    pub fn shape(&self) -> &[usize] {
        &self.header.shape
    }

    pub fn stamp(&self) -> Option<&str> {
        self.stamp.as_deref()
    }

    pub fn is_complex(&self) -> bool {
        self.header.element.kind == TypeChar::Complex
    }

    pub fn read_all(&self) -> Result<ArrayD<f64>> {
        let values = self.read_runs(std::iter::once(0..self.shape().iter().product()), |value| value)?;
        let shape = IxDyn(self.shape()).set_f(self.header.fortran);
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
        let (inner, outer) = if self.header.fortran { (before, after) } else { (after, before) };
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
        let ordered = shape.set_f(self.header.fortran);
        if self.is_complex() {
            let pairs = ArrayView3::from_shape(ordered, values.as_chunks::<2>().0).expect("as many as the shape");
            let parts = pairs.permuted_axes(axes).iter().flatten().copied().collect();
            let shape = (shape[axes[0]], shape[axes[1]], 2 * shape[axes[2]]);
            return Ok(Array3::from_shape_vec(shape, parts).expect("two for each"));
        }
        let array = Array3::from_shape_vec(ordered, values).expect("as many as the shape").permuted_axes(axes);
        Ok(if array.is_standard_layout() { array } else { array.as_standard_layout().into_owned() })
    }

    /// Reads ascending runs of elements.
    fn read_runs<T>(
        &self,
        runs: impl Iterator<Item = Range<usize>> + Clone,
        narrow: impl Fn(f64) -> T,
    ) -> Result<Vec<T>> {
        let (Header { element, start, .. }, mut values) = (&self.header, Vec::new());
        let count = runs.clone().map(|run| run.len()).sum::<usize>() << u8::from(self.is_complex());
        values.try_reserve_exact(count).map_err(|_| bad_input!("{count} values do not fit in memory"))?;
        let byte = |index: usize| start + (index * element.bytes) as u64;
        let pieces =
            runs.flat_map(|run| run.clone().step_by(PIECE).map(move |first| first..run.end.min(first + PIECE)));
        self.blob.read_ranges(pieces.map(|piece| byte(piece.start)..byte(piece.end)), |_, bytes| {
            element.decode(bytes, &mut values, &narrow);
            Ok(())
        })?;
        Ok(values)
    }
}

/// What comes before the little-endian values of a float32 array in standard order.
pub fn npy_header(shape: &[usize]) -> Vec<u8> {
    let lengths: String = shape.iter().map(|length| format!("{length}, ")).collect();
    let text = format!("{{'descr': '<f4', 'fortran_order': False, 'shape': ({lengths}), }}");
    [MAGIC, &[1, 0, 118, 0], format!("{text:117}\n").as_bytes()].concat()
}
