//! The first arrivals from one point at every node, and the rays that lead back down their gradient.

use nalgebra::Vector3;

use super::VelocityModel;
use super::cell::Cells;
use super::march::March;
use crate::geometry::Position;

pub(super) type Vector = Vector3<f64>;

/// A ray ends this many steps from the source, where its curvature is still resolved.
const LAST_STEP: f64 = 0.5;

/// A traveltime field T = r·tau. Positions are local to the whole model, of which it covers a part.
pub(super) struct Field {
    pub source: Vector,
    /// The velocity at the source, in the grid that was marched on.
    pub source_velocity: f64,
    /// The first and the last node.
    corners: [Vector; 2],
    cells: Cells,
    /// The gradient of tau, and tau itself.
    nodes: Vec<[f32; 4]>,
    /// The length of a step along a ray.
    step: f64,
}

impl Field {
    /// Marches through all of `part`, whose first node lies at `corner`.
    pub fn new(part: &VelocityModel, corner: Position, source: Position) -> Self {
        let corner = Vector::from(corner);
        let source = Vector::from(source);
        let inside: Position = (source - corner).into();
        let taus = March::new(part, inside).finish();
        let [_, ny, nz] = part.shape;
        let strides = [ny * nz, nz, 1];
        let node = |(number, node): (usize, (usize, usize, usize))| {
            let node: [usize; 3] = node.into();
            let slope = |axis: usize| {
                let before = usize::from(node[axis] > 0);
                let after = usize::from(node[axis] + 1 < part.shape[axis]);
                let rise = taus[number + after * strides[axis]] - taus[number - before * strides[axis]];
                rise / ((before + after).max(1) as f32 * part.spacing[axis] as f32)
            };
            [slope(0), slope(1), slope(2), taus[number]]
        };
        Self {
            source,
            source_velocity: part.local_velocity(inside),
            corners: [corner, corner + Vector::from(part.place(part.shape.map(|count| count - 1)))],
            cells: Cells::new(part.shape, part.spacing),
            nodes: ndarray::indices(part.shape).into_iter().enumerate().map(node).collect(),
            step: part.finest_spacing(),
        }
    }

    /// The traveltime in seconds, on the grid that was marched on.
    pub fn time(&self, position: Vector) -> f64 {
        let [.., tau] = self.cells.interpolate((position - self.corners[0]).into(), |number| self.nodes[number]);
        f64::from(tau) * (position - self.source).norm() / self.source_velocity
    }

    /// The gradient of the traveltime, in seconds a metre.
    pub fn slowness(&self, position: Vector) -> Vector {
        self.gradient(position) / (self.source_velocity * (position - self.source).norm())
    }

    /// The nearest position within the nodes, or within their reach to `station`, which may lie just beyond them.
    pub fn clamp(&self, position: Vector, station: Vector) -> Vector {
        position.sup(&self.corners[0].inf(&station)).inf(&self.corners[1].sup(&station))
    }

    /// Follows the ray from `start` back to the source, and returns the direction in which it left that. `visit` gets
    /// each position between the two.
    pub fn trace(&self, start: Vector, mut visit: impl FnMut(Vector)) -> Vector {
        let mut position = start;
        let mut direction = self.direction(start);
        let mut turn = Vector::zeros();
        // In a very rough model the gradient may lead in circles. The ray then ends with a straight line.
        let most_steps = 4.0 * (self.corners[1] - self.corners[0]).sum() / self.step;
        for _ in 0..most_steps as usize {
            let step = self.step.min((position - self.source).norm() - LAST_STEP * self.step);
            if step < 0.1 * self.step {
                break;
            }
            // The middle of this step is found by turning on as in the last, which saves a look at the field.
            let next = self.direction(position - 0.5 * step * (direction + 0.75 * turn));
            turn = next - direction;
            direction = next;
            position -= step * direction;
            visit(position);
        }
        // An arc's chord turns half as far as its tangent.
        unit(2.0 * unit(position - self.source) - self.direction(position))
    }

    fn direction(&self, position: Vector) -> Vector {
        unit(self.gradient(position))
    }

    /// r·∇(r·tau)
    #[inline]
    fn gradient(&self, position: Vector) -> Vector {
        let [x, y, z, tau] = self.cells.interpolate((position - self.corners[0]).into(), |number| self.nodes[number]);
        let offset = position - self.source;
        offset * f64::from(tau) + offset.norm_squared() * Vector::new(x.into(), y.into(), z.into())
    }
}

/// Zero stays zero.
pub(super) fn unit(vector: Vector) -> Vector {
    vector * (1.0 / vector.norm().max(f64::MIN_POSITIVE))
}
