//! Writing and reading the units of a method's store: their arrays, their residuals and their counts of iterations.

use ndarray::{Array3, ArrayView2, Axis};
use rayon::prelude::*;
use redatum_error::Result;
use redatum_ops::parallel::InParallel;
use redatum_ops::solve::Report;

use crate::zarr::Chunked;
use crate::{Outline, Output, Store};

/// What some units gave.
#[derive(Debug, Default)]
pub struct Batch {
    /// One array for each output of the method's outline, as `[unit, trace, sample]`. An output with fewer axes has a
    /// single trace, and then a single sample.
    pub arrays: Vec<Array3<f32>>,
    /// How each unit's iteration went.
    pub reports: Vec<Report>,
}

/// The units of a store that a method fills.
pub struct Solved<'a> {
    store: &'a Store,
    residual: Chunked,
    iterations: Chunked,
}

impl<'a> Solved<'a> {
    /// Prepares to read or write.
    ///
    /// # Errors
    /// If an array is missing.
    pub fn new(store: &'a Store) -> Result<Self> {
        Ok(Self { store, residual: store.array("residual")?, iterations: store.array("iterations")? })
    }

    /// The number of units.
    pub fn count(&self) -> usize {
        self.iterations.shape[0]
    }

    /// The relative residual after each iteration of a finished unit.
    ///
    /// # Errors
    /// If its chunks are damaged.
    pub fn residuals(&self, unit: usize) -> Result<Vec<f32>> {
        let mut residuals = self.residual.read::<f32>(&[unit, 0])?;
        residuals.truncate(self.iterations.read::<u32>(&[unit])?[0] as usize);
        Ok(residuals)
    }

    /// Each unit's values of an array that has them in one chunk. There are none if the store lacks it.
    ///
    /// # Errors
    /// If a chunk is damaged.
    pub fn rows(&self, name: &str) -> Result<Vec<Vec<f32>>> {
        if !self.store.has(name) {
            return Ok(Vec::new());
        }
        let array = self.store.array(name)?;
        let dimensions = array.dimensions();
        let of_units = self.iterations.dimensions();
        let read = |unit| {
            let index = dimensions.iter().map(|name| if of_units.contains(name) { unit } else { 0 });
            array.read::<f32>(&Vec::from_iter(index))
        };
        self.store.in_parallel(|| (0..self.count()).into_par_iter().map(read).collect())
    }

    /// Writes what these units gave, and then records them as finished.
    ///
    /// # Errors
    /// If the storage fails.
    pub fn commit(&self, outline: &Outline, units: &[usize], batch: &Batch) -> Result<()> {
        for (output, values) in
            outline.outputs.iter().zip(&batch.arrays).filter(|(output, _)| self.store.has(output.name))
        {
            let array = self.store.array(output.name)?;
            let write = |(&unit, traces)| write_unit(&array, outline, output, unit, traces);
            self.store.in_parallel(|| units.iter().zip(values.outer_iter()).par_try_for_each(write))?;
        }
        let write_report = |(&unit, report): (&usize, &Report)| {
            // One that stopped early keeps its last residual to the end of the row.
            let mut residuals = report.residuals.clone();
            residuals.resize(self.residual.shape[1], report.residual());
            self.residual.write(&[unit, 0], &residuals)?;
            self.iterations.write(&[unit], &[report.residuals.len() as u32])
        };
        self.store.in_parallel(|| {
            units.iter().zip(&batch.reports).par_try_for_each(write_report)?;
            units.iter().par_try_for_each(|&unit| self.store.commit(unit, 1))
        })
    }
}

/// Writes one unit's `traces[trace, sample]`, which take several chunks only in an array of three axes.
fn write_unit(
    array: &Chunked,
    outline: &Outline,
    output: &Output,
    unit: usize,
    traces: ArrayView2<'_, f32>,
) -> Result<()> {
    let is_unit = |name: &&str| *name == outline.units.name;
    let trace_axis = output.axes.iter().position(|name| !is_unit(name)).filter(|_| output.axes.len() == 3);
    let mut index: Vec<_> = output.axes.iter().map(|name| if is_unit(name) { unit } else { 0 }).collect();
    for (part, chunk) in
        traces.axis_chunks_iter(Axis(0), trace_axis.map_or(1, |axis| array.chunk_shape[axis])).enumerate()
    {
        if let Some(axis) = trace_axis {
            index[axis] = part;
        }
        array.write(&index, chunk.as_standard_layout().as_slice().expect("standard order"))?;
    }
    Ok(())
}
