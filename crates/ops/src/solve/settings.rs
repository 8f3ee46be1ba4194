//! Which solver, and when it stops.

use std::fmt;

use redatum_error::{Result, ensure, ensure_not_negative};

/// The most iterations that can be asked for.
pub const MAX_ITERATIONS: usize = 10_000;
pub(super) const DEFAULT_ITERATIONS: usize = 30;
const DEFAULT_TOLERANCE: f64 = 0.01;

/// An iterative method for A x = b.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Solver {
    /// The least residual in the Krylov space of a square operator. It needs no adjoint, and keeps a vector for
    /// each iteration.
    #[default]
    Gmres,
    /// Least squares by conjugate gradients.
    Cgls,
    /// Least squares by bidiagonalisation: the iterates of CGLS, with other rounding.
    Lsqr,
    /// The series Σ (I − A)ᵏ b of a square operator. It diverges unless I − A shrinks what it acts on.
    Neumann,
    /// The sparse x that minimises ½ ‖b − A x‖² + μ ‖x‖₁, where the [threshold](SolverSettings::threshold()) sets μ.
    /// Finding its step length takes as long as seven iterations.
    Fista,
}

impl Solver {
    /// The solvers that are linear in the data, which Marchenko redatuming offers.
    #[doc(hidden)]
    pub const ALL: [Self; 4] = [Self::Gmres, Self::Cgls, Self::Lsqr, Self::Neumann];

    /// Whether it solves the damped normal equations.
    #[doc(hidden)]
    pub fn is_least_squares(self) -> bool {
        match self {
            Self::Cgls | Self::Lsqr => true,
            Self::Gmres | Self::Neumann | Self::Fista => false,
        }
    }

    /// Whether it applies the adjoint, and so takes operators that are not square.
    pub(super) fn needs_adjoint(self) -> bool {
        match self {
            Self::Cgls | Self::Lsqr | Self::Fista => true,
            Self::Gmres | Self::Neumann => false,
        }
    }
}

impl fmt::Display for Solver {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::Gmres => "gmres",
            Self::Cgls => "cgls",
            Self::Lsqr => "lsqr",
            Self::Neumann => "neumann",
            Self::Fista => "fista",
        })
    }
}

/// A solver and its stop.
///
/// With `iterations` alone it runs exactly that many. Otherwise a column stops at its `tolerance` (0.01 unless
/// given), or after `iterations` (30 unless given). With neither, Marchenko redatuming also stops where more
/// iterations stop helping.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct SolverSettings {
    /// The method.
    pub solver: Solver,
    /// The most iterations, up to 10,000.
    pub iterations: Option<usize>,
    /// The relative residual ‖b − A x‖ / ‖b‖ at which a column stops.
    pub tolerance: Option<f64>,
    /// λ in ‖b − A x‖² + λ² ‖x‖², for CGLS and LSQR.
    pub damping: f64,
    /// The weight μ of ‖x‖₁ for FISTA, as a share of max |Aᴴ b|. At 1 the answer would be zero.
    pub threshold: f64,
    /// Whether all columns are one problem, with one set of solver scalars, one residual and one stop.
    pub coupled: bool,
    /// Whether a starting guess comes with the data.
    #[doc(hidden)]
    pub has_guess: bool,
    /// A column also stops when an iteration lowers its residual by less than this share.
    #[doc(hidden)]
    pub stall: f64,
    /// The tolerance of the default stop, where a method has its own.
    #[doc(hidden)]
    pub default_tolerance: Option<f64>,
}

impl SolverSettings {
    /// A solver with the default stop.
    pub fn new(solver: Solver) -> Self {
        Self { solver, ..Self::default() }
    }

    /// Sets the most iterations.
    #[must_use]
    pub fn iterations(self, iterations: usize) -> Self {
        Self { iterations: Some(iterations), ..self }
    }

    /// Sets the relative residual at which a column stops.
    #[must_use]
    pub fn tolerance(self, tolerance: f64) -> Self {
        Self { tolerance: Some(tolerance), ..self }
    }

    /// Sets the damping.
    #[must_use]
    pub fn damping(self, damping: f64) -> Self {
        Self { damping, ..self }
    }

    /// Sets the threshold of FISTA, above 0 and below 1. A larger one gives a sparser answer.
    #[must_use]
    pub fn threshold(self, threshold: f64) -> Self {
        Self { threshold, ..self }
    }

    /// Solves all columns as one problem. A solve whose operator mixes columns always does.
    #[must_use]
    pub fn coupled(self) -> Self {
        Self { coupled: true, ..self }
    }

    #[doc(hidden)]
    pub fn max_iterations(&self) -> usize {
        self.iterations.unwrap_or(DEFAULT_ITERATIONS)
    }

    /// Whether the user left the stop to the solve.
    #[doc(hidden)]
    pub fn has_default_stop(&self) -> bool {
        self.iterations.is_none() && self.tolerance.is_none()
    }

    /// The same limits, stated so that nothing but they can stop a solve.
    #[doc(hidden)]
    #[must_use]
    pub fn with_explicit_stop(self) -> Self {
        Self { iterations: Some(self.max_iterations()), tolerance: self.target(), ..self }
    }

    /// The tolerance in force, if any.
    #[doc(hidden)]
    pub fn target(&self) -> Option<f64> {
        self.tolerance.or(self.iterations.is_none().then_some(self.default_tolerance.unwrap_or(DEFAULT_TOLERANCE)))
    }

    /// Checks the settings of a built-in method, whose answer is linear in its data and does not depend on its batch.
    #[doc(hidden)]
    pub fn check(&self) -> Result<()> {
        ensure!(
            Solver::ALL.contains(&self.solver),
            "{} is only for operators of your own; use gmres, cgls, lsqr or neumann",
            self.solver
        );
        ensure!(!self.coupled, "a coupled solve is only for operators of your own; each point is solved alone");
        self.check_ranges()
    }

    pub(super) fn check_ranges(&self) -> Result<()> {
        let iterations = self.max_iterations();
        let tolerance = self.tolerance.unwrap_or(0.0);
        ensure!(
            (1..=MAX_ITERATIONS).contains(&iterations),
            "iterations is {iterations}; it must be 1 to {MAX_ITERATIONS}"
        );
        ensure!(
            (0.0..1.0).contains(&tolerance),
            "tolerance is {tolerance}; a relative residual is at least 0 and below 1"
        );
        ensure_not_negative("damping", self.damping)?;
        ensure!(
            self.damping == 0.0 || self.solver.is_least_squares(),
            "{} has no damping; use cgls or lsqr",
            self.solver
        );
        let Self { solver, threshold, .. } = *self;
        if solver == Solver::Fista {
            ensure!(
                threshold > 0.0 && threshold < 1.0,
                "threshold is {threshold}; fista needs one above 0 and below 1, as a share of max |Aᴴ b|"
            );
        } else {
            ensure!(threshold == 0.0, "{solver} has no threshold; use fista");
        }
        Ok(())
    }
}
