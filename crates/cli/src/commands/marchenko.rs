use std::path::{Path, PathBuf};

use clap::{ArgGroup, Args};
use redatum_error::{Result, bad_input, ensure};
use redatum_job::marchenko::{Direct, Outcome, Redatuming, Run, Summary, USUAL_BATCH};
use redatum_ops::solve::{Solver, SolverSettings};
use redatum_proto::describe_kernel;
use redatum_proto::v1::Recipe;
use redatum_proto::v1::recipe::{Input, redatuming};
use redatum_remote::StoreJob;
use redatum_seismic::Wavelet;
use redatum_seismic::geometry::Grid;
use redatum_seismic::marchenko::{Marchenko, Settings, Wavefield};
use redatum_store::kernel::KernelStore;
use redatum_store::table::{Positions, read_positions, read_wavelet};
use redatum_store::{Npy, Progress};
use serde_json::json;

use super::Answer;
use crate::connection::OnCluster;
use crate::console::Console;
use crate::flags::{Output, one_of};

#[derive(Args)]
#[command(allow_negative_numbers = true)]
#[command(group = ArgGroup::new("where").required(true), group = ArgGroup::new("waves").required(true))]
pub struct Flags {
    /// The store that `prepare` or `synth` wrote
    kernel: PathBuf,
    /// Focal points: a table of x,y,z, or of x,z under a 2D line
    #[arg(long, value_name = "FILE", group = "where")]
    points: Option<PathBuf>,
    /// Focal points on a level grid. Ends are included, y runs fastest, and 2D omits the y range
    #[arg(long, value_name = "X0:X1:DX,Y0:Y1:DY,Z", group = "where", allow_hyphen_values = true)]
    grid: Option<Grid>,
    /// The constant velocity of the traveltimes
    #[arg(long, value_name = "C")]
    velocity: f64,
    /// For the analytic direct wave. A file is sampled at dt, and its largest sample is t = 0
    #[arg(long, value_name = "ricker:HZ|FILE", group = "waves")]
    wavelet: Option<PathBuf>,
    /// Your own direct waves: a .npy file of [point, station, time]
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
    let marchenko = Marchenko::new(store.survey().clone(), flags.settings())?;
    let Positions { mut positions, has_y } = match (&flags.points, &flags.grid) {
        (Some(file), _) => read_positions(file)?,
        (_, grid) => grid
            .as_ref()
            .map(|grid| Positions { positions: grid.points(), has_y: grid.has_y() })
            .expect("one is required"),
    };
    if !has_y {
        marchenko.place_under_line(&mut positions)?;
    }
    let direct = match (&flags.direct, &flags.wavelet) {
        (Some(file), _) => Direct::Given(Box::new(Npy::open(file)?.into_gathers([0, 1, 2], 1)?)),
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
            (_, file) => redatuming::Direct::Waves(Input::new(file.as_ref().expect("one is required"), [0, 1, 2], 1)?),
        };
        let (kernel, chosen) =
            (describe_kernel(store, &self.kernel)?, self.batch.map(|batch| batch.min(job.points().len()) as u32));
        Ok(StoreJob {
            name: format!("marchenko to {}", self.output.destination().path.display()),
            unit: "points",
            recipe: Recipe::redatuming(job, kernel.clone(), direct),
            kernels: vec![kernel],
            bytes_per_unit: job.bytes_per_point(),
            batch: chosen.map_or((1, USUAL_BATCH as u32), |batch| (batch, batch)),
        })
    }

    fn settings(&self) -> Settings {
        let mut solver = SolverSettings::new(self.solver).damping(self.damping);
        (solver.iterations, solver.tolerance) = (self.iterations, self.tolerance);
        Settings {
            velocity: self.velocity,
            window_offset: self.window_offset,
            window_taper: self.window_taper,
            edge_taper: self.edge_taper,
            solver,
            save: Wavefield::ALL.into_iter().filter(|field| self.save.contains(field)).collect(),
        }
    }
}

fn wavelet(flag: &Path, dt: f64) -> Result<Wavelet> {
    if let Some(peak) = flag.to_string_lossy().to_lowercase().strip_prefix("ricker:") {
        let unreadable = |_| bad_input!("--wavelet ricker:{peak} needs a frequency in hertz, such as ricker:20");
        return peak.parse().map(Wavelet::Ricker).map_err(unreadable);
    }
    read_wavelet(flag, dt).map(Wavelet::Samples)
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
