//! Arrays as Python users save them: .npy, .npz, and Zarr of either version.

mod npy;
mod npz;
mod zarr;

use std::path::Path;

use ndarray::{Array3, ArrayD};
use redatum_error::{Result, bad_input, ensure, size};
use redatum_storage::{Blob, Entry, entry};

use crate::Gathers;
pub use npy::npy_header;
use npy::{MAGIC, Npy};
use zarr::ZarrArray;

/// The most values of an array that is read whole.
const MOST_VALUES: usize = 1 << 30;

/// An array of numbers that is yet to be read.
pub struct SavedArray {
    name: String,
    kind: Kind,
}

enum Kind {
    Npy(Npy),
    Zarr(Box<ZarrArray>),
}

impl SavedArray {
    /// Whether a path holds such an array, or several.
    ///
    /// # Errors
    /// If nothing is there.
    pub fn is_at(path: &Path) -> Result<bool> {
        if entry(path)? == Entry::Folder {
            return zarr::is_node(path);
        }
        let is_named_so = path.extension().is_some_and(|end| end == "npy" || end == "npz");
        let head = Blob::open(path)?.read(0..8)?;
        Ok(is_named_so || head.starts_with(MAGIC) || head.starts_with(npz::MAGIC))
    }

    /// Opens the array at `path`. Of an archive or a group it takes `member`, or else the one with the most axes.
    ///
    /// # Errors
    /// If there is no such array of numbers, or it is cut short.
    pub fn open(path: &Path, member: Option<&str>) -> Result<Self> {
        let name = path.display().to_string();
        let kind = if entry(path)? == Entry::Folder {
            Kind::Zarr(Box::new(ZarrArray::open(path, member)?))
        } else {
            let blob = Blob::open(path)?;
            let npy = if blob.read(0..4)? == npz::MAGIC { npz::open(blob, member) } else { Npy::whole(blob) };
            Kind::Npy(npy.map_err(|error| error.within(&name))?)
        };
        Ok(Self { name, kind })
    }

    /// As NumPy reports it.
    pub fn shape(&self) -> &[usize] {
        match &self.kind {
            Kind::Npy(npy) => npy.shape(),
            Kind::Zarr(zarr) => zarr.shape(),
        }
    }

    /// "npy" or "zarr".
    pub fn format(&self) -> &'static str {
        if matches!(self.kind, Kind::Npy(_)) { "npy" } else { "zarr" }
    }

    /// Whether it holds complex numbers, and so spectra.
    pub fn is_complex(&self) -> bool {
        match &self.kind {
            Kind::Npy(npy) => npy.is_complex(),
            Kind::Zarr(zarr) => zarr.is_complex(),
        }
    }

    /// The whole array, of at most 2³⁰ real numbers.
    ///
    /// # Errors
    /// If it is larger or complex, or cannot be read.
    pub fn read_all(&self) -> Result<ArrayD<f64>> {
        let (name, count) = (&self.name, self.shape().iter().product::<usize>());
        ensure!(!self.is_complex(), "{name} holds complex numbers, where real ones are needed");
        ensure!(count <= MOST_VALUES, "{name} would take {}; the limit is 2^30 values", size(8 * count as u64));
        match &self.kind {
            Kind::Npy(npy) => npy.read_all(),
            Kind::Zarr(zarr) => zarr.read_all(),
        }
    }

    /// Calls `visit` with every value, a piece at a time. A complex number is two values.
    ///
    /// # Errors
    /// If it cannot be read.
    pub fn scan(&self, visit: impl FnMut(&[f64])) -> Result<()> {
        match &self.kind {
            Kind::Npy(npy) => npy.scan(visit),
            Kind::Zarr(zarr) => zarr.scan(visit),
        }
    }

    /// Views it as gathers. `axes` says which of its axes are gather, trace and time; a 2D array is a single gather.
    /// A trace of complex numbers is their real and imaginary parts in turn.
    ///
    /// # Errors
    /// If it has another number of axes.
    pub fn into_gathers(self, axes: [usize; 3]) -> Result<Box<dyn Gathers>> {
        let mut shape = self.shape().to_vec();
        ensure!((0..3).all(|axis| axes.contains(&axis)), "{axes:?} is no order of three axes");
        if shape.len() == 2 && matches!(self.kind, Kind::Npy(_)) {
            shape.insert(axes[0], 1);
        }
        let shape = shape.try_into();
        let shape =
            shape.map_err(|shape| bad_input!("{}: traces need 3 axes, but the shape is {shape:?}", self.name))?;
        Ok(Box::new(ArrayGathers { array: self, shape, axes }))
    }
}

struct ArrayGathers {
    array: SavedArray,
    /// In the array's own order.
    shape: [usize; 3],
    axes: [usize; 3],
}

impl Gathers for ArrayGathers {
    fn name(&self) -> String {
        self.array.name.clone()
    }

    fn shape(&self) -> [usize; 3] {
        let [gathers, traces, samples] = self.axes.map(|axis| self.shape[axis]);
        [gathers, traces, samples << u8::from(self.array.is_complex())]
    }

    fn read(&self, gathers: &[usize]) -> Result<Array3<f32>> {
        match &self.array.kind {
            Kind::Npy(npy) => npy.read_gathers(self.shape, self.axes, gathers),
            Kind::Zarr(zarr) => zarr.read_gathers(self.axes, gathers),
        }
    }

    fn grain(&self) -> usize {
        match &self.array.kind {
            Kind::Npy(npy) if npy.inner_and_outer(self.shape, self.axes[0]).1 == 1 => 1,
            Kind::Npy(_) => self.shape[self.axes[0]],
            Kind::Zarr(zarr) => zarr.chunk_shape()[self.axes[0]],
        }
    }

    fn working_bytes(&self) -> [u64; 2] {
        match &self.array.kind {
            // A gather as it lies in the file.
            Kind::Npy(_) => [0, <dyn Gathers>::gather_bytes(self)],
            Kind::Zarr(zarr) => [zarr.working_bytes(), 0],
        }
    }

    fn stamp(&self) -> Option<String> {
        let Kind::Npy(npy) = &self.array.kind else { return None };
        Some(format!("{}, axes {:?}", npy.stamp()?, self.axes))
    }
}

/// Of `members` with their shapes, the one that is `wanted`, or else the only one with the most axes.
fn choose<T>(mut members: Vec<(String, Vec<usize>, T)>, wanted: Option<&str>) -> Result<T> {
    let most = members.iter().map(|member| member.1.len()).max().unwrap_or(0);
    let fits = |index: &usize| wanted.map_or(members[*index].1.len() == most, |name| members[*index].0 == name);
    if let [only] = (0..members.len()).filter(fits).collect::<Vec<_>>()[..] {
        return Ok(members.swap_remove(only).2);
    }
    ensure!(!members.is_empty(), "it holds no array of numbers");
    let listed: Vec<_> = members.iter().take(20).map(|(name, shape, _)| format!("{name:?} {shape:?}")).collect();
    Err(bad_input!("it holds {}; name one of them with --array, or save it alone", listed.join(", ")))
}
