//! The arrays that a method gives, from which its store is laid out.

use redatum_error::Result;
use redatum_ops::solve::SolverSettings;
use redatum_seismic::Sampling;
use redatum_seismic::geometry::Position;

use crate::zarr::{ArraySpec, Blueprint, Fixed, position_names};
use crate::{Attributes, Destination, Kind, Progress, Writer};

/// Samples in a chunk, at most: few files, and still a part of a large survey can be read alone.
const CHUNK_SAMPLES: usize = 1 << 20;
/// The dimension of plane waves.
pub(crate) const SLOWNESS: &str = "slowness";

/// A named dimension of some arrays.
#[derive(Clone, Debug)]
pub struct Axis {
    /// The dimension's name, such as `virtual_source`.
    pub name: &'static str,
    /// What stands at each index.
    pub coordinate: Coordinate,
}

/// What stands along an axis.
#[derive(Clone, Debug)]
pub enum Coordinate {
    /// Places in the earth, which are stored as `NAME_x`, `NAME_y` and `NAME_z`.
    Positions(Vec<Position>),
    /// Numbers with their unit, which are stored under the axis's name.
    Values(Vec<f64>, &'static str),
    /// The x and y of plane waves' slownesses, which are stored under the axis's name and as `NAME_y`.
    Slownesses(Vec<[f64; 2]>),
    /// So many items that have only their index.
    Count(usize),
}

impl Axis {
    /// An axis of places.
    pub fn positions(name: &'static str, positions: &[Position]) -> Self {
        Self { name, coordinate: Coordinate::Positions(positions.into()) }
    }

    /// The axis `slowness`, of plane waves with these `[x, y]` in s/m.
    pub fn slownesses(slownesses: Vec<[f64; 2]>) -> Self {
        Self { name: SLOWNESS, coordinate: Coordinate::Slownesses(slownesses) }
    }

    /// The axis `time`: the record, from t = 0.
    pub fn time(sampling: &Sampling) -> Self {
        let times = (0..sampling.nt).map(|sample| sample as f64 * sampling.dt);
        Self { name: "time", coordinate: Coordinate::Values(times.collect(), "s") }
    }

    /// The axis `two_sided_time`: 2 nt − 1 samples around t = 0.
    pub fn two_sided_time(sampling: &Sampling) -> Self {
        let times = (1..2 * sampling.nt).map(|step| (step as f64 - sampling.nt as f64) * sampling.dt);
        Self { name: "two_sided_time", coordinate: Coordinate::Values(times.collect(), "s") }
    }

    /// The number of indices.
    pub fn length(&self) -> usize {
        match &self.coordinate {
            Coordinate::Positions(positions) => positions.len(),
            Coordinate::Values(values, _) => values.len(),
            Coordinate::Slownesses(slownesses) => slownesses.len(),
            Coordinate::Count(count) => *count,
        }
    }

    /// The lists that say what stands along it, each with its name and its unit.
    pub fn lists(&self) -> Vec<(String, &'static str, Vec<f64>)> {
        match &self.coordinate {
            Coordinate::Positions(positions) => {
                let list = |(axis, name): (usize, String)| (name, "m", positions.iter().map(|at| at[axis]).collect());
                position_names(self.name).into_iter().enumerate().map(list).collect()
            }
            Coordinate::Values(values, unit) => vec![(self.name.into(), unit, values.clone())],
            Coordinate::Slownesses(slownesses) => {
                let (x, y) = slownesses.iter().map(|&[x, y]| (x, y)).unzip();
                vec![(self.name.into(), "s/m", x), (format!("{}_y", self.name), "s/m", y)]
            }
            Coordinate::Count(_) => Vec::new(),
        }
    }

    fn stored(&self) -> Vec<Fixed> {
        self.lists().into_iter().map(|(name, unit, values)| Fixed::new(&name, self.name, unit, values)).collect()
    }
}

/// One array of f32 that a method gives.
#[derive(Clone, Debug)]
pub struct Output {
    /// Its name in a store.
    pub name: &'static str,
    /// The names of its axes: that of the units, and up to two more.
    pub axes: Vec<&'static str>,
    /// What it holds, as a figure would label it.
    pub title: &'static str,
    /// The unit of its values.
    pub unit: &'static str,
    /// If its chunks are compressed, the share of their size that is expected to be left.
    pub compressed_share: Option<f64>,
}

impl Output {
    /// The unit of a wavefield, whose amplitude is that of its input.
    pub const ARBITRARY_UNIT: &'static str = "a.u.";

