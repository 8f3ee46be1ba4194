use std::path::{Path, PathBuf};

use clap::{ArgGroup, Args};
use redatum_error::{Result, bad_input};
use redatum_job::batches::{Batched, Run, Summary};
use redatum_job::marchenko::{Direct, DirectFile, Outcome, Redatuming, has_fixed_stop, picked};
use redatum_ops::solve::{Solver, SolverSettings, Stop};
use redatum_proto::v1::Recipe;
use redatum_proto::v1::recipe::{self, redatuming};
use redatum_seismic::Sampling;
use redatum_seismic::geometry::Grid;
use redatum_seismic::marchenko::{Marchenko, Overburden, ScaleEstimate, Settings, TrueAmplitude, Wavefield};
use redatum_store::Writer;
use redatum_store::kernel::KernelStore;
use redatum_store::table::{Positions, read_positions};
use serde_json::json;

use super::Answer;
use crate::connection::OnCluster;
use crate::console::Console;
use crate::flags::{Output, one_of};
use crate::overburden::Medium;
use crate::solving::{Solving, answer};
use crate::wavelet;

#[derive(Args)]
#[command(allow_negative_numbers = true, group = ArgGroup::new("where"))]
pub struct Flags {
    /// Focal points: a table of x,y,z, or of x,z under a 2D line [default: those in the headers of --direct]
    #[arg(long, value_name = "FILE", group = "where", required_unless_present_any = ["grid", "direct"])]
    points: Option<PathBuf>,
    /// Focal points on a level grid. Ends are included, y runs fastest, and 2D omits the y range
    #[arg(long, value_name = "X0:X1:DX,Y0:Y1:DY,Z", group = "where", allow_hyphen_values = true)]
    grid: Option<Grid>,
    /// The wavefields to store
    #[arg(long, value_name = "LIST", value_delimiter = ',', value_parser = one_of(&Wavefield::ALL))]
    #[arg(default_value = "g_minus,g_plus,g0_minus,direct")]
    save: Vec<Wavefield>,
    /// Divide out the overburden's transmission. Your own --direct is taken as the true first arrival
    #[arg(long)]
    true_amplitude: bool,
    #[command(flatten)]
    focusing: Focusing,
}

// What `image` shares.
#[derive(Args)]
#[command(group = ArgGroup::new("overburden"), group = ArgGroup::new("waves").required(true))]
pub struct Focusing {
    /// The store that `prepare` or `synth` wrote
    kernel: PathBuf,
    #[command(flatten)]
    medium: Medium,
    /// For the analytic direct wave: a table, an array, SEG-Y or SU
    #[arg(long, value_name = "ricker:HZ|FILE", group = "waves", requires = "overburden")]
    wavelet: Option<PathBuf>,
    /// The time in the wavelet's file that is t = 0 [default: by its own time axis, or else its largest sample]
    #[arg(long, value_name = "S", requires = "wavelet")]
    wavelet_zero: Option<f64>,
    /// Your own first arrivals: SEG-Y, SU, or an array of [point, station, time]. With no velocity, traveltimes are
    /// picked from them
    #[arg(long, value_name = "FILE", group = "waves")]
    direct: Option<PathBuf>,
    /// A factor on the kernel. `auto` finds the one at which the multiples cancel
    #[arg(long, value_name = "X|auto", default_value = "1", value_parser = parse_scale)]
    scale: Scale,
    /// The iterative method
    #[arg(long, default_value_t = Solver::default(), value_parser = one_of(&Solver::ALL))]
    solver: Solver,
    /// Alone: run exactly N. With --tolerance: at most N [default: until more stop helping, at most 30]
    #[arg(long, value_name = "N")]
    iterations: Option<usize>,
    /// The relative residual at which a point stops [default: 0.01]
    #[arg(long, value_name = "E")]
    tolerance: Option<f64>,
    /// For cgls and lsqr: adds this factor squared, times the unknown's squared norm, to the misfit
    #[arg(long, value_name = "X", default_value_t = 0.0)]
    damping: f64,
    /// Seconds by which the window ends before the traveltime
    #[arg(long, value_name = "S", default_value_t = Settings::WINDOW_OFFSET)]
    window_offset: f64,
    /// The half-width of the window's edge, in samples
    #[arg(long, value_name = "N", default_value_t = Settings::WINDOW_TAPER)]
    window_taper: usize,
    /// Fade the direct wave over M metres at the survey's edge
    #[arg(long, value_name = "M", default_value_t = 0.0)]
    edge_taper: f64,
    /// Load and use the kernel only up to this frequency [default: all of it]
    #[arg(long, value_name = "HZ")]
    fmax: Option<f64>,
    /// Points in one pass over the kernel [default: from the memory at hand]
    #[arg(long, value_name = "N")]
    batch: Option<usize>,
    #[command(flatten)]
    pub output: Output,
    #[command(flatten)]
    cluster: OnCluster,
}

