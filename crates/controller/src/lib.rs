//! The Kubernetes controller: it runs each `Inversion` of a namespace as a scheduler, workers and one Job a step.
//!
//! This crate is internal: depend on `redatum`. It remembers nothing. Each round reads the cluster, decides without
//! I/O, and writes the difference.

mod api;
mod inversion;
mod objects;
mod plan;
mod pods;
mod program;
mod rounds;
mod steps;

pub use inversion::definition;
pub use objects::Templates;
pub use program::{Inputs, Output, Program, Usage};
pub use rounds::{Settings, run};
pub use steps::step_words;
