//! Where a list of stations or points lies, in a few numbers.

use redatum_error::Result;
use redatum_segy::TraceHeader;
use redatum_seismic::geometry::{Dimensions, Footprint, Position, Stations, check_positions, distance};
use redatum_store::Progress;
use serde::Serialize;

use super::request::WANDER;
use super::scan::has_stations;
use super::{Files, Request};

/// Different positions in headers that are told apart. Of a towed spread with more, only the extent is found.
const MOST_COUNTED: usize = 200_000;
/// Metres within which two positions are the same on the map.
const SAME_PLACE: f64 = 0.005;

/// Where some positions lie. Lengths are in metres, to the millimetre.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Extent {
    /// How many there are, unless they are too many to count.
    pub count: Option<usize>,
    /// Their range along x.
    pub x: Span,
    /// Their range along y.
    pub y: Span,
    /// Their range in depth.
    pub z: Span,
    /// The usual distance between neighbours on the map, in the finest and in the coarsest direction.
    pub spacing: Option<Span>,
    /// Set if they form a 2D line.
    pub line: Option<LineEnds>,
}

/// A range, with both ends.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Span {
    /// The lower end.
    pub min: f64,
    /// The upper end.
    pub max: f64,
}

/// The outermost stations of a 2D line.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct LineEnds {
    /// (x, y) of the end that is nearer to the first station.
    pub start: [f64; 2],
    /// (x, y) of the other end.
    pub end: [f64; 2],
    /// The direction from start to end, in degrees clockwise from +y, which is north.
    pub azimuth: f64,
}

impl Extent {
    /// `None` if there are no positions, or some are no place on Earth.
    pub fn of(positions: &[Position]) -> Option<Self> {
        check_positions(positions, "position").ok()?;
        let [x, y, z] = [0, 1, 2].map(|axis| Span::of(positions.iter().map(|position| position[axis])));
        let mut map = Stations::new(SAME_PLACE);
        for &[x, y, _] in positions {
            map.meet([x, y, 0.0]);
        }
        let map = map.positions();
        let mut extent = Self { count: Some(positions.len()), x, y, z, spacing: None, line: None };
        if map.len() > 1 {
            let dimensions = Dimensions::of(map);
            let spacing = Footprint::new(map, dimensions).ok().map(|footprint| footprint.spacing(map));
            extent.spacing = spacing.map(|spacing| Span::of(spacing.into_iter())).filter(|spacing| spacing.min > 0.0);
            extent.line = (dimensions == Dimensions::Two).then(|| LineEnds::of(map));
        }
        Some(extent)
    }
}

impl Span {
    fn of(values: impl Iterator<Item = f64> + Clone) -> Self {
        let min = rounded(values.clone().fold(f64::INFINITY, f64::min));
        Self { min, max: rounded(values.fold(f64::NEG_INFINITY, f64::max)) }
    }
}

impl LineEnds {
    fn of(map: &[Position]) -> Self {
        let farthest_from = |from: Position| {
            map.iter().copied().max_by(|a, b| distance(*a, from).total_cmp(&distance(*b, from))).unwrap_or(from)
        };
        let end = farthest_from(map[0]);
        let start = farthest_from(end);
        let azimuth = rounded((end[0] - start[0]).atan2(end[1] - start[1]).to_degrees()).rem_euclid(360.0);
        let [start, end] = [start, end].map(|[x, y, _]| [rounded(x), rounded(y)]);
        Self { start, end, azimuth: rounded(azimuth) }
    }
}

/// To three decimals, and with no sign on a zero.
fn rounded(value: f64) -> f64 {
    (value * 1e3).round() / 1e3 + 0.0
}

impl Request {
    /// The extents of the sources and of the receivers as the tables or else the headers state them, whether or not
    /// they make a survey.
    ///
    /// # Errors
    /// If the files cannot be read.
    pub fn extents(&self, files: &Files, progress: &dyn Progress) -> Result<[Option<Extent>; 2]> {
        let mut met = [(); 2].map(|()| Met::new(self.tolerance.unwrap_or(WANDER)));
        if let Files::Seismic(files) = files
            && self.tables.iter().any(Option::is_none)
        {
            files.survey(
                "finding the stations",
                progress,
                |headers: &mut Vec<TraceHeader>, _, trace| {
                    headers.extend(Some(trace.header()).filter(|header| trace.is_selected() && has_stations(header)));
                },
                |headers| {
                    for header in headers {
                        met.iter_mut().zip([header.source, header.receiver]).for_each(|(met, at)| met.add(at));
                    }
                    Ok(())
                },
            )?;
        }
        Ok([0, 1].map(|role| match &self.tables[role] {
            Some(table) => Extent::of(&table.positions),
            None => met[role].extent(),
        }))
    }
}

/// Positions from headers, in bounded memory.
struct Met {
    stations: Stations,
    lowest: Position,
    highest: Position,
}

impl Met {
    fn new(tolerance: f64) -> Self {
        Self { stations: Stations::new(tolerance), lowest: [f64::INFINITY; 3], highest: [f64::NEG_INFINITY; 3] }
    }

    fn add(&mut self, position: Position) {
        if check_positions(&[position], "position").is_err() {
            return;
        }
        self.lowest = [0, 1, 2].map(|axis| self.lowest[axis].min(position[axis]));
        self.highest = [0, 1, 2].map(|axis| self.highest[axis].max(position[axis]));
        if self.stations.positions().len() <= MOST_COUNTED {
            self.stations.meet(position);
        }
    }

    fn extent(&self) -> Option<Extent> {
        if self.stations.positions().len() <= MOST_COUNTED {
            return Extent::of(self.stations.positions());
        }
        Some(Extent { count: None, spacing: None, line: None, ..Extent::of(&[self.lowest, self.highest])? })
    }
}
