//! Iterative solvers. Each column has its own scalars and its own stop, so a batch cannot change an answer.
//! Coupled columns are laid end to end, and a solver sees them as one.

mod cgls;
mod driver;
mod fista;
mod form;
mod gmres;
mod krylov;
mod lsqr;
mod monitor;
mod neumann;
mod projection;
mod reciprocal;
mod settings;
mod system;

use redatum_error::Result;

pub use driver::{Iteration, Observer, Report, Stop, ensure_stable};
pub use form::Form;
pub use gmres::{FactoredSolution, FactoredSystem};
pub use krylov::Krylov;
pub use monitor::{Measure, Monitor};
pub use reciprocal::ReciprocalSystem;
pub use settings::{MAX_ITERATIONS, Solver, SolverSettings};
pub use system::System;

use crate::{Evaluator, Field, Layout, Operator};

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

impl Evaluator<'_> {
    /// Solves A x = b for a caller's fields: those of b, and then those of a starting guess if the settings have one.
    ///
    /// # Errors
    /// If the fields do not fit the operator, a column diverges, or as [`System::new`] and [`System::solve`].
    pub fn solve(
        &mut self,
        operator: &Operator,
        fields: &[Field],
        settings: SolverSettings,
        observer: Observer<'_>,
    ) -> Result<Solution> {
        let range = operator.range()?;
        let data_fields = if settings.has_guess { range.len().min(fields.len()) } else { fields.len() };
        let (data, guess) = fields.split_at(data_fields);
        let (given, data) = Layout::pack(data, range, operator.columns()?)?;
        let system;
        let (columns, reports) = if settings.has_guess {
            let (guessed, guess) = Layout::pack(guess, operator.domain()?, Some(data.len()))
                .map_err(|error| error.within("the starting guess"))?;
            system = System::with_guess(operator, &given, &guessed, settings)?;
            system.solve_from(self, data, guess, observer)?
        } else {
            system = System::new(operator, &given, settings)?;
            system.solve(self, data, observer)?
        };
        ensure_stable(settings.solver, &reports, |column| format!("column {column}"))?;
        Ok(Solution { fields: system.unknown().unpack(&columns), reports })
    }
}
