//! A wavelet's samples, with their times if the table has them.

use std::path::Path;

use redatum_error::{Result, ensure};

use super::header::{Wanted, unit_of_time};
use super::{Table, read};

/// The share of a step by which a time may miss its place, since tables round them.
const ROUNDING: f64 = 0.26;

/// A wavelet as a table states it.
#[derive(Clone, Debug, PartialEq)]
pub struct WaveletTable {
    /// In the file's order.
    pub samples: Vec<f32>,
    /// Set if the table has a column of times.
    pub times: Option<TimeColumn>,
}

/// Evenly rising times, in the table's own unit.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct TimeColumn {
    /// The time of the first sample.
    pub start: f64,
    /// The time between samples.
    pub step: f64,
    /// The seconds in the unit, if the header states it.
    pub unit: Option<f64>,
}

/// Reads a table of amplitudes, or of times and amplitudes.
///
/// # Errors
/// If the file cannot be read as that, or the times do not rise evenly.
pub fn read_wavelet(path: &Path) -> Result<WaveletTable> {
    of_table(&read(path, Wanted::Wavelet)?).map_err(|error| error.within(path.display()))
}

fn of_table(table: &Table) -> Result<WaveletTable> {
    let samples: Vec<_> = table.rows.iter().filter_map(|row| row.last()).map(|&sample| sample as f32).collect();
    let is_ramp = samples.len() > 2 && samples.windows(2).all(|pair| pair[0] < pair[1]);
    ensure!(!is_ramp, "the values only rise, as times do; add a column named amplitude");
    let times: Vec<_> = table.rows.iter().filter(|row| row.len() == 2).map(|row| row[0]).collect();
    // A few numbers with decimal commas could pass for two columns.
    ensure!(
        times.is_empty() || times.len() > 3 || !table.names.is_empty(),
        "the table has 2 column(s) and no header that says which are time and amplitude; add one"
    );
    let [start, .., end] = times[..] else { return Ok(WaveletTable { samples, times: None }) };
    let step = (end - start) / (times.len() - 1) as f64;
    let is_in_place = |(row, time): (usize, &f64)| (time - start - row as f64 * step).abs() <= ROUNDING * step;
    ensure!(
        step > 0.0 && times.iter().enumerate().all(is_in_place),
        "the times, from {start} to {end} in {} rows, do not rise in even steps. Give every sample in order, with enough \
         decimals in its time; a single column with decimal commas needs the header amplitude",
        times.len()
    );
    let unit = table.names.first().and_then(|name| unit_of_time(name));
    Ok(WaveletTable { samples, times: Some(TimeColumn { start, step, unit }) })
}
