//! Adaptive subtraction: short filters that match predicted multiples to the data, in overlapping windows.
//!
//! One prediction overstates a multiple of order n by n times, so its match must vary with time. The misfit is summed
//! by its absolute value, which harms the primaries in a window less than least squares does.

use nalgebra::{SMatrix, SVector};
use ndarray::{Array2, ArrayView2, ArrayViewMut2};
use num_complex::Complex64;
use redatum_ops::parallel::InParallel;

use crate::Survey;
use crate::geometry::hilbert_order;
use crate::pulse::halving_index;

/// The taps of a filter, which lie a quarter of the dominant period apart.
const TAPS: usize = 3;
/// Half of a window, in traces and in dominant periods.
const HALF_TRACES: usize = 16;
const HALF_PERIODS: f64 = 5.0;
const REWEIGHTINGS: usize = 6;
/// How strongly a filter is drawn to the one that changes nothing, beside the energy of the window's prediction.
const DAMPING: f64 = 0.03;

pub(super) struct Matching {
    /// The receivers, in an order in which neighbours follow each other.
    order: Vec<usize>,
    /// Samples between the taps.
    step: usize,
    half_samples: usize,
}

/// The places within `half` of a centre, each with its weight. Those of centres `half` apart sum to one.
fn triangle(centre: usize, half: usize, count: usize) -> impl Iterator<Item = (usize, f32)> + Clone {
    let places = (centre + 1).saturating_sub(half)..count.min(centre + half);
    places.map(move |place| (place, 1.0 - place.abs_diff(centre) as f32 / half as f32))
}

impl Matching {
    pub fn new(survey: &Survey, wavelet: &[Complex64]) -> Self {
        let power: Vec<_> = wavelet.iter().map(Complex64::norm_sqr).collect();
        let period = survey.sampling.fft_length as f64 / halving_index(&power).max(1) as f64;
        Self {
            order: hilbert_order(&survey.receivers).into_iter().map(|receiver| receiver as usize).collect(),
            step: ((period / 4.0).round() as usize).max(1),
            half_samples: (HALF_PERIODS * period).ceil() as usize,
        }
    }

    /// Filters `model[receiver, time]` so that adding it to the `data` leaves least.
    pub fn adapt(&self, model: &mut [f32], data: &[f32]) {
        let receivers = self.order.len();
        let nt = data.len() / receivers;
        let data = ArrayView2::from_shape((receivers, nt), data).expect("whole traces");
        let mut model = ArrayViewMut2::from_shape((receivers, nt), model).expect("as many as the data has");
        let predicted = model.to_owned();
        let centres = |half: usize, count: usize| (0..count + half - 1).step_by(half);
        let windows: Vec<_> = centres(HALF_TRACES, receivers)
            .flat_map(|trace| centres(self.half_samples, nt).map(move |sample| (trace, sample)))
            .collect();
        let members = |(trace, sample): (usize, usize)| {
            triangle(trace, HALF_TRACES, receivers).flat_map(move |(place, across)| {
                let times = triangle(sample, self.half_samples, nt);
                times.map(move |(time, along)| (self.order[place], time, across * along))
            })
        };
        let filters: Vec<_> =
            windows.iter().par_map(|&window| self.filter(members(window), &predicted, data)).collect();
        model.fill(0.0);
        for (window, filter) in windows.into_iter().zip(filters) {
            for (receiver, time, weight) in members(window) {
                model[[receiver, time]] += weight * self.taps(&predicted, receiver, time).dot(&filter) as f32;
            }
        }
    }

    /// The samples that a filter reads for one of its outputs.
    fn taps(&self, predicted: &Array2<f32>, receiver: usize, time: usize) -> SVector<f64, TAPS> {
        SVector::from_fn(|tap, _| {
            let at = (time + tap * self.step).checked_sub(TAPS / 2 * self.step);
            at.and_then(|at| predicted.get([receiver, at])).map_or(0.0, |&value| value.into())
        })
    }

    fn filter(
        &self,
        members: impl Iterator<Item = (usize, usize, f32)>,
        predicted: &Array2<f32>,
        data: ArrayView2<'_, f32>,
    ) -> SVector<f64, TAPS> {
        let equation = |(receiver, time, weight): (usize, usize, f32)| {
            (self.taps(predicted, receiver, time), f64::from(data[[receiver, time]]), f64::from(weight))
        };
        let equations: Vec<_> = members.map(equation).collect();
        let unchanged = SVector::from_fn(|tap, _| f64::from(tap == TAPS / 2));
        let energy: f64 = equations.iter().map(|(taps, ..)| taps[TAPS / 2].powi(2)).sum();
        // Misfits far below the prediction's own size count by their squares, so that none has an endless weight.
        let least = 0.1 * (energy / equations.len() as f64).sqrt();
        let mut filter = unchanged;
        for _ in 0..REWEIGHTINGS {
            let mut normal = SMatrix::<f64, TAPS, TAPS>::zeros();
            let mut right = SVector::<f64, TAPS>::zeros();
            for (taps, value, weight) in &equations {
                let weighted = taps * (weight / (value + taps.dot(&filter)).abs().max(least));
                normal += weighted * taps.transpose();
                right -= weighted * *value;
            }
            let damping = DAMPING * normal[(TAPS / 2, TAPS / 2)];
            let Some(factors) = (normal + SMatrix::identity() * damping).cholesky() else { break };
            filter = factors.solve(&(right + unchanged * damping));
        }
        filter
    }
}
