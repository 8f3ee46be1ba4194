//! How alike two receivers' pressures are, among plane waves from all azimuths and the angles that matter.

use num_complex::Complex64;

use crate::geometry::Dimensions;
use crate::transform::ramp;

/// The sine of the angle up to which all waves count fully. It lies just above 60°.
const FULL: f64 = 0.88;
/// The sine from which waves count only by [`GRAZING_SHARE`].
const GRAZING: f64 = 0.96;
const GRAZING_SHARE: f64 = 0.02;
/// Waves count up to this sine. Above 1 they are evanescent, as part of a source's field is a wavelength below it.
const EVANESCENT: f64 = 1.3;
/// Radians of kd between the entries of the table.
const STEP: f64 = 0.02;
/// Receivers that are more radians apart tell nothing of each other.
const FARTHEST: f64 = 200.0;

/// Covariances by the wavenumber times the distance, kd.
pub(super) struct Covariance {
    /// That of p with p.
    plain: Vec<f64>,
    /// That of p with cos θ p.
    oblique: Vec<Complex64>,
}

impl Covariance {
    /// For kd up to `reach`.
    pub fn new(dimensions: Dimensions, reach: f64) -> Self {
        let reach = reach.min(FARTHEST);
        let count = 100 + reach as usize;
        let wave = |index: usize| {
            let sine = EVANESCENT * (index as f64 + 0.5) / count as f64;
            let share = GRAZING_SHARE + (1.0 - GRAZING_SHARE) * ramp(GRAZING - sine, GRAZING - FULL).powi(2);
            // This root makes an evanescent wave fade on its way.
            let cosine = Complex64::from(1.0 - sine * sine).sqrt().conj();
            (sine, cosine, if dimensions == Dimensions::Two { share } else { share * sine })
        };
        let waves: Vec<_> = (0..count).map(wave).collect();
        let total: f64 = waves.iter().map(|(.., share)| share).sum();
        let entry = |index: usize| {
            waves.iter().fold((0.0, Complex64::ZERO), |(plain, oblique), &(sine, cosine, share)| {
                let phase = index as f64 * STEP * sine;
                let term = share / total * if dimensions == Dimensions::Two { phase.cos() } else { libm::j0(phase) };
                (plain + term, oblique + term * cosine)
            })
        };
        let (plain, oblique) = (0..(reach / STEP) as usize + 2).map(entry).unzip();
        Self { plain, oblique }
    }

    /// The covariance of p with p.
    pub fn plain(&self, phase: f64) -> f64 {
        let (index, share) = place(phase);
        let Some(&[low, high]) = self.plain.get(index..index + 2) else { return 0.0 };
        low + share * (high - low)
    }

    /// The covariance of p with cos θ p.
    pub fn oblique(&self, phase: f64) -> Complex64 {
        let (index, share) = place(phase);
        let Some(&[low, high]) = self.oblique.get(index..index + 2) else { return Complex64::ZERO };
        low + share * (high - low)
    }
}

/// The entry before a phase, and the share of the way to the next.
fn place(phase: f64) -> (usize, f64) {
    let steps = phase / STEP;
    let index = steps as u32;
    (index as usize, steps - f64::from(index))
}
