//! Exact wavefields of a 3D medium with one velocity and parallel density layers.
//!
//! With one velocity, a density contrast reflects every angle alike and bends no ray. So each event, multiples
//! included, is the field of a mirror image of the source.

mod legs;
mod local;
mod model;
mod reflection;

use ndarray::Array2;
use redatum_error::{Result, ensure_positive};

pub use local::{LocalScore, LocalTruth};
pub use model::{Model, SurveyGrid};
pub use reflection::Reflection;

use crate::geometry::{Position, distance};
use crate::{DirectWave, Sampling};
use legs::Direction;

impl Model {
    /// The exact g⁻ and g⁺, each `[station, time]`, for a Ricker wavelet of frequency `peak`.
    ///
    /// They have the scale that Marchenko retrieves: the true field times the overburden's direct transmission.
    ///
    /// # Errors
    /// If the point is not below the surface, or the model has too many multiples.
    pub fn greens(
        &self,
        stations: &[Position],
        point: Position,
        peak: f64,
        sampling: &Sampling,
    ) -> Result<[Array2<f32>; 2]> {
        let depth = self.depth_of(point);
        ensure_positive("the point's depth", depth)?;
        ensure_positive("the Ricker wavelet's frequency", peak)?;
        let layer = self.depths.partition_point(|&interface| interface < depth);
        let transmission: f64 =
            (0..layer).map(|interface| (1.0 - self.coefficient(interface).powi(2)).sqrt()).product();
        let relief = stations.iter().map(|&station| self.depth_of(station).abs()).fold(0.0, f64::max);
        let legs = self.legs(self.velocity * sampling.nt as f64 * sampling.dt + relief)?;
        let wave = DirectWave::ricker_in_3d(peak, sampling.dt);

        Ok([Direction::Up, Direction::Down].map(|direction| {
            let mut field = Array2::zeros((stations.len(), sampling.nt));
            for leg in legs.iter().filter(|leg| (leg.layer, leg.direction) == (layer, direction)) {
                let last =
                    if direction == Direction::Down { depth - self.top(layer) } else { self.top(layer + 1) - depth };
                let ray = |&station: &Position| {
                    let lateral_squared = distance(station, point).powi(2) - (self.depth_of(station) - depth).powi(2);
                    let length = ((leg.path + last - self.depth_of(station)).powi(2) + lateral_squared).sqrt();
                    (length / self.velocity, length)
                };
                wave.add(transmission * leg.amplitude, &stations.iter().map(ray).collect::<Vec<_>>(), field.view_mut());
            }
            field
        }))
    }
}
