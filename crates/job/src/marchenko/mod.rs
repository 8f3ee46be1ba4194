//! Marchenko redatuming of any number of focal points, in batches.

mod direct;
mod outcome;
mod overburden;

use std::sync::Arc;

use ndarray::{Array2, Array3, Axis};
use redatum_error::Result;
use redatum_ops::solve::{Observer, Report, ensure_stable};
use redatum_ops::{Evaluator, KernelSpec};
use redatum_seismic::geometry::{Position, distance, show};
use redatum_seismic::marchenko::{Batch, Marchenko, Overburden};
use redatum_seismic::{Survey, Wavelet};
use redatum_store::{Attributes, Destination, Progress, Store, Writer, attributes, greens, label};
use serde_json::json;

pub use direct::Direct;
pub use outcome::Outcome;
pub use overburden::{ModelGrid, OverburdenFile};

use crate::batches::{Batched, timed};
use crate::call::{Action, Call};
use direct::DirectWaves;

/// Focal points with their direct waves, all checked against the survey.
pub struct Redatuming<'a> {
    marchenko: Arc<Marchenko>,
    points: Vec<Position>,
    direct: DirectWaves<'a>,
    bytes_per_point: u64,
    warnings: Vec<String>,
}

impl<'a> Redatuming<'a> {
    /// Checks everything that can be checked without the kernel's values.
    ///
    /// # Errors
    /// If a point is out of the record's reach, or the direct waves do not fit.
    pub fn new(
        marchenko: Marchenko,
        points: Vec<Position>,
        direct: Direct<'a>,
        progress: &dyn Progress,
    ) -> Result<Self> {
        let arrivals = marchenko.check_points(&points)?;
        let mut warnings = arrivals.warnings;
        let direct = DirectWaves::new(direct, &marchenko, &points, &mut warnings, progress)?;
        let bytes_per_point = marchenko.bytes_per_point(arrivals.latest)?;
        let mut job = Self { marchenko: Arc::new(marchenko), points, direct, bytes_per_point, warnings };
        let (_, first) = job.direct_waves(&[0])?;
        job.warnings.extend(job.marchenko.check_band(job.points[0], first.index_axis(Axis(0), 0)));
        Ok(job)
    }

    /// For a worker: the job that its client has checked and made a store for.
    ///
    /// # Errors
    /// If the points or the direct waves do not fit the survey.
    pub fn checked_elsewhere(marchenko: Marchenko, points: Vec<Position>, direct: Direct<'a>) -> Result<Self> {
        marchenko.check_points(&points)?;
        let direct = DirectWaves::unread(direct, &marchenko, points.len())?;
        Ok(Self { marchenko: Arc::new(marchenko), points, direct, bytes_per_point: 0, warnings: Vec::new() })
    }

    /// The survey and the settings.
    pub fn marchenko(&self) -> &Marchenko {
        &self.marchenko
    }

    /// That of the direct waves, unless they are the user's own.
    pub fn wavelet(&self) -> Option<&Wavelet> {
        if let DirectWaves::Analytic(_, wavelet) = &self.direct { Some(wavelet) } else { None }
    }

    /// The focal points.
    pub fn points(&self) -> &[Position] {
        &self.points
    }

    /// What the user should know before trusting the result.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// Solves for the points with these indices.
    ///
    /// # Errors
    /// If a point diverges, a product fails, or the observer stops the solve.
    pub fn solve(
        &self,
        evaluator: &mut Evaluator<'_>,
        kernel: KernelSpec,
        points: &[usize],
        observer: Observer<'_>,
    ) -> Result<Batch> {
        let (traveltimes, direct) = self.direct_waves(points)?;
        let batch = self.marchenko.solve(evaluator, kernel, traveltimes.view(), direct, observer)?;
        self.ensure_stable(points, &batch.reports)?;
        Ok(batch)
    }