#[derive(Clone, Copy, PartialEq)]
enum Scale {
    Given(f64),
    Auto,
}

fn parse_scale(text: &str) -> Result<Scale> {
    if text.eq_ignore_ascii_case("auto") {
        return Ok(Scale::Auto);
    }
    text.parse().map(Scale::Given).map_err(|_| bad_input!("it must be a number or auto"))
}

/// A job, with the file of its direct waves if they are the user's own.
pub struct Planned {
    pub job: Redatuming<'static>,
    pub direct: Option<DirectFile>,
}

pub fn run(flags: &Flags, console: &Console) -> Result<Answer> {
    let (focusing, store) = (&flags.focusing, flags.focusing.open_kernel()?);
    let points = match &flags.grid {
        Some(grid) => Some(Positions { positions: grid.points(), has_y: grid.has_y() }),
        None => flags.points.as_deref().map(read_positions).transpose()?,
    };
    let Planned { job, direct } = focusing.plan(&store, points, &flags.save, flags.true_amplitude, console)?;
    let destination = focusing.output.destination();
    let writer = || job.open_store(&destination, store.fingerprint(), console);
    let done = focusing.solve(("marchenko", &store), (&job, &job), direct, console, Recipe::redatuming, writer)?;
    Ok(answer_for(&job, &done, &destination.path))
}

impl Focusing {
    pub fn open_kernel(&self) -> Result<KernelStore> {
        let store = KernelStore::open(&self.kernel)?;
        let Sampling { dt, nt, fft_length, .. } = store.survey().sampling;
        let band = Sampling::new(dt, nt, Some(fft_length), self.fmax.unwrap_or(f64::INFINITY))?;
        self.output.ensure_apart_from(&self.kernel).map(|()| store.narrowed(band.frequencies))
    }

    pub fn plan(
        &self,
        store: &KernelStore,
        points: Option<Positions>,
        save: &[Wavefield],
        true_amplitude: bool,
        console: &Console,
    ) -> Result<Planned> {
        let survey = store.survey();
        let mut marchenko = Marchenko::new(survey.clone(), self.settings(save, true_amplitude))?;
        let place = |Positions { mut positions, has_y }| {
            if has_y { Ok(positions) } else { marchenko.place_under_line(&mut positions).map(|()| positions) }
        };
        let points = points.map(place).transpose()?;
        let (file, direct, points) = match (&self.direct, &self.wavelet) {
            (Some(path), _) => {
                let (file, points) = DirectFile::open(path.clone(), survey, points, self.output.memory(), console)?;
                let waves = file.waves(survey)?;
                (Some(file), Direct::Given(waves), points)
            }
            (None, flag) => {
                let wavelet =
                    wavelet::read(flag.as_ref().expect("one is required"), self.wavelet_zero, survey.sampling.dt)?;
                (None, Direct::Analytic(wavelet), points.expect("only --direct can stand in for them"))
            }
        };
        if let Some(file) = self.medium.file() {
            marchenko = marchenko.with_overburden(file.read(survey, points.len())?);
        } else if let (None, Direct::Given(waves)) = (self.medium.velocity, &direct) {
            marchenko = marchenko.with_overburden(picked(&**waves, survey, &points, console)?);
        }
        let job = Redatuming::new(marchenko, points, direct, console)?;
        job.warnings().iter().for_each(|warning| tracing::warn!("{warning}"));
        Ok(Planned { job: if self.scale == Scale::Auto { job.with_auto_scale()? } else { job }, direct: file })
    }

