//! Which recorded traces a wanted one borrows, and with what weights.

use super::kriging::{self, Difference, MOST_DONORS};
use super::tree::{Key, Query, Tree};
use super::{Acquisition, Pair};
use crate::geometry::{Dimensions, Line, Position};
use crate::units::usual_spacing;

/// What a metre of offset counts beside a metre of midpoint. Moveout takes out most of what the offset does.
const OFFSET_WEIGHT: f64 = 0.15;
/// What a metre counts by which a turn of the azimuth moves the ends. Its effect is of second order in the dip.
const AZIMUTH_WEIGHT: f64 = 0.02;
/// What a metre to the side of a 2D line counts. The earth is taken not to change that way.
const CROSSLINE_WEIGHT: f64 = 0.05;
/// The midpoints of a feathered cable may lie this share of the offset to the side of a 2D line.
const FEATHERING: f64 = 0.25;
/// The spacings within which a donor's midpoint must lie.
const REACH: f64 = 5.0;
/// The spacings over which an event of moderate dip turns its phase by a radian, in the middle of an unaliased band.
const CORRELATION_LENGTH: f64 = 3.0;
/// Within this share of a spacing, a trace was recorded where it is wanted.
const COINCIDENT: f64 = 0.01;

/// Where a wanted trace comes from.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Provenance {
    /// It was recorded.
    Recorded,
    /// It was recorded with source and receiver swapped.
    Reciprocal,
    /// It is moved out from others. The nearest one's source and receiver lie this many metres away, in sum.
    Moved(f64),
    /// It stays empty, since its offset is longer than any that was recorded.
    BeyondOffsets,
    /// It stays empty, since nothing of about its offset or more was recorded near its midpoint.
    InHole,
}

impl Provenance {
    /// The metres over which the trace is borrowed, unless it stays empty.
    pub fn distance(self) -> Option<f64> {
        match self {
            Self::Recorded | Self::Reciprocal => Some(0.0),
            Self::Moved(distance) => Some(distance),
            Self::BeyondOffsets | Self::InHole => None,
        }
    }
}

/// A recorded trace with its weight.
#[derive(Clone, Copy)]
pub(super) struct Donor {
    pub trace: u32,
    pub weight: f32,
}

/// The donors of one trace.
#[derive(Default)]
pub(super) struct Blend {
    /// The nearest ones, whose weights sum to 1.
    pub nearest: Vec<Donor>,
    /// In a gap of offsets, what continues the change with offset into the gap. These weights sum to 0.
    pub trend: Vec<Donor>,
}

/// Finds the donors of any pair of stations.
pub struct Donors {
    acquisition: Acquisition,
    tree: Tree,
    /// Its direction is the first axis of the search.
    line: Line,
    dimensions: Dimensions,
    /// The finer of the stations' and the recorded receivers' spacing.
    spacing: f64,
    reach: f64,
    longest_filled: f64,
}

impl Donors {
    pub(super) fn new(acquisition: Acquisition, stations: &[Position], dimensions: Dimensions) -> Self {
        let line = Line::through(stations);
        let tree = Tree::new(acquisition.pairs().map(|pair| key(&line, dimensions, pair, pair.offset())));
        let finest = |spacings: [f64; 2]| spacings.into_iter().filter(|&spacing| spacing > 0.0).reduce(f64::min);
        let of_stations = usual_spacing(stations);
        let of_groups = acquisition.group_interval();
        let of_survey = finest([of_groups, usual_spacing(acquisition.shots())]).unwrap_or(0.0);
        let spacing = finest([of_stations, of_groups]).unwrap_or(1.0);
        let coarser = of_stations.max(of_survey).max(spacing);
        let longest_filled = acquisition.longest_offset() + (1.0 + COINCIDENT) * spacing;
        // At the end of a spread, the last midpoint lies half the near gap from the last station.
        let reach = (REACH * coarser).max(acquisition.nearest_offset() / 2.0 + REACH / 2.0 * coarser);
        Self { acquisition, tree, line, dimensions, spacing, reach, longest_filled }
    }

