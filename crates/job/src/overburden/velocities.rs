//! The units of a velocity model's values.

use ndarray::Array3;
use redatum_error::{Result, bad_input, warn};
use redatum_seismic::eikonal::FASTEST_ROCK;
use redatum_store::labels::{metres_in, seconds_in};

use super::stated::Units;

/// The names by which a model is picked from among other arrays.
pub(super) const NAMES: &[&str] = &["vp", "v", "vel", "velocity", "velocities", "c", "cp"];
const FOOT: f32 = 0.3048;
/// In m/s, the top of most models is slower than this. In ft/s, only loose soil is.
const TOP_IN_FEET: f32 = 3000.0;

/// Turns the values into m/s, and returns whether their units were known.
pub(super) fn convert(values: &mut Array3<f32>, units: &Units, name: &str) -> Result<bool> {
    match units {
        Units::Unknown => Ok(false),
        Units::Named(units) => {
            let (over, under) = fraction(units).unwrap_or_default();
            if let (Some(metres), Some(seconds)) = (metres_in(&over), seconds_in(&under)) {
                values.mapv_inplace(|velocity| (f64::from(velocity) * metres / seconds) as f32);
            } else if let (Some(seconds), Some(metres)) = (seconds_in(&over), metres_in(&under)) {
                values.mapv_inplace(|slowness| (metres / (f64::from(slowness) * seconds)) as f32);
            } else {
                return Err(bad_input!("its values are in {units:?}; they must be in m/s, km/s, ft/s or a slowness"));
            }
            Ok(true)
        }
        // The header's units are those of lengths, and say nothing sure of the samples.
        Units::Feet => {
            let are_feet = !values.iter().any(|&v| v > 0.0 && v < TOP_IN_FEET)
                || values.iter().any(|&v| f64::from(v) > FASTEST_ROCK);
            if are_feet {
                tracing::info!("{name} is in feet, so its velocities are taken as ft/s");
                *values *= FOOT;
            } else {
                warn!("{name} is in feet, but its velocities look like m/s, and are taken as that");
            }
            Ok(false)
        }
    }
}

/// The two units of "km/s", "m s-1" or "metres per second".
fn fraction(units: &str) -> Option<(String, String)> {
    let units = units.to_lowercase().replace(" per ", "/");
    let inverse = || ["^-1", "**-1", "-1", "⁻¹"].iter().find_map(|power| units.trim().strip_suffix(power));
    let (over, under) = units.split_once('/').or_else(|| inverse()?.split_once([' ', '.', '*', '·']))?;
    Some((over.into(), under.into()))
}
