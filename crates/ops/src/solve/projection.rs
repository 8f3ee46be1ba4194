//! The small problem that GMRES solves in its Krylov space.

use redatum_error::Result;
use redatum_kernel::Buffer;

use super::driver::ROUNDING;

/// The least-squares problem (shift I + factor H) y = e₁ for a growing Hessenberg matrix H, by Givens rotations.
pub(super) struct Projection {
    shift: f64,
    factor: f64,
    /// The triangular factor, column after column.
    triangle: Buffer<f64>,
    rotations: Vec<(f64, f64)>,
    target: Vec<f64>,
}

impl Projection {
    pub fn new(shift: f64, factor: f64, iterations: usize) -> Result<Self> {
        let mut target = Vec::with_capacity(iterations + 1);
        target.push(1.0);
        let triangle = Buffer::zeros(start_of(iterations))?;
        Ok(Self { shift, factor, triangle, rotations: Vec::with_capacity(iterations), target })
    }

    /// Takes the next column of H, and returns the least residual.
    pub fn extend(&mut self, hessenberg: &[f64]) -> f64 {
        let step = self.rotations.len();
        let column = &mut self.triangle[start_of(step)..start_of(step + 1)];
        column.iter_mut().zip(hessenberg).for_each(|(entry, given)| *entry = self.factor * given);
        column[step] += self.shift;
        for (row, &(cosine, sine)) in self.rotations.iter().enumerate() {
            let (upper, lower) = (column[row], column[row + 1]);
            (column[row], column[row + 1]) = (cosine * upper + sine * lower, cosine * lower - sine * upper);
        }
        let below = self.factor * hessenberg[step + 1];
        let length = column[step].hypot(below);
        // A column that the earlier ones already span gets no weight, and leaves the residual as it was.
        let singular = length <= ROUNDING * column.iter().fold(self.shift, |largest, entry| largest.max(entry.abs()));
        let (cosine, sine) = if singular { (0.0, 1.0) } else { (column[step] / length, below / length) };
        column[step] = if singular { 1.0 } else { length };
        self.rotations.push((cosine, sine));
        self.target.push(-sine * self.target[step]);
        self.target[step] *= cosine;
        self.target[step + 1].abs()
    }

    /// The solution y as it was after this many columns.
    pub fn weights(&self, steps: usize) -> Vec<f64> {
        let mut weights = self.target[..steps].to_vec();
        for step in (0..weights.len()).rev() {
            let column = &self.triangle[start_of(step)..start_of(step + 1)];
            weights[step] /= column[step];
            let weight = weights[step];
            weights[..step].iter_mut().zip(column).for_each(|(earlier, entry)| *earlier -= weight * entry);
        }
        weights
    }
}

/// Where a column of a packed triangle starts.
fn start_of(column: usize) -> usize {
    column * (column + 1) / 2
}
