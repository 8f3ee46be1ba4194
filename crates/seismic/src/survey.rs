//! What a kernel was recorded with.

use redatum_error::{Result, bad_input, ensure};
use redatum_kernel::Shape;

use crate::Sampling;
use crate::geometry::{Dimensions, Footprint, Position, check_positions, ensure_distinct};

/// Everything about a kernel but its values.
#[derive(Clone, Debug, PartialEq)]
pub struct Survey {
    /// In the user's order.
    pub sources: Vec<Position>,
    /// In the user's order.
    pub receivers: Vec<Position>,
    /// Whether the receivers form a line or cover an area.
    pub dimensions: Dimensions,
    /// The length or area that each receiver stands for.
    pub weights: Vec<f64>,
    /// The time axis.
    pub sampling: Sampling,
}

impl Survey {
    /// Checks the stations. The weights default to the receivers' Voronoi cells.
    ///
    /// # Errors
    /// If stations are missing, not finite or doubled, or the weights do not fit them.
    pub fn new(
        sources: Vec<Position>,
        receivers: Vec<Position>,
        weights: Option<Vec<f64>>,
        sampling: Sampling,
    ) -> Result<Self> {
        let dimensions = Dimensions::of(&receivers);
        Self::with_dimensions(sources, receivers, dimensions, weights, sampling)
    }

    /// As [`Survey::new`], with no guess at whether the receivers form a line.
    ///
    /// # Errors
    /// As [`Survey::new`], or if the receivers have no cells in these dimensions.
    pub fn with_dimensions(
        sources: Vec<Position>,
        receivers: Vec<Position>,
        dimensions: Dimensions,
        weights: Option<Vec<f64>>,
        sampling: Sampling,
    ) -> Result<Self> {
        for (stations, role) in [(&sources, "source"), (&receivers, "receiver")] {
            check_positions(stations, role)?;
            ensure_distinct(stations, role)?;
        }
        let weights = match weights {
            Some(weights) => weights,
            None => Footprint::new(&receivers, dimensions)?.weights(&receivers)?,
        };
        let (given, wanted) = (weights.len(), receivers.len());
        ensure!(given == wanted, "there are {given} weights for {wanted} receivers; give one for each");
        if let Some(index) = weights.iter().position(|weight| !(weight.is_finite() && *weight >= 0.0)) {
            return Err(bad_input!(
                "the weight of receiver {index} is {}; a length or area is zero or above",
                weights[index]
            ));
        }
        Ok(Self { sources, receivers, dimensions, weights, sampling })
    }

    /// The length of a line, or the side of a square as large as an area.
    pub(crate) fn width(&self) -> f64 {
        let size: f64 = self.weights.iter().sum();
        if self.dimensions == Dimensions::Two { size } else { size.sqrt() }
    }

    /// The size of its kernel.
    pub fn shape(&self) -> Shape {
        Shape { frequencies: self.sampling.frequencies, sources: self.sources.len(), receivers: self.receivers.len() }
    }
}
