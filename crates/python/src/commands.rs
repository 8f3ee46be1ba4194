//! Every command's settings as plain data, from which the package makes its functions and their stubs.

use std::any::TypeId;
use std::ffi::OsString;
use std::path::PathBuf;

use clap::{Arg, ArgAction};
use pyo3::prelude::*;
use redatum_cli::{Tool, tools};
use redatum_error::bad_input;
use redatum_methods::parse_settings;
use serde_json::{Value, json};

use crate::waiting::wait;

/// A list in JSON. A command `gives` a `dataset`, a `kernel`, several `kernels`, or a `report` of plain values.
#[pyfunction]
pub fn commands() -> String {
    let of_library = redatum_methods::commands().into_iter().map(|command| {
        let gives = match command.planner() {
            Ok(_) if command.gives_kernel => "kernel",
            Ok(_) => "dataset",
            Err(_) if command.flags().get_arguments().all(|flag| flag.get_id() != "out") => "kernels",
            Err(_) if command.runs_on_workers => "kernel",
            Err(_) => "report",
        };
        let mut described = describe(command.flags(), gives, true);
        described["is_method"] = command.planner().is_ok().into();
        described
    });
    Value::from_iter(of_library.chain(tools().into_iter().map(|tool| describe(tool.flags, "report", false))))
        .to_string()
}

/// Runs a command that is not the library's, and returns its JSON.
#[pyfunction]
pub fn run_tool(name: String, settings: Vec<(String, OsString)>, watcher: &Bound<'_, PyAny>) -> PyResult<String> {
    wait(watcher, move |relay| {
        let tool = Tool::named(&name).ok_or_else(|| bad_input!("there is no command {name:?}"))?;
        let settings: Vec<_> = settings.iter().map(|(name, value)| (name.as_str(), value)).collect();
        Ok(tool.run(&parse_settings(tool.flags.clone(), &settings)?, &*relay)?.json.to_string())
    })
}

fn describe(flags: clap::Command, gives: &str, is_job: bool) -> Value {
    let mut flags = flags.disable_help_flag(true);
    flags.build();
    json!({
        "name": flags.get_name(),
        "about": flags.get_about().map(ToString::to_string),
        "gives": gives,
        "is_job": is_job,
        "settings": Value::from_iter(flags.get_arguments().map(describe_setting)),
    })
}

fn describe_setting(flag: &Arg) -> Value {
    let is_among = |types: &[TypeId]| types.iter().any(|&candidate| flag.get_value_parser().type_id() == candidate);
    let whole_numbers =
        [TypeId::of::<usize>(), TypeId::of::<u64>(), TypeId::of::<u32>(), TypeId::of::<u16>(), TypeId::of::<i16>()];
    let kind = match flag.get_action().takes_values() {
        false => "switch",
        true if is_among(&[TypeId::of::<PathBuf>()]) => "path",
        true if is_among(&[TypeId::of::<f64>(), TypeId::of::<f32>()]) => "float",
        true if is_among(&whole_numbers) => "int",
        true => "text",
    };
    let defaults: Vec<_> = flag.get_default_values().iter().map(|text| text.to_string_lossy()).collect();
    json!({
        "name": flag.get_id().as_str(),
        "help": flag.get_help().map(ToString::to_string).unwrap_or_default(),
        "kind": kind,
        "form": flag.get_value_names().and_then(<[_]>::first).map_or("", |form| form.as_str()),
        "choices": Value::from_iter(flag.get_possible_values().iter().map(|choice| choice.get_name())),
        "default": (!defaults.is_empty()).then(|| defaults.join(",")),
        "is_list": matches!(flag.get_action(), ArgAction::Append),
        "is_positional": flag.is_positional(),
        "is_required": flag.is_required_set(),
    })
}
