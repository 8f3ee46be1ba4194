//! What a command gives back.

use ndarray::Array3;
use redatum_kernel::Slices;
use redatum_ops::solve::Report;
use redatum_seismic::Survey;
use redatum_store::Outline;
use serde_json::Value;

/// What a command says of its work, and the result itself if no store took it.
pub struct Answer {
    /// An object, for a program.
    pub json: Value,
    /// The same, for a person.
    pub text: String,
    /// The result, if it is in memory.
    pub result: Option<InMemory>,
}

impl Answer {
    /// An answer whose result, if any, is in a file.
    pub fn new(json: Value, text: String) -> Self {
        Self { json, text, result: None }
    }
}

/// A result that no store took.
pub enum InMemory {
    /// What a method gave.
    Arrays {
        /// Their names and axes.
        outline: Outline,
        /// Each is `[unit, trace, sample]`.
        arrays: Vec<Array3<f32>>,
        /// How each unit's iteration went.
        reports: Vec<Report>,
    },
    /// A kernel, with what it was recorded with.
    Kernel(Slices, Survey),
}
