//! An array of traces as gathers with their stations.

use std::path::PathBuf;

use redatum_error::{ErrorKind, Result, bad_input, ensure, warn};
use redatum_segy::Overrides;
use redatum_seismic::geometry::{Position, check_positions};
use redatum_store::SavedArray;
use redatum_store::labels::{AxisKind, StatedPositions, TimeAxis};
use redatum_store::table::Positions;

use super::arrange::{numbered, positions};
use super::subset::{Kept, Subset};
use super::{Input, Level, Recorded, Request, Source};
use crate::Memory;
use crate::prepare::ensure_stations_fit;

/// One end of the traces: what stands there, and the flag that lists its positions.
#[derive(Clone, Copy)]
struct End {
    kind: AxisKind,
    flag: &'static str,
}

const SOURCES: End = End { kind: AxisKind::Source, flag: "`sources`" };
const RECEIVERS: End = End { kind: AxisKind::Receiver, flag: "`receivers`" };
const STATIONS: End = End { kind: AxisKind::Station, flag: "`stations`" };
const POINTS: End = End { kind: AxisKind::Point, flag: "`points`" };

impl Request {
    pub(super) fn of_array(&self, array: SavedArray, path: PathBuf, memory: Memory) -> Result<Recorded> {
        let name = path.display().to_string();
        ensure!(
            !self.fill_reciprocal && self.overrides == Overrides { dt: self.overrides.dt, ..Overrides::default() },
            "{name} is an array, but `fill_reciprocal` and the flags for headers are for SEG-Y and SU"
        );
        let is_spectrum = array.is_complex();
        let axes = self.axes_of(&array).map_err(|error| error.within(&name))?;
        let time = array.time_axis(axes)?;
        let array = array.into_gathers(axes)?;
        let [gather_end, trace_end] = match self.gathers_at {
            None => [SOURCES, RECEIVERS],
            Some(Level::Shallow) => [STATIONS, POINTS],
            Some(Level::Deep) => [POINTS, STATIONS],
        };
        let dt = self.interval(&name, time);
        let sources = gather_end.positions(&name, self.tables[0].as_ref(), array.gather_positions(gather_end.kind))?;
        let receivers = trace_end.positions(&name, self.tables[1].as_ref(), array.trace_positions(trace_end.kind))?;
        let needs =
            [(dt.is_none(), "`dt`"), (sources.is_none(), gather_end.flag), (receivers.is_none(), trace_end.flag)];
        let (Some(dt), Some(sources), Some(receivers)) = (dt, sources, receivers) else {
            let flags: Vec<_> = needs.into_iter().filter_map(|(is_needed, flag)| is_needed.then_some(flag)).collect();
            let step = time.bare_step.filter(|_| dt.is_none());
            let doubt = step.map_or(String::new(), |step| format!(". Its times step by {step}, but have no units"));
            return Err(bad_input!("{name} is an array, with no headers; give {}{doubt}", listed(&flags)));
        };

        ensure_stations_fit(&name, array.shape(), sources.len(), receivers.len())?;
        let roles = self.thin([numbered(&sources), numbered(&receivers)])?;
        let [gathers, traces] = roles.each_ref().map(|role| role.iter().filter_map(|station| station.index).collect());
        let kept = Kept::new(gathers, traces, &*array, (memory.usable() / 4).min(4 << 30));
        let input = Input(Source::Array { path, member: self.member.clone(), axes, kept: Some(kept.clone()) });
        let [sources, receivers] = roles.map(|role| positions(&role));
        let gathers = Box::new(Subset::new(array, kept)?);
        Ok(Recorded { gathers, input, sources, receivers, dt, is_spectrum, coverage: None })
    }

    /// The samples in a trace of any array, as it is stored, and the dt that was given or that it states.
    pub fn samples_and_dt(&self, array: &SavedArray) -> (usize, Option<f64>) {
        let shape = array.shape();
        let axes = self.axes_of(array).ok().filter(|_| shape.len() <= 3).or(self.axes);
        let samples = axes.and_then(|axes| shape.get(axes[2])).or(shape.last()).copied().unwrap_or(1);
        (samples, self.overrides.dt.or_else(|| array.time_axis(axes?).ok()?.dt))
    }

