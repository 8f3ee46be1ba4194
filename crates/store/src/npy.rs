//! NumPy's .npy files, of either order, either byte order and any real type, read in parts.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::time::UNIX_EPOCH;

use half::f16;
use ndarray::{Array3, ArrayD, IxDyn, ShapeBuilder};
use npyz::{DType, Endianness, NpyHeader, Order, TypeChar};
use redatum_error::{Error, Result, bad_input, ensure, size};

use crate::Gathers;

pub(crate) const MAGIC: &[u8] = b"\x93NUMPY";
/// The header of a plain array takes 128 bytes.
const LONGEST_HEADER: usize = 4096;
/// Bytes read at a time.
const PIECE: usize = 256 << 10;

/// An open .npy file.
#[derive(Debug)]
pub struct Npy {
    path: PathBuf,
    shape: Vec<usize>,
    fortran: bool,
    element: Element,
    start: u64,
    stamp: Option<String>,
}

#[derive(Clone, Copy, Debug)]
struct Element {
    kind: TypeChar,
    bytes: usize,
    big_endian: bool,
}

impl Element {
    /// Appends the numbers in `bytes`, or returns `None` for a type that is no real number.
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
            (TypeChar::Float, 4) => read!(f32, f64::from),
            (TypeChar::Float, 8) => read!(f64, f64::from),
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

impl Npy {
    /// Reads the header, and checks that the file holds all that it promises.
    ///
    /// # Errors
    /// If it is no .npy file of real numbers, or is cut short.
    pub fn open(path: &Path) -> Result<Self> {
        let io = |cause| Error::io(path.display(), &cause);
        let (file, mut head) = (File::open(path).map_err(io)?, Vec::new());
        let metadata = file.metadata().map_err(io)?;
        file.take(LONGEST_HEADER as u64).read_to_end(&mut head).map_err(io)?;
        let mut npy = Self::parse(&head, metadata.len()).map_err(|error| error.within(path.display()))?;
        let modified = metadata.modified().ok().and_then(|time| time.duration_since(UNIX_EPOCH).ok());
        npy.stamp = modified.map(|time| format!("{} bytes, modified {}", metadata.len(), time.as_nanos()));
        Ok(Self { path: path.into(), ..npy })
    }

    fn parse(head: &[u8], file_bytes: u64) -> Result<Self> {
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

        let unreadable = || bad_input!("it holds {}, not real numbers; save it as float32", header.dtype().descr());
        let DType::Plain(text) = header.dtype() else { return Err(unreadable()) };
        let big_endian = text.endianness() == Endianness::Big;
        let element = Element { kind: text.type_char(), bytes: text.size_field() as usize, big_endian };
        element.decode(&[], &mut Vec::new(), |value| value).ok_or_else(unreadable)?;

        let shape: Vec<_> = header.shape().iter().map(|&length| length as usize).collect();
        let needed = header.shape().iter().fold(element.bytes as u64, |bytes, &length| bytes.saturating_mul(length));
        ensure!(needed > 0, "its shape {shape:?} holds no values");
        ensure!(
            file_bytes - start as u64 >= needed,
            "it is cut short: its shape {shape:?} needs {} ({needed} bytes), but only {} bytes follow the header. Copy \
             or save it again",
            size(needed),
            file_bytes - start as u64
        );
        let fortran = header.order() == Order::Fortran;
        Ok(Self { path: PathBuf::new(), shape, fortran, element, start: start as u64, stamp: None })
    }

    /// Its shape, as NumPy reports it.
    pub fn shape(&self) -> &[usize] {
        &self.shape
    }

    /// The whole array.
    ///
    /// # Errors
    /// If it cannot be read.
    pub fn read_all(&self) -> Result<ArrayD<f64>> {
        let values = self.read_runs(std::iter::once(0..self.shape.iter().product()), |value| value)?;
        Ok(ArrayD::from_shape_vec(IxDyn(&self.shape).set_f(self.fortran), values).expect("as many values as the shape"))
    }

    /// Calls `visit` with every value in the file's order, a piece at a time.
    ///
    /// # Errors
    /// If it cannot be read.
    pub fn scan(&self, mut visit: impl FnMut(&[f64])) -> Result<()> {
        let count: usize = self.shape.iter().product();
        for first in (0..count).step_by(PIECE) {
            visit(&self.read_runs(std::iter::once(first..count.min(first + PIECE)), |value| value)?);
        }
        Ok(())
    }

