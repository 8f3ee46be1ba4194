//! The Marchenko solve for any number of focal points, on which `marchenko` and `image` both stand.

mod aperture;
mod direct;
mod findings;
mod planes;
mod settings;
mod surface;
mod tuning;

use std::sync::Arc;

use ndarray::{Array2, Array3, Axis};
use redatum_error::{Result, bad_input, give_warning};
use redatum_job::input::Input;
use redatum_job::overburden::OverburdenFile;
use redatum_job::wavelet::Purpose;
use redatum_job::{Inputs, Solving};
use redatum_ops::solve::{Solver, SolverSettings, ensure_stable};
use redatum_seismic::geometry::{Position, show};
use redatum_seismic::marchenko::{
    Batch, Marchenko, Overburden, Patches, Probes, ScaleEstimate, Scheme, Settings, TrueAmplitude, Tuning, Wavefield,
    ensure_one_survey,
};
use redatum_seismic::{DirectWave, Survey, Wavelet};
use redatum_store::table::Positions;
use redatum_store::{Attributes, Gathers, label, wavelet_label};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

pub(crate) use findings::diagnostics_axis;
pub(crate) use planes::Planes;
pub(crate) use settings::FocusingSettings;

use crate::scale::Scale;

/// The velocity that stands in for another source of traveltimes until that is read.
const ANY_VELOCITY: f64 = 1500.0;

/// Focal points with their direct waves, all checked against the survey.
pub(crate) struct Focusing {
    pub marchenko: Marchenko,
    pub points: Vec<Position>,
    /// Draws the direct waves, unless they are the input `direct`.
    analytic: Option<DirectWave>,
    /// The most memory that a point of a batch takes.
    pub bytes_per_point: u64,
    /// Set while the scale is yet to be found, with the memory of one probe.
    probes: Option<(Probes, u64)>,
    estimate: Option<ScaleEstimate>,
    /// With an aperture, the stations of about the largest patch that points share.
    pub largest_patch: Option<Vec<usize>>,
}

/// What is read where the job is started.
#[derive(Serialize, Deserialize)]
struct Read {
    points: Vec<Position>,
    wavelet: Option<Wavelet>,
    traveltimes: Traveltimes,
}

/// What the first look at the points and their waves settles.
#[derive(Serialize, Deserialize)]
struct Review {
    bytes_per_point: u64,
    /// With the memory of one probe.
    probes: Option<(Probes, u64)>,
    patches: Option<Patches>,
}

#[derive(Serialize, Deserialize)]
enum Traveltimes {
    OfVelocity,
    /// A model may be large, so each worker reads it for itself.
    InFile(OverburdenFile),
    /// The seconds of each point to each station in turn.
    Picked(Vec<f64>),
}