    /// Where gather, trace and time stand among an array's axes: by their names, by `axes`, or by default.
    fn axes_of(&self, array: &SavedArray) -> Result<[usize; 3]> {
        let labels = array.labels();
        let offset = labels.axis_names().iter().find(|name| name.to_lowercase().starts_with("offset"));
        ensure!(
            offset.is_none() || array.shape().len() != 3,
            "it has an axis of offsets, but an array needs one fixed spread. Put the traces on the full list of stations, \
             or give them as SEG-Y or SU"
        );
        let (wanted, usual) = match self.gathers_at {
            None => {
                let usual = if array.is_complex() { [1, 2, 0] } else { [0, 1, 2] };
                ([AxisKind::Source, AxisKind::Receiver, AxisKind::Time], usual)
            }
            Some(level) => {
                let by_depth = labels.point_and_station(AxisKind::Source);
                let is_told = by_depth == labels.point_and_station(AxisKind::Receiver);
                let [point, station] = if is_told { by_depth } else { [AxisKind::Point, AxisKind::Station] };
                match level {
                    Level::Shallow => ([station, point, AxisKind::Time], [1, 0, 2]),
                    Level::Deep => ([point, station, AxisKind::Time], [0, 1, 2]),
                }
            }
        };
        // A field is always asked for with some order, so the usual one does not count as given.
        let axes = match self.axes.filter(|&given| self.gathers_at.is_none() || given != usual) {
            Some(given) => labels.ensure_order(wanted, given).map(|()| given)?,
            None => labels.order(wanted, usual),
        };
        let [station, point, _] = axes;
        if self.gathers_at == Some(Level::Shallow)
            && wanted[1] == AxisKind::Point
            && (labels.kind(point), labels.kind(station)) == (Some(AxisKind::Source), Some(AxisKind::Receiver))
            && array.shape()[point] == array.shape()[station]
        {
            warn!(
                "the axis {:?} of the down-going field is taken as that of the focal points. If its sources are the \
                 stations, say so with `axes`; or name the axes point and station",
                labels.axis_names()[point]
            );
        }
        Ok(axes)
    }

    /// The dt that was given, or else the array's own.
    fn interval(&self, name: &str, time: TimeAxis) -> Option<f64> {
        if time.first_sample != 0 {
            let count = time.first_sample.abs();
            let side = if time.first_sample < 0 { "before" } else { "after" };
            tracing::info!("{name} begins {count} sample(s) {side} zero, and is cut or padded to begin there");
        }
        let Some(given) = self.overrides.dt else {
            return time.dt.inspect(|dt| tracing::info!("{name} states a dt of {dt} s"));
        };
        if !time.agrees_with(given) {
            let own = time.dt.map(|dt| format!("{dt} s")).or(time.bare_step.map(|step| step.to_string()));
            warn!(
                "`dt` {given} is used, but the times of {name} step by {}. Leave out `dt`, unless the file is wrong",
                own.unwrap_or_default()
            );
        }
        Some(given)
    }
}

impl End {
    /// The positions of the `table`, or else those that the array's coordinates state.
    fn positions(
        self,
        name: &str,
        table: Option<&Positions>,
        stated: Result<Option<StatedPositions>>,
    ) -> Result<Option<Vec<Position>>> {
        let flag = self.flag;
        let Some(table) = table else {
            // Stations with no depth are at the surface, but focal points are not.
            let Some(stated) = stated?.filter(|stated| stated.has_z() || self.kind != AxisKind::Point) else {
                return Ok(None);
            };
            let role = flag.trim_matches('-');
            tracing::info!("the {role} of {name} are placed by its coordinates {}", stated.names.join(", "));
            let positions = stated.table().positions;
            check_positions(&positions, role.trim_end_matches('s')).map_err(|error| error.within(name))?;
            return Ok(Some(positions));
        };
        match stated {
            Ok(Some(stated)) => {
                if let Some(difference) = stated.contradiction(&table.positions, table.has_y) {
                    warn!(
                        "the positions of {flag} are used, but they contradict the coordinates {} of {name}: \
                         {difference}. Leave out {flag}, unless the file is wrong",
                        stated.names.join(", ")
                    );
                }
            }
            Ok(None) => {}
            Err(error) if error.kind() == ErrorKind::Input => warn!("{flag} is used, but {error}"),
            Err(error) => return Err(error),
        }
        Ok(Some(table.positions.clone()))
    }
}

/// "a, b and c"
fn listed(words: &[&str]) -> String {
    match words {
        [first @ .., last] if !first.is_empty() => format!("{} and {last}", first.join(", ")),
        _ => words.concat(),
    }
}
