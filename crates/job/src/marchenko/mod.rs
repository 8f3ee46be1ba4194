//! Marchenko redatuming of any number of focal points, in batches.

mod direct;
mod local;
mod outcome;
mod overburden;

use std::sync::Arc;

use ndarray::{Array2, Array3, Axis};
use redatum_error::{Result, ensure};
use redatum_ops::solve::{Observer, Report, ensure_stable};
use redatum_ops::{Evaluator, KernelSpec};
use redatum_seismic::geometry::{Position, distance, show};
use redatum_seismic::marchenko::{Batch, Marchenko, Overburden};
use redatum_store::greens::GreensPoints;
use redatum_store::{Destination, Progress, Writer, attributes, label};
use serde_json::json;

pub use direct::Direct;
pub use local::{Run, Summary};
pub use outcome::Outcome;
pub use overburden::{ModelGrid, OverburdenFile};

use crate::Memory;
use crate::build::SMALLER_KERNEL;
use crate::call::{Action, Call};
use direct::DirectWaves;

/// Points that make a pass on a few threads bound by arithmetic.
pub const USUAL_BATCH: usize = 20;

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

    /// The focal points.
    pub fn points(&self) -> &[Position] {
        &self.points
    }

    /// What the user should know before trusting the result.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// The most memory that a point of a batch takes, with the Krylov basis at its largest.
    pub fn bytes_per_point(&self) -> u64 {
        self.bytes_per_point
    }

    /// Points in a batch: as `requested`, or what fits beside `resident` bytes and still makes a pass faster.
    ///
    /// # Errors
    /// If the requested batch, or a single point, does not fit.
    pub fn batch_size(&self, requested: Option<usize>, points: usize, resident: u64, memory: Memory) -> Result<usize> {
        ensure!(requested != Some(0), "a batch needs at least one point");
        let needed = |batch: usize| self.bytes_per_point.saturating_mul(batch as u64).saturating_add(resident);
        if resident > memory.usable() {
            memory.ensure(needed(1), "the kernel, with one focal point,", SMALLER_KERNEL)?;
        }
        memory.ensure(
            needed(1),
            "solving for one focal point",
            "Allow more, or ask for fewer iterations or for cgls",
        )?;
        let fitting = ((memory.usable() - resident) / self.bytes_per_point) as usize;
        if let Some(batch) = requested.map(|batch| batch.min(points)) {
            memory.ensure(
                needed(batch),
                &format!("a batch of {batch} points"),
                &format!("Use a batch of at most {fitting}"),
            )?;
            return Ok(batch);
        }
        // Beyond this a pass is bound by arithmetic, and a larger batch only costs memory and work lost to a kill.
        let most = fitting.min((2 * rayon::current_num_threads()).clamp(USUAL_BATCH, 64));
        Ok(points.div_ceil(points.div_ceil(most)).next_multiple_of(4).min(most).min(points))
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
        GreensPoints::create(destination, &self.marchenko, &self.points, recipe, progress)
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
