//! From a spec to the words of each step's command.

use redatum_error::{Result, bad_input, ensure};
use serde_json::Value;

use crate::inversion::{Spec, Step};

/// Refuses words that the `redatum` command would refuse, without reading any file.
pub type CheckFlags = fn(&[String]) -> Result<()>;

/// Leaves room for a step and a digest within the 63 characters of a Job's name.
const LONGEST_NAME: usize = 40;
/// Flags that say where a step runs, which is for the controller to say.
const RESERVED: [&str; 6] = ["out", "scheduler", "token-file", "plaintext", "tls-ca", "tls-name"];

#[derive(Debug)]
pub struct Command {
    pub step: &'static str,
    /// What follows `redatum`.
    pub words: Vec<String>,
}

/// Every step is checked now, so that a slip in the last does not show only after days.
pub fn commands(name: &str, spec: &Spec, scheduler: &str, check: CheckFlags) -> Result<Vec<Command>> {
    ensure!(
        name.len() <= LONGEST_NAME && name.starts_with(|first: char| first.is_ascii_lowercase()) && !name.contains('.'),
        "the name {name} must begin with a letter, have no dot and be at most {LONGEST_NAME} characters long"
    );
    let (mut commands, mut before) = (Vec::new(), None);
    for (step, given) in [("prepare", &spec.prepare), ("marchenko", &spec.marchenko), ("mdd", &spec.mdd)] {
        if let Some(given) = given {
            let words = words(step, given, before, scheduler).and_then(|words| check(&words).map(|()| words));
            commands.push(Command { step, words: words.map_err(|error| error.within(step))? });
        }
        before = given.as_ref().map(|given| &given.out);
    }
    ensure!(!commands.is_empty(), "there is no step; give prepare, marchenko or mdd");
    Ok(commands)
}

fn words(command: &str, step: &Step, before: Option<&String>, scheduler: &str) -> Result<Vec<String>> {
    // With `=` and `--`, no value can pass for a flag.
    let mut words = vec![command.into(), format!("--scheduler={scheduler}"), format!("--out={}", step.out)];
    for (flag, value) in &step.settings {
        let is_plain = flag.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-');
        ensure!(
            is_plain && flag.starts_with(char::is_alphabetic),
            "{flag:?} is not the name of a flag; write it without dashes in front, as in fft-length"
        );
        ensure!(!RESERVED.contains(&flag.as_str()), "the controller sets {flag}; take it out of the settings");
        for value in value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice) {
            match value {
                Value::Null | Value::Bool(false) => {}
                Value::Bool(true) => words.push(format!("--{flag}")),
                Value::Number(number) => words.push(format!("--{flag}={number}")),
                Value::String(text) => words.push(format!("--{flag}={text}")),
                _ => return Err(bad_input!("{flag} holds {value}; give text, a number, true, or a list of those")),
            }
        }
    }
    words.push("--".into());
    words.extend(step.inputs.iter().cloned());
    // `mdd --down` names its fields by flags.
    if step.inputs.is_empty() && !step.settings.contains_key("down") {
        let input =
            before.ok_or_else(|| bad_input!("it has no inputs, and the step before it is not there to give one"));
        words.push(input?.clone());
    }
    ensure!(!words.iter().any(|word| word.contains('\0')), "a value holds a NUL character, which no command can take");
    Ok(words)
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn of(name: &str, mut steps: Value) -> Result<Vec<Command>> {
        steps["workers"] = json!({"replicas": 1, "cpu": 1, "memory": "1Gi"});
        commands(name, &serde_json::from_value(steps).unwrap(), "head:1", |_| Ok(()))
    }

    #[test]
    fn settings_become_flags_and_an_output_feeds_the_next_step() {
        let settings = json!({"a": -2.5, "b": true, "c": false, "d": ["x y", 7], "e": "--help"});
        let steps = json!({"prepare": {"inputs": ["in"], "out": "k"}, "marchenko": {"out": "g", "settings": settings}});
        assert_eq!(
            of("one", steps).unwrap()[1].words.join("|"),
            "marchenko|--scheduler=head:1|--out=g|--a=-2.5|--b|--d=x y|--d=7|--e=--help|--|k"
        );
    }

    #[test]
    fn fields_made_elsewhere_need_no_input() {
        let steps = json!({"mdd": {"out": "l", "settings": {"down": "d", "up": "u"}}});
        assert_eq!(of("one", steps).unwrap()[0].words[3..], ["--down=d", "--up=u", "--"]);
    }

    #[test]
    fn a_refusal_names_its_cause() {
        let with = |settings| json!({"mdd": {"inputs": ["g"], "out": "l", "settings": settings}});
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
        ] {
            let message = of(name, steps).unwrap_err().to_string();
            assert!(message.contains(cause), "{message}");
        }
    }
}
