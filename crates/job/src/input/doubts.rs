//! Warnings of input that can be read, but probably not as it was meant.

use redatum_error::{Result, warn};
use redatum_ops::parallel::InParallel;
use redatum_segy::{Doubt, SegyFile, Subject};
use redatum_seismic::geometry::Position;
use redatum_storage::concurrently;

use super::scan::Spread;
use super::{Extent, SeismicFiles};

/// Metres between stations from which no survey with a dt below [`COARSE_DT`] samples its wavefield.
const WIDEST_SPACING: f64 = 1000.0;
const COARSE_DT: f64 = 0.02;
/// No survey is sampled so finely in space that a wave of this speed, in m/s, passes a station in every sample.
const SLOWEST_SPEED: f64 = 100.0;
/// Metres above or below the datum that no mountain, sea or borehole reaches.
const FARTHEST_Z: f64 = 13_000.0;

/// Doubts every file, and gives one warning for each subject.
pub(super) fn warn_of_files(files: &SeismicFiles, uses_coordinates: bool) -> Result<()> {
    let found: Vec<_> = concurrently(|| files.files().iter().par_map(SegyFile::doubts).collect());
    let mut summary: Vec<(Doubt, usize)> = Vec::new();
    for doubt in found.into_iter().collect::<Result<Vec<_>>>()?.into_iter().flatten() {
        match summary.iter_mut().find(|(first, _)| first.subject == doubt.subject) {
            Some((_, count)) => *count += 1,
            None => summary.push((doubt, 1)),
        }
    }
    summary.retain(|(doubt, _)| uses_coordinates || doubt.subject != Subject::Coordinates);
    for (Doubt { message, .. }, count) in summary {
        match count {
            1 => warn!("{message}"),
            _ => warn!("{message}. The like holds for {count} of the {} files", files.files().len()),
        }
    }
    Ok(())
}

/// Warns of positions from headers that are implausible as metres.
pub(super) fn warn_of_positions(files: &SeismicFiles, spread: &Spread) {
    let name = files.name();
    let dt = spread.timing.dt;
    let stations = if spread.receivers.len() >= spread.sources.len() { &spread.receivers } else { &spread.sources };
    // A dt that is itself implausible says nothing of the spacing.
    if let Some(spacing) = spacing_of(stations)
        && dt < COARSE_DT
        && (spacing >= WIDEST_SPACING || spacing < SLOWEST_SPEED * dt)
    {
        warn!(
            "{name}: the stations are {spacing} m apart, which is implausible at a dt of {dt} s. Check the unit of the \
             coordinates: `coordinate_scalar` -100 divides them by 100, and 100 multiplies them"
        );
    }
    if let Some([_, _, z]) = spread.sources.iter().chain(&spread.receivers).find(|at| at[2].abs() > FARTHEST_Z) {
        warn!(
            "{name}: a station is at a depth of {z} m, which is implausible. Check the unit of depths and elevations: \
             `elevation_scalar` -100 divides them by 100"
        );
    }
}

/// Warns of a tolerance within which one station may be taken for its neighbour.
pub(super) fn warn_of_tolerance(tolerance: f64, receivers: &[Position]) {
    if let Some(spacing) = spacing_of(receivers).filter(|&spacing| tolerance > spacing) {
        warn!(
            "`match_tolerance` is {tolerance} m, but the receivers are only {spacing} m apart, so different stations \
             may be taken for one. The flag is in metres"
        );
    }
}

fn spacing_of(stations: &[Position]) -> Option<f64> {
    Some(Extent::of(stations)?.spacing?.min)
}
