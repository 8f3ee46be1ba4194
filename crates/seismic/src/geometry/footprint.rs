//! The ground that a survey covers: a line, or a convex area.

use std::f64::consts::FRAC_PI_2;

use redatum_error::{Result, bad_input, ensure};

use super::voronoi::{Diagram, Plan, along};
use super::{Position, SAME_PLACE, median};

/// The dimensions of the medium that a survey sees.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Dimensions {
    /// Stations on a straight line, at any azimuth.
    Two = 2,
    /// Stations over an area.
    Three = 3,
}

impl Dimensions {
    /// Stations form a line if none strays from it by more than a quarter of their usual gap along it.
    pub fn of(stations: &[Position]) -> Self {
        let line = Line::through(stations);
        let mut gaps: Vec<_> = line.sorted(stations).windows(2).map(|pair| pair[1].0 - pair[0].0).collect();
        gaps.sort_by(f64::total_cmp);
        let allowed = gaps.get(gaps.len() / 4).map_or(0.0, |gap| gap / 4.0).max(SAME_PLACE);
        if stations.iter().all(|&station| line.offset(station) <= allowed) { Self::Two } else { Self::Three }
    }
}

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
            bad_input!(
                "receivers {first} and {second} differ only in depth, so they have no Voronoi cells; give the weights"
            )
        };
        match &self.0 {
            Outline::Area(diagram) => diagram.areas().map_err(|(first, second)| stacked(first, second)),
            Outline::Line(line) => {
                let (sorted, mut weights) = (line.sorted(stations), vec![0.0; stations.len()]);
                for (gap, pair) in sorted.windows(2).enumerate() {
                    let half = (pair[1].0 - pair[0].0) / 2.0;
                    if half < SAME_PLACE / 2.0 {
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

    /// sin², from 0 at the survey's edge to 1 at `width` metres inside it.
    pub fn edge_taper(&self, stations: &[Position], width: f64) -> Vec<f64> {
        let insets: Vec<_> = match &self.0 {
            Outline::Area(diagram) => diagram.insets(),
            Outline::Line(line) => {
                let sorted = line.sorted(stations);
                let (first, last) = (sorted[0].0, sorted[sorted.len() - 1].0);
                stations.iter().map(|&station| (line.along(station) - first).min(last - line.along(station))).collect()
            }
        };
        let fade =
            |inset: f64| if width > 0.0 { (FRAC_PI_2 * (inset / width).clamp(0.0, 1.0)).sin().powi(2) } else { 1.0 };
        insets.into_iter().map(fade).collect()
    }

    /// How far a point lies to the side of a 2D line; zero for an area.
    pub fn offset(&self, point: Position) -> f64 {
        if let Outline::Line(line) = &self.0 { line.offset(point) } else { 0.0 }
    }

    /// The y of a 2D line that runs along x.
    pub fn y_of_line(&self) -> Option<f64> {
        match &self.0 {
            Outline::Line(line) if line.direction[1].abs() < 1e-3 => Some(line.centre[1]),
            _ => None,
        }
    }
}

struct Line {
    centre: Plan,
    direction: Plan,
}

impl Line {
    /// The principal axis of the stations on the map.
    fn through(stations: &[Position]) -> Self {
        let centre =
            [0, 1].map(|axis| stations.iter().map(|station| station[axis]).sum::<f64>() / stations.len() as f64);
        let moment =
            |a: usize, b: usize| stations.iter().map(|at| (at[a] - centre[a]) * (at[b] - centre[b])).sum::<f64>();
        let (sine, cosine) = ((2.0 * moment(0, 1)).atan2(moment(0, 0) - moment(1, 1)) / 2.0).sin_cos();
        Self { centre, direction: [cosine, sine] }
    }

    fn along(&self, [x, y, _]: Position) -> f64 {
        along(self.direction, [x - self.centre[0], y - self.centre[1]])
    }

    fn offset(&self, [x, y, _]: Position) -> f64 {
        along([-self.direction[1], self.direction[0]], [x - self.centre[0], y - self.centre[1]]).abs()
    }

    /// (distance along the line, index), in order along it.
    fn sorted(&self, stations: &[Position]) -> Vec<(f64, usize)> {
        let mut sorted: Vec<_> = stations.iter().map(|&station| self.along(station)).zip(0..).collect();
        sorted.sort_by(|a, b| a.0.total_cmp(&b.0));
        sorted
    }
}
