//! A loaded kernel, and what any kernel was recorded with.

use std::path::PathBuf;

use numpy::ndarray::aview2;
use numpy::{PyArray1, ToPyArray};
use pyo3::prelude::*;
use pyo3::types::PyDict;
use redatum_seismic::Survey;
use redatum_store::Store;
use redatum_store::kernel::KernelStore;

use crate::operator::Operator;
use crate::waiting::wait;

/// Its memory is freed when it and its operators are.
#[pyclass(frozen, module = "_redatum.native")]
pub struct Kernel(pub redatum::Kernel);

#[pymethods]
impl Kernel {
    fn survey<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        let survey = self.0.survey();
        describe(py, survey, survey.shape().bytes_in_memory())
    }

    fn product(&self, is_correlation: bool, is_spectral: bool) -> Operator {
        Operator(match (is_correlation, is_spectral) {
            (false, false) => self.0.convolution(),
            (true, false) => self.0.correlation(),
            (false, true) => self.0.spectral_convolution(),
            (true, true) => self.0.spectral_correlation(),
        })
    }
}

/// What the kernel in a store was recorded with, or `None` for a store of another kind.
#[pyfunction]
pub fn survey_of_store<'py>(path: PathBuf, watcher: &Bound<'py, PyAny>) -> PyResult<Option<Bound<'py, PyDict>>> {
    let found = wait(watcher, move |_| {
        let is_kernel = Store::open(&path)?.kind() == redatum_store::Kind::Kernel;
        is_kernel.then(|| KernelStore::open(&path)).transpose()
    })?;
    let described = |store: KernelStore| {
        let survey = describe(watcher.py(), store.survey(), store.bytes_in_memory())?;
        survey.set_item("fingerprint", store.fingerprint()).map(|()| survey)
    };
    found.map(described).transpose()
}

fn describe<'py>(py: Python<'py>, survey: &Survey, bytes: u64) -> PyResult<Bound<'py, PyDict>> {
    let described = PyDict::new(py);
    described.set_item("sources", aview2(&survey.sources).to_pyarray(py))?;
    described.set_item("receivers", aview2(&survey.receivers).to_pyarray(py))?;
    described.set_item("weights", PyArray1::from_slice(py, &survey.weights))?;
    described.set_item("dimensions", survey.dimensions as u8)?;
    described.set_item("dt", survey.sampling.dt)?;
    described.set_item("nt", survey.sampling.nt)?;
    described.set_item("fft_length", survey.sampling.fft_length)?;
    described.set_item("frequencies", survey.sampling.frequencies)?;
    described.set_item("nbytes", bytes)?;
    Ok(described)
}
