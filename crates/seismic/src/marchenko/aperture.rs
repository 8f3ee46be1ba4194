//! Solving for each point with only the stations within some distance of it on the map.
//!
//! Points that lie close together share one patch of the survey, and so its passes. Within the patch each point keeps to
//! its own aperture: its direct wave fades at the rim, and its window is shut beyond. So it does not depend on its batch.

use ndarray::{Array2, Array3, Axis};
use rayon::prelude::*;
use redatum_error::{Result, bad_input, ensure, ensure_positive};
use redatum_ops::parallel::InParallel;

use super::{Batch, Marchenko, Overburden, Scheme, Settings, Wavefield};
use crate::Survey;
use crate::geometry::{Position, quarter_sine, show};

/// The points of one patch lie within this share of the aperture of its first.
const GROUP_RADIUS: f64 = 0.25;
/// The direct wave fades over the edge taper's width, but within these shares of the aperture.
const NARROWEST_RIM: f64 = 0.3;
const WIDEST_RIM: f64 = 0.8;
/// The points by which the size of a patch is judged.
const SAMPLED_POINTS: usize = 256;
/// Fewer stations than this focus nothing.
const FEWEST_STATIONS: usize = 4;

/// Some points that lie close together, and the ascending stations within the aperture of any of them.
pub struct Group {
    /// Their places among the points that were grouped.
    pub members: Vec<usize>,
    /// Their indices in the survey.
    pub stations: Vec<usize>,
}

fn offset(a: Position, b: Position) -> f64 {
    ((a[0] - b[0]).powi(2) + (a[1] - b[1]).powi(2)).sqrt()
}

impl Marchenko {
    /// Refuses an aperture that the equations or the focal points cannot have, and returns what the user should know.
    ///
    /// # Errors
    /// Naming the cause.
    pub(super) fn check_aperture(&self, points: &[Position]) -> Result<Option<String>> {
        let Some(aperture) = self.settings.aperture else { return Ok(None) };
        ensure_positive("`aperture`", aperture)?;
        ensure!(
            matches!(self.settings.scheme, Scheme::Plain | Scheme::FreeSurface),
            "`aperture` needs a source at every receiver, so it goes with neither `down` nor `sparse`"
        );
        let stations = &self.survey.receivers;
        let is_lit =
            |&point: &Position| stations.iter().filter(|&&at| offset(at, point) < aperture).nth(FEWEST_STATIONS - 1);
        if let Some(index) = points.par_iter().position_first(|point| is_lit(point).is_none()) {
            return Err(bad_input!(
                "focal point {index} at {} has under {FEWEST_STATIONS} stations within the `aperture` of {aperture} m, \
                 which is a radius in metres",
                show(points[index])
            ));
        }
        let depth = points.iter().map(|point| point[2]).fold(f64::NEG_INFINITY, f64::max) - stations[0][2];
        Ok((aperture < 0.7 * depth).then(|| {
            format!(
                "an `aperture` of {aperture} m keeps only rays within {:.0} degrees of the vertical at a depth of \
                 {depth:.0} m, so the fields there are wrong. Give at least the depth",
                aperture.atan2(depth).to_degrees()
            )
        }))
    }

    /// The stations of the largest patch that some of these points could share, if there is an aperture.
    pub fn largest_patch(&self, points: &[Position]) -> Option<Vec<usize>> {
        let reach = (1.0 + GROUP_RADIUS) * self.settings.aperture?;
        let stations = &self.survey.receivers;
        let around =
            |&point: &Position| Vec::from_iter((0..stations.len()).filter(|&at| offset(stations[at], point) < reach));
        points.iter().step_by(points.len().div_ceil(SAMPLED_POINTS)).map(around).max_by_key(Vec::len)
    }

    /// Sorts `points` into those that share a patch. There are none unless there is an aperture.
    pub fn groups(&self, points: &[Position]) -> Option<Vec<Group>> {
        let aperture = self.settings.aperture?;
        let mut left = Vec::from_iter(0..points.len());
        let mut groups = Vec::new();
        while !left.is_empty() {
            // The middle of a run of neighbours is near more of them than its first.
            let seed = points[left[left.len() / 2]];
            let members: Vec<_>;
            (members, left) = left.into_iter().partition(|&at| offset(points[at], seed) <= GROUP_RADIUS * aperture);
            let is_seen = |&station: &usize| {
                members.iter().any(|&at| offset(self.survey.receivers[station], points[at]) < aperture)
            };
            let stations = (0..self.survey.receivers.len()).filter(is_seen).collect();
            groups.push(Group { members, stations });
        }
        Some(groups)
    }

