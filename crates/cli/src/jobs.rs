//! The library's commands as the binary's own: each gets a store to write, and a cluster to run on.

use std::sync::Arc;

use clap::{ArgMatches, Args, FromArgMatches};
use redatum::{Engine, Job};
use redatum_error::{Result, bad_input};
use redatum_methods::{Command, commands};

use crate::commands::Answer;
use crate::connection::OnCluster;
use crate::console::Console;

/// The flags of each of the library's commands.
pub fn flags() -> impl Iterator<Item = clap::Command> {
    commands().into_iter().map(|command| {
        // A result in memory would end with the process.
        let flags = command.flags().mut_args(|flag| if flag.get_id() == "out" { flag.required(true) } else { flag });
        if command.runs_on_workers { OnCluster::augment_args(flags) } else { flags }
    })
}

pub fn run(name: &str, flags: &ArgMatches, console: &Console) -> Result<Answer> {
    let on_cluster = Command::named(name)?.runs_on_workers.then(|| OnCluster::from_arg_matches(flags));
    let on_cluster = on_cluster.transpose().map_err(|refusal| bad_input!("{refusal}"))?;
    let cluster = on_cluster.map_or(Ok(None), |flags| flags.cluster())?;
    let engine = cluster.map_or_else(|| Ok(Engine::local()), Engine::connect)?;
    let outcome = engine.with_progress(Arc::new(console.clone())).run(&Job::parsed(name, flags.clone()))?;
    Ok(Answer {
        json: serde_json::from_str(&outcome.json()).expect("the library's own JSON"),
        text: outcome.to_string(),
    })
}
