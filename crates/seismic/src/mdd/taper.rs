//! The weights by which g⁻ fades at stations whose reflections no r on the focal grid explains.

use redatum_error::{Result, ensure};
use serde::{Deserialize, Serialize};

use super::Settings;
use crate::Survey;
use crate::geometry::{Border, Dimensions, Footprint, Position, middle, quarter_sine};
use crate::transform::ramp;

/// A taper of less than this share of the datum's depth keeps too few stations to tell any two angles apart.
const NARROWEST: f64 = 0.02;
/// A tuned taper begins this many depths inside the focal grid's edge, and ends so many beyond it.
const INSIDE_THE_GRID: f64 = 0.3;
const BEYOND_THE_GRID: f64 = 1.2;
/// The share of the survey's half-width over which it fades at the survey's edge, unless a depth is less.
const SHARE_OF_SURVEY: f64 = 0.75;

/// The proportions of a disc that is one in its middle, and fades as half a cosine.
struct Disc {
    /// Where it ends, in depths of the datum, unless the settings give that in metres.
    depths: f64,
    /// The share of its radius within which it is one.
    flat: f64,
}

const STABILISED: Disc = Disc { depths: 1.4, flat: 0.2 };
const TUNED: Disc = Disc { depths: 3.5, flat: 0.45 };

impl Disc {
    fn of(settings: &Settings) -> Self {
        if settings.tune { TUNED } else { STABILISED }
    }
}

/// The source taper of every virtual source, at any place on the map. A store keeps it, for its angle gathers.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct SourceTaper {
    /// The middle of the disc, unless it follows each virtual source.
    centre: Option<[f64; 2]>,
    /// Where the disc ends, in metres. It is zero if there is no disc.
    radius: f64,
    /// The metres over which the disc fades.
    fading: f64,
    /// Only if it is tuned.
    edges: Option<Edges>,
}

/// Fades the stations beyond the focal grid, whose rays cross the datum outside it. Those at the survey's edge fade
/// too: G⁺ has an edge taper there and g⁻ has none, so their quotient would grow.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Edges {
    grid: Border,
    /// The datum's depth below the stations.
    depth: f64,
    stations: Border,
    /// The taper begins this many metres outside the stations, and has this width.
    margin: f64,
    width: f64,
}

impl SourceTaper {
    /// For the survey of G⁺, whose sources are the stations.
    pub fn new(survey: &Survey, settings: &Settings) -> Result<Self> {
        let centre = middle(&survey.receivers);
        let depth = (centre[2] - middle(&survey.sources)[2]).abs();
        let disc = Self::disc(settings, centre, depth);
        let radius = disc.radius;
        ensure!(
            disc.of(&survey.sources, centre).iter().any(|&weight| weight > 0.0),
            "a source taper of {} m fades out every station. Widen it with `source_taper`, which is in metres",
            radius as f32
        );
        ensure!(
            radius == 0.0 || radius >= NARROWEST * depth,
            "a source taper of {radius} m fades out nearly every station, above focal points {depth:.0} m deep. It is in \
             metres, not kilometres or depths; about {:.0} is usual",
            Disc::of(settings).depths * depth
        );
        Ok(Self { edges: settings.tune.then(|| Edges::new(survey, depth)).transpose()?, ..disc })
    }

    /// The disc alone, for focal points that have this `centre` and lie this `depth` below the stations.
    pub fn disc(settings: &Settings, [x, y, _]: Position, depth: f64) -> Self {
        let Disc { depths, flat } = Disc::of(settings);
        let usual = if settings.stabilise || settings.tune { depths * depth } else { 0.0 };
        let radius = settings.source_taper.unwrap_or(usual);
        Self { centre: (!settings.tune).then_some([x, y]), radius, fading: (1.0 - flat) * radius, edges: None }
    }

    /// The weight of each of the `stations` for this virtual source.
    pub fn of(&self, stations: &[Position], virtual_source: Position) -> Vec<f32> {
        stations.iter().map(|&[x, y, _]| self.weight(virtual_source, [x, y]) as f32).collect()
    }

    /// The weight of a place at the surface for this virtual source.
    pub fn weight(&self, virtual_source: Position, place: [f64; 2]) -> f64 {
        let [x, y] = self.centre.unwrap_or([virtual_source[0], virtual_source[1]]);
        let inset = self.radius - (place[0] - x).hypot(place[1] - y);
        let disc = if self.radius > 0.0 { ramp(inset, self.fading) } else { 1.0 };
        disc * self.edges.as_ref().map_or(1.0, |edges| edges.weight(place))
    }
}

impl Edges {
    fn new(survey: &Survey, depth: f64) -> Result<Self> {
        let stations = &survey.sources;
        ensure!(
            depth > 0.0,
            "`tune` sets its tapers by the depth of the focal points below the stations, but both lie at one level. Give \
             their true depths, or leave `tune` out"
        );
        let footprint = Footprint::new(stations, Dimensions::of(stations))?;
        let edges = Self {
            grid: Border::around(&survey.receivers, Dimensions::of(&survey.receivers)),
            depth,
            stations: Border::around(stations, Dimensions::of(stations)),
            margin: footprint.spacing(stations)[0] / 2.0,
            width: depth.min(SHARE_OF_SURVEY * footprint.largest_inset(stations)),
        };
        ensure!(
            stations.iter().any(|&[x, y, _]| edges.weight([x, y]) > 0.0),
            "no station lies within {:.0} m of the focal grid on the map, so `tune` fades out all of them. Check that the \
             stations and the focal points have the same coordinates, or leave `tune` out",
            BEYOND_THE_GRID * depth
        );
        Ok(edges)
    }

    fn weight(&self, place: [f64; 2]) -> f64 {
        let beyond = BEYOND_THE_GRID * self.depth;
        let of_grid = ramp(self.grid.inset(place) + beyond, INSIDE_THE_GRID * self.depth + beyond);
        of_grid * quarter_sine(self.stations.inset(place) + self.margin, self.width)
    }
}
