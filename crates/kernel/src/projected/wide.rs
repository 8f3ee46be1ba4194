//! The arithmetic of many columns, which lie side by side in the lanes of vectors.
//!
//! By Gauss's identity, (a + ib)(c + id) takes the three real products (a + b) c, a (d − c) and b (c + d). A run of
//! coordinates is `[term, coordinate, column]`, with either the three factors c, d − c and c + d or the three products.

use ndarray::{ArrayView2, ArrayViewMut2};
use num_complex::Complex32;

use super::Block;
use super::slice::{Arithmetic, Vectors};
use crate::Isa;
use crate::real::{RealProduct, Strided};

const TERMS: usize = 3;

pub(super) struct Wide {
    isa: Isa,
    /// The columns, filled up to whole vectors.
    width: usize,
}

impl Wide {
    pub fn new(isa: Isa, columns: usize) -> Self {
        Self { isa, width: columns.next_multiple_of(isa.lanes()) }
    }

    /// Multiplies `right[depth, column]` into `output[row, column]`.
    fn multiply(&self, left: Strided<'_>, right: &[f32], output: &mut [f32], adds: bool) {
        self.isa.multiply_real(RealProduct::of_whole(left, right, output, self.width, adds));
    }

    fn multiply_terms(&self, matrices: [Strided<'_>; TERMS], factors: &[f32], sums: &mut [f32]) {
        let terms = factors.chunks_exact(factors.len() / TERMS).zip(sums.chunks_exact_mut(sums.len() / TERMS));
        for (matrix, (factors, sums)) in matrices.into_iter().zip(terms) {
            self.multiply(matrix, factors, sums, true);
        }
    }

    /// Replaces the three terms of each value by what `change` makes of them.
    #[inline(always)]
    fn map(&self, values: &mut [f32], change: impl Fn([f32; TERMS]) -> [f32; TERMS]) {
        let [first, second, third] = terms(values);
        self.isa.vectorise(
            #[inline(always)]
            || {
                for ((first, second), third) in first.iter_mut().zip(second).zip(third) {
                    [*first, *second, *third] = change([*first, *second, *third]);
                }
            },
        );
    }
}

impl Arithmetic for Wide {
    const NEEDS_SUMS: bool = true;

    fn floats(&self) -> usize {
        TERMS * self.width
    }

    fn load(&self, block: &Block, weighs: bool, input: ArrayView2<'_, Complex32>, to: &mut [f32], spare: &mut [f32]) {
        let basis = &block.basis;
        let at_stations = if basis.is_identity() { &mut *to } else { &mut spare[..self.floats() * basis.length()] };
        let [re, im, _] = terms(at_stations);
        re.fill(0.0);
        im.fill(0.0);
        block.gather(self.isa, weighs, input, |station, column, value| {
            re[station * self.width + column] = value.re;
            im[station * self.width + column] = value.im;
        });
        if !basis.is_identity() {
            let at_stations = terms(&mut spare[..self.floats() * basis.length()]);
            for (part, coordinates) in at_stations.into_iter().zip(terms(to)).take(2) {
                self.multiply(basis.matrix(), part, coordinates, false);
            }
        }
        self.map(to, |[re, im, _]| factors_of(re, im));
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
        self.map(from, |[shared, plus, minus]| [shared - minus, shared + plus, 0.0]);
        let spare = &mut spare[..self.floats() * basis.length()];
        if !basis.is_identity() {
            for (coordinates, part) in terms(from).into_iter().zip(terms(spare)).take(2) {
                self.multiply(basis.matrix().transposed(), coordinates, part, false);
            }
        }
        let [re, im, _] = terms(if basis.is_identity() { from } else { spare });
        block.scatter(self.isa, weighs, to, |station, column| {
            Complex32::new(re[station * self.width + column], im[station * self.width + column])
        });
    }

    fn analyse(&self, vectors: Vectors<'_>, factors: &[f32], sums: &mut [f32]) {
        self.multiply_terms(matrices(vectors), factors, sums);
    }

    fn synthesise(&self, vectors: Vectors<'_>, factors: &[f32], sums: &mut [f32]) {
        self.multiply_terms(matrices(vectors).map(Strided::transposed), factors, sums);
    }

    fn pass_on(&self, values: &mut [f32]) {
        self.map(values, |[shared, plus, minus]| factors_of(shared - minus, shared + plus));
    }
}

#[inline(always)]
fn factors_of(re: f32, im: f32) -> [f32; TERMS] {
    [re, im - re, re + im]
}

/// a + b, a and b, each `[vector, coordinate]`.
fn matrices(Vectors { parts, sums, length, .. }: Vectors<'_>) -> [Strided<'_>; TERMS] {
    [sums, parts, &parts[length..]].map(|values| Strided::by_rows(values, 2 * length))
}

fn terms(values: &mut [f32]) -> [&mut [f32]; TERMS] {
    let length = values.len() / TERMS;
    let (first, rest) = values.split_at_mut(length);
    let (second, third) = rest.split_at_mut(length);
    [first, second, third]
}
