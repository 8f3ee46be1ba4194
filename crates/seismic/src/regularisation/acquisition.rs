//! Where each recorded trace had its source and its receiver.

use serde::{Deserialize, Serialize};

use crate::geometry::{Dimensions, Position, Stations, distance, median};
use crate::units::usual_spacing;

/// Metres within which the sources of two traces are one shot.
const SAME_SHOT: f64 = 0.1;
/// The shots whose receivers are looked at to find their usual spacing.
const SAMPLED_SHOTS: usize = 5;

/// The two ends of a trace.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Pair {
    /// Where the wave starts.
    pub source: Position,
    /// Where it is recorded.
    pub receiver: Position,
}

impl Pair {
    /// The distance between the two ends on the map.
    pub fn offset(self) -> f64 {
        distance_in_plan(self.source, self.receiver)
    }

    /// The length of the straight line between the two ends.
    pub fn distance(self) -> f64 {
        distance(self.source, self.receiver)
    }

    /// The sum of the two depths, by which the path of a reflection is shorter than from z = 0.
    pub fn depths(self) -> f64 {
        self.source[2] + self.receiver[2]
    }

    pub(super) fn midpoint(self) -> Position {
        [0, 1, 2].map(|axis| (self.source[axis] + self.receiver[axis]) / 2.0)
    }

    /// The unit vector from the source to the receiver on the map, or zero if they stand together.
    pub(super) fn heading(self) -> [f64; 2] {
        let offset = self.offset().max(f64::MIN_POSITIVE);
        [0, 1].map(|axis| (self.receiver[axis] - self.source[axis]) / offset)
    }

    pub(super) fn swapped(self) -> Self {
        Self { source: self.receiver, receiver: self.source }
    }

    /// How far the source and the receiver must move on the map, in sum, to become those of `other`.
    pub(super) fn distance_to(self, other: Self) -> f64 {
        distance_in_plan(self.source, other.source) + distance_in_plan(self.receiver, other.receiver)
    }
}

fn distance_in_plan(a: Position, b: Position) -> f64 {
    ((a[0] - b[0]).powi(2) + (a[1] - b[1]).powi(2)).sqrt()
}

/// The live traces of a survey, numbered in the order of its input.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Acquisition {
    shots: Vec<Position>,
    traces: Vec<Trace>,
}

/// It is sent to workers as a tuple, since names would double the size.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(from = "(u32, u32, [f32; 3])", into = "(u32, u32, [f32; 3])")]
struct Trace {
    /// Its place in the input, where dead traces count too.
    index: u32,
    shot: u32,
    /// From the source to the receiver, which single precision holds to a millimetre in any coordinates.
    step: [f32; 3],
}

impl From<(u32, u32, [f32; 3])> for Trace {
    fn from((index, shot, step): (u32, u32, [f32; 3])) -> Self {
        Self { index, shot, step }
    }
}

impl From<Trace> for (u32, u32, [f32; 3]) {
    fn from(Trace { index, shot, step }: Trace) -> Self {
        (index, shot, step)
    }
}

/// Collects the traces of an [`Acquisition`].
pub struct AcquisitionBuilder {
    shots: Stations,
    traces: Vec<Trace>,
}

impl Default for AcquisitionBuilder {
    fn default() -> Self {
        Self { shots: Stations::new(SAME_SHOT), traces: Vec::new() }
    }
}

impl AcquisitionBuilder {
    /// Adds the trace that has this `index` in the input. The indices must rise.
    pub fn add(&mut self, index: u32, pair: Pair) {
        let shot = self.shots.meet(pair.source);
        let source = self.shots.positions()[shot];
        let step = [0, 1, 2].map(|axis| (pair.receiver[axis] - source[axis]) as f32);
        self.traces.push(Trace { index, shot: shot as u32, step });
    }