    /// The recorded traces.
    pub fn acquisition(&self) -> &Acquisition {
        &self.acquisition
    }

    /// The metres within which a donor's midpoint must lie.
    pub fn reach(&self) -> f64 {
        self.reach
    }

    /// The finer of the stations' and the recorded receivers' spacing.
    pub fn spacing(&self) -> f64 {
        self.spacing
    }

    /// Where the trace of a pair comes from.
    pub fn provenance(&self, wanted: Pair) -> Provenance {
        if wanted.offset() > self.longest_filled {
            return Provenance::BeyondOffsets;
        }
        let found = self.search(wanted, None);
        if let Some((_, provenance)) = self.coincident(wanted, &found) {
            return provenance;
        }
        let distance = |trace: usize| {
            let donor = self.acquisition.pair(trace);
            wanted.distance_to(donor).min(wanted.distance_to(donor.swapped()))
        };
        found.into_iter().map(distance).reduce(f64::min).map_or(Provenance::InHole, Provenance::Moved)
    }

    /// The recorded trace that is nearest to a pair in midpoint and offset, if any is within reach.
    pub fn nearest(&self, wanted: Pair) -> Option<usize> {
        self.search(wanted, None).first().copied()
    }

    /// The donors of a pair. With `least_offset`, shorter offsets count as not recorded.
    pub(super) fn blend(&self, wanted: Pair, least_offset: Option<f64>) -> Blend {
        let offset = wanted.offset();
        if offset > self.longest_filled {
            return Blend::default();
        }
        let found = self.search(wanted, least_offset);
        if let Some((trace, _)) = self.coincident(wanted, &found) {
            return Blend { nearest: vec![Donor { trace: trace as u32, weight: 1.0 }], trend: Vec::new() };
        }
        let nearest = self.weighed(wanted, &found);
        let is_farther = |&trace: &usize| self.acquisition.pair(trace).offset() > offset + self.spacing / 2.0;
        let is_in_gap = !found.is_empty() && found.iter().all(is_farther);
        Blend { trend: if is_in_gap { self.trend(wanted, &nearest) } else { Vec::new() }, nearest }
    }

    /// What moveout leaves grows with the square of the offset. So the difference between the nearest donors and others
    /// that are as far again in that square is what the nearest lack.
    fn trend(&self, wanted: Pair, nearest: &[Donor]) -> Vec<Donor> {
        let mean_square = |donors: &[Donor]| -> f64 {
            let square = |donor: &Donor| self.acquisition.pair(donor.trace as usize).offset().powi(2);
            donors.iter().map(|donor| f64::from(donor.weight) * square(donor)).sum()
        };
        let near_square = mean_square(nearest);
        let step = near_square - wanted.offset().powi(2);
        if step <= 0.0 {
            return Vec::new();
        }
        let farther = self.weighed(wanted, &self.search(wanted, Some((near_square + step).sqrt())));
        if farther.is_empty() {
            return Vec::new();
        }
        let factor = (step / (mean_square(&farther) - near_square)).clamp(0.0, 1.0) as f32;
        let scaled = |donor: &Donor, factor: f32| Donor { weight: factor * donor.weight, ..*donor };
        let added = nearest.iter().map(|donor| scaled(donor, factor));
        added.chain(farther.iter().map(|donor| scaled(donor, -factor))).collect()
    }