impl Focusing {
    /// Plans the solve that gives the fields `save`. With no `points`, they are those of the direct waves' file.
    pub fn plan(
        settings: &FocusingSettings,
        points: impl FnOnce(&mut Inputs<'_>) -> Result<Option<Positions>>,
        save: Vec<Wavefield>,
        true_amplitude: bool,
        inputs: &mut Inputs<'_>,
    ) -> Result<Self> {
        let survey = inputs.kernel("kernel", &settings.files.kernel, settings.files.fmax)?;
        let has_down = inputs.shared(|_| Ok(settings.files.down.is_some()))?;
        let scheme = settings.scheme(has_down)?;
        if has_down {
            let path = settings.files.down.clone().unwrap_or_default();
            ensure_one_survey(&survey, &*inputs.kernel("down", &path, settings.files.fmax)?)?;
        }
        let solver = scheme.solver(settings.solver())?;
        let has_fixed_stop =
            inputs.shared(|inputs| Ok(inputs.earlier_settings().is_some_and(|earlier| has_fixed_stop(&earlier))))?;
        let solver = if has_fixed_stop && solver.has_default_stop() { solver.with_explicit_stop() } else { solver };
        let waves = inputs.shared(|_| Ok(settings.files.direct.is_some()))?;
        let waves = if waves { TrueAmplitude::OfFirstArrivals } else { TrueAmplitude::OfAnalyticWaves };
        let Tuning { window_offset, window_taper, edge_taper } = settings.window_and_taper(None);
        let physics = Settings {
            scheme,
            overburden: Overburden::Constant(settings.velocity.unwrap_or(ANY_VELOCITY)),
            window_offset,
            window_taper,
            edge_taper,
            aperture: settings.aperture,
            is_tuned: false,
            solver,
            save,
            scale: if let Scale::Given(scale) = settings.scale { scale } else { 1.0 },
            true_amplitude: true_amplitude.then_some(waves),
        };
        let mut marchenko = Marchenko::new(Survey::clone(&survey), physics)?;
        let Read { points, wavelet, traveltimes } =
            inputs.shared(|inputs| read(settings, points(inputs)?, &marchenko, inputs))?;
        match traveltimes {
            Traveltimes::OfVelocity => {}
            Traveltimes::InFile(file) => {
                marchenko = marchenko.with_overburden(file.take(inputs, &survey, points.len())?)
            }
            Traveltimes::Picked(times) => {
                let times = Array2::from_shape_vec((points.len(), survey.receivers.len()), times);
                let times = times.map_err(|_| bad_input!("the picked traveltimes do not fit the points"))?;
                // The waves have their own digest in a store's settings, and the picks' last bits depend on the processor.
                marchenko = marchenko.with_overburden(Overburden::Traveltimes(Arc::new(times), "picked".into()));
            }
        }
        let analytic =
            wavelet.map(|wavelet| DirectWave::new(&wavelet, survey.dimensions, &survey.sampling)).transpose()?;
        let largest_patch = marchenko.largest_patch(&points);
        let mut focusing =
            Self { marchenko, points, analytic, bytes_per_point: 0, probes: None, estimate: None, largest_patch };
        if settings.tune {
            let tuning = inputs.shared(|inputs| focusing.tuning(inputs))?;
            focusing.marchenko = focusing.marchenko.tuned(settings.window_and_taper(Some(tuning)))?;
        }
        let review = inputs.shared(|inputs| focusing.review(settings.scale, inputs))?;
        focusing.bytes_per_point = review.bytes_per_point;
        focusing.probes = review.probes;
        review.patches.into_iter().for_each(|patches| focusing.marchenko.set_patches(patches));
        focusing.identify(inputs);
        Ok(focusing)
    }

    /// Doubts all that can be doubted before the solve.
    fn review(&mut self, scale: Scale, inputs: &mut Inputs<'_>) -> Result<Review> {
        let Self { marchenko, points, .. } = &*self;
        let arrivals = marchenko.check_points(points)?;
        arrivals.warnings.into_iter().for_each(give_warning);
        if self.analytic.is_none() {
            let digests = direct::inspect(inputs.gathers("direct")?, marchenko, points, inputs.context.progress)?;
            inputs.identify("direct", label(&digests, "gathers"));
        }
        let (_, first) = self.direct_waves(inputs.gathers("direct").ok(), &[0])?;
        let first = first.index_axis(Axis(0), 0);
        inputs.doubt_reach(&marchenko.wavelet_power(first))?;
        marchenko.check_band(points[0], first).into_iter().for_each(give_warning);
        marchenko.check_sources(points, first).into_iter().for_each(give_warning);
        let probes = (scale == Scale::Auto).then(|| marchenko.probes(points[0], first));
        let probes = probes.map(|probes| probes.bytes_per_probe(marchenko.survey()).map(|bytes| (probes, bytes)));
        let is_sparse = matches!(marchenko.settings().scheme, Scheme::Sparse { .. });
        let patches = is_sparse.then(|| marchenko.patches(points[0], first));
        patches.into_iter().for_each(|patches| self.marchenko.set_patches(patches));
        let bytes_per_point = self.bytes_of_a_point(arrivals.latest)?;
        Ok(Review { bytes_per_point, probes: probes.transpose()?, patches })
    }

    /// States the points, the traveltimes, the window and the stop as a store's settings have them.
    fn identify(&self, inputs: &mut Inputs<'_>) {
        let Settings { overburden, solver, window_offset, window_taper, edge_taper, .. } = self.marchenko.settings();
        inputs.identify("window_offset", *window_offset);
        inputs.identify("window_taper", *window_taper);
        inputs.identify("edge_taper", *edge_taper);
        inputs.identify("points", label(&self.points, "points"));
        inputs.identify("solver", solver.solver.to_string());
        inputs.identify("iterations", solver.max_iterations());
        inputs.identify("tolerance", solver.target());
        if solver.has_default_stop() && solver.solver != Solver::Neumann {
            inputs.identify("stop", "auto");
        }
        match overburden {
            Overburden::Constant(_) => {}
            Overburden::Traveltimes(_, text) => inputs.identify("traveltimes", text.as_str()),
            Overburden::Model(_, text) => inputs.identify("velocity_model", text.as_str()),
        }
    }

    pub fn survey(&self) -> &Survey {
        self.marchenko.survey()
    }

    /// Solves for the points with these indices.
    pub fn solve(&self, solving: &mut Solving<'_, '_>, points: &[usize]) -> Result<Batch> {
        let batch = match self.solve_by_patches(solving, points)? {
            Some(batch) => batch,
            None => {
                let (traveltimes, direct) = self.direct_waves(solving.gathers("direct").ok(), points)?;
                let examined: Vec<_> = points.iter().map(|&point| self.examines_surface(point)).collect();
                let Solving { evaluator, kernels, observer, .. } = solving;
                self.marchenko.solve(evaluator, kernels, traveltimes.view(), direct, &examined, *observer)?
            }
        };
        let name = |column: usize| format!("focal point {} at {}", points[column], show(self.points[points[column]]));
        ensure_stable(self.marchenko.settings().solver.solver, &batch.reports, name)?;
        Ok(batch)
    }

    /// The memory that finding the scale takes, while that is yet to be done.
    pub fn calibration_bytes(&self) -> Option<u64> {
        self.probes.map(|(probes, bytes)| bytes.saturating_mul(probes.batch as u64))
    }

    /// Finds the scale.
    pub fn calibrate(&self, solving: Solving<'_, '_>) -> Result<Value> {
        let (probes, bytes) = self.probes.ok_or_else(|| bad_input!("the scale is given"))?;
        let probes = Probes { batch: (solving.room / bytes).clamp(1, Probes::COUNT as u64) as usize, ..probes };
        Ok(json!(probes.find_scale(self.survey(), solving.evaluator, solving.kernels[0], solving.observer)?))
    }

    /// Solves with the scale that was found from now on.
    pub fn set_calibration(&mut self, found: Value) -> Result<()> {
        let estimate: ScaleEstimate =
            serde_json::from_value(found).map_err(|_| bad_input!("the stored scale is damaged"))?;
        self.probes = None;
        self.estimate = Some(estimate);
        self.marchenko.set_scale(estimate.scale)
    }

    /// The `traveltimes[point, station]` and the `waves[point, station, time]` of the points with these indices.
    pub fn direct_waves(&self, given: Option<&dyn Gathers>, indices: &[usize]) -> Result<(Array2<f64>, Array3<f32>)> {
        let survey = self.survey();
        let Some(analytic) = &self.analytic else {
            let given = given.ok_or_else(|| bad_input!("the direct waves are missing"))?;
            direct::ensure_fits(given, survey, self.points.len())?;
            return Ok((self.marchenko.traveltimes_of(&self.points, indices), given.read(indices)?));
        };
        let overburden = &self.marchenko.settings().overburden;
        Ok(overburden.direct_waves(analytic, &survey.receivers, &self.points, indices, survey.sampling.nt))
    }
}

/// Reads the wavelet or opens the direct waves, and finds the points and where their traveltimes come from.
fn read(
    settings: &FocusingSettings,
    points: Option<Positions>,
    marchenko: &Marchenko,
    inputs: &mut Inputs<'_>,
) -> Result<Read> {
    let files = &settings.files;
    let survey = marchenko.survey();
    let progress = inputs.context.progress;
    let place = |Positions { mut positions, has_y }| {
        if has_y { Ok(positions) } else { marchenko.place_under_line(&mut positions).map(|()| positions) }
    };
    let mut points = points.map(place).transpose()?;
    if let Some(waves) = inputs.context.gathers("direct") {
        inputs.add_gathers("direct", waves, None);
    } else if let Some(path) = &files.direct {
        let (file, found) = Input::first_arrivals(path, survey, points, inputs.target.memory(), progress)?;
        inputs.add_gathers("direct", file.open()?, Some(file));
        points = Some(found);
    }
    let points = points.ok_or_else(|| bad_input!("the focal points are missing; give `points` or `grid`"))?;
    let read_wavelet =
        |setting| inputs.context.wavelet(setting, files.wavelet_zero, survey.sampling.dt, Purpose::DirectWave);
    let wavelet = files.wavelet.as_deref().map(read_wavelet).transpose()?;
    match &wavelet {
        Some(wavelet) => inputs.identify("wavelet", wavelet_label(wavelet)),
        None => direct::ensure_fits(inputs.gathers("direct")?, survey, points.len())?,
    }
    let traveltimes = match (files.overburden(), settings.velocity) {
        (Some(file), _) if inputs.context.workers.is_some() => Traveltimes::InFile(file.absolute()?),
        (Some(file), _) => Traveltimes::InFile(file),
        (None, Some(_)) => Traveltimes::OfVelocity,
        (None, None) => Traveltimes::Picked(direct::pick(inputs.gathers("direct")?, survey, &points, progress)?),
    };
    Ok(Read { points, wavelet, traveltimes })
}

/// Whether a store was begun with nothing to stop it but a residual of 0.01 or 30 iterations, as the first release's
/// default did. It must go on so.
fn has_fixed_stop(earlier: &Attributes) -> bool {
    let stop = SolverSettings::default();
    !earlier.contains_key("stop")
        && earlier.get("iterations") == Some(&json!(stop.max_iterations()))
        && earlier.get("tolerance") == Some(&json!(stop.target()))
}
