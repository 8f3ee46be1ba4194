//! The store of Green's functions: wavefields `[point, station, time]`, in units of one focal point.

use std::path::Path;

use redatum_error::{Result, ensure};
use redatum_seismic::geometry::Position;
use redatum_seismic::marchenko::{Batch, Marchenko, Wavefield};
use serde_json::json;

use crate::solved::{Common, Solved, diagnostics, gathers};
use crate::zarr::{ArraySpec, Blueprint, Fixed};
use crate::{Attributes, Destination, Kind, Progress, Silent, Store, Writer, attributes};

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
    let (units, nt, dt) = (("point", points.len()), survey.sampling.nt, survey.sampling.dt);
    let wavefield =
        |field: &Wavefield| gathers(field.name(), units, ("station", survey.receivers.len()), nt, field.is_two_sided());
    let (iterations, two_sided) =
        (marchenko.settings().solver.max_iterations(), save.iter().any(|field| field.is_two_sided()));
    let Common { mut arrays, mut fixed } = Common::new(units, iterations, (nt, dt), two_sided);
    arrays.splice(..0, save.iter().map(wavefield));
    fixed.extend(Fixed::positions("point", points));
    fixed.extend(Fixed::positions("station", &survey.receivers));
    let attributes =
        attributes(json!({"dt": dt, "nt": nt, "fmax": survey.sampling.fmax(), "dimensions": survey.dimensions as u8}));
    if marchenko.settings().true_amplitude.is_some() {
        arrays.push(ArraySpec::new::<f32>("transmission", &[("point", points.len(), 1)]).located_by(&["point"]));
    }
    Writer::open(destination, Kind::Greens, settings, progress, |earlier| {
        arrays.extend(diagnostics(units, earlier));
        Ok(Blueprint { attributes, along: "point", unit_dimension: "point", units: points.len(), arrays, fixed })
    })
}

/// Writes what a batch gave for these points, and then records them.
///
/// # Errors
/// If the storage fails.
pub fn commit(store: &Store, points: &[usize], batch: &Batch) -> Result<()> {
    let solved = Solved::new(store)?;
    batch
        .wavefields
        .iter()
        .try_for_each(|(field, traces)| solved.write_gathers(field.name(), points, traces.view()))?;
    solved.write_diagnostics(points, &batch.reports, &batch.diagnoses)?;
    solved.commit(points, &batch.reports)
}

/// What a finished store says of its wavefields.
pub struct GreensStore {
    /// The focal points.
    pub points: Vec<Position>,
    /// The stations.
    pub stations: Vec<Position>,
    /// Seconds between samples.
    pub dt: f64,
    /// The highest frequency of the kernel that made it.
    pub fmax: f64,
    /// A digest of its inputs and settings.
    pub fingerprint: String,
}

impl GreensStore {
    /// Checks that the store has these fields, and that none of its chunks is lost.
    ///
    /// # Errors
    /// If it is of another kind, unfinished or damaged, or lacks a field.
    pub fn open(path: &Path, needed: &[Wavefield]) -> Result<Self> {
        let store = Store::open(path)?.expect(Kind::Greens)?;
        for field in needed {
            let is_saved = store.fields().iter().any(|name| name == field.name());
            ensure!(is_saved, "{} has no {field}; run marchenko again with {field} in --save", store.place());
        }
        store.health(false, &Silent)?.damage.into_iter().next().map_or(Ok(()), Err)?;
        Ok(Self {
            points: store.positions("point")?,
            stations: store.positions("station")?,
            dt: store.attribute("dt")?,
            fmax: store.attribute("fmax")?,
            fingerprint: store.attribute("fingerprint")?,
        })
    }
}
