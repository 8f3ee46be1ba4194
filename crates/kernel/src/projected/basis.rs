//! The real basis of all waves that cross a block of stations no slower than some velocity.
//!
//! Such waves have wavenumbers within a ball of radius k, so two stations a distance d apart correlate as
//! 3 j₁(kd) / (kd). The leading eigenvectors of that matrix span them, on a line, on an area and on rough ground.

use nalgebra::{DMatrix, SymmetricEigen};

use super::GRAIN;
use crate::real::Strided;

/// A basis that has over this share of the stations' number costs more to apply than it saves.
const MOST_USEFUL: f64 = 0.8;
/// The share of the allowed leak that the factorisation may leave out, before the eigenvectors choose the rest.
const UNFACTORED: f64 = 0.2;

/// Orthonormal vectors over a block's stations.
#[derive(Debug, PartialEq)]
pub struct Basis {
    stations: usize,
    /// `[vector, station]`, each filled up with zeros to a multiple of the grain. With none, each station is a vector.
    vectors: Vec<f32>,
}

impl Basis {
    /// The basis that leaves the stations as they are.
    pub fn identity(stations: usize) -> Self {
        Self { stations, vectors: Vec::new() }
    }

    /// From what [`Basis::vectors`] gave. `None` if those are no whole vectors over these stations.
    pub fn from_vectors(stations: usize, vectors: Vec<f32>) -> Option<Self> {
        let length = Self::length_for(stations);
        let is_whole = vectors.len().is_multiple_of(length) && Self::can_have(stations, vectors.len() / length);
        is_whole.then_some(Self { stations, vectors })
    }

    /// Whether a basis over this many stations can have so many vectors.
    pub fn can_have(stations: usize, vectors: usize) -> bool {
        vectors.is_multiple_of(GRAIN) && vectors <= stations
    }

    /// For waves up to this `wavenumber` in rad/m, of whose energy it loses the share `leak` on average.
    pub fn of_waves(positions: &[[f64; 3]], wavenumber: f64, leak: f64) -> Self {
        let stations = positions.len();
        let mut basis = Self::identity(stations);
        let allowance = leak * stations as f64;
        let (factor, unfactored) = cholesky(positions, wavenumber, UNFACTORED * allowance);
        // L Lᵀ has the eigenvalues of the small Lᵀ L, and its eigenvectors are those times L.
        let Some(found) = SymmetricEigen::try_new(factor.tr_mul(&factor), 1e-14, 100_000) else { return basis };
        let mut order = Vec::from_iter(0..factor.ncols());
        order.sort_by(|&a, &b| found.eigenvalues[b].total_cmp(&found.eigenvalues[a]));
        let mut left = allowance - unfactored;
        let dropped = order.iter().rev().take_while(|&&index| {
            left -= found.eigenvalues[index];
            left > 0.0
        });
        let rank = (order.len() - dropped.count()).max(1).next_multiple_of(GRAIN);
        if rank as f64 > MOST_USEFUL * stations as f64 {
            return basis;
        }
        let length = basis.length();
        basis.vectors = vec![0.0; rank * length];
        for (vector, &index) in basis.vectors.chunks_mut(length).zip(&order) {
            let found = (&factor * found.eigenvectors.column(index)).normalize();
            vector.iter_mut().zip(&found).for_each(|(entry, &value)| *entry = value as f32);
        }
        basis
    }

    /// The coordinates that a field has in it.
    pub fn rank(&self) -> usize {
        if self.is_identity() { self.length() } else { self.vectors.len() / self.length() }
    }

    /// `[vector, station]`, as a store keeps them. An identity has none.
    pub fn vectors(&self) -> &[f32] {
        &self.vectors
    }

    /// The floats of a vector over this many stations.
    pub fn length_for(stations: usize) -> usize {
        stations.next_multiple_of(GRAIN)
    }

    pub(super) fn length(&self) -> usize {
        Self::length_for(self.stations)
    }

    pub(super) fn is_identity(&self) -> bool {
        self.vectors.is_empty()
    }

    /// `[vector, station]`
    pub(super) fn matrix(&self) -> Strided<'_> {
        Strided::by_rows(&self.vectors, self.length())
    }
}

/// L of the correlation's pivoted Cholesky factorisation, until the trace that is left is within the `allowance`; and
/// that trace. nalgebra has no pivoting, without which the whole matrix would have to be diagonalised.
fn cholesky(positions: &[[f64; 3]], wavenumber: f64, allowance: f64) -> (DMatrix<f64>, f64) {
    let count = positions.len();
    let mut left = vec![1.0_f64; count];
    let mut columns: Vec<f64> = Vec::new();
    while columns.len() < count * count && (columns.is_empty() || left.iter().sum::<f64>() > allowance) {
        let pivot = (0..count).max_by(|&a, &b| left[a].total_cmp(&left[b])).expect("a block has stations");
        let distance =
            |at: &[f64; 3]| (0..3).map(|axis| (at[axis] - positions[pivot][axis]).powi(2)).sum::<f64>().sqrt();
        let mut column: Vec<_> = positions.iter().map(|at| correlation(wavenumber * distance(at))).collect();
        for earlier in columns.chunks(count) {
            column.iter_mut().zip(earlier).for_each(|(entry, value)| *entry -= value * earlier[pivot]);
        }
        let root = left[pivot].sqrt();
        for (entry, left) in column.iter_mut().zip(&mut left) {
            *entry /= root;
            *left = (*left - *entry * *entry).max(0.0);
        }
        columns.extend(column);
    }
    (DMatrix::from_vec(count, columns.len() / count, columns), left.iter().sum())
}

/// 3 j₁(x) / x
fn correlation(phase: f64) -> f64 {
    if phase < 0.03 {
        return 1.0 - phase.powi(2) / 10.0 + phase.powi(4) / 280.0;
    }
    3.0 * (phase.sin() - phase * phase.cos()) / phase.powi(3)
}
