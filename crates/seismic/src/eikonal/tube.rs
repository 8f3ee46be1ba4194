//! A ray's amplitude, from the energy that flows along a tube of its neighbours.
//!
//! At one density, a wave of amplitude A carries the flux A² dS / c through a tube's cross-section dS, and that is the
//! share of the source's power that left within the tube's angle dΩ. With c₀ at the source and c at the station,
//!
//! ```text
//! 3D: A² = (c / c₀) (dΩ / dS) / (4π)²        2D: A² = c (dΩ / dS) / (8πω)
//! ```
//!
//! Both are reciprocal. Interfaces pass all the flux, so their losses are left out, as they are in one velocity.

use std::collections::HashMap;

use super::field::{Field, Vector, unit};
use crate::geometry::Dimensions;

/// A ray that arrives with a smaller cosine to the vertical has its neighbours above and below it, and not beside it.
const GRAZING: f64 = 0.25;
/// The widest half-width of a tube, as a share of its length.
const WIDEST: f64 = 0.15;

/// The tubes around the rays of one point.
pub(super) struct Tubes<'a> {
    pub field: &'a Field,
    pub dimensions: Dimensions,
    /// The direction of a 2D survey's line.
    pub line: Vector,
    /// The metres between the nodes of the field.
    pub cell: f64,
    /// The directions in which the rays traced so far left the source, by the bits of their ends.
    pub traced: HashMap<[u64; 3], Vector>,
}

/// The half-width of a tube of this length. It is about half a Fresnel zone, within which a wave heals the ripples
/// that a rough model leaves in its rays.
pub(super) fn half_width(length: f64, cell: f64) -> f64 {
    (0.5 * (cell * length).sqrt()).min(WIDEST * length)
}

impl Tubes<'_> {
    /// The amplitude at `station`, which has this `velocity`, over that of the wave in one velocity that has come the
    /// same straight distance in the same `traveltime`.
    pub fn gain(&mut self, station: Vector, velocity: f64, traveltime: f64) -> f64 {
        let length = (station - self.field.source).norm();
        let slowness = self.field.slowness(station);
        let arrival = unit(slowness);
        let is_steep = arrival.z.abs() > GRAZING;
        let width = half_width(length, self.cell);
        // The same differences are taken of straight rays, so that the error of a wide tube cancels.
        let straight_source = station - length * arrival;
        let Self { field, dimensions, line, cell, .. } = *self;
        // Level rays that end above nodes serve many stations. Those of a line in a cube must stay on the line.
        let is_shared = is_steep && width > cell && (dimensions == Dimensions::Three || line.y == 0.0);
        let to_node = |metres: f64| (metres / cell).round() * cell;
        let end = |at: Vector| match dimensions {
            Dimensions::Two if is_shared => Vector::new(to_node(at.x), at.y, at.z),
            Dimensions::Three if is_shared => Vector::new(to_node(at.x), to_node(at.y), at.z),
            Dimensions::Two | Dimensions::Three => at,
        };
        let mut spread = |side: Vector| {
            let [one, other] = [width, -width].map(|step| field.clamp(end(station + step * side), station));
            let traced = self.take_off(one) - self.take_off(other);
            [traced, unit(one - straight_source) - unit(other - straight_source)]
        };
        let [traced, straight] = match dimensions {
            Dimensions::Two => spread(if is_steep { line } else { Vector::z() }),
            Dimensions::Three => {
                let sides = if is_steep {
                    [Vector::x(), Vector::y()]
                } else {
                    [Vector::z(), unit(arrival.cross(&Vector::z()))]
                };
                let [first, second] = sides.map(spread);
                [0, 1].map(|which| first[which].cross(&second[which]))
            }
        };
        // A slow layer under the station may be thinner than the field's cells. It steepens the ray by Snell's law.
        let sine = arrival.xy().norm() * (velocity * slowness.norm()).min(1.0);
        let narrowing = if is_steep { arrival.z.abs() / (1.0 - sine * sine).sqrt() } else { 1.0 };
        let reference_velocity = match self.dimensions {
            Dimensions::Two => length / traveltime,
            Dimensions::Three => self.field.source_velocity,
        };
        let gain = (velocity / reference_velocity * narrowing * traced.norm() / straight.norm()).sqrt();
        // A station at the point has no tube.
        if gain.is_finite() { gain } else { 1.0 }
    }

    fn take_off(&mut self, end: Vector) -> Vector {
        *self.traced.entry(end.map(f64::to_bits).into()).or_insert_with(|| self.field.trace(end, |_| {}))
    }
}
