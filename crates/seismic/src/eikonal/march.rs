//! Factored fast marching (Treister and Haber, 2016), from a source that need not lie on a node.
//!
//! Times here are in metres at the source's velocity: T = r·tau, with r the distance from the source. The cone r
//! holds the singularity, so tau is smooth there, and is 1 throughout a constant velocity.

use std::array::from_fn;

use super::front::Front;
use super::model::{Node, VelocityModel};
use super::stencil::{Derivative, solve};
use crate::geometry::{Position, distance};

/// Samples of the slowness along the straight ray to a corner of the source's cell.
const RAY_SAMPLES: u32 = 16;

#[derive(Clone, Copy, Default)]
struct Arrival {
    time: f32,
    tau: f32,
}

/// A wavefront that advances only as far as it is asked about. All positions are local to the model.
pub(super) struct March<'a> {
    model: &'a VelocityModel,
    source: Position,
    source_velocity: f64,
    /// Nothing outruns the fastest velocity, though second order and extrapolation can at a sharp contrast.
    least_tau: f64,
    /// The lowest corner of the source's cell.
    source_cell: Node,
    strides: [usize; 3],
    arrivals: Vec<Arrival>,
    front: Front,
}

impl<'a> March<'a> {
    pub const BYTES_PER_NODE: u64 = (size_of::<Arrival>() + Front::BYTES_PER_NODE) as u64;

    /// Starts the front at the corners of the source's cell, within which rays are taken as straight.
    pub fn new(model: &'a VelocityModel, source: Position) -> Self {
        let ([nx, ny, nz], corners) = (model.shape, model.corners(source));
        let source_velocity = model.local_velocity(source);
        let mut march = Self {
            model,
            source,
            source_velocity,
            least_tau: source_velocity / model.fastest,
            source_cell: corners[0].0,
            strides: [ny * nz, nz, 1],
            arrivals: vec![Arrival::default(); nx * ny * nz],
            front: Front::new(nx * ny * nz),
        };
        for (node, _) in corners {
            let end = model.place(node);
            let slownesses = (0..RAY_SAMPLES).map(|sample| {
                let along = (f64::from(sample) + 0.5) / f64::from(RAY_SAMPLES);
                source_velocity / model.local_velocity(from_fn(|a| source[a] + along * (end[a] - source[a])))
            });
            let tau = slownesses.sum::<f64>() / f64::from(RAY_SAMPLES);
            march.record(march.number(node), distance(source, end), tau);
        }
        march
    }

    /// The first arrival at `station`, in seconds.
    pub fn traveltime(&mut self, station: Position) -> f64 {
        let mut tau = 0.0;
        for (node, weight) in self.model.corners(station) {
            let number = self.number(node);
            while !self.front.is_fixed(number)
                && let Some(earliest) = self.front.pop()
            {
                self.update_neighbours(earliest);
            }
            tau += weight * f64::from(self.arrivals[number].tau);
        }
        distance(self.source, station) * tau.max(self.least_tau) / self.source_velocity
    }

    /// Marches to the end, and returns the tau of every node.
    pub fn finish(mut self) -> Vec<f32> {
        while let Some(earliest) = self.front.pop() {
            self.update_neighbours(earliest);
        }
        self.arrivals.iter().map(|arrival| arrival.tau).collect()
    }

    fn number(&self, [x, y, z]: Node) -> usize {
        x * self.strides[0] + y * self.strides[1] + z
    }

    fn record(&mut self, number: usize, range: f64, tau: f64) {
        let tau = tau.max(self.least_tau);
        // An infinite tau would turn into NaN in a difference.
        let arrival = Arrival { time: (range * tau) as f32, tau: (tau as f32).min(f32::MAX) };
        self.arrivals[number] = arrival;
        self.front.set(number, arrival.time);
    }

    fn update_neighbours(&mut self, number: usize) {
        let [plane, column, _] = self.strides;
        let fixed = [number / plane, number % plane / column, number % column];
        for axis in 0..3 {
            for step in [-1, 1] {
                let node: Node = from_fn(|a| fixed[a].wrapping_add_signed(if a == axis { step } else { 0 }));
                let is_start = || (0..3).all(|a| node[a].wrapping_sub(self.source_cell[a]) <= 1);
                if node[axis] < self.model.shape[axis] && !self.front.is_fixed(self.number(node)) && !is_start() {
                    self.update(node);
                }
            }
        }
    }

    /// The arrival `steps` nodes along `axis`, if that is in the grid and fixed.
    fn fixed(&self, node: Node, axis: usize, steps: isize) -> Option<Arrival> {
        let number = self.number(node).wrapping_add_signed(steps * self.strides[axis] as isize);
        let inside = node[axis].wrapping_add_signed(steps) < self.model.shape[axis];
        (inside && self.front.is_fixed(number)).then(|| self.arrivals[number])
    }

    /// Estimates the arrival at `node` afresh from its fixed neighbours.
    fn update(&mut self, node: Node) {
        let place = self.model.place(node);
        let range = distance(self.source, place);
        let slowness = self.source_velocity / f64::from(self.model.velocities[node]);
        let mut derivatives = [Derivative::NONE; 3];
        let (mut share, mut along_edge) = (1.0, f64::INFINITY);
        for (axis, derivative) in derivatives.iter_mut().enumerate() {
            let (offset, spacing) = (place[axis] - self.source[axis], self.model.spacing[axis]);
            let cosine = offset / range;
            let (side, near) = match (self.fixed(node, axis, -1), self.fixed(node, axis, 1)) {
                (Some(below), Some(above)) if above.time < below.time => (1, above),
                (Some(below), _) => (-1, below),
                (None, Some(above)) => (1, above),
                (None, None) => {
                    // The nodes nearest the source along an axis have no earlier neighbour on it, yet ∂T is not
                    // zero there: take the straight ray's. The margin keeps both nodes of a tie.
                    if offset.abs() <= 0.501 * spacing {
                        share -= cosine * cosine;
                    }
                    continue;
                }
            };
            // Second order needs both nodes upwind, which fails where fronts meet or turn.
            let far = self.fixed(node, axis, 2 * side).filter(|far| far.time <= near.time).map(|far| far.tau.into());
            *derivative = Derivative::new(-side as f64 * cosine, range / spacing, near.tau.into(), far);
            along_edge = along_edge.min(f64::from(near.time) + spacing * slowness);
        }
        let tau = solve(derivatives, slowness * slowness * share.max(0.0));
        // Next to the source a sharp contrast can leave no usable derivative.
        self.record(self.number(node), range, if tau.is_finite() { tau } else { along_edge / range });
    }
}
