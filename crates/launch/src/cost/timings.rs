//! What a measured run says about a longer one.

use std::path::Path;

use redatum_error::{Result, bad_input, ensure, ensure_not_negative, ensure_positive};
use serde::Deserialize;

/// The part of the answer of `marchenko --json` that is about time.
#[derive(Clone, Copy, Debug, Deserialize)]
pub struct Timings {
    points: u64,
    points_resumed: u64,
    batch: u64,
    load_seconds: f64,
    solve_seconds: f64,
}

impl Timings {
    /// Reads a saved answer.
    ///
    /// # Errors
    /// If it is none, or its run solved no point.
    pub fn read(path: &Path) -> Result<Self> {
        let text = crate::text::read(path)?;
        let parse = || {
            let timings: Self = serde_json::from_str(&text)
                .map_err(|cause| bad_input!("this is not what `marchenko --json` prints: {cause}"))?;
            ensure!(timings.points > timings.points_resumed, "that run solved no point; time one with a new --out");
            ensure_not_negative("load_seconds", timings.load_seconds)?;
            ensure_positive("solve_seconds", timings.solve_seconds).map(|()| timings)
        };
        parse().map_err(|error| error.within(path.display()))
    }

    /// The hours for so many points, or for all of that run's.
    pub fn work_hours(&self, points: Option<u64>) -> f64 {
        self.solve_seconds / 3600.0 * points.unwrap_or(self.points) as f64 / self.solved() as f64
    }

    /// The hours to load the kernel.
    pub fn setup_hours(&self) -> f64 {
        self.load_seconds / 3600.0
    }

    /// The most that an eviction undoes: the batch that each node leads.
    pub fn lost_hours(&self, nodes: u32) -> f64 {
        self.work_hours(Some(self.batch.saturating_mul(nodes.into()).min(self.solved())))
    }

    fn solved(&self) -> u64 {
        self.points - self.points_resumed
    }
}
