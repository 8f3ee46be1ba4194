//! Linear interpolation between the nodes of a grid, quick enough for every step of every ray.

use std::array::from_fn;

use crate::geometry::Position;

/// The nodes of a grid in standard order.
#[derive(Clone, Copy)]
pub(super) struct Cells {
    per_metre: [f64; 3],
    /// The index of the last node along each axis.
    last: [usize; 3],
    /// Zero along an axis with one node.
    strides: [usize; 3],
}

impl Cells {
    pub fn new(shape: [usize; 3], spacing: [f64; 3]) -> Self {
        let [_, ny, nz] = shape;
        Self {
            per_metre: spacing.map(f64::recip),
            last: shape.map(|count| count - 1),
            strides: [ny * nz, if ny > 1 { nz } else { 0 }, 1],
        }
    }

    /// Interpolates the `value` of each node's number along the column that is nearest to a local position.
    #[inline]
    pub fn along_column(&self, local: Position, value: impl Fn(usize) -> f32) -> f32 {
        let index = |axis: usize, shift: f64| (local[axis] * self.per_metre[axis] + shift) as u32 as usize;
        let level = index(2, 0.0).min(self.last[2] - 1);
        let column = |axis: usize| index(axis, 0.5).min(self.last[axis]) * self.strides[axis];
        let number = column(0) + column(1) + level;
        let share = ((local[2] * self.per_metre[2]) as f32 - level as u32 as f32).clamp(0.0, 1.0);
        (1.0 - share) * value(number) + share * value(number + 1)
    }

    /// Interpolates the `values` of each node's number at a local position. Beyond the nodes they are the edge's.
    #[inline]
    pub fn interpolate<const N: usize>(&self, local: Position, values: impl Fn(usize) -> [f32; N]) -> [f32; N] {
        let mut first = 0;
        let [x, y, z]: [f32; 3] = from_fn(|axis| {
            let cells = (local[axis] * self.per_metre[axis]) as f32;
            let lower = (cells as u32 as usize).min(self.last[axis].saturating_sub(1));
            first += lower * self.strides[axis];
            (cells - lower as u32 as f32).clamp(0.0, 1.0)
        });
        let mix = |low: [f32; N], high: [f32; N], share: f32| from_fn(|n| low[n] + share * (high[n] - low[n]));
        let column = |number: usize| mix(values(number), values(number + 1), z);
        let section = |number: usize| mix(column(number), column(number + self.strides[0]), x);
        if self.strides[1] == 0 { section(first) } else { mix(section(first), section(first + self.strides[1]), y) }
    }
}
