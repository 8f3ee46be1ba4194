//! Marchenko multiple elimination: shot gathers without their internal multiples, from the data alone.
//!
//! Let b be a gather through a short pulse, R the kernel, and Θ the times from just after zero to some end. The filter
//! u = Θ (b + u X), with X = R* Θ R, undoes the reverberations of all that lies above that end. So b + u X holds only
//! primaries just after the end, and just before it those primaries without their transmission losses.

mod probe;
mod shaping;
mod sweep;
mod symptoms;
mod windowed;

use ndarray::Array3;
use redatum_error::{Result, bad_input, ensure, ensure_not_negative};
use redatum_ops::solve::{Observer, Report, Solver, SolverSettings};
use redatum_ops::{Evaluator, KernelSpec};

use crate::feedback::{Feedback, coarsest, ensure_no_wrap_around, ensure_square};
use crate::geometry::{Footprint, Position, check_positions, match_stations, nearest_in_plan, show};
use crate::units::rounded;
use crate::{Sampling, Survey, Wavelet};
pub use probe::Examination;
use shaping::Shaping;
use sweep::{RUNS, Sweep};
use windowed::{KEPT_STEPS, Windowed};

/// The default edge taper, as a share of the survey's width.
const EDGE_TAPER: f64 = 0.05;
/// The columns that make a pass bound by arithmetic. Few gathers reach that by solving their runs side by side.
const FULL_PASS: usize = 16;
/// How far the work goes on after the record, in window offsets, so that its last samples can be resampled.
const MARGIN: f64 = 2.0;

/// How the multiples are removed.
#[derive(Clone, Copy, Debug)]
pub struct Settings {
    /// Whether the transmission losses are undone too.
    pub compensate: bool,
    /// The seconds by which a window stays clear of zero and of the time that it serves. By default, the wavelet's reach.
    pub window_offset: Option<f64>,
    /// The metres at the survey's edge over which the bounces fade.
    pub edge_taper: Option<f64>,
    /// The most iterations of GMRES in a window.
    pub iterations: usize,
    /// The share of its first residual at which a window stops, if any.
    pub tolerance: Option<f64>,
}

/// Some gathers, as `[source, station, time]` through the wavelet, and how their solves went.
pub struct Solved {
    /// Without their internal multiples.
    pub primaries: Array3<f32>,
    /// With them, if that was asked for.
    pub data: Option<Array3<f32>>,
    /// For each gather, that of the window that ended with the largest residual.
    pub reports: Vec<Report>,
    /// For each gather, the products with the kernel that it took.
    pub products: Vec<usize>,
    /// For each gather, the most that the kernel amplified a wave in any window. No earth gives more than 1.
    pub gains: Vec<f64>,
}

/// The elimination of internal multiples from the gathers of one survey.
pub struct Primaries {
    survey: Survey,
    /// The coarser time axis on which the work is done.
    working: Sampling,
    settings: Settings,
    shaping: Shaping,
    window_offset: f64,
    edge_taper: f64,
    /// The weight of each station in a bounce.
    taper: Vec<f64>,
    /// The usual distance between stations in the finest direction.
    spacing: f64,
}

impl Primaries {
    /// Checks the survey, the wavelet and the settings.
    ///
    /// # Errors
    /// If sources and receivers are not co-located, the wavelet does not suit the kernel, or a setting is out of range.
    pub fn new(survey: Survey, wavelet: &Wavelet, settings: Settings) -> Result<Self> {
        let stations = &survey.receivers;
        let footprint = Footprint::new(stations, survey.dimensions)?;
        ensure_square(&survey, &footprint, "primaries")?;
        ensure_no_wrap_around(&survey.sampling)?;
        let shaping = Shaping::new(wavelet, survey.sampling)?;
        let window_offset = shaping.window_offset(settings.window_offset)?;

        let mut edge_taper = settings.edge_taper.unwrap_or(EDGE_TAPER * survey.width());
        ensure_not_negative("`edge_taper`", edge_taper)?;
        let mut taper = footprint.edge_taper(stations, edge_taper);
        if taper.iter().all(|&weight| weight < 0.9) {
            ensure!(
                settings.edge_taper.is_none(),
                "an `edge_taper` of {edge_taper} m fades every station, so the multiples would stay. Give less, in metres"
            );
            // A swath can be so narrow that every station lies on its edge.
            edge_taper = 0.0;
            taper.fill(1.0);
        }

        let mut working = coarsest(survey.sampling);
        let record = survey.sampling.duration() + MARGIN * window_offset.max(shaping.reach());
        working.nt = ((record / working.dt) as usize + 1).min(working.fft_length);
        let spacing = footprint.spacing(stations)[0];
        let primaries = Self { survey, working, settings, shaping, window_offset, edge_taper, taper, spacing };
        primaries.solver().check().map(|()| primaries)
    }

