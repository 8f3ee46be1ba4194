//! How alike two receivers' pressures are, among plane waves from all azimuths and the angles that matter.

use crate::geometry::Dimensions;
use crate::transform::ramp;

/// The sine of the angle up to which all waves count fully. It lies just above 60°.
const FULL: f64 = 0.88;
/// The sine from which waves count only by [`GRAZING_SHARE`].
const GRAZING: f64 = 0.96;
/// Such waves are not fitted, but this keeps the filter's response to them moderate.
const GRAZING_SHARE: f64 = 0.005;
/// Radians of kd between the entries of the table.
const STEP: f64 = 0.02;
/// Receivers that are more radians apart tell nothing of each other.
const FARTHEST: f64 = 200.0;

/// Covariances by the wavenumber times the distance, kd.
pub(super) struct Covariance {
    /// That of p with p, and that of p with cos θ p.
    table: Vec<[f64; 2]>,
}

impl Covariance {
    /// For kd up to `reach`.
    pub fn new(dimensions: Dimensions, reach: f64) -> Self {
        let reach = reach.min(FARTHEST);
        let count = 64 + reach as usize;
        let wave = |index: usize| {
            let sine = (index as f64 + 0.5) / count as f64;
            let share = GRAZING_SHARE + (1.0 - GRAZING_SHARE) * ramp(GRAZING - sine, GRAZING - FULL).powi(2);
            (sine, if dimensions == Dimensions::Two { share } else { share * sine })
        };
        let waves: Vec<_> = (0..count).map(wave).collect();
        let total: f64 = waves.iter().map(|(_, share)| share).sum();
        let entry = |index: usize| {
            waves.iter().fold([0.0; 2], |[plain, oblique], &(sine, share)| {
                let phase = index as f64 * STEP * sine;
                let term = share / total * if dimensions == Dimensions::Two { phase.cos() } else { libm::j0(phase) };
                [plain + term, oblique + term * (1.0 - sine * sine).sqrt()]
            })
        };
        Self { table: (0..(reach / STEP) as usize + 2).map(entry).collect() }
    }

    /// The covariances of p with p, and of p with cos θ p.
    pub fn at(&self, phase: f64) -> [f64; 2] {
        let place = phase / STEP;
        let index = place as usize;
        let Some([low, high]) = self.table.get(index..index.saturating_add(2)) else { return [0.0; 2] };
        [0, 1].map(|which| low[which] + (place - index as f64) * (high[which] - low[which]))
    }
}
