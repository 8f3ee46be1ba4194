//! What an array says of itself: the names of its axes, its units, and the coordinates that are saved beside it.

mod coordinate;
mod names;
mod order;
mod positions;
mod time;
mod units;

use std::sync::Once;

use redatum_error::{ErrorKind, Result, warn};

use super::member::Member;
pub use coordinate::{Coordinate, Steps, tidy};
use names::Name;
pub use names::{AxisKind, Direction};
pub use positions::StatedPositions;
pub use time::TimeAxis;
pub use units::{metres_in, seconds_in};

/// The labels of one array. A coordinate is read only when it is asked for. Errors do not name the file.
pub struct Labels {
    file: String,
    array: Member,
    neighbours: Vec<Neighbour>,
}

/// Another array of the same file, which may be a coordinate.
struct Neighbour {
    member: Member,
    name: Name,
    /// The axes of the labelled array along which it runs, if it shares their names. A single number has none.
    axes: Option<Vec<usize>>,
    /// Warns once if it cannot be read.
    warning: Once,
}

impl Labels {
    pub(super) fn new(file: String, array: Member, others: Vec<Member>) -> Self {
        let axis_of = |(name, length): (&String, &usize)| {
            let is_same = |axis: &usize| array.axis_names[*axis] == *name && array.shape[*axis] == *length;
            (0..array.shape.len()).find(is_same).filter(|_| !name.is_empty())
        };
        let neighbour = |member: Member| Neighbour {
            // The fields of a MATLAB struct are listed as STRUCT.FIELD.
            name: Name::new(member.name.rsplit('.').next().unwrap_or_default()),
            axes: member.axis_names.iter().zip(&member.shape).map(axis_of).collect(),
            member,
            warning: Once::new(),
        };
        let is_beside = |member: &Member| struct_of(&member.name) == struct_of(&array.name);
        let neighbours = others.into_iter().filter(is_beside).map(neighbour).collect();
        Self { file, array, neighbours }
    }

    /// One name for each axis, which is empty where the axis has none.
    pub fn axis_names(&self) -> &[String] {
        &self.array.axis_names
    }

    /// The units of the array's values.
    pub fn units(&self) -> Option<&str> {
        self.array.units()
    }

    /// What an axis counts, if its name tells.
    pub fn kind(&self, axis: usize) -> Option<AxisKind> {
        Name::new(self.axis_names().get(axis)?).kind()
    }

    /// Whether the name of an axis says that it is one of times.
    pub fn is_time(&self, axis: usize) -> bool {
        self.kind(axis) == Some(AxisKind::Time) && !Name::new(&self.axis_names()[axis]).is_sample()
    }

    /// Whether the names of its axes say that it holds the traces of sources or receivers.
    pub fn names_stations(&self) -> bool {
        (0..self.axis_names().len()).any(|axis| matches!(self.kind(axis), Some(AxisKind::Source | AxisKind::Receiver)))
    }

    /// The direction in which an axis of a grid runs: by its name, or else by the only coordinate that fits it.
    pub fn direction(&self, axis: usize) -> Option<Direction> {
        let shape = &self.array.shape;
        let is_only_fit = shape.iter().filter(|&&length| length == shape[axis]).count() == 1;
        let fitting =
            self.neighbours.iter().filter(|other| other.runs_along(axis) || is_only_fit && other.fits(shape[axis]));
        let mut directions = fitting.filter_map(|other| other.grid_direction());
        let by_coordinate = directions.next().filter(|&first| directions.all(|other| other == first));
        let name = &self.axis_names()[axis];
        // A count such as nx names its axis too.
        let by_name = |name: &str| Some(Name::new(name).position()?.0);
        by_name(name).or_else(|| by_name(name.strip_prefix(['n', 'i'])?)).or(by_coordinate)
    }

    /// The coordinate of a grid in one direction, along exactly these axes in any order.
    ///
    /// # Errors
    /// If the storage fails.
    pub fn grid_coordinate(&self, direction: Direction, axes: &[usize]) -> Result<Option<Coordinate>> {
        let is_wanted = |other: &Neighbour| other.grid_direction() == Some(direction);
        if let [axis] = *axes {
            return self.along(axis, is_wanted);
        }
        let is_same = |own: &Vec<usize>| own.len() == axes.len() && axes.iter().all(|axis| own.contains(axis));
        let found = self.neighbours.iter().find(|other| is_wanted(other) && other.axes.as_ref().is_some_and(is_same));
        found.map_or(Ok(None), |other| self.read(other, None))
    }

    /// A wanted coordinate that runs along an axis; or else one of no axis that has the same length.
    fn along(&self, axis: usize, is_wanted: impl Fn(&Neighbour) -> bool) -> Result<Option<Coordinate>> {
        let wanted = || self.neighbours.iter().filter(|other| is_wanted(other));
        let found = wanted().find(|other| other.runs_along(axis));
        let found = found.or_else(|| wanted().find(|other| other.fits(self.array.shape[axis])));
        found.map_or(Ok(None), |other| self.read(other, Some(axis)))
    }

    /// Reads a coordinate. A list is taken to run along `axis`, if one is given.
    fn read(&self, other: &Neighbour, axis: Option<usize>) -> Result<Option<Coordinate>> {
        let member = &other.member;
        let values = match member.open().and_then(|values| values.read_all(&member.name)) {
            Ok(values) => values,
            // Flags can take its place, and are asked for if they are needed.
            Err(error) if error.kind() == ErrorKind::Input => {
                other.warning.call_once(|| warn!("{}: a coordinate is not used: {error}", self.file));
                return Ok(None);
            }
            Err(error) => return Err(error),
        };
        let is_count = |units: &str| ["1", "sample", "samples", "index"].contains(&units.to_lowercase().as_str());
        Ok(Some(Coordinate {
            name: member.name.clone(),
            axes: axis.filter(|_| values.ndim() == 1).map_or(other.axes.clone().unwrap_or_default(), |axis| vec![axis]),
            values,
            units: member.units().or(other.name.units.as_deref()).filter(|units| !is_count(units)).map(String::from),
            points_up: member.text(&["positive"]).map_or(other.name.points_up(), |way| way.eq_ignore_ascii_case("up")),
        }))
    }
}

impl Neighbour {
    fn runs_along(&self, axis: usize) -> bool {
        self.axes.as_deref() == Some(&[axis])
    }

    /// Whether it is a list of this length that is tied to no axis, as all lists in .npz and MATLAB files are.
    fn fits(&self, length: usize) -> bool {
        self.axes.is_none() && self.member.shape == [length]
    }

    /// Its direction, unless it is a coordinate of stations or points.
    fn grid_direction(&self) -> Option<Direction> {
        self.name.position().filter(|(_, owner)| owner.is_none()).map(|(direction, _)| direction)
    }
}

fn struct_of(name: &str) -> &str {
    name.rsplit_once('.').map_or("", |(outer, _)| outer)
}
