//! Moving a trace from one offset and depth to another, along the hyperbolas t² = t₀² + x² / v(t₀)².
//!
//! A reflection of an impulse has the amplitude t₀ / tⁿ, with n = 2 in 3D and 3/2 in 2D, and is a derivative of order
//! n − 1 of that impulse. Stretching time by a factor scales such a derivative by the factor's n-th power, which is just
//! the change in spreading between two offsets. So the samples keep their values, and only a change of depth needs a gain.

use redatum_kernel::Isa;

use super::sinc::{PADDING, Sinc};
use super::{MoveoutVelocity, Pair};
use crate::geometry::Dimensions;

/// A sample whose time changes by less than the first of these factors is whole, and beyond the second it is muted.
const WHOLE_STRETCH: f32 = 2.0;
const MUTED_STRETCH: f32 = 3.0;
/// A move of fewer samples than this is no move.
const NEGLIGIBLE: f32 = 0.01;

/// Times are in samples throughout.
pub(super) struct Moveout {
    /// For each zero-offset time, the square of the samples per metre.
    slowness_squares: Vec<f32>,
    /// Whether the velocity changes with time.
    varies: bool,
    dt: f64,
    dimensions: Dimensions,
    sinc: Sinc,
}

/// The hyperbolas through the samples of one wanted trace, and working space.
#[derive(Default)]
pub(super) struct Hyperbolas {
    offset: f64,
    depths: f64,
    /// The time at which the wave leaves the source.
    delay: f32,
    /// The time of each sample after that.
    times: Vec<f32>,
    /// The zero-offset time of each sample.
    apexes: Vec<f32>,
    slowness_squares: Vec<f32>,
    /// Where each sample lies in a donor.
    positions: Vec<f32>,
    gains: Vec<f32>,
}

impl Moveout {
    pub fn new(velocity: &MoveoutVelocity, dt: f64, nt: usize, dimensions: Dimensions) -> Self {
        let slowness_square = |sample: usize| (velocity.at(sample as f64 * dt) * dt).powi(-2) as f32;
        Self {
            slowness_squares: (0..=nt).map(slowness_square).collect(),
            varies: velocity.picks().len() > 1,
            dt,
            dimensions,
            sinc: Sinc::new(),
        }
    }

    /// Finds the hyperbola through each of the `nt` samples of a wanted trace. `delay` is the wavelet's, in seconds.
    pub fn aim(&self, wanted: Pair, delay: f64, nt: usize, hyperbolas: &mut Hyperbolas) {
        hyperbolas.offset = wanted.offset();
        hyperbolas.depths = wanted.depths();
        hyperbolas.delay = (delay / self.dt) as f32;
        let Hyperbolas { offset, delay, times, apexes, slowness_squares, positions, gains, .. } = hyperbolas;
        times.clear();
        times.extend((0..nt as i32).map(|sample| (sample as f32 - *delay).max(0.0)));
        slowness_squares.clear();
        slowness_squares.resize(nt, self.slowness_squares[0]);
        positions.resize(nt, 0.0);
        gains.resize(nt, 0.0);
        let offset_square = offset.powi(2) as f32;
        if self.varies {
            self.find_slownesses(offset_square, times, slowness_squares);
        }
        let apex =
            |(time, slowness_square): (&f32, &f32)| (time * time - offset_square * slowness_square).max(0.0).sqrt();
        apexes.clear();
        apexes.extend(times.iter().zip(slowness_squares.iter()).map(apex));
    }

    fn find_slownesses(&self, offset_square: f32, times: &[f32], slowness_squares: &mut [f32]) {
        let table = &self.slowness_squares;
        let time_square = |apex: usize| (apex as f32).powi(2) + offset_square * table[apex];
        // Where hyperbolas cross, the deepest one counts. Samples above them all keep the last velocity that was found.
        let mut apex = Some(table.len() - 2);
        let mut found = table[0];
        for (time, slowness_square) in times.iter().zip(slowness_squares).rev() {
            let square = time * time;
            apex = apex.and_then(|latest| (0..=latest).rev().find(|&apex| time_square(apex) <= square));
            if let Some(apex) = apex {
                let span = (time_square(apex + 1) - time_square(apex)).max(f32::MIN_POSITIVE);
                found = table[apex] + (table[apex + 1] - table[apex]) * ((square - time_square(apex)) / span).min(1.0);
            }
            *slowness_square = found;
        }
    }

    /// Adds the `padded` trace of a `donor`, times `weight`, to the `trace` that the hyperbolas are aimed at.
    pub fn add(&self, hyperbolas: &mut Hyperbolas, donor: Pair, padded: &[f32], weight: f32, trace: &mut [f32]) {
        let slowness = self.slowness_squares[0].sqrt();
        // The donor's reflections come this much earlier at zero offset, since its ends lie deeper.
        let lead = (donor.depths() - hyperbolas.depths) as f32 * slowness;
        if lead.abs() < NEGLIGIBLE && ((donor.offset() - hyperbolas.offset) as f32 * slowness).abs() < NEGLIGIBLE {
            let samples = &padded[PADDING..];
            return trace.iter_mut().zip(samples).for_each(|(sum, sample)| *sum += weight * sample);
        }
        let Hyperbolas { offset, delay, times, apexes, slowness_squares, positions, gains, .. } = hyperbolas;
        let delay = *delay;
        let added_square = (donor.offset().powi(2) - offset.powi(2)) as f32;
        // It keeps the gain near 1 beside the direct wave, where both zero-offset times vanish.
        let softening = 2.0 * lead.abs() + NEGLIGIBLE;
        let is_2d = self.dimensions == Dimensions::Two;
        let wanted = times.iter().zip(apexes.iter()).zip(slowness_squares.iter());
        let samples = positions.iter_mut().zip(gains.iter_mut()).zip(wanted);
        Isa::best().vectorise(
            #[inline(always)]
            move || {
                for ((position, gain), ((&time, &apex), &slowness_square)) in samples {
                    let donor_apex = (apex - lead).max(0.0);
                    let change = added_square * slowness_square + (donor_apex - apex) * (donor_apex + apex);
                    let donor_time = (time * time + change).max(0.0).sqrt();
                    let stretch =
                        (time.max(donor_time) + MUTED_STRETCH * NEGLIGIBLE) / (time.min(donor_time) + NEGLIGIBLE);
                    let passing = ((MUTED_STRETCH - stretch) / (MUTED_STRETCH - WHOLE_STRETCH)).clamp(0.0, 1.0);
                    let spreading = (donor_apex + softening) / (apex + softening);
                    *gain = weight * passing * if is_2d { spreading.sqrt() } else { spreading };
                    *position = donor_time + delay;
                }
            },
        );
        for ((sum, &position), gain) in trace.iter_mut().zip(&*positions).zip(&*gains) {
            *sum += gain * self.sinc.value(padded, position);
        }
    }
}
