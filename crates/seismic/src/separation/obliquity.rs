//! The filter cos θ = √(1 − κ²/k²) across receivers that lie anywhere on a level.
//!
//! Each receiver has a stencil of its nearest neighbours, with the weights that give cos θ p with the least mean square
//! error over plane waves (kriging). So it needs no grid, and stays sound at edges and gaps, where an FFT rings.

use std::collections::HashMap;
use std::f64::consts::TAU;

use nalgebra::DMatrix;
use ndarray::{Array2, ArrayView2};
use num_complex::Complex32;
use redatum_ops::parallel::InParallel;

use super::covariance::Covariance;
use crate::Survey;
use crate::geometry::{Dimensions, Line, median};

/// The power of the noise that the weights allow for, as a share of the signal's. It bounds how they amplify noise.
const NOISE: f64 = 3e-4;
/// Weights are designed at frequencies that differ by at most this share, and by at most this phase across a stencil.
const KNOT_SHARE: f64 = 0.08;
const KNOT_PHASE: f64 = 0.6;
/// Where the receivers are aliased, that phase would ask for more frequencies than this, to no gain.
const EVEN_KNOTS: usize = 80;
/// Offsets are rounded to this many metres, so that the receivers of a regular grid share their weights.
const GRAIN: f64 = 1e-4;

/// A neighbour's offset on the map, in grains.
type Offset = [i64; 2];

/// The filter of every receiver, at every frequency.
pub(super) struct Obliquity {
    /// For each receiver: its neighbours, and the index of their weights.
    stencils: Vec<(Vec<usize>, usize)>,
    /// The indices of the frequencies that have weights of their own.
    knots: Vec<usize>,
    /// `[knot, neighbour]` for each shape of stencil.
    weights: Vec<Array2<Complex32>>,
}

/// The receivers in a stencil.
fn size(dimensions: Dimensions) -> usize {
    match dimensions {
        Dimensions::Two => 25,
        Dimensions::Three => 61,
    }
}

impl Obliquity {
    /// The `dead` receivers, which are ascending, are nobody's neighbours.
    pub fn new(survey: &Survey, velocity: f64, dead: &[usize]) -> Self {
        let mut shapes = HashMap::new();
        let mut stencils = Vec::new();
        for (neighbours, offsets) in neighbourhoods(survey, dead, size(survey.dimensions)) {
            let next = shapes.len();
            stencils.push((neighbours, *shapes.entry(offsets).or_insert(next)));
        }
        let mut shapes = Vec::from_iter(shapes);
        shapes.sort_unstable_by_key(|&(_, index)| index);

        let radii: Vec<_> = shapes.iter().map(|(offsets, _)| gap(offsets[0], offsets[offsets.len() - 1])).collect();
        let usual_radius = median(stencils.iter().map(|&(_, shape)| radii[shape]).collect());
        let wavenumber = |index: usize| TAU * survey.sampling.frequency(index) / velocity;
        let last = survey.sampling.frequencies - 1;
        let even_stride = (KNOT_PHASE / (usual_radius * wavenumber(1))).max(last.div_ceil(EVEN_KNOTS) as f64);
        let next = |&index: &usize| {
            let stride = (KNOT_SHARE * index as f64).min(even_stride);
            (index < last).then(|| last.min(index + (stride as usize).max(1)))
        };
        let knots: Vec<_> = std::iter::successors(Some(0), next).collect();
        let wavenumbers: Vec<_> = knots.iter().copied().map(wavenumber).collect();
        let widest = 2.0 * radii.into_iter().fold(0.0, f64::max);
        let covariance = Covariance::new(survey.dimensions, widest * wavenumber(last));
        let weights = shapes.iter().par_map(|(offsets, _)| design(offsets, &wavenumbers, &covariance)).collect();
        Self { stencils, knots, weights }
    }

    /// The most memory that the filter takes.
    pub fn bytes(survey: &Survey) -> u64 {
        let knots = survey.sampling.frequencies.min(2 * EVEN_KNOTS);
        let neighbour = knots * size_of::<Complex32>() + size_of::<(usize, Offset)>();
        (survey.receivers.len() * size(survey.dimensions) * neighbour) as u64
    }

