//! One trace as a few reflections, each with a time that may lie between the samples.

use nalgebra::{Cholesky, DMatrix, DVector, Dyn};
use num_complex::Complex64;

use super::frame::{FINER, Frame, Spectrum, peaks, smoothed, times};

/// The weighted energy that a reflection must explain to be kept. Noise has 1 in a sample, so this is three deviations.
pub(super) const PRICE: f64 = 10.0;
/// The most reflections in a trace, and for each of its samples.
const MOST: usize = 60;
const MOST_PER_SAMPLE: f64 = 0.25;
const ROUNDS: usize = 6;

/// How reflections appear in a trace.
pub(super) struct Pen<'a> {
    pub frame: &'a Frame,
    /// The wavelet through the filter that the trace has had, with its peak near t = 0.
    pub wavelet: Spectrum,
    /// The seconds by which the data's own wavelet is later than that.
    pub lateness: f64,
    /// One over the deviation that is expected of each sample.
    pub weights: &'a DVector<f64>,
    /// The weighted energy of a reflection of size one, at each sample.
    energies: Vec<f64>,
}

impl<'a> Pen<'a> {
    pub fn new(frame: &'a Frame, wavelet: Spectrum, lateness: f64, weights: &'a DVector<f64>) -> Self {
        let energy = frame.energy(times(&wavelet, frame.far_field.iter().copied()));
        let squares: Vec<_> = weights.iter().map(|weight| energy * weight * weight).collect();
        let energies = smoothed(&squares, frame.period / frame.step / 2.0);
        Self { frame, wavelet, lateness, weights, energies }
    }

    /// The weighted samples of a reflection of size one.
    fn draw(&self, arrival: f64) -> DVector<f64> {
        let event = self.frame.event(arrival, self.lateness);
        self.frame.samples(times(&self.wavelet, event)).component_mul(self.weights)
    }

    /// Their change with its time, in steps of the frame.
    fn draw_slope(&self, arrival: f64) -> DVector<f64> {
        let event = self.frame.event(arrival, self.lateness).zip(&self.frame.omega);
        let slope = event.map(|(value, omega)| value * Complex64::new(0.0, -omega * self.frame.step));
        self.frame.samples(times(&self.wavelet, slope)).component_mul(self.weights)
    }
}

/// A trace's reflections, as its last fit left them.
#[derive(Clone, Default)]
pub(super) struct Spikes {
    pub arrivals: Vec<f64>,
    pub sizes: Vec<f64>,
}

/// The least-squares fit of some reflections to a trace.
pub(super) struct Fitted {
    /// `[sample, reflection]`, weighted.
    pub events: DMatrix<f64>,
    pub residual: DVector<f64>,
    /// For each reflection, the energy that the others could not explain without it.
    gains: Vec<f64>,
}

/// The factors of a normal matrix whose diagonal is raised by a share, which keeps close reflections from cancelling.
pub(super) fn damped(mut normal: DMatrix<f64>, share: f64) -> Option<Cholesky<f64, Dyn>> {
    let least = 1e-12 * normal.trace() + f64::MIN_POSITIVE;
    normal.set_partial_diagonal(normal.diagonal().iter().map(|value| value * (1.0 + share) + least));
    normal.cholesky()
}

/// The most reflections that a trace can tell apart.
pub(super) fn most_spikes(frame: &Frame) -> usize {
    MOST.min((MOST_PER_SAMPLE * frame.window.len() as f64) as usize)
}

impl Spikes {
    /// Drops the reflections that do not pay their price, adds those that do, and fits all to the weighted trace.
    pub fn revise(&mut self, pen: &Pen<'_>, trace: &DVector<f64>) -> Fitted {
        let most = most_spikes(pen.frame);
        let mut fitted = self.fit_with_times(pen, trace);
        for _ in 0..ROUNDS {
            let is_thinned = self.drop_weak(&fitted.gains, 3.0 * pen.frame.step);
            if is_thinned {
                fitted = self.fit_with_times(pen, trace);
            }
            let found = candidates(pen, &fitted.residual);
            let count = self.arrivals.len();
            self.arrivals.extend(found.into_iter().take(most.saturating_sub(count)));
            if self.arrivals.len() == count {
                break;
            }
            fitted = self.fit_with_times(pen, trace);
        }
        fitted
    }

    /// `[sample, reflection]`: how the weighted trace changes with each time.
    pub fn slopes(&self, pen: &Pen<'_>) -> DMatrix<f64> {
        self.matrix(pen, Pen::draw_slope)
    }

