//! A projected slice in RAM, and the order in which its product takes the cores.
//!
//! Both directions use the same vectors and scales, so one is the exact transpose of the other.

use std::cell::RefCell;
use std::sync::Arc;

use half::f16;
use ndarray::{ArrayView2, ArrayViewMut2, Axis};
use num_complex::Complex32;
use rayon::prelude::*;
use redatum_error::Result;

use super::interleaved::Interleaved;
use super::narrow::Narrow;
use super::wide::Wide;
use super::{Block, Frame};
use crate::scratch::carve;
use crate::{Buffer, Isa, Precision, TILE, Tile};

/// Up to this many columns go through the cores one by one. More share the lanes of vectors.
const FEW: usize = 2;
/// The most vectors of columns that go through the cores together.
const VECTORS: usize = 4;

/// A core that is not zero.
#[derive(Clone, Copy, Debug)]
pub struct Link {
    /// Its blocks of sources and of receivers, in the frame.
    pub blocks: [usize; 2],
    /// Its rank and its scale.
    pub tile: Tile,
}

impl Link {
    /// The real numbers of a core between bases of these `ranks`.
    pub fn numbers(tile: Tile, [sources, receivers]: [usize; 2]) -> usize {
        2 * tile.rank.map_or(sources * receivers, |rank| rank * (sources + receivers))
    }
}

/// One frequency.
pub struct ProjectedSlice {
    frame: Arc<Frame>,
    links: Vec<Link>,
    /// The vectors of one core after another.
    pub(crate) values: Buffer<u8>,
}

/// Complex vectors of one length in single precision, each its real and then its imaginary parts.
#[derive(Clone, Copy)]
pub(super) struct Vectors<'a> {
    pub parts: &'a [f32],
    /// In the same places, the sum of each vector's two parts. Only [`Wide`] has them.
    pub sums: &'a [f32],
    pub count: usize,
    pub length: usize,
}

/// How the values of some columns are laid out and multiplied. A run of coordinates takes [`Arithmetic::floats`] for
/// each, in a form of the implementation's own, which may differ between what goes into a product and what comes out.
pub(super) trait Arithmetic {
    const NEEDS_SUMS: bool;

