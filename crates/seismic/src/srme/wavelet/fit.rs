//! The wavelet and the reflections of a few traces, improved together.
//!
//! Taking them in turns, as EPSI does, crawls: a change of the wavelet is nearly undone by one of the reflections. So
//! each step here projects out what the reflections could take up, and solves for the wavelet in what is left.

use std::f64::consts::{FRAC_PI_2, TAU};

use nalgebra::{DMatrix, DVector};
use num_complex::Complex64;
use redatum_ops::parallel::InParallel;

use super::Earth;
use super::frame::{Frame, Spectrum, quantile, smoothed, times};
use super::spikes::{PRICE, Pen, Spikes, damped, most_spikes};
use super::traces::Traces;
use crate::srme::inverse;

/// Steps for each solve with the kernel.
const STEPS: usize = 3;
/// The largest share by which a step changes the wavelet.
const LONGEST_STEP: f64 = 0.3;
/// The dominant periods over which a wavelet is believed to fade by e.
const DECAY: f64 = 1.15;
/// The share of its price by which each reflection is drawn towards zero. Echoes of a wrong wavelet go that way.
const SHRINKAGE: f64 = 0.5;

impl Earth {
    /// The share of the residual's times that are quieter than its noise.
    fn quiet(self) -> f64 {
        match self {
            Self::Sparse => 0.05,
            Self::Dense => 0.5,
        }
    }

    /// The weight of the belief that a wavelet is short. Dense reflections behind the first would pass for its tail.
    fn compactness(self) -> f64 {
        match self {
            Self::Sparse => 30.0,
            Self::Dense => 500.0,
        }
    }
}

/// The primaries of the traces for some wavelet, and their derivative with respect to its inverse.
pub(super) struct Primaries<'a> {
    pub spectra: &'a [Spectrum],
    pub change: Option<&'a [Spectrum]>,
}

/// A wavelet as a sum of fixed spectra, with the reflections that go with it.
#[derive(Clone)]
pub(super) struct Fit<'a> {
    traces: &'a Traces,
    basis: Vec<Spectrum>,
    /// The share of the largest squared coefficient that each is expected to have.
    spread: DVector<f64>,
    coefficients: DVector<f64>,
    /// The seconds by which the wavelet is later than that sum.
    lateness: f64,
    earth: Earth,
    stabilisation: f64,
    spikes: Vec<Spikes>,
    /// The filtered traces, less their reflections.
    residuals: Vec<DVector<f64>>,
    /// The variance of the noise in a filtered sample.
    noise: f64,
    /// The weighted misfit beyond that of the noise, with the price of all reflections.
    pub cost: f64,
}

/// One trace's part of the normal equations for a change of the coefficients.
struct Contribution {
    normal: DMatrix<f64>,
    gradient: DVector<f64>,
    residual: DVector<f64>,
}

impl<'a> Fit<'a> {
    /// Begins from the first arrival, for a wavelet of any shape that lasts `length` seconds.
    pub fn of_any_shape(traces: &'a Traces, length: f64, earth: Earth, stabilisation: f64) -> Self {
        let frame = &traces.frame;
        let [before, after] = [(length / 3.0).min(3.0 * frame.period), length].map(|time| (time / frame.step) as i32);
        let lags: Vec<_> = (-before..=after - before).map(|lag| f64::from(lag) * frame.step).collect();
        // With the data's own amplitudes in the basis, few taps make the wavelet.
        let bend = TAU / (3.5 * frame.period);
        let far_field = |omega: f64| (omega + bend).powf(traces.far_field_power);
        let amplitudes: Spectrum =
            traces.amplitudes.iter().zip(&frame.omega).map(|(size, &omega)| (size / far_field(omega)).into()).collect();
        let basis: Vec<Spectrum> = lags.iter().map(|&lag| times(&amplitudes, frame.delay(lag)).collect()).collect();
        let decay = DECAY * frame.period.max(length / 9.0);
        let spread = lags.iter().map(|lag| (-lag.abs() / decay * if *lag < 0.0 { 2.0 } else { 1.0 }).exp());
        let spread = DVector::from_iterator(lags.len(), spread);

        let arrival: Spectrum = times(&traces.whitening, frame.event(traces.first_arrival, 0.0)).collect();
        let columns: Vec<_> = basis.iter().map(|one| frame.samples(times(one, arrival.iter().copied()))).collect();
        let events = DMatrix::from_columns(&columns);
        let mut normal = events.transpose() * &events;
        let usual = normal.diagonal().max();
        for (index, lag) in lags.iter().enumerate() {
            normal[(index, index)] += 0.03 * usual * (lag / (0.7 * frame.period)).powi(2).min(20.0).exp();
        }
        let right = events.transpose() * traces.filtered(&traces.spectra[0]);
        let coefficients = damped(normal, 0.0).map_or(right.clone(), |factors| factors.solve(&right));
        Self::new(traces, basis, spread, coefficients, 0.0, earth, stabilisation)
    }

