//! Every way in which a wave from the surface enters a layer.

use std::collections::BTreeMap;

use redatum_error::{Result, ensure};

use super::Model;

/// Waves weaker than this are dropped, with all that would come of them.
pub(super) const NEGLIGIBLE: f64 = 1e-4;
/// Paths that agree to the micrometre are one event.
pub(super) const PER_METRE: f64 = 1e6;
const MAX_LEGS: usize = 1_000_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Direction {
    Up,
    Down,
}

pub(super) struct Leg {
    /// Metres travelled along the normal so far.
    pub path: f64,
    pub layer: usize,
    pub direction: Direction,
    /// Flux-normalised.
    pub amplitude: f64,
}

impl Model {
    /// The legs that begin within `longest` metres of path, in order of path.
    pub(super) fn legs(&self, longest: f64) -> Result<Vec<Leg>> {
        let (mut pending, mut legs) = (BTreeMap::from([((0_u64, 0_usize, Direction::Down), 1.0_f64)]), Vec::new());
        while let Some(((travelled, layer, direction), amplitude)) = pending.pop_first() {
            let path = travelled as f64 / PER_METRE;
            if path > longest || amplitude.abs() < NEGLIGIBLE {
                continue;
            }
            ensure!(
                legs.len() < MAX_LEGS,
                "the model has more than {MAX_LEGS} multiples; use fewer layers or a shorter record"
            );
            legs.push(Leg { path, layer, direction, amplitude });
            let (reflection, back, beyond) = match direction {
                Direction::Down if layer < self.depths.len() => (self.coefficient(layer), Direction::Up, layer + 1),
                Direction::Up if layer > 0 => (-self.coefficient(layer - 1), Direction::Down, layer - 1),
                _ => continue,
            };
            let travelled =
                travelled.saturating_add(((self.top(layer + 1) - self.top(layer)) * PER_METRE).round() as u64);
            *pending.entry((travelled, layer, back)).or_default() += amplitude * reflection;
            *pending.entry((travelled, beyond, direction)).or_default() +=
                amplitude * (1.0 - reflection.powi(2)).sqrt();
        }
        Ok(legs)
    }
}
