//! Which columns of a table are the wanted ones.

use redatum_error::{Result, bad_input, ensure};

use super::velocities;

const X: &[&str] = &["x", "easting", "east"];
const Y: &[&str] = &["y", "northing", "north"];
/// Not elevation, which points up.
const Z: &[&str] = &["z", "depth"];
/// Lengths and areas that are not in metres.
const OTHER_LENGTHS: &[&str] = &["km", "cm", "mm", "ft", "feet", "km2", "km²", "ft2", "ft²"];
const AMPLITUDE: &[&str] = &["amplitude", "wavelet"];
pub(super) const TIME: &[&str] = &["time", "times", "t", "twt", "lag"];

/// The seconds in a unit of time.
pub(super) fn seconds_in(unit: &str) -> Option<f64> {
    match unit {
        "s" | "sec" | "secs" | "second" | "seconds" => Some(1.0),
        "ms" | "msec" | "msecs" | "millisecond" | "milliseconds" => Some(1e-3),
        "us" | "µs" | "μs" | "usec" | "microsecond" | "microseconds" => Some(1e-6),
        "ns" | "nsec" | "nanosecond" | "nanoseconds" => Some(1e-9),
        _ => None,
    }
}

/// The seconds in the unit that the name of a column states, as "Time (ms)" and "ms" do.
pub(super) fn unit_of_time(cell: &str) -> Option<f64> {
    let (name, unit) = name_and_unit(cell);
    seconds_in(&unit).or_else(|| seconds_in(&name))
}

pub(super) fn is_metres(unit: &str) -> bool {
    ["m", "metre", "metres", "meter", "meters"].contains(&unit)
}

#[derive(Clone, Copy)]
pub(super) enum Wanted<'a> {
    /// x, y, z or x, z.
    Positions,
    /// One column, which among several has one of these names.
    Column(&'a [&'a str]),
    /// Amplitudes, after their times if there are any.
    Wavelet,
    /// Two-way times, and then RMS velocities.
    Velocities,
}

impl Wanted<'_> {
    /// Whether these cells name at least the first of the wanted columns.
    pub fn is_header(self, cells: &[String]) -> bool {
        let has = |names: &[&str]| cells.iter().any(|cell| names.contains(&name_and_unit(cell).0.as_str()));
        match self {
            Self::Positions => has(X) && (has(Y) || has(Z)),
            Self::Column(names) => has(names),
            Self::Wavelet => has(AMPLITUDE) || has(TIME),
            Self::Velocities => velocities::is_header(cells),
        }
    }

    /// The places of the wanted columns in a header.
    pub fn columns_named(self, cells: &[String]) -> Result<Vec<usize>> {
        let find = |names: &[&str]| {
            let mut places = (0..cells.len()).filter(|&place| names.contains(&name_and_unit(&cells[place]).0.as_str()));
            let (first, second) = (places.next(), places.next());
            ensure!(second.is_none(), "the header {cells:?} has two columns for {}; remove or rename one", names[0]);
            Ok(first)
        };
        let places = match self {
            Self::Column(names) => {
                let place = find(names)?;
                if let Some(cell) = place.map(|place| &cells[place]) {
                    let is_metres_or_seconds = unit_of_time(cell).is_none_or(|seconds| seconds == 1.0)
                        && !OTHER_LENGTHS.contains(&name_and_unit(cell).1.as_str());
                    ensure!(is_metres_or_seconds, "the column {cell:?} is not in metres or seconds; convert it");
                }
                return Ok(Vec::from_iter(place));
            }
            Self::Wavelet => {
                let is_unit = |cell: &String| seconds_in(&name_and_unit(cell).0).is_some();
                let time = find(TIME)?.or_else(|| cells.iter().position(is_unit));
                let others: Vec<_> = (0..cells.len()).filter(|&at| Some(at) != time && !cells[at].is_empty()).collect();
                let amplitude = find(AMPLITUDE)?.or_else(|| others.first().copied().filter(|_| others.len() == 1));
                ensure!(amplitude.is_some(), "the header {cells:?} names no samples; add a column named amplitude");
                return Ok(time.into_iter().chain(amplitude).collect());
            }
            Self::Velocities => return velocities::columns_named(cells),
            Self::Positions => [find(X)?, find(Y)?, find(Z)?],
        };
        ensure!(
            places[2].is_some(),
            "the header {cells:?} has no column z. Add one: metres below the datum, pointing down"
        );
        let places: Vec<_> = places.into_iter().flatten().collect();
        for &place in &places {
            let (cell, unit) = (&cells[place], name_and_unit(&cells[place]).1);
            ensure!(unit.is_empty() || is_metres(&unit), "the column {cell:?} is not in metres; convert it");
        }
        // A y column under an unknown name would otherwise turn a 3D table into a 2D one.
        let unknown_y =
            cells.iter().find(|cell| places.len() == 2 && cell.to_lowercase().starts_with('y') && cell.len() < 4);
        unknown_y.map_or(Ok(places), |cell| Err(bad_input!("the column {cell:?} may be y; name it y, or remove it")))
    }

    /// The places of the wanted columns in a table of this width that has no header.
    pub fn columns_unnamed(self, width: usize) -> Result<Vec<usize>> {
        let fits = match self {
            Self::Positions => width == 2 || width == 3,
            Self::Column(_) => width == 1,
            Self::Wavelet => width == 1 || width == 2,
            Self::Velocities => width == 2,
        };
        ensure!(fits, "the table has {width} column(s) and no header that says which are {}; add one", self.names());
        Ok((0..width).collect())
    }

    pub fn names(self) -> &'static str {
        match self {
            Self::Positions => "x, y and z (or x and z)",
            Self::Column(_) => "the values",
            Self::Wavelet => "time and amplitude",
            Self::Velocities => "time and velocity",
        }
    }
}

/// "X (m)" gives ("x", "m").
fn name_and_unit(cell: &str) -> (String, String) {
    let cell = cell.to_lowercase();
    let mut words = cell.split(|letter: char| !letter.is_alphanumeric()).filter(|word| !word.is_empty());
    let name = words.next().unwrap_or_default().to_owned();
    let rest: Vec<_> =
        words.filter(|word| !["in", "coord", "coordinate", "pos", "position", "utm"].contains(word)).collect();
    let is_unit = |word: &str| {
        is_metres(word) || seconds_in(word).is_some() || ["m2", "m²"].contains(&word) || OTHER_LENGTHS.contains(&word)
    };
    match rest[..] {
        [] => (name, String::new()),
        [unit] if is_unit(unit) => (name, unit.to_owned()),
        _ => (cell, String::new()),
    }
}
