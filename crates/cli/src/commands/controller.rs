//! The controller, and what its master pods run.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};
use std::{fs, process, thread};

use clap::{Args, Parser, Subcommand};
use redatum_controller::{Settings, Templates};
use redatum_error::{ErrorKind, Result, bad_input};
use redatum_storage::ensure_no_secret;

use super::daemons::until_signalled;
use super::{Answer, marchenko, mdd, prepare};
use crate::connection::Calling;
use crate::console::Console;

/// How long a master waits for a scheduler that is starting, or for a store that an evicted master still holds.
const PATIENCE: Duration = Duration::from_secs(600);
const PAUSES: (Duration, Duration) = (Duration::from_millis(250), Duration::from_secs(8));

#[derive(Args)]
#[command(args_conflicts_with_subcommands = true, subcommand_negates_reqs = true)]
pub struct Flags {
    #[command(subcommand)]
    other: Option<Other>,
    /// The pod templates, which the Helm chart writes
    #[arg(long, value_name = "FILE", required = true)]
    pods: Option<PathBuf>,
    /// The cluster and namespace of this file's current context [default: those of this pod]
    #[arg(long, value_name = "FILE")]
    kubeconfig: Option<PathBuf>,
    /// Accept connections here once it is ready
    #[arg(long, value_name = "HOST:PORT")]
    probe: Option<String>,
    #[command(flatten)]
    calling: Calling,
}

#[derive(Subcommand)]
enum Other {
    /// Print the CustomResourceDefinition of Inversion
    Crd,
    /// Run one step of an inversion, as its master pod
    #[command(hide = true)]
    Step {
        /// Where to leave the answer or the error, for the inversion's status
        #[arg(long, value_name = "FILE")]
        report: PathBuf,
        #[arg(last = true)]
        words: Vec<String>,
    },
}

#[derive(Parser)]
#[command(name = "redatum", no_binary_name = true, disable_help_flag = true)]
enum Step {
    Prepare(Box<prepare::Flags>),
    Marchenko(Box<marchenko::Flags>),
    Mdd(Box<mdd::Flags>),
}

pub fn run(flags: &Flags, console: &Console) -> Result<()> {
    match &flags.other {
        Some(Other::Crd) => {
            let json = redatum_controller::definition();
            Answer { text: format!("{json:#}"), json }.print(console.format.json)
        }
        Some(Other::Step { report, words }) => master(words, report, console),
        None => {
            let settings = Settings {
                templates: Templates::read(flags.pods.as_ref().expect("it is required"))?,
                kubeconfig: flags.kubeconfig.clone(),
                access: flags.calling.access()?,
                check: |words| parse(words).map(drop),
                probe: flags.probe.clone(),
            };
            until_signalled(async |signalled| {
                tokio::select! {
                    ended = redatum_controller::run(settings) => ended,
                    () = signalled => Ok(()),
                }
            })
        }
    }
}

fn parse(words: &[String]) -> Result<Step> {
    words.iter().try_for_each(|word| ensure_no_secret(word))?;
    Step::try_parse_from(words).map_err(|refusal| {
        // The usage line is no help in a status.
        let text = refusal.to_string();
        let cause = text.trim_start_matches("error: ").split("\nUsage:").next().unwrap_or_default();
        bad_input!("{}", cause.split_whitespace().collect::<Vec<_>>().join(" "))
    })
}

/// Its exit status tells the Job's failure policy what to do: 2 is final, 143 an eviction, and 1 costs a try.
fn master(words: &[String], report: &Path, console: &Console) -> Result<()> {
    // A container's first process ignores SIGTERM unless it listens, and would hold the store until it is killed.
    thread::spawn(|| {
        until_signalled(async |signalled| {
            signalled.await;
            process::exit(143)
        })
    });
    let answer = patiently(words, console);
    console.finish(answer.is_ok());
    let text = answer.as_ref().map_or_else(ToString::to_string, |answer| answer.text.clone());
    if let Err(cause) = fs::write(report, text) {
        tracing::warn!("{}: {cause}", report.display());
    }
    // The same numbers would diverge again.
    let answer =
        answer.map_err(|error| if error.kind() == ErrorKind::Diverged { bad_input!("{error}") } else { error });
    answer?.print(console.format.json)
}

fn patiently(words: &[String], console: &Console) -> Result<Answer> {
    let (start, mut pause) = (Instant::now(), PAUSES.0);
    loop {
        let answer = match parse(words)? {
            Step::Prepare(flags) => prepare::run(*flags, console),
            Step::Marchenko(flags) => marchenko::run(&flags, console),
            Step::Mdd(flags) => mdd::run(&flags, console),
        };
        match answer {
            Err(error)
                if matches!(error.kind(), ErrorKind::Unavailable | ErrorKind::Busy) && start.elapsed() < PATIENCE =>
            {
                console.finish(false);
                tracing::warn!(reason = %error, "trying again");
                thread::sleep(pause);
                pause = PAUSES.1.min(2 * pause);
            }
            answer => return answer,
        }
    }
}