    /// [`Redatuming::solve`] as a call, whose reports must then go to [`Redatuming::ensure_stable`].
    ///
    /// # Errors
    /// If the direct waves cannot be read.
    pub fn call(&self, kernel: KernelSpec, points: &[usize]) -> Result<Call<'static>> {
        let (_, direct) = self.direct_waves(points)?;
        let points = points.iter().map(|&point| self.points[point]).collect();
        Ok(Call {
            action: Action::Marchenko { marchenko: self.marchenko.clone(), kernel, points },
            fields: vec![direct.into()].into(),
        })
    }

    /// Names the first of these points that diverged.
    ///
    /// # Errors
    /// If one did.
    pub fn ensure_stable(&self, points: &[usize], reports: &[Report]) -> Result<()> {
        let name = |column: usize| format!("focal point {} at {}", points[column], show(self.points[points[column]]));
        ensure_stable(self.marchenko.settings().solver.solver, reports, name)
    }

    /// Begins or resumes the store of the results, for the kernel with this fingerprint.
    ///
    /// # Errors
    /// If the destination holds something else, is being written, or lacks the space.
    pub fn open_store(&self, destination: &Destination, kernel: &str, progress: &dyn Progress) -> Result<Writer> {
        greens::create(destination, &self.marchenko, &self.points, self.settings(kernel), progress)
    }

    /// All that decides the result.
    pub(crate) fn settings(&self, kernel: &str) -> Attributes {
        let settings = self.marchenko.settings();
        let mut recipe = attributes(json!({
            "command": "marchenko",
            "kernel": kernel,
            "points": label(&self.points, "points"),
            "velocity": settings.overburden.velocity(),
            "solver": settings.solver.solver.to_string(),
            "iterations": settings.solver.max_iterations(),
            "tolerance": settings.solver.target(),
            "damping": settings.solver.damping,
            "window_offset": settings.window_offset,
            "window_taper": settings.window_taper,
            "edge_taper": settings.edge_taper,
            "save": settings.save.iter().map(|field| field.name()).collect::<Vec<_>>(),
        }));
        recipe.extend([self.direct.setting()]);
        recipe.extend(match &settings.overburden {
            Overburden::Constant(_) => None,
            Overburden::Traveltimes(_, text) => Some(("traveltimes".into(), text.as_str().into())),
            Overburden::Model(_, text) => Some(("velocity_model".into(), text.as_str().into())),
        });
        recipe
    }

    /// The `traveltimes[point, station]` and the `waves[point, station, time]` of the points with these indices.
    fn direct_waves(&self, indices: &[usize]) -> Result<(Array2<f64>, Array3<f32>)> {
        let (survey, traveltimes) = (self.marchenko.survey(), self.marchenko.traveltimes_of(&self.points, indices));
        let mut waves = Array3::zeros((indices.len(), survey.receivers.len(), survey.sampling.nt));
        for ((traces, times), &index) in waves.outer_iter_mut().zip(traveltimes.rows()).zip(indices) {
            let lengths = survey.receivers.iter().map(|&station| distance(station, self.points[index]));
            self.direct.draw(index, &times.iter().copied().zip(lengths).collect::<Vec<_>>(), traces)?;
        }
        Ok((traveltimes, waves))
    }
}

impl Batched for Redatuming<'_> {
    fn unit(&self) -> &'static str {
        "point"
    }

    fn units(&self) -> usize {
        self.points.len()
    }

    fn survey(&self) -> &Survey {
        self.marchenko.survey()
    }

    /// With the Krylov basis at its largest.
    fn bytes(&self, points: usize) -> u64 {
        self.bytes_per_point.saturating_mul(points as u64)
    }

    fn commit(
        &self,
        evaluator: &mut Evaluator<'_>,
        kernel: KernelSpec,
        store: &Store,
        points: &[usize],
        observer: Observer<'_>,
    ) -> Result<f64> {
        let batch = self.solve(evaluator, kernel, points, observer)?;
        Ok(timed(|| greens::commit(store, points, &batch))?.1)
    }
}
