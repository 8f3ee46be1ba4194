//! RMS velocities by time.

use std::path::Path;

use redatum_error::{Result, bad_input, ensure};

use super::header::{TIME, Wanted, seconds_in};
use super::{Table, read};

const VELOCITY: &[&str] = &["velocity", "velocities", "vel", "v", "vrms", "vnmo", "vstack", "vstk", "speed"];
/// Words that make a velocity another kind than the one that moves traces out.
const OTHER_KINDS: &[&str] = &["vint", "int", "interval", "average", "avg"];
/// No pick in seconds is this late.
const LATEST: f64 = 40.0;
const FOOT: f64 = 0.3048;

/// Reads a table of two-way times and velocities, as rows of (seconds, m/s).
///
/// # Errors
/// If the file cannot be read as that, or a unit is in doubt.
pub fn read_velocities(path: &Path) -> Result<Vec<[f64; 2]>> {
    of_table(&read(path, Wanted::Velocities)?).map_err(|error| error.within(path.display()))
}

fn of_table(table: &Table) -> Result<Vec<[f64; 2]>> {
    let words_of = |column: usize| table.names.get(column).map(|name| words(name)).unwrap_or_default();
    let seconds = words_of(0).iter().find_map(|word| seconds_in(word));
    let metres = words_of(1).iter().find_map(|word| metres_in(word)).unwrap_or(1.0);
    let latest = table.rows.iter().map(|row| row[0]).fold(0.0, f64::max) * seconds.unwrap_or(1.0);
    ensure!(
        latest <= LATEST,
        "its times reach {latest} s, which no record does. Give times in seconds and then velocities, or a header such \
         as time (ms),velocity"
    );
    Ok(table.rows.iter().map(|row| [row[0] * seconds.unwrap_or(1.0), row[1] * metres]).collect())
}

/// The metres in the length of a velocity's unit.
fn metres_in(word: &str) -> Option<f64> {
    match word {
        "km" | "kms" | "kmps" => Some(1e3),
        "ft" | "feet" | "fps" | "fts" => Some(FOOT),
        _ => None,
    }
}

fn words(cell: &str) -> Vec<String> {
    let words = cell.split(|letter: char| !letter.is_alphanumeric()).filter(|word| !word.is_empty());
    words.map(str::to_lowercase).collect()
}

fn has(cell: &str, names: &[&str]) -> bool {
    words(cell).iter().any(|word| names.contains(&word.as_str()))
}

fn is_velocity(cell: &str) -> bool {
    has(cell, VELOCITY) || has(cell, &["vint"])
}

fn is_time(cell: &str) -> bool {
    (has(cell, TIME) || has(cell, &["t0", "tnmo", "twtt"])) && !is_velocity(cell)
}

/// Whether these cells name a velocity, and something beside it.
pub(super) fn is_header(cells: &[String]) -> bool {
    cells.len() > 1 && cells.iter().any(|cell| is_velocity(cell))
}

/// Whether these cells are the unit of a time and that of a velocity.
pub(super) fn are_units(cells: &[&String]) -> bool {
    let [time, velocity] = cells else { return false };
    let is_length = |word: &String| metres_in(word).is_some() || word == "m";
    matches!(&words(time)[..], [unit] if seconds_in(unit).is_some()) && words(velocity).first().is_some_and(is_length)
}

/// The places of the times and of the velocities in a header.
pub(super) fn columns_named(cells: &[String]) -> Result<Vec<usize>> {
    let only = |what: &str, is_wanted: &dyn Fn(&str) -> bool| match Vec::from_iter(
        (0..cells.len()).filter(|&place| is_wanted(&cells[place])),
    )[..]
    {
        [place] => Ok(place),
        [] => Err(bad_input!("the header {cells:?} has no column of {what}; name them time and velocity")),
        _ => Err(bad_input!("the header {cells:?} has two columns of {what}; remove or rename one")),
    };
    let is_rms = |cell: &str| is_velocity(cell) && !has(cell, OTHER_KINDS);
    let is_two_way = |cell: &str| is_time(cell) && !has(cell, &["one", "owt"]);
    Ok(vec![only("two-way times", &is_two_way)?, only("RMS velocities", &is_rms)?])
}
