//! Marchenko redatuming of arrays in memory.

use ndarray::{Array3, ArrayView2, ArrayView3};
use redatum_error::Result;

use crate::{Job, Kernel, Outcome, Report, Setting, SolverSettings, Wavelet};

/// The settings of [`Engine::marchenko`](crate::Engine::marchenko). A [`Job`] has all those of the command.
#[derive(Clone, Debug)]
pub struct Marchenko<'a> {
    job: Job<'a>,
    solver: SolverSettings,
}

/// What Marchenko redatuming gives. Each array is `[point, station, time]`, from t = 0.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Greens {
    /// The up-going Green's function, muted inside the window.
    pub g_minus: Array3<f32>,
    /// The down-going Green's function.
    pub g_plus: Array3<f32>,
    /// The up-going field of single scattering, muted inside the window.
    pub g0_minus: Array3<f32>,
    /// The direct wave, after the edge taper.
    pub direct: Array3<f32>,
    /// If [`Marchenko::focusing_functions`] asked for them.
    pub focusing: Option<FocusingFunctions>,
    /// How each point's iteration went.
    pub reports: Vec<Report>,
    /// The factor that the kernel was multiplied by.
    pub scale: f64,
    /// The overburden's direct transmission at each point, if [`Marchenko::true_amplitude`] asked for it. It is NaN
    /// where the fields allow none.
    pub transmission: Option<Vec<f64>>,
    /// Reasons to doubt the result, such as aliasing or a point that ended above its tolerance.
    pub warnings: Vec<String>,
}

/// Each is `[point, receiver, time]` with 2 nt − 1 samples, of which the middle one is t = 0.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct FocusingFunctions {
    /// Up-going.
    pub f_minus: Array3<f32>,
    /// Down-going: the time-reversed direct wave and its coda.
    pub f_plus: Array3<f32>,
}

impl<'a> Marchenko<'a> {
    /// Traveltimes and analytic direct waves in a constant velocity.
    pub fn new(velocity: f64, wavelet: Wavelet) -> Self {
        Self::in_velocity(velocity).set("wavelet", wavelet)
    }

    /// Traveltimes in a constant velocity, and the caller's own `direct[point, station, time]`.
    pub fn with_direct(velocity: f64, direct: ArrayView3<'a, f32>) -> Self {
        Self::in_velocity(velocity).set("direct", direct)
    }

    /// The solver and its stop. The default is GMRES, until the relative residual is 0.01 or more iterations stop
    /// helping.
    #[must_use]
    pub fn solver(self, solver: SolverSettings) -> Self {
        Self { solver, ..self }
    }

    /// Chooses the window and the edge taper from the wavelet and the survey, unless they are given. Recommended.
    #[must_use]
    pub fn tune(self) -> Self {
        self.set("tune", true)
    }

    /// The seconds by which the window ends before the traveltime. The default is 0.045.
    #[must_use]
    pub fn window_offset(self, seconds: f64) -> Self {
        self.set("window_offset", seconds)
    }

    /// The half-width of the window's edge. The default is 10.
    #[must_use]
    pub fn window_taper(self, samples: usize) -> Self {
        self.set("window_taper", samples)
    }

    /// Fades the direct wave over this distance at the survey's edge. The default is 0.
    #[must_use]
    pub fn edge_taper(self, metres: f64) -> Self {
        self.set("edge_taper", metres)
    }

    /// The kernel still has its surface multiples, and so do the results.
    #[must_use]
    pub fn free_surface(self) -> Self {
        self.set("free_surface", true)
    }

    /// Rayleigh-Marchenko, with this down-going kernel and the other as the up-going one. The Green's functions are
    /// at the sources, and keep the data's wavelet.
    #[must_use]
    pub fn down(self, kernel: &Kernel) -> Self {
        self.set("down", kernel)
    }

    /// A sparse inversion, for sources that stand at only some receivers. The Green's functions are at the sources.
    #[must_use]
    pub fn sparse(self) -> Self {
        self.set("sparse", true)
    }

    /// A factor on the kernel. The default is 1.
    #[must_use]
    pub fn scale(self, factor: f64) -> Self {
        self.set("scale", factor)
    }

    /// Finds the factor on the kernel at which its multiples cancel. The run fails if it has too few to tell.
    #[must_use]
    pub fn auto_scale(self) -> Self {
        self.set("scale", "auto")
    }

    /// Divides the overburden's transmission out of every field but the direct wave. The caller's own direct waves
    /// are taken as true first arrivals.
    #[must_use]
    pub fn true_amplitude(self) -> Self {
        self.set("true_amplitude", true)
    }

    /// Returns the focusing functions too.
    #[must_use]
    pub fn focusing_functions(self) -> Self {
        self.set("save", "g_minus,g_plus,g0_minus,direct,f_minus,f_plus")
    }

    /// Points in one pass over the kernel. By default it is chosen from the memory at hand.
    #[must_use]
    pub fn batch(self, points: usize) -> Self {
        self.set("batch", points)
    }

    pub(crate) fn job(&self, kernel: &Kernel, points: ArrayView2<'_, f64>) -> Result<Job<'a>> {
        self.solver.check()?;
        let SolverSettings { solver, iterations, tolerance, damping, .. } = self.solver;
        let job = self.job.clone().set("kernel", kernel).set("points", points);
        let job = job.set("solver", solver.to_string()).set("damping", damping);
        Ok(job.set_some("iterations", iterations).set_some("tolerance", tolerance))
    }

    fn in_velocity(velocity: f64) -> Self {
        Self { job: Job::new("marchenko").set("velocity", velocity), solver: SolverSettings::default() }
    }

    fn set(self, name: &str, value: impl Into<Setting<'a>>) -> Self {
        Self { job: self.job.set(name, value), ..self }
    }
}

impl Greens {
    pub(crate) fn of(mut outcome: Outcome) -> Self {
        let [g_minus, g_plus, g0_minus, direct] =
            ["g_minus", "g_plus", "g0_minus", "direct"].map(|name| outcome.take(name).expect("always saved"));
        let focusing = outcome.take("f_minus").zip(outcome.take("f_plus"));
        Self {
            g_minus,
            g_plus,
            g0_minus,
            direct,
            focusing: focusing.map(|(f_minus, f_plus)| FocusingFunctions { f_minus, f_plus }),
            scale: outcome.json["scale"].as_f64().expect("always reported"),
            transmission: outcome
                .arrays
                .get("transmission")
                .map(|values| values.iter().copied().map(f64::from).collect()),
            reports: outcome.reports,
            warnings: outcome.warnings,
        }
    }
}
