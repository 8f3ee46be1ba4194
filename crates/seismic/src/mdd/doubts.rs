//! Geometry and settings that no real survey has, and that are therefore probably in the wrong unit.

use super::{Mdd, Method, focal_areas};
use crate::geometry::{Position, distance, middle};

/// In m/s. A record is never so long that a wave this slow would cross the whole survey in it.
const SLOWEST: f64 = 20.0;
/// In m/s. No seismic wave is faster.
const FASTEST: f64 = 15_000.0;
/// Two sizes that differ by more than this factor are taken to be in different units.
const OTHER_UNIT: f64 = 200.0;
/// A damping of this much halves even the best lit part of r.
const HEAVY_DAMPING: f64 = 1.0;

impl Mdd {
    /// Warnings about values that are probably in the wrong unit.
    pub fn doubts(&self) -> Vec<String> {
        let doubts = [
            self.doubt_about_positions().or_else(|| self.doubt_about_times()),
            self.doubt_about_weights(),
            self.doubt_about_damping(),
        ];
        doubts.into_iter().flatten().collect()
    }

    fn doubt_about_positions(&self) -> Option<String> {
        let (stations, points) = (&self.survey.sources, &self.survey.receivers);
        let depth = self.depth();
        let of_stations = width(stations);
        let of_points = width(points);
        let are_points_tiny = of_points > 0.0 && OTHER_UNIT * of_points.max(depth) < of_stations;
        let are_stations_tiny = of_stations > 0.0 && OTHER_UNIT * of_stations < of_points.max(depth);
        (are_points_tiny || are_stations_tiny).then(|| {
            format!(
                "the stations span {of_stations:.2} m, but the focal points span {of_points:.2} m and lie {depth:.2} m \
                 from their level. Both must be in metres, not kilometres; check `stations` and `points`"
            )
        })
    }

    fn doubt_about_times(&self) -> Option<String> {
        let (stations, points) = (&self.survey.sources, &self.survey.receivers);
        let (dt, duration) = (self.survey.sampling.dt, self.survey.sampling.duration());
        let size = self.depth().max(width(stations)).max(width(points));
        let trouble = if size < SLOWEST * duration {
            format!("far longer than waves take to cross a survey of {size:.2} m")
        } else if self.depth() > FASTEST * duration {
            format!("in which no wave travels the {:.0} m to the focal points", self.depth())
        } else {
            return None;
        };
        Some(format!(
            "at a dt of {dt} s the record lasts {} s, {trouble}. `dt` is in seconds, not milliseconds, and positions are \
             in metres, not kilometres",
            duration as f32
        ))
    }

    fn doubt_about_weights(&self) -> Option<String> {
        let mean = |weights: &[f64]| weights.iter().sum::<f64>() / weights.len() as f64;
        let given = mean(&self.survey.weights);
        let cell = mean(&focal_areas(&self.survey.receivers, &self.survey.sources).ok()?);
        // A weight of one is how other programs leave the areas out.
        (given != 1.0 && !(1.0 / OTHER_UNIT..=OTHER_UNIT).contains(&(given / cell))).then(|| {
            format!(
                "the weights average {}, but the cells of the focal points {}, so r is {:.1e} times its true size. \
                 `weights` is in square metres, or in metres on a line",
                given as f32,
                cell as f32,
                cell / given
            )
        })
    }

    fn doubt_about_damping(&self) -> Option<String> {
        let damping = self.settings.relative_damping();
        (damping >= HEAVY_DAMPING && self.settings.method != Method::Adjoint).then(|| {
            format!(
                "a damping of {damping} leaves about {:.1}% of the amplitude of r, or less. It is a share of the gain of \
                 G+, not a percentage: for {damping}%, give {}",
                100.0 / (1.0 + damping * damping),
                damping / 100.0
            )
        })
    }

    /// How far the focal points lie from the level of the stations.
    fn depth(&self) -> f64 {
        (middle(&self.survey.receivers)[2] - middle(&self.survey.sources)[2]).abs()
    }
}

/// Twice the distance from the middle of some positions to the farthest.
fn width(positions: &[Position]) -> f64 {
    let centre = middle(positions);
    2.0 * positions.iter().map(|&position| distance(position, centre)).fold(0.0, f64::max)
}
