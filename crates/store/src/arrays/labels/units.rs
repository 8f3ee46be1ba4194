//! Units as people write them, as factors to metres, seconds and hertz.

/// The metres in a unit of length.
pub fn metres_in(units: &str) -> Option<f64> {
    Some(match units.trim().to_lowercase().as_str() {
        "m" | "metre" | "metres" | "meter" | "meters" => 1.0,
        "km" | "kilometre" | "kilometres" | "kilometer" | "kilometers" => 1e3,
        "cm" => 1e-2,
        "mm" => 1e-3,
        "ft" | "foot" | "feet" => 0.3048,
        "kft" => 304.8,
        "ftus" | "us_survey_foot" | "us_survey_feet" => 1200.0 / 3937.0,
        _ => return None,
    })
}

/// The seconds in a unit of time, which may be a multiple such as NumPy's `4ms`.
pub fn seconds_in(units: &str) -> Option<f64> {
    let units = units.trim().to_lowercase();
    let name = units.trim_start_matches(|letter: char| letter.is_ascii_digit());
    let count = units[..units.len() - name.len()].parse().unwrap_or(1.0);
    let seconds = match name.trim() {
        "s" | "sec" | "secs" | "second" | "seconds" => 1.0,
        "ms" | "msec" | "msecs" | "millisecond" | "milliseconds" => 1e-3,
        "us" | "µs" | "μs" | "usec" | "microsecond" | "microseconds" => 1e-6,
        "ns" | "nanosecond" | "nanoseconds" => 1e-9,
        _ => return None,
    };
    Some(count * seconds)
}

/// The hertz in a unit of frequency.
pub(super) fn hertz_in(units: &str) -> Option<f64> {
    match units.trim().to_lowercase().as_str() {
        "hz" | "hertz" | "1/s" | "s-1" => Some(1.0),
        "khz" => Some(1e3),
        "rad/s" => Some(1.0 / std::f64::consts::TAU),
        _ => None,
    }
}
