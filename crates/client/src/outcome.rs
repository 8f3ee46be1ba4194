//! What a job gives, and reading what one has stored.

use std::collections::BTreeMap;
use std::fmt;
use std::path::Path;

use ndarray::{Array2, Array3, ArrayD};
use redatum_error::Result;
use redatum_store::{Axis, Outline, Results};
use serde_json::Value;

use crate::{Kernel, Report};

/// What a [`Job`](crate::Job) gave. It is displayed as the binary would word it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Outcome {
    /// Reasons to doubt the result.
    pub warnings: Vec<String>,
    /// With no `out`: a method's arrays, with the names and the axes that a store would give them.
    pub arrays: BTreeMap<String, ArrayD<f32>>,
    /// With no `out`: what stands along those axes, such as `time` and `point_x`.
    pub coordinates: BTreeMap<String, Vec<f64>>,
    /// With no `out`: how the iteration of each point, virtual source or depth went.
    pub reports: Vec<Report>,
    /// With no `out`: the kernel of `prepare` or `synth`.
    pub kernel: Option<Kernel>,
    /// With no `out`: the names, axes and units of the arrays.
    #[doc(hidden)]
    pub outline: Option<Outline>,
    pub(crate) json: Value,
    text: String,
}

impl Outcome {
    /// The object that the command prints with `--json`.
    pub fn json(&self) -> String {
        self.json.to_string()
    }

    pub(crate) fn new(mut json: Value, text: String, warnings: Vec<String>) -> Self {
        json["warnings"] = warnings.clone().into();
        Self {
            warnings,
            arrays: BTreeMap::new(),
            coordinates: BTreeMap::new(),
            reports: Vec::new(),
            kernel: None,
            outline: None,
            json,
            text,
        }
    }

    /// Takes a method's arrays, each of which comes as `[unit, trace, sample]`.
    pub(crate) fn take_arrays(&mut self, outline: &Outline, arrays: Vec<Array3<f32>>) {
        for (output, array) in outline.outputs.iter().zip(arrays) {
            let is_unit = |name: &str| name == outline.units.name;
            let others = outline.axes_of(output).filter(|axis| !is_unit(axis.name));
            let shape: Vec<_> = [&outline.units].into_iter().chain(others).map(|axis| axis.length()).collect();
            let mut order = Vec::from_iter(1..shape.len());
            order.insert(output.axes.iter().position(|name| is_unit(name)).unwrap_or(0), 0);
            let array = array.into_shape_with_order(shape).expect("as many values, in standard order");
            self.arrays.insert(output.name.into(), array.permuted_axes(order));
        }
        let lists = outline.axes.iter().chain([&outline.units]).flat_map(Axis::lists);
        self.coordinates.extend(lists.map(|(name, _, values)| (name, values)));
    }

    /// Takes out an array of three axes, if there is one of this name.
    pub(crate) fn take(&mut self, name: &str) -> Option<Array3<f32>> {
        self.arrays.remove(name)?.into_dimensionality().ok()
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.text)
    }
}

/// One gather `[trace, sample]` of a field in a finished store, such as `g_minus` of a focal point. An image or a
/// section is the gather 0.
///
/// # Errors
/// If the store is unfinished or damaged, or has no such field or gather.
pub fn read_gather(store: impl AsRef<Path>, field: &str, gather: usize) -> Result<Array2<f32>> {
    Results::open(store.as_ref(), Some(field))?.read(gather)
}
