//! A user's own direct waves: reading them once before any work, and picking their traveltimes.

use ndarray::{Array2, Axis};
use rayon::prelude::*;
use redatum_error::{Result, bad_input, ensure, warn};
use redatum_seismic::geometry::Position;
use redatum_seismic::marchenko::{Marchenko, pick_traveltimes};
use redatum_seismic::{Survey, ensure_finite};
use redatum_store::{Gathers, Progress, digest};

/// Refuses waves that are not `[point, station, time]` for this many points.
pub(super) fn ensure_fits(gathers: &dyn Gathers, survey: &Survey, points: usize) -> Result<()> {
    let given = gathers.shape();
    let wanted = [points, survey.receivers.len(), survey.sampling.nt];
    ensure!(
        given == wanted,
        "{}: the direct waves have the shape {given:?}, but [point, station, time] is {wanted:?} here. Give a trace for \
         each station of the kernel, from t = 0, at its dt of {} s",
        gathers.name(),
        survey.sampling.dt
    );
    Ok(())
}

/// The waves `[station, time]` of one point, which must hold no NaN.
pub(super) fn read_finite(gathers: &dyn Gathers, point: usize) -> Result<Array2<f32>> {
    let traces = gathers.read(&[point])?.index_axis_move(Axis(0), 0);
    ensure_finite(traces.view(), |station| format!("the trace of point {point}, station {station}"))
        .map_err(|error| error.within(gathers.name()))?;
    Ok(traces)
}

/// Reads the user's waves once before any work, so that a bad one is not found hours in. Returns their digests.
pub(super) fn inspect(
    gathers: &dyn Gathers,
    marchenko: &Marchenko,
    points: &[Position],
    progress: &dyn Progress,
) -> Result<Vec<u64>> {
    let name = gathers.name();
    progress.begin("checking direct waves", points.len() as u64, 0);
    let look_at = |(index, &point): (usize, &Position)| {
        let traces = read_finite(gathers, index)?;
        progress.advance(1);
        progress.check()?;
        Ok((
            digest(traces.as_slice().expect("standard order")),
            marchenko.mistiming(traces.view(), &marchenko.traveltimes(index, point)),
        ))
    };
    let (digests, delays): (Vec<_>, Vec<_>) = points.par_iter().enumerate().map(look_at).collect::<Result<_>>()?;
    if let Some((first, delay)) = delays.iter().enumerate().find_map(|(index, delay)| Some((index, (*delay)?))) {
        warn!(
            "{name}: the direct waves of {} point(s) do not arrive at the traveltimes; that of point {first} is {:.3} s too \
             {}. The window is then wrong. Check the velocity, dt, and that the wavelet's centre is at the arrival",
            delays.iter().flatten().count(),
            delay.abs(),
            if delay > 0.0 { "late" } else { "early" }
        );
    }
    let first = read_finite(gathers, 0)?;
    let doubts = marchenko.doubt_first_arrival(first.view(), &marchenko.traveltimes(0, points[0]));
    doubts.iter().for_each(|doubt| warn!("{name}, point 0: {doubt}"));
    Ok(digests)
}

/// Picks the seconds of each point to each station in turn, from `waves[point, station, time]`.
pub(super) fn pick(
    waves: &dyn Gathers,
    survey: &Survey,
    points: &[Position],
    progress: &dyn Progress,
) -> Result<Vec<f64>> {
    progress.begin("picking traveltimes", points.len() as u64, 0);
    let pick_point = |(index, &point): (usize, &Position)| {
        let traces = read_finite(waves, index)?;
        progress.advance(1);
        progress.check()?;
        pick_traveltimes(traces.view(), survey.sampling.dt, point, &survey.receivers).ok_or_else(|| {
            bad_input!(
                "{}: no trace of point {index} holds a whole arrival, so no traveltime can be picked. Model it for longer",
                waves.name()
            )
        })
    };
    Ok(points.par_iter().enumerate().map(pick_point).collect::<Result<Vec<_>>>()?.concat())
}
