//! The solve of every scheme but the plain one.
//!
//! Both Green's functions of the [`Representation`] vanish inside the window. With x for f⁻ and the coda of h, and y₀
//! for the products of the direct wave, that is S x − Θ y(x) = Θ y₀, of which only y₀⁻ counts.

use ndarray::{Array2, Array3, ArrayView2, ArrayView3, Axis};
use redatum_error::{Result, bad_input};
use redatum_kernel::Buffer;
use redatum_ops::solve::{FactoredSolution, FactoredSystem, Form, Observer, Solver, System};
use redatum_ops::{Evaluator, KernelSpec, Layout, Operator, Plan};

use super::equations::Focused;
use super::fields::{draw, on_both, on_each, parts, stack};
use super::rayleigh::{Balance, ensure_up_is_weaker};
use super::representation::{Representation, Windows};
use super::{Marchenko, Nearby, Scheme, Wavefield};

/// What the first pass has shown of a batch of points, and how their solutions are stored.
pub(super) struct Inversion {
    representation: Representation,
    windows: Windows,
    solution: Layout,
    /// The size of each point's reflected wave over that of its direct wave.
    pub gains: Vec<f64>,
    /// `[point, source]`. They are infinite where the direct wave is too weak to judge by.
    pub traveltimes: Array2<f64>,
    /// `[point, source, time]`
    pub first_arrivals: Array3<f32>,
}

/// The planned solve, from y₀ to a [`Representation::solution`].
pub(super) struct Solve {
    pub data: Plan,
    pub method: Method,
    /// How the solution is stored.
    pub solution: Layout,
}

pub(super) enum Method {
    /// GMRES, whose products make up the solution.
    Factored(Box<FactoredSystem>),
    /// Any other solver, with the plan from its unknown to the solution.
    General(Box<System>, Box<Plan>),
}

impl Solve {
    pub fn bytes_per_column(&self) -> u64 {
        match &self.method {
            Method::Factored(system) => system.bytes_per_column(),
            Method::General(system, to_solution) => system.bytes_per_column() + to_solution.bytes_per_column(),
        }
    }

    pub fn run(
        self,
        evaluator: &mut Evaluator<'_>,
        single_scattering: Vec<Buffer<f32>>,
        nearby: Nearby,
        observer: Observer<'_>,
    ) -> Result<Focused> {
        let Self { data, method, .. } = self;
        let unknown_floats = data.output().floats();
        let data = evaluator.map(&data, &single_scattering)?;
        let (solutions, reports, spaces) = match method {
            Method::Factored(system) => {
                let FactoredSolution { columns, reports, spaces } = system.solve(evaluator, data, &nearby, observer)?;
                (keep_part(columns, |floats| unknown_floats..floats)?, reports, spaces)
            }
            Method::General(system, to_solution) => {
                let (unknowns, reports) = system.solve_monitored(evaluator, data, Some(&nearby), observer)?;
                (evaluator.map(&to_solution, &unknowns)?, reports, Vec::new())
            }
        };
        Ok(Focused { single_scattering, solutions, reports, spaces, nearby })
    }
}

impl Marchenko {
    /// Solves for the focusing functions, given `traveltimes[point, receiver]` and `direct[point, receiver, time]`.
    pub(super) fn invert(
        &self,
        evaluator: &mut Evaluator<'_>,
        kernels: &[KernelSpec],
        traveltimes: ArrayView2<'_, f64>,
        direct: ArrayView3<'_, f32>,
        observer: Observer<'_>,
    ) -> Result<(Inversion, Focused)> {
        let representation = Representation::new(self, kernels);
        let waves: Vec<_> = direct.outer_iter().map(|wave| wave.to_slice().expect("standard order")).collect();
        let mut single_scattering = evaluator.map(&representation.first_pass()?, &waves)?;

        let (windows, balance, gains, judged_times, first_arrivals);
        if self.settings.scheme == Scheme::Rayleigh {
            gains = self.upgoing_shares(&single_scattering);
            ensure_up_is_weaker(&gains)?;
            single_scattering = keep_part(single_scattering, |floats| 0..floats / 3 * 2)?;
            let mut at_sources = representation.carry_to_sources(evaluator, &single_scattering)?;
            balance = Balance::new(self, direct, &single_scattering);
            let picks = self.pick_at_sources(traveltimes, direct, &mut at_sources);
            windows = self.gates(picks.traveltimes.view(), traveltimes);
            judged_times = picks.where_strong;
            first_arrivals = at_sources;
        } else {
            let rows = self.sources.receivers.as_deref();
            judged_times = rows.map_or_else(|| traveltimes.to_owned(), |rows| traveltimes.select(Axis(1), rows));
            first_arrivals = match rows {
                Some(rows) => direct.select(Axis(1), rows).as_standard_layout().into_owned(),
                None => direct.to_owned(),
            };
            gains = self.gains(&single_scattering, first_arrivals.view());
            balance = Balance::none(self);
            windows = self.windows(judged_times.view(), traveltimes);
        }

        let is_aliased = self.aliased(traveltimes, direct);
        let nearby = Nearby::new(self, judged_times.view(), first_arrivals.view(), &single_scattering, &is_aliased);
        let solve = self.plan_solve(&representation, &windows, &balance)?;
        let solution = solve.solution.clone();
        let focused = solve.run(evaluator, single_scattering, nearby, observer)?;
        Ok((Inversion { representation, windows, solution, gains, traveltimes: judged_times, first_arrivals }, focused))
    }

