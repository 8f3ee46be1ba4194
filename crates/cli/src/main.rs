//! The `redatum` command: flags in, progress and figures out. It holds no physics.

mod building;
mod commands;
mod connection;
mod console;
mod figures;
mod flags;
mod overburden;
mod reading;
mod solving;
mod warnings;
mod wavelet;

use std::process::ExitCode;

use clap::{Parser, Subcommand};
use redatum_error::{Error, ErrorKind, Result};
use redatum_storage::ensure_no_secret;

use commands::{
    Answer, bench, cluster, compress, controller, cost, daemons, demo, export, image, info, marchenko, mdd, plot,
    prepare, status, study, synth,
};
use console::{Console, Format};

/// Marchenko redatuming and deconvolution of seismic data. Units are metres, seconds and hertz; z points down.
#[derive(Parser)]
#[command(name = "redatum", version)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
    /// Print one JSON object on standard output
    #[arg(long, global = true, help_heading = "General")]
    json: bool,
    /// Write the log on standard error as JSON lines
    #[arg(long, global = true, help_heading = "General")]
    log_json: bool,
    /// Threads to use [default: every core]
    #[arg(long, global = true, help_heading = "General", value_name = "N", value_parser = clap::value_parser!(u16).range(1..=4096))]
    threads: Option<u16>,
}

#[derive(Subcommand)]
enum Command {
    /// Run the whole workflow on a small 3D survey, and compare it with the exact answer
    Demo(demo::Flags),
    /// Compute the exact kernel of a layered model
    Synth(synth::Flags),
    /// Turn recorded traces into a kernel
    Prepare(Box<prepare::Flags>),
    /// Make a kernel smaller, by half precision and tiles of low rank
    Compress(compress::Flags),
    /// Compute up- and down-going Green's functions at points in the subsurface
    Marchenko(Box<marchenko::Flags>),
    /// Deconvolve Green's functions to the reflectivity below their focal points
    Mdd(Box<mdd::Flags>),
    /// Make a depth image from Marchenko fields, without storing them
    Image(Box<image::Flags>),
    /// Draw any store, or raw traces, as PNG or SVG
    Plot(Box<plot::Flags>),
    /// Run both steps with fewer and fewer stations, and compare them with the exact answer
    Study(study::Flags),
    /// Say what a store or a file holds, and whether it is whole
    Info(Box<info::Flags>),
    /// Write a result as SEG-Y, SU or .npy
    Export(export::Flags),
    /// Time the product of a kernel and columns against this machine's memory
    Bench(bench::Flags),
    /// Run a cluster's scheduler
    Scheduler(daemons::SchedulerFlags),
    /// Run a worker of a cluster
    Worker(daemons::WorkerFlags),
    /// Start a whole cluster
    #[command(subcommand)]
    Cluster(cluster::Target),
    /// List a cluster's workers and jobs
    Status(status::StatusFlags),
    /// Cancel a job. What it has committed stays
    Cancel(status::CancelFlags),
    /// Run inversions on Kubernetes
    Controller(controller::Flags),
    /// Estimate the hours and the price of a job, on demand and on spot machines
    Cost(cost::Flags),
}

fn main() -> ExitCode {
    // Before anything can repeat an argument.
    if let Err(error) = std::env::args_os().try_for_each(|word| ensure_no_secret(&word.to_string_lossy())) {
        eprintln!("error: {error}");
        return ExitCode::from(2);
    }
    let arguments = Arguments::parse();
    let is_daemon = matches!(
        arguments.command,
        Command::Scheduler(_) | Command::Worker(_) | Command::Cluster(_) | Command::Controller(_)
    );
    let console = Console::start(Format { json: arguments.json, log_json: arguments.log_json, timestamps: is_daemon });
    let answer = run(arguments.command, arguments.threads, &console);
    console.finish(answer.is_ok());
    let print = |mut answer: Answer| {
        if let Some(members) = answer.json.as_object_mut() {
            members.insert("warnings".into(), console.warnings.all().into());
        }
        answer.print(arguments.json)
    };
    match answer.and_then(|answer| answer.map_or(Ok(()), print)) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            tracing::error!("{error}");
            ExitCode::from(if matches!(error.kind(), ErrorKind::Input | ErrorKind::Denied) { 2 } else { 1 })
        }
    }
}

/// A daemon prints its answer when it starts, and so returns none.
fn run(command: Command, threads: Option<u16>, console: &Console) -> Result<Option<Answer>> {
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads.map_or(0, usize::from)).build_global();
    pool.map_err(|cause| {
        Error::new(ErrorKind::Resources, format!("threads cannot be started ({cause}); pass fewer with --threads"))
    })?;
    match command {
        Command::Demo(flags) => demo::run(flags, console),
        Command::Synth(flags) => synth::run(flags, console),
        Command::Prepare(flags) => prepare::run(*flags, console),
        Command::Compress(flags) => compress::run(&flags, console),
        Command::Marchenko(flags) => marchenko::run(&flags, console),
        Command::Mdd(flags) => mdd::run(&flags, console),
        Command::Image(flags) => image::run(&flags, console),
        Command::Plot(flags) => plot::run(&flags, console),
        Command::Study(flags) => study::run(&flags, console),
        Command::Info(flags) => info::run(&flags, console),
        Command::Export(flags) => export::run(flags, console),
        Command::Bench(flags) => bench::run(flags, console),
        Command::Status(flags) => status::status(&flags),
        Command::Cancel(flags) => status::cancel(&flags),
        Command::Cost(flags) => cost::run(&flags),
        Command::Controller(flags) => return controller::run(&flags, console).map(|()| None),
        Command::Scheduler(flags) => return daemons::scheduler(&flags, console).map(|()| None),
        Command::Worker(flags) => return daemons::worker(&flags, console).map(|()| None),
        Command::Cluster(target) => return cluster::run(&target, console).map(|()| None),
    }
    .map(Some)
}