    /// Views a 3D array as gathers. `axes` says which of its axes are gather, trace and time, and only the first of
    /// every `keep_every` gathers and traces is kept. A 2D array is a single gather.
    ///
    /// # Errors
    /// If it has another number of axes.
    pub fn into_gathers(mut self, axes: [usize; 3], keep_every: usize) -> Result<NpyGathers> {
        if self.shape.len() == 2 {
            self.shape.insert(axes[0], 1);
        }
        ensure!(
            self.shape.len() == 3,
            "{}: traces need 3 axes, but the shape is {:?}",
            self.path.display(),
            self.shape
        );
        Ok(NpyGathers { npy: self, axes, keep_every })
    }

    /// Reads ascending runs of elements. Runs that lie close together share a read.
    fn read_runs<T>(
        &self,
        runs: impl Iterator<Item = Range<usize>> + Clone,
        narrow: impl Fn(f64) -> T,
    ) -> Result<Vec<T>> {
        let io = |cause| Error::io(self.path.display(), &cause);
        let (mut file, width) = (File::open(&self.path).map_err(io)?, self.element.bytes);
        let mut values = Vec::with_capacity(runs.clone().map(|run| run.len()).sum());
        let (mut piece, mut held, mut runs) = (Vec::new(), 0..0, runs);
        while let Some(mut run) = runs.next() {
            while !run.is_empty() {
                if !held.contains(&run.start) {
                    let limit = run.start + PIECE / width;
                    let end = runs
                        .clone()
                        .take_while(|next| next.end <= limit)
                        .last()
                        .map_or(run.end.min(limit), |last| last.end);
                    held = run.start..end;
                    piece.resize(held.len() * width, 0);
                    file.seek(SeekFrom::Start(self.start + (held.start * width) as u64)).map_err(io)?;
                    file.read_exact(&mut piece).map_err(io)?;
                }
                let end = run.end.min(held.end);
                self.element.decode(
                    &piece[(run.start - held.start) * width..(end - held.start) * width],
                    &mut values,
                    &narrow,
                );
                run.start = end;
            }
        }
        Ok(values)
    }
}

/// A .npy file as gathers.
#[derive(Debug)]
pub struct NpyGathers {
    npy: Npy,
    axes: [usize; 3],
    keep_every: usize,
}

impl NpyGathers {
    /// `[gather, trace, time]` before any are dropped.
    pub fn whole_shape(&self) -> [usize; 3] {
        self.axes.map(|axis| self.npy.shape[axis])
    }

    /// The elements between one gather and the next, and the number of times that the gathers repeat in the file.
    fn inner_and_outer(&self) -> (usize, usize) {
        let (before, after) = (&self.npy.shape[..self.axes[0]], &self.npy.shape[self.axes[0] + 1..]);
        let (inner, outer) = if self.npy.fortran { (before, after) } else { (after, before) };
        (inner.iter().product(), outer.iter().product())
    }
}

impl Gathers for NpyGathers {
    fn name(&self) -> String {
        self.npy.path.display().to_string()
    }

    fn shape(&self) -> [usize; 3] {
        let [gathers, traces, samples] = self.whole_shape();
        [gathers.div_ceil(self.keep_every), traces.div_ceil(self.keep_every), samples]
    }

    fn read(&self, gathers: Range<usize>) -> Result<Array3<f32>> {
        let ((inner, outer), all) = (self.inner_and_outer(), self.whole_shape()[0]);
        // Adjacent gathers make one run.
        let (count, run) = if self.keep_every == 1 { (1, gathers.len() * inner) } else { (gathers.len(), inner) };
        let runs = (0..outer * count).map(|index| {
            let start = (index / count * all + (gathers.start + index % count) * self.keep_every) * inner;
            start..start + run
        });
        let values = self.npy.read_runs(runs, |value| value as f32)?;
        let mut shape = [self.npy.shape[0], self.npy.shape[1], self.npy.shape[2]];
        shape[self.axes[0]] = gathers.len();
        let array = Array3::from_shape_vec(shape.set_f(self.npy.fortran), values).expect("as many values as the shape");
        let step = self.keep_every.min(self.whole_shape()[1]) as isize;
        let array = array.permuted_axes(self.axes).slice_move(ndarray::s![.., ..;step, ..]);
        Ok(if array.is_standard_layout() { array } else { array.as_standard_layout().into_owned() })
    }

    fn reads_singly(&self) -> bool {
        self.inner_and_outer().1 == 1
    }

    fn stamp(&self) -> Option<String> {
        self.npy.stamp.clone()
    }
}
