//! The loop between the earth and the sea surface, in the operator algebra.
//!
//! Gathers are `[source, receiver, time]`, and hold dt and the receivers' weights as the rows of a kernel do.

use std::f32::consts::FRAC_PI_2;

use ndarray::parallel::prelude::*;
use ndarray::{Array2, Array3, Axis, Zip, aview_mut1, s};
use num_complex::Complex64;
use redatum_error::Result;
use redatum_ops::solve::{Observer, Report, SolverSettings};
use redatum_ops::{Evaluator, Field, KernelSpec, Operator, RealFft, Space, fast_length};

use crate::transform::narrow;
use crate::{Sampling, Survey};

/// The window Θ of several columns, in seconds.
pub(super) struct Gate {
    pub first: f64,
    /// One for each column.
    pub ends: Vec<f64>,
    pub ramp: f64,
}

/// Products with the data's kernel P.
pub(super) struct Feedback<'e, 'k> {
    pub evaluator: &'e mut Evaluator<'k>,
    pub kernel: KernelSpec,
    /// The time axis of the gathers, whose frequencies are the kernel's.
    pub sampling: Sampling,
    /// A weight on each station at which a wave bounces.
    pub taper: Option<Vec<f64>>,
}

impl Feedback<'_, '_> {
    /// The data's own gathers. A product reads them wherever the kernel is, and however it is compressed.
    pub fn rows(&mut self, sources: &[usize]) -> Result<Array3<f32>> {
        let mut impulses = Array3::zeros((sources.len(), self.kernel.shape.sources, 1));
        sources.iter().enumerate().for_each(|(column, &source)| impulses[[column, source, 0]] = 1.0);
        let operator = self.record() * self.transposed() * Operator::restrict_samples(self.time(), 0..1).adjoint();
        self.evaluator.apply(&operator, &[impulses.into()]).map(traces_of)
    }

    /// u P, through a filter: what the waves u become after one more trip from the surface, but for its sign.
    pub fn bounce(&mut self, gathers: &Array3<f32>, filter: &[Complex64]) -> Result<Array3<f32>> {
        self.evaluator.apply(&self.round_trip(filter), &[gathers.clone().into()]).map(traces_of)
    }

    /// Solves u − u P / S = `data`, given the `inverse` of S. For recorded gathers, u is their primaries S r.
    ///
    /// A trip takes time, so the operator is triangular and GMRES needs about one step for each order of multiples.
    pub fn solve(
        &mut self,
        data: Array3<f32>,
        inverse: &[Complex64],
        solver: SolverSettings,
        observer: Observer<'_>,
    ) -> Result<(Array3<f32>, Vec<Report>)> {
        let identity = Operator::identity(Space::time(self.kernel.shape.sources, self.sampling.nt));
        let operator = identity - self.round_trip(inverse);
        let solution = self.evaluator.solve(&operator, &[data.into()], solver, observer)?;
        Ok((traces_of(solution.fields), solution.reports))
    }

    /// Gathers through a filter.
    pub fn filter(&mut self, gathers: &Array3<f32>, spectrum: &[Complex64]) -> Result<Array3<f32>> {
        let operator = self.record() * self.through(spectrum.iter().copied()) * self.record().adjoint();
        self.evaluator.apply(&operator, &[gathers.clone().into()]).map(traces_of)
    }

    /// u X for the u that solves u = Θ (b + u X + u X*), with X = P / S. The `gathers` b take the gate's columns in turn.
    pub fn cancel(
        &mut self,
        gathers: &Array3<f32>,
        inverse: &[Complex64],
        gate: &Gate,
        solver: SolverSettings,
        observer: Observer<'_>,
    ) -> Result<Array3<f32>> {
        let (count, stations, _) = gathers.dim();
        let latest = gate.ends.iter().fold(gate.first, |latest, &end| latest.max(end)) + gate.ramp;
        let samples = ((latest / self.sampling.dt) as usize + 1).min(self.sampling.nt);
        let cut = Operator::restrict_samples(self.time(), 0..samples);
        let ends = Array2::from_shape_fn((gate.ends.len(), 1), |(column, _)| gate.ends[column]);
        let theta =
            &cut * Operator::window_between(self.time(), self.sampling.dt, ends.mapv(|_| gate.first), ends, gate.ramp);
        let repeated = gathers.slice(s![.., .., ..samples]);
        let repeated = repeated.select(Axis(0), &Vec::from_iter((0..gate.ends.len()).map(|column| column % count)));
        let data = self.evaluator.apply(&(&theta * cut.adjoint()), &[repeated.into()])?;

        let forward = self.transposed() * self.through(inverse.iter().copied());
        let reversed =
            self.in_time(self.kernel.product().adjoint()) * self.through(inverse.iter().map(Complex64::conj));
        let padded = self.tapered(cut.adjoint(), samples);
        let operator = Operator::identity(Space::time(stations, samples)) - theta * (&forward + reversed) * &padded;
        let filters = self.evaluator.solve(&operator, &data, solver, observer)?.fields;
        self.evaluator.apply(&(self.record() * forward * padded), &filters).map(traces_of)
    }

