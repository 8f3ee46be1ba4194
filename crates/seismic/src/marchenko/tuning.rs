//! The window and the edge taper that suit a wavelet and a survey.
//!
//! Two things spoil the fields of clean data. The survey's edge diffracts, unless the direct wave fades over a Fresnel
//! zone or two. And a symmetric window cuts the reflection of a shallow layer, which comes in f⁻ just after the direct
//! wave of f⁺. So a tuned window begins an offset before −traveltime, and not an offset after it.

use ndarray::{ArrayView1, ArrayView2};
use redatum_error::{Result, ensure};
use serde::{Deserialize, Serialize};

use super::nearby::near_stations;
use super::{Marchenko, Settings};
use crate::geometry::{Position, distance, median, middle};

/// The share of the direct wave's energy that may come before the window's end.
const ENERGY_IN_WINDOW: f64 = 3e-4;
/// The window offset stays within these dominant periods, whatever noise or a cut wavelet make of the onset.
const LEAST_OFFSET: f64 = 0.7;
const GREATEST_OFFSET: f64 = 1.5;
/// The half-width of the window's edge, as a share of the offset.
const TAPER_PER_OFFSET: f64 = 0.3;
/// The edge taper spans this share of the way from the survey's edge to the focal points.
const SHARE_OF_INSET: f64 = 0.8;
/// It stays within these Fresnel radii: a narrower one still diffracts, and a wider one only dims the survey.
const NARROWEST_EDGE: f64 = 1.1;
const WIDEST_EDGE: f64 = 2.2;

/// The values that [`Marchenko::tuning`] chooses. Each has the meaning that it has in [`Settings`].
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Tuning {
    /// In seconds.
    pub window_offset: f64,
    /// In samples.
    pub window_taper: usize,
    /// In metres.
    pub edge_taper: f64,
}

impl Marchenko {
    /// Chooses for these focal `points`, by the `traveltimes[station]` and the `direct[station, time]` of the `typical`
    /// one. The values are rounded, so that every processor finds the same.
    ///
    /// # Errors
    /// If that wave is zero or not finite.
    pub fn tuning(
        &self,
        points: &[Position],
        typical: usize,
        traveltimes: ArrayView1<'_, f64>,
        direct: ArrayView2<'_, f32>,
    ) -> Result<Tuning> {
        let stations = &self.survey.receivers;
        let dt = self.survey.sampling.dt;
        let near = near_stations(traveltimes, direct);
        let frequency = self.dominant_frequency(direct, &near);
        ensure!(
            frequency > 0.0,
            "`tune` reads the wavelet from the direct wave of focal point {typical}, but that is zero or has no \
             dominant frequency. Check the wave, or leave `tune` out"
        );
        let lead = median(near.iter().map(|&station| traveltimes[station] - dt * onset(direct.row(station))).collect());
        let offset = lead.clamp(LEAST_OFFSET / frequency, GREATEST_OFFSET / frequency);

        let height = distance(stations[near[0]], points[typical]);
        let wavelength = height / traveltimes[near[0]].max(dt) / frequency;
        let fresnel_radius = (wavelength * height).sqrt();
        let room = SHARE_OF_INSET * self.footprint.inset(middle(points));
        let widest_possible = SHARE_OF_INSET * self.footprint.largest_inset(stations);
        let width = room.min(WIDEST_EDGE * fresnel_radius).max(NARROWEST_EDGE * fresnel_radius).min(widest_possible);
        Ok(Tuning {
            window_offset: to_two_digits(offset),
            window_taper: (TAPER_PER_OFFSET * offset / dt).round().max(1.0) as usize,
            edge_taper: to_two_digits(width),
        })
    }

    /// The same, with these values and the tuned shapes of the window and the edge taper.
    ///
    /// # Errors
    /// If a value is out of range.
    pub fn tuned(self, Tuning { window_offset, window_taper, edge_taper }: Tuning) -> Result<Self> {
        Self::new(self.survey, Settings { window_offset, window_taper, edge_taper, is_tuned: true, ..self.settings })
    }
}

/// The time, in samples, by which a trace has delivered [`ENERGY_IN_WINDOW`].
fn onset(trace: ArrayView1<'_, f32>) -> f64 {
    let energies = trace.mapv(|value| f64::from(value).powi(2));
    let mut left = ENERGY_IN_WINDOW * energies.sum();
    for (sample, &energy) in energies.iter().enumerate() {
        if energy > left {
            return sample as f64 - 0.5 + left / energy;
        }
        left -= energy;
    }
    0.0
}

fn to_two_digits(value: f64) -> f64 {
    format!("{value:.1e}").parse().unwrap_or(value)
}
