//! The store of local reflectivity, `[virtual_source, point, time]`, in units of one virtual source.

use redatum_error::Result;
use redatum_seismic::mdd::{Batch, Mdd};
use serde_json::json;

use crate::solved::{Common, Solved, gathers};
use crate::zarr::{ArraySpec, Blueprint, Fixed};
use crate::{Attributes, Destination, Kind, Progress, Store, Writer, attributes};

const SOURCE: &str = "virtual_source";

/// Begins or resumes a store, for the focal points with these indices as virtual sources.
///
/// # Errors
/// If the destination holds something else, is being written, or lacks the space.
pub fn create(
    destination: &Destination,
    mdd: &Mdd,
    virtual_sources: &[usize],
    settings: Attributes,
    progress: &dyn Progress,
) -> Result<Writer> {
    let (survey, units, psf) = (mdd.survey(), (SOURCE, virtual_sources.len()), mdd.settings().psf);
    let (points, nt, dt) = (("point", survey.receivers.len()), survey.sampling.nt, survey.sampling.dt);
    let Common { mut arrays, mut fixed } = Common::new(units, mdd.settings().solver().max_iterations(), (nt, dt), psf);
    let zero_offset =
        ArraySpec::new::<f32>("zero_offset", &[(SOURCE, units.1, 1), ("time", nt, nt)]).located_by(&[SOURCE]);
    arrays.splice(..0, [gathers("reflectivity", units, points, nt, false), zero_offset]);
    arrays.extend(psf.then(|| gathers("psf", units, points, nt, true)));
    fixed.extend(Fixed::positions(
        SOURCE,
        &virtual_sources.iter().map(|&point| survey.receivers[point]).collect::<Vec<_>>(),
    ));
    fixed.extend(Fixed::positions("point", &survey.receivers));
    let attributes = attributes(json!({
        "dt": dt,
        "nt": nt,
        "fmax": survey.sampling.fmax(),
        "fft_length": survey.sampling.fft_length,
        "dimensions": survey.dimensions as u8,
    }));
    let blueprint = Blueprint { attributes, along: SOURCE, unit_dimension: SOURCE, units: units.1, arrays, fixed };
    Writer::open(destination, Kind::Local, settings, progress, |_| Ok(blueprint))
}

/// Writes what a batch gave for these units, which stand at the focal `points`, and then records them.
///
/// # Errors
/// If the storage fails.
pub fn commit(store: &Store, units: &[usize], points: &[usize], batch: &Batch) -> Result<()> {
    let solved = Solved::new(store)?;
    solved.write_gathers("reflectivity", units, batch.reflectivity.view())?;
    solved.write_rows("zero_offset", units, batch.zero_offset(points).view(), |unit| [unit, 0])?;
    batch.psf.iter().try_for_each(|psf| solved.write_gathers("psf", units, psf.view()))?;
    solved.commit(units, &batch.reports)
}
