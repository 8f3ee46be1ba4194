//! What the stores of solves share: a unit's results, its residuals and its count of iterations.

use ndarray::{ArrayView2, ArrayView3, Axis};
use rayon::prelude::*;
use redatum_error::Result;
use redatum_ops::solve::{Report, Stop};
use redatum_seismic::marchenko::Diagnosis;

use crate::Store;
use crate::zarr::{ArraySpec, Chunked, Fixed};

/// Samples in a chunk, at most: few files, and still a part of a large survey can be read alone.
const CHUNK_SAMPLES: usize = 1 << 20;

/// The array that holds why each unit stopped, and its [`Diagnosis`].
const DIAGNOSTICS: &str = "diagnostics";
/// A stop is stored as its place in this list, so the list only ever grows at its end.
const STOPS: [Stop; 5] = [Stop::Converged, Stop::IterationLimit, Stop::Exhausted, Stop::Diverged, Stop::NoGain];

/// How the solve of one unit ended.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Ending {
    /// Its last relative residual.
    pub residual: f32,
    /// The iterations that its result is made of.
    pub iterations: usize,
    /// Why it stopped, unless its store does not say.
    pub stop: Option<Stop>,
    /// What it says of the data, unless its store does not say.
    pub diagnosis: Option<Diagnosis>,
}

impl Ending {
    /// Of a Marchenko solve.
    pub fn new(report: &Report, diagnosis: Diagnosis) -> Self {
        let iterations = report.residuals.len();
        Self { residual: report.residual(), iterations, stop: Some(report.stop), diagnosis: Some(diagnosis) }
    }
}

/// The array of diagnostics, unless the store that is resumed was begun without one.
pub(crate) fn diagnostics(units: Dimension<'_>, earlier: Option<&Store>) -> Option<ArraySpec> {
    let spec = ArraySpec::new::<f32>(DIAGNOSTICS, &[(units.0, units.1, 1), ("diagnostic", 3, 3)]);
    earlier.is_none_or(|store| store.has(DIAGNOSTICS)).then(|| spec.with("columns", "stop gain best_factor"))
}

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
    diagnostics: Option<Chunked>,
    transmission: Option<Chunked>,
}

impl<'a> Solved<'a> {
    /// Prepares to read or write.
    ///
    /// # Errors
    /// If an array is missing.
    pub fn new(store: &'a Store) -> Result<Self> {
        let optional = |name| store.has(name).then(|| store.array(name)).transpose();
        Ok(Self {
            store,
            residual: store.array("residual")?,
            iterations: store.array("iterations")?,
            diagnostics: optional(DIAGNOSTICS)?,
            transmission: optional("transmission")?,
        })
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

    /// How a finished unit's solve ended.
    ///
    /// # Errors
    /// If its chunks are damaged.
    pub fn ending(&self, unit: usize) -> Result<Ending> {
        let residuals = self.residuals(unit)?;
        let residual = residuals.last().copied().unwrap_or(0.0);
        let mut ending = Ending { residual, iterations: residuals.len(), stop: None, diagnosis: None };
        let known = |value: f32| (!value.is_nan()).then_some(f64::from(value));
        let row = self.diagnostics.as_ref().map(|array| array.read::<f32>(&[unit, 0])).transpose()?;
        if let Some(&[stop, gain, best_factor]) = row.as_deref() {
            let transmission = self.transmission.as_ref().map(|array| array.read::<f32>(&[unit])).transpose()?;
            let transmission = transmission.and_then(|value| known(*value.first()?));
            ending.stop = STOPS.get(stop as usize).copied();
            ending.diagnosis = Some(Diagnosis { gain: gain.into(), best_factor: known(best_factor), transmission });
        }
        Ok(ending)
    }

    /// Writes why each unit stopped and what it says of the data, where the store has room for that.
    pub(crate) fn write_diagnostics(&self, units: &[usize], reports: &[Report], diagnoses: &[Diagnosis]) -> Result<()> {
        let stored = |value: Option<f64>| value.map_or(f32::NAN, |value| value as f32);
        let write = |((&unit, report), diagnosis): ((&usize, &Report), &Diagnosis)| {
            let stop = STOPS.iter().position(|&stop| stop == report.stop).unwrap_or(STOPS.len());
            let row = [stop as f32, diagnosis.gain as f32, stored(diagnosis.best_factor)];
            self.diagnostics.iter().try_for_each(|array| array.write(&[unit, 0], &row))?;
            self.transmission.iter().try_for_each(|array| array.write(&[unit], &[stored(diagnosis.transmission)]))
        };
        self.store.in_parallel(|| units.par_iter().zip(reports).zip(diagnoses).try_for_each(write))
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
