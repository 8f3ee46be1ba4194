//! Solves that start from a guess.

use redatum_error::{Result, ensure};

use crate::{AsyncEngine, Engine, Field, Operator, Solution, SolverSettings};

impl Engine {
    /// [`Engine::solve`], starting from `guess` in place of zero. The guess has one field for each space of the
    /// operator's domain, as [`Solution::fields`] does.
    ///
    /// The problem stays the same: residuals are relative to the data, and a damping or a threshold acts on the whole
    /// answer. What the operator cannot see of a guess stays in the answer, unless one of those removes it.
    ///
    /// # Errors
    /// As [`Engine::solve`], or if the guess does not fit the operator and the data.
    pub fn solve_from(
        &self,
        operator: &Operator,
        data: &[Field],
        guess: &[Field],
        mut settings: SolverSettings,
    ) -> Result<Solution> {
        settings.has_guess = true;
        self.solve(operator, &data_and_guess(operator, data, guess)?, settings)
    }
}

impl AsyncEngine {
    /// Solves A x = b, starting from `guess`.
    pub async fn solve_from(
        &self,
        operator: &Operator,
        data: &[Field],
        guess: &[Field],
        mut settings: SolverSettings,
    ) -> Result<Solution> {
        settings.has_guess = true;
        self.solve(operator, &data_and_guess(operator, data, guess)?, settings).await
    }
}

/// A call has one list of fields, in which the guess follows the data.
fn data_and_guess(operator: &Operator, data: &[Field], guess: &[Field]) -> Result<Vec<Field>> {
    let needed = operator.range()?.len();
    ensure!(data.len() == needed, "the operator needs {needed} fields of data, but got {}", data.len());
    Ok([data, guess].concat())
}