    /// The traces that were added.
    pub fn finish(mut self) -> Acquisition {
        self.traces.shrink_to_fit();
        Acquisition { shots: self.shots.positions().to_vec(), traces: self.traces }
    }
}

impl Acquisition {
    /// The memory that each trace takes at most: here, in the search tree, and in the copy for workers.
    pub const BYTES_PER_TRACE: u64 = 72;

    /// The number of live traces.
    pub fn count(&self) -> usize {
        self.traces.len()
    }

    /// The sources, in the order in which they first appear.
    pub fn shots(&self) -> &[Position] {
        &self.shots
    }

    /// The place of a trace in the input, where dead traces count too.
    pub fn index(&self, trace: usize) -> usize {
        self.traces[trace].index as usize
    }

    /// The two ends of a trace.
    pub fn pair(&self, trace: usize) -> Pair {
        let Trace { shot, step, .. } = self.traces[trace];
        let source = self.shots[shot as usize];
        Pair { source, receiver: [0, 1, 2].map(|axis| source[axis] + f64::from(step[axis])) }
    }

    /// The two ends of every trace.
    pub fn pairs(&self) -> impl Iterator<Item = Pair> + Clone {
        (0..self.count()).map(|trace| self.pair(trace))
    }

    /// Whether it has traces, each of a known shot, in rising order among the `inputs` traces of an input.
    pub fn fits(&self, inputs: usize) -> bool {
        self.traces.last().is_some_and(|last| (last.index as usize) < inputs)
            && self.traces.is_sorted_by(|a, b| a.index < b.index)
            && self.traces.iter().all(|trace| (trace.shot as usize) < self.shots.len())
    }

    /// The usual offset of a shot's nearest trace.
    pub fn nearest_offset(&self) -> f64 {
        median(self.nearest_traces().into_iter().map(|trace| self.pair(trace).offset()).collect())
    }

    /// The longest offset of any trace.
    pub fn longest_offset(&self) -> f64 {
        self.pairs().map(Pair::offset).fold(0.0, f64::max)
    }

    /// Whether the shots follow a line, and so do the receivers of each, however the cable drifts from it.
    pub fn dimensions(&self) -> Dimensions {
        let is_line = |stations: &[Position]| Dimensions::of(stations) == Dimensions::Two;
        let spreads = self.sampled_spreads();
        let are_lines = 2 * spreads.iter().filter(|receivers| is_line(receivers)).count() > spreads.len();
        if are_lines && is_line(&self.shots) { Dimensions::Two } else { Dimensions::Three }
    }

    /// The usual distance between neighbouring receivers of one shot; zero if shots have only one.
    pub(super) fn group_interval(&self) -> f64 {
        median(self.sampled_spreads().iter().map(|receivers| usual_spacing(receivers)).collect())
    }

    /// The trace with the shortest offset of each shot.
    pub(super) fn nearest_traces(&self) -> Vec<usize> {
        let mut nearest = vec![(f64::INFINITY, 0); self.shots.len()];
        for (trace, pair) in self.pairs().enumerate() {
            let known = &mut nearest[self.traces[trace].shot as usize];
            if pair.offset() < known.0 {
                *known = (pair.offset(), trace);
            }
        }
        nearest.into_iter().map(|(_, trace)| trace).collect()
    }

    /// The receivers of a few shots, spread over all.
    fn sampled_spreads(&self) -> Vec<Vec<Position>> {
        let receivers_of = |shot: usize| {
            let traces = (0..self.count()).filter(|&trace| self.traces[trace].shot as usize == shot);
            traces.map(|trace| self.pair(trace).receiver).collect()
        };
        spread_over(self.shots.len(), SAMPLED_SHOTS).map(receivers_of).collect()
    }
}

/// At most `most` indices below `count`, evenly spread and away from the ends.
pub(super) fn spread_over(count: usize, most: usize) -> impl Iterator<Item = usize> {
    let taken = most.min(count);
    (0..taken).map(move |step| (2 * step + 1) * count / (2 * taken))
}