    /// For a wavelet that is known but for a factor.
    pub fn of_known_shape(traces: &'a Traces, wavelet: &[Complex64], earth: Earth, stabilisation: f64) -> Self {
        let frame = &traces.frame;
        let shaped: Spectrum = times(&traces.whitening, wavelet.iter().copied()).collect();
        let envelope = |time: &f64| times(&shaped, frame.delay(-time)).sum::<Complex64>().norm();
        let reach = frame.window.end as i32 / 2;
        let lags = (-reach..=reach).map(|lag| f64::from(lag) * frame.step);
        let lateness = lags.max_by(|a, b| envelope(a).total_cmp(&envelope(b))).unwrap_or(0.0);
        let basis = vec![times(wavelet, frame.delay(-lateness)).map(|value| value / traces.unit).collect()];
        let one = DVector::from_element(1, 1.0);
        Self::new(traces, basis, one.clone(), one, lateness, earth, stabilisation)
    }

    fn new(
        traces: &'a Traces,
        basis: Vec<Spectrum>,
        spread: DVector<f64>,
        coefficients: DVector<f64>,
        lateness: f64,
        earth: Earth,
        stabilisation: f64,
    ) -> Self {
        let spikes = vec![Spikes::default(); traces.spectra.len()];
        let residuals = Vec::new();
        Self {
            traces,
            basis,
            spread,
            coefficients,
            lateness,
            earth,
            stabilisation,
            spikes,
            residuals,
            noise: 0.0,
            cost: 0.0,
        }
    }

    /// The wavelet's spectrum, in the unit of the traces' spectra.
    pub fn wavelet(&self) -> Spectrum {
        times(&self.centred(), self.traces.frame.delay(self.lateness)).collect()
    }

    /// The seconds at which it peaks, roughly.
    pub fn lateness(&self) -> f64 {
        self.lateness
    }

    /// Its damped inverse.
    pub fn inverse(&self) -> Spectrum {
        inverse(&self.wavelet(), self.stabilisation)
    }

    /// With a wavelet that is later by a `delay`, and whose inverse is larger by a `factor`.
    pub fn altered(&self, factor: f64, delay: f64) -> Self {
        Self { coefficients: &self.coefficients / factor, lateness: self.lateness + delay, ..self.clone() }
    }

    /// Takes the level of the noise from what the last step left.
    pub fn measure_noise(&mut self) {
        let Some(first) = self.residuals.first() else { return };
        let count = self.residuals.len() as f64;
        let power = |sample: usize| self.residuals.iter().map(|trace| trace[sample].powi(2)).sum::<f64>() / count;
        self.noise = quantile(smoothed(&Vec::from_iter((0..first.len()).map(power)), 4.0), self.earth.quiet());
    }

    /// The reflections as a share of those that the traces can tell apart.
    pub fn crowding(&self) -> f64 {
        let count: usize = self.spikes.iter().map(|spikes| spikes.sizes.len()).sum();
        count as f64 / (self.spikes.len() * most_spikes(&self.traces.frame)) as f64
    }

