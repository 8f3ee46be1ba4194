//! The echo of the sea surface, which ties the two sensors together whatever the earth and the wavelet.
//!
//! The pressure is zero at the surface, and so is a [`Beam`] g. By Green's theorem, over the receivers' level
//!
//! ```text
//! ∫ (p ∂g/∂z / k + i ρc v g) = S(ω) g(source)
//! ```
//!
//! With the source's term projected out and muted, the calibration is what makes the two integrals cancel. Unlike a
//! fit to the direct wave, that holds on the sea bed too, whose reflection arrives with the direct wave.

use std::f64::consts::TAU;

use nalgebra::{SMatrix, SVector};
use ndarray::{Array2, Array3, ArrayView1, ArrayView3, Axis, s};
use num_complex::{Complex32, Complex64};
use redatum_ops::RealFft;

use super::beam::Beam;
use super::calibration::{Calibration, FACTOR, TERMS, term};
use crate::Survey;
use crate::geometry::{Position, median};
use crate::transform::ramp;

/// A beam counts from where the survey's edge is this many of its radii away, and fully from the second.
const CLEAR_OF_EDGE: [f64; 2] = [1.5, 2.1];
/// Beyond this many radii a beam is left out.
const BEAM_RADII: f64 = 3.5;
/// A frequency counts fully while the receivers are this many wavelengths apart, and not at all from the second.
const SAMPLED: [f64; 2] = [0.5, 0.7];
/// The share of the fitted energy at each end of the band that does not decide a filter.
const TAIL: f64 = 0.002;
/// A shorter window than this many periods fits any calibration.
const FEWEST_PERIODS: f64 = 6.0;
/// A window with less than this share of the energy holds only the errors of the sums.
const LEAST_ENERGY: f64 = 1e-4;
/// The damping of a filter's terms, relative to their energy.
const DAMPING: f64 = 1e-7;

/// A vertical beam's place among the receivers.
pub(super) struct Site {
    /// On the map, and at the receivers' depth.
    pub centre: Position,
    /// Metres to the survey's edge.
    pub inset: f64,
}

/// A few gathers, and the beams that they are summed with.
pub(super) struct Echo<'a> {
    /// With the sources of the gathers, and with the weights that the sums over receivers take.
    pub survey: &'a Survey,
    pub sites: &'a [Site],
    /// `[frequency, receiver, source]`, with no weights.
    pub pressure: ArrayView3<'a, Complex32>,
    pub vertical: ArrayView3<'a, Complex32>,
    /// The mean frequency of the pressure.
    pub frequency: f64,
    /// The metres between receivers, in their coarsest direction.
    pub spacing: f64,
}

/// A calibration, and the share of the energy that it leaves unexplained.
#[derive(Clone)]
pub(super) struct Fit {
    pub calibration: Calibration,
    pub misfit: f64,
}

/// The best factor and the best filter at one velocity.
#[derive(Clone)]
pub(super) struct Trial {
    pub velocity: f64,
    pub factor: Fit,
    pub filter: Fit,
}

