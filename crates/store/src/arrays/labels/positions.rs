//! Where the stations or focal points along an axis lie, by the array's coordinates.

use ndarray::Axis;
use redatum_error::{Result, ensure};
use redatum_seismic::geometry::Position;

use super::{AxisKind, Coordinate, Direction, Labels, Neighbour, metres_in};
use crate::table::Positions;

/// Metres within which two coordinates agree.
const SAME: f64 = 0.1;

/// The positions that an array's coordinates give.
pub struct StatedPositions {
    /// The names of those coordinates.
    pub names: Vec<String>,
    /// Metres along x, y and z, for each direction that has a coordinate. There is always one for x.
    columns: [Option<Vec<f64>>; 3],
}

impl StatedPositions {
    /// As a table, with zeros in the directions that have no coordinate.
    pub fn table(&self) -> Positions {
        let count = self.columns[0].as_ref().map_or(0, Vec::len);
        let position = |index: usize| self.columns.each_ref().map(|column| column.as_ref().map_or(0.0, |at| at[index]));
        Positions { positions: (0..count).map(position).collect(), has_y: self.columns[1].is_some() }
    }

    /// Whether depths are stated.
    pub fn has_z(&self) -> bool {
        self.columns[2].is_some()
    }

    /// In words, the first of `positions` that lies elsewhere than stated. Their y counts only if they `have_y`.
    pub fn contradiction(&self, positions: &[Position], have_y: bool) -> Option<String> {
        let stated = [0, 1, 2].into_iter().filter(|&axis| have_y || axis != 1);
        let stated: Vec<_> = stated.filter_map(|axis| Some((axis, self.columns[axis].as_ref()?))).collect();
        positions.iter().enumerate().find_map(|(index, position)| {
            stated.iter().find_map(|&(axis, column)| {
                let own = *column.get(index)?;
                // In single precision, a northing is good to half a metre.
                let differs = (own - position[axis]).abs() > SAME + own.abs() * f64::from(f32::EPSILON);
                differs.then(|| {
                    let direction = ["x", "y", "z"][axis];
                    format!("number {index}, counting from 0, has {direction} = {} m, not {own} m", position[axis])
                })
            })
        })
    }
}

impl Labels {
    /// The positions along an axis, if it has a coordinate x. It counts things of this `kind`, unless its name differs.
    ///
    /// # Errors
    /// If they are no lengths, or change from gather to gather.
    pub fn positions(&self, axis: usize, kind: AxisKind) -> Result<Option<StatedPositions>> {
        let mut stated = StatedPositions { names: Vec::new(), columns: Default::default() };
        for (place, direction) in [Direction::X, Direction::Y, Direction::Z].into_iter().enumerate() {
            let claims =
                self.neighbours.iter().filter_map(|other| Some((self.claim(other, axis, kind, direction)?, other)));
            let mut claims: Vec<_> = claims.collect();
            claims.sort_by_key(|(claim, other)| (*claim, other.name.points_up()));
            let best = claims.first().map(|(claim, _)| *claim);
            let mut found = Vec::new();
            for (_, other) in claims.into_iter().filter(|(claim, _)| Some(*claim) == best) {
                let is_numbering = |coordinate: &Coordinate| direction == Direction::X && coordinate.is_index();
                found.extend(self.read(other, Some(axis))?.filter(|coordinate| !is_numbering(coordinate)));
            }
            // As in SEG-Y, a depth that comes with an elevation counts from there.
            found.dedup_by_key(|coordinate| coordinate.points_up);
            for coordinate in found {
                stated.names.push(coordinate.name.clone());
                let metres = self.column(coordinate.in_metres()?, axis)?;
                let sum = stated.columns[place].get_or_insert_with(|| vec![0.0; metres.len()]);
                sum.iter_mut().zip(metres).for_each(|(sum, metres)| *sum += metres);
            }
            if stated.columns[0].is_none() {
                return Ok(None);
            }
        }
        Ok(Some(stated))
    }

    /// How well a neighbour serves as this coordinate of an axis, where 0 is best; `None` if it does not.
    fn claim(&self, other: &Neighbour, axis: usize, kind: AxisKind, direction: Direction) -> Option<u8> {
        let length = *self.array.shape.get(axis)?;
        let units = other.member.units();
        let Some((own_direction, owner)) = other.name.position() else {
            // The axis's own coordinate may hold station numbers, so only its units make it a position.
            let is_own = other.runs_along(axis) && other.member.name == self.axis_names()[axis];
            return (is_own && direction == Direction::X && units.and_then(metres_in).is_some()).then_some(3);
        };
        if own_direction != direction || units.is_some_and(|units| units.starts_with("deg")) {
            return None;
        }
        if other.runs_along(axis) {
            return Some(0);
        }
        let reaches = other.member.shape.is_empty() || other.member.shape == [length] && other.axes.is_none();
        match owner {
            Some(owner) => {
                let is_per_trace = other.axes.as_ref().is_some_and(|axes| axes.len() == 2 && axes.contains(&axis));
                (owner == self.kind(axis).unwrap_or(kind) && (reaches || is_per_trace)).then_some(1)
            }
            // A lone z among the variables of a workspace may be any depth.
            None if other.member.shape.is_empty() && self.axis_names()[axis].is_empty() => None,
            // One plain x serves sources and receivers alike, but stations and focal points lie apart.
            None => match kind {
                AxisKind::Source | AxisKind::Receiver => (reaches || other.member.shape == [length]).then_some(2),
                AxisKind::Point => other.member.shape.is_empty().then_some(2),
                AxisKind::Station | AxisKind::Time | AxisKind::Frequency => None,
            },
        }
    }

    /// One value for each index of `axis`.
    fn column(&self, coordinate: Coordinate, axis: usize) -> Result<Vec<f64>> {
        let Coordinate { name, axes, values, .. } = coordinate;
        let Some(own) = axes.iter().position(|&along| along == axis) else {
            return Ok(vec![values.sum(); self.array.shape[axis]]);
        };
        let first_of = |lane: ndarray::ArrayViewD<'_, f64>| {
            let first = lane.first().copied().unwrap_or(0.0);
            ensure!(
                lane.iter().all(|value| (value - first).abs() <= SAME),
                "its coordinate {name:?} changes from gather to gather, but an array needs one fixed spread. Put the \
                 traces on the full list of stations, or give them as SEG-Y or SU"
            );
            Ok(first)
        };
        values.axis_iter(Axis(own)).map(first_of).collect()
    }
}
