//! The controller, and what its master pods run.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};
use std::{fs, process, thread};

use clap::{Arg, ArgGroup, ArgMatches, Args, Subcommand};
use redatum_controller::{Inputs, Output, Program, Settings, Templates, Usage};
use redatum_error::{Error, ErrorKind, Result, bad_input, ensure};
use redatum_storage::ensure_no_secret;

use super::Answer;
use super::daemons::until_signalled;
use crate::connection::Calling;
use crate::console::Console;

/// How long a master waits for a scheduler that is starting, or for a store that an evicted master still holds.
const PATIENCE: Duration = Duration::from_secs(600);
const FIRST_PAUSE: Duration = Duration::from_millis(250);
const LONGEST_PAUSE: Duration = Duration::from_secs(8);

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
                program: Box::new(Steps::of_this_binary()),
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

/// The binary's commands as steps of an inversion. All that is known of them comes from their flags.
pub struct Steps(clap::Command);

impl Steps {
    fn of_this_binary() -> Self {
        Self::new(&crate::flags())
    }

    /// Takes the commands of a whole program. Its global flags are left out, since they belong to the master.
    pub fn new(program: &clap::Command) -> Self {
        let mut steps = clap::Command::new("redatum")
            .no_binary_name(true)
            .disable_help_flag(true)
            .disable_help_subcommand(true)
            .subcommands(program.get_subcommands().cloned());
        // Only now do groups know their members.
        steps.build();
        Self(steps)
    }

    fn parse(&self, words: &[String]) -> Result<ArgMatches> {
        words.iter().try_for_each(|word| ensure_no_secret(word))?;
        self.usage(words.first().map_or("", String::as_str))?;
        self.0.clone().try_get_matches_from(words).map_err(|refusal| in_one_line(&refusal))
    }
}

impl Program for Steps {
    fn usage(&self, name: &str) -> Result<Usage> {
        let Some(command) = self.0.find_subcommand(name) else {
            let steps = self.0.get_subcommands().filter(|command| !is_service(command));
            let names: Vec<_> = steps.map(clap::Command::get_name).collect();
            return Err(bad_input!("there is no command {name:?}; choose one of {}", names.join(", ")));
        };
        ensure!(
            !is_service(command),
            "{name} is a daemon or a launcher, and cannot be a step; an inversion gets its own scheduler and workers"
        );
        let output = match flag(command, "out").map(|out| out.get_value_names().unwrap_or_default()) {
            None if command.get_arguments().any(names_a_store) => Output::Stores,
            None => Output::None,
            Some([kind]) if kind == "FILE" || kind == "DIR" => Output::Files,
            Some(_) => Output::Store,
        };
        let (inputs, input_flags) = inputs_of(command);
        Ok(Usage { takes_scheduler: flag(command, "scheduler").is_some(), inputs, input_flags, output })
    }

    fn check(&self, words: &[String]) -> Result<()> {
        self.parse(words).map(drop)
    }
}

fn flag<'a>(command: &'a clap::Command, name: &str) -> Option<&'a Arg> {
    command.get_arguments().find(|argument| argument.get_long() == Some(name))
}

fn names_a_store(argument: &Arg) -> bool {
    matches!(argument.get_value_names(), Some([kind]) if kind == "STORE")
}

/// A daemon listens for calls, and a command that starts others has subcommands.
fn is_service(command: &clap::Command) -> bool {
    flag(command, "listen").is_some() || command.has_subcommands()
}

/// Whether a command takes inputs, and the flags that exclude them.
fn inputs_of(command: &clap::Command) -> (Inputs, Vec<String>) {
    let Some(input) = command.get_positionals().next() else { return (Inputs::None, Vec::new()) };
    let has = |group: &ArgGroup, argument: &Arg| group.get_args().any(|id| id == argument.get_id());
    let choice = command.get_groups().find(|&group| has(group, input) && !group.clone().is_multiple());
    let excludes_input = |other: &&Arg| {
        choice.is_some_and(|choice| has(choice, other))
            || command.get_arg_conflicts_with(other).contains(&input)
            || command.get_arg_conflicts_with(input).contains(other)
    };
    let flags = command.get_arguments().filter(excludes_input).filter_map(Arg::get_long).map(String::from).collect();
    let is_required = input.is_required_set() || choice.is_some_and(ArgGroup::is_required_set);
    (if is_required { Inputs::Required } else { Inputs::Optional }, flags)
}

/// Leaves out the usage line, which is no help in a status.
fn in_one_line(refusal: &clap::Error) -> Error {
    let text = refusal.to_string();
    let cause = text.trim_start_matches("error: ").split("\nUsage:").next().unwrap_or_default();
    bad_input!("{}", cause.split_whitespace().collect::<Vec<_>>().join(" "))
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
    let matches = Steps::of_this_binary().parse(words)?;
    let start = Instant::now();
    let mut pause = FIRST_PAUSE;
    loop {
        match crate::run(&matches, console) {
            Err(error)
                if matches!(error.kind(), ErrorKind::Unavailable | ErrorKind::Busy) && start.elapsed() < PATIENCE =>
            {
                console.finish(false);
                tracing::warn!(reason = %error, "trying again");
                thread::sleep(pause);
                pause = LONGEST_PAUSE.min(2 * pause);
            }
            answer => return answer.map(|answer| answer.expect("only daemons have no answer, and they are no steps")),
        }
    }
}

#[cfg(test)]
mod tests {
    use redatum_controller::step_words;
    use serde_json::{Value, json};

    use super::*;

    fn lines(steps: Value) -> Result<Vec<String>> {
        let spec = json!({"steps": steps, "workers": {"replicas": 1, "cpu": 1, "memory": "1Gi"}});
        Ok(step_words(&spec, "head:1", &Steps::of_this_binary())?.iter().map(|words| words.join(" ")).collect())
    }

    #[test]
    fn each_command_gets_the_arguments_that_it_takes() {
        let steps = json!([
            {"command": "synth", "inputs": ["model.toml"], "out": "kernel"},
            {"command": "bench"},
            {"command": "mdd", "out": "a", "settings": {"down": "d", "up": "u"}},
            {"command": "plot", "out": "a.png"},
            {"command": "export", "out": "a.sgy"},
            {"command": "demo", "out": "folder"},
            {"command": "info"},
        ]);
        let expected = [
            "synth --scheduler=head:1 --out=kernel -- model.toml",
            "bench -- kernel",
            "mdd --scheduler=head:1 --out=a --down=d --up=u --",
            "plot --out=a.png -- a",
            "export --out=a.sgy -- a",
            "demo --out=folder --",
            "info -- a",
        ];
        assert_eq!(lines(steps).unwrap(), expected);
    }

    #[test]
    fn daemons_launchers_and_slips_are_refused() {
        let info = |settings| json!({"command": "info", "inputs": ["a"], "settings": settings});
        let services = ["scheduler", "worker", "cluster", "controller"];
        let services = services.map(|command| (json!({"command": command}), "cannot be a step"));
        let slips = [
            (json!({"command": "help"}), "there is no command"),
            (json!({"command": "imag"}), "image"),
            (json!({"command": "mdd", "out": "a"}), "it has no inputs"),
            (json!({"command": "mdd", "inputs": ["a"]}), "--out"),
            (info(json!({"threads": 1})), "unexpected argument '--threads'"),
            (info(json!({"help": true})), "unexpected argument '--help'"),
        ];
        for (step, cause) in services.into_iter().chain(slips) {
            let message = lines(json!([step])).unwrap_err().to_string();
            assert!(message.contains(cause), "{message}");
        }
    }
}
