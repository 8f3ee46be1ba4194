//! The arithmetic of few columns, which must keep up with memory. The coordinates lie in the lanes of vectors, so a run
//! of them is `[column, real or imaginary, coordinate]`.

use std::array::from_fn;

use ndarray::{ArrayView2, ArrayViewMut2};
use num_complex::Complex32;

use super::slice::{Arithmetic, Vectors};
use super::{Block, GRAIN};
use crate::Isa;

type Lanes = [f32; GRAIN];

pub(super) struct Narrow {
    pub isa: Isa,
    pub columns: usize,
}

impl Narrow {
    /// The real and the imaginary parts of each column.
    fn parts<'a>(&self, values: &'a [f32]) -> impl Iterator<Item = (&'a [f32], &'a [f32])> + use<'a> {
        values.chunks_exact(values.len() / self.columns).map(|column| column.split_at(column.len() / 2))
    }

    fn parts_mut<'a>(&self, values: &'a mut [f32]) -> impl Iterator<Item = (&'a mut [f32], &'a mut [f32])> + use<'a> {
        values.chunks_exact_mut(values.len() / self.columns).map(|column| column.split_at_mut(column.len() / 2))
    }
}

impl Arithmetic for Narrow {
    const NEEDS_SUMS: bool = false;

    fn floats(&self) -> usize {
        2 * self.columns
    }

    fn load(&self, block: &Block, weighs: bool, input: ArrayView2<'_, Complex32>, to: &mut [f32], spare: &mut [f32]) {
        let basis = &block.basis;
        let spare = &mut spare[..self.floats() * basis.length()];
        let at_stations = if basis.is_identity() { &mut *to } else { &mut *spare };
        at_stations.fill(0.0);
        for ((re, im), values) in self.parts_mut(at_stations).zip(input.rows()) {
            for (station, place, weight) in block.present() {
                let value = if weighs { values[place] * weight } else { values[place] };
                re[station] = value.re;
                im[station] = value.im;
            }
        }
        self.isa.vectorise(
            #[inline(always)]
            || {
                for ((re, im), (to_re, to_im)) in self.parts(spare).zip(self.parts_mut(to)) {
                    for (index, vector) in basis.vectors().chunks_exact(basis.length()).enumerate() {
                        [to_re[index], to_im[index]] = inner_products(vector, re, im).map(add_lanes);
                    }
                }
            },
        );
    }

    fn store(
        &self,
        block: &Block,
        weighs: bool,
        from: &mut [f32],
        mut to: ArrayViewMut2<'_, Complex32>,
        spare: &mut [f32],
    ) {
        let basis = &block.basis;
        let spare = &mut spare[..self.floats() * basis.length()];
        spare.fill(0.0);
        self.isa.vectorise(
            #[inline(always)]
            || {
                for ((re, im), (from_re, from_im)) in self.parts_mut(spare).zip(self.parts(from)) {
                    for (index, vector) in basis.vectors().chunks_exact(basis.length()).enumerate() {
                        let factor = Complex32::new(from_re[index], from_im[index]);
                        for ((re, im), entries) in lanes_mut(re).zip(lanes_mut(im)).zip(lanes(vector)) {
                            *re = from_fn(|lane| re[lane] + entries[lane] * factor.re);
                            *im = from_fn(|lane| im[lane] + entries[lane] * factor.im);
                        }
                    }
                }
            },
        );
        for ((re, im), mut values) in self.parts(if basis.is_identity() { from } else { spare }).zip(to.rows_mut()) {
            for (station, place, weight) in block.present() {
                values[place] = Complex32::new(re[station], im[station]) * if weighs { weight } else { 1.0 };
            }
        }
    }

    fn analyse(&self, vectors: Vectors<'_>, factors: &[f32], sums: &mut [f32]) {
        self.isa.vectorise(
            #[inline(always)]
            || {
                for ((c, d), (re, im)) in self.parts(factors).zip(self.parts_mut(sums)) {
                    for index in 0..vectors.count {
                        let (a, b) = vectors.parts[2 * index * vectors.length..].split_at(vectors.length);
                        let mut partial = [[0.0; GRAIN]; 2];
                        for (((a, b), c), d) in lanes(a).zip(lanes(b)).zip(lanes(c)).zip(lanes(d)) {
                            partial[0] = from_fn(|lane| partial[0][lane] + (a[lane] * c[lane] - b[lane] * d[lane]));
                            partial[1] = from_fn(|lane| partial[1][lane] + (a[lane] * d[lane] + b[lane] * c[lane]));
                        }
                        re[index] += add_lanes(partial[0]);
                        im[index] += add_lanes(partial[1]);
                    }
                }
            },
        );
    }

    fn synthesise(&self, vectors: Vectors<'_>, factors: &[f32], sums: &mut [f32]) {
        self.isa.vectorise(
            #[inline(always)]
            || {
                for ((c, d), (re, im)) in self.parts(factors).zip(self.parts_mut(sums)) {
                    for ((vector, &c), &d) in vectors.parts.chunks_exact(2 * vectors.length).zip(c).zip(d) {
                        let (a, b) = vector.split_at(vectors.length);
                        for (((re, im), a), b) in lanes_mut(re).zip(lanes_mut(im)).zip(lanes(a)).zip(lanes(b)) {
                            *re = from_fn(|lane| re[lane] + (a[lane] * c - b[lane] * d));
                            *im = from_fn(|lane| im[lane] + (a[lane] * d + b[lane] * c));
                        }
                    }
                }
            },
        );
    }

    fn pass_on(&self, _: &mut [f32]) {}
}

#[inline(always)]
fn lanes(values: &[f32]) -> std::slice::Iter<'_, Lanes> {
    values.as_chunks().0.iter()
}

#[inline(always)]
fn lanes_mut(values: &mut [f32]) -> std::slice::IterMut<'_, Lanes> {
    values.as_chunks_mut().0.iter_mut()
}

/// Those of a real vector with the two parts of a column, before their lanes are added.
#[inline(always)]
fn inner_products(vector: &[f32], re: &[f32], im: &[f32]) -> [Lanes; 2] {
    let mut sums = [[0.0; GRAIN]; 2];
    for ((entries, re), im) in lanes(vector).zip(lanes(re)).zip(lanes(im)) {
        sums[0] = from_fn(|lane| sums[0][lane] + entries[lane] * re[lane]);
        sums[1] = from_fn(|lane| sums[1][lane] + entries[lane] * im[lane]);
    }
    sums
}

#[inline(always)]
fn add_lanes(values: Lanes) -> f32 {
    let halves: [f32; 4] = from_fn(|lane| values[lane] + values[lane + 4]);
    (halves[0] + halves[2]) + (halves[1] + halves[3])
}
