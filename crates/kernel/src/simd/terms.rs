//! The product of many columns where registers are few, as three real products one after another.
//!
//! With all three of Gauss's terms in a register tile, AVX2 loads more than it multiplies. One term alone has twelve
//! sums for seven loads.

use ndarray::ArrayView2;
use num_complex::Complex32;

use super::Simd;
use super::real::tile;
use super::tiles::{Ahead, TERMS, add_to};
use crate::precision::Entry;
use crate::real::{RealProduct, Strided};
use crate::slices::{PANEL, STEP};

/// The vectors of a panel, and the columns of a register tile.
const VECTORS: usize = 4;
const COLUMNS: usize = 3;
/// With fewer columns, laying out the terms costs more than it saves.
const FEWEST: usize = 9;

/// Whether this many columns take this way.
#[inline(always)]
pub(super) fn suits<S: Simd>(columns: usize) -> bool {
    VECTORS * S::LANES == PANEL && columns >= FEWEST
}

/// The floats of working space, for so many steps at a time.
pub(super) fn room(depth: usize, columns: usize) -> usize {
    TERMS * PANEL * (depth + columns)
}

/// Writes `input[column, trace]` as `factors[term][trace][column]`, with zeros up to `length` traces.
#[inline(always)]
pub(super) fn pack(input: ArrayView2<'_, Complex32>, length: usize, factors: &mut [f32]) {
    let columns = input.nrows();
    let (first, rest) = factors.split_at_mut(length * columns);
    let (second, third) = rest.split_at_mut(length * columns);
    for (column, values) in input.rows().into_iter().enumerate() {
        for (trace, value) in values.as_slice().expect("adjacent traces").iter().enumerate() {
            let at = trace * columns + column;
            (first[at], second[at], third[at]) = (value.re, value.im - value.re, value.re + value.im);
        }
    }
    [first, second, third].into_iter().for_each(|term| term[input.ncols() * columns..].fill(0.0));
}

/// `sums[column][re | im] += Σₖ steps[k][re | im] input[column, first + k]`, while the `next` block arrives from memory.
#[inline(always)]
pub(super) fn multiply<S: Simd, E: Entry>(
    simd: S,
    steps: &[E],
    factors: &[f32],
    first: usize,
    sums: &mut [f32],
    mut next: Ahead,
    room: &mut [f32],
) {
    let columns = sums.len() / STEP;
    let depth = steps.len() / STEP;
    let (entries, products) = room.split_at_mut(TERMS * depth * PANEL);
    let (both, parts) = entries.split_at_mut(depth * PANEL);
    let (real, imaginary) = parts.split_at_mut(depth * PANEL);
    let laid_out =
        both.chunks_exact_mut(PANEL).zip(real.chunks_exact_mut(PANEL)).zip(imaginary.chunks_exact_mut(PANEL));
    for (step, ((both, real), imaginary)) in steps.chunks_exact(STEP).zip(laid_out) {
        for lane in (0..PANEL).step_by(S::LANES) {
            let re = simd.widen(&step[lane..]);
            let im = simd.widen(&step[PANEL + lane..]);
            simd.store(&mut both[lane..], simd.add(re, im));
            simd.store(&mut real[lane..], re);
            simd.store(&mut imaginary[lane..], im);
        }
    }

    let fetches = depth.div_ceil(TERMS * columns.div_ceil(COLUMNS));
    let terms = factors.chunks_exact(factors.len() / TERMS).zip(entries.chunks_exact(depth * PANEL));
    for ((factors, right), output) in terms.zip(products.chunks_exact_mut(columns * PANEL)) {
        let left = Strided::by_rows(&factors[first * columns..], columns).transposed();
        let mut product =
            RealProduct { left, right, right_stride: PANEL, output, rows: columns, depth, width: PANEL, adds: false };
        product.check(S::LANES);
        let mut column = 0;
        while column < columns {
            (0..fetches).for_each(|_| next.fetch(simd, 4));
            column += match columns - column {
                2 | 4 => tile::<S, VECTORS, 2>(simd, &mut product, column, 0),
                _ => tile::<S, VECTORS, COLUMNS>(simd, &mut product, column, 0),
            };
        }
    }

    for (column, sums) in sums.chunks_exact_mut(STEP).enumerate() {
        for lane in (0..PANEL).step_by(S::LANES) {
            let at = column * PANEL + lane;
            let shared = simd.load(&products[at..]);
            let re = simd.sub(shared, simd.load(&products[2 * columns * PANEL + at..]));
            let im = simd.add(shared, simd.load(&products[columns * PANEL + at..]));
            add_to(simd, &mut sums[lane..], re);
            add_to(simd, &mut sums[PANEL + lane..], im);
        }
    }
}
