//! Iterative solvers. Each column has its own scalars and its own stop, so a batch cannot change an answer.

mod cgls;
mod driver;
mod gmres;
mod krylov;
mod lsqr;
mod monitor;
mod neumann;
mod projection;
mod settings;

use redatum_error::{Result, ensure};
use redatum_kernel::Buffer;

pub use driver::{Iteration, Observer, Report, Stop, ensure_stable};
pub use gmres::{PairedSolution, PairedSystem};
pub use krylov::Krylov;
pub use monitor::{Measure, Monitor};
pub use settings::{MAX_ITERATIONS, Solver, SolverSettings};

use crate::space::describe;
use crate::{Evaluator, Field, Layout, Operator, Plan};

/// The answer to A x = b.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Solution {
    /// x: one field for each space of the operator's domain.
    pub fields: Vec<Field>,
    /// How each column's iteration went.
    pub reports: Vec<Report>,
}

impl Solution {
    #[doc(hidden)]
    pub fn new(fields: Vec<Field>, reports: Vec<Report>) -> Self {
        Self { fields, reports }
    }
}

/// A x = b, planned for one solver, with vectors that hold only the samples that its iteration can reach.
pub struct System {
    settings: SolverSettings,
    given: Layout,
    unknown: Layout,
    forward: Plan,
    adjoint: Option<Plan>,
    /// From an iterate to what a monitor takes.
    monitored: Option<Plan>,
}

impl System {
    /// Plans the solve for data stored as `given`.
    ///
    /// # Errors
    /// If the settings are out of range, or the solver needs a square operator and this is none.
    pub fn new(operator: &Operator, given: &Layout, settings: SolverSettings) -> Result<Self> {
        settings.check()?;
        let (domain, range) = (operator.domain()?, operator.range()?);
        ensure!(
            settings.solver.is_least_squares() || domain == range,
            "{} needs a square operator, but this takes {} and gives {}; use cgls or lsqr",
            settings.solver,
            describe(domain),
            describe(range)
        );
        let mut data = given.clone();
        loop {
            let adjoint =
                settings.solver.is_least_squares().then(|| Plan::new(&operator.adjoint(), &data)).transpose()?;
            let unknown = adjoint.as_ref().map_or(&data, Plan::output).clone();
            let forward = Plan::new(operator, &unknown)?;
            let reached = data.union(forward.output());
            if reached == data {
                return Ok(Self {
                    settings,
                    given: given.clone(),
                    unknown,
                    forward: forward.with_output(&data),
                    adjoint,
                    monitored: None,
                });
            }
            data = reached;
        }
    }

    /// Lets a monitor decide the default stop of a least-squares solver, from this `product` of each iterate.
    ///
    /// # Errors
    /// If the operator does not take the unknown.
    pub fn monitoring(self, product: &Operator) -> Result<Self> {
        let is_monitored = self.settings.has_default_stop() && self.settings.solver.is_least_squares();
        Ok(Self { monitored: is_monitored.then(|| Plan::new(product, &self.unknown)).transpose()?, ..self })
    }

    /// How a solution is stored.
    pub fn unknown(&self) -> &Layout {
        &self.unknown
    }

    /// Bytes that each column takes during the solve, its data included.
    pub fn bytes_per_column(&self) -> u64 {
        let (unknowns, data) = match self.settings.solver {
            Solver::Cgls => (3, 2),
            Solver::Lsqr => (4, 2),
            Solver::Neumann => (1, 2),
            Solver::Gmres => (1, self.settings.max_iterations() as u64 + 2),
        };
        let floats = (unknowns * self.unknown.floats() as u64)
            .saturating_add(data.saturating_mul(self.forward.output().floats() as u64))
            .saturating_add(
                self.monitored.as_ref().map_or(0, |plan| self.unknown.floats() + plan.output().floats()) as u64
            );
        floats.saturating_mul(4).saturating_add(
            self.forward.bytes_per_column().max(self.adjoint.as_ref().map_or(0, Plan::bytes_per_column)),
        )
    }

    /// Solves for each column of `data`.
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
        let monitored = self.monitored.as_ref().zip(monitor);
        let (forward, unknowns, damping) = (&self.forward, self.unknown.floats(), self.settings.damping);
        let data = data.into_iter().map(|column| self.given.widen(column, forward.output())).collect::<Result<_>>()?;
        let run = driver::Run { evaluator, settings: self.settings, data, observer };
        match (self.settings.solver, &self.adjoint) {
            (Solver::Cgls, Some(adjoint)) => {
                run.drive_monitored(cgls::Cgls { forward, adjoint, unknowns, damping }, monitored)
            }
            (Solver::Lsqr, Some(adjoint)) => {
                run.drive_monitored(lsqr::Lsqr { forward, adjoint, unknowns, damping }, monitored)
            }
            (Solver::Neumann, _) => run.drive(&neumann::Neumann { forward }),
            _ => run.drive(&gmres::Gmres::plain(forward, self.settings.max_iterations())),
        }
    }
}

impl Evaluator<'_> {
    /// Solves A x = b for a caller's fields.
    ///
    /// # Errors
    /// If the data does not fit the operator, a column diverges, or as [`System::new`] and [`System::solve`].
    pub fn solve(
        &mut self,
        operator: &Operator,
        data: &[Field],
        settings: SolverSettings,
        observer: Observer<'_>,
    ) -> Result<Solution> {
        let (layout, data) = Layout::pack(data, operator.range()?, operator.columns()?)?;
        let system = System::new(operator, &layout, settings)?;
        let (columns, reports) = system.solve(self, data, observer)?;
        ensure_stable(settings.solver, &reports, |column| format!("column {column}"))?;
        Ok(Solution { fields: system.unknown.unpack(&columns), reports })
    }
}
