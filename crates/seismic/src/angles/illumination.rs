//! What a store of local reflectivity keeps of its survey, so that its angle gathers can tell what is lit.

use std::f64::consts::FRAC_PI_2;

use ndarray::ArrayView2;
use serde::{Deserialize, Serialize};

use crate::arrival::Arrival;
use crate::geometry::{Border, Dimensions, Position, distance, median, middle, quarter_sine};
use crate::mdd::{Mdd, Method, Settings, SourceTaper, WATER_LEVEL};
use crate::{Survey, double_focusing};

/// The samples of the wavelet's spectrum that are kept.
const SPECTRUM_SAMPLES: usize = 65;
/// MDD scales its damping to a gain that includes oblique waves, which is about this many times that of a vertical one.
const OBLIQUE_GAIN: f64 = 1.3;
/// The direct wave is taken to be faded if the outermost stations have less than this share of it.
const FADED: f64 = 0.25;
/// Even with no damping, the iteration does not lift a station that has less than this share of its light.
const LEAST_DAMPING: f64 = 0.1;

/// How a reflectivity was made.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Origin {
    /// By dividing g⁻ by G⁺.
    Deconvolution,
    /// By correlating them, which gives no true amplitude.
    Correlation,
    /// By convolving g⁻ with f⁺.
    DoubleFocusing,
}

/// The stations, the tapers and the wavelet that a reflectivity was made with.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Illumination {
    /// The method.
    pub origin: Origin,
    /// The share of the wavelet's largest amplitude at which the reflectivity is halved.
    pub damping: f64,
    /// Whether a deconvolution was tuned.
    pub is_tuned: bool,
    pub(super) dimensions: Dimensions,
    /// The mean weight of a focal point in the deconvolution.
    pub(super) point_weight: Option<f64>,
    pub(super) stations: Border,
    pub(super) station_depth: f64,
    source_taper: SourceTaper,
    /// The share of its full light at which a faded station's ray is halved.
    station_damping: f64,
    /// What was measured on a direct wave, if one was at hand.
    pub(super) direct_wave: Option<DirectWave>,
}

/// What the direct wave of the middle focal point shows.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct DirectWave {
    /// The wavelet's amplitude over its largest, at even steps from zero to `fmax`.
    pub spectrum: Vec<f64>,
    pub fmax: f64,
    /// The overburden's average velocity.
    pub velocity: f64,
    pub edge_taper: EdgeTaper,
}

/// How a direct wave fades at the edge of the stations: as a power of a quarter sine.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(super) struct EdgeTaper {
    /// In metres. It is zero if the wave does not fade.
    width: f64,
    /// How far outside the outermost stations it reaches zero.
    margin: f64,
    power: u8,
}

impl EdgeTaper {
    fn weight(self, inset: f64) -> f64 {
        if inset < 0.0 { 0.0 } else { quarter_sine(inset + self.margin, self.width).powi(self.power.into()) }
    }

    /// The inset at which it is a half.
    pub fn middle(self) -> f64 {
        self.width * share_of_width(0.5, self.power.max(1)) - self.margin
    }
}

/// How far into a taper of this `power` the wave has this `weight`.
fn share_of_width(weight: f64, power: u8) -> f64 {
    weight.powf(1.0 / f64::from(power)).asin() / FRAC_PI_2
}

impl Illumination {
    /// For the reflectivity that `mdd` finds.
    pub fn new(mdd: &Mdd, is_double_focusing: bool) -> Self {
        let survey = mdd.survey();
        let mut illumination = Self::assumed(&survey.receivers, middle(&survey.sources)[2], mdd.settings());
        illumination.source_taper = mdd.taper.clone();
        illumination.dimensions = survey.dimensions;
        illumination.stations = Border::around(&survey.sources, survey.dimensions);
        if is_double_focusing {
            return Self { origin: Origin::DoubleFocusing, damping: double_focusing::DAMPING, ..illumination };
        }
        Self { point_weight: Some(survey.weights.iter().sum::<f64>() / survey.weights.len() as f64), ..illumination }
    }

    /// For a deconvolution of which only the settings are known. Its stations have no end.
    pub fn assumed(points: &[Position], station_depth: f64, settings: &Settings) -> Self {
        let centre = middle(points);
        let relative = settings.relative_damping();
        // Tuned, the damping follows the spectrum down to its water level.
        let tuned = f64::from(WATER_LEVEL) * relative / relative.hypot(1.0);
        Self {
            origin: if settings.method == Method::Adjoint { Origin::Correlation } else { Origin::Deconvolution },
            damping: if settings.tune { tuned } else { OBLIQUE_GAIN * relative },
            station_damping: if settings.tune { relative } else { OBLIQUE_GAIN * relative },
            is_tuned: settings.tune,
            dimensions: Dimensions::of(points),
            point_weight: None,
            stations: Border::default(),
            station_depth,
            source_taper: SourceTaper::disc(settings, centre, (centre[2] - station_depth).abs()),
            direct_wave: None,
        }
    }

