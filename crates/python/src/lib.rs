//! The module `_redatum.native`: the library, call for call. The package beside it makes that read like Python.

#![cfg(feature = "extension")]

mod commands;
mod engine;
mod errors;
mod kernel;
mod lent;
mod operator;
mod relay;
mod results;
mod waiting;

use std::ffi::OsString;

use pyo3::prelude::*;

#[global_allocator]
static ALLOCATOR: redatum_kernel::Allocator = redatum_kernel::Allocator;

/// Runs the `redatum` command with these words, of which the first is its script. Returns its exit status.
#[pyfunction]
fn main(py: Python<'_>, words: Vec<OsString>) -> u8 {
    py.detach(|| redatum_cli::main_of_script(words))
}

#[pymodule]
mod native {
    #[pymodule_export]
    use super::{
        commands::{commands, run_tool},
        engine::Engine,
        kernel::{Kernel, survey_of_store},
        lent::Lent,
        main,
        operator::Operator,
        results::{Contents, save_result},
    };

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
