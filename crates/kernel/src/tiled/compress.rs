//! Compressing the tiles of one block of sources at one frequency.
//!
//! Each such strip keeps to the tolerance, so their slice does. Its tiles share one allowance, which goes to the least
//! singular values of them all. The error is then measured on the numbers as they are stored.

use ndarray::linalg::general_mat_mul;
use ndarray::{Array2, ArrayView2};
use num_complex::Complex32;

use super::factor::{Factors, energy, scaled_energy};
use super::{Tile, Tiling};
use crate::Precision;

/// The tiles of a block of sources at one frequency.
pub struct Strip {
    /// One for each block of receivers.
    pub tiles: Vec<Tile>,
    /// Theirs, as they are stored.
    pub vectors: Vec<u8>,
    /// The squared Frobenius norm of what was compressed.
    pub energy: f64,
    /// That of the error.
    pub error_energy: f64,
}

struct Encoded {
    tile: Tile,
    vectors: Vec<u8>,
    error: f64,
}

/// The rows of a strip, from which tiles are cut at about unit size.
struct Cutter<'a> {
    tiling: &'a Tiling,
    rows: ArrayView2<'a, Complex32>,
    /// A power of two.
    unit: f32,
    tile: Array2<Complex32>,
}

impl Tiling {
    /// Compresses the finite `rows[source of the block, receiver]`, whose receivers are in the user's order.
    pub fn compress(&self, rows: ArrayView2<'_, Complex32>, tolerance: Option<f64>) -> Strip {
        let unit = largest(rows).clamp(1e-37, 1e37).log2().floor().exp2();
        let (mut cutter, columns) =
            (Cutter { tiling: self, rows, unit, tile: Array2::default((0, 0)) }, 0..self.blocks(1).len());
        let whole = scaled_energy(rows, 1.0 / unit);
        let encoded = match tolerance {
            Some(tolerance) => cutter.within(tolerance * tolerance * whole, whole),
            None => columns.map(|column| cutter.dense(column)).collect(),
        };
        Strip {
            tiles: encoded.iter().map(|encoded| Tile { scale: encoded.tile.scale * unit, ..encoded.tile }).collect(),
            vectors: encoded.iter().map(|encoded| &encoded.vectors[..]).collect::<Vec<_>>().concat(),
            energy: whole * f64::from(unit).powi(2),
            error_energy: encoded.iter().map(|encoded| encoded.error).sum::<f64>() * f64::from(unit).powi(2),
        }
    }
}

impl Cutter<'_> {
    fn within(&mut self, allowance: f64, whole: f64) -> Vec<Encoded> {
        let (tiling, mut scratch, share) = (self.tiling, Vec::new(), allowance / self.rows.ncols() as f64);
        let factor = |(column, receivers): (usize, &[u32])| {
            self.cut(column);
            Factors::of(self.tile.view(), share * receivers.len() as f64, &mut scratch)
        };
        let mut factors: Vec<_> = tiling.blocks(1).enumerate().map(factor).collect();
        let rounding = if self.tiling.precision == Precision::F16 { 1e-7 * whole } else { 0.0 };
        let (mut aim, mut encoded) = (0.995 * allowance - rounding, Vec::<Encoded>::new());
        loop {
            for (column, rank) in choose_ranks(&factors, aim).into_iter().enumerate() {
                let (sources, receivers) = (self.rows.nrows(), self.receivers(column).len());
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

    fn receivers(&self, column: usize) -> &[u32] {
        self.tiling.blocks(1).nth(column).expect("a block")
    }

    fn cut(&mut self, column: usize) {
        let (receivers, factor) = (self.tiling.blocks(1).nth(column).expect("a block"), 1.0 / self.unit);
        let mut values = std::mem::take(&mut self.tile).into_raw_vec_and_offset().0;
        values.clear();
        for row in self.rows.rows() {
            let row = row.as_slice().expect("adjacent");
            values.extend(receivers.iter().map(|&receiver| row[receiver as usize] * factor));
        }
        self.tile = Array2::from_shape_vec((self.rows.nrows(), receivers.len()), values).expect("sized above");
    }

    fn dense(&mut self, column: usize) -> Encoded {
        self.cut(column);
        let mut columns = self.tile.t().as_standard_layout().into_owned();
        let (exact, scale) = (columns.clone(), largest(columns.view()));
        let vectors = self.round(&mut columns, scale);
        Encoded { tile: Tile { rank: None, scale }, vectors, error: energy((columns - exact).view()) }
    }

    fn low_rank(&mut self, column: usize, factors: &Factors, rank: usize) -> Encoded {
        self.cut(column);
        if rank == 0 {
            return Encoded { tile: Tile::EMPTY, vectors: Vec::new(), error: energy(self.tile.view()) };
        }
        let [mut left, mut right] = factors.truncated(rank).map(|factor| factor.as_standard_layout().into_owned());
        let scale = largest(right.view());
        let vectors = [self.round(&mut left, 1.0), self.round(&mut right, scale)].concat();
        general_mat_mul(-Complex32::ONE, &left.t(), &right, Complex32::ONE, &mut self.tile);
        Encoded { tile: Tile { rank: Some(rank), scale }, vectors, error: energy(self.tile.view()) }
    }

    /// The stored form of each row over the scale. The rows become what that stands for.
    fn round(&self, rows: &mut Array2<Complex32>, scale: f32) -> Vec<u8> {
        let (length, width) = (self.tiling.vector_length(), rows.ncols());
        let (mut parts, rows) = (vec![0.0; 2 * length * rows.nrows()], rows.as_slice_mut().expect("standard order"));
        let divisor = if scale > 0.0 { scale } else { 1.0 };
        for (row, parts) in rows.chunks(width).zip(parts.chunks_mut(2 * length)) {
            let (re, im) = parts.split_at_mut(length);
            row.iter()
                .zip(re)
                .zip(im)
                .for_each(|((value, re), im)| (*re, *im) = (value.re / divisor, value.im / divisor));
        }
        let stored = self.tiling.precision.round(&mut parts);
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

/// The largest real or imaginary part. Sizes of floats sort as their bits do, which vector instructions can compare.
fn largest(values: ArrayView2<'_, Complex32>) -> f32 {
    let of_row =
        |row: &[Complex32]| bytemuck::cast_slice::<_, i32>(row).iter().fold(0, |most, bits| most.max(bits & i32::MAX));
    let bits = values.rows().into_iter().map(|row| of_row(row.to_slice().expect("adjacent"))).max();
    f32::from_bits(bits.unwrap_or(0) as u32)
}
