//! Marchenko redatuming of any number of focal points, in batches.

mod direct;
mod direct_file;
mod outcome;
mod overburden;

use std::sync::{Arc, OnceLock};

use ndarray::{Array2, Array3, Axis};
use redatum_error::Result;
use redatum_ops::solve::{Observer, Report, Solver, SolverSettings, ensure_stable};
use redatum_ops::{Evaluator, KernelSpec};
use redatum_seismic::geometry::{Position, distance, show};
use redatum_seismic::marchenko::{Batch, Marchenko, Overburden, Probes, ScaleEstimate, Settings};
use redatum_seismic::{Survey, Wavelet};
use redatum_store::{Attributes, Destination, Gathers, Progress, Store, Writer, attributes, greens, label};
use serde_json::json;

pub use direct::Direct;
pub use direct_file::DirectFile;
pub use outcome::Outcome;
pub use overburden::{ModelGrid, OverburdenFile};

use crate::batches::{Batched, Calibration, timed};
use crate::call::{Action, Call};
use direct::DirectWaves;

/// The attribute of a store that holds the scale that was found.
const FOUND_SCALE: &str = "scale_estimate";
/// A found scale that may be off by more than this share draws a warning.
const UNSURE: f64 = 0.1;

/// Traveltimes picked from `waves[point, station, time]`.
///
/// # Errors
/// If the waves do not fit the survey and the points, cannot be read, or hold no arrival.
pub fn picked(
    waves: &dyn Gathers,
    survey: &Survey,
    points: &[Position],
    progress: &dyn Progress,
) -> Result<Overburden> {
    direct::ensure_fits(waves, survey, points.len())?;
    // The waves have their own digest in a store's settings, and the picks' last bits depend on the processor.
    Ok(Overburden::Traveltimes(Arc::new(direct_file::pick(waves, survey, points, progress)?), "picked".into()))
}

/// Whether a store was begun when the default stop was a residual of 0.01 or 30 iterations, and so must go on with that.
pub fn has_fixed_stop(destination: &Destination) -> bool {
    let stop = SolverSettings::default();
    Store::open(&destination.path).is_ok_and(|store| {
        let settings = store.settings();
        !(destination.overwrite && store.is_complete())
            && settings.get("stop").is_none()
            && settings.get("iterations") == Some(&json!(stop.max_iterations()))
            && settings.get("tolerance") == Some(&json!(stop.target()))
    })
}

/// Focal points with their direct waves, all checked against the survey.
pub struct Redatuming<'a> {
    marchenko: Arc<Marchenko>,
    points: Vec<Position>,
    direct: DirectWaves<'a>,
    bytes_per_point: u64,
    warnings: Vec<String>,
    /// Set if the scale is to be found, and then the estimate with the method that applies it.
    probes: Option<Probes>,
    found: OnceLock<(ScaleEstimate, Arc<Marchenko>)>,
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
        let mut job = Self {
            marchenko: Arc::new(marchenko),
            points,
            direct,
            bytes_per_point,
            warnings,
            probes: None,
            found: OnceLock::new(),
        };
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
        Ok(Self {
            marchenko: Arc::new(marchenko),
            points,
            direct,
            bytes_per_point: 0,
            warnings: Vec::new(),
            probes: None,
            found: OnceLock::new(),
        })
    }

    /// Has the scale found before the first batch, in the place of that of the settings.
    ///
    /// # Errors
    /// If the direct waves cannot be read.
    pub fn with_auto_scale(self) -> Result<Self> {
        let (_, first) = self.direct_waves(&[0])?;
        Ok(Self { probes: Some(self.marchenko.probes(self.points[0], first.index_axis(Axis(0), 0))), ..self })
    }

    /// The survey and the settings, with the scale that was found.
    pub fn marchenko(&self) -> &Arc<Marchenko> {
        self.found.get().map_or(&self.marchenko, |(_, marchenko)| marchenko)
    }

    /// The scale that was found, if any.
    pub fn scale_estimate(&self) -> Option<ScaleEstimate> {
        self.found.get().map(|&(estimate, _)| estimate)
    }

    /// The call that finds the scale in `room` bytes, if that is asked for and not yet done.
    ///
    /// # Errors
    /// If the survey is unfit for the probes.
    pub fn scale_call(&self, kernel: KernelSpec, room: u64) -> Result<Option<Call<'static>>> {
        let Some(probes) = self.probes.filter(|_| self.found.get().is_none()) else { return Ok(None) };
        let survey = Arc::new(self.survey().clone());
        let batch = (room / probes.bytes_per_probe(&survey)?).clamp(1, Probes::COUNT as u64) as usize;
        Ok(Some(Call {
            action: Action::FindScale { survey, kernel, probes: Probes { batch, ..probes } },
            fields: Vec::new().into(),
        }))
    }

    /// Solves with this scale from now on.
    ///
    /// # Errors
    /// If it is out of range.
    pub fn set_scale(&self, estimate: ScaleEstimate) -> Result<()> {
        let settings = Settings { scale: estimate.scale, ..self.marchenko.settings().clone() };
        let marchenko = Marchenko::new(self.survey().clone(), settings)?;
        self.found.get_or_init(|| (estimate, Arc::new(marchenko)));
        Ok(())
    }

    /// Reasons to doubt the result that only the solves could show.
    pub fn late_warnings(&self, outcome: &Outcome) -> Vec<String> {
        let estimate = self.scale_estimate();
        let unsure = estimate.filter(|estimate| estimate.uncertainty > UNSURE).map(|estimate| {
            format!(
                "the scale is unsure: factors up to {:.0}% from it cancel the multiples nearly as well. Noise and weak \
                 multiples do this",
                100.0 * estimate.uncertainty
            )
        });
        unsure.into_iter().chain(outcome.warnings(self.marchenko().settings(), estimate.is_some())).collect()
    }

    /// Takes the scale that an earlier run found and left in the store.
    pub(crate) fn resume_scale(&self, writer: Writer) -> Result<Writer> {
        if let (Some(_), Ok(estimate)) = (self.probes, writer.store().attribute(FOUND_SCALE)) {
            self.set_scale(estimate)?;
        }
        Ok(writer)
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
        let batch = self.marchenko().solve(evaluator, kernel, traveltimes.view(), direct, observer)?;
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
            action: Action::Marchenko { marchenko: self.marchenko().clone(), kernel, points },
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
        self.resume_scale(greens::create(destination, &self.marchenko, &self.points, self.settings(kernel), progress)?)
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
        // A setting at its default is left out, so that stores from before it existed still resume.
        let is_monitored = settings.solver.has_default_stop() && settings.solver.solver != Solver::Neumann;
        recipe.extend(is_monitored.then(|| ("stop".into(), "auto".into())));
        let scale = if self.probes.is_some() { json!("auto") } else { json!(settings.scale) };
        recipe.extend((scale != json!(1.0)).then(|| ("scale".into(), scale)));
        recipe.extend(settings.true_amplitude.map(|_| ("true_amplitude".into(), true.into())));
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

    fn calibrate(&self, writer: &mut Writer, calibration: Calibration<'_>) -> Result<()> {
        let Some(call) = self.scale_call(calibration.kernel, calibration.room)? else { return Ok(()) };
        calibration.progress.begin("finding the scale", 1, 0);
        let estimate = (calibration.run)(call)?.scale_estimate()?;
        calibration.progress.advance(1);
        self.set_scale(estimate)?;
        writer.set_attribute(FOUND_SCALE, json!(estimate))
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