    /// The share of the traces that is neither a reflection nor a multiple of one.
    pub fn misfit(&self) -> f64 {
        let weights = self.traces.frame.gain().component_mul(&fade(&self.traces.frame));
        let energy = |trace: &DVector<f64>| trace.component_mul(trace).dot(&weights);
        let data: f64 = self.traces.spectra.iter().map(|spectrum| energy(&self.traces.filtered(spectrum))).sum();
        (self.residuals.iter().map(energy).sum::<f64>() / data).sqrt()
    }

    /// Improves the wavelet, letting in the reflections down to about this `level` of the strongest.
    pub fn improve(&mut self, primaries: &Primaries<'_>, level: f64) {
        let Traces { frame, whitening, strongest, .. } = self.traces;
        let deviations = frame.gain().map(|gain| (self.noise + level * level * strongest / PRICE / gain).sqrt());
        let weights = fade(frame).component_div(&deviations);
        // The primaries follow the inverse wavelet A, and A follows the wavelet S as δA = −A² δS.
        let turned: Spectrum = self.inverse().iter().map(|inverse| -inverse * inverse).collect();
        let response: Spectrum = times(&turned, frame.delay(self.lateness)).collect();
        let linearise = |(index, spectrum): (usize, &Spectrum)| {
            let change = primaries.change.map(|change| Vec::from_iter(times(&response, change[index].iter().copied())));
            let empty = || DMatrix::zeros(weights.len(), self.basis.len());
            (self.traces.filtered(spectrum), change.map_or_else(empty, |change| self.through_basis(&change)))
        };
        let linear: Vec<_> = primaries.spectra.iter().enumerate().par_map(linearise).collect();
        let start = self.coefficients.clone();
        for _ in 0..STEPS {
            let pen = Pen::new(frame, times(whitening, self.centred()).collect(), self.lateness, &weights);
            let moved = &self.coefficients - &start;
            let mut spikes = std::mem::take(&mut self.spikes);
            let contribute = |(spikes, (trace, jacobian)): (&mut Spikes, &(DVector<f64>, DMatrix<f64>))| {
                self.contribution(&pen, spikes, &(trace + jacobian * &moved), jacobian)
            };
            let parts: Vec<_> = spikes.iter_mut().zip(&linear).par_map(contribute).collect();
            let misfit: f64 = parts.iter().map(|part| part.residual.norm_squared()).sum();
            let of_noise = self.noise * weights.norm_squared() * parts.len() as f64;
            self.cost = (misfit - of_noise).max(0.0)
                + PRICE * spikes.iter().map(|spikes| spikes.sizes.len()).sum::<usize>() as f64;
            self.spikes = spikes;
            self.residuals = parts.iter().map(|part| part.residual.component_div(&weights)).collect();
            self.step(&parts, misfit / weights.len() as f64, primaries.change.is_some());
        }
    }

    fn centred(&self) -> Spectrum {
        let value = |index: usize| self.basis.iter().zip(&self.coefficients).map(|(one, size)| one[index] * size).sum();
        (0..self.traces.frame.omega.len()).map(value).collect()
    }

    /// `[sample, coefficient]`: a spectrum through each member of the basis, and filtered.
    fn through_basis(&self, spectrum: &[Complex64]) -> DMatrix<f64> {
        let filtered: Spectrum = times(&self.traces.whitening, spectrum.iter().copied()).collect();
        let column = |one: &Spectrum| self.traces.frame.samples(times(one, filtered.iter().copied()));
        DMatrix::from_columns(&Vec::from_iter(self.basis.iter().map(column)))
    }

