//! Pressure and vertical velocity to down- and up-going fields.
//!
//! A plane wave at the angle θ to the vertical has ρc v = ±cos θ p, with the upper sign if it goes down. So
//!
//! ```text
//! 2 cos θ p± = cos θ p ± ρc v
//! ```
//!
//! which are the two fields as a vertical dipole takes them. cos θ is a filter across the receivers, and the
//! calibration turns what the velocity sensor gives into ρc v.

mod beam;
mod calibration;
mod checks;
mod covariance;
mod echo;
mod obliquity;
mod sample;
mod search;
mod sensors;

use ndarray::{Array2, ArrayView2, ArrayViewMut2, Zip};
use num_complex::Complex32;
use serde::{Deserialize, Serialize};

pub use calibration::Calibration;
pub use checks::{check_level, ensure_alike};
pub use sample::{Reader, Sample};
pub use sensors::{Sensors, Stated};

use crate::Survey;
use obliquity::Obliquity;

/// In kg/m³. With it, pressure in Pa gives fields in m/s, whatever the unit and the polarity of the velocity sensor.
const WATER_DENSITY: f64 = 1000.0;

/// One of the two fields.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Way {
    /// Away from the sea surface.
    Down,
    /// Towards it.
    Up,
}

/// Separates the rows of two kernels that [`ensure_alike`] has passed.
pub struct Separation {
    /// That of the pressure, and so of both results.
    survey: Survey,
    /// The weights that the kernel of the vertical velocity holds.
    vertical_weights: Vec<f64>,
    sensors: Sensors,
    obliquity: Obliquity,
}

impl Separation {
    /// Designs the filter for these receivers.
    pub fn new(pressure: &Survey, vertical: &Survey, sensors: Sensors) -> Self {
        let obliquity = Obliquity::new(pressure, sensors.velocity, &sensors.dead);
        Self { survey: pressure.clone(), vertical_weights: vertical.weights.clone(), sensors, obliquity }
    }

    /// The most memory that the filter of a survey takes.
    pub fn bytes(survey: &Survey) -> u64 {
        Obliquity::bytes(survey)
    }

    /// What the separation knows of the water and the sensors.
    pub fn sensors(&self) -> &Sensors {
        &self.sensors
    }

    /// Turns the pressure's `rows[source, receiver]` at the frequency with this index into those of one field.
    /// All rows hold their kernel's weights. A trace that either sensor lacks becomes zero.
    pub fn apply(
        &self,
        way: Way,
        index: usize,
        mut rows: ArrayViewMut2<'_, Complex32>,
        vertical: ArrayView2<'_, Complex32>,
    ) {
        let weights = &self.survey.weights;
        let pressure = Array2::from_shape_fn(rows.t().raw_dim(), |(receiver, source)| {
            rows[[source, receiver]] * inverse(weights[receiver]) as f32
        });
        let oblique = self.obliquity.apply(index, pressure.view());
        let sign = if way == Way::Down { 1.0 } else { -1.0 };
        let calibration = sign * self.sensors.calibration.at(self.survey.sampling.frequency(index));
        let calibration = Complex32::new(calibration.re as f32, calibration.im as f32);
        let impedance = WATER_DENSITY * self.sensors.velocity;
        Zip::indexed(&mut rows).and(oblique.t()).and(vertical).for_each(|(_, receiver), value, oblique, vertical| {
            let is_live = *value != Complex32::ZERO && *vertical != Complex32::ZERO;
            let vertical = vertical * inverse(self.vertical_weights[receiver]) as f32 * calibration;
            *value =
                if is_live { (oblique + vertical) * (weights[receiver] / impedance) as f32 } else { Complex32::ZERO };
        });
    }
}

/// A receiver with no weight has no samples in a kernel.
fn inverse(weight: f64) -> f64 {
    if weight > 0.0 { weight.recip() } else { 0.0 }
}
