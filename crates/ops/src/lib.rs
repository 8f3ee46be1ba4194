//! Linear operators as a graph of plain data, the planner that evaluates it, and the solvers.
//!
//! This crate is internal: depend on `redatum`. It knows nothing of files, geometry or where a kernel lives.

// A catch-all arm would let a new kind of node or solver pass for another, and the dot test would not notice.
#![deny(clippy::wildcard_enum_match_arm, clippy::match_wildcard_for_single_variants)]

mod algebra;
mod band_fft;
mod dot_test;
mod expression;
mod fft;
mod field;
mod gate;
mod kernels;
mod layout;
mod operator;
pub mod parallel;
mod patch;
mod plan;
mod radon;
mod reciprocity;
mod scratch;
pub mod solve;
mod space;
mod spatial_fft;
mod support;
pub mod vector;
mod window;

pub use expression::{Axis, Diagonal, Expression, Restriction};
pub use fft::{RealFft, fast_length};
pub use field::Field;
pub use gate::Gate;
pub use kernels::{KernelId, KernelSpec, Kernels, LocalKernels, not_loaded};
pub use layout::Layout;
pub use operator::{MAX_DEPTH, MAX_NODES, Operator};
pub use plan::{Evaluator, Plan, Port};
pub use radon::Radon;
pub use space::{Domain, MAX_SAMPLES, MAX_TRACES, Space};
pub use support::Support;
pub use window::Window;
