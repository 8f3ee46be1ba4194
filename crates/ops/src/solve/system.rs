//! A x = b, from an operator to the plans and the layouts that its solver needs.

use redatum_error::{Result, ensure};
use redatum_kernel::Buffer;

use super::cgls::Cgls;
use super::driver::{Guess, Observer, Report, Run, join};
use super::fista::Fista;
use super::gmres::Gmres;
use super::lsqr::Lsqr;
use super::neumann::Neumann;
use super::{Monitor, Solver, SolverSettings};
use crate::space::describe;
use crate::{Evaluator, Layout, Operator, Plan};

/// A x = b, planned for one solver, with vectors that hold only the samples that its iteration can reach.
pub struct System {
    settings: SolverSettings,
    /// How the caller stores the data, and any starting guess.
    given: Layout,
    guessed: Option<Layout>,
    unknown: Layout,
    forward: Plan,
    adjoint: Option<Plan>,
    /// From an iterate to what a monitor takes.
    monitored: Option<Plan>,
}

impl System {
    /// Plans the solve for data stored as `given`. If the settings have a guess, it may fill every sample.
    ///
    /// # Errors
    /// If the settings are out of range, or the solver needs a square operator and this is none.
    pub fn new(operator: &Operator, given: &Layout, settings: SolverSettings) -> Result<Self> {
        let guessed = settings.has_guess.then_some(Layout::full(operator.domain()?));
        Self::plan(operator, given, guessed, settings)
    }

    /// Plans the solve for data stored as `given`, and starting guesses stored as `guessed`.
    ///
    /// # Errors
    /// As [`System::new`].
    pub fn with_guess(operator: &Operator, given: &Layout, guessed: &Layout, settings: SolverSettings) -> Result<Self> {
        Self::plan(operator, given, Some(guessed.clone()), settings)
    }

    fn plan(
        operator: &Operator,
        given: &Layout,
        guessed: Option<Layout>,
        mut settings: SolverSettings,
    ) -> Result<Self> {
        settings.check_ranges()?;
        settings.coupled |= operator.mixes_columns()?;
        if guessed.is_some() && settings.solver == Solver::Lsqr && settings.damping > 0.0 {
            // LSQR would damp only the change to the guess. CGLS has the iterates that damp all of x.
            settings.solver = Solver::Cgls;
        }
        let domain = operator.domain()?;
        let range = operator.range()?;
        let needs_adjoint = settings.solver.needs_adjoint();
        ensure!(
            needs_adjoint || domain == range,
            "{} needs a square operator, but this takes {} and gives {}; use cgls or lsqr",
            settings.solver,
            describe(domain),
            describe(range)
        );
        let with_guess = |layout: &Layout| guessed.as_ref().map_or_else(|| layout.clone(), |guess| layout.union(guess));
        // The layouts grow until one more iteration would reach no further sample.
        let mut data = if needs_adjoint { given.clone() } else { with_guess(given) };
        loop {
            let adjoint = needs_adjoint.then(|| Plan::new(&operator.adjoint(), &data)).transpose()?;
            let unknown = adjoint.as_ref().map_or_else(|| data.clone(), |adjoint| with_guess(adjoint.output()));
            let forward = Plan::new(operator, &unknown)?;
            let reached = data.union(forward.output());
            if reached == data {
                let forward = forward.with_output(&data);
                let adjoint = adjoint.map(|adjoint| adjoint.with_output(&unknown));
                return Ok(Self {
                    settings,
                    given: given.clone(),
                    guessed,
                    unknown,
                    forward,
                    adjoint,
                    monitored: None,
                });
            }
            data = reached;
        }
    }

    /// Lets a monitor decide the default stop of a least-squares solver, from this `product` of each iterate. A
    /// monitor judges single columns, so a coupled solve has none.
    ///
    /// # Errors
    /// If the operator does not take the unknown.
    pub fn monitoring(self, product: &Operator) -> Result<Self> {
        let settings = self.settings;
        let is_monitored = settings.has_default_stop() && settings.solver.is_least_squares() && !settings.coupled;
        Ok(Self { monitored: is_monitored.then(|| Plan::new(product, &self.unknown)).transpose()?, ..self })
    }

    /// How a solution is stored.
    pub fn unknown(&self) -> &Layout {
        &self.unknown
    }

