//! From a spec to the words of each step's command.

use redatum_error::{Error, Result, bad_input, ensure};
use serde::Deserialize;
use serde_json::Value;

use crate::inversion::{Spec, Step};
use crate::program::{Inputs, Output, Program, Usage};

/// The longest name of an inversion, which leaves room for a step and a digest in the name of a Job.
const LONGEST_NAME: usize = 40;
/// A Job's name has at most 63 characters, of which two dashes and a digest take ten.
const LONGEST_NAMES_TOGETHER: usize = 53;
/// Flags that say where a step runs, which is for the controller to say.
const RESERVED: [&str; 6] = ["out", "scheduler", "token-file", "plaintext", "tls-ca", "tls-name"];

/// A step that is ready to run.
#[derive(Debug)]
pub struct Command {
    /// The step's name, which no other step of the inversion has.
    pub step: String,
    /// The words that follow `redatum`, of which the first is the command.
    pub words: Vec<String>,
}

/// The words that follow `redatum` in each step of an `Inversion`'s spec, when its scheduler has this address.
///
/// # Errors
/// If the spec is malformed, or the controller or the program refuses a step.
pub fn step_words(spec: &Value, scheduler: &str, program: &dyn Program) -> Result<Vec<Vec<String>>> {
    let spec = Spec::deserialize(spec).map_err(|cause| bad_input!("this is not the spec of an Inversion: {cause}"))?;
    Ok(commands(&spec, scheduler, program)?.into_iter().map(|command| command.words).collect())
}

/// Every step is checked now, so that a slip in the last does not show only after days.
pub fn commands(spec: &Spec, scheduler: &str, program: &dyn Program) -> Result<Vec<Command>> {
    let mut commands: Vec<Command> = Vec::new();
    let mut outputs = Vec::new();
    let mut last_store = None;
    for step in &spec.sequence()? {
        let Some(step) = step else {
            last_store = None;
            continue;
        };
        let name = name_of(step, &commands);
        let within_step = |error: Error| error.within(&name);
        let usage = program.usage(&step.command).map_err(within_step)?;
        let words = words(step, &usage, last_store, scheduler).map_err(within_step)?;
        program.check(&words).map_err(within_step)?;
        ensure!(commands.iter().all(|earlier| earlier.step != name), "two steps are named {name}; rename one");
        if let Some(out) = &step.out {
            ensure!(
                !outputs.contains(out) || step.settings.get("overwrite") == Some(&Value::Bool(true)),
                "{name}: an earlier step writes {out} too; choose another out"
            );
            outputs.push(out.clone());
        }
        match usage.output {
            Output::Store => last_store = step.out.as_deref(),
            Output::Stores => last_store = None,
            Output::Files | Output::None => {}
        }
        commands.push(Command { step: name, words });
    }
    Ok(commands)
}

/// Refuses names of an inversion and its steps from which no Service or Job could be named.
pub fn check_names(inversion: &str, commands: &[Command]) -> Result<()> {
    let begins_with_letter = inversion.starts_with(|first: char| first.is_ascii_lowercase());
    ensure!(
        inversion.len() <= LONGEST_NAME && begins_with_letter && !inversion.contains('.'),
        "the name {inversion} must begin with a letter, have no dot and be at most {LONGEST_NAME} characters long"
    );
    let longest = LONGEST_NAMES_TOGETHER - inversion.len();
    for Command { step, .. } in commands {
        let is_plain = step.bytes().all(|byte| byte.is_ascii_lowercase() || byte.is_ascii_digit() || byte == b'-');
        ensure!(
            is_plain && (1..=longest).contains(&step.len()),
            "{step:?} cannot name a step; give it a name of 1 to {longest} lower-case letters, digits and dashes"
        );
    }
    Ok(())
}

/// A step without a name is called after its command: `plot`, then `plot-2`, and so on.
fn name_of(step: &Step, earlier: &[Command]) -> String {
    let earlier_runs = earlier.iter().filter(|earlier| earlier.words[0] == step.command).count();
    match &step.name {
        Some(name) => name.clone(),
        None if earlier_runs == 0 => step.command.clone(),
        None => format!("{}-{}", step.command, earlier_runs + 1),
    }
}

