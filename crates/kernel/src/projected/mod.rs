//! Slices whose tiles are stated in one real basis for each block of stations.
//!
//! The kernel is K = R diag(w), with w the receivers' weights. Between the source block i and the receiver block j,
//! R ≈ Qᵢᵀ C Qⱼ, where the rows of each Q are its block's basis. Only the small core C is kept for each tile: dense, at
//! low rank, or not at all. If R is symmetric, the core of (i, j) also serves for (j, i). Shared bases for these kernels
//! are due to Sushnikova, Ravasi and Keyes.
//!
//! A core is a list of vectors, each its real and then its imaginary parts. They are its rows if it is dense, and else
//! the rows of V and then those of U, with C = scale × Uᵀ V.

mod basis;
mod cores;
mod interleaved;
mod narrow;
mod slice;
mod wide;

use std::sync::Arc;

use ndarray::{ArrayView2, ArrayViewMut2};
use num_complex::Complex32;

pub use basis::Basis;
pub use cores::{Cores, Neighbour};
pub use slice::{Link, ProjectedSlice};

use crate::{Isa, Precision};

/// The coordinates of a block come in multiples of this, so that a vector fills whole registers.
const GRAIN: usize = 8;
/// How many rows ahead a block's stations are fetched into the cache.
const AHEAD: isize = 2;

/// A block of stations, as a product sees it.
#[derive(Clone, Debug)]
pub struct Block {
    /// Where each station stands in a column, or [`Block::ABSENT`].
    pub places: Arc<[u32]>,
    /// The weight of each station.
    pub weights: Arc<[f32]>,
    /// The basis of this band of frequencies.
    pub basis: Arc<Basis>,
}

impl Block {
    /// The place of a station that the columns leave out.
    pub const ABSENT: u32 = u32::MAX;

    /// The index in the block, the place and the weight of each station that the columns have.
    fn present(&self) -> impl Iterator<Item = (usize, usize, f32)> {
        let stations = self.places.iter().zip(self.weights.iter()).enumerate();
        let present = stations.filter(|(_, (place, _))| **place != Self::ABSENT);
        present.map(|(index, (&place, &weight))| (index, place as usize, weight))
    }

    /// Hands each of the block's values in `input[column, trace]` to `put(station, column, value)`.
    #[inline(always)]
    fn gather(
        &self,
        isa: Isa,
        weighs: bool,
        input: ArrayView2<'_, Complex32>,
        mut put: impl FnMut(usize, usize, Complex32),
    ) {
        for (column, values) in input.rows().into_iter().enumerate() {
            isa.fetch(values.as_ptr().wrapping_offset(AHEAD * input.strides()[0]), &self.places);
            let values = values.to_slice().expect("adjacent traces");
            for (station, place, weight) in self.present() {
                put(station, column, if weighs { values[place] * weight } else { values[place] });
            }
        }
    }

    /// Overwrites the block's values in `output[column, trace]` with `get(station, column)`.
    #[inline(always)]
    fn scatter(
        &self,
        isa: Isa,
        weighs: bool,
        mut output: ArrayViewMut2<'_, Complex32>,
        get: impl Fn(usize, usize) -> Complex32,
    ) {
        let stride = output.strides()[0];
        for (column, values) in output.rows_mut().into_iter().enumerate() {
            isa.fetch(values.as_ptr().wrapping_offset(AHEAD * stride), &self.places);
            let values = values.into_slice().expect("adjacent traces");
            for (station, place, weight) in self.present() {
                let value = get(station, column);
                values[place] = if weighs { value * weight } else { value };
            }
        }
    }
}

/// What the slices of one band share. Wherever there are two sides, the sources come first.
#[derive(Debug)]
pub struct Frame {
    /// The blocks of each side. Every place of a column is in one of them.
    pub blocks: [Vec<Block>; 2],
    /// The traces in a column of each side.
    pub stations: [usize; 2],
    /// Of the cores.
    pub precision: Precision,
    /// Whether both sides have the same blocks, and each core off the diagonal also stands for its transpose.
    pub is_reciprocal: bool,
}

impl Frame {
    /// Where the coordinates of each block of a side begin, and where the last end.
    fn starts(&self, side: usize) -> Vec<usize> {
        let ends = self.blocks[side].iter().scan(0, |end, block| {
            *end += block.basis.rank();
            Some(*end)
        });
        std::iter::once(0).chain(ends).collect()
    }
}
