//! Models that look as if they were in other units, or lay on their side.

use ndarray::{Axis, Slice};
use redatum_error::{Result, ensure};

use super::VelocityModel;

/// Metres a second. No rock of the crust or just below it is faster.
pub const FASTEST_ROCK: f64 = 8500.0;
/// Metres a second, above which the waves are radar.
pub(crate) const RADAR: f64 = 1e7;
/// Just below the speed of sound in water in ft/s, and above that of most ground near the surface in m/s.
const WATER_IN_FEET: f64 = 4600.0;
/// Above the slownesses of rocks and water in µs/m.
const MOST_MICROSECONDS: f64 = 700.0;
/// Metres between nodes that are more likely millimetres.
const COARSEST: f64 = 2000.0;
/// The most nodes along an axis by which the layering is judged.
const SAMPLED: usize = 100;

impl VelocityModel {
    /// Judges velocities whose file does not state their units, and returns a warning if they are unlikely.
    ///
    /// # Errors
    /// If most of them are faster than any rock.
    pub fn check_velocities(&self) -> Result<Option<String>> {
        let slowest = f64::from(self.velocities.fold(f32::INFINITY, |slowest, v| v.min(slowest)));
        let found = format!("the velocities run from {slowest:.0} to {:.0}", self.fastest);
        let too_fast = self.velocities.iter().filter(|&&v| (FASTEST_ROCK..RADAR).contains(&v.into())).count();
        ensure!(
            2 * too_fast <= self.velocities.len(),
            "{found}, and no rock is faster than {FASTEST_ROCK} m/s. Give them in m/s: multiply ft/s by 0.3048"
        );
        Ok(if too_fast > 0 || (WATER_IN_FEET..RADAR).contains(&slowest) {
            Some(format!("{found}, which looks like ft/s, but they are taken as m/s. If so, multiply them by 0.3048"))
        } else if self.fastest < MOST_MICROSECONDS {
            Some(format!("{found}, which looks like slownesses in µs/m or µs/ft, but they are taken as m/s"))
        } else {
            None
        })
    }

    /// A warning if the nodes are so many and so far apart that the spacing looks like another unit.
    pub fn check_spacing(&self) -> Option<String> {
        let is_coarse = |axis: &usize| self.shape[*axis] > 10 && self.spacing[*axis] >= COARSEST;
        let step = self.spacing[(0..3).find(is_coarse)?];
        Some(format!("its nodes are {step} m apart. If that is in mm or cm, give `model_spacing` in metres"))
    }

    /// A warning if the velocity changes sideways and hardly with depth, as when the axes are in another order.
    pub fn check_layering(&self) -> Option<String> {
        let sample = self.velocities.slice_each_axis(|axis| Slice::new(0, None, axis.len.div_ceil(SAMPLED) as isize));
        let change = |axis: usize| {
            let slices = sample.axis_iter(Axis(axis));
            let means: Vec<_> =
                slices.map(|slice| slice.fold(0.0, |sum, &v| sum + f64::from(v)) / slice.len() as f64).collect();
            means.iter().copied().fold(0.0, f64::max) - means.iter().copied().fold(f64::INFINITY, f64::min)
        };
        let downwards = change(2);
        let (name, sideways) = [("x", change(0)), ("y", change(1))].into_iter().max_by(|a, b| a.1.total_cmp(&b.1))?;
        (sideways > 3.0 * downwards && sideways > 0.1 * self.fastest).then(|| {
            format!(
                "the mean velocity changes by {sideways:.0} m/s along {name}, but by {downwards:.0} m/s with depth, so \
                 its axes may be in another order. State their order with `model_axes`"
            )
        })
    }
}
