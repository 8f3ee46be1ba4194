//! A method's arrays with their axes: out of memory, out of a store, and into one.

use std::path::PathBuf;

use numpy::IntoPyArray;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use redatum::{Outcome, Progress, Report, SolverSettings, Stop};
use redatum_error::bad_input;
use redatum_store::{Axis, Batch, Chunk, Coordinate, Destination, Outline, Output, SavedArray, Solved};
use serde_json::{Value, json};

use crate::errors::guarded;
use crate::kernel::Kernel;
use crate::waiting::{ensure_not_forked, wait};

/// The command's `report` in JSON, and any `kernel`. A result in memory adds its `layout`, `values` and `residuals`.
pub fn describe_outcome(py: Python<'_>, outcome: Outcome) -> PyResult<Bound<'_, PyDict>> {
    let described = PyDict::new(py);
    described.set_item("report", outcome.json())?;
    described.set_item("kernel", outcome.kernel.map(Kernel))?;
    let Some(outline) = outcome.outline else { return Ok(described) };
    let values = PyDict::new(py);
    for (name, array) in outcome.arrays {
        values.set_item(name, array.into_pyarray(py))?;
    }
    for (name, coordinate) in outcome.coordinates {
        values.set_item(name, coordinate.into_pyarray(py))?;
    }
    described.set_item("layout", layout_of(&outline).to_string())?;
    described.set_item("values", values)?;
    described.set_item("residuals", Vec::from_iter(outcome.reports.into_iter().map(|report| report.residuals)))?;
    described.set_item("iterations", outline.solver.max_iterations())?;
    Ok(described)
}

/// What [`Contents::layout`] would say of its store.
fn layout_of(outline: &Outline) -> Value {
    let mut arrays = Vec::new();
    for axis in [&outline.units].into_iter().chain(&outline.axes) {
        let coordinate = |name: String, unit: &str| json!({"name": name, "dimensions": [axis.name], "attributes": {"units": unit}, "is_coordinate": true});
        arrays.extend(axis.lists().into_iter().map(|(name, unit, _)| coordinate(name, unit)));
    }
    arrays.extend(outline.outputs.iter().map(|output| {
        let attributes = json!({"long_name": output.title, "units": output.unit});
        json!({"name": output.name, "dimensions": output.axes, "attributes": attributes, "is_coordinate": false})
    }));
    json!({"kind": outline.kind, "units": outline.units.name, "attributes": outline.attributes, "arrays": arrays})
}

/// A finished store of results, whose values are read as they are asked for.
#[pyclass(frozen, module = "_redatum.native")]
pub struct Contents(redatum_store::Contents);

#[pymethods]
impl Contents {
    #[new]
    fn new(path: PathBuf, watcher: &Bound<'_, PyAny>) -> PyResult<Self> {
        wait(watcher, move |_| redatum_store::Contents::open(&path).map(Self))
    }

    /// In JSON: its kind, the axis of its units, its attributes and its arrays.
    fn layout(&self) -> String {
        let redatum_store::Contents { store, arrays } = &self.0;
        let mut attributes = store.attributes().clone();
        attributes.insert("settings".into(), store.settings().clone().into());
        let units = arrays.iter().find(|array| array.name == "iterations").and_then(|array| array.dimensions().pop());
        let arrays = arrays.iter().map(|array| {
            json!({
                "name": array.name,
                "dimensions": array.dimensions(),
                "attributes": array.attributes(),
                "is_coordinate": array.is_coordinate,
                "shape": array.shape(),
                "chunks": array.chunk_shape(),
                "dtype": array.data_type(),
            })
        });
        json!({"kind": store.kind(), "units": units, "attributes": attributes, "arrays": Value::from_iter(arrays)})
            .to_string()
    }

    /// One chunk, padding included.
    fn read<'py>(&self, py: Python<'py>, name: &str, index: Vec<usize>) -> PyResult<Bound<'py, PyAny>> {
        ensure_not_forked()?;
        let array = self.0.arrays.iter().find(|array| array.name == name);
        let read = || array.ok_or_else(|| bad_input!("there is no array {name:?}"))?.read(&index);
        Ok(match py.detach(|| guarded(read))? {
            Chunk::Float32(values) => values.into_pyarray(py).into_any(),
            Chunk::Float64(values) => values.into_pyarray(py).into_any(),
            Chunk::Uint32(values) => values.into_pyarray(py).into_any(),
        })
    }

    fn ensure_unchanged(&self, py: Python<'_>) -> PyResult<()> {
        py.detach(|| guarded(|| self.0.ensure_unchanged()))
    }
}

/// What stands along an axis.
#[derive(FromPyObject)]
pub enum Along {
    Count(usize),
    Values(Vec<f64>),
    Positions(Vec<[f64; 3]>),
    Slownesses(Vec<[f64; 2]>),
}

/// Writes a store. The first of the `axes` is that of the units. Each array has its name, its axes, and the path of a
/// lent file that holds it as `[unit, trace, sample]`.
#[pyfunction]
pub fn save_result(
    path: PathBuf,
    layout: &str,
    axes: Vec<(String, Along)>,
    arrays: Vec<(String, Vec<String>, PathBuf)>,
    residuals: Vec<Vec<f32>>,
    watcher: &Bound<'_, PyAny>,
) -> PyResult<()> {
    let outline = guarded(|| {
        let (kind, attributes) =
            serde_json::from_str(layout).map_err(|cause| bad_input!("this is no result: {cause}"))?;
        let mut axes = axes.into_iter().map(|(name, along)| {
            let coordinate = match along {
                Along::Count(count) => Coordinate::Count(count),
                Along::Values(values) => Coordinate::Values(values, ""),
                Along::Positions(positions) => Coordinate::Positions(positions),
                Along::Slownesses(slownesses) => Coordinate::Slownesses(slownesses),
            };
            Axis { name: lasting(&name), coordinate }
        });
        let output = |(name, axes, _): &(String, Vec<String>, _)| {
            Output::new(lasting(name), "", &Vec::from_iter(axes.iter().map(|axis| lasting(axis))))
        };
        let iterations = residuals.iter().map(Vec::len).max().unwrap_or(0).max(1);
        Ok(Outline {
            kind,
            units: axes.next().ok_or_else(|| bad_input!("the result has no axes"))?,
            axes: axes.collect(),
            outputs: arrays.iter().map(output).collect(),
            solver: SolverSettings::default().iterations(iterations),
            attributes,
        })
    })?;
    wait(watcher, move |relay| {
        let open = |(.., path): &(_, _, PathBuf)| SavedArray::open(path, None)?.into_gathers([0, 1, 2]);
        let arrays = arrays.iter().map(open).collect::<redatum::Result<Vec<_>>>()?;
        let writer = outline.open_store(&Destination { path, overwrite: false }, Default::default(), &*relay)?;
        let solved = Solved::new(writer.store())?;
        for (unit, residuals) in residuals.into_iter().enumerate() {
            let arrays = arrays.iter().map(|array| array.read(&[unit])).collect::<redatum::Result<_>>()?;
            solved.commit(
                &outline,
                &[unit],
                &Batch { arrays, reports: vec![Report::new(residuals, Stop::Converged)] },
            )?;
            relay.check()?;
        }
        writer.finish()
    })
}

/// An outline's names are constants of its method. These few bytes stand in for them, and are never freed.
fn lasting(name: &str) -> &'static str {
    name.to_owned().leak()
}