impl Echo<'_> {
    /// The depth of the receivers under the beams.
    pub fn depth(&self) -> f64 {
        median(self.sites.iter().map(|site| site.centre[2]).collect())
    }

    /// Fits the calibration for this velocity. `None` if too little of the data is left to fit.
    pub fn trial(&self, velocity: f64) -> Option<Trial> {
        let sampling = &self.survey.sampling;
        let (sums, whole) = self.sums(velocity);
        let fft = RealFft::new(sampling.fft_length);
        let mut scratch = vec![0.0; fft.scratch_len()];
        let mut trace = vec![0.0; fft.length()];
        // The last row is the pressure's integral, and the others are the terms of the filtered velocity's.
        let mut signals = Array2::<f64>::zeros((TERMS + 1, sampling.nt));
        let mut gram = Array2::<f64>::zeros((TERMS + 1, TERMS + 1));
        let filters = Array2::from_shape_fn((TERMS, sampling.frequencies), |(index, frequency)| {
            term(index, sampling.frequency(frequency.max(1)) / self.frequency)
        });
        // Single precision holds any unit once it is divided out.
        let sizes =
            [0, 1].map(|part| sums.index_axis(Axis(0), part).fold(0.0, |size, value| value.l1_norm().max(size)));
        let pairs = self.sites.iter().flat_map(|site| self.survey.sources.iter().map(move |&source| (site, source)));
        for (column, (site, source)) in pairs.enumerate() {
            let window = self.window(site, source, velocity);
            if window.iter().sum::<f64>() * sampling.dt * self.frequency < FEWEST_PERIODS {
                return None;
            }
            for (index, mut signal) in signals.rows_mut().into_iter().enumerate() {
                let part = usize::from(index < TERMS);
                let filtered = sums.slice(s![part, .., column]).into_iter().enumerate().map(|(frequency, value)| {
                    let value = value / sizes[part] * filters.get((index, frequency)).unwrap_or(&Complex64::ONE);
                    Complex32::new(value.re as f32, value.im as f32)
                });
                fft.inverse_dft(&Vec::from_iter(filtered), &mut trace, &mut scratch);
                signal.iter_mut().zip(&trace).zip(&window).for_each(|((to, &from), by)| *to = f64::from(from) * by);
            }
            gram += &signals.dot(&signals.t());
        }
        // By Parseval's theorem, for a transform that is not scaled.
        if gram[[TERMS, TERMS]] * sizes[0].powi(2) < LEAST_ENERGY * 2.0 * fft.length() as f64 * whole {
            return None;
        }
        let power = sums.index_axis(Axis(0), 0).map_axis(Axis(1), |row| row.iter().map(Complex64::norm_sqr).sum());
        let (factor, filter) = self.solve(&gram, sizes[0] / sizes[1], power.view())?;
        Some(Trial { velocity, factor, filter })
    }

    /// `[part, frequency, site × source]`: the integrals of the pressure and of the velocity, less the source's term.
    /// Also returns the energy that the pressure's have with that term.
    fn sums(&self, velocity: f64) -> (Array3<Complex64>, f64) {
        let Survey { sources, receivers, weights, sampling, dimensions } = self.survey;
        let aside = |site: &Site, at: &Position| (at[0] - site.centre[0]).hypot(at[1] - site.centre[1]);
        let distances = Array2::from_shape_fn((self.sites.len(), receivers.len()), |(site, receiver)| {
            aside(&self.sites[site], &receivers[receiver])
        });
        let columns = self.sites.len() * sources.len();
        let mut sums = Array3::<Complex64>::zeros((2, sampling.frequencies, columns));
        let mut whole = 0.0;
        for index in 1..sampling.frequencies {
            let frequency = sampling.frequency(index);
            let beam = Beam::new(*dimensions, TAU * frequency / velocity, self.depth());
            let in_band = ramp(SAMPLED[1] - self.spacing * frequency / velocity, SAMPLED[1] - SAMPLED[0])
                * ramp(sampling.fmax() - frequency, 0.2 * sampling.fmax());
            let mut own = vec![[Complex64::ZERO; 2]; columns];
            let mut at_sources = vec![0.0; columns];
            for (place, site) in self.sites.iter().enumerate() {
                let clear = ramp(site.inset / beam.radius - CLEAR_OF_EDGE[0], CLEAR_OF_EDGE[1] - CLEAR_OF_EDGE[0]);
                let share = in_band * clear;
                let columns = place * sources.len()..(place + 1) * sources.len();
                let is_inside = |&(_, &distance): &(usize, &f64)| share > 0.0 && distance < BEAM_RADII * beam.radius;
                for (receiver, &distance) in distances.row(place).into_iter().enumerate().filter(is_inside) {
                    let [value, slope] =
                        beam.at(distance, receivers[receiver][2]).map(|g| g * share * weights[receiver]);
                    for (source, [of_pressure, of_velocity]) in own[columns.clone()].iter_mut().enumerate() {
                        let [p, v] = [&self.pressure, &self.vertical].map(|field| field[[index, receiver, source]]);
                        *of_pressure += Complex64::new(p.re.into(), p.im.into()) * slope;
                        *of_velocity += Complex64::new((-v.im).into(), v.re.into()) * value;
                    }
                }
                for (value, source) in at_sources[columns].iter_mut().zip(sources) {
                    // A source at the surface itself radiates as one just below it.
                    *value = share * beam.at(aside(site, source), source[2].max(0.01 * self.depth()))[0];
                }
            }
            whole += own.iter().map(|sums| sums[0].norm_sqr()).sum::<f64>();
            // The projection would leave nothing of so few sums.
            let energy = if columns > 2 { at_sources.iter().map(|value| value * value).sum() } else { 0.0 };
            for part in 0..2 {
                let along: Complex64 = own.iter().zip(&at_sources).map(|(sums, value)| sums[part] * value).sum();
                let wavelet = if energy > 0.0 { along / energy } else { Complex64::ZERO };
                for (column, value) in at_sources.iter().enumerate() {
                    sums[[part, index, column]] = own[column][part] - wavelet * value;
                }
            }
        }
        (sums, whole)
    }

    /// Mutes the direct wave, which no real source radiates as a point does, and the times whose sums would need
    /// samples from after the record.
    fn window(&self, site: &Site, source: Position, velocity: f64) -> Vec<f64> {
        let sampling = &self.survey.sampling;
        let period = self.frequency.recip();
        let radius = Beam::new(self.survey.dimensions, TAU * self.frequency / velocity, self.depth()).radius;
        let offset = (source[0] - site.centre[0]).hypot(source[1] - site.centre[1]);
        let first = (offset / 2.0 + radius) / velocity + period;
        let last = sampling.duration() - (site.centre[2] + radius / 2.0) / velocity - period;
        let weight = |time: f64| ramp(time - first, 2.0 * period) * ramp(last - time, 2.0 * period);
        (0..sampling.nt).map(|sample| weight(sample as f64 * sampling.dt)).collect()
    }

    /// The factor and the filter that the inner products `gram` give, for signals whose units have this `ratio`.
    fn solve(&self, gram: &Array2<f64>, ratio: f64, power: ArrayView1<'_, f64>) -> Option<(Fit, Fit)> {
        let energy = gram[[TERMS, TERMS]];
        if !(energy.is_normal() && gram.diag().iter().all(|entry| entry.is_normal())) {
            return None;
        }
        // Least squares comes out low by the noise of the velocity. This shares the misfit between both sensors.
        let fit = |coefficients: SVector<f64, TERMS>, band| {
            let explained = -(0..TERMS).map(|index| coefficients[index] * gram[[index, TERMS]]).sum::<f64>() / energy;
            let coefficients = (coefficients * ratio / explained.sqrt().max(f64::EPSILON)).into();
            Fit {
                calibration: Calibration { coefficients, centre: self.frequency, band },
                misfit: (1.0 - explained).max(0.0),
            }
        };
        let mut factor = SVector::zeros();
        factor[FACTOR] = -gram[[FACTOR, TERMS]] / gram[[FACTOR, FACTOR]];
        let normal = SMatrix::<f64, TERMS, TERMS>::from_fn(|row, column| {
            gram[[row, column]] * if row == column { 1.0 + DAMPING } else { 1.0 }
        });
        let filter = normal.cholesky()?.solve(&SVector::from_fn(|row, _| -gram[[row, TERMS]]));
        let band = [TAIL, 1.0 - TAIL].map(|share| {
            let mut left = share * power.sum();
            let is_reached = |power: &f64| {
                left -= power;
                left <= 0.0
            };
            self.survey.sampling.frequency(power.iter().position(is_reached).unwrap_or(power.len() - 1))
        });
        Some((fit(factor, None), fit(filter, Some(band))))
    }
}
