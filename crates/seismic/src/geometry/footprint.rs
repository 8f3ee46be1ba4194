//! The ground that a survey covers: a line, or a convex area.

use std::f64::consts::FRAC_PI_2;

use redatum_error::{Result, bad_input, ensure};

use super::voronoi::Diagram;
use super::{Dimensions, Line, Position, median, resolution};

/// The stations' map.
pub struct Footprint(Outline);

enum Outline {
    Line(Line),
    Area(Box<Diagram>),
}

impl Footprint {
    /// The footprint of these stations, which its methods must be given again.
    ///
    /// # Errors
    /// If stations that should cover an area lie on one line.
    pub fn new(stations: &[Position], dimensions: Dimensions) -> Result<Self> {
        Ok(Self(match dimensions {
            Dimensions::Two => Outline::Line(Line::through(stations)),
            Dimensions::Three => Outline::Area(Box::new(Diagram::new(stations)?)),
        }))
    }

    /// The length or area of each station's Voronoi cell. A cell at the edge reaches as far out as in.
    ///
    /// # Errors
    /// If there is only one station, or one lies straight below another.
    pub fn weights(&self, stations: &[Position]) -> Result<Vec<f64>> {
        ensure!(stations.len() > 1, "one receiver has no neighbours to take its weight from; give the weight");
        let stacked = |first: usize, second: usize| {
            let [one, other] = [first, second].map(|index| stations[index]);
            if (one[0] - other[0]).hypot(one[1] - other[1]) > (one[2] - other[2]).abs() {
                return bad_input!(
                    "receivers {first} and {second} stand side by side across the 2D line, so they have no lengths \
                     along it; give `dimensions` 3, or keep one line with `stations`"
                );
            }
            bad_input!(
                "receivers {first} and {second} differ only in depth, so they have no Voronoi cells; give the weights"
            )
        };
        match &self.0 {
            Outline::Area(diagram) => diagram.areas().map_err(|(first, second)| stacked(first, second)),
            Outline::Line(line) => {
                let (sorted, mut weights) = (line.sorted(stations), vec![0.0; stations.len()]);
                let resolution = resolution(stations);
                for (gap, pair) in sorted.windows(2).enumerate() {
                    let half = (pair[1].0 - pair[0].0) / 2.0;
                    if half < resolution / 2.0 {
                        return Err(stacked(pair[0].1, pair[1].1));
                    }
                    weights[pair[0].1] += if gap == 0 { 2.0 * half } else { half };
                    weights[pair[1].1] += if gap + 2 == sorted.len() { 2.0 * half } else { half };
                }
                Ok(weights)
            }
        }
    }

    /// The usual distance between stations in the finest and in the coarsest direction; zero if there is none.
    pub fn spacing(&self, stations: &[Position]) -> [f64; 2] {
        let weights = self.weights(stations).unwrap_or_default();
        match &self.0 {
            Outline::Line(_) => [median(weights); 2],
            Outline::Area(diagram) => {
                let nearest = diagram.nearest_distances();
                let across = weights.iter().zip(&nearest).map(|(area, nearest)| area / nearest).collect();
                [median(nearest), median(across)]
            }
        }
    }

    /// How far a place lies inside the survey's edge on the map; negative outside it.
    pub fn inset(&self, place: Position) -> f64 {
        match &self.0 {
            Outline::Area(diagram) => diagram.inset(place),
            Outline::Line(line) => -line.distance_beyond_ends(place),
        }
    }

    /// The inset of the innermost station, which is half the survey's width.
    pub fn largest_inset(&self, stations: &[Position]) -> f64 {
        stations.iter().map(|&station| self.inset(station)).fold(0.0, f64::max)
    }

    /// sin², from 0 at the survey's edge to 1 at `width` metres inside it.
    pub fn edge_taper(&self, stations: &[Position], width: f64) -> Vec<f64> {
        stations.iter().map(|&station| quarter_sine(self.inset(station), width).powi(2)).collect()
    }

    /// A sine, from 0 at the outer side of the edge's cells to 1 at `width` metres inside that. It diffracts less than
    /// sin² of the same width, whose steepest part is half as wide.
    pub fn sine_taper(&self, stations: &[Position], width: f64) -> Vec<f64> {
        let margin = self.spacing(stations)[0] / 2.0;
        stations.iter().map(|&station| quarter_sine(self.inset(station) + margin, width)).collect()
    }

    /// The line of a 2D survey.
    pub fn line(&self) -> Option<&Line> {
        match &self.0 {
            Outline::Line(line) => Some(line),
            Outline::Area(_) => None,
        }
    }

    /// How far a point lies outside the survey on the map, if that is more than the `spacing` of its stations. A bay
    /// or a hole of many spacings is outside too.
    pub fn distance_outside(&self, point: Position, spacing: f64) -> Option<f64> {
        const WIDEST_GAP: f64 = 5.0;
        match &self.0 {
            Outline::Line(line) => Some(line.distance_beyond_ends(point)).filter(|&beyond| beyond > spacing),
            Outline::Area(diagram) => {
                let gap = diagram.distance_to_station(point);
                (gap > spacing && (gap > WIDEST_GAP * spacing || diagram.inset(point) < -spacing)).then_some(gap)
            }
        }
    }
}

/// From 0 at zero to 1 at `width`. With no width it is 1 everywhere.
pub(crate) fn quarter_sine(inset: f64, width: f64) -> f64 {
    if width > 0.0 { (FRAC_PI_2 * (inset / width).clamp(0.0, 1.0)).sin() } else { 1.0 }
}
