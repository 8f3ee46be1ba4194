//! The `redatum` command: flags in, progress and figures out. It stands on the library, and holds no physics.
//!
//! This crate is internal: depend on `redatum`.

mod commands;
mod connection;
mod console;
mod figures;
mod flag_names;
mod jobs;
mod warnings;

use std::process::ExitCode;

use clap::{ArgMatches, CommandFactory, FromArgMatches, Parser, Subcommand};
use redatum_error::{Error, ErrorKind, Result, bad_input};
use redatum_storage::ensure_no_secret;

pub use commands::controller::Steps;
use commands::{Answer, bench, cluster, controller, cost, daemons, demo, info, plot, status, study};
use console::{Console, Format};

/// Marchenko redatuming and deconvolution of seismic data. Units are metres, seconds and hertz; z points down.
#[derive(Parser)]
#[command(name = "redatum", version, subcommand_required = true, arg_required_else_help = true)]
struct Arguments {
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

// The commands that only the binary has. The library's own join them in `flags`.
#[derive(Subcommand)]
enum Command {
    /// Run the whole workflow on a small 3D survey, and compare it with the exact answer
    Demo(demo::Flags),
    /// Draw any store, or raw traces, as PNG or SVG
    Plot(Box<plot::Flags>),
    /// Run both steps with fewer and fewer stations, and compare them with the exact answer
    Study(study::Flags),
    /// Say what a store or a file holds, and whether it is whole
    Info(Box<info::Flags>),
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

/// Every command with its flags.
pub fn flags() -> clap::Command {
    Command::augment_subcommands(Arguments::command().subcommands(jobs::flags()))
}

/// Runs the command of this process's arguments.
pub fn main() -> ExitCode {
    // Before anything can repeat an argument.
    if let Err(error) = std::env::args_os().try_for_each(|word| ensure_no_secret(&word.to_string_lossy())) {
        eprintln!("error: {error}");
        return ExitCode::from(2);
    }
    let matches = flags().get_matches();
    let arguments = Arguments::from_arg_matches(&matches).unwrap_or_else(|refusal| refusal.exit());
    let is_daemon = matches!(matches.subcommand_name(), Some("scheduler" | "worker" | "cluster" | "controller"));
    let console = Console::start(Format { json: arguments.json, log_json: arguments.log_json, timestamps: is_daemon });
    let answer = start_threads(arguments.threads).and_then(|()| run(&matches, &console));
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

fn start_threads(threads: Option<u16>) -> Result<()> {
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads.map_or(0, usize::from)).build_global();
    pool.map_err(|cause| {
        Error::new(ErrorKind::Resources, format!("threads cannot be started ({cause}); pass fewer with --threads"))
    })
}

/// A daemon prints its answer when it starts, and so returns none.
fn run(matches: &ArgMatches, console: &Console) -> Result<Option<Answer>> {
    if let Some((name, flags)) = matches.subcommand().filter(|(name, _)| !Command::has_subcommand(name)) {
        return jobs::run(name, flags, console).map(Some);
    }
    match Command::from_arg_matches(matches).map_err(|refusal| bad_input!("{refusal}"))? {
        Command::Demo(flags) => demo::run(flags, console),
        Command::Plot(flags) => plot::run(&flags, console),
        Command::Study(flags) => study::run(&flags, console),
        Command::Info(flags) => info::run(&flags, console),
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
