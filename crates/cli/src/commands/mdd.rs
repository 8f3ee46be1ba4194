use std::path::{Path, PathBuf};

use clap::{ArgGroup, Args};
use redatum_error::{Result, size};
use redatum_job::batches::{Batched, Run};
use redatum_job::build::Rows;
use redatum_job::input::Request;
use redatum_job::mdd::{Band, Deconvolution, DownGoing, Fields};
use redatum_proto::v1::Recipe;
use redatum_seismic::geometry::Position;
use redatum_seismic::mdd::{Fit, Mdd, Method, Settings, Verdict, find_virtual_sources};
use redatum_storage::absolute;
use redatum_store::Destination;
use redatum_store::kernel::{KernelStore, compression_settings};
use redatum_store::table::read_positions;
use serde_json::json;

use super::Answer;
use super::prepare::read_weights;
use crate::building::Building;
use crate::connection::{Connection, OnCluster};
use crate::console::Console;
use crate::flags::{Compressing, Output};
use crate::reading::{Headers, order_of_axes};
use crate::solving::{Solving, answer};

#[derive(Args)]
#[command(allow_negative_numbers = true, group = ArgGroup::new("method"), group = ArgGroup::new("fields").required(true))]
pub struct Flags {
    /// The store that `marchenko` wrote
    #[arg(group = "fields")]
    greens: Option<PathBuf>,
    /// Virtual sources: a table of some of the focal points [default: all]
    #[arg(long, value_name = "FILE")]
    sources_at: Option<PathBuf>,
    /// Alone: run exactly N. With --tolerance: at most N [default: at most 30]
    #[arg(long, value_name = "N")]
    iterations: Option<usize>,
    /// The relative residual at which a virtual source stops [default: 0.01, or where it stalls]
    #[arg(long, value_name = "E")]
    tolerance: Option<f64>,
    /// Damp, and taper far stations, so that more iterations do no harm. Recommended
    #[arg(long)]
    stabilise: bool,
    /// The damping, relative to the gain of G+ [default: 0; 0.1 with --stabilise or --per-frequency]
    #[arg(long, value_name = "E")]
    damping: Option<f64>,
    /// Fade g- to zero at stations M metres from the middle of the points [default: none; 1.4 depths with --stabilise]
    #[arg(long, value_name = "M")]
    source_taper: Option<f64>,
    /// Hold the reflectivity to zero before t = 0
    #[arg(long)]
    causal: bool,
    /// Correlate, and do not solve
    #[arg(long, group = "method")]
    adjoint: bool,
    /// Solve damped least squares directly at each frequency
    #[arg(long, group = "method")]
    per_frequency: bool,
    /// Solve for all focal points at once, with r(a, b) = r(b, a)
    #[arg(long, group = "method")]
    reciprocal: bool,
    /// Take direct and g0_minus in the place of g_plus and g_minus
    #[arg(long, conflicts_with = "down")]
    single_scattering: bool,
    /// Store the point-spread function too
    #[arg(long)]
    psf: bool,
    /// The highest frequency to keep [default: that of the Green's functions]
    #[arg(long, value_name = "HZ")]
    fmax: Option<f64>,
    /// [default: a fast length of at least 2 nt - 1]
    #[arg(long, value_name = "N")]
    fft_length: Option<usize>,
    /// The area, or in 2D the length, that each focal point stands for [default: its Voronoi cell]
    #[arg(long, value_name = "NUMBER|FILE")]
    weights: Option<PathBuf>,
    /// The folder in which G+ is kept for later runs [default: GREENS.kernels]
    #[arg(long, value_name = "DIR")]
    kernels: Option<PathBuf>,
    /// Virtual sources in one pass over G+ [default: from the memory at hand]
    #[arg(long, value_name = "N")]
    batch: Option<usize>,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    own: OwnFields,
    #[command(flatten)]
    compressing: Compressing,
    #[command(flatten)]
    cluster: OnCluster,
}