/// The order of the words must never change: a finished step is known by their digest.
fn words(step: &Step, usage: &Usage, last_store: Option<&str>, scheduler: &str) -> Result<Vec<String>> {
    // With `=` and `--`, no value can pass for a flag.
    let mut words = vec![step.command.clone()];
    if usage.takes_scheduler {
        words.push(format!("--scheduler={scheduler}"));
    }
    if let Some(out) = &step.out {
        ensure!(usage.output != Output::None, "{} has no output; remove the step's out", step.command);
        ensure!(
            usage.output != Output::Stores,
            "{} names its stores in its settings; remove the step's out",
            step.command
        );
        words.push(format!("--out={out}"));
    }
    for (flag, value) in &step.settings {
        words.extend(flag_words(flag, value)?);
    }
    words.push("--".into());
    words.extend(inputs(step, usage, last_store)?);
    ensure!(!words.iter().any(|word| word.contains('\0')), "a value holds a NUL character, which no command can take");
    Ok(words)
}

fn flag_words(flag: &str, value: &Value) -> Result<Vec<String>> {
    let is_plain = flag.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-');
    ensure!(
        is_plain && flag.starts_with(char::is_alphabetic),
        "{flag:?} is not the name of a flag; write it without dashes in front, as in fft-length"
    );
    ensure!(!RESERVED.contains(&flag), "the controller sets {flag}; take it out of the settings");
    let word = |value: &Value| match value {
        Value::Null | Value::Bool(false) => None,
        Value::Bool(true) => Some(Ok(format!("--{flag}"))),
        Value::Number(number) => Some(Ok(format!("--{flag}={number}"))),
        Value::String(text) => Some(Ok(format!("--{flag}={text}"))),
        Value::Array(_) | Value::Object(_) => {
            Some(Err(bad_input!("{flag} holds {value}; give text, a number, true, or a list of those")))
        }
    };
    value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice).iter().filter_map(word).collect()
}

