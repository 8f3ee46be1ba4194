//! Which angles and depths a virtual source lights up, and how much of a reflector its stack gets back there.
//!
//! Rays are straight below the datum, bend once on it, and are reflected by level layers.

use std::f64::consts::TAU;

use ndarray::{Array2, ArrayView2, Axis};
use num_complex::Complex32;
use redatum_ops::parallel::InParallel;

use super::{Angles, GRID_TAPER, widest_sine};
use crate::geometry::{Dimensions, Position, distance};

/// The stack must get back this share of a reflector. Below it, what MDD leaves at the grid's edge counts too much.
const LEAST_RESPONSE: f32 = 0.85;
/// The tapers must leave this share of a reflection's own ray.
const LEAST_WEIGHT: f64 = 0.6;
/// The Fresnel radii that must lie between a ray and the middle of the stations' edge taper.
const FRESNEL_MARGIN: f64 = 0.8;
/// The dominant periods that a reflection must lie after t = 0, and before the end of the record.
const CLEAR_PERIODS: f64 = 1.0;

/// The way of a reflection through the overburden.
struct Ray {
    /// Where it leaves the surface to go down through a focal point, and where it comes back through the virtual source.
    leaves: [f64; 2],
    returns: [f64; 2],
    /// Of its angle in the overburden.
    cosine: f64,
}

/// What a level reflector of unit strength sends to one focal point.
struct Echo {
    point: usize,
    time: f64,
    /// With the point's weight and the tapers.
    amplitude: f32,
    /// One over the length of its way.
    nearness: f32,
}

impl Angles {
    /// `[angle, depth]`: the stack of a unit reflector at each depth, or zero where nothing is lit.
    pub(super) fn stack_of_unit_reflectors(&self, source: Position, delays: ArrayView2<'_, f64>) -> Array2<Complex32> {
        let mut stacks = Array2::zeros((self.degrees.len(), self.depths.len()));
        stacks.axis_iter_mut(Axis(1)).enumerate().par_for_each(|(depth, mut stacks)| {
            let mut lit = (0..self.degrees.len()).filter(|&angle| self.has_ray(source, angle, depth)).peekable();
            let echoes = if lit.peek().is_some() { self.echoes(source, self.depths[depth]) } else { return };
            for angle in lit {
                let intercept = self.intercept(source, angle, depth);
                let delays = delays.row(angle);
                let stacked = |echo: &Echo| {
                    self.band.dipole(echo.time - intercept - delays[echo.point], echo.nearness) * echo.amplitude
                };
                let stack: Complex32 = echoes.iter().map(stacked).sum();
                if stack.norm() >= LEAST_RESPONSE {
                    stacks[angle] = stack;
                }
            }
        });
        stacks
    }

    /// Whether the ray of an angle and a depth is sampled by the focal points, the stations and the record.
    fn has_ray(&self, source: Position, angle: usize, depth: usize) -> bool {
        let (sine, cosine) = self.degrees[angle].to_radians().sin_cos();
        let below = self.depths[depth] - source[2];
        let clear = CLEAR_PERIODS / self.band.dominant;
        let is_sampled = sine.abs() <= widest_sine(self.velocity / self.band.highest, self.spacing);
        if !is_sampled || self.intercept(source, angle, depth) < clear {
            return false;
        }
        let offset = 2.0 * below * sine / cosine;
        let point = [source[0] + offset * self.heading[0], source[1] + offset * self.heading[1], source[2]];
        let Some(ray) = self.ray(source, point, self.depths[depth]) else { return false };

        let overburden_time = self.time_to(source) / ray.cosine;
        let is_recorded =
            2.0 * (overburden_time + below / (self.velocity * cosine)) + clear <= self.sampling.duration();
        let fresnel_radius = self.overburden_velocity() * (overburden_time / self.band.dominant).sqrt() / ray.cosine;
        let margin = self.illumination.edge_taper().middle() + FRESNEL_MARGIN * fresnel_radius;
        let is_in_grid =
            |[x, y, _]: Position| self.grid.inset([x, y]) + self.spacing / 2.0 >= GRID_TAPER * self.wavelength() / 2.0;
        is_recorded
            && [source, point].into_iter().all(is_in_grid)
            && [ray.leaves, ray.returns].iter().all(|&place| self.illumination.stations.inset(place) >= margin)
            && self.illumination.weight(source, ray.leaves, ray.returns) >= LEAST_WEIGHT
    }

    /// The ray between a point and the virtual source by way of a depth, unless the overburden turns it back.
    fn ray(&self, source: Position, point: Position, depth: f64) -> Option<Ray> {
        let length = distance(point, mirrored(source, depth));
        let bending = self.overburden_velocity() / (self.velocity * length);
        let sines = [0, 1].map(|axis| (point[axis] - source[axis]) * bending);
        let cosine = (1.0 - sines[0].powi(2) - sines[1].powi(2)).sqrt();
        let above = |from: Position, sense: f64| {
            let height = (from[2] - self.illumination.station_depth).abs();
            [0, 1].map(|axis| from[axis] + sense * height * sines[axis] / cosine)
        };
        (cosine > 0.0).then(|| Ray { leaves: above(point, 1.0), returns: above(source, -1.0), cosine })
    }

    /// The reflection from a depth at each point that records it: a dipole's field from the source's mirror image.
    fn echoes(&self, source: Position, depth: f64) -> Vec<Echo> {
        let image = mirrored(source, depth);
        let echo = |(point, &position): (usize, &Position)| {
            let ray = self.ray(source, position, depth).filter(|_| position[2] < depth)?;
            let length = distance(position, image);
            let spreading = match self.dimensions {
                Dimensions::Two => (TAU * length).sqrt(),
                Dimensions::Three => TAU * length,
            };
            let weight = self.weights[point] * self.illumination.weight(source, ray.leaves, ray.returns);
            let amplitude = (weight * self.slope.rise(image, position) / (length * spreading)) as f32;
            (amplitude > 0.0).then(|| Echo {
                point,
                time: length / self.velocity,
                amplitude,
                nearness: length.recip() as f32,
            })
        };
        self.points.iter().enumerate().filter_map(echo).collect()
    }
}

/// The mirror image of a source in a level reflector.
fn mirrored([x, y, z]: Position, depth: f64) -> Position {
    [x, y, 2.0 * depth - z]
}
