//! Arrays as users save them: .npy, .npz, MATLAB files, and Zarr of either version.

mod dense;
mod element;
pub mod labels;
mod matlab;
mod member;
mod npy;
mod npz;
mod traces;
mod zarr;

use std::path::Path;

use ndarray::ArrayD;
use redatum_error::{Error, Result};
use redatum_storage::{Blob, Entry, entry};

use crate::Gathers;
use labels::{AxisKind, Labels, TimeAxis};
use member::{Member, Values, choose};
pub use npy::npy_header;
use traces::ArrayGathers;

/// An array of numbers that is yet to be read.
pub struct SavedArray {
    name: String,
    format: &'static str,
    values: Values,
    labels: Box<Labels>,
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
        let head = Blob::open(path)?.read(0..16)?;
        let is_numpys = head.starts_with(npy::MAGIC) || head.starts_with(npz::MAGIC);
        Ok(is_numpys || has_extension(path, "npy") || has_extension(path, "npz") || is_matlabs(path, &head))
    }

    /// Opens the array at `path`. Of a file or a group with several it takes `member`, or else the one with the most
    /// axes.
    ///
    /// # Errors
    /// If there is no such array of numbers, or it is cut short or cannot be decoded.
    pub fn open(path: &Path, member: Option<&str>) -> Result<Self> {
        Self::open_preferring(path, member, &[])
    }

    /// As [`SavedArray::open`], but with no `member` an array with one of the `usual` names, in lower case, goes first.
    ///
    /// # Errors
    /// As [`SavedArray::open`].
    pub fn open_preferring(path: &Path, member: Option<&str>, usual: &[&str]) -> Result<Self> {
        let name = path.display().to_string();
        let within = |error: Error| error.within(&name);
        let (format, (mut array, others)) = if entry(path)? == Entry::Folder {
            ("zarr", zarr::find(path, member, usual)?)
        } else {
            let blob = Blob::open(path)?;
            let head = blob.read(0..16)?;
            let choose_among = |members: Result<Vec<Member>>| {
                members.and_then(|mut members| Ok((choose(&mut members, member, usual)?, members))).map_err(within)
            };
            if head.starts_with(npz::MAGIC) {
                ("npy", choose_among(npz::members(&blob))?)
            } else if !head.starts_with(npy::MAGIC) && is_matlabs(path, &head) {
                ("matlab", choose_among(matlab::members(&blob))?)
            } else {
                let open = move || npy::open(blob.clone()).map(Values::from);
                ("npy", (Member::new(String::new(), Vec::new(), open), Vec::new()))
            }
        };
        let values = array.open().map_err(within)?;
        // The shape of a lone .npy file is known only now.
        array.shape = values.shape().to_vec();
        array.axis_names.resize(array.shape.len(), String::new());
        Ok(Self { labels: Box::new(Labels::new(name.clone(), array, others)), name, format, values })
    }

    /// As NumPy or MATLAB reports it.
    pub fn shape(&self) -> &[usize] {
        self.values.shape()
    }

    /// "npy", "matlab" or "zarr".
    pub fn format(&self) -> &'static str {
        self.format
    }

    /// Whether it holds complex numbers, and so spectra.
    pub fn is_complex(&self) -> bool {
        self.values.is_complex()
    }

    /// The names of its axes, its units and its coordinates.
    pub fn labels(&self) -> &Labels {
        &self.labels
    }

    /// What it says of its samples, where `axes` are those of gather, trace and time.
    ///
    /// # Errors
    /// If they are not evenly spaced times or frequencies.
    pub fn time_axis(&self, axes: [usize; 3]) -> Result<TimeAxis> {
        // A single gather lacks the axis of gathers.
        let axis = axes[2] - usize::from(self.shape().len() == 2 && axes[0] < axes[2]);
        self.labels.time_axis(axis, self.is_complex()).map_err(|error| error.within(&self.name))
    }

    /// The whole array, of at most 2³⁰ real numbers. Packed values are unpacked, and missing ones are NaN.
    ///
    /// # Errors
    /// If it is larger or complex, or cannot be read.
    pub fn read_all(&self) -> Result<ArrayD<f64>> {
        self.values.read_all(&self.name)
    }

    /// Calls `visit` with every value, a piece at a time. A complex number is two values, and a missing one is NaN.
    ///
    /// # Errors
    /// If it cannot be read.
    pub fn scan(&self, visit: impl FnMut(&[f64])) -> Result<()> {
        match &self.values {
            Values::Dense(dense) => dense.scan(visit),
            Values::Zarr(zarr) => zarr.scan(visit),
        }
    }

    /// Views it as gathers. `axes` says which of its axes are gather, trace and time; a 2D array is a single gather.
    /// Traces begin at t = 0, and missing ones are zeros. A trace of complex numbers is their real and imaginary parts
    /// in turn.
    ///
    /// # Errors
    /// If it has another number of axes, or as [`SavedArray::time_axis`].
    pub fn into_gathers(self, axes: [usize; 3]) -> Result<Box<dyn Gathers>> {
        Ok(Box::new(ArrayGathers::new(self, axes)?))
    }

    /// As [`SavedArray::into_gathers`], but traces begin with their first sample, even if that lies before t = 0.
    ///
    /// # Errors
    /// The same.
    pub fn into_two_sided_gathers(self, axes: [usize; 3]) -> Result<Box<dyn Gathers>> {
        Ok(Box::new(ArrayGathers::new(self, axes)?.whole()))
    }

    /// Views it as the gathers `[point, station, time]` of sources at focal points. That is also the order of its own
    /// axes, unless their names tell another.
    ///
    /// # Errors
    /// If it is complex, or as [`SavedArray::into_gathers`].
    pub fn into_field(self) -> Result<Box<dyn Gathers>> {
        redatum_error::ensure!(!self.is_complex(), "{} holds spectra, where traces in time are needed", self.name);
        let [point, station] = self.labels.point_and_station(AxisKind::Source);
        let axes = self.labels.order([point, station, AxisKind::Time], [0, 1, 2]);
        self.into_gathers(axes)
    }
}

fn has_extension(path: &Path, extension: &str) -> bool {
    path.extension().is_some_and(|own| own.eq_ignore_ascii_case(extension))
}

/// Level 4 files begin with no mark of their own. The version in the mark tells it from a line of text.
fn is_matlabs(path: &Path, head: &[u8]) -> bool {
    has_extension(path, "mat") || head.starts_with(matlab::MAGIC) && head.get(10..14) == Some(b" MAT")
}
