//! Where the traveltimes and the amplitudes of direct waves come from.

use std::sync::Arc;

use ndarray::{Array2, Array3, Axis};
use redatum_error::{Result, bad_input, ensure};
use redatum_ops::parallel::InParallel;

use crate::DirectWave;
use crate::eikonal::{FASTEST_ROCK, Medium, RADAR, Ray};
use crate::geometry::{Position, distance, median};

/// Depths at which a model's velocity is sampled for an estimate.
const DEPTHS: u32 = 16;
/// Focal points by whose traveltimes their unit is judged.
const SAMPLED_POINTS: usize = 16;
/// Metres a second. Times in samples of up to 8 ms make most waves seem slower than this.
const SLOWEST_WAVE: f64 = 50.0;

/// What lies between the stations and the focal points. Each text stands for its file in a store's settings.
#[derive(Clone, Debug)]
pub enum Overburden {
    /// One velocity.
    Constant(f64),
    /// The user's own seconds, `[point, station]`.
    Traveltimes(Arc<Array2<f64>>, String),
    /// First arrivals through a grid.
    Model(Arc<Medium>, String),
}

impl Overburden {
    /// The velocity, if it is constant.
    pub fn velocity(&self) -> Option<f64> {
        if let Self::Constant(velocity) = self { Some(*velocity) } else { None }
    }

    /// Refuses what does not cover the stations and the points.
    pub(super) fn check(&self, stations: &[Position], points: &[Position]) -> Result<()> {
        match self {
            Self::Constant(_) => Ok(()),
            Self::Traveltimes(times, _) => {
                let (given, wanted) = (times.shape(), [points.len(), stations.len()]);
                ensure!(
                    given == wanted,
                    "the traveltimes have the shape {given:?}, but [point, station] is {wanted:?}"
                );
                let is_wrong = |time: f64| !(time.is_finite() && time > 0.0);
                if let Some(((point, station), time)) = times.indexed_iter().find(|(_, time)| is_wrong(**time)) {
                    return Err(bad_input!(
                        "the traveltime of point {point}, station {station} is {time}; it must be above zero"
                    ));
                }
                ensure_seconds(times, stations, points)
            }
            Self::Model(model, _) => {
                [("station", stations), ("focal point", points)].into_iter().try_for_each(|(role, positions)| {
                    let inside = |(index, &position)| model.ensure_inside(position, &format!("{role} {index}"));
                    positions.iter().enumerate().try_for_each(inside)
                })
            }
        }
    }

    /// Seconds from the point with this index to each station.
    pub(super) fn traveltimes(&self, stations: &[Position], index: usize, point: Position) -> Vec<f64> {
        match self {
            Self::Constant(velocity) => stations.iter().map(|&station| distance(station, point) / velocity).collect(),
            Self::Traveltimes(times, _) => times.row(index).to_vec(),
            Self::Model(model, _) => model.traveltimes(point, stations),
        }
    }

    /// The rays from the point with this index to each station.
    pub(super) fn rays(&self, stations: &[Position], index: usize, point: Position) -> Vec<Ray> {
        match self {
            Self::Model(model, _) => model.rays(point, stations),
            Self::Constant(_) | Self::Traveltimes(..) => {
                Ray::straight(point, stations, self.traveltimes(stations, index, point))
            }
        }
    }

    /// The `traveltimes[point, station]` and the direct `waves[point, station, time]` of `nt` samples, for those of
    /// `points` that have these indices. Through a model, the waves have the amplitudes of their rays.
    pub fn direct_waves(
        &self,
        wave: &DirectWave,
        stations: &[Position],
        points: &[Position],
        indices: &[usize],
        nt: usize,
    ) -> (Array2<f64>, Array3<f32>) {
        let mut traveltimes = Array2::zeros((indices.len(), stations.len()));
        let mut waves = Array3::zeros((indices.len(), stations.len(), nt));
        let results = traveltimes.axis_iter_mut(Axis(0)).zip(waves.axis_iter_mut(Axis(0)));
        results.zip(indices).par_for_each(|((mut times, traces), &index)| {
            let rays = self.rays(stations, index, points[index]);
            times.iter_mut().zip(&rays).for_each(|(time, ray)| *time = ray.traveltime);
            wave.add_rays(&rays, traces);
        });
        (traveltimes, waves)
    }

    /// As [`Overburden::traveltimes`], but quickly: in a model, along straight rays at the mean slowness above the point.
    pub(super) fn estimate(&self, stations: &[Position], index: usize, point: Position) -> Vec<f64> {
        let Self::Model(model, _) = self else { return self.traveltimes(stations, index, point) };
        let [x, y, z] = point;
        let top = stations[0][2];
        let slowness =
            |step| 1.0 / model.velocity_at([x, y, top + (z - top) * (f64::from(step) + 0.5) / f64::from(DEPTHS)]);
        Self::Constant(f64::from(DEPTHS) / (0..DEPTHS).map(slowness).sum::<f64>()).traveltimes(stations, index, point)
    }
}

/// Refuses traveltimes at which no wave would cover the straight lines from the points to the stations.
fn ensure_seconds(times: &Array2<f64>, stations: &[Position], points: &[Position]) -> Result<()> {
    let sampled = points.iter().zip(times.rows()).step_by(points.len().div_ceil(SAMPLED_POINTS).max(1));
    let speeds =
        sampled.flat_map(|(&point, row)| stations.iter().zip(row).map(move |(&at, time)| distance(at, point) / time));
    let speed = median(speeds.collect());
    let found = format!("at these traveltimes, waves go from the focal points to the stations at {speed:.1} m/s");
    ensure!(
        speed >= SLOWEST_WAVE,
        "{found}. Give traveltimes in seconds, not in ms or samples, and positions in metres"
    );
    // A straight line is no longer than the ray, so this speed is no higher than the true one.
    ensure!(
        !(FASTEST_ROCK..RADAR).contains(&speed),
        "{found}, which is faster than any rock. Give traveltimes in seconds, and positions in metres"
    );
    Ok(())
}
