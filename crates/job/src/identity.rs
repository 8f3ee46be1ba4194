//! The settings that a store is made with, which decide whether a later run may resume it.

use redatum_store::Attributes;
use serde_json::Value;

use crate::Inputs;

/// Every field of a method's `settings`, with what its inputs and kernels are known by. `flags` are those fields' own.
pub(crate) fn store_settings(
    command: &str,
    settings: &Value,
    flags: &clap::Command,
    inputs: &Inputs<'_>,
) -> Attributes {
    let mut all = Attributes::from_iter([("command".into(), command.into())]);
    all.extend(settings.as_object().cloned().unwrap_or_default());
    all.extend(inputs.kernels.iter().map(|(name, kernel)| (name.clone(), kernel.fingerprint().into())));
    all.extend(inputs.identity.clone());
    // A store from before a setting existed was made with what is now its default.
    if let Some(earlier) = inputs.earlier_settings() {
        all.retain(|name, value| earlier.contains_key(name) || !is_default(flags, name, value));
    }
    all
}

fn is_default(flags: &clap::Command, name: &str, value: &Value) -> bool {
    let flag = flags.get_arguments().find(|flag| flag.get_id() == name);
    let defaults = flag.iter().flat_map(|flag| flag.get_default_values());
    let defaults: Vec<_> = defaults.map(|text| text.to_string_lossy()).collect();
    is_spelled(value, &defaults.join(","))
}

/// Whether a value is what this text of a flag gives. The text is empty for a flag with no default.
fn is_spelled(value: &Value, text: &str) -> bool {
    match value {
        Value::Null | Value::Bool(false) => text.is_empty() || text == "false",
        Value::Bool(true) => text == "true",
        Value::Number(number) => text.parse().ok() == number.as_f64(),
        Value::String(own) => own == text,
        Value::Array(items) if text.is_empty() => items.is_empty(),
        Value::Array(items) => {
            items.len() == text.split(',').count()
                && items.iter().zip(text.split(',')).all(|(item, text)| is_spelled(item, text))
        }
        Value::Object(_) => false,
    }
}
