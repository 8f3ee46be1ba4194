//! The user's own traveltimes.

use std::path::Path;
use std::sync::Arc;

use ndarray::{Array1, ArrayD, Ix2};
use redatum_error::{Result, bad_input, ensure, warn};
use redatum_seismic::geometry::Position;
use redatum_seismic::marchenko::Overburden;
use redatum_store::labels::{AxisKind, Labels, seconds_in};
use redatum_store::table::read_column;
use redatum_store::{SavedArray, label};

/// The names by which the traveltimes are picked from among other arrays.
pub(super) const NAMES: &[&str] = &["traveltime", "traveltimes", "trav", "tt"];

/// Reads the `array`, or else the table at `path`.
pub(super) fn read(path: &Path, array: Option<SavedArray>, stations: &[Position], points: usize) -> Result<Overburden> {
    let wanted = [points, stations.len()];
    let times = match array {
        Some(array) => by_labels(array.read_all()?, array.labels(), stations, wanted, path),
        None => Ok(Array1::from(read_column(path, &["traveltime", "time", "t"])?).into_dyn()),
    };
    times.and_then(|times| arrange(times, wanted)).map_err(|error| error.within(path.display()))
}

/// In seconds, and as `[point, station]` if the axes are named.
fn by_labels(
    mut times: ArrayD<f64>,
    labels: &Labels,
    stations: &[Position],
    wanted: [usize; 2],
    path: &Path,
) -> Result<ArrayD<f64>> {
    if let Some(units) = labels.units() {
        times *= seconds_in(units).ok_or_else(|| bad_input!("its values are in {units:?}; they must be in s or ms"))?;
    }
    if times.ndim() != 2 {
        return Ok(times);
    }
    let kinds = labels.point_and_station(AxisKind::Source);
    let order = labels.order(kinds, if times.shape() == wanted { [0, 1] } else { [1, 0] });
    // Sources may be either end, so only a shape that fits both ways leaves it to them.
    let is_named = kinds[0] == AxisKind::Point;
    let fits = order.map(|axis| times.shape()[axis]) == wanted;
    ensure!(
        fits || !is_named,
        "its axes {} have the lengths {:?}, but [point, station] is {wanted:?} here",
        labels.axis_names().join(", "),
        times.shape()
    );
    if !fits {
        return Ok(times);
    }
    let stated = labels.positions(order[1], AxisKind::Station)?;
    if let Some(difference) = stated.and_then(|stated| stated.contradiction(stations, true)) {
        warn!(
            "{}: its coordinates contradict the kernel's stations, of which {difference}. The traveltimes are taken to \
             be in the kernel's order",
            path.display()
        );
    }
    Ok(times.permuted_axes(order.to_vec()))
}

fn arrange(array: ArrayD<f64>, wanted @ [points, stations]: [usize; 2]) -> Result<Overburden> {
    let times = match *array.shape() {
        [count] if count == points * stations => array.to_shape(wanted).expect("as many values").into_owned(),
        [rows, columns] if [rows, columns] == wanted => array.into_dimensionality::<Ix2>().expect("two axes"),
        [rows, columns] if [columns, rows] == wanted => array.reversed_axes().into_dimensionality().expect("two axes"),
        ref given => return Err(bad_input!("its shape is {given:?}, but [point, station] is {wanted:?} here")),
    };
    let times = times.as_standard_layout().into_owned();
    let text = label(times.as_slice().expect("standard order"), "times");
    Ok(Overburden::Traveltimes(Arc::new(times), text))
}