    /// The same equations at these ascending stations alone, for the focal points with these `indices`. In the patch,
    /// those count from zero.
    #[must_use]
    pub fn patch(&self, stations: &[usize], indices: &[usize]) -> Self {
        fn pick<T: Copy>(values: &[T], stations: &[usize]) -> Vec<T> {
            stations.iter().map(|&station| values[station]).collect()
        }
        let Survey { sources, receivers, weights, .. } = &self.survey;
        let survey = Survey {
            sources: pick(sources, stations),
            receivers: pick(receivers, stations),
            weights: pick(weights, stations),
            ..self.survey
        };
        let overburden = match &self.settings.overburden {
            Overburden::Traveltimes(times, text) => {
                Overburden::Traveltimes(times.select(Axis(0), indices).select(Axis(1), stations).into(), text.clone())
            }
            other @ (Overburden::Constant(_) | Overburden::Model(..)) => other.clone(),
        };
        Self {
            sources: self.sources.at(stations),
            settings: Settings { overburden, ..self.settings.clone() },
            edge_taper: pick(&self.edge_taper, stations),
            footprint: self.footprint.clone(),
            spacing: self.spacing,
            patches: None,
            survey,
        }
    }

    /// The factor on the direct wave from a point to a station, for the rim of its aperture.
    pub(super) fn rim_weight(&self, point: Position, station: Position) -> f64 {
        let Some(aperture) = self.settings.aperture else { return 1.0 };
        let width = self.settings.edge_taper.clamp(NARROWEST_RIM * aperture, WIDEST_RIM * aperture);
        quarter_sine(aperture - offset(point, station), width).powi(if self.settings.is_tuned { 1 } else { 2 })
    }

    /// Fades `direct[point, station, time]` at the rim of each point's aperture, and shuts its window beyond that.
    pub fn keep_to_aperture(&self, points: &[Position], traveltimes: &mut Array2<f64>, direct: &mut Array3<f32>) {
        let columns = traveltimes.outer_iter_mut().zip(direct.outer_iter_mut()).zip(points);
        columns.par_for_each(|((mut times, mut traces), &point)| {
            for ((time, mut trace), &station) in
                times.iter_mut().zip(traces.outer_iter_mut()).zip(&self.survey.receivers)
            {
                let weight = self.rim_weight(point, station);
                if weight < 1.0 {
                    trace *= weight as f32;
                }
                if weight == 0.0 {
                    *time = f64::NEG_INFINITY;
                }
            }
        });
    }

    /// One batch at all stations, from those of the groups of these `points`. It is zero outside each aperture.
    pub fn join_patches(&self, points: &[Position], solved: Vec<(Group, Batch)>) -> Batch {
        let stations = &self.survey.receivers;
        let empty = |&field: &Wavefield| {
            (field, Array3::zeros((points.len(), stations.len(), field.samples(self.survey.sampling.nt))))
        };
        let mut wavefields: Vec<_> = self.settings.save.iter().map(empty).collect();
        let mut endings = Vec::new();
        for (group, batch) in solved {
            for ((_, all), (_, own)) in wavefields.iter_mut().zip(&batch.wavefields) {
                all.outer_iter_mut().enumerate().par_for_each(|(member, mut gather)| {
                    let Ok(column) = group.members.binary_search(&member) else { return };
                    for (trace, &station) in own.index_axis(Axis(0), column).outer_iter().zip(&group.stations) {
                        if self.rim_weight(points[member], stations[station]) > 0.0 {
                            gather.row_mut(station).assign(&trace);
                        }
                    }
                });
            }
            endings.extend(group.members.into_iter().zip(batch.reports.into_iter().zip(batch.diagnoses)));
        }
        endings.sort_by_key(|(member, _)| *member);
        let (reports, diagnoses) = endings.into_iter().map(|(_, ending)| ending).unzip();
        Batch { wavefields, reports, diagnoses }
    }
}
