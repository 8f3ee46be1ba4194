//! The randomised SVD of a tile, which samples its range until little is left outside it.

use std::sync::LazyLock;

use nalgebra::{DMatrix, SymmetricEigen};
use ndarray::linalg::general_mat_mul;
use ndarray::{Array2, ArrayView2, ArrayViewMut2, Axis, s};
use num_complex::{Complex32, Complex64};

use super::TILE;
use crate::Isa;
use crate::pass::Task;
use crate::slices::{PANEL, STEP, Shape, Slice, SliceMut};

/// Samples of the range that are drawn at a time.
const DRAW: usize = 8;
/// The share of a tile's allowance that may lie outside the samples, which leaves the rest to drop the least of them.
const UNSAMPLED: f64 = 0.5;

/// Always the same, so that a kernel does not depend on who built it. Each entry has a squared size of two.
static PROBES: LazyLock<Array2<Complex32>> = LazyLock::new(|| {
    let mut random = fastrand::Rng::with_seed(1);
    let mut sign = || if random.bool() { 1.0 } else { -1.0 };
    Array2::from_shape_simple_fn((TILE / 2 + DRAW, TILE), || Complex32::new(sign(), sign()))
});

/// tile ≈ basisᵀ × weights, with a rotation that sorts their rows by size.
#[derive(Default)]
pub(super) struct Factors {
    basis: Array2<Complex32>,
    weights: Array2<Complex32>,
    rotation: Array2<Complex32>,
    /// The squared singular values, falling.
    pub energies: Vec<f64>,
    /// An estimate of what they leave out.
    pub rest: f64,
}

impl Factors {
    /// `None` if no factors that are smaller than the tile leave out less of its `whole` energy than the `allowance`.
    pub fn of(tile: ArrayView2<'_, Complex32>, whole: f64, allowance: f64, scratch: &mut Vec<f32>) -> Option<Self> {
        let ((sources, receivers), isa) = (tile.dim(), Isa::best());
        if whole <= UNSAMPLED * allowance {
            return Some(Self { rest: whole, ..Self::default() });
        }
        scratch.resize(sources.div_ceil(PANEL) * receivers * STEP, 0.0);
        SliceMut { shape: Shape { frequencies: 1, sources, receivers }, values: scratch }.set_rows(0, tile);
        let (slice, most) = (Slice { receivers, values: &scratch[..] }, sources * receivers / (sources + receivers));
        let (mut basis, mut conjugate, mut rest) = (Array2::zeros((0, sources)), Array2::zeros((0, sources)), whole);
        loop {
            let (mut samples, rank) = (Array2::zeros((DRAW, sources)), basis.nrows());
            isa.multiply(Task::one(slice, false, PROBES.slice(s![rank..rank + DRAW, ..receivers]), samples.view_mut()));
            let before = rest;
            // Twice, since once leaves rounding errors of the size of the tile in what may be far smaller.
            for (round, shortest) in [1e-12, 0.5].into_iter().enumerate() {
                general_mat_mul(-Complex32::ONE, &samples.dot(&conjugate.t()), &basis, Complex32::ONE, &mut samples);
                if round == 0 {
                    rest = energy(samples.view()) / (2 * DRAW) as f64;
                }
                orthonormalise(samples.view_mut(), shortest);
            }
            basis.append(Axis(0), samples.view()).expect("rows of one length");
            conjugate.append(Axis(0), samples.mapv(|value| value.conj()).view()).expect("rows of one length");
            // What falls this slowly is noise, and more samples gain little on it.
            let is_enough = rest <= if rest > 0.7 * before { 0.95 } else { UNSAMPLED } * allowance;
            if is_enough {
                break;
            } else if rank >= most {
                return None;
            }
        }
        let mut weights = Array2::zeros((basis.nrows(), receivers));
        isa.multiply(Task::one(slice, true, conjugate.view(), weights.view_mut()));
        let (energies, rotation) = principal_axes(&weights)?;
        let rest = rest.min((whole - energies.iter().sum::<f64>()).max(0.0));
        Some(Self { basis, weights, rotation, energies, rest })
    }

    /// U and V of this rank. The rows of U have unit length.
    pub fn truncated(&self, rank: usize) -> [Array2<Complex32>; 2] {
        let rotation = self.rotation.slice(s![..rank, ..]);
        [rotation.dot(&self.basis), rotation.mapv(|value| value.conj()).dot(&self.weights)]
    }
}

/// The sum of squares.
pub(crate) fn energy(values: ArrayView2<'_, Complex32>) -> f64 {
    let square = |value: &f32| value * value;
    let of_row = |row: &[Complex32]| {
        let ((blocks, tail), mut sums) = (bytemuck::cast_slice(row).as_chunks::<32>(), [0.0; 32]);
        blocks.iter().for_each(|block| sums.iter_mut().zip(block).for_each(|(sum, value)| *sum += square(value)));
        f64::from(sums.into_iter().chain(tail.iter().map(square)).sum::<f32>())
    };
    values.rows().into_iter().map(|row| of_row(row.to_slice().expect("adjacent"))).sum()
}

/// Gram and Schmidt. A row of which less than `shortest` is left becomes zero.
fn orthonormalise(mut rows: ArrayViewMut2<'_, Complex32>, shortest: f32) {
    let length = rows.ncols();
    let mut rest = rows.as_slice_mut().expect("standard order");
    while let Some(row) = rest.split_off_mut(..length) {
        let size = inner(row, row).re.sqrt();
        let factor = if size > shortest { 1.0 / size } else { 0.0 };
        row.iter_mut().for_each(|value| *value *= factor);
        for later in rest.chunks_exact_mut(length) {
            let share = inner(row, later);
            later.iter_mut().zip(&*row).for_each(|(value, along)| *value -= share * along);
        }
    }
}

fn inner(a: &[Complex32], b: &[Complex32]) -> Complex32 {
    let ((a, a_tail), (b, b_tail), mut sums) = (a.as_chunks::<8>(), b.as_chunks::<8>(), [Complex32::ZERO; 8]);
    a.iter().zip(b).for_each(|(a, b)| (0..8).for_each(|lane| sums[lane] += a[lane].conj() * b[lane]));
    sums.into_iter().chain(a_tail.iter().zip(b_tail).map(|(a, b)| a.conj() * b)).sum()
}

/// The eigenvalues of B Bᴴ, falling, and its eigenvectors as rows. Squaring calls for double precision.
fn principal_axes(weights: &Array2<Complex32>) -> Option<(Vec<f64>, Array2<Complex32>)> {
    let (wide, size) = (weights.mapv(|value| Complex64::new(value.re.into(), value.im.into())), weights.nrows());
    let gram = wide.dot(&wide.mapv(|value| value.conj()).t());
    let found =
        SymmetricEigen::try_new(DMatrix::from_fn(size, size, |row, column| gram[[row, column]]), 1e-12, 50 * size)?;
    let mut order = Vec::from_iter(0..size);
    order.sort_by(|&a, &b| found.eigenvalues[b].total_cmp(&found.eigenvalues[a]));
    let narrow = |value: Complex64| Complex32::new(value.re as f32, value.im as f32);
    let rotation =
        Array2::from_shape_fn((size, size), |(row, column)| narrow(found.eigenvectors[(column, order[row])]));
    Some((order.iter().map(|&index| found.eigenvalues[index].max(0.0)).collect(), rotation))
}