    /// Bytes that each column takes during the solve, its data and any guess included.
    pub fn bytes_per_column(&self) -> u64 {
        // The vectors that are as long as the unknown, and those as long as the data.
        let (mut unknowns, mut data) = match self.settings.solver {
            Solver::Cgls => (3, 2),
            Solver::Lsqr => (4, 2),
            Solver::Neumann => (1, 2),
            Solver::Gmres => (1, self.settings.max_iterations() as u64 + 2),
            Solver::Fista => (3, 4),
        };
        let mut others = self.monitored.as_ref().map_or(0, |plan| self.unknown.floats() + plan.output().floats());
        if let Some(guessed) = &self.guessed {
            // The guess as it was given, as the solver stores it, and its product.
            others += guessed.floats();
            unknowns += 1;
            data += 1;
        }
        let floats = (unknowns * self.unknown.floats() as u64)
            .saturating_add(data.saturating_mul(self.forward.output().floats() as u64))
            .saturating_add(others as u64);
        floats.saturating_mul(4).saturating_add(
            self.forward.bytes_per_column().max(self.adjoint.as_ref().map_or(0, Plan::bytes_per_column)),
        )
    }

    /// Solves for each column of `data`, starting from zero.
    ///
    /// # Errors
    /// If a product fails, memory is refused, or the observer stops it.
    pub fn solve(
        &self,
        evaluator: &mut Evaluator<'_>,
        data: Vec<Buffer<f32>>,
        observer: Observer<'_>,
    ) -> Result<(Vec<Buffer<f32>>, Vec<Report>)> {
        self.solve_monitored(evaluator, data, None, observer)
    }

    /// Solves for each column of `data`, starting from its guess.
    ///
    /// # Errors
    /// If a product fails, memory is refused, or the observer stops it.
    ///
    /// # Panics
    /// If the system was planned for no guess, or a column has none.
    pub fn solve_from(
        &self,
        evaluator: &mut Evaluator<'_>,
        data: Vec<Buffer<f32>>,
        guesses: Vec<Buffer<f32>>,
        observer: Observer<'_>,
    ) -> Result<(Vec<Buffer<f32>>, Vec<Report>)> {
        assert_eq!(guesses.len(), data.len(), "each column needs a guess");
        let guessed = self.guessed.as_ref().expect("a system that was planned for a guess");
        let solutions = widen(guesses, guessed, &self.unknown)?;
        let products = evaluator.map(&self.forward, &solutions)?;
        let guesses = self.lanes(solutions)?.into_iter().zip(self.lanes(products)?);
        let guesses = guesses.map(|(solution, product)| Guess { solution, product }).collect();
        self.drive(Run { guesses, ..self.run(evaluator, data, observer)? }, None)
    }

    /// Solves for each column of `data`, with the monitor of [`System::monitoring`].
    ///
    /// # Errors
    /// If a product fails, memory is refused, or the observer stops it.
    pub fn solve_monitored(
        &self,
        evaluator: &mut Evaluator<'_>,
        data: Vec<Buffer<f32>>,
        monitor: Option<&dyn Monitor>,
        observer: Observer<'_>,
    ) -> Result<(Vec<Buffer<f32>>, Vec<Report>)> {
        self.drive(self.run(evaluator, data, observer)?, monitor)
    }

    fn run<'a, 'k, 'o>(
        &self,
        evaluator: &'a mut Evaluator<'k>,
        data: Vec<Buffer<f32>>,
        observer: Observer<'o>,
    ) -> Result<Run<'a, 'k, 'o>> {
        let columns_per_lane = if self.settings.coupled { data.len() } else { 1 };
        let data = self.lanes(widen(data, &self.given, self.forward.output())?)?;
        Ok(Run { columns_per_lane, ..Run::new(evaluator, self.settings, data, observer) })
    }

    /// One vector for each lane, from one for each column.
    fn lanes(&self, columns: Vec<Buffer<f32>>) -> Result<Vec<Buffer<f32>>> {
        Ok(if self.settings.coupled && columns.len() > 1 { vec![join(columns)?] } else { columns })
    }

    fn drive(&self, run: Run<'_, '_, '_>, monitor: Option<&dyn Monitor>) -> Result<(Vec<Buffer<f32>>, Vec<Report>)> {
        let SolverSettings { solver, damping, threshold, .. } = self.settings;
        let monitored = self.monitored.as_ref().zip(monitor);
        let forward = &self.forward;
        let adjoint = || self.adjoint.as_ref().expect("planned for the solvers that need it");
        let columns = run.columns_per_lane;
        let unknowns = columns * self.unknown.floats();
        match solver {
            Solver::Cgls => run.drive_monitored(Cgls { forward, adjoint: adjoint(), unknowns, damping }, monitored),
            Solver::Lsqr => run.drive_monitored(Lsqr { forward, adjoint: adjoint(), unknowns, damping }, monitored),
            Solver::Fista => run.drive(&Fista { forward, adjoint: adjoint(), unknowns, threshold }),
            Solver::Neumann => run.drive(&Neumann { forward }),
            Solver::Gmres => run.drive(&Gmres::plain(forward, columns, self.settings.max_iterations())),
        }
    }
}

fn widen(columns: Vec<Buffer<f32>>, from: &Layout, to: &Layout) -> Result<Vec<Buffer<f32>>> {
    columns.into_iter().map(|column| from.widen(column, to)).collect()
}
