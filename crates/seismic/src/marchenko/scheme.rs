//! Which equations suit the data, and which solvers suit those.

use redatum_error::{Result, ensure};
use redatum_ops::solve::{Solver, SolverSettings};

/// The fields of Rayleigh-Marchenko have settled at this residual. The rest of it lies at the survey's edges.
const RAYLEIGH_TOLERANCE: f64 = 0.03;
/// The iterations of a sparse inversion, unless the user gives others.
const SPARSE_ITERATIONS: usize = 60;
/// Its weight of sparsity, as a share of the least weight that would leave nothing.
const SPARSE_THRESHOLD: f64 = 0.005;

/// The equations that a solve poses.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scheme {
    /// A reflection response with no surface multiples, between co-located stations.
    Plain,
    /// One that still has its surface multiples (Singh et al.).
    FreeSurface,
    /// Up- and down-going kernels, with sources anywhere above the receivers and any wavelet (Ravasi).
    Rayleigh,
    /// A reflection response with sources at only some receivers (Haindl et al.).
    Sparse {
        /// Whether it still has its surface multiples.
        free_surface: bool,
    },
}

impl Scheme {
    /// Whether source i stands at receiver i, so that all fields are at one set of stations.
    pub fn is_colocated(self) -> bool {
        match self {
            Self::Plain | Self::FreeSurface => true,
            Self::Rayleigh | Self::Sparse { .. } => false,
        }
    }

    /// Whether the down-going field follows from the up-going one, by a reflection at the stations.
    pub(super) fn has_free_surface(self) -> bool {
        match self {
            Self::Plain | Self::Rayleigh => false,
            Self::FreeSurface => true,
            Self::Sparse { free_surface } => free_surface,
        }
    }

    /// The solver that runs when the user has `chosen` this one.
    ///
    /// # Errors
    /// If the choice is out of range, or is not the user's to make.
    pub fn solver(self, chosen: SolverSettings) -> Result<SolverSettings> {
        match self {
            Self::Plain | Self::FreeSurface => return Ok(chosen),
            Self::Rayleigh => {
                let mut solver = chosen;
                solver.default_tolerance = Some(RAYLEIGH_TOLERANCE);
                return Ok(solver);
            }
            Self::Sparse { .. } => {}
        }
        ensure!(
            chosen.solver == Solver::default() && chosen.damping == 0.0,
            "`sparse` has a solver of its own, since the rows that exist have many exact solutions; leave out `solver` \
             and `damping`"
        );
        chosen.check()?;
        let mut solver = SolverSettings::new(Solver::Fista).threshold(SPARSE_THRESHOLD);
        solver.iterations = chosen.iterations.or(Some(SPARSE_ITERATIONS));
        solver.tolerance = chosen.tolerance;
        Ok(solver)
    }

    /// The iterations that the default stop always allows. The first iterates of Rayleigh-Marchenko have yet to undo the
    /// wavelet, and g⁻ may grow while they get better.
    pub(super) fn warm_up(self, solver: Solver) -> usize {
        match self {
            Self::Plain | Self::FreeSurface | Self::Sparse { .. } => 0,
            Self::Rayleigh if solver.is_least_squares() => 12,
            Self::Rayleigh => 4,
        }
    }

    pub(super) fn check_solver(self, solver: &SolverSettings) -> Result<()> {
        match self {
            Self::Plain | Self::FreeSurface => solver.check(),
            Self::Rayleigh => {
                ensure!(
                    solver.solver != Solver::Neumann,
                    "the equations of `down` have no Neumann series; use the solver gmres, cgls or lsqr"
                );
                solver.check()
            }
            // The planner checks the ranges of FISTA's settings.
            Self::Sparse { .. } => Ok(()),
        }
    }
}
