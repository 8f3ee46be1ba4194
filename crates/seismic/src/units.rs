//! Values that look as if they were in another unit.
//!
//! Surveys range from a laboratory's millimetres to a region's kilometres, so a value is judged beside the others.
//! Each check refuses what cannot be right, and returns a warning about what is only unlikely.

use redatum_error::{Result, ensure};

use crate::geometry::{Position, usual_gap};
use crate::{Mute, Sampling};

/// Nothing is this slow in m/s, or this fast in km/s.
const SLOWEST_WAVE: f64 = 20.0;
/// Below this dt the waves are radar, and no speed of sound bounds them.
const RADAR_DT: f64 = 1e-8;

/// To four digits, or to a whole number if it has more, as messages show a computed value.
pub fn rounded(value: f64) -> f64 {
    if value.abs() >= 1e3 { value.round() } else { format!("{value:.3e}").parse().unwrap_or(value) + 0.0 }
}

/// The usual distance from a station to its nearest neighbour; zero if there is none.
pub fn usual_spacing(stations: &[Position]) -> f64 {
    usual_gap(stations, stations, f64::MIN_POSITIVE)
}

/// Judges dt and the coordinates by each other. Waves cross from one station to the next in a few samples, so the
/// spacing over dt is of the order of their speed.
///
/// # Errors
/// If the slowest wave would pass a station in less than a sample.
pub fn check_spacing(spacing: f64, sampling: &Sampling) -> Result<Option<String>> {
    if spacing <= 0.0 {
        return Ok(None);
    }
    let dt = sampling.dt;
    let speed = spacing / dt;
    let found = format!("dt is {dt} s and the stations are {} m apart", rounded(spacing));
    let way_out = if dt >= 0.1 {
        format!("dt is in seconds, so {dt} ms is {}; coordinates are metres, not km or degrees", rounded(dt / 1e3))
    } else {
        "Coordinates are metres, not km or degrees, and dt is in seconds; in headers, check `coordinate_scalar`".into()
    };
    let too_slow =
        format!("{found}: only a wave of {} m/s would take a sample to go that far. {way_out}", rounded(speed));
    ensure!(speed >= 15.0, "{too_slow}");
    // Fibres and near-surface spreads come down to some 100 m/s, but not at such a dt or spacing.
    if speed < 40.0 || speed < 500.0 && (dt >= 0.1 || spacing < 0.2 && dt >= 1e-4) {
        return Ok(Some(too_slow));
    }
    let record = sampling.nt as f64 * dt;
    let is_too_fast = spacing / record > 1500.0 || dt < 1e-4 && speed > 5e5;
    Ok((is_too_fast && dt > RADAR_DT).then(|| {
        format!(
            "{found}: the record of {} s is very short for waves between them. dt is in seconds, or in a header in \
             microseconds, and coordinates are metres; check `dt`, and in headers `coordinate_scalar`",
            rounded(record)
        )
    }))
}

/// Judges the highest frequency that was asked for.
///
/// # Errors
/// If the record holds less than a quarter of a period of it.
pub fn check_fmax(fmax: f64, sampling: &Sampling) -> Result<Option<String>> {
    let record = sampling.nt as f64 * sampling.dt;
    if fmax * record < 1.0 {
        let message = format!(
            "fmax is {fmax} Hz, but the record of {} s at a dt of {} s holds less than one period of that. Give fmax in \
             hertz, not in kHz, and dt in seconds",
            rounded(record),
            sampling.dt
        );
        ensure!(fmax * record >= 0.25, "{message}");
        return Ok(Some(message));
    }
    let nyquist = 0.5 / sampling.dt;
    Ok((fmax.is_finite() && fmax > 1.2 * nyquist).then(|| {
        format!(
            "fmax is {fmax} Hz, but a dt of {} s holds nothing above {} Hz, so every frequency is kept. fmax is in hertz, \
             not in rad/s, and dt in seconds",
            sampling.dt,
            rounded(nyquist)
        )
    }))
}

/// Refuses a velocity in km/s.
///
/// # Errors
/// If no wave is that slow.
pub fn check_velocity(name: &str, velocity: f64) -> Result<()> {
    ensure!(velocity >= SLOWEST_WAVE, "{name} is {velocity}, which looks like km/s; give it in m/s");
    Ok(())
}

/// Refuses a mute that leaves nothing of the record.
///
/// # Errors
/// If its velocity is in km/s, or its times are longer than the record.
pub fn check_mute(mute: &Mute, sampling: &Sampling) -> Result<()> {
    check_velocity("`mute_velocity`", mute.velocity)?;
    let record = sampling.nt as f64 * sampling.dt;
    for (flag, time) in [("`mute_delay`", mute.delay), ("`mute_taper`", mute.taper)] {
        ensure!(
            time.abs() < record,
            "{flag} is {time} s, but the record lasts only {} s. Give it in seconds, not in milliseconds",
            rounded(record)
        );
    }
    Ok(())
}

/// Judges a share of a whole, such as a relative error.
///
/// # Errors
/// If it is 1 or more.
pub fn check_share(flag: &str, share: f64) -> Result<Option<String>> {
    let way_out = format!("It is a share, not a percentage: {share} percent is {}", rounded(share / 100.0));
    ensure!(share.is_nan() || share < 1.0, "{flag} is {share}, but it must be below 1. {way_out}");
    Ok((share >= 0.2).then(|| format!("{flag} is {share}, which changes the kernel by much. {way_out}")))
}
