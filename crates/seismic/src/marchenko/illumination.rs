//! How much of a reflector's amplitude a finite survey puts into the image.
//!
//! The imaging condition is ⟨R d(−t), d⟩ / ⟨d, d⟩, less the multiples and the transmission. For a level mirror through
//! the point, R is the field of each source's mirror image, so the condition can be summed with no data. It falls short
//! of one where a ray's reflected leg comes up outside the survey, on its tapered edge or after the record's end, and
//! because the survey is only a few Fresnel zones wide. The rays are straight, at the point's mean velocity.

use std::f64::consts::{FRAC_PI_4, TAU};

use ndarray::{ArrayView2, Axis};
use redatum_ops::parallel::InParallel;

use super::Marchenko;
use crate::geometry::{Dimensions, Position, distance, median};

/// The outer sum does not oscillate, so this many stations stand for all.
const SAMPLED_STATIONS: usize = 256;
/// A wavelet's autocorrelation has died out after this many dominant periods.
const PERIODS: f64 = 3.0;
/// The entries of its table.
const LAGS: usize = 192;

/// A station as the point sees it.
#[derive(Clone, Copy)]
struct Ray {
    station: Position,
    length: f64,
    /// Of the direct wave, with its taper.
    amplitude: f64,
    area: f64,
}

impl Marchenko {
    /// The image of a level reflector of unit strength through the focal point with this index. `direct[station, time]`
    /// is its direct wave, of which only the spectrum is used.
    pub fn illumination(&self, index: usize, point: Position, direct: ArrayView2<'_, f32>) -> f64 {
        let survey = &self.survey;
        let times = self.settings.overburden.estimate(&survey.receivers, index, point);
        let velocity =
            median(survey.receivers.iter().zip(times).map(|(&at, time)| distance(at, point) / time).collect());
        let Some(mirror) = Mirror::new(self, velocity, direct) else { return 0.0 };
        let longest = velocity * survey.sampling.duration();
        let ray = |((&station, &area), &taper): ((&Position, &f64), &f64)| {
            let length = distance(station, point);
            let taper = taper * self.rim_weight(point, station);
            let spreading = if survey.dimensions == Dimensions::Two { length.sqrt() } else { length };
            (taper > 0.0 && length < longest).then_some(Ray { station, length, amplitude: taper / spreading, area })
        };
        let rays: Vec<_> = survey.receivers.iter().zip(&survey.weights).zip(&self.edge_taper).filter_map(ray).collect();
        let returned = |source: &Ray| {
            let [x, y, z] = source.station;
            let image = [x, y, 2.0 * point[2] - z];
            let of_receiver = |receiver: &Ray| {
                let path = distance(image, receiver.station);
                let cosine = (image[2] - receiver.station[2]) / path;
                let wave = if path < longest { mirror.at(path, source.length + receiver.length - path) } else { 0.0 };
                receiver.area * receiver.amplitude * cosine * wave
            };
            rays.iter().map(of_receiver).sum::<f64>() / source.amplitude
        };
        let shares: Vec<_> = by_energy(&rays).iter().par_map(|(ray, share)| share * returned(ray)).collect();
        shares.iter().sum()
    }
}

/// Rays at even steps of the direct wave's energy, each with the share of it that it stands for.
fn by_energy(rays: &[Ray]) -> Vec<(Ray, f64)> {
    let energy = |ray: &Ray| ray.area * ray.amplitude.powi(2);
    let total: f64 = rays.iter().map(energy).sum();
    let mut chosen = Vec::new();
    let mut steps_so_far = 0.0_f64;
    for ray in rays {
        let before = steps_so_far.round();
        steps_so_far += SAMPLED_STATIONS as f64 * energy(ray) / total;
        let steps = steps_so_far.round() - before;
        chosen.extend((steps > 0.0).then_some((*ray, steps / SAMPLED_STATIONS as f64)));
    }
    chosen
}

/// The response of a unit mirror, correlated with two direct waves, by how much longer their path is than its own.
struct Mirror {
    dimensions: Dimensions,
    /// Metres between the entries.
    step: f64,
    far_field: Vec<f64>,
    /// Only in 3D.
    near_field: Vec<f64>,
}

impl Mirror {
    /// `None` if the wave is zero.
    fn new(marchenko: &Marchenko, velocity: f64, direct: ArrayView2<'_, f32>) -> Option<Self> {
        let sampling = marchenko.survey.sampling;
        let dimensions = marchenko.survey.dimensions;
        let energies = direct.map_axis(Axis(1), |trace| trace.dot(&trace));
        let strongest = (0..energies.len()).max_by(|&a, &b| energies[a].total_cmp(&energies[b]))?;
        let mut power = Vec::new();
        sampling.add_power(direct.select(Axis(0), &[strongest]).view(), &mut power);
        let total: f64 = power.iter().sum();
        let step = PERIODS * velocity / marchenko.dominant_frequency(direct, &[strongest]) / LAGS as f64;
        let table = |term: &dyn Fn(f64, f64) -> f64| {
            let entry = |lag: usize| {
                let of_frequency = |(index, power): (usize, &f64)| {
                    let wavenumber = TAU * sampling.frequency(index) / velocity;
                    power * term(wavenumber, wavenumber * lag as f64 * step)
                };
                power[..sampling.frequencies].iter().enumerate().map(of_frequency).sum::<f64>() / total
            };
            Vec::from_iter((0..=LAGS).map(entry))
        };
        (total > 0.0 && step.is_finite()).then(|| match dimensions {
            Dimensions::Two => {
                let far_field = table(&|wavenumber, phase| wavenumber.sqrt() * (phase - FRAC_PI_4).cos());
                Self { dimensions, step, far_field, near_field: Vec::new() }
            }
            Dimensions::Three => {
                let far_field = table(&|wavenumber, phase| wavenumber * phase.sin());
                Self { dimensions, step, far_field, near_field: table(&|_, phase| -phase.cos()) }
            }
        })
    }

    /// After a `path` from the mirror image, at normal incidence.
    fn at(&self, path: f64, excess: f64) -> f64 {
        let place = excess.max(0.0) / self.step;
        let lag = place as usize;
        if lag >= LAGS {
            return 0.0;
        }
        let read = |table: &[f64]| table[lag] + (place - lag as f64) * (table[lag + 1] - table[lag]);
        match self.dimensions {
            Dimensions::Two => read(&self.far_field) / (TAU * path).sqrt(),
            Dimensions::Three => (read(&self.far_field) + read(&self.near_field) / path) / (TAU * path),
        }
    }
}
