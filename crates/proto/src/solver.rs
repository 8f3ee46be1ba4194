//! A solver's settings on the wire.

use redatum_error::{Error, Result};
use redatum_ops::solve::{Solver, SolverSettings};

use crate::arrays::narrow;
use crate::call::named;
use crate::v1;

impl From<SolverSettings> for v1::Solver {
    fn from(SolverSettings { solver, iterations, tolerance, damping, .. }: SolverSettings) -> Self {
        Self { method: solver.to_string(), iterations: iterations.map(narrow), tolerance, damping }
    }
}

impl TryFrom<v1::Solver> for SolverSettings {
    type Error = Error;

    fn try_from(solver: v1::Solver) -> Result<Self> {
        let mut settings = Self::new(named(&Solver::ALL, &solver.method)?).damping(solver.damping);
        (settings.iterations, settings.tolerance) = (solver.iterations.map(|count| count as usize), solver.tolerance);
        Ok(settings)
    }
}
