//! Shot gathers that are fed back through their own kernel, which predicts their multiples.

use std::f32::consts::FRAC_PI_2;

use ndarray::{Array2, Array3};
use num_complex::{Complex32, Complex64};
use redatum_error::{Result, bad_input, ensure};
use redatum_kernel::Buffer;
use redatum_ops::parallel::InParallel;
use redatum_ops::solve::{Observer, Report, SolverSettings, System, ensure_stable};
use redatum_ops::{Evaluator, KernelSpec, Layout, Operator, Plan, RealFft, Space, fast_length};

use crate::geometry::{Footprint, distance};
use crate::transform::narrow;
use crate::units::rounded;
use crate::{Sampling, Survey};

/// For each source, `[receiver, time]`. They hold dt and the receivers' weights, as the rows of a kernel do.
pub(crate) type Gathers = Vec<Buffer<f32>>;

/// The window Θ of several columns, in seconds.
pub(crate) struct Gate {
    pub first: f64,
    /// One for each column.
    pub ends: Vec<f64>,
    pub ramp: f64,
}

/// Products with the data's kernel P.
pub(crate) struct Feedback<'e, 'k> {
    pub evaluator: &'e mut Evaluator<'k>,
    pub kernel: KernelSpec,
    /// The time axis of the gathers, whose frequencies are the kernel's.
    pub sampling: Sampling,
    /// A weight on each station at which a wave bounces.
    pub taper: Option<Vec<f64>>,
}

impl Feedback<'_, '_> {
    /// The data's own gathers. A product reads them wherever the kernel is, and however it is compressed.
    pub fn rows(&mut self, sources: &[usize]) -> Result<Gathers> {
        self.shots(sources, self.transposed())
    }

    /// The same through a filter, which acts before they are cut to the record.
    pub fn filtered_rows(&mut self, sources: &[usize], spectrum: &[Complex64]) -> Result<Gathers> {
        self.shots(sources, self.transposed() * self.through(spectrum.iter().copied()))
    }

    fn shots(&mut self, sources: &[usize], response: Operator) -> Result<Gathers> {
        let stations = self.kernel.shape.sources;
        let impulse = |&source: &usize| Vec::from_iter((0..stations).map(|station| f32::from(station == source)));
        let operator = self.record() * response * Operator::restrict_samples(self.time(), 0..1).adjoint();
        self.apply(&operator, &Vec::from_iter(sources.iter().map(impulse)))
    }

    /// u P, through a filter: what the waves u become after one more trip from the surface, but for its sign.
    pub fn bounce(&mut self, gathers: &Gathers, filter: &[Complex64]) -> Result<Gathers> {
        self.apply(&self.round_trip(filter), gathers)
    }

    /// Solves u − u P / S = `data`, given the `inverse` of S. For recorded gathers, u is their primaries S r.
    ///
    /// A trip takes time, so the operator is triangular and GMRES needs about one step for each order of multiples.
    pub fn solve(
        &mut self,
        data: Gathers,
        inverse: &[Complex64],
        solver: SolverSettings,
        observer: Observer<'_>,
    ) -> Result<(Gathers, Vec<Report>)> {
        self.solve_beside_identity(self.round_trip(inverse), data, solver, observer)
    }

    /// Gathers through a filter.
    pub fn filter(&mut self, gathers: &Gathers, spectrum: &[Complex64]) -> Result<Gathers> {
        self.apply(&(self.record() * self.through(spectrum.iter().copied()) * self.record().adjoint()), gathers)
    }

    /// u X for the u that solves u = Θ (b + u X + u X*), with X = P / S. The `gathers` b take the gate's columns in turn.
    pub fn cancel(
        &mut self,
        gathers: &Gathers,
        inverse: &[Complex64],
        gate: &Gate,
        solver: SolverSettings,
        observer: Observer<'_>,
    ) -> Result<Gathers> {
        let latest = gate.ends.iter().fold(gate.first, |latest, &end| latest.max(end)) + gate.ramp;
        let samples = ((latest / self.sampling.dt) as usize + 1).min(self.sampling.nt);
        let cut = Operator::restrict_samples(self.time(), 0..samples);
        let ends = Array2::from_shape_fn((gate.ends.len(), 1), |(column, _)| gate.ends[column]);
        let theta =
            &cut * Operator::window_between(self.time(), self.sampling.dt, ends.mapv(|_| gate.first), ends, gate.ramp);
        let repeated: Vec<_> = gathers.iter().cycle().take(gate.ends.len()).collect();
        let data = self.apply(&(&theta * self.record().adjoint()), &repeated)?;

        let forward = self.transposed() * self.through(inverse.iter().copied());
        let reversed = self.correlated() * self.through(inverse.iter().map(Complex64::conj));
        let padded = self.tapered(cut.adjoint(), samples);
        let (filters, _) =
            self.solve_beside_identity(theta * (&forward + reversed) * &padded, data, solver, observer)?;
        self.apply(&(self.record() * forward * padded), &filters)
    }