/// The step's own inputs, or else the last store that an earlier step wrote.
fn inputs(step: &Step, usage: &Usage, last_store: Option<&str>) -> Result<Vec<String>> {
    if !step.inputs.is_empty() || usage.input_flags.iter().any(|flag| step.settings.contains_key(flag)) {
        return Ok(step.inputs.clone());
    }
    match (usage.inputs, last_store) {
        (Inputs::None, _) | (Inputs::Optional, None) => Ok(Vec::new()),
        (Inputs::Optional | Inputs::Required, Some(store)) => Ok(vec![store.into()]),
        (Inputs::Required, None) => {
            Err(bad_input!("it has no inputs, and the step before it is not there to give one"))
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    /// A program in which every command is a method, but for those that are named here.
    struct Example;

    impl Program for Example {
        fn usage(&self, command: &str) -> Result<Usage> {
            let (takes_scheduler, inputs, output) = match command {
                "worker" => return Err(bad_input!("it is a daemon")),
                "plot" => (false, Inputs::Required, Output::Files),
                "info" => (false, Inputs::Required, Output::None),
                "bench" => (false, Inputs::Optional, Output::None),
                "demo" => (false, Inputs::None, Output::Files),
                _ => (true, Inputs::Required, Output::Store),
            };
            Ok(Usage { takes_scheduler, inputs, input_flags: vec!["down".into()], output })
        }

        fn check(&self, words: &[String]) -> Result<()> {
            ensure!(!words.contains(&"--slip".into()), "unexpected --slip");
            Ok(())
        }
    }

    /// Each step as `NAME: WORD|WORD`.
    fn lines(name: &str, mut spec: Value) -> Result<Vec<String>> {
        spec["workers"] = json!({"replicas": 1, "cpu": 1, "memory": "1Gi"});
        let commands = commands(&Spec::deserialize(&spec).unwrap(), "head:1", &Example)?;
        check_names(name, &commands)?;
        let words = step_words(&spec, "head:1", &Example)?;
        Ok(commands
            .iter()
            .zip(words)
            .map(|(command, words)| format!("{}: {}", command.step, words.join("|")))
            .collect())
    }

    #[test]
    fn settings_become_flags_and_an_output_feeds_the_next_step_in_both_forms() {
        let settings = json!({"a": -2.5, "b": true, "c": false, "d": ["x y", 7], "e": "--help"});
        let fields =
            json!({"prepare": {"inputs": ["in"], "out": "k"}, "marchenko": {"out": "g", "settings": settings}});
        let list = json!({"steps": [
            {"command": "prepare", "inputs": ["in"], "out": "k"},
            {"command": "marchenko", "out": "g", "settings": settings},
        ]});
        let expected = [
            "prepare: prepare|--scheduler=head:1|--out=k|--|in",
            "marchenko: marchenko|--scheduler=head:1|--out=g|--a=-2.5|--b|--d=x y|--d=7|--e=--help|--|k",
        ];
        assert_eq!(lines("one", fields).unwrap(), expected);
        assert_eq!(lines("one", list).unwrap(), expected);
    }

    #[test]
    fn a_step_reads_the_last_store_and_gets_only_the_flags_that_its_command_takes() {
        let steps = json!([
            {"command": "bench"},
            {"command": "toy", "inputs": ["in"], "out": "a"},
            {"command": "plot", "out": "a.png"},
            {"command": "info"},
            {"command": "demo"},
            {"command": "toy", "out": "b"},
            {"command": "bench", "name": "speed"},
        ]);
        let expected = [
            "bench: bench|--",
            "toy: toy|--scheduler=head:1|--out=a|--|in",
            "plot: plot|--out=a.png|--|a",
            "info: info|--|a",
            "demo: demo|--",
            "toy-2: toy|--scheduler=head:1|--out=b|--|a",
            "speed: bench|--|b",
        ];
        assert_eq!(lines("one", json!({"steps": steps})).unwrap(), expected);
    }

    #[test]
    fn fields_made_elsewhere_need_no_input() {
        let steps = json!({"mdd": {"out": "l", "settings": {"down": "d", "up": "u"}}});
        assert_eq!(lines("one", steps).unwrap(), ["mdd: mdd|--scheduler=head:1|--out=l|--down=d|--up=u|--"]);
    }

    #[test]
    fn a_refusal_names_its_cause() {
        let with = |settings| json!({"mdd": {"inputs": ["g"], "out": "l", "settings": settings}});
        let first = json!({"command": "toy", "inputs": ["in"], "out": "a"});
        let then = |second| json!({"steps": [first, second]});
        for (name, steps, cause) in [
            ("1st", with(json!({})), "begin with a letter"),
            ("a.b", with(json!({})), "no dot"),
            (&"a".repeat(41), with(json!({})), "at most 40"),
            ("one", json!({}), "no step"),
            ("one", json!({"prepare": {"inputs": ["in"], "out": "k"}, "mdd": {"out": "l"}}), "mdd: it has no inputs"),
            ("one", with(json!({"--batch": 1})), "without dashes"),
            ("one", with(json!({"scheduler": "other:1"})), "the controller sets scheduler"),
            ("one", with(json!({"batch": {"size": 1}})), "batch holds"),
            ("one", with(json!({"batch": "1\0"})), "NUL"),
            ("one", json!({"steps": [first], "mdd": {"out": "l"}}), "both steps and mdd"),
            ("one", json!({"steps": [{"command": "plot", "out": "a.png"}]}), "plot: it has no inputs"),
            ("one", then(json!({"command": "worker"})), "worker: it is a daemon"),
            ("one", then(json!({"command": "toy", "out": "b", "settings": {"slip": true}})), "toy-2: unexpected"),
            ("one", then(json!({"command": "toy", "out": "a"})), "toy-2: an earlier step writes a too"),
            ("one", then(json!({"command": "info", "out": "b"})), "info has no output"),
            ("one", then(json!({"command": "info", "name": "toy"})), "two steps are named toy"),
            ("one", then(json!({"command": "info", "name": "My step"})), "lower-case"),
            (&"a".repeat(40), then(json!({"command": "info", "name": "a".repeat(14)})), "1 to 13"),
        ] {
            let message = lines(name, steps).unwrap_err().to_string();
            assert!(message.contains(cause), "{message}");
        }
    }
}