#[derive(Args)]
#[command(next_help_heading = "Fields made elsewhere")]
struct OwnFields {
    /// The down-going field: an array, or SEG-Y or SU files whose deeper positions are the focal points
    #[arg(long, value_name = "FILE", num_args = 1.., group = "fields", requires = "up")]
    down: Vec<PathBuf>,
    /// The up-going field, likewise
    #[arg(long, value_name = "FILE", num_args = 1.., requires = "down")]
    up: Vec<PathBuf>,
    /// Seconds between samples [default: from the headers]
    #[arg(long, value_name = "S", requires = "down")]
    dt: Option<f64>,
    /// The focal points: a table of x,y,z, or of x,z [default: from the headers]
    #[arg(long, value_name = "FILE", requires = "down")]
    points: Option<PathBuf>,
    /// The stations, likewise
    #[arg(long, value_name = "FILE", requires = "down")]
    stations: Option<PathBuf>,
    /// The order of the arrays' axes [default: point,station,time]
    #[arg(long, value_name = "LIST", requires = "down")]
    #[arg(value_parser = |list: &str| order_of_axes(list, ["station", "point", "time"]))]
    axes: Option<[usize; 3]>,
    #[command(flatten)]
    headers: Headers,
}

pub fn run(flags: &Flags, console: &Console) -> Result<Answer> {
    let (memory, connection, destination) =
        (flags.output.memory(), flags.cluster.connect()?, flags.output.destination());
    let (compression, (fields, input)) = (flags.compressing.reviewed()?, flags.fields(console)?);
    flags.output.ensure_apart_from(input)?;
    let virtual_sources = flags.virtual_sources(fields.points())?;
    let weights = flags.weights.as_ref().map(|weights| read_weights(weights, fields.points().len())).transpose()?;
    let (down, up) = fields.split(Band { fmax: flags.fmax, fft_length: flags.fft_length, weights, compression })?;
    let settings = flags.settings();
    let job = Deconvolution::new(Mdd::new(down.rows.survey().clone(), settings)?, virtual_sources, up.gathers)?;
    job.mdd().doubts().iter().for_each(|doubt| tracing::warn!("{doubt}"));
    let resident = job.survey().shape().bytes_in_memory();
    if settings.method.is_whole() {
        let (count, needed, kernel) = (job.units(), size(job.bytes(job.units())), size(resident));
        tracing::info!(
            "solving for {count} virtual sources at once needs {needed} of memory, besides up to {kernel} for G+"
        );
    }
    let is_plain = !flags.stabilise && flags.damping.is_none() && flags.source_taper.is_none();
    if is_plain && matches!(settings.method, Method::Inverse | Method::Reciprocal) {
        tracing::info!("this is plain CGLS, which also fits what lies outside the focal grid; --stabilise avoids that");
    }
    if connection.is_none() {
        // Before G⁺ is built, which may take hours.
        redatum_job::batches::batch_size(&job, flags.batch, job.units(), 0, memory)?;
    }

    let mut beside = absolute(input)?.into_os_string();
    beside.push(".kernels");
    let path = flags.kernels.clone().unwrap_or(beside.into()).join(&down.name);
    let (store, reused) = flags.keep_kernel(down, &path, connection.as_ref(), console)?;
    let run = Run { batch: flags.batch, memory, progress: console };
    let solving = Solving { command: "mdd", kernel: (&store, &path), connection: connection.as_ref(), run };
    let writer = job.open_store(&destination, [store.fingerprint(), &up.label], console)?;
    let done =
        solving.finish(&job, writer, &settings.solver(), |kernel| Recipe::deconvolution(&job, kernel, up.input))?;
    if let (Some(tolerance), [first, ..]) = (flags.tolerance, &done.1.above_tolerance[..]) {
        tracing::warn!(
            "{} virtual source(s), first {first}, ended above the tolerance of {tolerance}. They are kept. What stations \
             see outside the focal grid cannot be fitted: widen the grid, or pass --stabilise",
            done.1.above_tolerance.len()
        );
    }
    let mut answer = answer(&job, "virtual_sources", "the reflectivity for", &done, &destination.path);
    (answer.json["kernel"], answer.json["kernel_reused"]) = (path.to_string_lossy().into(), reused.into());
    tell_of_fit(job.fit(&path, &destination.path)?, &mut answer);
    Ok(answer)
}

