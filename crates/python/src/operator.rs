//! The operator algebra, and fields between NumPy and the library.

use numpy::{IntoPyArray, PyArrayMethods, PyReadonlyArray1, PyReadonlyArray2, PyReadonlyArray3};
use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use redatum::{Complex32, Domain, Field, Operator as Graph, Space};

use crate::errors::guarded;

/// A space as Python states it: its domain's name, its traces and its samples.
#[derive(FromPyObject)]
pub struct Shape(String, usize, usize);

impl From<Shape> for Space {
    fn from(Shape(domain, traces, samples): Shape) -> Self {
        if domain == "time" { Self::time(traces, samples) } else { Self::frequency(traces, samples) }
    }
}

/// `[column, trace, sample]`
#[derive(FromPyObject)]
pub enum Array<'py> {
    Time(PyReadonlyArray3<'py, f32>),
    Frequency(PyReadonlyArray3<'py, Complex32>),
}

impl From<Array<'_>> for Field {
    fn from(array: Array<'_>) -> Self {
        match array {
            Array::Time(traces) => traces.as_array().as_standard_layout().into_owned().into(),
            Array::Frequency(spectra) => spectra.as_array().as_standard_layout().into_owned().into(),
        }
    }
}

/// Hands fields to NumPy with no copy.
pub fn arrays_of(py: Python<'_>, fields: Vec<Field>) -> PyResult<Vec<Bound<'_, PyAny>>> {
    let array = |field| match field {
        Field::Time(traces) => Ok(traces.into_pyarray(py).into_any()),
        Field::Frequency(spectra) => Ok(spectra.into_pyarray(py).into_any()),
        _ => Err(PyRuntimeError::new_err("a field is neither in time nor in frequency")),
    };
    fields.into_iter().map(array).collect()
}

/// An operator whose parts fit together.
#[pyclass(frozen, module = "_redatum.native")]
pub struct Operator(pub Graph);

/// The library keeps an operator's first error until it is used. Python expects it at once.
fn checked(build: impl FnOnce() -> Graph) -> PyResult<Operator> {
    guarded(|| {
        let graph = build();
        graph.domain()?;
        Ok(Operator(graph))
    })
}

fn shapes_of(spaces: &[Space]) -> Vec<(&'static str, usize, usize)> {
    let name = |space: &Space| if space.domain == Domain::Time { "time" } else { "frequency" };
    spaces.iter().map(|space| (name(space), space.traces, space.samples)).collect()
}

#[pymethods]
impl Operator {
    fn domain(&self) -> PyResult<Vec<(&'static str, usize, usize)>> {
        guarded(|| self.0.domain().map(shapes_of))
    }

    fn range(&self) -> PyResult<Vec<(&'static str, usize, usize)>> {
        guarded(|| self.0.range().map(shapes_of))
    }

    fn columns(&self) -> PyResult<Option<usize>> {
        guarded(|| self.0.columns())
    }

    fn plus(&self, other: &Self) -> PyResult<Self> {
        checked(|| &self.0 + &other.0)
    }

    fn minus(&self, other: &Self) -> PyResult<Self> {
        checked(|| &self.0 - &other.0)
    }

    fn after(&self, first: &Self) -> PyResult<Self> {
        checked(|| &self.0 * &first.0)
    }

    fn times(&self, factor: f32) -> PyResult<Self> {
        checked(|| factor * self.0.clone())
    }

    fn adjoint(&self) -> PyResult<Self> {
        checked(|| self.0.adjoint())
    }

    #[staticmethod]
    fn blocks(rows: Vec<Vec<PyRef<'_, Self>>>) -> PyResult<Self> {
        checked(|| Graph::blocks(rows.iter().map(|row| row.iter().map(|block| block.0.clone()))))
    }

    #[staticmethod]
    fn identity(space: Shape) -> PyResult<Self> {
        checked(|| Graph::identity(space.into()))
    }

    #[staticmethod]
    fn zero(domain: Shape, range: Shape) -> PyResult<Self> {
        checked(|| Graph::zero(domain.into(), range.into()))
    }

    #[staticmethod]
    fn fft(space: Shape, frequencies: usize) -> PyResult<Self> {
        checked(|| Graph::fft(space.into(), frequencies))
    }

    #[staticmethod]
    fn filter(space: Shape, spectrum: PyReadonlyArray1<'_, Complex32>) -> PyResult<Self> {
        checked(|| Graph::filter(space.into(), spectrum.to_owned_array()))
    }

    #[staticmethod]
    fn time_reversal(space: Shape) -> PyResult<Self> {
        checked(|| Graph::time_reversal(space.into()))
    }

    #[staticmethod]
    fn window(half_widths: PyReadonlyArray2<'_, usize>, samples: usize, taper: usize) -> PyResult<Self> {
        checked(|| Graph::window(half_widths.as_array().as_standard_layout().into_owned(), samples, taper))
    }

    #[staticmethod]
    fn window_between(
        space: Shape,
        dt: f64,
        first: PyReadonlyArray2<'_, f64>,
        last: PyReadonlyArray2<'_, f64>,
        ramp: f64,
    ) -> PyResult<Self> {
        checked(|| Graph::window_between(space.into(), dt, first.to_owned_array(), last.to_owned_array(), ramp))
    }

    #[staticmethod]
    fn diagonal(space: Shape, weights: Array<'_>) -> PyResult<Self> {
        checked(|| Graph::diagonal(space.into(), weights))
    }

    #[staticmethod]
    fn restrict_traces(space: Shape, traces: Vec<usize>) -> PyResult<Self> {
        checked(|| Graph::restrict_traces(space.into(), traces))
    }

    #[staticmethod]
    fn restrict_samples(space: Shape, samples: Vec<usize>) -> PyResult<Self> {
        checked(|| Graph::restrict_samples(space.into(), samples))
    }

    #[staticmethod]
    fn spatial_fft(space: Shape, lines: usize) -> PyResult<Self> {
        checked(|| Graph::spatial_fft(space.into(), lines))
    }

    #[staticmethod]
    fn radon(samples: usize, dt: f64, delays: PyReadonlyArray2<'_, f64>) -> PyResult<Self> {
        checked(|| Graph::radon(samples, dt, delays.to_owned_array()))
    }

    #[staticmethod]
    fn swap_columns_and_traces(space: Shape) -> PyResult<Self> {
        checked(|| Graph::swap_columns_and_traces(space.into()))
    }
}
