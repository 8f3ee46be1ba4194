//! The Marchenko equations in the operator algebra.
//!
//! With R the convolution, R* the correlation, Θ the window, d the direct wave and f⁺ = d(−t) + f_coda:
//!
//! ```text
//! [  I    −ΘR ] [ f⁻     ]   [ ΘR d(−t) ]        g⁻     = (1 − Θ) (R f⁺ − f⁻)
//! [ −ΘR*   I  ] [ f_coda ] = [    0     ]        g⁺(−t) = f⁺ − R* f⁻
//! ```
//!
//! R* is R between two time reversals. So in terms of h = f_coda(−t) and the response U f = FFT(R f(−t)), all of it
//! is U acting on d, f⁻ or h. Every solver ends in f⁻, h, U f⁻ and U h, from which the rest needs no kernel.

use ndarray::{Array3, ArrayView3};
use redatum_error::Result;
use redatum_kernel::Buffer;
use redatum_ops::solve::{FactoredSolution, FactoredSystem, Form, Krylov, Observer, Report, Solver, System};
use redatum_ops::{Evaluator, KernelSpec, Layout, Operator, Plan, Space, Support};

use super::fields::{centred, draw, parts, stack};
use super::{Nearby, Settings, Wavefield};

pub(super) struct Equations<'a> {
    settings: &'a Settings,
    kernel: KernelSpec,
    nt: usize,
    time: Space,
    frequency: Space,
    theta: Operator,
    mute: Operator,
    reverse: Operator,
    to_time: Operator,
    /// U
    response: Operator,
    /// How fields are stored: from t = 0 for the length of the record, inside Θ, and as spectra.
    recorded: Layout,
    windowed: Layout,
    spectral: Layout,
}

/// The solve, from U d to (f⁻, h, U f⁻, U h).
enum Focusing {
    Paired { data: Plan, system: Box<FactoredSystem> },
    General { data: Plan, system: Box<System>, responses: Box<Plan> },
}

/// What the solve of a batch gives. Each list has one item for each point.
pub(super) struct Focused {
    /// What the kernels make of the direct wave, with U d first.
    pub single_scattering: Vec<Buffer<f32>>,
    /// The unknowns and their products: here f⁻, h, U f⁻, U h.
    pub solutions: Vec<Buffer<f32>>,
    pub reports: Vec<Report>,
    /// The Krylov spaces of GMRES. The other solvers have none.
    pub spaces: Vec<Krylov>,
    /// The traces that judged the solve.
    pub nearby: Nearby,
}

/// The kernel's operator times the scale.
pub(super) fn scaled(settings: &Settings, operator: Operator) -> Operator {
    if settings.scale == 1.0 { operator } else { settings.scale as f32 * operator }
}

impl<'a> Equations<'a> {
    pub fn new(kernel: KernelSpec, theta: Operator, mute: Operator, nt: usize, settings: &'a Settings) -> Result<Self> {
        let (stations, length) = (kernel.shape.receivers, kernel.fft_length);
        let (time, frequency) = (Space::time(stations, length), Space::frequency(stations, kernel.shape.frequencies));
        let (reverse, fft) = (Operator::time_reversal(time), kernel.fft(stations));
        Ok(Self {
            settings,
            kernel,
            nt,
            time,
            frequency,
            recorded: Layout::new([(time, Support::new(nt, 0, length))]),
            windowed: Plan::new(&theta, &Layout::full(&[time]))?.output().clone(),
            spectral: Layout::full(&[frequency]),
            mute,
            theta,
            response: scaled(settings, kernel.product()) * &fft * &reverse,
            to_time: fft.adjoint(),
            reverse,
        })
    }

    pub fn bytes_per_point(&self) -> Result<u64> {
        let solving = match self.focusing()? {
            Focusing::Paired { system, .. } => system.bytes_per_column(),
            Focusing::General { system, responses, .. } => system.bytes_per_column() + responses.bytes_per_column(),
        };
        let fields = self.settings.save.iter().chain(self.settings.true_amplitude.map(|_| &Wavefield::GPlus));
        let saved: usize = fields.map(|field| self.time.traces * field.samples(self.nt)).sum();
        Ok(solving + 4 * (self.state().floats() + saved) as u64)
    }

    /// U d for each point of `direct[point, station, time]`.
    pub fn single_scattering(
        &self,
        evaluator: &mut Evaluator<'_>,
        direct: ArrayView3<'_, f32>,
    ) -> Result<Vec<Buffer<f32>>> {
        let direct: Vec<_> = direct.as_slice().expect("standard order").chunks(self.recorded.floats()).collect();
        evaluator.map(&Plan::new(&self.response, &self.recorded)?, &direct)
    }

