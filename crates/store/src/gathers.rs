//! Traces that are read a few gathers at a time.

use std::ops::Range;

use ndarray::{Array3, ArrayView3, Axis};
use redatum_error::Result;

/// An array `[gather, trace, time]` that may be larger than memory.
pub trait Gathers: Send + Sync {
    /// What messages call it.
    fn name(&self) -> String;

    /// `[gather, trace, time]`
    fn shape(&self) -> [usize; 3];

    /// Some gathers, in standard order.
    ///
    /// # Errors
    /// If they cannot be read.
    fn read(&self, gathers: Range<usize>) -> Result<Array3<f32>>;

    /// Whether one gather is as quick to read, for its size, as many at once.
    fn reads_singly(&self) -> bool {
        true
    }

    /// Something cheap that changes whenever the samples may have, if there is such a thing.
    fn stamp(&self) -> Option<String> {
        None
    }
}

impl Gathers for ArrayView3<'_, f32> {
    fn name(&self) -> String {
        "the array".into()
    }

    fn shape(&self) -> [usize; 3] {
        self.dim().into()
    }

    fn read(&self, gathers: Range<usize>) -> Result<Array3<f32>> {
        Ok(self.slice_axis(Axis(0), gathers.into()).as_standard_layout().into_owned())
    }
}
