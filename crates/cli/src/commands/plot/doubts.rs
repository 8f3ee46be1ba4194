//! Warnings about values that make a figure senseless, and so are probably in the wrong unit.

use redatum_job::raw::SampleUnit;
use redatum_segy::Overrides;

use super::Flags;
use super::drawn::Drawn;

/// From this clip on, no amplitude reaches more than half of the colour scale.
const PALE_CLIP: f64 = 2.0;
/// Spreading and absorption together need a power of about 2. Above this one, only the last samples show.
const STEEPEST_GAIN: f64 = 5.0;
/// A time of this many records is no rough guess at the record's end.
const FAR_BEYOND: f64 = 20.0;
/// Seconds between samples from which the Nyquist frequency is 5 Hz or less.
const COARSEST_DT: f64 = 0.1;

/// Looks at the gathers before they are cut and gained.
pub fn of_figure(flags: &Flags, gathers: &[Drawn]) {
    if let Some(clip) = flags.clip.filter(|&clip| clip >= PALE_CLIP) {
        tracing::warn!(
            "--clip is {clip}, which leaves the figure pale. It is a share of the largest amplitude, not a percentage: \
             for {clip}%, give {}",
            clip / 100.0
        );
    }
    if flags.gain > STEEPEST_GAIN {
        tracing::warn!(
            "--gain is {}, which hides all but the last samples. It is a power of the time, not decibels or a \
             percentage; 1 or 2 is usual",
            flags.gain
        );
    }
    if gathers.iter().all(|drawn| drawn.unit == SampleUnit::Metres) && (flags.tmax.is_some() || flags.gain > 0.0) {
        tracing::warn!("--tmax and --gain are about time, and are not applied to an image in depth");
    }
    let in_time = gathers.iter().filter(|drawn| drawn.unit == SampleUnit::Seconds);
    let end = in_time.filter_map(|drawn| drawn.samples.last().copied()).reduce(f64::max);
    if let Some((tmax, end)) = flags.tmax.zip(end).filter(|&(tmax, end)| tmax > FAR_BEYOND * end) {
        tracing::warn!(
            "--tmax is {tmax} s, but the record ends at {} s, so nothing is cut. It is in seconds: for {tmax} ms, give {}",
            end as f32,
            tmax / 1e3
        );
    }
    flags.line.into_iter().for_each(|line| of_line(line, &gathers[0]));
}

/// Looks at what the reading flags made of a raw gather's time axis.
pub fn of_reading(overrides: &Overrides, drawn: &Drawn) {
    if let Some(dt) = overrides.dt.filter(|&dt| dt >= COARSEST_DT) {
        tracing::warn!("--dt is {dt} s, too coarse for seismic data. It is in seconds: for {dt} ms, give {}", dt / 1e3);
    }
    let length = drawn.samples.last().zip(drawn.samples.first()).map_or(0.0, |(last, first)| last - first);
    if let Some(delay) = overrides.delay.filter(|delay| delay.abs() > (2.0 * length).max(FAR_BEYOND)) {
        tracing::warn!(
            "--delay is {delay} s, but a trace of {} lasts {} s. It is in seconds: for {delay} ms, give {}",
            drawn.name,
            length as f32,
            delay / 1e3
        );
    }
}

fn of_line((axis, at): (usize, f64), drawn: &Drawn) {
    let Some(positions) = &drawn.positions else { return };
    let coordinates = || positions.iter().map(|position| position[axis]);
    let least = coordinates().fold(f64::INFINITY, f64::min);
    let greatest = coordinates().fold(f64::NEG_INFINITY, f64::max);
    let margin = ((greatest - least) / 10.0).max(1.0);
    if !(least - margin..=greatest + margin).contains(&at) {
        tracing::warn!(
            "--line {name}={at} misses {}, whose {name} runs from {least} to {greatest} m, so the nearest line is drawn. \
             It is in metres",
            drawn.name,
            name = ["x", "y"][axis]
        );
    }
}
