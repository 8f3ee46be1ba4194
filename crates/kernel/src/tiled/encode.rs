//! Tiles that share one allowance for their error, as they are stored.
//!
//! The allowance goes to the least singular values of them all. The error is then measured on the stored numbers.

use ndarray::linalg::general_mat_mul;
use ndarray::{Array2, ArrayView2};
use num_complex::Complex32;

use super::Tile;
use super::factor::{Factors, energy};
use crate::Precision;

/// A tile as it is stored.
pub(crate) struct Encoded {
    pub tile: Tile,
    /// Its columns if it is dense, and else the vectors over its rows and then those over its columns.
    pub vectors: Vec<u8>,
    /// The squared Frobenius norm of its error.
    pub error: f64,
}

/// Some tiles of about unit size.
pub(crate) struct Encoder<'a> {
    pub tiles: Vec<ArrayView2<'a, Complex32>>,
    pub precision: Precision,
    /// The length to which each part of a vector is filled up with zeros, if any.
    pub length: Option<usize>,
}

impl Encoder<'_> {
    /// `allowance` gives the most energy of the error from that of the tiles. With none, all stay dense.
    pub fn encode(&self, allowance: impl FnOnce(f64) -> Option<f64>) -> Vec<Encoded> {
        let energies: Vec<_> = self.tiles.iter().map(|&tile| energy(tile)).collect();
        match allowance(energies.iter().sum()) {
            Some(allowance) => self.within(allowance, &energies),
            None => (0..energies.len()).map(|column| self.dense(column)).collect(),
        }
    }

    fn within(&self, allowance: f64, energies: &[f64]) -> Vec<Encoded> {
        let (mut scratch, whole) = (Vec::new(), energies.iter().sum::<f64>());
        let share = allowance / self.tiles.iter().map(|tile| tile.ncols()).sum::<usize>() as f64;
        let factor = |(&tile, &energy): (&ArrayView2<'_, _>, _)| {
            Factors::of(tile, energy, share * tile.ncols() as f64, &mut scratch)
        };
        let mut factors: Vec<_> = self.tiles.iter().zip(energies).map(factor).collect();
        let rounding = if self.precision == Precision::F16 { 1e-7 * whole } else { 0.0 };
        let (mut aim, mut encoded) = (0.995 * allowance - rounding, Vec::<Encoded>::new());
        loop {
            for (column, rank) in choose_ranks(&factors, aim).into_iter().enumerate() {
                let (sources, receivers) = self.tiles[column].dim();
                let rank = rank.filter(|rank| rank * (sources + receivers) < sources * receivers);
                if encoded.get(column).is_none_or(|earlier| earlier.tile.rank != rank) {
                    let low_rank =
                        factors[column].as_ref().zip(rank).map(|(factors, rank)| self.low_rank(column, factors, rank));
                    let new = low_rank.filter(|new| new.error.is_finite()).unwrap_or_else(|| self.dense(column));
                    encoded.splice(column..encoded.len().min(column + 1), [new]);
                }
            }
            let excess = encoded.iter().map(|encoded| encoded.error).sum::<f64>() - allowance;
            let factored = (0..encoded.len()).filter(|&column| encoded[column].tile.rank.is_some());
            let worst = factored.max_by(|&a, &b| encoded[a].error.total_cmp(&encoded[b].error));
            let Some(worst) = worst.filter(|_| excess > 0.0) else { return encoded };
            // The estimates were too low. Drop less, and if nothing was dropped, factor one tile fewer.
            if aim <= 0.0 {
                factors[worst] = None;
            }
            aim -= 1.5 * excess + 0.01 * allowance;
        }
    }

    fn dense(&self, column: usize) -> Encoded {
        let mut columns = self.tiles[column].t().as_standard_layout().into_owned();
        let (exact, scale) = (columns.clone(), largest(columns.view()));
        let vectors = self.round(&mut columns, scale);
        Encoded { tile: Tile { rank: None, scale }, vectors, error: energy((columns - exact).view()) }
    }

    fn low_rank(&self, column: usize, factors: &Factors, rank: usize) -> Encoded {
        if rank == 0 {
            return Encoded { tile: Tile::EMPTY, vectors: Vec::new(), error: energy(self.tiles[column]) };
        }
        let [mut left, mut right] = factors.truncated(rank).map(|factor| factor.as_standard_layout().into_owned());
        let scale = largest(right.view());
        let vectors = [self.round(&mut left, 1.0), self.round(&mut right, scale)].concat();
        let mut error = self.tiles[column].to_owned();
        general_mat_mul(-Complex32::ONE, &left.t(), &right, Complex32::ONE, &mut error);
        Encoded { tile: Tile { rank: Some(rank), scale }, vectors, error: energy(error.view()) }
    }

    /// The stored form of each row over the scale. The rows become what that stands for.
    fn round(&self, rows: &mut Array2<Complex32>, scale: f32) -> Vec<u8> {
        let (length, width) = (self.length.unwrap_or(rows.ncols()), rows.ncols());
        let (mut parts, rows) = (vec![0.0; 2 * length * rows.nrows()], rows.as_slice_mut().expect("standard order"));
        let divisor = if scale > 0.0 { scale } else { 1.0 };
        for (row, parts) in rows.chunks(width).zip(parts.chunks_mut(2 * length)) {
            let (re, im) = parts.split_at_mut(length);
            row.iter()
                .zip(re)
                .zip(im)
                .for_each(|((value, re), im)| (*re, *im) = (value.re / divisor, value.im / divisor));
        }
        let stored = self.precision.round(&mut parts);
        for (row, parts) in rows.chunks_mut(width).zip(parts.chunks(2 * length)) {
            let pairs = parts.iter().zip(&parts[length..]);
            row.iter_mut().zip(pairs).for_each(|(value, (&re, &im))| *value = Complex32::new(re, im) * scale);
        }
        stored
    }
}

/// Drops the least singular values of all tiles, for as long as the error stays within `aim`.
fn choose_ranks(factors: &[Option<Factors>], aim: f64) -> Vec<Option<usize>> {
    let factored = || factors.iter().enumerate().filter_map(|(column, factors)| Some((column, factors.as_ref()?)));
    let mut left = aim - factored().map(|(_, factors)| factors.rest).sum::<f64>();
    let mut candidates: Vec<_> =
        factored().flat_map(|(column, factors)| factors.energies.iter().map(move |&energy| (energy, column))).collect();
    candidates.sort_unstable_by(|a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));
    let mut ranks: Vec<_> = factors.iter().map(|factors| Some(factors.as_ref()?.energies.len())).collect();
    for (energy, column) in candidates {
        left -= energy;
        if left < 0.0 {
            break;
        }
        ranks[column] = ranks[column].map(|rank| rank - 1);
    }
    ranks
}

/// The power of two that brings these values to about unit size.
pub(crate) fn unit_of(values: ArrayView2<'_, Complex32>) -> f32 {
    largest(values).clamp(1e-37, 1e37).log2().floor().exp2()
}

/// The largest real or imaginary part. Sizes of floats sort as their bits do, which vector instructions can compare.
fn largest(values: ArrayView2<'_, Complex32>) -> f32 {
    let of_row =
        |row: &[Complex32]| bytemuck::cast_slice::<_, i32>(row).iter().fold(0, |most, bits| most.max(bits & i32::MAX));
    let bits = values.rows().into_iter().map(|row| of_row(row.to_slice().expect("adjacent"))).max();
    f32::from_bits(bits.unwrap_or(0) as u32)
}
