//! How the iterations of all points ended.

use rayon::prelude::*;
use redatum_error::Result;
use redatum_ops::solve::SolverSettings;
use redatum_store::{Solved, Store};

/// The worst of the points.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Outcome {
    /// The largest relative residual that a point ended at.
    pub largest_residual: f32,
    /// The most iterations that a point took.
    pub most_iterations: usize,
    /// The points that ended above the tolerance.
    pub above_tolerance: Vec<usize>,
    /// What to tell the user about those.
    pub warning: Option<String>,
}

impl Outcome {
    /// From each point's (residual, iterations).
    pub fn new(points: &[(f32, usize)], solver: &SolverSettings) -> Self {
        let tolerance = solver.target().unwrap_or(f64::INFINITY);
        let above_tolerance: Vec<_> =
            (0..points.len()).filter(|&point| f64::from(points[point].0) > tolerance).collect();
        let largest_residual = points.iter().map(|point| point.0).fold(0.0, f32::max);
        let most_iterations = points.iter().map(|point| point.1).max().unwrap_or(0);
        let warning = above_tolerance.first().map(|first| {
            format!(
                "{} of {} point(s), first point {first}, ended above the tolerance of {tolerance}, with residuals up to \
                 {largest_residual:.3e} after {most_iterations} iterations. They are kept. Likely causes are a wrong scale \
                 of the reflection response, dead traces, or stations too far apart; otherwise allow more iterations",
                above_tolerance.len(),
                points.len()
            )
        });
        Self { largest_residual, most_iterations, above_tolerance, warning }
    }

    /// Of all the points of a store, whichever run solved them.
    ///
    /// # Errors
    /// If a point is missing or damaged.
    pub fn of_store(store: &Store, solver: &SolverSettings) -> Result<Self> {
        let solved = Solved::new(store)?;
        let end =
            |unit| solved.residuals(unit).map(|residuals| (residuals.last().copied().unwrap_or(0.0), residuals.len()));
        let points: Result<Vec<_>> = store.in_parallel(|| (0..solved.count()).into_par_iter().map(end).collect());
        Ok(Self::new(&points?, solver))
    }
}