    /// cos θ times `pressure[receiver, source]`, at the frequency with this index.
    pub fn apply(&self, index: usize, pressure: ArrayView2<'_, Complex32>) -> Array2<Complex32> {
        let above = self.knots.partition_point(|&knot| knot < index);
        let below = above.saturating_sub(1);
        let share = (index - self.knots[below]) as f32 / (self.knots[above] - self.knots[below]).max(1) as f32;
        let width = pressure.ncols();
        let values = pressure.to_slice().expect("standard order");
        let mut result = Array2::zeros(pressure.raw_dim());
        let sums: &mut [Complex32] = result.as_slice_mut().expect("standard order");
        for (sums, (neighbours, shape)) in sums.chunks_mut(width).zip(&self.stencils) {
            let weights = &self.weights[*shape];
            for ((&neighbour, low), high) in neighbours.iter().zip(weights.row(below)).zip(weights.row(above)) {
                let weight = low + share * (high - low);
                sums.iter_mut().zip(&values[neighbour * width..]).for_each(|(sum, value)| *sum += weight * value);
            }
        }
        result
    }
}

/// For each receiver, itself and then its nearest live neighbours, up to `count` in all, with their offsets.
pub(super) fn neighbourhoods(survey: &Survey, dead: &[usize], count: usize) -> Vec<(Vec<usize>, Vec<Offset>)> {
    let line = (survey.dimensions == Dimensions::Two).then(|| Line::through(&survey.receivers));
    let on_map = |&at: &[f64; 3]| line.as_ref().map_or([at[0], at[1]], |line| [line.x_of(at), 0.0]);
    let places: Vec<_> = survey.receivers.iter().map(on_map).collect();
    let live: Vec<_> = (0..places.len()).filter(|receiver| dead.binary_search(receiver).is_err()).collect();
    let around = |(own, centre): (usize, &[f64; 2])| {
        let entry = |&other: &usize| {
            let offset = [0, 1].map(|axis| ((places[other][axis] - centre[axis]) / GRAIN).round() as i64);
            (i128::from(offset[0]).pow(2) + i128::from(offset[1]).pow(2), offset, other)
        };
        let mut others: Vec<_> = live.iter().filter(|&&other| other != own).map(entry).collect();
        if others.len() >= count {
            others.select_nth_unstable(count - 1);
            others.truncate(count - 1);
        }
        others.sort_unstable();
        [entry(&own)].into_iter().chain(others).map(|(_, offset, other)| (other, offset)).unzip()
    };
    places.iter().enumerate().par_map(around).collect()
}

/// The metres between two offsets.
pub(super) fn gap(one: Offset, other: Offset) -> f64 {
    GRAIN * ((one[0] - other[0]) as f64).hypot((one[1] - other[1]) as f64)
}

/// `[wavenumber, neighbour]`: the weights that give cos θ p at the first of some offsets.
fn design(offsets: &[Offset], wavenumbers: &[f64], covariance: &Covariance) -> Array2<Complex32> {
    let count = offsets.len();
    let gaps = DMatrix::from_fn(count, count, |row, column| gap(offsets[row], offsets[column]));
    let mut weights = Array2::zeros((wavenumbers.len(), count));
    for (mut weights, wavenumber) in weights.rows_mut().into_iter().zip(wavenumbers) {
        let wanted = DMatrix::from_fn(count, 2, |row, part| {
            let value = covariance.oblique(wavenumber * gaps[(row, 0)]);
            [value.re, value.im][part]
        });
        // The factorisation reads only the lower triangle.
        let with_noise = |noise: f64| {
            DMatrix::from_fn(count, count, |row, column| match row.cmp(&column) {
                std::cmp::Ordering::Less => 0.0,
                std::cmp::Ordering::Equal => 1.0 + noise,
                std::cmp::Ordering::Greater => covariance.plain(wavenumber * gaps[(row, column)]),
            })
        };
        // The table's rounding can leave the matrix indefinite. Enough noise makes its diagonal dominate.
        let mut noises = std::iter::successors(Some(NOISE), |noise| Some(4.0 * noise));
        let factors = noises.find_map(|noise| with_noise(noise).cholesky()).expect("an endless search");
        for (weight, parts) in weights.iter_mut().zip(factors.solve(&wanted).row_iter()) {
            *weight = Complex32::new(parts[0] as f32, parts[1] as f32);
        }
    }
    weights
}
