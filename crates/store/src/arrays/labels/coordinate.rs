//! The values of one coordinate of an array.

use ndarray::ArrayD;
use redatum_error::{Result, bad_input, ensure};

use super::units::metres_in;

/// The share of a step by which rounding may have moved a value of an even axis.
const ROUNDING: f64 = 0.05;

/// A coordinate that has been read.
pub struct Coordinate {
    /// As the file has it.
    pub name: String,
    /// The axes of the labelled array along which its own axes run. It has none if one value holds throughout.
    pub axes: Vec<usize>,
    /// In its own units.
    pub values: ArrayD<f64>,
    pub(super) units: Option<String>,
    pub(super) points_up: bool,
}

/// Evenly spaced values.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Steps {
    /// The first value.
    pub first: f64,
    /// From one value to the next, which is negative if they fall.
    pub step: f64,
}

impl Coordinate {
    /// Whether it only numbers the elements: it rises by one from a whole number, and has no units.
    pub fn is_index(&self) -> bool {
        let first = self.values.first().map_or(0.0, |first| first.round());
        let counts = self.values.iter().enumerate().all(|(index, &value)| value == first + index as f64);
        self.units.is_none() && self.values.len() > 1 && counts
    }

    /// The same coordinate in metres, and pointing down if it is vertical. With no units it is taken to be in metres.
    ///
    /// # Errors
    /// If its units are no length, or a value is missing.
    pub fn in_metres(self) -> Result<Self> {
        let name = &self.name;
        let units = self.units.as_deref().unwrap_or("m");
        let metres = metres_in(units).ok_or_else(|| {
            bad_input!("its coordinate {name:?} is in {units:?}; convert it to m, km or ft on a map projection")
        })?;
        let is_whole = self.values.iter().all(|value| value.is_finite());
        ensure!(is_whole, "its coordinate {name:?} has missing or infinite values; fill them in");
        let factor = if self.points_up { -metres } else { metres };
        // Adding zero turns −0 into 0.
        let values = self.values.mapv(|value| value * factor + 0.0);
        Ok(Self { values, units: Some("m".into()), points_up: false, ..self })
    }

    /// Its first value and its step, unless it has only one value.
    ///
    /// # Errors
    /// If the values are not evenly spaced.
    pub fn steps(&self) -> Result<Option<Steps>> {
        let values: Vec<_> = self.values.iter().copied().collect();
        let [first, .., last] = values[..] else { return Ok(None) };
        let step = (last - first) / (values.len() - 1) as f64;
        let expected = |index: usize| first + index as f64 * step;
        let is_even = |index: &usize| (values[*index] - expected(*index)).abs() < ROUNDING * step.abs();
        match (0..values.len()).find(|index| !is_even(index)) {
            Some(index) => Err(bad_input!(
                "its coordinate {:?} is not evenly spaced: from {first} to {last}, value {index} is {}, not {}. \
                 Resample the array to even steps, or correct the coordinate",
                self.name,
                values[index],
                expected(index)
            )),
            None => Ok(Some(Steps { first, step })),
        }
    }
}

/// The short decimal that a number stands for, if only single precision parts them: 0.004 for 0.0040000002.
pub fn tidy(value: f64) -> f64 {
    let short = format!("{value:.4e}").parse().unwrap_or(value);
    if (short - value).abs() <= 3e-7 * value.abs() { short } else { value }
}
