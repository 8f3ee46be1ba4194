//! The grid that a wavefront marches on: as coarse as the waves allow, and no larger than their rays need.

use std::array::from_fn;

use ndarray::{Array3, ArrayView3, Axis, Zip, s};

use super::VelocityModel;
use crate::Survey;
use crate::geometry::{Footprint, Position, distance};

/// Nodes by which the slow velocities of a model are judged.
const SAMPLED: usize = 10_000;
/// A small model keeps this many cells along each axis.
const FEWEST_CELLS: usize = 8;
/// How far rays may stray to the side of their ends, as a share of the longest.
const STRAY: f64 = 0.1;

impl VelocityModel {
    /// The shortest wavelength of a survey's band. A thin slow layer does not count, since it hardly bends a path.
    pub(super) fn wavelength(&self, survey: &Survey) -> f64 {
        // An odd step does not keep to a few depths of a grid with a round size.
        let step = self.velocities.len().div_ceil(SAMPLED) | 1;
        let mut sample: Vec<_> = self.values().iter().step_by(step).copied().collect();
        sample.sort_by(f32::total_cmp);
        f64::from(sample[sample.len() / 4]) / survey.sampling.fmax().max(survey.sampling.frequency(1))
    }

    /// The metres between nodes that a survey's waves need.
    pub(super) fn cell_for(&self, survey: &Survey) -> f64 {
        let wavelength = self.wavelength(survey);
        let footprint = Footprint::new(&survey.receivers, survey.dimensions);
        let spacing = footprint.map_or(0.0, |footprint| footprint.spacing(&survey.receivers)[0]);
        // A kernel's band may reach far above what its stations sample.
        (if self.is_2d() { wavelength / 2.0 } else { wavelength }).max(spacing.min(2.0 * wavelength))
    }

    /// The same extent with nodes up to `cell` apart. Each has the mean slowness around it, so that times hold.
    pub(super) fn coarsened(&self, cell: f64) -> Self {
        let mut spacing = self.spacing;
        let mut averaged: Option<Array3<f32>> = None;
        for axis in (0..3).filter(|&axis| self.shape[axis] > 1) {
            let own = self.shape[axis] - 1;
            let cells = ((own as f64 * spacing[axis] / cell).ceil() as usize).max(FEWEST_CELLS);
            if cells < own {
                spacing[axis] *= own as f64 / cells as f64;
                averaged = Some(average(averaged.as_ref().unwrap_or(&self.velocities).view(), Axis(axis), cells));
            }
        }
        self.with_nodes(averaged.unwrap_or_else(|| self.velocities.clone()), spacing)
    }

    /// The part that first arrivals from `point` to `stations` pass through, with `margin` metres around it, and the
    /// position of its first node. All positions are local.
    pub(super) fn around(&self, point: Position, stations: &[Position], margin: f64) -> (Self, Position) {
        let longest = stations.iter().map(|&station| distance(point, station)).fold(0.0, f64::max);
        // A wave that dives deeper than this loses more on its way down and up than any velocity there can win back.
        let turning_depth = |&station: &Position| (point[2] + station[2] + distance(point, station)) / 2.0;
        let deepest = stations.iter().map(turning_depth).fold(point[2], f64::max);
        let [x, y, z] = from_fn(|axis| {
            let ends = stations.iter().map(|station| station[axis]);
            let reach = margin.max(STRAY * longest);
            let least = ends.clone().fold(point[axis], f64::min) - reach;
            let most = if axis == 2 { deepest } else { ends.fold(point[axis], f64::max) + reach };
            let end = ((most / self.spacing[axis]).ceil() as usize + 2).min(self.shape[axis]);
            ((least / self.spacing[axis]) as usize).min(end.saturating_sub(2))..end
        });
        let corner = self.place([x.start, y.start, z.start]);
        (self.with_nodes(self.velocities.slice(s![x, y, z]).to_owned(), self.spacing), corner)
    }
}

/// Velocities at the ends of so many `cells` along an axis. Their slownesses are averaged with triangular weights,
/// which keep the integral of the slowness and leave little of an interface's staircase.
fn average(velocities: ArrayView3<'_, f32>, axis: Axis, cells: usize) -> Array3<f32> {
    let last = velocities.len_of(axis) - 1;
    let ratio = last as f64 / cells as f64;
    let mut shape = velocities.raw_dim();
    shape[axis.index()] = cells + 1;
    let mut coarse = Array3::zeros(shape);
    Zip::indexed(coarse.axis_iter_mut(axis)).par_for_each(|index, mut sum| {
        let centre = index as f64 * ratio;
        let mut total = 0.0;
        for node in (centre - ratio).ceil() as usize..=last.min((centre + ratio) as usize) {
            let weight = (1.0 - (node as f64 - centre).abs() / ratio) as f32;
            sum.zip_mut_with(&velocities.index_axis(axis, node), |sum, velocity| *sum += weight / velocity);
            total += weight;
        }
        sum.mapv_inplace(|sum| total / sum);
    });
    coarse
}