    /// An array of pure numbers.
    pub fn new(name: &'static str, title: &'static str, axes: &[&'static str]) -> Self {
        Self { name, axes: axes.into(), title, unit: "1", compressed_share: None }
    }

    /// With values in this unit.
    #[must_use]
    pub fn in_unit(self, unit: &'static str) -> Self {
        Self { unit, ..self }
    }

    /// With compressed chunks, which are expected to take this `share` of their size.
    #[must_use]
    pub fn compressed_to(self, share: f64) -> Self {
        Self { compressed_share: Some(share.min(1.0)), ..self }
    }
}

/// Values along one axis that belong to no unit, such as a wavelet that a calibration found.
#[derive(Clone, Debug)]
pub struct List {
    /// Its name in a store.
    pub name: &'static str,
    /// Its axis, which no output has.
    pub axis: Axis,
    /// One for each index of the axis.
    pub values: Vec<f32>,
}

impl List {
    /// Adds it to a store, with its axis.
    ///
    /// # Errors
    /// If the storage fails.
    pub fn write(&self, writer: &mut Writer) -> Result<()> {
        let own = Fixed::new(self.name, self.axis.name, "", self.values.iter().copied());
        self.axis.stored().iter().chain([&own]).try_for_each(|fixed| writer.add_fixed(fixed))
    }
}

/// All that a method gives.
#[derive(Clone, Debug)]
pub struct Outline {
    /// What its store says that it holds.
    pub kind: Kind,
    /// The axis that is solved and committed an index at a time, such as the focal points.
    pub units: Axis,
    /// The other axes.
    pub axes: Vec<Axis>,
    /// The arrays, in the order in which a batch holds them.
    pub outputs: Vec<Output>,
    /// The stop of each unit's solve, whose residuals are stored too.
    pub solver: SolverSettings,
    /// Further attributes of the store.
    pub attributes: Attributes,
}

impl Outline {
    /// The axes of an array, in its order.
    ///
    /// # Panics
    /// If it names an axis that the outline lacks.
    pub fn axes_of<'a>(&'a self, output: &'a Output) -> impl Iterator<Item = &'a Axis> {
        let named = |name: &&str| self.axes.iter().chain([&self.units]).find(|axis| axis.name == *name);
        output.axes.iter().map(move |name| named(name).expect("an axis of the outline"))
    }

    /// The shape of one unit's part of an array, as `[trace, sample]` with 1 for an axis that it lacks.
    pub fn unit_shape(&self, output: &Output) -> [usize; 2] {
        let others = self.axes_of(output).filter(|axis| axis.name != self.units.name);
        others.fold([1, 1], |[_, last], axis| [last, axis.length()])
    }

    /// Begins or resumes a store that has these settings.
    ///
    /// # Errors
    /// If the destination holds something else, is being written, or lacks the space.
    pub fn open_store(
        &self,
        destination: &Destination,
        settings: Attributes,
        progress: &dyn Progress,
    ) -> Result<Writer> {
        let units = self.units.length();
        let unit_axis = (self.units.name, units, 1);
        let iterations = self.solver.max_iterations();
        Writer::open(destination, self.kind, settings, progress, |earlier| {
            // A store that an earlier release began goes on without the arrays that were added since.
            let outputs = self.outputs.iter().filter(|output| earlier.is_none_or(|store| store.has(output.name)));
            let mut arrays: Vec<_> = outputs.map(|output| self.array_of(output)).collect();
            arrays.push(ArraySpec::new::<f32>("residual", &[unit_axis, ("iteration", iterations, iterations)]));
            arrays.push(ArraySpec::new::<u32>("iterations", &[unit_axis]));
            let mut fixed = vec![Fixed::new("iteration", "iteration", "", 1..=iterations as u32)];
            fixed.extend([&self.units].into_iter().chain(&self.axes).flat_map(Axis::stored));
            let along = self.units.name;
            let format_version =
                if self.outputs.iter().any(|output| output.compressed_share.is_some()) { 2 } else { 1 };
            Ok(Blueprint {
                format_version,
                attributes: self.attributes.clone(),
                along,
                unit_dimension: along,
                units,
                arrays,
                fixed,
            })
        })
    }

    /// The disk space that its arrays are expected to take.
    pub fn disk_bytes(&self) -> u64 {
        self.outputs.iter().map(|output| self.array_of(output).bytes).fold(0, u64::saturating_add)
    }

    fn array_of(&self, output: &Output) -> ArraySpec {
        let [traces, samples] = self.unit_shape(output);
        let traces_in_chunk = traces.div_ceil(traces.div_ceil((CHUNK_SAMPLES / samples).max(1)));
        let mut chunk = [traces_in_chunk, samples].into_iter().skip(3 - output.axes.len());
        let mut chunk_of = |axis: &Axis| if axis.name == self.units.name { 1 } else { chunk.next().unwrap_or(1) };
        let axes: Vec<_> = self.axes_of(output).map(|axis| (axis.name, axis.length(), chunk_of(axis))).collect();
        // xarray takes a list with its axis's own name for a coordinate, and must be told of the others.
        let others =
            |axis: &Axis| Vec::from_iter(axis.lists().into_iter().map(|list| list.0).filter(|name| name != axis.name));
        let located: Vec<_> = self.axes_of(output).flat_map(others).collect();
        let array =
            ArraySpec::new::<f32>(output.name, &axes).with("long_name", output.title).with("units", output.unit);
        let array = output.compressed_share.into_iter().fold(array, ArraySpec::compressed_to);
        if located.is_empty() { array } else { array.with("coordinates", &located.join(" ")) }
    }
}
