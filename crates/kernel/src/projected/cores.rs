//! From the rows of a block of sources at one frequency to the cores of its tiles.

use std::cell::RefCell;
use std::f32::consts::SQRT_2;

use ndarray::{Array2, ArrayView2};
use num_complex::Complex32;

use super::{AHEAD, Basis};
use crate::real::RealProduct;
use crate::tiled::{Encoder, energy, unit_of};
use crate::{Isa, Precision, Strip, TILE, Tile};

/// A block of receivers that a block of sources has a tile with.
pub struct Neighbour<'a> {
    /// Its basis.
    pub basis: &'a Basis,
    /// Where each of its receivers stands in a row.
    pub places: &'a [u32],
    /// The weight of each.
    pub weights: &'a [f32],
    /// `[source, receiver]`: whether each trace is kept. With none, all are.
    pub kept: Option<&'a Array2<bool>>,
    /// The tiles that its core stands for: two if the kernel is reciprocal, and none for the mirror image of those.
    pub copies: u8,
}

/// The cores of a strip before they are compressed.
pub struct Cores {
    /// Each `[receiver coordinate, source coordinate]` over the `unit`, times the root of its copies.
    tiles: Vec<Array2<Complex32>>,
    copies: Vec<u8>,
    unit: f32,
    /// The squared Frobenius norm of all tiles that they stand for.
    pub energy: f64,
    /// That of what the bases left out of those tiles.
    pub too_slow: f64,
    /// For each tile, its entries summed with random signs. Those of a symmetric kernel are symmetric too, and the
    /// squared difference of two is on average that of their tiles.
    pub sketches: Vec<Complex32>,
}

thread_local! {
    /// A tile, the same in the sources' basis, and the transpose of that.
    static SCRATCH: RefCell<[Vec<Complex32>; 3]> = RefCell::new([(); 3].map(|()| vec![Complex32::ZERO; TILE * TILE]));
}

impl Cores {
    /// Projects the finite `rows[source of the block, receiver]`. `seeds` gives the signs of a sketch, first for the
    /// sources' block and then for each neighbour.
    pub fn new(
        rows: ArrayView2<'_, Complex32>,
        basis: &Basis,
        neighbours: &[Neighbour<'_>],
        seeds: Option<&[u64]>,
    ) -> Self {
        let usual_weight = neighbours.iter().flat_map(|block| block.weights).fold(f32::MIN_POSITIVE, |a, &b| a.max(b));
        let of_rows = unit_of(rows);
        let unit = of_rows / usual_weight;
        let mut cores =
            Self { tiles: Vec::new(), copies: Vec::new(), unit, energy: 0.0, too_slow: 0.0, sketches: Vec::new() };
        SCRATCH.with_borrow_mut(|[tile, half, turned]| {
            for (index, neighbour) in neighbours.iter().enumerate() {
                let root = if neighbour.copies == 2 { SQRT_2 } else { 1.0 };
                let tile = cut(rows, neighbour, root / of_rows, usual_weight, tile);
                cores.sketches.extend(seeds.map(|seeds| sketch(tile, seeds[0], seeds[index + 1]) * (unit / root)));
                cores.copies.push(neighbour.copies);
                if neighbour.copies == 0 {
                    cores.tiles.push(Array2::default((0, 0)));
                    continue;
                }
                let half = project(basis, tile, half);
                let turned = transpose(half, turned);
                let mut core = Array2::zeros((neighbour.basis.rank(), basis.rank()));
                project(neighbour.basis, turned, core.as_slice_mut().expect("standard order"));
                let kept = energy(core.view());
                cores.energy += kept * f64::from(unit).powi(2);
                cores.too_slow += (energy(tile) - kept) * f64::from(unit).powi(2);
                cores.tiles.push(core);
            }
        });
        cores.too_slow = cores.too_slow.max(0.0);
        cores
    }

    /// Compresses them with an error whose energy is within the `allowance`. With none, all stay dense.
    pub fn compress(&self, precision: Precision, allowance: Option<f64>) -> Strip {
        let mut strip = Strip {
            tiles: vec![Tile::EMPTY; self.tiles.len()],
            vectors: Vec::new(),
            energy: self.energy,
            error_energy: self.energy,
        };
        if allowance.is_some_and(|allowance| allowance >= self.energy) {
            return strip;
        }
        let is_live = |&index: &usize| self.tiles[index].iter().any(|&value| value != Complex32::ZERO);
        let live: Vec<_> = (0..self.tiles.len()).filter(is_live).collect();
        let tiles = live.iter().map(|&index| self.tiles[index].view()).collect();
        let squared_unit = f64::from(self.unit).powi(2);
        let encoded = Encoder { tiles, precision, length: None }.encode(|_| Some(allowance? / squared_unit));
        strip.error_energy = squared_unit * encoded.iter().map(|encoded| encoded.error).sum::<f64>();
        for (index, encoded) in live.into_iter().zip(encoded) {
            let scale = encoded.tile.scale * self.unit / f32::from(self.copies[index]).sqrt();
            strip.tiles[index] = Tile { scale, ..encoded.tile };
            strip.vectors.extend(encoded.vectors);
        }
        strip
    }
}

/// A neighbour's tile times a `factor`, with the `usual_weight` in the place of each receiver's own. Its rows are filled
/// up with zeros.
fn cut<'t>(
    rows: ArrayView2<'_, Complex32>,
    neighbour: &Neighbour<'_>,
    factor: f32,
    usual_weight: f32,
    tile: &'t mut [Complex32],
) -> ArrayView2<'t, Complex32> {
    let length = neighbour.basis.length();
    let unweighted = |&weight: &f32| if weight > 0.0 { factor * (usual_weight / weight) } else { 0.0 };
    let factors: Vec<_> = neighbour.weights.iter().map(unweighted).collect();
    let isa = Isa::best();
    for (source, (row, entries)) in rows.rows().into_iter().zip(tile.chunks_exact_mut(length)).enumerate() {
        isa.fetch(row.as_ptr().wrapping_offset(AHEAD * rows.strides()[0]), neighbour.places);
        let row = row.to_slice().expect("adjacent receivers");
        let values = neighbour.places.iter().zip(&factors).map(|(&place, factor)| row[place as usize] * factor);
        entries.iter_mut().zip(values).for_each(|(entry, value)| *entry = value);
        entries[factors.len()..].fill(Complex32::ZERO);
        if let Some(kept) = neighbour.kept {
            let dropped = entries.iter_mut().zip(kept.row(source)).filter(|(_, is_kept)| !**is_kept);
            dropped.for_each(|(entry, _)| *entry = Complex32::ZERO);
        }
    }
    ArrayView2::from_shape((rows.nrows(), length), tile).expect("a tile fits its scratch space")
}

