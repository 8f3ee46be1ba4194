//! The weights by which g⁻ fades at stations whose reflections no r on the focal grid explains.

use redatum_error::{Result, ensure};

use super::Settings;
use crate::Survey;
use crate::geometry::{Dimensions, Footprint, Position, middle};
use crate::transform::ramp;

/// A taper of less than this share of the datum's depth keeps too few stations to tell any two angles apart.
const NARROWEST: f64 = 0.02;
/// A tuned taper begins this many depths inside the focal grid's edge, and ends so many beyond it.
const INSIDE_THE_GRID: f64 = 0.3;
const BEYOND_THE_GRID: f64 = 1.2;
/// The share of the survey's half-width over which it fades at the survey's edge, unless a depth is less.
const SHARE_OF_SURVEY: f64 = 0.75;

/// A disc that is one in its middle, and fades as half a cosine.
#[derive(Clone, Copy)]
struct Disc {
    /// Where it ends, in depths of the datum, unless the settings give that in metres.
    depths: f64,
    /// The share of its radius within which it is one.
    flat: f64,
}

const STABILISED: Disc = Disc { depths: 1.4, flat: 0.2 };
const TUNED: Disc = Disc { depths: 3.5, flat: 0.45 };

/// The source taper of every virtual source.
pub(super) struct Taper {
    disc: Disc,
    /// In metres. Zero for no disc.
    radius: f64,
    /// The middle of the disc, unless it follows each virtual source.
    centre: Option<Position>,
    /// What all virtual sources share, for each station.
    shared: Vec<f64>,
}

impl Taper {
    /// For the survey of G⁺, whose sources are the stations.
    pub fn new(survey: &Survey, settings: &Settings) -> Result<Self> {
        let centre = middle(&survey.receivers);
        let depth = (centre[2] - middle(&survey.sources)[2]).abs();
        let disc = if settings.tune { TUNED } else { STABILISED };
        let usual = disc.depths * depth;
        let radius = settings.source_taper.unwrap_or(if settings.stabilise || settings.tune { usual } else { 0.0 });
        let taper = if settings.tune {
            Self { disc, radius, centre: None, shared: at_the_edges(survey, depth)? }
        } else {
            Self { disc, radius, centre: Some(centre), shared: vec![1.0; survey.sources.len()] }
        };
        ensure!(
            taper.of(&survey.sources, centre).iter().any(|&weight| weight > 0.0),
            "a source taper of {} m fades out every station. Widen it with `source_taper`, which is in metres",
            radius as f32
        );
        ensure!(
            radius == 0.0 || radius >= NARROWEST * depth,
            "a source taper of {radius} m fades out nearly every station, above focal points {depth:.0} m deep. It is in \
             metres, not kilometres or depths; about {usual:.0} is usual"
        );
        Ok(taper)
    }

    /// The weight of each of the `stations` for this virtual source.
    pub fn of(&self, stations: &[Position], virtual_source: Position) -> Vec<f32> {
        let [x, y, _] = self.centre.unwrap_or(virtual_source);
        let weight = |(station, shared): (&Position, &f64)| {
            let inset = self.radius - (station[0] - x).hypot(station[1] - y);
            let disc = if self.radius > 0.0 { ramp(inset, (1.0 - self.disc.flat) * self.radius) } else { 1.0 };
            (shared * disc) as f32
        };
        stations.iter().zip(&self.shared).map(weight).collect()
    }
}

/// Fades the stations beyond the focal grid, whose rays cross the datum outside it. Those at the survey's edge fade
/// too: G⁺ has an edge taper there and g⁻ has none, so their quotient would grow.
fn at_the_edges(survey: &Survey, depth: f64) -> Result<Vec<f64>> {
    let stations = &survey.sources;
    ensure!(
        depth > 0.0,
        "`tune` sets its tapers by the depth of the focal points below the stations, but both lie at one level. Give \
         their true depths, or leave `tune` out"
    );
    let grid = Footprint::new(&survey.receivers, Dimensions::of(&survey.receivers))?;
    let footprint = Footprint::new(stations, Dimensions::of(stations))?;
    let width = depth.min(SHARE_OF_SURVEY * footprint.largest_inset(stations));
    let weight = |(&station, edge): (&Position, f64)| {
        edge * ramp(grid.inset(station) + BEYOND_THE_GRID * depth, (INSIDE_THE_GRID + BEYOND_THE_GRID) * depth)
    };
    let weights: Vec<_> = stations.iter().zip(footprint.sine_taper(stations, width)).map(weight).collect();
    ensure!(
        weights.iter().any(|&weight| weight > 0.0),
        "no station lies within {:.0} m of the focal grid on the map, so `tune` fades out all of them. Check that the \
         stations and the focal points have the same coordinates, or leave `tune` out",
        BEYOND_THE_GRID * depth
    );
    Ok(weights)
}
