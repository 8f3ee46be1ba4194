//! Users' files as gathers with their stations: arrays, or SEG-Y and SU in any order.

mod arrange;
mod array;
mod codes;
mod doubts;
mod extent;
mod file_order;
mod files;
mod first_arrivals;
mod request;
mod scan;
mod scattered;
mod shots;
mod subset;
mod table;

use std::path::PathBuf;

use redatum_error::Result;
use redatum_segy::Overrides;
use redatum_storage::{absolute, is_lent};
use redatum_store::{Gathers, SavedArray};
use serde::{Deserialize, Serialize};

pub use extent::{Extent, LineEnds, Span};
pub use files::{Files, SeismicFiles};
pub use request::{Level, Recorded, Request};
pub use scattered::Scattered;
use scattered::Singles;
use shots::Shots;
use subset::Subset;
pub use table::Coverage;
use table::TraceTable;

/// All that a worker needs to read the same gathers, with no second look at every header.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Input(Source);

#[derive(Clone, Debug, Serialize, Deserialize)]
enum Source {
    Array { path: PathBuf, member: Option<String>, axes: [usize; 3], kept: Option<subset::Kept> },
    Seismic { paths: Vec<PathBuf>, overrides: Overrides, table: TraceTable, timing: shots::Timing },
    Fitted(Box<Input>, first_arrivals::Fit),
    Singles(Box<Input>),
}

impl Input {
    /// A whole array of `[gather, trace, time]`.
    pub fn array(path: PathBuf) -> Self {
        Self(Source::Array { path, member: None, axes: [0, 1, 2], kept: None })
    }

    /// With paths that a process in another folder finds.
    ///
    /// # Errors
    /// If a file is gone.
    pub fn absolute(mut self) -> Result<Self> {
        self.paths_mut().iter_mut().try_for_each(|path| absolute(path).map(|found| *path = found))?;
        Ok(self)
    }

    /// Whether it is in this process's memory, where workers cannot read it.
    pub fn is_lent(&self) -> bool {
        match &self.0 {
            Source::Array { path, .. } => is_lent(path),
            Source::Seismic { .. } => false,
            Source::Fitted(file, _) | Source::Singles(file) => file.is_lent(),
        }
    }

    fn paths_mut(&mut self) -> &mut [PathBuf] {
        match &mut self.0 {
            Source::Array { path, .. } => std::slice::from_mut(path),
            Source::Seismic { paths, .. } => paths,
            Source::Fitted(file, _) | Source::Singles(file) => file.paths_mut(),
        }
    }

    /// Opens the files.
    ///
    /// # Errors
    /// If they cannot be read, or are no longer what they were.
    pub fn open(&self) -> Result<Box<dyn Gathers>> {
        match &self.0 {
            Source::Array { path, member, axes, kept } => {
                let array = SavedArray::open(path, member.as_deref())?;
                let Some(kept) = kept else { return array.into_field() };
                Ok(Box::new(Subset::new(array.into_gathers(*axes)?, kept.clone())?))
            }
            Source::Fitted(file, fit) => fit.apply(file.open()?),
            Source::Singles(file) => Ok(Box::new(Singles(file.open()?))),
            Source::Seismic { paths, overrides, table, timing } => {
                Ok(Box::new(Shots::new(SeismicFiles::open(paths, overrides)?, table.clone(), *timing)?))
            }
        }
    }
}
