//! The setting `sources_at`, which chooses among the places that a method can solve for.

use std::path::Path;

use redatum_error::Result;
use redatum_job::{Given, Inputs};
use redatum_seismic::geometry::{Dimensions, Line, Position};

/// The indices among `places` of the positions in a table, or with no table of all. `find` matches the two lists.
pub(crate) fn read(
    path: Option<&Path>,
    places: &[Position],
    find: fn(&[Position], &[Position]) -> Result<Vec<usize>>,
    inputs: &mut Inputs<'_>,
) -> Result<Vec<usize>> {
    let Some(path) = path else { return Ok((0..places.len()).collect()) };
    if let Some(Given::Indices(indices)) = inputs.context.given.get("sources_at") {
        return Ok(indices.clone());
    }
    let mut table = inputs.context.positions("sources_at", path)?;
    if !table.has_y {
        let line =
            (Dimensions::of(places) == Dimensions::Two).then(|| Line::through(places)).filter(Line::runs_along_x);
        let place = |[x, _, z]: Position| line.as_ref().map_or([x, places[0][1], z], |line| line.position_at(x, z));
        table.positions.iter_mut().for_each(|position| *position = place(*position));
    }
    find(&table.positions, places).map_err(|error| error.within(path.display()))
}