    fn floats(&self) -> usize;
    /// Writes a block's coordinates of `input[column, trace]`, times the stations' weights if `weighs`.
    fn load(&self, block: &Block, weighs: bool, input: ArrayView2<'_, Complex32>, to: &mut [f32], spare: &mut [f32]);
    /// The reverse, from the sums of products.
    fn store(&self, block: &Block, weighs: bool, from: &mut [f32], to: ArrayViewMut2<'_, Complex32>, spare: &mut [f32]);
    /// `sums[vector] += Σₖ vectors[vector, k] factors[k]`
    fn analyse(&self, vectors: Vectors<'_>, factors: &[f32], sums: &mut [f32]);
    /// `sums[k] += Σ vectors[vector, k] factors[vector]`
    fn synthesise(&self, vectors: Vectors<'_>, factors: &[f32], sums: &mut [f32]);
    /// Turns the sums of products into the factors of another.
    fn pass_on(&self, values: &mut [f32]);
}

thread_local! {
    static SCRATCH: RefCell<Vec<f32>> = const { RefCell::new(Vec::new()) };
}

impl ProjectedSlice {
    /// Room for these cores, to be filled through [`ProjectedSlice::values_mut`].
    ///
    /// # Errors
    /// If the operating system refuses the memory.
    pub fn zeros(frame: Arc<Frame>, links: Vec<Link>) -> Result<Self> {
        let numbers: usize = links.iter().map(|link| Link::numbers(link.tile, ranks(&frame, link))).sum();
        Ok(Self { values: Buffer::zeros(numbers * frame.precision.bytes())?, frame, links })
    }

    /// The stored vectors of one core after another.
    pub fn values_mut(&mut self) -> &mut [u8] {
        &mut self.values
    }

    pub(crate) fn stations(&self) -> [usize; 2] {
        self.frame.stations
    }

    /// Overwrites `output[column, station]`, whose stations are those of side `to`.
    pub(crate) fn multiply(
        &self,
        isa: Isa,
        to: usize,
        input: ArrayView2<'_, Complex32>,
        mut output: ArrayViewMut2<'_, Complex32>,
    ) {
        let columns = input.nrows();
        if columns == 0 || self.links.is_empty() {
            return output.fill(Complex32::ZERO);
        }
        let group = columns.div_ceil(columns.div_ceil(VECTORS * isa.lanes())).next_multiple_of(isa.lanes());
        let groups = input.axis_chunks_iter(Axis(0), group).into_par_iter();
        groups.zip(output.axis_chunks_iter_mut(Axis(0), group)).for_each(|(input, output)| match input.nrows() {
            columns @ ..=FEW => self.multiply_by(isa, &Narrow { isa, columns }, to, input, output),
            columns if Interleaved::suits(isa, columns) => {
                self.multiply_by(isa, &Interleaved::new(isa, columns), to, input, output);
            }
            columns => self.multiply_by(isa, &Wide::new(isa, columns), to, input, output),
        });
    }

    fn multiply_by<A: Arithmetic>(
        &self,
        isa: Isa,
        arithmetic: &A,
        to: usize,
        input: ArrayView2<'_, Complex32>,
        mut output: ArrayViewMut2<'_, Complex32>,
    ) {
        let frame = &*self.frame;
        let from = 1 - to;
        let floats = arithmetic.floats();
        let starts = [0, 1].map(|side| frame.starts(side));
        let span = |side: usize, block: usize| floats * starts[side][block]..floats * starts[side][block + 1];
        let whole = |side: usize| floats * starts[side][frame.blocks[side].len()];
        let lengths = [whole(from), whole(to), floats * TILE, 2 * TILE * TILE, 2 * TILE * TILE];
        SCRATCH.with_borrow_mut(|scratch| {
            let [factors, sums, spare, parts, parts_summed] = carve(scratch, lengths);
            for (index, block) in frame.blocks[from].iter().enumerate() {
                arithmetic.load(block, from == 1, input, &mut factors[span(from, index)], spare);
            }
            sums.fill(0.0);
            let mut stored = &self.values[..];
            for link in &self.links {
                let [at_sources, at_receivers] = ranks(frame, link);
                let numbers = Link::numbers(link.tile, [at_sources, at_receivers]);
                let bytes = stored.split_off(..numbers * frame.precision.bytes()).expect("sized by its links");
                let count = link.tile.rank.unwrap_or(at_sources);
                let split = 2 * count * at_receivers;
                let (bytes_of_v, bytes_of_u) = bytes.split_at(split * frame.precision.bytes());
                let (v, u) = parts[..numbers].split_at_mut(split);
                let (v_summed, u_summed) = parts_summed[..numbers].split_at_mut(split);
                let v = self.widen::<A>(isa, bytes_of_v, link.tile.scale, at_receivers, v, v_summed);
                let u = link.tile.rank.map(|_| self.widen::<A>(isa, bytes_of_u, 1.0, at_sources, u, u_summed));

                let is_mirrored = frame.is_reciprocal && link.blocks[0] != link.blocks[1];
                for towards in [to, from].into_iter().take(1 + usize::from(is_mirrored)) {
                    let factors = &factors[span(from, link.blocks[1 - towards])];
                    let sums = &mut sums[span(to, link.blocks[towards])];
                    match u {
                        None if towards == 0 => arithmetic.analyse(v, factors, sums),
                        None => arithmetic.synthesise(v, factors, sums),
                        Some(u) => {
                            let between = &mut spare[..floats * count];
                            between.fill(0.0);
                            arithmetic.analyse([v, u][towards], factors, between);
                            arithmetic.pass_on(between);
                            arithmetic.synthesise([u, v][towards], between, sums);
                        }
                    }
                }
            }
            for (index, block) in frame.blocks[to].iter().enumerate() {
                arithmetic.store(block, to == 1, &mut sums[span(to, index)], output.view_mut(), spare);
            }
        });
    }

    /// Stored vectors of this `length` in single precision, times a `factor`.
    fn widen<'a, A: Arithmetic>(
        &self,
        isa: Isa,
        bytes: &[u8],
        factor: f32,
        length: usize,
        parts: &'a mut [f32],
        sums: &'a mut [f32],
    ) -> Vectors<'a> {
        match self.frame.precision {
            Precision::F32 => isa.widen::<f32>(bytemuck::cast_slice(bytes), factor, parts),
            Precision::F16 => isa.widen::<f16>(bytemuck::cast_slice(bytes), factor, parts),
        }
        if A::NEEDS_SUMS {
            isa.vectorise(
                #[inline(always)]
                || {
                    for (vector, sums) in parts.chunks_exact(2 * length).zip(sums.chunks_exact_mut(2 * length)) {
                        let (re, im) = vector.split_at(length);
                        let pairs =
                            re.as_chunks::<{ super::GRAIN }>().0.iter().zip(im.as_chunks::<{ super::GRAIN }>().0);
                        for (sum, (re, im)) in sums.as_chunks_mut::<{ super::GRAIN }>().0.iter_mut().zip(pairs) {
                            *sum = std::array::from_fn(|lane| re[lane] + im[lane]);
                        }
                    }
                },
            );
        }
        Vectors { count: parts.len() / (2 * length), parts, sums, length }
    }
}

fn ranks(frame: &Frame, link: &Link) -> [usize; 2] {
    [0, 1].map(|side| frame.blocks[side][link.blocks[side]].basis.rank())
}
