//! What the stores of solves share: a unit's results, its residuals and its count of iterations.

use ndarray::{ArrayView2, ArrayView3, Axis};
use rayon::prelude::*;
use redatum_error::Result;
use redatum_ops::solve::Report;

use crate::Store;
use crate::zarr::{ArraySpec, Chunked, Fixed};

/// Samples in a chunk, at most: few files, and still a part of a large survey can be read alone.
const CHUNK_SAMPLES: usize = 1 << 20;

/// A dimension and its length.
pub(crate) type Dimension<'a> = (&'a str, usize);

/// The time axes of a record, and the arrays that tell how each unit's iteration went.
pub(crate) struct Common {
    pub arrays: Vec<ArraySpec>,
    pub fixed: Vec<Fixed>,
}

impl Common {
    pub fn new(units: Dimension<'_>, iterations: usize, (nt, dt): (usize, f64), two_sided: bool) -> Self {
        let unit = (units.0, units.1, 1);
        let mut fixed = vec![
            Fixed::new("time", "time", "s", (0..nt).map(|sample| sample as f64 * dt)),
            Fixed::new("iteration", "iteration", "", 1..=iterations as u32),
        ];
        if two_sided {
            let times = (1..2 * nt).map(|step| (step as f64 - nt as f64) * dt);
            fixed.push(Fixed::new("two_sided_time", "two_sided_time", "s", times));
        }
        let residual = ArraySpec::new::<f32>("residual", &[unit, ("iteration", iterations, iterations)]);
        Self { arrays: vec![residual, ArraySpec::new::<u32>("iterations", &[unit])], fixed }
    }
}

/// An array with a gather for each unit.
pub(crate) fn gathers(
    name: &str,
    units: Dimension<'_>,
    traces: Dimension<'_>,
    nt: usize,
    two_sided: bool,
) -> ArraySpec {
    let (time, samples) = if two_sided { ("two_sided_time", 2 * nt - 1) } else { ("time", nt) };
    let chunk = traces.1.div_ceil(traces.1.div_ceil((CHUNK_SAMPLES / samples).max(1)));
    let axes = [(units.0, units.1, 1), (traces.0, traces.1, chunk), (time, samples, samples)];
    ArraySpec::new::<f32>(name, &axes).located_by(&[units.0, traces.0])
}

/// The units of a store of Green's functions, of reflectivity or of an image.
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

    /// The relative residual after each iteration of a finished unit.
    ///
    /// # Errors
    /// If its chunks are damaged.
    pub fn residuals(&self, unit: usize) -> Result<Vec<f32>> {
        let mut residuals = self.residual.read::<f32>(&[unit, 0])?;
        residuals.truncate(self.iterations.read::<u32>(&[unit])?[0] as usize);
        Ok(residuals)
    }

    /// The number of units.
    pub fn count(&self) -> usize {
        self.iterations.shape[0]
    }

    /// Writes `values[unit, trace, time]`.
    pub(crate) fn write_gathers(&self, name: &str, units: &[usize], values: ArrayView3<'_, f32>) -> Result<()> {
        let array = self.store.array(name)?;
        let write = |(&unit, traces): (&usize, ArrayView2<'_, f32>)| {
            let mut chunks = traces.axis_chunks_iter(Axis(0), array.chunk_shape[1]).enumerate();
            chunks
                .try_for_each(|(part, chunk)| array.write(&[unit, part, 0], chunk.as_slice().expect("standard order")))
        };
        self.store.in_parallel(|| units.par_iter().zip(values.outer_iter()).try_for_each(write))
    }

    /// Writes a row of `values` for each unit, as the chunk at `index`.
    pub(crate) fn write_rows(
        &self,
        name: &str,
        units: &[usize],
        values: ArrayView2<'_, f32>,
        index: fn(usize) -> [usize; 2],
    ) -> Result<()> {
        let array = self.store.array(name)?;
        let write = |(place, &unit): (usize, &usize)| array.write(&index(unit), &values.row(place).to_vec());
        self.store.in_parallel(|| units.par_iter().enumerate().try_for_each(write))
    }

    /// Writes how each unit's iteration went, and then records the units as finished.
    pub(crate) fn commit(&self, units: &[usize], reports: &[Report]) -> Result<()> {
        let write = |(&unit, report): (&usize, &Report)| {
            // One that stopped early keeps its last residual to the end of the row.
            let mut residuals = report.residuals.clone();
            residuals.resize(self.residual.shape[1], report.residual());
            self.residual.write(&[unit, 0], &residuals)?;
            self.iterations.write(&[unit], &[report.residuals.len() as u32])
        };
        self.store.in_parallel(|| {
            units.par_iter().zip(reports).try_for_each(write)?;
            units.par_iter().try_for_each(|&unit| self.store.commit(unit, 1))
        })
    }
}
