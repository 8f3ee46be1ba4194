//! The straight line that fits the stations of a 2D survey.

use super::Position;
use super::voronoi::{Plan, along};

/// The principal axis of some stations on the map.
pub struct Line {
    centre: Plan,
    direction: Plan,
    /// Where the first station and the two outermost ones lie along the line, from its centre.
    first: f64,
    least: f64,
    most: f64,
    /// How far the farthest station lies to the side.
    stray: f64,
}

impl Line {
    /// Fits it.
    pub fn through(stations: &[Position]) -> Self {
        let centre =
            [0, 1].map(|axis| stations.iter().map(|station| station[axis]).sum::<f64>() / stations.len() as f64);
        let moment =
            |a: usize, b: usize| stations.iter().map(|at| (at[a] - centre[a]) * (at[b] - centre[b])).sum::<f64>();
        let (sine, cosine) = ((2.0 * moment(0, 1)).atan2(moment(0, 0) - moment(1, 1)) / 2.0).sin_cos();
        let mut line = Self { centre, direction: [cosine, sine], first: 0.0, least: 0.0, most: 0.0, stray: 0.0 };
        line.first = stations.first().map_or(0.0, |&station| line.along(station));
        for &station in stations {
            line.least = line.least.min(line.along(station));
            line.most = line.most.max(line.along(station));
            line.stray = line.stray.max(line.across(station).abs());
        }
        line
    }

    /// Whether it runs along x, but for a tilt that its stations' scatter explains.
    pub fn runs_along_x(&self) -> bool {
        let tilt = self.direction[1].abs();
        self.is_parallel_to_x() || tilt < 0.1 && tilt * self.length() <= 4.0 * self.stray
    }

    /// The x that a 2D table or model gives a position. It is the survey's x if the line runs along that axis, and
    /// otherwise the distance along the line from the first station, towards its far end.
    pub fn x_of(&self, position: Position) -> f64 {
        if self.runs_along_x() { position[0] } else { self.heading() * (self.along(position) - self.first) }
    }

    /// The position under the line that has this depth, and this x in the sense of [`Line::x_of`].
    pub fn position_at(&self, x: f64, z: f64) -> Position {
        let [east, north] = self.direction;
        if self.is_parallel_to_x() {
            return [x, self.centre[1], z];
        }
        if self.runs_along_x() {
            return [x, self.centre[1] + (x - self.centre[0]) * north / east, z];
        }
        let from_centre = self.first + self.heading() * x;
        [self.centre[0] + from_centre * east, self.centre[1] + from_centre * north, z]
    }

    /// The distance between its outermost stations.
    pub(crate) fn length(&self) -> f64 {
        self.most - self.least
    }

    /// How far its farthest station lies to the side.
    pub(crate) fn stray(&self) -> f64 {
        self.stray
    }

    /// The signed distance of a position to the side.
    pub(crate) fn across(&self, [x, y, _]: Position) -> f64 {
        along([-self.direction[1], self.direction[0]], [x - self.centre[0], y - self.centre[1]])
    }

    pub(crate) fn along(&self, [x, y, _]: Position) -> f64 {
        along(self.direction, [x - self.centre[0], y - self.centre[1]])
    }

    /// Negative between the outermost stations.
    pub(super) fn distance_beyond_ends(&self, point: Position) -> f64 {
        (self.least - self.along(point)).max(self.along(point) - self.most)
    }

    /// (distance along the line, index), in order along it.
    pub(super) fn sorted(&self, stations: &[Position]) -> Vec<(f64, usize)> {
        let mut sorted: Vec<_> = stations.iter().map(|&station| self.along(station)).zip(0..).collect();
        sorted.sort_by(|a, b| a.0.total_cmp(&b.0));
        sorted
    }

    fn is_parallel_to_x(&self) -> bool {
        self.direction[1].abs() < 1e-3
    }

    /// 1 if the end that is farther from the first station lies in the line's direction, and -1 otherwise.
    fn heading(&self) -> f64 {
        if self.most - self.first >= self.first - self.least { 1.0 } else { -1.0 }
    }
}
