//! Solves A X = B for a Hermitian, positive definite A.
//!
//! nalgebra's Cholesky works a column at a time, which is slow for hundreds of focal points. So it factors the blocks
//! on the diagonal, and matrix products carry each of them to the rest of the system.

use nalgebra::{Cholesky, DMatrix};
use ndarray::linalg::general_mat_mul;
use ndarray::{Array2, ArrayView2, ArrayViewMut2, Axis, s};
use num_complex::Complex32;

/// Rows in a block.
const BLOCK: usize = 32;

/// Turns `[A | B]` into `[ · | A⁻¹ B]`, unless A is not positive definite in single precision.
pub(super) fn solve(mut system: ArrayViewMut2<'_, Complex32>) -> Option<()> {
    let size = system.nrows();
    let blocks = (0..size).step_by(BLOCK).map(|first| first..size.min(first + BLOCK));
    let mut inverses = Vec::new();
    // With A = L Lᴴ, this leaves Lᴴ to the right of the diagonal blocks, and L⁻¹ B in place of B.
    for block in blocks.clone() {
        let inverse = inverse_of_factor(system.slice(s![block.clone(), block.clone()]))?;
        let rows = inverse.dot(&system.slice(s![block.clone(), block.end..]));
        system.slice_mut(s![block.clone(), block.end..]).assign(&rows);
        for later in blocks.clone().filter(|later| later.start >= block.end) {
            let right = rows.slice(s![.., later.start - block.end..]);
            let left = adjoint(right.slice(s![.., ..later.len()]));
            subtract_product(system.slice_mut(s![later.clone(), later.start..]), left.view(), right);
        }
        inverses.push(inverse);
    }
    let (factor, mut solution) = system.split_at(Axis(1), size);
    for (block, inverse) in blocks.zip(inverses).rev() {
        let (mut rows, solved) = solution.slice_mut(s![block.start.., ..]).split_at(Axis(0), block.len());
        subtract_product(rows.view_mut(), factor.slice(s![block.clone(), block.end..]), solved.view());
        let product = adjoint(inverse.view()).dot(&rows);
        rows.assign(&product);
    }
    Some(())
}

/// L⁻¹, where `block` = L Lᴴ. Only the upper half of the block is read.
fn inverse_of_factor(block: ArrayView2<'_, Complex32>) -> Option<Array2<Complex32>> {
    let size = block.nrows();
    let factor = Cholesky::new(DMatrix::from_fn(size, size, |row, column| block[[column, row]].conj()))?.unpack();
    // A negative pivot has a complex root, so nalgebra does not refuse it.
    let is_positive = factor.diagonal().iter().all(|root| root.re.is_normal() && root.re > root.im.abs());
    let inverse = factor.solve_lower_triangular(&DMatrix::identity(size, size)).filter(|_| is_positive)?;
    Some(Array2::from_shape_fn((size, size), |at| inverse[at]))
}

fn adjoint(matrix: ArrayView2<'_, Complex32>) -> Array2<Complex32> {
    matrix.t().mapv(|entry| entry.conj())
}

fn subtract_product(
    mut from: ArrayViewMut2<'_, Complex32>,
    left: ArrayView2<'_, Complex32>,
    right: ArrayView2<'_, Complex32>,
) {
    general_mat_mul(-Complex32::ONE, &left, &right, Complex32::ONE, &mut from);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn systems_of_any_number_of_blocks_are_solved_and_indefinite_ones_refused() {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut random =
            |shape| Array2::from_shape_simple_fn(shape, || Complex32::new(rng.f32() - 0.5, rng.f32() - 0.5));
        for size in [1, BLOCK, BLOCK + 1, 3 * BLOCK - 5] {
            let root = random((2 * size, size));
            let matrix = adjoint(root.view()).dot(&root);
            let answer = random((size, 3));
            let given = ndarray::concatenate![Axis(1), matrix, matrix.dot(&answer)];
            let mut system = given.clone();
            assert!(solve(system.view_mut()).is_some());
            assert!((&system.slice(s![.., size..]) - &answer).iter().all(|error| error.norm() < 1e-4), "{size}");
            for pivot in [-1.0, f32::NAN] {
                system.assign(&given);
                system[[size - 1, size - 1]] = pivot.into();
                assert!(solve(system.view_mut()).is_none(), "{size}, {pivot}");
            }
        }
    }
}
