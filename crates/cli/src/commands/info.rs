use std::path::{Path, PathBuf};

use clap::Args;
use redatum_error::{Result, size};
use redatum_store::{Npy, Store, attributes};
use serde_json::{Value, json};

use super::Answer;
use crate::console::Console;

/// Faults that are listed one by one.
const LISTED: usize = 10;

#[derive(Args)]
pub struct Flags {
    /// A store, or a .npy file
    path: PathBuf,
    /// Check only that each chunk is there and has its size, and not its checksum
    #[arg(long)]
    quick: bool,
}

pub fn run(flags: Flags, console: &Console) -> Result<Answer> {
    if flags.path.is_file() { of_array(&flags.path) } else { of_store(&flags, console) }
}

fn of_store(flags: &Flags, console: &Console) -> Result<Answer> {
    let store = Store::open(&flags.path)?;
    let health = store.health(!flags.quick, console)?;
    let (done, parts) = (health.markers.iter().flatten().count(), health.markers.len());
    let damage: Vec<_> = health.damage.iter().take(LISTED).map(ToString::to_string).collect();
    let state = match (health.complete, health.damage.len()) {
        (true, _) => "complete".into(),
        (_, 0) => format!("unfinished, with {done} of {parts} parts written; the command that began it resumes it"),
        (_, damaged) => format!("damaged in {damaged} place(s), with {done} of {parts} parts whole"),
    };
    let mut described = store.shapes();
    for name in ["dt", "nt", "fft_length", "dimensions"] {
        described.extend(store.attribute::<Value>(name).ok().map(|value| (name.into(), value)));
    }
    let mut lines = vec![format!("{}: {}, {state}; {}", store.place(), store.kind(), size(health.bytes))];
    lines.extend(list(&described).chain(["made with".into()]).chain(list(store.settings())).chain(damage.clone()));
    let mut json = attributes(json!({
        "kind": store.kind(),
        "format_version": store.format_version(),
        "complete": health.complete,
        "bytes": health.bytes,
        "parts": parts,
        "parts_done": done,
        "damage": damage,
        "shapes": store.shapes(),
        "settings": store.settings(),
    }));
    json.extend(described.into_iter().filter(|(_, value)| !value.is_array()));
    Ok(Answer { json: json.into(), text: lines.join("\n") })
}

fn of_array(path: &Path) -> Result<Answer> {
    let npy = Npy::open(path)?;
    let (mut min, mut max, mut squares, mut finite) = (f64::NAN, f64::NAN, 0.0, 0_usize);
    npy.scan(|values| {
        for &value in values.iter().filter(|value| value.is_finite()) {
            (min, max, squares, finite) = (min.min(value), max.max(value), squares + value * value, finite + 1);
        }
    })?;
    let (count, samples) = (npy.shape().iter().product::<usize>(), npy.shape().last().copied().unwrap_or(1));
    let json = attributes(json!({
        "kind": "npy",
        "shape": npy.shape(),
        "traces": count / samples,
        "samples": samples,
        "dt": null,
        "min": min,
        "max": max,
        "rms": (squares / finite as f64).sqrt(),
        "not_finite": count - finite,
    }));
    let lines: Vec<_> = [path.display().to_string()].into_iter().chain(list(&json)).collect();
    Ok(Answer { json: json.into(), text: lines.join("\n") })
}

fn list(values: &serde_json::Map<String, Value>) -> impl Iterator<Item = String> {
    let given = values.iter().filter(|(_, value)| !value.is_null());
    given.map(|(name, value)| {
        format!("  {:<14} {}", name.escape_debug().to_string(), value.to_string().trim_matches('"'))
    })
}
