//! The filter that turns what the velocity sensor gives into ρc v, in the unit of the pressure.

use num_complex::Complex64;
use serde::{Deserialize, Serialize};

/// The terms of a filter: the powers of the frequency from −2 to 2, each with a real and an imaginary factor. They
/// hold the inverse of a geophone, of an accelerometer and of a resonant coupling.
pub(super) const TERMS: usize = 10;
/// The term that is a plain factor.
pub(super) const FACTOR: usize = 4;

/// A factor, or a smooth filter.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Calibration {
    pub(super) coefficients: [f64; TERMS],
    /// The frequency that the powers are relative to, in the middle of the data's band.
    pub(super) centre: f64,
    /// The frequencies between which a filter was fitted. Beyond them it keeps their values.
    pub(super) band: Option<[f64; 2]>,
}

/// A term at this share of the central frequency.
pub(super) fn term(index: usize, share: f64) -> Complex64 {
    [Complex64::ONE, Complex64::I][index % 2] * share.powi(index as i32 / 2 - 2)
}

impl Calibration {
    /// The same at all frequencies.
    pub fn factor(factor: f64) -> Self {
        Self {
            coefficients: std::array::from_fn(|index| if index == FACTOR { factor } else { 0.0 }),
            centre: 1.0,
            band: None,
        }
    }

    /// Its value at a frequency in hertz.
    pub fn at(&self, frequency: f64) -> Complex64 {
        let share = self.band.map_or(1.0, |[low, high]| frequency.max(low).min(high) / self.centre);
        self.coefficients.iter().enumerate().map(|(index, coefficient)| coefficient * term(index, share)).sum()
    }

    /// Its size in the middle of the band, which is negative if the sensor's polarity is reversed.
    pub fn size(&self) -> f64 {
        let value = self.at(self.centre);
        value.norm().copysign(value.re)
    }

    /// The frequencies between which it varies, unless it is a factor.
    pub fn band(&self) -> Option<[f64; 2]> {
        self.band
    }
}
