//! The air above a model's topography, and the ground below it.

use std::ops::RangeInclusive;

use ndarray::{Array2, Array3, ArrayView1, Axis, Zip, s};

use super::VelocityModel;
use crate::geometry::{Position, distance};

/// The speeds of sound that modellers give to air, in m/s.
const SOUND: RangeInclusive<f32> = 290.0..=360.0;
/// The ground is faster than the air above it by at least this factor. A soil that speeds up gradually is not.
const LEAST_JUMP: f32 = 1.2;
/// The cells of a marching grid above the ground that keep the ground's velocity, so that rays end undisturbed.
const SKIN: f64 = 2.0;

/// Where the ground begins in each column of a model.
#[derive(Clone, Debug)]
pub struct Ground {
    /// `[x, y]`: the index of the first node below the air.
    tops: Array2<usize>,
}

impl Ground {
    /// Takes zeros and values that are not finite at the top of each column of `velocities[x, y, z]` as air, and gives
    /// them the velocity of the ground below. A column with no ground is left as it is.
    pub fn under_blanks(velocities: &mut Array3<f32>) -> Self {
        let top = |column: ArrayView1<'_, f32>| column.iter().position(|v| v.is_finite() && *v != 0.0).unwrap_or(0);
        let ground = Self { tops: Zip::from(velocities.lanes(Axis(2))).map_collect(top) };
        ground.fill(velocities);
        ground
    }

    /// The ground below a top layer that has the speed of sound, if any column has one.
    pub(super) fn under_sound(&self, model: &VelocityModel) -> Option<Self> {
        let top = |column: ArrayView1<'_, f32>, &known: &usize| {
            let air = column[0];
            let end = SOUND.contains(&air).then(|| column.iter().position(|v| (v - air).abs() > 0.01 * air));
            end.flatten().filter(|&end| column[end] >= LEAST_JUMP * air).unwrap_or(known)
        };
        let tops = Zip::from(model.velocities.lanes(Axis(2))).and(&self.tops).map_collect(top);
        (tops != self.tops).then_some(Self { tops })
    }

    /// Gives the air the velocity of the ground below it.
    pub(super) fn fill(&self, velocities: &mut Array3<f32>) {
        Zip::from(velocities.lanes_mut(Axis(2))).and(&self.tops).for_each(|mut column, &top| {
            if let Some(&velocity) = column.get(top) {
                column.slice_mut(s![..top]).fill(velocity);
            }
        });
    }

    pub(super) fn has_air(&self) -> bool {
        self.tops.iter().any(|&top| top > 0)
    }

    /// The local depth of the highest node of ground in the columns around a local position.
    pub(super) fn depth(&self, model: &VelocityModel, local: Position) -> f64 {
        let [xs, ys] = [0, 1].map(|axis| {
            let lower = (local[axis] / model.spacing[axis]) as usize;
            [lower, lower + 1].map(|index| index.min(model.shape[axis] - 1))
        });
        let top = xs.into_iter().flat_map(|x| ys.map(|y| self.tops[[x, y]])).min().unwrap_or(0);
        top as f64 * model.spacing[2]
    }

    /// Whether most `stations` stand on top of the layer that was taken for air, as they do on a dry soil.
    pub(super) fn is_buried(&self, model: &VelocityModel, stations: &[Position]) -> bool {
        let is_on_top = |&&station: &&Position| {
            let depth = self.depth(model, station);
            depth - station[2] > (depth / 2.0).max(1.01 * model.spacing[2])
        };
        2 * stations.iter().filter(is_on_top).count() > stations.len()
    }

    /// Slows the air of the marching grid to the slowest ground of `model`, so that no ray seeks a way through it.
    pub(super) fn slow_the_air(&self, model: &VelocityModel, coarse: &mut VelocityModel) {
        let slowest = model.velocities.index_axis(Axis(2), 0).fold(f32::INFINITY, |slowest, v| v.min(slowest));
        let [dx, dy, dz] = coarse.spacing;
        Zip::indexed(coarse.velocities.lanes_mut(Axis(2))).for_each(|(x, y), mut column| {
            let air = self.depth(model, [x as f64 * dx, y as f64 * dy, 0.0]) / dz - SKIN;
            column.slice_mut(s![..air.ceil() as usize]).fill(slowest);
        });
    }

    /// Pulls a path that begins at a station under any valley that it crosses, as taut as a string. Returns whether
    /// there was one.
    pub(super) fn keep_under(&self, model: &VelocityModel, path: &mut Vec<Position>) -> bool {
        let height = |position: Position| self.depth(model, position) - position[2];
        // The ground lies somewhere in the cell above its first node, and reaches up to both ends of the path.
        let slack = height(path[0]).max(height(path[path.len() - 1])).max(model.spacing[2] / 2.0);
        if path.iter().all(|&position| height(position) <= slack) {
            return false;
        }
        // A valley's floor may be narrower than the legs of the path.
        let parts = |leg: &[Position]| {
            let (start, end) = (leg[0], leg[1]);
            let count = (distance(start, end) / model.finest_spacing()) as u32 + 1;
            let along = move |share: f64| [0, 1, 2].map(|axis| start[axis] + share * (end[axis] - start[axis]));
            (0..count).map(move |part| along(f64::from(part) / f64::from(count)))
        };
        *path = path.windows(2).flat_map(parts).chain(path.last().copied()).collect();
        // The string follows the convex hull of (the distance along the path, how far it must sink there).
        let mut hull: Vec<(f64, f64)> = Vec::new();
        let mut lengths = Vec::new();
        let mut length = 0.0;
        for (index, &position) in path.iter().enumerate() {
            length += distance(path[index.saturating_sub(1)], position);
            let sink = (height(position) - slack).max(0.0);
            while let [.., a, b] = hull[..]
                && (b.1 - a.1) * (length - a.0) <= (sink - a.1) * (b.0 - a.0)
            {
                hull.pop();
            }
            hull.push((length, sink));
            lengths.push(length);
        }
        for (position, length) in path.iter_mut().zip(lengths) {
            let next = hull.partition_point(|corner| corner.0 < length).clamp(1, hull.len() - 1);
            let [a, b] = [hull[next - 1], hull[next]];
            position[2] += a.1 + (b.1 - a.1) * (length - a.0) / (b.0 - a.0).max(f64::MIN_POSITIVE);
        }
        true
    }
}
