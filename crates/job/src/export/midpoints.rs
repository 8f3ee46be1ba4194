//! The common midpoints of shot gathers whose sources stand at their stations.

use redatum_segy::Bin;
use redatum_seismic::geometry::{Dimensions, GridRows, Line, Position, middle, nearest_in_plan};

/// Bins that are half as wide as the stations are apart.
pub(super) struct Midpoints<'a> {
    sources: &'a [Position],
    stations: &'a [Position],
    /// The station at which each source stands.
    source_stations: Vec<usize>,
    /// Each station's row, and its place along that in mean steps. Stations that are scattered over an area have none.
    places: Vec<(usize, f64)>,
    /// The numbers of inlines and of crosslines.
    counts: [usize; 2],
}

impl<'a> Midpoints<'a> {
    pub fn new(sources: &'a [Position], stations: &'a [Position]) -> Self {
        let rows = GridRows::of(stations);
        let mut counts = [2 * rows.count() - 1, 2 * rows.length() - 1];
        let places = if rows.count() > 1 {
            (0..stations.len()).map(|index| (index / rows.length(), (index % rows.length()) as f64)).collect()
        } else if Dimensions::of(stations) == Dimensions::Two {
            let line = Line::through(stations);
            let along: Vec<_> = stations.iter().map(|&station| line.x_of(station)).collect();
            let first = along.iter().copied().fold(f64::INFINITY, f64::min);
            let last = along.iter().copied().fold(first, f64::max);
            along.iter().map(|x| (0, (x - first) / (last - first) * (stations.len() - 1) as f64)).collect()
        } else {
            counts = [0, 0];
            Vec::new()
        };
        let source_stations = sources.iter().map(|&source| nearest_in_plan(stations, source)).collect();
        Self { sources, stations, source_stations, places, counts }
    }

    /// The index of the station at which a gather's source stands.
    pub fn station_of(&self, gather: usize) -> usize {
        self.source_stations[gather]
    }

    /// The numbers of inlines and of crosslines, which are zero if the bins have no numbers.
    pub fn counts(&self) -> [usize; 2] {
        self.counts
    }

    pub fn bin(&self, gather: usize, trace: usize) -> Bin {
        let [x, y, _] = middle(&[self.sources[gather], self.stations[trace]]);
        let unnumbered = Bin { x, y, ..Bin::default() };
        let Some(&(row, place)) = self.places.get(trace) else { return unnumbered };
        let (source_row, source_place) = self.places[self.station_of(gather)];
        let inline = row + source_row + 1;
        let crossline = (place + source_place).round() as usize + 1;
        Bin { cdp: (inline - 1) * self.counts[1] + crossline, inline, crossline, ..unnumbered }
    }
}
