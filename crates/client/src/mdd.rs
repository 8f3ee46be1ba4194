//! Multi-dimensional deconvolution of arrays in memory.

use std::sync::Arc;

use futures::{StreamExt, stream};
use ndarray::{Array3, ArrayView3, Axis, s};
use redatum_error::{Result, ensure};
use redatum_job::Memory;
use redatum_job::batches::USUAL_BATCH;
use redatum_job::call::{Action, Call};
use redatum_seismic::mdd::{self, Method, Settings};

use crate::backend::Backend;
use crate::{Field, Kernel, Report};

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

    /// The damping, relative to the gain of G⁺.
    #[must_use]
    pub fn damping(self, damping: f64) -> Self {
        self.with(|settings| settings.damping = Some(damping))
    }

    /// Fades g⁻ to zero at stations this far from the middle of the focal points.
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

    pub(crate) async fn run(
        &self,
        backend: &Backend,
        down: &Kernel,
        up: ArrayView3<'_, f32>,
    ) -> Result<LocalReflectivity> {
        let (points, nt, mdd) =
            (down.receivers().nrows(), down.nt(), Arc::new(mdd::Mdd::new((*down.survey).clone(), self.settings)?));
        let (given, wanted) = (up.dim(), (points, down.sources().nrows(), nt));
        ensure!(
            given == wanted,
            "the up-going field has the shape {given:?}, but [point, station, time] is {wanted:?}"
        );
        let sources = self.virtual_sources.clone().unwrap_or_else(|| (0..points).collect());
        mdd.check_sources(&sources)?;
        let lengths = [nt, 2 * nt - 1].into_iter().take(1 + usize::from(self.settings.psf));
        let bytes = 4 * (sources.len() * points) as u64 * lengths.clone().sum::<usize>() as u64;
        Memory::at_hand(None).ensure(bytes, "holding the results", "Ask for fewer virtual sources at a time")?;
        let (mut arrays, mut reports): (Vec<_>, _) =
            (lengths.map(|nt| Array3::zeros((sources.len(), points, nt))).collect(), Vec::new());

        let (batch, sources, mdd) =
            (if self.settings.method.is_whole() { sources.len() } else { USUAL_BATCH }, &sources, &mdd);
        let solve = |first: usize| async move {
            let virtual_sources = sources[first..sources.len().min(first + batch)].to_vec();
            let fields = vec![up.select(Axis(0), &virtual_sources).into()].into();
            let action = Action::Mdd { mdd: mdd.clone(), kernel: down.spec, virtual_sources };
            backend.call(Call { action, fields }, &mut drop).await
        };
        let mut answers = stream::iter((0..sources.len()).step_by(batch)).map(solve).buffered(backend.concurrency());
        while let Some(answer) = answers.next().await.transpose()? {
            for (array, traces) in arrays.iter_mut().zip(answer.fields.iter().filter_map(Field::time)) {
                array.slice_mut(s![reports.len()..reports.len() + answer.reports.len(), .., ..]).assign(&traces);
            }
            reports.extend(answer.reports);
        }
        Ok(LocalReflectivity { reflectivity: arrays.remove(0), point_spread: arrays.pop(), reports })
    }
}
