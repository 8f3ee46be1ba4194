//! The arithmetic of columns that fill about one vector, with the two parts of each value side by side.
//!
//! A complex product then takes four real ones where Gauss's identity takes three. But each entry of a core serves two
//! vectors for one load, and in so narrow a product the loads set the pace. A run of coordinates is
//! `[coordinate, column]` of complex values.

use std::cell::RefCell;

use bytemuck::{cast_slice, cast_slice_mut};
use ndarray::{ArrayView2, ArrayViewMut2};
use num_complex::Complex32;

use super::Block;
use super::slice::{Arithmetic, Vectors};
use crate::Isa;
use crate::real::{RealProduct, Strided};
use crate::scratch::carve;

thread_local! {
    /// `[vector, part, column]`: what goes with the real and with the imaginary part of each of a core's vectors.
    static BY_PART: RefCell<Vec<f32>> = const { RefCell::new(Vec::new()) };
}

pub(super) struct Interleaved {
    isa: Isa,
    /// The columns, filled up to whole vectors.
    width: usize,
}

impl Interleaved {
    /// Whether this is the quickest way for so many columns.
    pub fn suits(isa: Isa, columns: usize) -> bool {
        2 * columns <= 3 * isa.lanes()
    }

    pub fn new(isa: Isa, columns: usize) -> Self {
        Self { isa, width: columns.next_multiple_of(isa.lanes() / 2) }
    }

    /// Multiplies `right[depth, column]` into `output[row, column]`.
    fn multiply(&self, left: Strided<'_>, right: &[f32], output: &mut [f32], adds: bool) {
        self.isa.multiply_real(RealProduct::of_whole(left, right, output, self.floats(), adds));
    }

    fn with_parts(&self, vectors: Vectors<'_>, work: impl FnOnce(&mut [f32])) {
        BY_PART.with_borrow_mut(|scratch| {
            let [by_part] = carve(scratch, [2 * vectors.count * self.floats()]);
            work(by_part);
        });
    }
}

impl Arithmetic for Interleaved {
    const NEEDS_SUMS: bool = false;

    fn floats(&self) -> usize {
        2 * self.width
    }

    fn load(&self, block: &Block, weighs: bool, input: ArrayView2<'_, Complex32>, to: &mut [f32], spare: &mut [f32]) {
        let basis = &block.basis;
        let spare = &mut spare[..self.floats() * basis.length()];
        let at_stations: &mut [Complex32] = cast_slice_mut(if basis.is_identity() { &mut *to } else { &mut *spare });
        at_stations.fill(Complex32::ZERO);
        block.gather(self.isa, weighs, input, |station, column, value| {
            at_stations[station * self.width + column] = value;
        });
        if !basis.is_identity() {
            self.multiply(basis.matrix(), spare, to, false);
        }
    }

    fn store(
        &self,
        block: &Block,
        weighs: bool,
        from: &mut [f32],
        to: ArrayViewMut2<'_, Complex32>,
        spare: &mut [f32],
    ) {
        let basis = &block.basis;
        let spare = &mut spare[..self.floats() * basis.length()];
        if !basis.is_identity() {
            self.multiply(basis.matrix().transposed(), from, spare, false);
        }
        let at_stations: &[Complex32] = cast_slice(if basis.is_identity() { from } else { spare });
        block.scatter(self.isa, weighs, to, |station, column| at_stations[station * self.width + column]);
    }

    fn analyse(&self, vectors: Vectors<'_>, factors: &[f32], sums: &mut [f32]) {
        self.with_parts(vectors, |products| {
            self.multiply(Strided::by_rows(vectors.parts, vectors.length), factors, products, false);
            let products = cast_slice::<_, Complex32>(products).chunks_exact(2 * self.width);
            let sums = cast_slice_mut::<_, Complex32>(sums).chunks_exact_mut(self.width);
            self.isa.vectorise(
                #[inline(always)]
                || {
                    for (products, sums) in products.zip(sums) {
                        let (of_real, of_imaginary) = products.split_at(self.width);
                        for ((sum, real), imaginary) in runs_mut(sums).zip(runs(of_real)).zip(runs(of_imaginary)) {
                            *sum = std::array::from_fn(|lane| sum[lane] + (real[lane] + times_i(imaginary[lane])));
                        }
                    }
                },
            );
        });
    }

    fn synthesise(&self, vectors: Vectors<'_>, factors: &[f32], sums: &mut [f32]) {
        self.with_parts(vectors, |by_part| {
            let factors = cast_slice::<_, Complex32>(factors).chunks_exact(self.width);
            let pairs = cast_slice_mut::<_, Complex32>(by_part).chunks_exact_mut(2 * self.width);
            self.isa.vectorise(
                #[inline(always)]
                || {
                    for (factors, pair) in factors.zip(pairs) {
                        let (for_real, for_imaginary) = pair.split_at_mut(self.width);
                        let parts = runs_mut(for_real).zip(runs_mut(for_imaginary));
                        for (factors, (real, imaginary)) in runs(factors).zip(parts) {
                            *real = *factors;
                            *imaginary = factors.map(times_i);
                        }
                    }
                },
            );
            self.multiply(Strided::by_rows(vectors.parts, vectors.length).transposed(), by_part, sums, true);
        });
    }

    fn pass_on(&self, _: &mut [f32]) {}
}

/// The complex values in the narrowest vector. Rows are too short for a loop of unknown length to be vectorised.
type Run = [Complex32; 2];

#[inline(always)]
fn runs(values: &[Complex32]) -> std::slice::Iter<'_, Run> {
    values.as_chunks().0.iter()
}

#[inline(always)]
fn runs_mut(values: &mut [Complex32]) -> std::slice::IterMut<'_, Run> {
    values.as_chunks_mut().0.iter_mut()
}

#[inline(always)]
fn times_i(value: Complex32) -> Complex32 {
    Complex32::new(-value.im, value.re)
}
