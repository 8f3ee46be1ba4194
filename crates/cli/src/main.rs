//! The `redatum` command: flags in, progress and figures out. It holds no physics.

mod commands;
mod console;
mod figure;
mod flags;

use std::process::ExitCode;

use clap::{Parser, Subcommand};
use redatum_error::{Error, ErrorKind, Result};

use commands::{Answer, bench, demo, info, marchenko, prepare, synth};
use console::Console;

/// Marchenko redatuming of seismic data. Units are metres, seconds and hertz; z points down.
#[derive(Parser)]
#[command(name = "redatum", version)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
    /// Print one JSON object on standard output
    #[arg(long, global = true, help_heading = "General")]
    json: bool,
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
    Prepare(prepare::Flags),
    /// Compute up- and down-going Green's functions at points in the subsurface
    Marchenko(marchenko::Flags),
    /// Say what a store or a file holds, and whether it is whole
    Info(info::Flags),
    /// Time the product of a kernel and columns against this machine's memory
    Bench(bench::Flags),
}

fn main() -> ExitCode {
    let arguments = Arguments::parse();
    let console = Console::start();
    let answer = run(arguments.command, arguments.threads, &console);
    console.finish(answer.is_ok());
    match answer.and_then(|answer| answer.print(arguments.json)) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            tracing::error!("{error}");
            ExitCode::from(if error.kind() == ErrorKind::Input { 2 } else { 1 })
        }
    }
}

fn run(command: Command, threads: Option<u16>, console: &Console) -> Result<Answer> {
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads.map_or(0, usize::from)).build_global();
    pool.map_err(|cause| {
        Error::new(ErrorKind::Resources, format!("threads cannot be started ({cause}); pass fewer with --threads"))
    })?;
    match command {
        Command::Demo(flags) => demo::run(flags, console),
        Command::Synth(flags) => synth::run(flags, console),
        Command::Prepare(flags) => prepare::run(flags, console),
        Command::Marchenko(flags) => marchenko::run(flags, console),
        Command::Info(flags) => info::run(flags, console),
        Command::Bench(flags) => bench::run(flags, console),
    }
}
