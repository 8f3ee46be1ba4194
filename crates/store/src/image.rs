//! The store of a depth image, `[position, depth]`, in units of one depth.

use ndarray::ArrayView2;
use redatum_error::Result;
use redatum_ops::solve::Report;
use redatum_seismic::geometry::Position;
use redatum_seismic::marchenko::Diagnosis;

use crate::solved::{Common, Solved, diagnostics};
use crate::zarr::{ArraySpec, Blueprint, Fixed};
use crate::{Attributes, Destination, Kind, Progress, Store, Writer};

/// Begins or resumes a store for `points`, which are the same `positions` in plan at one depth after another.
///
/// # Errors
/// If the destination holds something else, is being written, or lacks the space.
pub fn create(
    destination: &Destination,
    (points, positions): (&[Position], usize),
    iterations: usize,
    settings: Attributes,
    progress: &dyn Progress,
) -> Result<Writer> {
    let units = points.len() / positions;
    let Common { mut arrays, mut fixed } = Common::new(("depth", units), iterations, (1, 0.0), false);
    fixed.retain(|fixed| fixed.spec.name != "time");
    let image = ArraySpec::new::<f32>("image", &[("position", positions, positions), ("depth", units, 1)]);
    arrays.insert(0, image.located_by(&["position"]));
    fixed.push(Fixed::new("depth", "depth", "m", points.iter().step_by(positions).map(|point| point[2])));
    fixed.extend(Fixed::positions(
        "position",
        &points[..positions].iter().map(|&[x, y, _]| [x, y, 0.0]).collect::<Vec<_>>(),
    ));
    Writer::open(destination, Kind::Image, settings, progress, |earlier| {
        arrays.extend(diagnostics(("depth", units), earlier));
        Ok(Blueprint { attributes: Attributes::new(), along: "depth", unit_dimension: "depth", units, arrays, fixed })
    })
}

/// Writes `values[depth, position]` with the report and the diagnosis of each depth's worst point, and then records the depths.
///
/// # Errors
/// If the storage fails.
pub fn commit(
    store: &Store,
    depths: &[usize],
    values: ArrayView2<'_, f32>,
    reports: &[Report],
    diagnoses: &[Diagnosis],
) -> Result<()> {
    let solved = Solved::new(store)?;
    solved.write_rows("image", depths, values, |depth| [0, depth])?;
    solved.write_diagnostics(depths, reports, diagnoses)?;
    solved.commit(depths, reports)
}
