use std::path::{Path, PathBuf};

use clap::{ArgGroup, Args};
use redatum_error::Result;
use redatum_job::batches::{Batched, Run, Summary};
use redatum_job::input::Input;
use redatum_job::marchenko::{Direct, Outcome, Redatuming};
use redatum_ops::solve::{Solver, SolverSettings};
use redatum_proto::v1::Recipe;
use redatum_proto::v1::recipe::{self, redatuming};
use redatum_seismic::Sampling;
use redatum_seismic::geometry::Grid;
use redatum_seismic::marchenko::{Marchenko, Overburden, Settings, Wavefield};
use redatum_store::Writer;
use redatum_store::kernel::KernelStore;
use redatum_store::table::{Positions, read_positions};

use super::Answer;
use crate::connection::OnCluster;
use crate::console::Console;
use crate::flags::{Output, one_of};
use crate::overburden::Medium;
use crate::solving::{Solving, answer};
use crate::wavelet::wavelet;

#[derive(Args)]
#[command(allow_negative_numbers = true, group = ArgGroup::new("where").required(true))]
pub struct Flags {
    /// Focal points: a table of x,y,z, or of x,z under a 2D line
    #[arg(long, value_name = "FILE", group = "where")]
    points: Option<PathBuf>,
    /// Focal points on a level grid. Ends are included, y runs fastest, and 2D omits the y range
    #[arg(long, value_name = "X0:X1:DX,Y0:Y1:DY,Z", group = "where", allow_hyphen_values = true)]
    grid: Option<Grid>,
    /// The wavefields to store
    #[arg(long, value_name = "LIST", value_delimiter = ',', value_parser = one_of(&Wavefield::ALL))]
    #[arg(default_value = "g_minus,g_plus,g0_minus,direct")]
    save: Vec<Wavefield>,
    #[command(flatten)]
    focusing: Focusing,
}

// What `image` shares.
#[derive(Args)]
#[command(group = ArgGroup::new("overburden").required(true), group = ArgGroup::new("waves").required(true))]
pub struct Focusing {
    /// The store that `prepare` or `synth` wrote
    kernel: PathBuf,
    #[command(flatten)]
    medium: Medium,
    /// For the analytic direct wave. A file is sampled at dt, and its largest sample is t = 0
    #[arg(long, value_name = "ricker:HZ|FILE", group = "waves")]
    wavelet: Option<PathBuf>,
    /// Your own direct waves: an array of [point, station, time]
    #[arg(long, value_name = "FILE", group = "waves")]
    direct: Option<PathBuf>,
    /// The iterative method
    #[arg(long, default_value_t = Solver::default(), value_parser = one_of(&Solver::ALL))]
    solver: Solver,
    /// Alone: run exactly N. With --tolerance: at most N [default: at most 30]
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

pub fn run(flags: &Flags, console: &Console) -> Result<Answer> {
    let (focusing, store) = (&flags.focusing, flags.focusing.open_kernel()?);
    let points = match &flags.grid {
        Some(grid) => Positions { positions: grid.points(), has_y: grid.has_y() },
        None => read_positions(flags.points.as_ref().expect("one is required"))?,
    };
    let (job, destination) = (focusing.job(&store, points, &flags.save, console)?, focusing.output.destination());
    let writer = || job.open_store(&destination, store.fingerprint(), console);
    let done = focusing.solve(("marchenko", &store), (&job, &job), console, Recipe::redatuming, writer)?;
    Ok(answer_for(&job, &done, &destination.path))
}

impl Focusing {
    pub fn open_kernel(&self) -> Result<KernelStore> {
        let store = KernelStore::open(&self.kernel)?;
        let Sampling { dt, nt, fft_length, .. } = store.survey().sampling;
        let band = Sampling::new(dt, nt, Some(fft_length), self.fmax.unwrap_or(f64::INFINITY))?;
        self.output.ensure_apart_from(&self.kernel).map(|()| store.narrowed(band.frequencies))
    }

    pub fn job(
        &self,
        store: &KernelStore,
        points: Positions,
        save: &[Wavefield],
        console: &Console,
    ) -> Result<Redatuming<'static>> {
        let Positions { mut positions, has_y } = points;
        let overburden = match self.medium.file() {
            Some(file) => file.read(store.survey(), positions.len())?,
            None => Overburden::Constant(self.medium.velocity.expect("one is required")),
        };
        let marchenko = Marchenko::new(store.survey().clone(), self.settings(overburden, save))?;
        if !has_y {
            marchenko.place_under_line(&mut positions)?;
        }
        let direct = match &self.wavelet {
            Some(flag) => Direct::Analytic(wavelet(flag, store.survey().sampling.dt)?),
            None => Direct::Given(self.direct_waves().open()?),
        };
        let job = Redatuming::new(marchenko, positions, direct, console)?;
        job.warnings().iter().for_each(|warning| tracing::warn!("{warning}"));
        Ok(job)
    }

    /// Runs `job`, which solves `redatuming` for each of its units.
    pub fn solve(
        &self,
        (command, store): (&'static str, &KernelStore),
        (job, redatuming): (&dyn Batched, &Redatuming<'_>),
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
                None => redatuming::Direct::of_file(self.direct_waves())?,
            };
            recipe::Redatuming::new(redatuming, kernel, direct, self.medium.file()).map(recipe)
        })?;
        console.finish(true);
        Ok(done)
    }

    fn direct_waves(&self) -> Input {
        Input::array(self.direct.clone().expect("one is required"))
    }

    fn settings(&self, overburden: Overburden, save: &[Wavefield]) -> Settings {
        let mut solver = SolverSettings::new(self.solver).damping(self.damping);
        (solver.iterations, solver.tolerance) = (self.iterations, self.tolerance);
        Settings {
            overburden,
            window_offset: self.window_offset,
            window_taper: self.window_taper,
            edge_taper: self.edge_taper,
            solver,
            save: Wavefield::ALL.into_iter().filter(|field| save.contains(field)).collect(),
        }
    }
}

pub fn answer_for(job: &Redatuming<'_>, done: &(Summary, Outcome), out: &Path) -> Answer {
    add_warnings(answer(job, "points", "Green's functions of", done, out), job, &done.1)
}

/// Reports the points that missed their tolerance.
pub fn add_warnings(mut answer: Answer, job: &Redatuming<'_>, outcome: &Outcome) -> Answer {
    outcome.warning.iter().for_each(|warning| tracing::warn!("{warning}"));
    answer.json["warnings"] = job.warnings().iter().chain(&outcome.warning).cloned().collect();
    answer
}
