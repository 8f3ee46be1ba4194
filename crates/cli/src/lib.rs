//! The `redatum` command: flags in, progress and figures out. It stands on the library, and holds no physics.
//!
//! This crate is internal: depend on `redatum`.

mod commands;
mod connection;
mod console;
mod figures;
mod flag_names;
mod jobs;
mod tools;
mod warnings;

use std::ffi::OsString;
use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::OnceLock;

use clap::{ArgMatches, CommandFactory, FromArgMatches, Parser, Subcommand};
use redatum_error::{Error, ErrorKind, Result, bad_input};
use redatum_storage::ensure_no_secret;

pub use commands::Answer;
pub use commands::controller::Steps;
use commands::{cluster, controller, daemons};
use console::{Console, Format};
pub use tools::{Tool, tools};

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

// The commands that run until they are stopped.
#[derive(Subcommand)]
enum Daemon {
    /// Run a cluster's scheduler
    Scheduler(daemons::SchedulerFlags),
    /// Run a worker of a cluster
    Worker(daemons::WorkerFlags),
    /// Start a whole cluster
    #[command(subcommand)]
    Cluster(cluster::Target),
    /// Run inversions on Kubernetes
    Controller(controller::Flags),
}

/// The file that runs this program, where that is not the process's own executable.
static PROGRAM: OnceLock<PathBuf> = OnceLock::new();

/// Every command with its flags.
pub fn flags() -> clap::Command {
    let tools = tools().into_iter().map(|tool| tool.flags);
    Daemon::augment_subcommands(Arguments::command().subcommands(jobs::flags().chain(tools)))
}

/// Runs the command of this process's arguments.
pub fn main() -> ExitCode {
    run_words(std::env::args_os().collect()).into()
}

/// Runs a command line whose first word is a script that stands for the binary, and returns its exit status.
pub fn main_of_script(words: Vec<OsString>) -> u8 {
    PROGRAM.get_or_init(|| words.first().cloned().unwrap_or_default().into());
    run_words(words)
}

/// The file that launchers start as a worker.
fn own_program() -> Result<PathBuf> {
    let path = PROGRAM.get().map_or_else(std::env::current_exe, std::path::absolute);
    path.map_err(|cause| Error::io("the path of this program", &cause))
}

fn run_words(words: Vec<OsString>) -> u8 {
    // Before anything can repeat an argument.
    if let Err(error) = words.iter().try_for_each(|word| ensure_no_secret(&word.to_string_lossy())) {
        eprintln!("error: {error}");
        return 2;
    }
    let matches = flags().get_matches_from(words);
    let arguments = Arguments::from_arg_matches(&matches).unwrap_or_else(|refusal| refusal.exit());
    let is_daemon = matches.subcommand_name().is_some_and(Daemon::has_subcommand);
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
        Ok(()) => 0,
        Err(error) => {
            tracing::error!("{error}");
            if matches!(error.kind(), ErrorKind::Input | ErrorKind::Denied) { 2 } else { 1 }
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
    if let Some((name, flags)) = matches.subcommand().filter(|(name, _)| !Daemon::has_subcommand(name)) {
        let answer = Tool::named(name).map_or_else(|| jobs::run(name, flags, console), |tool| tool.run(flags, console));
        return answer.map(Some);
    }
    match Daemon::from_arg_matches(matches).map_err(|refusal| bad_input!("{refusal}"))? {
        Daemon::Controller(flags) => controller::run(&flags, console),
        Daemon::Scheduler(flags) => daemons::scheduler(&flags, console),
        Daemon::Worker(flags) => daemons::worker(&flags, console),
        Daemon::Cluster(target) => cluster::run(&target, console),
    }
    .map(|()| None)
}
