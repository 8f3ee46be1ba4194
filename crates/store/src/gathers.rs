//! Traces that are read a few gathers at a time.

use ndarray::{Array2, Array3, ArrayView3, Axis};
use redatum_error::Result;

use crate::labels::{AxisKind, StatedPositions};

/// An array `[gather, trace, time]` that may be larger than memory.
pub trait Gathers: Send + Sync {
    /// What messages call it.
    fn name(&self) -> String;

    /// What messages call one of its traces, where the gathers are sources.
    fn name_of(&self, gather: usize, trace: usize) -> String {
        format!("the trace of source {gather}, receiver {trace}")
    }

    /// `[gather, trace, time]`
    fn shape(&self) -> [usize; 3];

    /// The gathers with these ascending indices, in standard order.
    ///
    /// # Errors
    /// If they cannot be read.
    fn read(&self, gathers: &[usize]) -> Result<Array3<f32>>;

    /// `[trace, time]` of some ascending traces of one gather.
    ///
    /// # Errors
    /// If they cannot be read.
    fn read_traces(&self, gather: usize, traces: &[usize]) -> Result<Array2<f32>> {
        Ok(self.read(&[gather])?.index_axis(Axis(0), 0).select(Axis(0), traces))
    }

    /// How many gathers lie so interleaved that reading one takes about as long as reading them all.
    fn grain(&self) -> usize {
        1
    }

    /// The memory that reading takes besides its result: at any time, and for each gather that is asked for.
    fn working_bytes(&self) -> [u64; 2] {
        [0, 0]
    }

    /// Something cheap that changes whenever the samples may have, if there is such a thing.
    fn stamp(&self) -> Option<String> {
        None
    }

    /// The seconds between samples, if the file itself states them.
    fn dt(&self) -> Option<f64> {
        None
    }

    /// The hertz between the samples of spectra, if the file itself states them.
    fn df(&self) -> Option<f64> {
        None
    }

    /// Where the gathers lie, if an array's coordinates tell. `kind` is what they are taken to be gathers of.
    ///
    /// # Errors
    /// If the coordinates are no positions.
    fn gather_positions(&self, _kind: AxisKind) -> Result<Option<StatedPositions>> {
        Ok(None)
    }

    /// Where the traces of every gather lie, if an array's coordinates tell. `kind` is what stands at each.
    ///
    /// # Errors
    /// If the coordinates are no positions, or differ from gather to gather.
    fn trace_positions(&self, _kind: AxisKind) -> Result<Option<StatedPositions>> {
        Ok(None)
    }
}

impl dyn Gathers + '_ {
    /// The size of one gather in memory.
    pub fn gather_bytes(&self) -> u64 {
        self.shape()[1..].iter().fold(4, |bytes, &length| bytes.saturating_mul(length as u64))
    }
}

impl Gathers for ArrayView3<'_, f32> {
    fn name(&self) -> String {
        "the array".into()
    }

    fn shape(&self) -> [usize; 3] {
        self.dim().into()
    }

    fn read(&self, gathers: &[usize]) -> Result<Array3<f32>> {
        let mut traces = Array3::zeros((gathers.len(), self.dim().1, self.dim().2));
        traces.outer_iter_mut().zip(gathers).for_each(|(mut to, &from)| to.assign(&self.index_axis(Axis(0), from)));
        Ok(traces)
    }

    fn read_traces(&self, gather: usize, traces: &[usize]) -> Result<Array2<f32>> {
        Ok(self.index_axis(Axis(0), gather).select(Axis(0), traces))
    }
}