    /// Applies an operator to whole traces.
    pub fn apply(&mut self, operator: &Operator, gathers: &[impl AsRef<[f32]> + Sync]) -> Result<Gathers> {
        let plan = Plan::new(operator, &Layout::full(operator.domain()?))?;
        self.evaluator.map(&plan.with_output(&Layout::full(operator.range()?)), gathers)
    }

    /// Solves u − `operator` u = `data`.
    fn solve_beside_identity(
        &mut self,
        operator: Operator,
        data: Gathers,
        solver: SolverSettings,
        observer: Observer<'_>,
    ) -> Result<(Gathers, Vec<Report>)> {
        let space = operator.domain()?[0];
        let system = System::new(&(Operator::identity(space) - operator), &Layout::full(&[space]), solver)?;
        let (solutions, reports) = system.solve(self.evaluator, data, observer)?;
        ensure_stable(solver.solver, &reports, |_| "a source".into())?;
        Ok((solutions, reports))
    }

    fn round_trip(&self, filter: &[Complex64]) -> Operator {
        let padded = self.tapered(self.record().adjoint(), self.sampling.nt);
        self.record() * self.transposed() * self.through(filter.iter().copied()) * padded
    }

    /// An operator on traces of this many `samples`, after the taper.
    pub fn tapered(&self, operator: Operator, samples: usize) -> Operator {
        let Some(taper) = &self.taper else { return operator };
        let weights = Array3::from_shape_fn((1, taper.len(), samples), |(_, station, _)| taper[station] as f32);
        operator * Operator::diagonal(Space::time(taper.len(), samples), weights)
    }

    fn through(&self, spectrum: impl Iterator<Item = Complex64>) -> Operator {
        Operator::filter(self.time(), spectrum.map(narrow).collect())
    }

    /// u P, on the circular axis.
    pub fn transposed(&self) -> Operator {
        self.in_time(self.kernel.conjugate_product().adjoint())
    }

    /// u P*, on the circular axis.
    pub fn correlated(&self) -> Operator {
        self.in_time(self.kernel.product().adjoint())
    }

    fn in_time(&self, product: Operator) -> Operator {
        let fft = Operator::fft(self.time(), self.sampling.frequencies);
        fft.adjoint() * product * fft
    }

    /// From the circular axis to the record.
    pub fn record(&self) -> Operator {
        Operator::restrict_samples(self.time(), 0..self.sampling.nt)
    }

    /// The circular axis.
    pub fn time(&self) -> Space {
        Space::time(self.kernel.shape.sources, self.sampling.fft_length)
    }
}

/// Refuses a survey for this `command` unless each source stands at the receiver of its index.
pub(crate) fn ensure_square(survey: &Survey, footprint: &Footprint, command: &str) -> Result<()> {
    let Survey { sources, receivers, .. } = survey;
    let tolerance = (footprint.spacing(receivers)[0] / 4.0).max(0.01);
    let cause = if sources.len() == receivers.len() {
        let gaps = sources.iter().zip(receivers).map(|(&source, &receiver)| distance(source, receiver));
        let apart = gaps.enumerate().find(|&(_, gap)| gap > tolerance);
        apart.map(|(index, gap)| format!("source {index} lies {} m from receiver {index}", rounded(gap)))
    } else {
        Some(format!("the kernel has {} sources and {} receivers", sources.len(), receivers.len()))
    };
    cause.map_or(Ok(()), |cause| {
        Err(bad_input!(
            "a multiple leaves the surface where it arrived, so {command} needs a source at every receiver, but {cause}. \
             Prepare it with `onto` and `moveout_velocity`, which fill common stations at one depth"
        ))
    })
}