    /// Takes the wavelet, the velocity and the edge taper from the down-going `gather[station, time]` of one point.
    pub fn measure(&mut self, survey: &Survey, point: usize, gather: ArrayView2<'_, f32>) {
        let Survey { sources, receivers, dimensions, sampling, .. } = survey;
        let Some(arrival) = Arrival::pick(gather, sources, receivers[point], sampling) else { return };
        let power = arrival.plane_wave_power(*dimensions, sampling);
        let largest = power.iter().copied().fold(0.0, f64::max);
        if !largest.is_normal() {
            return;
        }
        let amplitude = |step: usize| {
            let share = interpolate(&power, step as f64 / (SPECTRUM_SAMPLES - 1) as f64) / largest;
            (1e3 * share.sqrt()).round() / 1e3
        };
        self.direct_wave = Some(DirectWave {
            spectrum: (0..SPECTRUM_SAMPLES).map(amplitude).collect(),
            fmax: sampling.fmax(),
            velocity: arrival.velocity().round().max(1.0),
            edge_taper: self.edge_taper_in(survey, receivers[point], gather, &arrival),
        });
    }

    /// Whether the wavelet is known.
    pub fn is_measured(&self) -> bool {
        self.direct_wave.is_some()
    }

    /// The overburden's average velocity, if it is known.
    pub fn overburden_velocity(&self) -> Option<f64> {
        self.direct_wave.as_ref().map(|wave| wave.velocity)
    }

    pub(super) fn edge_taper(&self) -> EdgeTaper {
        self.direct_wave.as_ref().map(|wave| wave.edge_taper).unwrap_or_default()
    }

    /// The factor that the tapers put on a reflection at a virtual `source`, whose ray leaves the surface at one place
    /// and comes back to it at another.
    pub(super) fn weight(&self, source: Position, leaves: [f64; 2], returns: [f64; 2]) -> f64 {
        let [down, up] = [leaves, returns].map(|place| self.edge_taper().weight(self.stations.inset(place)));
        // The up-going field has the edge taper of its way back. The other is that of f⁺, or of the G⁺ that divides it.
        let floor = self.station_damping.max(LEAST_DAMPING).powi(2);
        let down = match self.origin {
            Origin::Deconvolution => down * (1.0 + floor) / (down * down + floor),
            Origin::Correlation | Origin::DoubleFocusing => down,
        };
        down * up * self.source_taper.weight(source, leaves)
    }

    /// The sine or the sin² that best explains how the direct wave fades towards the edge.
    fn edge_taper_in(
        &self,
        survey: &Survey,
        point: Position,
        gather: ArrayView2<'_, f32>,
        above: &Arrival,
    ) -> EdgeTaper {
        // Multiples spread otherwise than the first arrival, so they are left out.
        let end_above = above.wave.iter().rposition(|&value| value != 0.0).unwrap_or(0);
        let unspread = |station: usize| {
            let length = distance(survey.sources[station], point);
            let later = (length - above.length) / (above.velocity() * survey.sampling.dt);
            let arrival = gather.row(station).into_iter().take((end_above as f64 + later) as usize + 1);
            let energy: f64 = arrival.map(|&value| f64::from(value).powi(2)).sum();
            (energy * length.powi(survey.dimensions as i32 - 1)).sqrt()
        };
        let reach = 0.8 * above.velocity() * survey.sampling.duration();
        let whole = unspread(above.station);
        let recorded = survey.sources.iter().enumerate().filter(|(_, position)| distance(**position, point) < reach);
        let shares: Vec<_> =
            recorded.map(|(station, &[x, y, _])| (self.stations.inset([x, y]), unspread(station) / whole)).collect();
        let at_edge: Vec<_> =
            shares.iter().filter(|(inset, _)| *inset < 1e-3 * above.length).map(|pair| pair.1).collect();
        let at_edge = median(at_edge);
        if at_edge >= FADED {
            return EdgeTaper::default();
        }
        let fitted = |power: u8| {
            let fading = shares.iter().filter(|(_, share)| (FADED..0.85).contains(share));
            // Only the sine begins outside the stations.
            let outside = if power == 1 { share_of_width(at_edge, power) } else { 0.0 };
            let widths = fading.map(|&(inset, share)| inset.max(0.0) / (share_of_width(share, power) - outside));
            let width = median(widths.collect()).round();
            EdgeTaper { width, margin: (width * outside).round(), power }
        };
        let misfit = |taper: EdgeTaper| -> f64 {
            shares.iter().map(|&(inset, share)| (taper.weight(inset) - share.min(1.0)).abs()).sum()
        };
        let [sine, squared] = [1, 2].map(fitted);
        if misfit(sine) < misfit(squared) { sine } else { squared }
    }
}

/// The value at a share of the way from the first of some evenly spaced values to the last. It is zero beyond them.
pub(super) fn interpolate(values: &[f64], share: f64) -> f64 {
    let place = share * values.len().saturating_sub(1) as f64;
    let at = |index: usize| values.get(index).copied().unwrap_or(0.0);
    at(place as usize) * (1.0 - place.fract()) + at((place as usize).saturating_add(1)) * place.fract()
}