    /// Runs `job`, which solves `redatuming` for each of its units.
    pub fn solve(
        &self,
        (command, store): (&'static str, &KernelStore),
        (job, redatuming): (&dyn Batched, &Redatuming<'_>),
        direct: Option<DirectFile>,
        console: &Console,
        recipe: impl FnOnce(recipe::Redatuming) -> Recipe,
        writer: impl FnOnce() -> Result<Writer>,
    ) -> Result<(Summary, Outcome)> {
        let (connection, run) =
            (self.cluster.connect()?, Run { batch: self.batch, memory: self.output.memory(), progress: console });
        let solving = Solving { command, kernel: (store, &self.kernel), connection: connection.as_ref(), run };
        let done = solving.finish(job, writer()?, &redatuming.marchenko().settings().solver, |kernel| {
            let direct = match redatuming.wavelet() {
                Some(wavelet) => redatuming::Direct::of_wavelet(wavelet)?,
                None => redatuming::Direct::of_file(direct.expect("one is required"))?,
            };
            recipe::Redatuming::new(redatuming, kernel, direct, self.medium.file()).map(recipe)
        })?;
        console.finish(true);
        Ok(done)
    }

    /// With a velocity that stands in for any other source of traveltimes, until that is read.
    fn settings(&self, save: &[Wavefield], true_amplitude: bool) -> Settings {
        let mut solver = SolverSettings::new(self.solver).damping(self.damping);
        (solver.iterations, solver.tolerance) = (self.iterations, self.tolerance);
        if solver.has_default_stop() && has_fixed_stop(&self.output.destination()) {
            solver = solver.with_explicit_stop();
        }
        let waves = if self.direct.is_some() { TrueAmplitude::OfFirstArrivals } else { TrueAmplitude::OfAnalyticWaves };
        Settings {
            overburden: Overburden::Constant(self.medium.velocity.unwrap_or(1500.0)),
            window_offset: self.window_offset,
            window_taper: self.window_taper,
            edge_taper: self.edge_taper,
            solver,
            save: Wavefield::ALL.into_iter().filter(|field| save.contains(field)).collect(),
            scale: if let Scale::Given(scale) = self.scale { scale } else { 1.0 },
            true_amplitude: true_amplitude.then_some(waves),
        }
    }
}

pub fn answer_for(job: &Redatuming<'_>, done: &(Summary, Outcome), out: &Path) -> Answer {
    add_findings(answer(job, "points", "Green's functions of", done, out), job, &done.1)
}

/// Says why the solves stopped, and what they found of the data.
pub fn add_findings(mut answer: Answer, job: &Redatuming<'_>, outcome: &Outcome) -> Answer {
    const STOPS: [(Stop, &str, &str); 4] = [
        (Stop::Converged, "tolerance", "at the tolerance"),
        (Stop::NoGain, "no_gain", "where more iterations stopped helping"),
        (Stop::IterationLimit, "iteration_limit", "at the last iteration"),
        (Stop::Exhausted, "precision", "at the limit of single precision"),
    ];
    let reasons = STOPS.into_iter().filter(|&(stop, ..)| outcome.count(stop) > 0);
    let reasons: Vec<_> = reasons.map(|(stop, _, words)| format!("{} {words}", outcome.count(stop))).collect();
    if !reasons.is_empty() {
        answer.text += &format!("\nStopped: {}", reasons.join(", "));
    }
    let estimate = job.scale_estimate();
    if let Some(ScaleEstimate { scale, uncertainty, multiples }) = estimate {
        answer.text += &format!(
            "\nThe scale is {scale:.3e}, to within {:.1}%: it removes {:.0}% of the field at deep points as multiples",
            100.0 * uncertainty,
            100.0 * multiples
        );
    }
    if let Some(gain) = outcome.gain() {
        answer.text += &format!("\nThe data returns {gain:.2e} of the direct wave");
    }
    if let Some(transmission) = outcome.transmission() {
        answer.text += &format!("\nThe overburden's transmission, {transmission:.3}, is divided out");
    }
    answer.json["stops"] = STOPS.into_iter().map(|(stop, key, _)| (key, outcome.count(stop))).collect();
    answer.json["gain"] = json!(outcome.gain());
    answer.json["scale"] = json!(job.marchenko().settings().scale);
    answer.json["scale_uncertainty"] = json!(estimate.map(|estimate| estimate.uncertainty));
    answer.json["transmission"] = json!(outcome.transmission());
    job.late_warnings(outcome).iter().for_each(|warning| tracing::warn!("{warning}"));
    answer
}
