//! Our errors as the exceptions that Python programs expect.

use std::any::Any;
use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};

use pyo3::exceptions::{
    PyArithmeticError, PyBlockingIOError, PyConnectionError, PyMemoryError, PyOSError, PyPermissionError,
    PyRuntimeError, PyValueError,
};
use pyo3::prelude::*;
use redatum::{Error, ErrorKind, Result};

use crate::lent::with_settings;

pyo3::import_exception!(_redatum, MissingFileError);
pyo3::import_exception!(_redatum, PathError);

pub fn exception(error: &Error) -> PyErr {
    let message = with_settings(&error.to_string());
    match (error.kind(), error.io_kind()) {
        (ErrorKind::Input, None) => PyValueError::new_err(message),
        (ErrorKind::Input, Some(io::ErrorKind::NotFound)) => MissingFileError::new_err(message),
        (ErrorKind::Input, Some(_)) => PathError::new_err(message),
        (ErrorKind::Resources, None) => PyMemoryError::new_err(message),
        (ErrorKind::Resources, Some(_)) | (ErrorKind::Io, _) => PyOSError::new_err(message),
        (ErrorKind::Busy, _) => PyBlockingIOError::new_err(message),
        (ErrorKind::Diverged, _) => PyArithmeticError::new_err(message),
        (ErrorKind::Unavailable | ErrorKind::Incompatible, _) => PyConnectionError::new_err(message),
        (ErrorKind::Denied, _) => PyPermissionError::new_err(message),
        // A job that somebody else cancelled has no exception of its own.
        _ => PyRuntimeError::new_err(message),
    }
}

/// PyO3 would raise an exception that `except Exception` does not catch.
pub fn exception_of_panic(panic: &(dyn Any + Send)) -> PyErr {
    let text = panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
    PyRuntimeError::new_err(format!("a fault in redatum, which is worth a report: {}", text.unwrap_or("no message")))
}

/// Runs short work on this thread, and turns any failure into an exception.
pub fn guarded<T>(work: impl FnOnce() -> Result<T>) -> PyResult<T> {
    catch_unwind(AssertUnwindSafe(work))
        .map_err(|panic| exception_of_panic(&*panic))?
        .map_err(|error| exception(&error))
}