    fn search(&self, wanted: Pair, least_offset: Option<f64>) -> Vec<usize> {
        let offset = least_offset.unwrap_or(wanted.offset());
        let centre = key(&self.line, self.dimensions, wanted, offset);
        let aside = match self.dimensions {
            Dimensions::Two => CROSSLINE_WEIGHT * (self.reach + FEATHERING * offset),
            Dimensions::Three => self.reach,
        };
        let reach = [self.reach as f32, aside as f32, f32::INFINITY, f32::INFINITY, f32::INFINITY];
        let mut least: Key = std::array::from_fn(|axis| centre[axis] - reach[axis]);
        // A short offset knows nothing of the wide angles of a much longer one.
        least[2] = (OFFSET_WEIGHT * least_offset.unwrap_or(offset - self.reach)) as f32;
        let most = std::array::from_fn(|axis| centre[axis] + reach[axis]);
        self.tree.nearest(&Query { centre, least, most, count: MOST_DONORS })
    }

    /// A trace that was recorded at the wanted pair, or else at the opposite one.
    fn coincident(&self, wanted: Pair, found: &[usize]) -> Option<(usize, Provenance)> {
        let recorded_at = |pair: Pair| {
            let is_there = |&trace: &usize| pair.distance_to(self.acquisition.pair(trace)) <= COINCIDENT * self.spacing;
            found.iter().copied().find(is_there)
        };
        let own = recorded_at(wanted).map(|trace| (trace, Provenance::Recorded));
        own.or_else(|| recorded_at(wanted.swapped()).map(|trace| (trace, Provenance::Reciprocal)))
    }

    fn weighed(&self, wanted: Pair, found: &[usize]) -> Vec<Donor> {
        if found.is_empty() {
            return Vec::new();
        }
        let place = |pair: Pair| coordinates(&self.line, self.dimensions, pair, pair.offset());
        let centre = place(wanted);
        let heading = wanted.heading();
        let difference = |&trace: &usize| {
            let donor = self.acquisition.pair(trace);
            let own = place(donor);
            let own_heading = donor.heading();
            Difference {
                midpoint: [0, 1].map(|axis| own[axis] - centre[axis]),
                heading: [0, 1].map(|axis| own_heading[axis] - heading[axis]),
                error: (2..5).map(|axis| (own[axis] - centre[axis]).powi(2)).sum::<f64>().sqrt(),
            }
        };
        let mut differences: Vec<_> = found.iter().map(difference).collect();
        let least = |measure: fn(&Difference) -> f64| differences.iter().map(measure).fold(f64::INFINITY, f64::min);
        // Donors that are all far away would look unrelated to the wanted trace, and be averaged.
        let length = (CORRELATION_LENGTH * self.spacing).max(2.0 * least(|one| one.midpoint[0].hypot(one.midpoint[1])));
        // No choice of weights takes out an error that all donors share.
        let shared_error = least(|one| one.error);
        for difference in &mut differences {
            difference.midpoint = difference.midpoint.map(|metres| metres / length);
            difference.error = (difference.error - shared_error) / length;
        }
        let weighed = found.iter().zip(kriging::weights(&differences)).filter(|(_, weight)| *weight != 0.0);
        weighed.map(|(&trace, weight)| Donor { trace: trace as u32, weight: weight as f32 }).collect()
    }
}

/// The midpoint along and across the line, the `offset`, and twice the azimuth, which a swap of the ends leaves alone.
fn coordinates(line: &Line, dimensions: Dimensions, pair: Pair, offset: f64) -> [f64; 5] {
    let midpoint = pair.midpoint();
    let [east, north] = pair.heading();
    let across_weight = match dimensions {
        Dimensions::Two => CROSSLINE_WEIGHT,
        Dimensions::Three => 1.0,
    };
    [
        line.along(midpoint),
        across_weight * line.across(midpoint),
        OFFSET_WEIGHT * offset,
        AZIMUTH_WEIGHT * offset * (east * east - north * north) / 2.0,
        AZIMUTH_WEIGHT * offset * east * north,
    ]
}

fn key(line: &Line, dimensions: Dimensions, pair: Pair, offset: f64) -> Key {
    coordinates(line, dimensions, pair, offset).map(|value| value as f32)
}
