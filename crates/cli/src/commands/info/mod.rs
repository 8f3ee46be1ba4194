mod geometry;
mod raw;

use std::path::PathBuf;

use clap::Args;
use redatum_error::{Result, size};
use redatum_job::input::Extent;
use redatum_methods::{Reading, Shaping};
use redatum_plot::Figure;
use redatum_seismic::Survey;
use redatum_store::kernel::KernelStore;
use redatum_store::{Progress, Store, attributes};
use serde_json::{Value, json};

use self::geometry::Geometry;
use super::Answer;
use crate::figures;
use crate::flag_names::with_flags;

/// Faults that are listed one by one.
const LISTED: usize = 10;

#[derive(Args)]
#[command(allow_negative_numbers = true)]
pub struct Flags {
    /// A store, or what `prepare` takes. With the flags of `prepare`, it tells what kernel that would make
    #[arg(required = true)]
    path: Vec<PathBuf>,
    /// Leave out what takes reading every value: a store's checksums, or the range of a file's samples
    #[arg(long)]
    quick: bool,
    /// Draw the stations and their weights, as PNG or SVG
    #[arg(long, value_name = "FILE")]
    map: Option<PathBuf>,
    #[command(flatten)]
    reading: Reading,
    #[command(flatten)]
    shaping: Shaping,
}

pub fn run(flags: &Flags, progress: &dyn Progress) -> Result<Answer> {
    flags.map.as_deref().map(redatum_plot::Format::of).transpose()?;
    match &flags.path[..] {
        [path] if Store::is_at(path)? => of_store(flags, progress),
        _ => raw::describe(flags, progress),
    }
}

impl Flags {
    fn draw_map(&self, survey: &Survey) -> Result<()> {
        let Some(path) = &self.map else { return Ok(()) };
        let title = self.path[0].display().to_string();
        figures::save(&Figure { title, columns: 1, panels: vec![figures::survey_map(survey)] }, path)
    }
}

fn of_store(flags: &Flags, progress: &dyn Progress) -> Result<Answer> {
    let store = Store::open(&flags.path[0])?;
    if flags.map.is_some() {
        flags.draw_map(KernelStore::open(&flags.path[0])?.survey())?;
    }
    let health = store.health(!flags.quick, progress)?;
    let (done, parts) = (health.markers.iter().flatten().count(), health.markers.len());
    let damage: Vec<_> =
        health.damage.iter().take(LISTED).map(|fault| with_flags(&fault.to_string()).into_owned()).collect();
    let state = match (health.complete, health.damage.len()) {
        (true, _) => "complete".into(),
        (_, 0) => format!("unfinished, with {done} of {parts} parts written; the command that began it resumes it"),
        (_, damaged) => format!("damaged in {damaged} place(s), with {done} of {parts} parts whole"),
    };
    let mut described = store.shapes();
    for name in ["dt", "nt", "fft_length", "dimensions", "error", "too_slow", "reciprocal"] {
        described.extend(store.attribute::<Value>(name).ok().map(|value| (name.into(), value)));
    }
    let mut lines = vec![format!("{}: {}, {state}; {}", store.place(), store.kind(), size(health.bytes))];
    let lists = store.lists_of_positions().into_iter();
    let geometry = Geometry(lists.filter_map(|(name, list)| Some((format!("{name}s"), Extent::of(&list)?))).collect());
    lines.extend(
        list(&described)
            .chain(geometry.lines())
            .chain(["made with".into()])
            .chain(list(store.settings()))
            .chain(damage.clone()),
    );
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
        "geometry": geometry.json(),
    }));
    json.extend(described.into_iter().filter(|(_, value)| !value.is_array()));
    Ok(Answer { json: json.into(), text: lines.join("\n") })
}

fn list(values: &serde_json::Map<String, Value>) -> impl Iterator<Item = String> {
    let given = values.iter().filter(|(_, value)| !value.is_null());
    given.map(|(name, value)| {
        format!("  {:<14} {}", name.escape_debug().to_string(), value.to_string().trim_matches('"'))
    })
}