    /// Revises a trace's reflections. `change` is the derivative of the trace itself with respect to the coefficients.
    fn contribution(
        &self,
        pen: &Pen<'_>,
        spikes: &mut Spikes,
        trace: &DVector<f64>,
        change: &DMatrix<f64>,
    ) -> Contribution {
        let fitted = spikes.revise(pen, &trace.component_mul(pen.weights));
        let (samples, count) = fitted.events.shape();
        let mut jacobian = self.through_basis(&spikes.spectrum(pen)) - change;
        jacobian.column_iter_mut().for_each(|mut column| column.component_mul_assign(pen.weights));
        let mut nuisance = fitted.events.clone().resize(samples + count, 2 * count, 0.0);
        nuisance.view_mut((0, count), (samples, count)).copy_from(&spikes.slopes(pen));

        // One more equation for each reflection draws it to zero. It holds the size as the trace shows it, through the
        // wavelet, or else a larger wavelet would always pay.
        let mut jacobian = jacobian.resize_vertically(samples + count, 0.0);
        let mut residual = fitted.residual.clone().resize_vertically(samples + count, 0.0);
        let growth = self.growth(pen);
        for (index, size) in spikes.sizes.iter().enumerate() {
            let pull = (SHRINKAGE * PRICE / (size * size + PRICE / fitted.events.column(index).norm_squared())).sqrt();
            nuisance[(samples + index, index)] = pull;
            jacobian.set_row(samples + index, &(growth.transpose() * (pull * size)));
            residual[samples + index] = -pull * size;
        }
        let transposed = nuisance.transpose();
        if let Some(factors) = damped(&transposed * &nuisance, 1e-5).filter(|_| count > 0) {
            jacobian -= nuisance * factors.solve(&(transposed * &jacobian));
        }
        let transposed = jacobian.transpose();
        Contribution { normal: &transposed * jacobian, gradient: transposed * residual, residual: fitted.residual }
    }

    /// The share by which a drawn reflection grows with each coefficient.
    fn growth(&self, pen: &Pen<'_>) -> DVector<f64> {
        let drawn = || times(&pen.wavelet, pen.frame.far_field.iter().copied());
        let matched = drawn().zip(&pen.frame.far_field).map(|(value, far_field)| value.conj() * far_field);
        let matched: Spectrum = times(&self.traces.whitening, matched).collect();
        let energy: f64 = drawn().map(|value| value.norm_sqr()).sum();
        let share = |one: &Spectrum| times(one, matched.iter().copied()).map(|value| value.re).sum::<f64>() / energy;
        DVector::from_iterator(self.basis.len(), self.basis.iter().map(share))
    }

    /// Solves the traces' normal equations. Only multiples tell the wavelet's size, so without them it is held.
    fn step(&mut self, parts: &[Contribution], variance: f64, has_multiples: bool) {
        let count = self.basis.len();
        let mut normal = parts.iter().fold(DMatrix::zeros(count, count), |sum, part| sum + &part.normal);
        let mut gradient = parts.iter().fold(DVector::zeros(count), |sum, part| sum + &part.gradient);
        let usual = normal.trace() / count as f64;
        let along = &self.coefficients * self.coefficients.transpose() / self.coefficients.norm_squared();
        let across = DMatrix::identity(count, count) - &along;
        // The belief in a short wavelet is one about its shape, and must not shrink it.
        let strength = self.earth.compactness() * variance / self.coefficients.amax().powi(2);
        let prior = &across * DMatrix::from_diagonal(&self.spread.map(|spread| strength / spread));
        gradient -= &prior * &self.coefficients;
        normal += prior * across + along * (usual * if has_multiples { 1e-3 } else { 1.0 });
        normal += DMatrix::identity(count, count) * (1e-4 * usual);
        let Some(factors) = damped(normal, 0.0) else { return };
        let change = factors.solve(&gradient);
        let is_held = count == 1 && !has_multiples;
        if change.norm().is_normal() && !is_held {
            self.coefficients += &change * (LONGEST_STEP * self.coefficients.norm() / change.norm()).min(1.0);
        }
    }
}

/// Weights that fall to nearly zero at the window's end, where reflections are cut off.
fn fade(frame: &Frame) -> DVector<f64> {
    let end = frame.window.end as f64 * frame.step;
    let weight = |time: f64| (FRAC_PI_2 * ((end - time) / (4.0 * frame.period)).min(1.0)).sin().powi(2);
    DVector::from_iterator(frame.window.len(), frame.times().map(weight))
}
