//! A solver's settings on the wire.

use redatum_error::{Error, Result, bad_input};
use redatum_ops::solve::{Solver, SolverSettings};

use crate::arrays::narrow;
use crate::v1;

// These are endings of the method's name, because a worker that does not know them must refuse the call.
const COUPLED: &str = "+coupled";
const GUESS: &str = "+guess";

impl From<SolverSettings> for v1::Solver {
    fn from(settings: SolverSettings) -> Self {
        let SolverSettings { solver, iterations, tolerance, damping, threshold, coupled, has_guess, .. } = settings;
        let coupled = if coupled { COUPLED } else { "" };
        let guess = if has_guess { GUESS } else { "" };
        let method = format!("{solver}{coupled}{guess}");
        Self { method, iterations: iterations.map(narrow), tolerance, damping, threshold }
    }
}

impl TryFrom<v1::Solver> for SolverSettings {
    type Error = Error;

    fn try_from(message: v1::Solver) -> Result<Self> {
        let v1::Solver { method, iterations, tolerance, damping, threshold } = message;
        let (name, has_guess) = without_ending(&method, GUESS);
        let (name, coupled) = without_ending(name, COUPLED);
        let solver = Solver::ALL.into_iter().chain([Solver::Fista]).find(|solver| solver.to_string() == name);
        let solver = solver.ok_or_else(|| bad_input!("this release knows no {method:?}"))?;
        let mut settings = Self::new(solver).damping(damping).threshold(threshold);
        settings.iterations = iterations.map(|count| count as usize);
        settings.tolerance = tolerance;
        settings.coupled = coupled;
        settings.has_guess = has_guess;
        Ok(settings)
    }
}

/// The name without this ending, and whether it had it.
fn without_ending<'a>(name: &'a str, ending: &str) -> (&'a str, bool) {
    name.strip_suffix(ending).map_or((name, false), |rest| (rest, true))
}