    /// The most memory that a point takes, whose `traveltimes[1, receiver]` are as long as any.
    pub(super) fn inversion_bytes(&self, kernels: &[KernelSpec], traveltimes: ArrayView2<'_, f64>) -> Result<u64> {
        let representation = Representation::new(self, kernels);
        let sampling = self.survey.sampling;
        let (sources, receivers) = (self.survey.sources.len(), self.survey.receivers.len());
        let windows = if self.settings.scheme == Scheme::Rayleigh {
            self.gates(Array2::from_elem((1, sources), sampling.duration()).view(), traveltimes)
        } else {
            self.windows(Array2::from_elem((1, sources), traveltimes[[0, 0]]).view(), traveltimes)
        };
        let solve = self.plan_solve(&representation, &windows, &Balance::none(self))?;
        let fields = self.settings.save.iter().chain(self.settings.true_amplitude.map(|_| &Wavefield::GPlus));
        let traces = |field: &Wavefield| if field.is_two_sided() { receivers } else { sources };
        let saved: usize = fields.map(|field| traces(field) * field.samples(sampling.nt)).sum();
        let waves = (sources + receivers) * sampling.nt;
        let floats = waves + representation.first_products().floats() + solve.solution.floats() + saved;
        Ok(solve.bytes_per_column() + 4 * floats as u64)
    }

    /// The windows of co-located stations, for their `[point, station]` traveltimes.
    fn windows(&self, at_sources: ArrayView2<'_, f64>, at_receivers: ArrayView2<'_, f64>) -> Windows {
        Windows { sources: self.theta(at_sources), receivers: self.theta(at_receivers), coda: None }
    }

    pub(super) fn plan_solve(
        &self,
        representation: &Representation,
        windows: &Windows,
        balance: &Balance,
    ) -> Result<Solve> {
        let Representation { sources, receivers, selection, responses, .. } = representation;
        let solver = self.settings.solver;
        let is_rayleigh = self.settings.scheme == Scheme::Rayleigh;
        let spectra = Layout::full(&[sources.frequency; 2]);
        let windowed = representation.windowed(windows);
        let data = representation.data(windows);
        let residuals = Plan::new(&windowed, &spectra)?.output().clone();

        if solver.solver == Solver::Gmres {
            let data = Plan::new(&data, &spectra)?.with_output(&residuals);
            let [y_minus, y_plus, ..] = parts([sources.frequency, sources.frequency, receivers.time, receivers.time]);
            let outer = windowed * stack([y_minus, y_plus]);
            let (form, outer, inner) = if is_rayleigh {
                let preconditioner = self.preconditioner(representation, windows, balance);
                (Form::Plain, -outer, representation.solution() * preconditioner)
            } else {
                (Form::Shifted, outer, representation.solution())
            };
            let solution = Plan::new(&inner, data.output())?.output().clone();
            let system = FactoredSystem::new(form, &outer, &inner, data.output(), solver)?;
            return Ok(Solve { data, method: Method::Factored(Box::new(system)), solution });
        }

        let from_unknown = if matches!(self.settings.scheme, Scheme::Sparse { .. }) {
            let patches = self.patches.ok_or_else(|| bad_input!("the sparse inversion has no patches"))?;
            &windows.receivers * patches.synthesis(&self.survey, self.footprint.line())
        } else if solver.solver == Solver::Neumann {
            Operator::identity(receivers.time)
        } else {
            windows.receivers.clone()
        };
        let of_coda = windows.coda.clone().filter(|_| solver.solver != Solver::Neumann);
        let from_unknown = on_each([from_unknown.clone(), of_coda.unwrap_or(from_unknown)]);
        // A damping is relative to equations of unit size, whatever the size of the wavelet.
        let normalising = is_rayleigh.then(|| on_both(&balance.normalising(sources.frequency)));
        let normalised = |operator: Operator| normalising.iter().fold(operator, |operator, factor| operator * factor);
        let data = Plan::new(&normalised(data), &spectra)?.with_output(&residuals);
        let equations = (on_both(selection) - normalised(windowed) * responses) * &from_unknown;
        let [y_minus, _] = parts([sources.frequency; 2]);
        let system =
            System::new(&equations, data.output(), solver)?.monitoring(&(y_minus * responses * &from_unknown))?;
        let to_solution = Plan::new(&(representation.solution() * from_unknown), system.unknown())?;
        let solution = to_solution.output().clone();
        Ok(Solve { data, method: Method::General(Box::new(system), Box::new(to_solution)), solution })
    }
}

impl Inversion {
    /// These fields, each `[point, station, time]`, from the parts of a [`Focused`].
    pub fn wavefields(
        &self,
        evaluator: &mut Evaluator<'_>,
        fields: &[Wavefield],
        direct: ArrayView3<'_, f32>,
        single_scattering: &[Buffer<f32>],
        solutions: Vec<Buffer<f32>>,
    ) -> Result<Vec<(Wavefield, Array3<f32>)>> {
        let plan = |&field: &Wavefield| {
            let (traces, plan) = self.representation.plan_of(field, &self.windows, &self.solution)?;
            Ok((field, traces, plan))
        };
        draw(evaluator, fields.iter().map(plan).collect::<Result<_>>()?, direct, single_scattering, solutions)
    }
}

/// Cuts each column down to a part, which is chosen by the column's length.
fn keep_part(columns: Vec<Buffer<f32>>, part: impl Fn(usize) -> std::ops::Range<usize>) -> Result<Vec<Buffer<f32>>> {
    let cut = |column: Buffer<f32>| {
        let values = &column[part(column.len())];
        let mut kept = Buffer::zeros(values.len())?;
        kept.copy_from_slice(values);
        Ok(kept)
    };
    columns.into_iter().map(cut).collect()
}
