//! The velocity that traces are moved out with.

use redatum_error::{Result, ensure, ensure_not_negative, ensure_positive};
use serde::{Deserialize, Serialize};

use crate::units::check_velocity;

/// RMS velocities by two-way time at zero offset. It is linear between them, and constant beyond the ends.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct MoveoutVelocity {
    /// (seconds, m/s), with rising times.
    picks: Vec<[f64; 2]>,
}

impl MoveoutVelocity {
    /// From rows of (seconds, m/s). One row gives one velocity for all times.
    ///
    /// # Errors
    /// If there is no row, the times are not in order, or a value is out of range.
    pub fn new(mut picks: Vec<[f64; 2]>) -> Result<Self> {
        ensure!(!picks.is_empty(), "`moveout_velocity` has no velocity");
        for &[time, velocity] in &picks {
            ensure_not_negative("a time of `moveout_velocity`", time)?;
            ensure_positive("`moveout_velocity`", velocity)?;
            check_velocity("`moveout_velocity`", velocity)?;
        }
        if picks.is_sorted_by(|a, b| a[0] > b[0]) {
            picks.reverse();
        }
        for pair in picks.windows(2) {
            ensure!(
                pair[0][0] < pair[1][0],
                "the times of `moveout_velocity` must rise, but {} s follows {} s. Give one function of time for the \
                 whole survey",
                pair[1][0],
                pair[0][0]
            );
        }
        Ok(Self { picks })
    }

    /// The rows of (seconds, m/s).
    pub fn picks(&self) -> &[[f64; 2]] {
        &self.picks
    }

    /// The velocity at a two-way time.
    pub fn at(&self, time: f64) -> f64 {
        let next = self.picks.partition_point(|pick| pick[0] < time);
        let [start, first] = self.picks[next.saturating_sub(1)];
        let [end, last] = self.picks[next.min(self.picks.len() - 1)];
        if end > start { first + (last - first) * (time - start) / (end - start) } else { first }
    }
}