    fn round_trip(&self, filter: &[Complex64]) -> Operator {
        let padded = self.tapered(self.record().adjoint(), self.sampling.nt);
        self.record() * self.transposed() * self.through(filter.iter().copied()) * padded
    }

    /// An operator on traces of this many `samples`, after the taper.
    fn tapered(&self, operator: Operator, samples: usize) -> Operator {
        let Some(taper) = &self.taper else { return operator };
        let weights = Array3::from_shape_fn((1, taper.len(), samples), |(_, station, _)| taper[station] as f32);
        operator * Operator::diagonal(Space::time(taper.len(), samples), weights)
    }

    fn through(&self, spectrum: impl Iterator<Item = Complex64>) -> Operator {
        Operator::filter(self.time(), spectrum.map(narrow).collect())
    }

    fn transposed(&self) -> Operator {
        self.in_time(self.kernel.conjugate_product().adjoint())
    }

    fn in_time(&self, product: Operator) -> Operator {
        let fft = Operator::fft(self.time(), self.sampling.frequencies);
        fft.adjoint() * product * fft
    }

    fn record(&self) -> Operator {
        Operator::restrict_samples(self.time(), 0..self.sampling.nt)
    }

    fn time(&self) -> Space {
        Space::time(self.kernel.shape.sources, self.sampling.fft_length)
    }
}

fn traces_of(mut fields: Vec<Field>) -> Array3<f32> {
    let Some(Field::Time(traces)) = fields.pop() else { unreachable!("these operators give one field, in time") };
    traces
}

/// A time axis with the same frequencies and record, and no more samples than the band needs. Data is seldom kept up to
/// Nyquist, so this saves much of the work between two passes.
pub(super) fn coarsest(sampling: Sampling) -> Sampling {
    let Sampling { dt, nt, fft_length, frequencies } = sampling;
    let length = fast_length(2 * frequencies + frequencies / 8).min(fft_length);
    let dt = dt * fft_length as f64 / length as f64;
    Sampling { dt, nt: (nt * length / fft_length).max(1), fft_length: length, frequencies }
}

/// The memory of one column that takes so many iterations.
pub(super) fn bytes_per_column(survey: &Survey, iterations: usize) -> u64 {
    let Sampling { nt, frequencies, .. } = survey.sampling;
    // Besides the solver's basis: the data, its copies and the answer; and the spectra on both sides of a pass.
    let floats = (iterations + 7) * nt + 6 * frequencies;
    4 * floats as u64 * survey.receivers.len() as u64
}

/// Fades the last samples of a trace, whose cut would ring through a filter that lifts weak frequencies.
pub(super) fn fade_end(trace: &mut [f32], sampling: &Sampling) {
    let Sampling { dt, nt, .. } = sampling;
    let length = ((4.0 / (sampling.fmax() * dt)) as usize).min(nt / 8);
    for (sample, left) in trace[..*nt].iter_mut().rev().zip(1..=length) {
        *sample *= (FRAC_PI_2 * left as f32 / (length + 1) as f32).sin().powi(2);
    }
}

/// The rows `[source, frequency, receiver]` of some gathers, after a filter whose result is cut to the record again.
pub(super) fn to_rows(gathers: &Array3<f32>, filter: Option<&[Complex64]>, sampling: &Sampling) -> Array3<f32> {
    let (sources, receivers, nt) = gathers.dim();
    let fft = RealFft::new(sampling.fft_length);
    let filter: Option<Vec<_>> =
        filter.map(|filter| filter.iter().map(|value| narrow(value / fft.length() as f64)).collect());
    let mut rows = Array3::zeros((sources, sampling.frequencies, 2 * receivers));
    Zip::from(rows.outer_iter_mut()).and(gathers.outer_iter()).into_par_iter().for_each(|(mut row, gather)| {
        let (mut whole, mut scratch) = (vec![0.0; fft.length()], vec![0.0; fft.scratch_len()]);
        let mut filtered = Vec::with_capacity(sampling.frequencies);
        for (mut spectrum, trace) in row.axis_chunks_iter_mut(Axis(1), 2).zip(gather.rows()) {
            aview_mut1(&mut whole[..nt]).assign(&trace);
            whole[nt..].fill(0.0);
            if let Some(filter) = &filter {
                fade_end(&mut whole, sampling);
                filtered.clear();
                filtered.extend(fft.dft(&mut whole, &mut scratch).iter().zip(filter).map(|(value, by)| value * by));
                fft.inverse_dft(&filtered, &mut whole, &mut scratch);
                whole[nt..].fill(0.0);
            }
            for (mut parts, value) in spectrum.rows_mut().into_iter().zip(fft.dft(&mut whole, &mut scratch)) {
                (parts[0], parts[1]) = (value.re, value.im);
            }
        }
    });
    rows
}