/// Refuses a circular axis that cannot hold the convolution of two records.
pub(crate) fn ensure_no_wrap_around(sampling: &Sampling) -> Result<()> {
    ensure!(
        sampling.fft_length + 1 >= 2 * sampling.nt,
        "the kernel's FFT has {} samples, so multiples from after the record would wrap around to its start. Prepare \
         it again with an `fft_length` of at least {}, or with none",
        sampling.fft_length,
        2 * sampling.nt - 1
    );
    Ok(())
}

/// A copy of some gathers.
pub(crate) fn copy(gathers: &Gathers) -> Result<Gathers> {
    let one = |gather: &Buffer<f32>| {
        let mut copy = Buffer::zeros(gather.len())?;
        copy.copy_from_slice(gather);
        Ok(copy)
    };
    gathers.iter().par_map(one).collect()
}

/// A time axis with the same frequencies and record, and no more samples than the band needs. Data is seldom kept up to
/// Nyquist, so this saves much of the work between two passes.
pub(crate) fn coarsest(sampling: Sampling) -> Sampling {
    let Sampling { dt, nt, fft_length, frequencies } = sampling;
    let length = fast_length(2 * frequencies + frequencies / 8).min(fft_length);
    let dt = dt * fft_length as f64 / length as f64;
    Sampling { dt, nt: (nt * length / fft_length).max(1), fft_length: length, frequencies }
}

/// The memory of one column that takes so many iterations.
pub(crate) fn bytes_per_column(survey: &Survey, iterations: usize) -> u64 {
    let Sampling { nt, frequencies, .. } = survey.sampling;
    // Besides the solver's basis: the data, its copies and the answer; and the spectra on both sides of a pass.
    let floats = (iterations + 5) * nt + 6 * frequencies;
    4 * floats as u64 * survey.receivers.len() as u64
}

/// Fades the last samples of a trace, whose cut would ring through a filter that lifts weak frequencies.
pub(crate) fn fade_end(trace: &mut [f32], sampling: &Sampling) {
    let Sampling { dt, nt, .. } = sampling;
    let length = ((4.0 / (sampling.fmax() * dt)) as usize).min(nt / 8);
    for (sample, left) in trace[..*nt].iter_mut().rev().zip(1..=length) {
        *sample *= (FRAC_PI_2 * left as f32 / (length + 1) as f32).sin().powi(2);
    }
}

/// The rows `[source, frequency, receiver]` of some gathers, after a filter whose result is cut to the record again.
pub(crate) fn to_rows(gathers: &Gathers, filter: Option<&[Complex64]>, sampling: &Sampling) -> Array3<f32> {
    let nt = sampling.nt;
    let receivers = gathers[0].len() / nt;
    let fft = RealFft::new(sampling.fft_length);
    let filter: Option<Vec<_>> =
        filter.map(|filter| filter.iter().map(|value| narrow(value / fft.length() as f64)).collect());
    let mut rows = Array3::zeros((gathers.len(), sampling.frequencies, 2 * receivers));
    rows.outer_iter_mut().zip(gathers).par_for_each(|(mut row, gather)| {
        let row: &mut [Complex32] = bytemuck::cast_slice_mut(row.as_slice_mut().expect("standard order"));
        let (mut whole, mut scratch) = (vec![0.0; fft.length()], vec![0.0; fft.scratch_len()]);
        let mut filtered = Vec::with_capacity(sampling.frequencies);
        for (receiver, trace) in gather.chunks_exact(nt).enumerate() {
            whole[..nt].copy_from_slice(trace);
            whole[nt..].fill(0.0);
            if let Some(filter) = &filter {
                fade_end(&mut whole, sampling);
                filtered.clear();
                filtered.extend(fft.dft(&mut whole, &mut scratch).iter().zip(filter).map(|(value, by)| value * by));
                fft.inverse_dft(&filtered, &mut whole, &mut scratch);
                whole[nt..].fill(0.0);
            }
            let spectrum = fft.dft(&mut whole, &mut scratch);
            row.chunks_exact_mut(receivers).zip(spectrum).for_each(|(slice, value)| slice[receiver] = *value);
        }
    });
    rows
}
