//! The stations that a survey is regularised onto, where the user names none.

use std::collections::HashSet;

use redatum_error::{Result, ensure};
use redatum_ops::MAX_TRACES;

use super::{Acquisition, Pair};
use crate::geometry::{Dimensions, Line, Position, Stations, median};

/// Metres within which the receivers of two traces are the same.
const SAME_RECEIVER: f64 = 0.1;
/// A node of a grid is kept if a midpoint lies within this many cells of it.
const CELLS_TO_A_MIDPOINT: i64 = 2;

/// The receivers of a fixed spread, or else a regular line or grid at the receivers' spacing and usual depth. Either
/// covers the ground where short offsets were recorded.
///
/// # Errors
/// If the survey is too small for that, or shows no spacing.
pub fn choose_stations(acquisition: &Acquisition, dimensions: Option<Dimensions>) -> Result<Vec<Position>> {
    const WAY_OUT: &str = "Give `onto` a table of stations";
    let interval = acquisition.group_interval();
    ensure!(interval > 0.0, "the shots have one receiver each, so there is no spacing to choose a grid by. {WAY_OUT}");
    let spacing = format!("{interval:.2e}").parse().unwrap_or(interval);
    let fixed = fixed_spread(acquisition);
    let dimensions = dimensions.or(fixed.as_deref().map(Dimensions::of)).unwrap_or_else(|| acquisition.dimensions());
    let frame = Frame::new(acquisition.shots(), dimensions);
    let short = 2.0 * (acquisition.nearest_offset() + spacing);
    let midpoints = acquisition.pairs().filter(|pair| pair.offset() <= short).map(|pair| frame.place(pair.midpoint()));
    let ranges = [0, 1].map(|axis| Range::of(midpoints.clone().map(|place| place[axis])));

    let stations = match fixed.filter(|receivers| Dimensions::of(receivers) == dimensions) {
        Some(mut receivers) => {
            let axes = dimensions as usize - 1;
            receivers.retain(|&receiver| (0..axes).all(|axis| ranges[axis].has(frame.place(receiver)[axis], spacing)));
            receivers
        }
        None => {
            let along = ranges[0].nodes(spacing);
            let across = if dimensions == Dimensions::Two { 0..=0 } else { ranges[1].nodes(spacing) };
            let count = [&along, &across].map(|nodes| (nodes.end() - nodes.start() + 1) as f64).iter().product::<f64>();
            ensure!(count <= MAX_TRACES as f64, "a grid {spacing} m apart would have {count} stations. {WAY_OUT}");
            let covered = covered_nodes(acquisition, &frame, spacing, dimensions);
            let depth = usual_depth(acquisition);
            let nodes = along.flat_map(|row| across.clone().map(move |column| [row, column]));
            let position = |node: [i64; 2]| frame.position(node.map(|index| index as f64 * spacing), depth);
            nodes.filter(|node| covered.contains(node)).map(position).collect()
        }
    };
    ensure!(
        stations.len() > 1 && Dimensions::of(&stations) == dimensions,
        "the {} shot(s) cover too little ground for a {}D grid {spacing} m apart. {WAY_OUT}, or check `dimensions`",
        acquisition.shots().len(),
        dimensions as u8
    );
    Ok(stations)
}

/// The receivers, if the shots share them so that each has at least half on average.
fn fixed_spread(acquisition: &Acquisition) -> Option<Vec<Position>> {
    let most = 2 * acquisition.count() / acquisition.shots().len();
    let mut receivers = Stations::new(SAME_RECEIVER);
    let is_fixed = acquisition.pairs().all(|pair| receivers.meet(pair.receiver) < most);
    is_fixed.then(|| {
        let mut receivers: Vec<_> = receivers.positions().iter().map(|position| position.map(to_millimetres)).collect();
        // The first shot's gap would leave its receivers for last.
        receivers.sort_by(|a, b| a[0].total_cmp(&b[0]).then(a[1].total_cmp(&b[1])));
        receivers
    })
}

fn covered_nodes(acquisition: &Acquisition, frame: &Frame, spacing: f64, dimensions: Dimensions) -> HashSet<[i64; 2]> {
    let cell = |pair: Pair| {
        let [row, column] = frame.place(pair.midpoint()).map(|metres| (metres / spacing).round() as i64);
        [row, if dimensions == Dimensions::Two { 0 } else { column }]
    };
    let mut cells = HashSet::new();
    for pair in acquisition.pairs() {
        cells.insert(cell(pair));
    }
    let steps = || -CELLS_TO_A_MIDPOINT..=CELLS_TO_A_MIDPOINT;
    let around = |[row, column]: [i64; 2]| steps().flat_map(move |a| steps().map(move |b| [row + a, column + b]));
    cells.into_iter().flat_map(around).collect()
}

fn usual_depth(acquisition: &Acquisition) -> f64 {
    // A prime step does not keep to one channel of the cable.
    let step = if acquisition.count() > 100_000 { 1009 } else { 1 };
    median(acquisition.pairs().step_by(step).map(|pair| pair.receiver[2]).collect())
}

fn to_millimetres(metres: f64) -> f64 {
    (metres * 1e3).round() / 1e3 + 0.0
}

/// Coordinates along and across the direction of shooting, from the first shot.
struct Frame {
    origin: Position,
    direction: [f64; 2],
}

impl Frame {
    fn new(shots: &[Position], dimensions: Dimensions) -> Self {
        if dimensions == Dimensions::Two {
            let line = Line::through(shots);
            let start = line.x_of(shots[0]);
            let [origin, ahead] = [start, start + 1.0].map(|x| line.position_at(x, 0.0));
            return Self { origin, direction: Pair { source: origin, receiver: ahead }.heading() };
        }
        // Four times the azimuth is the same for steps along a line, back along the next, and across between them.
        let azimuths = shots.windows(2).map(|pair| 4.0 * (pair[1][1] - pair[0][1]).atan2(pair[1][0] - pair[0][0]));
        let azimuth = median(azimuths.clone().map(f64::sin).collect()).atan2(median(azimuths.map(f64::cos).collect()));
        Self { origin: shots[0], direction: [(azimuth / 4.0).cos(), (azimuth / 4.0).sin()] }
    }

    fn place(&self, position: Position) -> [f64; 2] {
        let [east, north] = [0, 1].map(|axis| position[axis] - self.origin[axis]);
        let [cosine, sine] = self.direction;
        [cosine * east + sine * north, cosine * north - sine * east]
    }

    fn position(&self, [along, across]: [f64; 2], depth: f64) -> Position {
        let [cosine, sine] = self.direction;
        let east = self.origin[0] + cosine * along - sine * across;
        let north = self.origin[1] + sine * along + cosine * across;
        [east, north, depth].map(to_millimetres)
    }
}

struct Range {
    least: f64,
    most: f64,
}

impl Range {
    fn of(values: impl Iterator<Item = f64> + Clone) -> Self {
        Self { least: values.clone().fold(f64::INFINITY, f64::min), most: values.fold(f64::NEG_INFINITY, f64::max) }
    }

    fn has(&self, value: f64, margin: f64) -> bool {
        (self.least - margin..=self.most + margin).contains(&value)
    }

    /// The multiples of the spacing that lie in it, or a hair outside.
    fn nodes(&self, spacing: f64) -> std::ops::RangeInclusive<i64> {
        (self.least / spacing - 0.01).ceil() as i64..=(self.most / spacing + 0.01).floor() as i64
    }
}
