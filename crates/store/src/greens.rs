//! The store of Green's functions: wavefields `[point, station, time]`, in units of one focal point.

use ndarray::{Array2, ArrayView2, Axis};
use rayon::prelude::*;
use redatum_error::Result;
use redatum_ops::solve::Report;
use redatum_seismic::geometry::Position;
use redatum_seismic::marchenko::{Batch, Marchenko, Wavefield};
use serde_json::json;

use crate::zarr::{ArraySpec, Blueprint, Chunked, Fixed};
use crate::{Attributes, Destination, Kind, Progress, Store, Writer, attributes};

/// Samples in a chunk, at most: few files, and still a part of a large survey can be read alone.
const CHUNK_SAMPLES: usize = 1 << 20;

/// The points of a store of Green's functions.
pub struct GreensPoints<'a> {
    store: &'a Store,
    residual: Chunked,
    iterations: Chunked,
}

impl<'a> GreensPoints<'a> {
    /// Begins or resumes a store.
    ///
    /// # Errors
    /// If the destination holds something else, is being written, or lacks the space.
    pub fn create(
        destination: &Destination,
        marchenko: &Marchenko,
        points: &[Position],
        settings: Attributes,
        progress: &dyn Progress,
    ) -> Result<Writer> {
        let (survey, save) = (marchenko.survey(), &marchenko.settings().save);
        let (stations, nt, dt) = (survey.receivers.len(), survey.sampling.nt, survey.sampling.dt);
        let (point, iterations) = (("point", points.len(), 1), marchenko.settings().solver.max_iterations());
        let wavefield = |field: &Wavefield| {
            let (time, samples) = (if field.is_two_sided() { "two_sided_time" } else { "time" }, field.samples(nt));
            let chunk = stations.div_ceil(stations.div_ceil((CHUNK_SAMPLES / samples).max(1)));
            let axes = [point, ("station", stations, chunk), (time, samples, samples)];
            ArraySpec::new::<f32>(field.name(), &axes).located_by(&["point", "station"])
        };
        let mut arrays: Vec<_> = save.iter().map(wavefield).collect();
        arrays.push(ArraySpec::new::<f32>("residual", &[point, ("iteration", iterations, iterations)]));
        arrays.push(ArraySpec::new::<u32>("iterations", &[point]));

        let mut fixed = vec![
            Fixed::new("time", "time", "s", (0..nt).map(|sample| sample as f64 * dt)),
            Fixed::new("iteration", "iteration", "", 1..=iterations as u32),
        ];
        if save.iter().any(|field| field.is_two_sided()) {
            let times = (1..2 * nt).map(|step| (step as f64 - nt as f64) * dt);
            fixed.push(Fixed::new("two_sided_time", "two_sided_time", "s", times));
        }
        fixed.extend(Fixed::positions("point", points));
        fixed.extend(Fixed::positions("station", &survey.receivers));
        let attributes = attributes(json!({
            "dt": dt,
            "nt": nt,
            "fmax": survey.sampling.fmax(),
            "dimensions": survey.dimensions as u8,
        }));
        let blueprint =
            Blueprint { attributes, along: "point", unit_dimension: "point", units: points.len(), arrays, fixed };
        Writer::open(destination, Kind::Greens, settings, progress, |_| Ok(blueprint))
    }

    /// Prepares to read or write.
    ///
    /// # Errors
    /// If an array is missing.
    pub fn new(store: &'a Store) -> Result<Self> {
        Ok(Self { store, residual: store.array("residual")?, iterations: store.array("iterations")? })
    }

    /// Writes what a batch gave for these points, and then records them.
    ///
    /// # Errors
    /// If the storage fails.
    pub fn commit(&self, points: &[usize], batch: &Batch) -> Result<()> {
        self.store.in_parallel(|| self.write(points, batch))
    }

    fn write(&self, points: &[usize], batch: &Batch) -> Result<()> {
        for (field, traces) in &batch.wavefields {
            let array = self.store.array(field.name())?;
            let write = |(&point, traces): (&usize, ArrayView2<'_, f32>)| {
                let chunks = traces.axis_chunks_iter(Axis(0), array.chunk_shape[1]).enumerate();
                chunks.into_iter().try_for_each(|(part, chunk)| {
                    array.write(&[point, part, 0], chunk.as_slice().expect("standard order"))
                })
            };
            points.par_iter().zip(traces.outer_iter()).try_for_each(write)?;
        }
        points.par_iter().zip(&batch.reports).try_for_each(|(&point, report)| self.write_report(point, report))?;
        points.par_iter().try_for_each(|&point| self.store.commit(point, 1))
    }

    /// The relative residual that a finished point ended at, and the iterations that it took.
    ///
    /// # Errors
    /// If its chunks are damaged.
    pub fn outcome(&self, point: usize) -> Result<(f32, usize)> {
        let residual = self.residual.read::<f32>(&[point, 0])?.pop().unwrap_or(0.0);
        Ok((residual, self.iterations.read::<u32>(&[point])?[0] as usize))
    }

    /// A finished point's `[station, time]`.
    ///
    /// # Errors
    /// If the wavefield was not saved, or its chunks are damaged.
    pub fn read(&self, field: Wavefield, point: usize) -> Result<Array2<f32>> {
        self.store.array(field.name())?.read_plane(Some(point))
    }

    /// A point that stopped early keeps its last residual to the end of the row.
    fn write_report(&self, point: usize, report: &Report) -> Result<()> {
        let mut residuals = report.residuals.clone();
        residuals.resize(self.residual.shape[1], report.residual());
        self.residual.write(&[point, 0], &residuals)?;
        self.iterations.write(&[point], &[report.residuals.len() as u32])
    }
}