/// Says whether the residual is normal. The JSON has nulls where nothing was solved.
fn tell_of_fit(fit: Option<Fit>, answer: &mut Answer) {
    answer.json["residual_is_normal"] = json!(fit.map(|fit| fit.verdict == Verdict::Normal));
    answer.json["typical_residual"] = json!(fit.map(|fit| fit.residual));
    answer.json["largest_normal_residual"] = json!(fit.map(|fit| fit.normal_up_to));
    answer.json["share_inside_grid"] = json!(fit.map(|fit| fit.inside));
    let Some(fit) = fit else { return };
    answer.text += &match fit.warning() {
        None => format!(
            "\nThe typical residual of {:.3} is normal: good fields leave up to {:.3}, since about {:.0}% of g- comes up \
             through this focal grid",
            fit.residual,
            fit.normal_up_to,
            100.0 * fit.inside
        ),
        Some(warning) => {
            tracing::warn!("{warning}");
            format!("\nThe typical residual of {:.3} is not normal; see the warning", fit.residual)
        }
    };
}

impl Flags {
    /// With the path that they are named by.
    fn fields(&self, console: &Console) -> Result<(Fields, &Path)> {
        let (memory, own) = (self.output.memory(), &self.own);
        if let Some(greens) = &self.greens {
            return Ok((Fields::of_greens(greens, self.single_scattering, memory, console)?, greens));
        }
        let [stations, points] =
            [&own.stations, &own.points].map(|file| file.as_deref().map(read_positions).transpose());
        let (tables, overrides) = ([stations?, points?], own.headers.overrides(own.dt));
        let request = Request { axes: own.axes, overrides, tables, ..Request::default() };
        Ok((Fields::of_files([&own.up, &own.down], &request, memory, console)?, &own.down[0]))
    }

    fn virtual_sources(&self, points: &[Position]) -> Result<Vec<usize>> {
        let Some(file) = &self.sources_at else { return Ok((0..points.len()).collect()) };
        let mut table = read_positions(file)?;
        if !table.has_y {
            table.positions.iter_mut().for_each(|position| position[1] = points[0][1]);
        }
        find_virtual_sources(&table.positions, points).map_err(|error| error.within(file.display()))
    }

    fn settings(&self) -> Settings {
        let switches = [
            (self.adjoint, Method::Adjoint),
            (self.per_frequency, Method::PerFrequency),
            (self.reciprocal, Method::Reciprocal),
        ];
        let method = switches.into_iter().find(|switch| switch.0).map_or(Method::Inverse, |switch| switch.1);
        let Self { iterations, tolerance, stabilise, damping, source_taper, causal, psf, .. } = *self;
        Settings { method, iterations, tolerance, stabilise, damping, source_taper, causal, psf }
    }

    /// The store of G⁺, and whether an earlier run had made it.
    fn keep_kernel(
        &self,
        down: DownGoing,
        path: &Path,
        connection: Option<&Connection>,
        console: &Console,
    ) -> Result<(KernelStore, bool)> {
        let (mut settings, compression) = (down.rows.settings(), self.compressing.compression()?);
        settings.extend(compression_settings(compression));
        let is_current = |store: &KernelStore| !settings["origin"].is_null() && store.is_whole_with(&settings);
        if let Some(store) = KernelStore::open(path).ok().filter(is_current) {
            return Ok((store, true));
        }
        let mut building = Building::new("prepare", &down.rows, compression, &self.output, connection, console);
        building.destination = Destination { path: path.into(), overwrite: true };
        let built = building.write(|| Recipe::preparation(&down.rows, down.input));
        built.map_err(|error| error.within("building G+, which --kernels may put elsewhere"))?;
        Ok((KernelStore::open(path)?, false))
    }
}