/// `[coordinate, column]` of `values[station, column]`.
fn project<'o>(
    basis: &Basis,
    values: ArrayView2<'_, Complex32>,
    output: &'o mut [Complex32],
) -> ArrayView2<'o, Complex32> {
    let (stations, columns) = values.dim();
    let values = values.to_slice().expect("standard order");
    let output = &mut output[..basis.rank() * columns];
    if basis.is_identity() {
        let (copied, padding) = output.split_at_mut(values.len());
        copied.copy_from_slice(values);
        padding.fill(Complex32::ZERO);
    } else {
        Isa::best().multiply_real(RealProduct {
            left: basis.matrix(),
            right: bytemuck::cast_slice(values),
            right_stride: 2 * columns,
            output: bytemuck::cast_slice_mut(output),
            rows: basis.rank(),
            depth: stations,
            width: 2 * columns,
            adds: false,
        });
    }
    ArrayView2::from_shape((basis.rank(), columns), output).expect("cut to size")
}

/// Of a matrix whose sides are multiples of the grain.
fn transpose<'o>(values: ArrayView2<'_, Complex32>, output: &'o mut [Complex32]) -> ArrayView2<'o, Complex32> {
    let (rows, columns) = values.dim();
    let bands = values.to_slice().expect("standard order").chunks_exact(super::GRAIN * columns);
    for (band, first) in bands.zip((0..).step_by(super::GRAIN)) {
        for (column, turned) in output.chunks_exact_mut(rows).take(columns).enumerate() {
            let entries = turned[first..first + super::GRAIN].iter_mut();
            entries.enumerate().for_each(|(row, entry)| *entry = band[row * columns + column]);
        }
    }
    ArrayView2::from_shape((columns, rows), output).expect("a tile fits its scratch space")
}

/// pᵀ tile q, where the seeds draw the signs p and q.
fn sketch(tile: ArrayView2<'_, Complex32>, of_sources: u64, of_receivers: u64) -> Complex32 {
    let signs = |seed: u64| {
        let mut random = fastrand::Rng::with_seed(seed);
        std::iter::repeat_with(move || if random.bool() { 1.0_f32 } else { -1.0 })
    };
    let mut sums = [Complex32::ZERO; TILE];
    for (row, sign) in tile.rows().into_iter().zip(signs(of_sources)) {
        let row = row.to_slice().expect("standard order");
        sums.iter_mut().zip(row).for_each(|(sum, value)| *sum += value * sign);
    }
    sums.iter().zip(signs(of_receivers)).map(|(sum, sign)| sum * sign).sum()
}
