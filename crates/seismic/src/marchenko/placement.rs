//! Where focal points lie on the map, beside the stations.

use redatum_error::{Result, bad_input, ensure};

use super::Marchenko;
use crate::geometry::{Position, distance, show, show_extent};
use crate::units::rounded;

impl Marchenko {
    /// Puts points that came as (x, z) under the survey's line. Unless that runs along x, their x is the distance
    /// along it from its first station.
    ///
    /// # Errors
    /// Unless the survey is a line.
    pub fn place_under_line(&self, points: &mut [Position]) -> Result<()> {
        let line = self.footprint.line().ok_or_else(|| {
            bad_input!("the focal points have only x and z, but the survey is 3D; give y too. {}", self.whereabouts())
        })?;
        points.iter_mut().for_each(|point| *point = line.position_at(point[0], point[2]));
        if !line.runs_along_x() {
            tracing::info!(
                "the line does not run along x, so x is taken as the distance along it from its first station, at {}: the \
                 focal points have {}",
                show(self.survey.receivers[0]),
                show_extent(points)
            );
        }
        Ok(())
    }

    /// A sentence that says where the stations are, for a message about a point that is far from them.
    pub(super) fn whereabouts(&self) -> String {
        let stations = &self.survey.receivers;
        let mut sentence = format!("The stations have {}", show_extent(stations));
        if let Some(line) = self.footprint.line().filter(|line| !line.runs_along_x()) {
            let along = stations.iter().map(|&station| line.x_of(station));
            sentence += &format!(
                "; in a point with no y, x is the distance along their line, from {} to {}",
                rounded(along.clone().fold(0.0, f64::min)),
                rounded(along.fold(0.0, f64::max))
            );
        }
        sentence
    }

    /// Refuses points beside a 2D line or far outside the survey, and returns warnings about the others.
    pub(super) fn check_placement(&self, points: &[Position]) -> Result<Vec<String>> {
        let mut first_outside = None;
        let mut outside = 0;
        for (index, &point) in points.iter().enumerate() {
            if let Some(line) = self.footprint.line() {
                let offset = line.across(point).abs();
                ensure!(
                    offset <= self.spacing[0].max(1.0) + line.stray(),
                    "focal point {index} at {} lies {offset:.1} m off the 2D line, outside the survey; move it under \
                     the line, or give only x and z. {}",
                    show(point),
                    self.whereabouts()
                );
            }
            if let Some(gap) = self.footprint.distance_outside(point, self.spacing[1]) {
                self.ensure_within_reach(index, point, gap)?;
                first_outside.get_or_insert((index, gap));
                outside += 1;
            }
        }
        let warning = first_outside.map(|(index, gap)| {
            format!(
                "{outside} focal point(s) lie outside the survey, first point {index} at {}, by {} m. No station records \
                 the waves that rise from there, so their fields are not to be trusted. {}",
                show(points[index]),
                rounded(gap),
                self.whereabouts()
            )
        });
        Ok(warning.into_iter().chain(self.doubt_depths()).collect())
    }

    /// Refuses a point, `gap` metres outside the survey, from which no wave arrives within the record.
    fn ensure_within_reach(&self, index: usize, point: Position, gap: f64) -> Result<()> {
        let Some(velocity) = self.settings.overburden.velocity() else { return Ok(()) };
        let duration = self.survey.sampling.duration();
        ensure!(
            self.survey.receivers.iter().any(|&station| distance(station, point) <= velocity * duration),
            "focal point {index} at {} lies {} m outside the survey, and at {velocity} m/s the record ends at \
             {duration:.3} s, before its direct wave arrives. Give points in metres, in the stations' coordinates. {}",
            show(point),
            rounded(gap),
            self.whereabouts()
        );
        Ok(())
    }
}
