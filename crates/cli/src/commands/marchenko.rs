use std::path::{Path, PathBuf};

use clap::{ArgGroup, Args};
use redatum_error::{Result, ensure};
use redatum_job::input::Input;
use redatum_job::marchenko::{Direct, ModelGrid, Outcome, OverburdenFile, Redatuming, Run, Summary, USUAL_BATCH};
use redatum_ops::solve::{Solver, SolverSettings};
use redatum_proto::describe_kernel;
use redatum_proto::v1::Recipe;
use redatum_proto::v1::recipe::redatuming;
use redatum_remote::StoreJob;
use redatum_seismic::Wavelet;
use redatum_seismic::geometry::Grid;
use redatum_seismic::marchenko::{Marchenko, Overburden, Settings, Wavefield};
use redatum_store::Progress;
use redatum_store::kernel::KernelStore;
use redatum_store::table::{Positions, read_positions};
use serde_json::json;

use super::Answer;
use crate::connection::OnCluster;
use crate::console::Console;
use crate::flags::{Output, one_of};
use crate::reading::wavelet;

#[derive(Args)]
#[command(allow_negative_numbers = true)]
#[command(group = ArgGroup::new("where").required(true), group = ArgGroup::new("waves").required(true))]
#[command(group = ArgGroup::new("overburden").required(true))]
pub struct Flags {
    /// The store that `prepare` or `synth` wrote
    kernel: PathBuf,
    /// Focal points: a table of x,y,z, or of x,z under a 2D line
    #[arg(long, value_name = "FILE", group = "where")]
    points: Option<PathBuf>,
    /// Focal points on a level grid. Ends are included, y runs fastest, and 2D omits the y range
    #[arg(long, value_name = "X0:X1:DX,Y0:Y1:DY,Z", group = "where", allow_hyphen_values = true)]
    grid: Option<Grid>,
    /// Traveltimes in a constant velocity
    #[arg(long, value_name = "C", group = "overburden")]
    velocity: Option<f64>,
    /// Your own traveltimes: an array of [point, station] in seconds, or a table of one column
    #[arg(long, value_name = "FILE", group = "overburden")]
    traveltimes: Option<PathBuf>,
    /// Traveltimes through a grid of velocities: an array, or a 2D section in SEG-Y or SU
    #[arg(long, value_name = "FILE", group = "overburden", requires = "model_spacing")]
    velocity_model: Option<PathBuf>,
    /// Metres between the model's nodes. One number serves for all axes, and 2D omits y
    #[arg(long, value_name = "DX,DY,DZ", value_delimiter = ',', requires = "velocity_model")]
    model_spacing: Vec<f64>,
    /// Where the model's first node lies [default: 0,0,0]
    #[arg(long, value_name = "X,Y,Z", value_delimiter = ',', requires = "velocity_model", allow_hyphen_values = true)]
    model_origin: Vec<f64>,
    /// The order of the model's axes [default: x,y,z]
    #[arg(long, value_name = "LIST", value_delimiter = ',', requires = "velocity_model")]
    model_axes: Vec<char>,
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
    /// Points in one pass over the kernel [default: from the memory at hand]
    #[arg(long, value_name = "N")]
    batch: Option<usize>,
    /// The wavefields to store
    #[arg(long, value_name = "LIST", value_delimiter = ',', value_parser = one_of(&Wavefield::ALL))]
    #[arg(default_value = "g_minus,g_plus,g0_minus,direct")]
    save: Vec<Wavefield>,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    cluster: OnCluster,
}