    /// The sum of the reflections, with no wavelet.
    pub fn spectrum(&self, pen: &Pen<'_>) -> Spectrum {
        let mut sum = vec![Complex64::ZERO; pen.frame.omega.len()];
        for (&arrival, size) in self.arrivals.iter().zip(&self.sizes) {
            sum.iter_mut().zip(pen.frame.event(arrival, pen.lateness)).for_each(|(sum, value)| *sum += size * value);
        }
        sum
    }

    fn matrix<'a>(&self, pen: &Pen<'a>, column: fn(&Pen<'a>, f64) -> DVector<f64>) -> DMatrix<f64> {
        let mut matrix = DMatrix::zeros(pen.weights.len(), self.arrivals.len());
        for (mut place, &arrival) in matrix.column_iter_mut().zip(&self.arrivals) {
            place.copy_from(&column(pen, arrival));
        }
        matrix
    }

    /// Fits the sizes, moves the times by one step of Gauss and Newton, and fits the sizes again.
    fn fit_with_times(&mut self, pen: &Pen<'_>, trace: &DVector<f64>) -> Fitted {
        let fitted = self.fit(pen, trace);
        let count = self.arrivals.len();
        let mut jacobian = fitted.events.clone().resize_horizontally(2 * count, 0.0);
        for (index, slope) in self.slopes(pen).column_iter().enumerate() {
            jacobian.set_column(count + index, &(slope * self.sizes[index]));
        }
        let transposed = jacobian.transpose();
        let Some(factors) = damped(&transposed * jacobian, 1e-2).filter(|_| count > 0) else { return fitted };
        let steps = factors.solve(&(transposed * &fitted.residual));
        for (arrival, step) in self.arrivals.iter_mut().zip(steps.iter().skip(count)) {
            *arrival += step.clamp(-1.0 / 3.0, 1.0 / 3.0) * pen.frame.step;
        }
        self.fit(pen, trace)
    }

    fn fit(&mut self, pen: &Pen<'_>, trace: &DVector<f64>) -> Fitted {
        let events = self.matrix(pen, Pen::draw);
        let transposed = events.transpose();
        let Some(factors) = damped(&transposed * &events, 1e-4).filter(|_| !self.arrivals.is_empty()) else {
            *self = Self::default();
            return Fitted { events: DMatrix::zeros(trace.len(), 0), residual: trace.clone(), gains: Vec::new() };
        };
        let sizes = factors.solve(&(transposed * trace));
        let variances = factors.inverse().diagonal();
        self.sizes = sizes.iter().copied().collect();
        let gains = sizes.iter().zip(&variances).map(|(size, variance)| size * size / variance).collect();
        Fitted { residual: trace - &events * sizes, events, gains }
    }

    /// Of weak reflections within `reach` seconds of each other only the weakest goes, since they share their gain.
    fn drop_weak(&mut self, gains: &[f64], reach: f64) -> bool {
        let all = std::mem::take(&mut self.arrivals);
        let is_weak = |own: usize| {
            let is_weaker =
                |other: usize| (all[other] - all[own]).abs() < reach && (gains[other], other) < (gains[own], own);
            gains[own] < 0.6 * PRICE && !(0..all.len()).any(is_weaker)
        };
        self.arrivals = (0..all.len()).filter(|&own| !is_weak(own)).map(|own| all[own]).collect();
        self.arrivals.len() < all.len()
    }
}

/// The times at which a new reflection would pay, the best first. Those far below the best may be its side lobes.
fn candidates(pen: &Pen<'_>, residual: &DVector<f64>) -> Vec<f64> {
    let frame = pen.frame;
    let spectrum = frame.spectrum(&residual.component_mul(pen.weights));
    let matched = times(&pen.wavelet, frame.far_field.iter().copied()).map(|value| value.conj());
    let correlation = frame.fine_samples(times(&spectrum, matched));
    let gains: Vec<_> =
        correlation.iter().enumerate().map(|(place, value)| value * value / pen.energies[place / FINER]).collect();
    let least = gains.iter().fold(PRICE, |least, gain| least.max(gain / 4.0));
    let places = peaks(&gains, 5 * FINER).into_iter().take_while(|&place| gains[place] > least);
    places.map(|place| (frame.window.start as f64 + place as f64 / FINER as f64) * frame.step).collect()
}
