//! Multi-dimensional deconvolution of arrays in memory.

use ndarray::{Array3, ArrayView3};
use redatum_seismic::mdd::{Method, Settings};

use crate::job::Value;
use crate::{Job, Kernel, Outcome, Report, Setting};

/// The settings of [`Engine::mdd`](crate::Engine::mdd). By default it is plain CGLS for every focal point, until the
/// residual reaches 0.01 or stalls, in at most 30 iterations.
#[derive(Clone, Debug, Default)]
pub struct Mdd {
    settings: Settings,
    virtual_sources: Option<Vec<usize>>,
}

/// What multi-dimensional deconvolution gives.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct LocalReflectivity {
    /// `[virtual source, point, time]`, from t = 0.
    pub reflectivity: Array3<f32>,
    /// If [`Mdd::point_spread`] asked for it: likewise, with t = 0 in the middle of 2 nt − 1 samples.
    pub point_spread: Option<Array3<f32>>,
    /// How each virtual source's iteration went.
    pub reports: Vec<Report>,
    /// Reasons to doubt the result.
    pub warnings: Vec<String>,
}

impl Mdd {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// Solves only for the focal points with these indices.
    #[must_use]
    pub fn virtual_sources(self, points: impl IntoIterator<Item = usize>) -> Self {
        Self { virtual_sources: Some(points.into_iter().collect()), ..self }
    }

    /// Alone: runs exactly so many. With a tolerance: at most.
    #[must_use]
    pub fn iterations(self, iterations: usize) -> Self {
        self.with(|settings| settings.iterations = Some(iterations))
    }

    /// The relative residual at which a virtual source stops.
    #[must_use]
    pub fn tolerance(self, tolerance: f64) -> Self {
        self.with(|settings| settings.tolerance = Some(tolerance))
    }

    /// Damps the solve and tapers far stations, so that more iterations do no harm.
    #[must_use]
    pub fn stabilise(self) -> Self {
        self.with(|settings| settings.stabilise = true)
    }

    /// Chooses the tapers and the damping from the fields, for each virtual source. Recommended.
    #[must_use]
    pub fn tune(self) -> Self {
        self.with(|settings| settings.tune = true)
    }

    /// The damping, relative to the gain of G⁺.
    #[must_use]
    pub fn damping(self, damping: f64) -> Self {
        self.with(|settings| settings.damping = Some(damping))
    }

    /// Fades g⁻ to zero at stations this far from the middle of the focal points, or with [`Mdd::tune`] from each
    /// virtual source.
    #[must_use]
    pub fn source_taper(self, metres: f64) -> Self {
        self.with(|settings| settings.source_taper = Some(metres))
    }

    /// Holds r to zero before t = 0.
    #[must_use]
    pub fn causal(self) -> Self {
        self.with(|settings| settings.causal = true)
    }

    /// Correlates, and does not solve.
    #[must_use]
    pub fn adjoint(self) -> Self {
        self.with(|settings| settings.method = Method::Adjoint)
    }

    /// Solves damped least squares directly at each frequency.
    #[must_use]
    pub fn per_frequency(self) -> Self {
        self.with(|settings| settings.method = Method::PerFrequency)
    }

    /// Solves for all focal points at once, with r(a, b) = r(b, a).
    #[must_use]
    pub fn reciprocal(self) -> Self {
        self.with(|settings| settings.method = Method::Reciprocal)
    }

    /// Returns the point-spread function too.
    #[must_use]
    pub fn point_spread(self) -> Self {
        self.with(|settings| settings.psf = true)
    }

    fn with(mut self, change: impl FnOnce(&mut Settings)) -> Self {
        change(&mut self.settings);
        self
    }

    pub(crate) fn job<'a>(&self, down: &Kernel, up: ArrayView3<'a, f32>) -> Job<'a> {
        let Settings { method, iterations, tolerance, stabilise, tune, damping, source_taper, causal, psf } =
            self.settings;
        Job::new("mdd")
            .set("down", down)
            .set("up", up)
            .set_some("sources_at", self.virtual_sources.clone().map(|points| Setting(Value::Indices(points))))
            .set_some(&method.to_string(), (method != Method::Inverse).then_some(true))
            .set_some("iterations", iterations)
            .set_some("tolerance", tolerance)
            .set_some("damping", damping)
            .set_some("source_taper", source_taper)
            .set("stabilise", stabilise)
            .set("tune", tune)
            .set("causal", causal)
            .set("psf", psf)
    }
}

impl LocalReflectivity {
    pub(crate) fn of(mut outcome: Outcome) -> Self {
        let reflectivity = outcome.take("reflectivity").expect("always given");
        Self { reflectivity, point_spread: outcome.take("psf"), reports: outcome.reports, warnings: outcome.warnings }
    }
}