pub fn run(flags: Flags, console: &Console) -> Result<Answer> {
    let store = KernelStore::open(&flags.kernel)?;
    flags.output.ensure_apart_from(&flags.kernel)?;
    let Positions { mut positions, has_y } = match (&flags.points, &flags.grid) {
        (Some(file), _) => read_positions(file)?,
        (_, grid) => grid
            .as_ref()
            .map(|grid| Positions { positions: grid.points(), has_y: grid.has_y() })
            .expect("one is required"),
    };
    let overburden = match flags.overburden_file() {
        Some(file) => file.read(store.survey(), positions.len())?,
        None => Overburden::Constant(flags.velocity.expect("one is required")),
    };
    let marchenko = Marchenko::new(store.survey().clone(), flags.settings(overburden))?;
    if !has_y {
        marchenko.place_under_line(&mut positions)?;
    }
    let direct = match (&flags.direct, &flags.wavelet) {
        (Some(file), _) => Direct::Given(Input::array(file.clone()).open()?),
        (_, flag) => Direct::Analytic(wavelet(flag.as_ref().expect("one is required"), store.survey().sampling.dt)?),
    };
    let analytic = if let Direct::Analytic(wavelet) = &direct { Some(wavelet.clone()) } else { None };
    let job = Redatuming::new(marchenko, positions, direct, console)?;
    job.warnings().iter().for_each(|warning| tracing::warn!("{warning}"));

    let (destination, frequencies) = (flags.output.destination(), store.survey().sampling.frequencies);
    let load = || {
        console.begin("loading frequencies", frequencies as u64, 0);
        store.load(0..frequencies, console)
    };
    let run = Run { destination: &destination, batch: flags.batch, memory: flags.output.memory(), progress: console };
    let summary = match flags.cluster.connect()? {
        None => job.run(store.fingerprint(), load, &run)?,
        Some(connection) => {
            let work = flags.store_job(&job, &store, analytic.as_ref())?;
            let mut writer = job.open_store(&destination, store.fingerprint(), console)?;
            let summary = connection.fill(&mut writer, &work, console)?;
            let outcome = Outcome::of_store(writer.store(), job.points().len(), &job.marchenko().settings().solver)?;
            writer.finish().map(|()| Summary { outcome, ..summary })?
        }
    };
    console.finish(true);
    Ok(answer(&job, &summary, &destination.path))
}

impl Flags {
    fn store_job(&self, job: &Redatuming<'_>, store: &KernelStore, analytic: Option<&Wavelet>) -> Result<StoreJob> {
        ensure!(self.batch != Some(0), "a batch needs at least one point");
        let direct = match (analytic, &self.direct) {
            (Some(wavelet), _) => redatuming::Direct::of_wavelet(wavelet)?,
            (_, file) => redatuming::Direct::of_file(Input::array(file.clone().expect("one is required")))?,
        };
        let (kernel, chosen) =
            (describe_kernel(store, &self.kernel)?, self.batch.map(|batch| batch.min(job.points().len()) as u32));
        Ok(StoreJob {
            name: format!("marchenko to {}", self.output.destination().path.display()),
            unit: "points",
            recipe: Recipe::redatuming(job, kernel.clone(), direct, self.overburden_file())?,
            kernels: vec![kernel],
            bytes_per_unit: job.bytes_per_point(),
            batch: chosen.map_or((1, USUAL_BATCH as u32), |batch| (batch, batch)),
        })
    }

    fn overburden_file(&self) -> Option<OverburdenFile> {
        let (origin, spacing, axes) = (self.model_origin.clone(), self.model_spacing.clone(), self.model_axes.clone());
        let grid = self.velocity_model.is_some().then_some(ModelGrid { origin, spacing, axes });
        Some(OverburdenFile { path: self.velocity_model.clone().or(self.traveltimes.clone())?, grid })
    }

    fn settings(&self, overburden: Overburden) -> Settings {
        let mut solver = SolverSettings::new(self.solver).damping(self.damping);
        (solver.iterations, solver.tolerance) = (self.iterations, self.tolerance);
        Settings {
            overburden,
            window_offset: self.window_offset,
            window_taper: self.window_taper,
            edge_taper: self.edge_taper,
            solver,
            save: Wavefield::ALL.into_iter().filter(|field| self.save.contains(field)).collect(),
        }
    }
}

/// Reports the points that missed their tolerance, and words the rest.
pub fn answer(job: &Redatuming<'_>, summary: &Summary, out: &Path) -> Answer {
    let (points, outcome) = (job.points().len(), &summary.outcome);
    outcome.warning.iter().for_each(|warning| tracing::warn!("{warning}"));
    let resumed = if summary.points_resumed > 0 {
        format!(" ({} from an earlier run)", summary.points_resumed)
    } else {
        String::new()
    };
    Answer {
        json: json!({
            "points": points,
            "points_resumed": summary.points_resumed,
            "batch": summary.batch,
            "kernel_passes": summary.kernel_passes,
            "load_seconds": summary.load_seconds,
            "solve_seconds": summary.solve_seconds,
            "write_seconds": summary.write_seconds,
            "most_iterations": outcome.most_iterations,
            "largest_residual": outcome.largest_residual,
            "points_above_tolerance": outcome.above_tolerance,
            "warnings": job.warnings().iter().chain(&outcome.warning).collect::<Vec<_>>(),
        }),
        text: format!(
            "{}: Green's functions of {points} point(s){resumed}, with residuals up to {:.1e} after at most {} iterations",
            out.display(),
            outcome.largest_residual,
            outcome.most_iterations
        ),
    }
}
