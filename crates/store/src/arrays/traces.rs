//! An array as gathers of traces that begin at t = 0.

use std::sync::Once;

use ndarray::{Array2, Array3, Axis, s};
use redatum_error::{Result, Warner, bad_input, ensure};

use super::SavedArray;
use super::labels::{AxisKind, StatedPositions, TimeAxis};
use super::member::Values;
use super::zarr::ZarrArray;
use crate::Gathers;

pub(super) struct ArrayGathers {
    array: SavedArray,
    /// In the array's own order.
    shape: [usize; 3],
    /// Where gather, trace and time stand in the `shape`.
    axes: [usize; 3],
    time: TimeAxis,
    /// Warns once of missing values.
    warning: Once,
    /// Gathers are read on many threads.
    warner: Warner,
}

impl ArrayGathers {
    pub fn new(array: SavedArray, axes: [usize; 3]) -> Result<Self> {
        ensure!((0..3).all(|axis| axes.contains(&axis)), "{axes:?} is no order of three axes");
        let mut shape = array.shape().to_vec();
        if shape.len() == 2 && matches!(array.values, Values::Dense(_)) {
            shape.insert(axes[0], 1);
        }
        let shape = shape.try_into();
        let shape =
            shape.map_err(|shape| bad_input!("{}: traces need 3 axes, but the shape is {shape:?}", array.name))?;
        let time = array.time_axis(axes)?;
        Ok(Self { array, shape, axes, time, warning: Once::new(), warner: Warner::current() })
    }

    /// With every sample of the array, whatever its time.
    pub fn whole(mut self) -> Self {
        self.time.first_sample = 0;
        self
    }

    /// Values in a sample: two for a spectrum.
    fn parts(&self) -> usize {
        1 + usize::from(self.array.is_complex())
    }

    /// Sets missing values to zero. A NaN counts as one only where it fills its trace, or a mark stood for it:
    /// xarray declares NaN missing in every array of floats, even where a computation failed.
    fn zero_missing(&self, zarr: &ZarrArray, gathers: &[usize], values: &mut Array3<f32>) {
        let packing = zarr.packing();
        if !packing.has_marks() && !packing.is_nan_missing() {
            return;
        }
        let (_, traces, samples) = values.dim();
        for (index, trace) in values.as_slice_mut().expect("standard order").chunks_mut(samples).enumerate() {
            let is_missing = trace.iter().all(|value| value.is_nan());
            if is_missing || packing.has_marks() && !redatum_ops::vector::is_finite(trace) {
                trace.iter_mut().filter(|value| value.is_nan()).for_each(|value| *value = 0.0);
                self.warning.call_once(|| {
                    self.warner.warn(format!(
                        "{}: values that hold its _FillValue are missing, and count as zeros, such as {} trace {} of \
                         gather {}, counting from 0. `redatum info` counts them as not_finite",
                        self.array.name,
                        if is_missing { "all of" } else { "some in" },
                        index % traces,
                        gathers[index / traces]
                    ));
                });
            }
        }
    }

    /// Puts zeros before a late first sample, or drops the samples before t = 0.
    fn start_at_zero(&self, values: Array3<f32>) -> Array3<f32> {
        let shift = self.time.first_sample * self.parts() as isize;
        if shift == 0 {
            return values;
        }
        let mut shifted = Array3::zeros((values.dim().0, values.dim().1, self.shape()[2]));
        shifted.slice_mut(s![.., .., shift.max(0)..]).assign(&values.slice(s![.., .., (-shift).max(0)..]));
        shifted
    }

    fn positions(&self, role: usize, kind: AxisKind) -> Result<Option<StatedPositions>> {
        if self.array.shape().len() != 3 {
            return Ok(None);
        }
        self.array.labels.positions(self.axes[role], kind).map_err(|error| error.within(&self.array.name))
    }
}

impl Gathers for ArrayGathers {
    fn name(&self) -> String {
        self.array.name.clone()
    }

    fn shape(&self) -> [usize; 3] {
        let [gathers, traces, samples] = self.axes.map(|axis| self.shape[axis]);
        [gathers, traces, samples.saturating_add_signed(self.time.first_sample) * self.parts()]
    }

    fn read(&self, gathers: &[usize]) -> Result<Array3<f32>> {
        Ok(self.start_at_zero(match &self.array.values {
            Values::Dense(dense) => dense.read_gathers(self.shape, self.axes, gathers)?,
            Values::Zarr(zarr) => {
                let mut values = zarr.read_gathers(self.axes, gathers)?;
                self.zero_missing(zarr, gathers, &mut values);
                values
            }
        }))
    }

    fn read_traces(&self, gather: usize, traces: &[usize]) -> Result<Array2<f32>> {
        let [gathers, width, samples] = self.shape;
        Ok(match &self.array.values {
            // Where each trace lies in one piece, the file is also an array with one trace in each gather.
            Values::Dense(dense) if self.axes == [0, 1, 2] && dense.inner_and_outer(self.shape, 2).0 == 1 => {
                let singles: Vec<_> = traces.iter().map(|trace| gather * width + trace).collect();
                let values = dense.read_gathers([gathers * width, 1, samples], self.axes, &singles)?;
                self.start_at_zero(values).index_axis_move(Axis(1), 0)
            }
            _ => self.read(&[gather])?.index_axis(Axis(0), 0).select(Axis(0), traces),
        })
    }

    fn grain(&self) -> usize {
        match &self.array.values {
            Values::Dense(dense) if dense.inner_and_outer(self.shape, self.axes[0]).1 == 1 => 1,
            Values::Dense(_) => self.shape[self.axes[0]],
            Values::Zarr(zarr) => zarr.chunk_shape()[self.axes[0]],
        }
    }

    fn working_bytes(&self) -> [u64; 2] {
        // A gather as it lies in the file.
        let stored = (4 * self.parts() * self.shape[self.axes[1]] * self.shape[self.axes[2]]) as u64;
        match &self.array.values {
            Values::Dense(_) => [0, stored],
            Values::Zarr(zarr) => [zarr.working_bytes(), if self.time.first_sample == 0 { 0 } else { stored }],
        }
    }

    fn stamp(&self) -> Option<String> {
        let Values::Dense(dense) = &self.array.values else { return None };
        let stamp = format!("{}, axes {:?}", dense.stamp()?, self.axes);
        let first = self.time.first_sample;
        Some(if first == 0 { stamp } else { format!("{stamp}, from sample {first}") })
    }

    fn dt(&self) -> Option<f64> {
        self.time.dt
    }

    fn df(&self) -> Option<f64> {
        self.time.df
    }

    fn gather_positions(&self, kind: AxisKind) -> Result<Option<StatedPositions>> {
        self.positions(0, kind)
    }

    fn trace_positions(&self, kind: AxisKind) -> Result<Option<StatedPositions>> {
        self.positions(1, kind)
    }
}
