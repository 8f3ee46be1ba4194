//! The product of two real matrices, with the columns of the right one in the lanes of the vectors.
//!
//! Each entry of the left matrix is broadcast from where it lies. So that may have any size and any order, and needs
//! neither padding nor a transpose.
#![allow(clippy::needless_range_loop, reason = "constant indices are what keeps the sums in registers")]

use super::Simd;
use crate::real::RealProduct;

/// The most vectors side by side in a register tile.
const WIDEST: usize = 4;

#[inline(always)]
pub(super) fn multiply<S: Simd>(simd: S, mut product: RealProduct<'_>) {
    product.check(S::LANES);
    let vectors = product.width / S::LANES;
    for first in (0..vectors).step_by(WIDEST) {
        // Twelve sums keep both multipliers busy, and leave AVX2 the four registers that feed them.
        match vectors - first {
            1 => all_rows::<S, 1, 8>(simd, &mut product, first),
            2 => all_rows::<S, 2, 6>(simd, &mut product, first),
            3 => all_rows::<S, 3, 4>(simd, &mut product, first),
            _ => all_rows::<S, WIDEST, 3>(simd, &mut product, first),
        }
    }
}

#[inline(always)]
fn all_rows<S: Simd, const VECTORS: usize, const ROWS: usize>(simd: S, product: &mut RealProduct<'_>, first: usize) {
    let lane = first * S::LANES;
    let mut row = 0;
    while row < product.rows {
        row += match product.rows - row {
            // Two tiles of two rows wait less for their sums than one of three and one of one.
            4 if ROWS == 3 => tile::<S, VECTORS, 2>(simd, product, row, lane),
            left if left >= ROWS => tile::<S, VECTORS, ROWS>(simd, product, row, lane),
            4.. if ROWS > 4 => tile::<S, VECTORS, 4>(simd, product, row, lane),
            3 if ROWS > 3 => tile::<S, VECTORS, 3>(simd, product, row, lane),
            2.. => tile::<S, VECTORS, 2>(simd, product, row, lane),
            _ => tile::<S, VECTORS, 1>(simd, product, row, lane),
        };
    }
}

/// Computes `ROWS` rows of `VECTORS` vectors of a product that has been checked, and returns `ROWS`.
#[inline(always)]
pub(super) fn tile<S: Simd, const VECTORS: usize, const ROWS: usize>(
    simd: S,
    product: &mut RealProduct<'_>,
    first_row: usize,
    lane: usize,
) -> usize {
    let RealProduct { left, right, right_stride, rows, depth, width, adds, .. } = *product;
    let span = VECTORS * S::LANES;
    assert!(first_row + ROWS <= rows && lane + span <= width, "the tile lies within the product");
    let output = |row: usize| (first_row + row) * width + lane..(first_row + row) * width + lane + span;
    let mut sums = [[simd.splat(0.0); VECTORS]; ROWS];
    if adds {
        for row in 0..ROWS {
            // SAFETY: `check` found `rows` rows of `width` floats in the output, and the tile lies within them.
            let earlier = unsafe { product.output.get_unchecked(output(row)) };
            for vector in 0..VECTORS {
                sums[row][vector] = simd.load(&earlier[vector * S::LANES..]);
            }
        }
    }
    for step in 0..depth {
        // SAFETY: `check` found `depth` rows of `width` floats at this stride, and the tile lies within them.
        let values = unsafe { right.get_unchecked(step * right_stride + lane..step * right_stride + lane + span) };
        let mut factors = [simd.splat(0.0); ROWS];
        let mut vectors = [simd.splat(0.0); VECTORS];
        // The shorter side of the tile stays in registers, and the longer one passes through a single register.
        for outer in 0..ROWS.max(VECTORS) {
            for inner in 0..ROWS.min(VECTORS) {
                let (row, vector) = if ROWS < VECTORS { (inner, outer) } else { (outer, inner) };
                if vector == 0 {
                    let at = (first_row + row) * left.row_stride + step * left.column_stride;
                    // SAFETY: `check` found the last row's last entry in the slice, and no other lies behind that.
                    factors[row] = simd.splat(unsafe { *left.values.get_unchecked(at) });
                }
                if row == 0 {
                    vectors[vector] = simd.load(&values[vector * S::LANES..]);
                }
                sums[row][vector] = simd.mul_add(vectors[vector], factors[row], sums[row][vector]);
            }
        }
    }
    for row in 0..ROWS {
        // SAFETY: as for the earlier sums.
        let sum = unsafe { product.output.get_unchecked_mut(output(row)) };
        for vector in 0..VECTORS {
            simd.store(&mut sum[vector * S::LANES..], sums[row][vector]);
        }
    }
    ROWS
}

/// Writes the entries times a factor. Their number is a multiple of the lanes.
#[inline(always)]
pub(super) fn widen<S: Simd, E: crate::precision::Entry>(simd: S, entries: &[E], factor: f32, floats: &mut [f32]) {
    let factor = simd.splat(factor);
    for (from, to) in entries.chunks_exact(S::LANES).zip(floats.chunks_exact_mut(S::LANES)) {
        // What follows is most often wanted next, and lies in memory.
        simd.prefetch(from.as_ptr().cast::<u8>().wrapping_add(4096));
        simd.store(to, simd.mul_add(simd.widen(from), factor, simd.splat(0.0)));
    }
}