    pub fn focus(
        &self,
        evaluator: &mut Evaluator<'_>,
        single_scattering: Vec<Buffer<f32>>,
        nearby: Nearby,
        observer: Observer<'_>,
    ) -> Result<Focused> {
        match self.focusing()? {
            Focusing::Paired { data, system } => {
                let data = evaluator.map(&data, &single_scattering)?;
                let FactoredSolution { columns, reports, spaces } = system.solve(evaluator, data, &nearby, observer)?;
                Ok(Focused { single_scattering, solutions: columns, reports, spaces, nearby })
            }
            Focusing::General { data, system, responses } => {
                let data = evaluator.map(&data, &single_scattering)?;
                let (unknowns, reports) = system.solve_monitored(evaluator, data, Some(&nearby), observer)?;
                let solutions = evaluator.map(&responses, &unknowns)?;
                Ok(Focused { single_scattering, solutions, reports, spaces: Vec::new(), nearby })
            }
        }
    }

    /// These fields, each `[point, station, time]`, from the parts of a [`Focused`].
    pub fn wavefields(
        &self,
        evaluator: &mut Evaluator<'_>,
        fields: &[Wavefield],
        direct: ArrayView3<'_, f32>,
        single_scattering: &[Buffer<f32>],
        solutions: Vec<Buffer<f32>>,
    ) -> Result<Vec<(Wavefield, Array3<f32>)>> {
        let plans = fields.iter().map(|&field| Ok((field, self.time.traces, self.plan_of(field)?)));
        draw(evaluator, plans.collect::<Result<_>>()?, direct, single_scattering, solutions)
    }

    fn focusing(&self) -> Result<Focusing> {
        let Self { theta, reverse, response, time, .. } = self;
        let (solver, window_in_time) = (self.settings.solver, theta * &self.to_time);
        let (identity, zero) = (Operator::identity(*time), Operator::zero(*time, *time));
        let (data, system, f_minus, reversed_coda) = match solver.solver {
            Solver::Gmres => {
                let data = Plan::new(&window_in_time, &self.spectral)?.with_output(&self.windowed);
                let system =
                    Box::new(FactoredSystem::new(Form::Paired, &window_in_time, response, &self.windowed, solver)?);
                return Ok(Focusing::Paired { data, system });
            }
            // With h = A f⁻ put into the first row, an iteration is the classic pair of R* and R.
            Solver::Neumann => {
                let a = &window_in_time * response;
                (window_in_time, &identity - &a * &a, identity, a)
            }
            _ => {
                let r = scaled(self.settings, self.kernel.convolution());
                let r_star = scaled(self.settings, self.kernel.correlation());
                let coupled = Operator::blocks([[identity.clone(), -(theta * r)], [-(theta * r_star), identity]]);
                let up = Operator::blocks([[theta.clone(), zero.clone()]]);
                let down = Operator::blocks([[zero, theta.clone()]]);
                let data = stack([window_in_time, Operator::zero(self.frequency, *time)]);
                (data, coupled * stack([up.clone(), down.clone()]), up, reverse * down)
            }
        };
        let data = Plan::new(&data, &self.spectral)?;
        let system = Box::new(System::new(&system, data.output(), solver)?.monitoring(&(response * &reversed_coda))?);
        let responses = stack([f_minus.clone(), reversed_coda.clone(), response * f_minus, response * reversed_coda]);
        let responses = Box::new(Plan::new(&responses, system.unknown())?.with_output(&self.focused()));
        Ok(Focusing::General { data, system, responses })
    }

    /// A wavefield, from a point's [`Equations::state`].
    fn plan_of(&self, field: Wavefield) -> Result<Plan> {
        let Self { mute, reverse, to_time, time, frequency, nt, .. } = self;
        let spaces = [*time, *frequency, *time, *time, *frequency, *frequency];
        let [d, u_d, f_minus, h, u_f_minus, u_h] = parts(spaces);
        let centred = centred(*time, *nt);
        let operator = match field {
            Wavefield::GMinus => mute * (to_time * (u_d + u_h) - f_minus),
            Wavefield::GPlus => d + h - to_time * u_f_minus,
            Wavefield::G0Minus => mute * to_time * u_d,
            Wavefield::Direct => d,
            Wavefield::FMinus => centred * f_minus,
            Wavefield::FPlus => centred * reverse * (d + h),
        };
        let output = if field.is_two_sided() { &Layout::full(operator.range()?) } else { &self.recorded };
        Ok(Plan::new(&operator, &self.state())?.with_output(output))
    }

    /// f⁻, h, U f⁻, U h
    fn focused(&self) -> Layout {
        Layout::join(&[&self.windowed, &self.windowed, &self.spectral, &self.spectral])
    }

    /// d, U d, f⁻, h, U f⁻, U h
    fn state(&self) -> Layout {
        Layout::join(&[&self.recorded, &self.spectral, &self.focused()])
    }
}
