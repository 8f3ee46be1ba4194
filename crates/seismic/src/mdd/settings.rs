//! What a user chooses for multi-dimensional deconvolution.

use std::fmt;

use redatum_error::{Result, ensure, ensure_not_negative};
use redatum_ops::solve::{Solver, SolverSettings};

/// The share by which the residual must fall for the iteration to go on. Undamped, what is fitted after that is mostly
/// light from outside the focal grid; damped, nothing is left to change.
const STALL: [f64; 2] = [0.05, 0.001];

/// How g⁻ = G⁺ r is solved.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Method {
    /// CGLS for each virtual source.
    #[default]
    Inverse,
    /// The correlation G⁺ᴴ g⁻.
    Adjoint,
    /// Damped least squares at each frequency, solved directly.
    PerFrequency,
    /// CGLS for all virtual sources at once, with r(a, b) = r(b, a).
    Reciprocal,
}

impl Method {
    /// All of them.
    pub const ALL: [Self; 4] = [Self::Inverse, Self::Adjoint, Self::PerFrequency, Self::Reciprocal];

    /// Whether it forms G⁺ᴴ G⁺, and so takes all virtual sources as one batch.
    pub fn is_whole(self) -> bool {
        matches!(self, Self::PerFrequency | Self::Reciprocal)
    }
}

impl fmt::Display for Method {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(["inverse", "adjoint", "per_frequency", "reciprocal"][*self as usize])
    }
}

/// The settings that decide a result. By default it is plain CGLS.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Settings {
    /// The method.
    pub method: Method,
    /// Alone: exactly so many.
    pub iterations: Option<usize>,
    /// The relative residual at which a virtual source stops.
    pub tolerance: Option<f64>,
    /// Whether the damping and the source taper, unless given, have the values that keep the iteration from straying.
    pub stabilise: bool,
    /// Whether the source taper follows each virtual source and the focal grid, and the damping follows the spectrum.
    pub tune: bool,
    /// Relative to the gain of G⁺.
    pub damping: Option<f64>,
    /// The distance at which g⁻ has faded to zero, from the middle of the focal points or, if tuned, from the virtual
    /// source. Zero for none.
    pub source_taper: Option<f64>,
    /// Whether r is zero before t = 0.
    pub causal: bool,
    /// Whether the point-spread function is wanted too.
    pub psf: bool,
}

impl Settings {
    /// The damping in force.
    pub fn relative_damping(&self) -> f64 {
        let untuned = if self.stabilise || self.method == Method::PerFrequency { 0.1 } else { 0.0 };
        self.damping.unwrap_or(if self.tune { 0.3 } else { untuned })
    }

    /// With neither a count nor a tolerance, it also stops when the residual stalls.
    pub fn solver(&self) -> SolverSettings {
        let mut solver = SolverSettings::new(Solver::Cgls);
        (solver.iterations, solver.tolerance) = (self.iterations, self.tolerance);
        if matches!(self.method, Method::Adjoint | Method::PerFrequency) {
            (solver.iterations, solver.tolerance) = (Some(1), None);
        } else if self.iterations.is_none() && self.tolerance.is_none() {
            solver.stall = STALL[usize::from(self.relative_damping() > 0.0)];
        }
        solver
    }

    pub(super) fn check(&self) -> Result<()> {
        ensure_not_negative("the damping", self.relative_damping())?;
        ensure_not_negative("the source taper", self.source_taper.unwrap_or(0.0))?;
        if self.method == Method::PerFrequency {
            ensure!(!self.causal, "a solve at each frequency cannot be causal; leave one of the two out");
            ensure!(self.relative_damping() >= 1e-3, "a solve at each frequency needs a damping of at least 0.001");
        }
        self.solver().check()
    }
}