    /// What the kernel was recorded with.
    pub fn survey(&self) -> &Survey {
        &self.survey
    }

    /// The window offset in force, in seconds.
    pub fn window_offset(&self) -> f64 {
        self.window_offset
    }

    /// The edge taper in force, in metres.
    pub fn edge_taper(&self) -> f64 {
        self.edge_taper
    }

    /// Warnings about what is allowed, but looks like a mistake.
    pub fn doubts(&self) -> Vec<String> {
        let narrow = (self.settings.edge_taper.is_some_and(|taper| taper > 0.0 && taper < self.spacing / 2.0)).then(|| {
            format!(
                "the `edge_taper` of {} m is far narrower than the {} m between stations. It is in metres, not a share",
                self.edge_taper,
                rounded(self.spacing)
            )
        });
        self.shaping.doubts(self.window_offset).chain(narrow).chain(self.survey.depth_warning()).collect()
    }

    /// The solver of each window.
    pub fn solver(&self) -> SolverSettings {
        let mut solver = SolverSettings::new(Solver::Gmres).iterations(self.settings.iterations);
        solver.tolerance = self.settings.tolerance;
        solver
    }

    /// The most memory that a batch of gathers takes, with so many arrays in its result.
    pub fn bytes(&self, gathers: usize, arrays: usize) -> u64 {
        let Sampling { nt, frequencies, .. } = self.working;
        // A gather has its data and its primaries on the working axis. A column has the solver's basis and the products
        // that it keeps, its filter and field, what goes into and out of a solve, and the spectra of two passes.
        let gather = 2 * nt + arrays * self.survey.sampling.nt;
        let steps = self.settings.iterations.max(probe::ITERATIONS);
        let column = (steps + steps.min(KEPT_STEPS) + 8) * nt + 6 * frequencies;
        // The windows' weights take as much as a few gathers.
        let floats = gathers * gather + columns_of(gathers) * column + 4 * nt;
        (4 * floats as u64).saturating_mul(self.survey.receivers.len() as u64)
    }

    /// Solves the gathers of these `sources`, with a factor `scale` on the kernel.
    ///
    /// # Errors
    /// If a product fails or overflows, or the observer stops the solve.
    pub fn solve(
        &self,
        evaluator: &mut Evaluator<'_>,
        kernel: KernelSpec,
        scale: f64,
        sources: &[usize],
        with_data: bool,
        observer: Observer<'_>,
    ) -> Result<Solved> {
        let mut windowed = self.windowed(evaluator, kernel, scale);
        let data = windowed.feedback.filtered_rows(sources, &self.shaping.pulse(scale))?;
        let sweep = Sweep::new(self, &data)?.run(&mut windowed, columns_of(sources.len()), observer)?;
        let restore = |gathers| self.shaping.restore(gathers, &self.working, &self.survey.weights);
        Ok(Solved {
            primaries: restore(&sweep.primaries),
            data: with_data.then(|| restore(&data)),
            reports: sweep.reports,
            products: sweep.products,
            gains: sweep.gains,
        })
    }

    fn windowed<'e, 'k>(&self, evaluator: &'e mut Evaluator<'k>, kernel: KernelSpec, scale: f64) -> Windowed<'e, 'k> {
        let feedback = Feedback { evaluator, kernel, sampling: self.working, taper: Some(self.taper.clone()) };
        Windowed { feedback, offset: self.window_offset, scale }
    }
}

/// The columns in a pass, for a batch of this many gathers.
fn columns_of(gathers: usize) -> usize {
    (RUNS * gathers).min(gathers.max(FULL_PASS))
}

/// The index among the kernel's `sources` of each one that is `wanted`, to within a centimetre.
///
/// # Errors
/// Naming the first that the kernel lacks, and the nearest that it has.
pub fn find_sources(wanted: &[Position], sources: &[Position]) -> Result<Vec<usize>> {
    check_positions(wanted, "source")?;
    let found = |(found, &position): (Option<usize>, &Position)| {
        found.ok_or_else(|| {
            let nearest = show(sources[nearest_in_plan(sources, position)]);
            bad_input!(
                "the kernel has no source at {}, or it is listed twice; the nearest is at {nearest}",
                show(position)
            )
        })
    };
    match_stations(wanted, sources, 0.01).into_iter().zip(wanted).map(found).collect()
}
