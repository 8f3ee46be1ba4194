//! Linear operators as a graph of plain data, the planner that evaluates it, and the solvers.
//!
//! This crate is internal: depend on `redatum`. It knows nothing of files, geometry or where a kernel lives.

mod algebra;
mod dot_test;
mod expression;
mod fft;
mod field;
mod kernels;
mod layout;
mod operator;
mod plan;
pub mod solve;
mod space;
pub mod vector;
mod window;

pub use expression::{Axis, Diagonal, Expression, Restriction};
pub use fft::{RealFft, fast_length};
pub use field::Field;
pub use kernels::{KernelId, KernelSpec, Kernels, LocalKernels, not_loaded};
pub use layout::{Layout, Support};
pub use operator::{MAX_DEPTH, MAX_NODES, Operator};
pub use plan::{Evaluator, Plan, Port};
pub use space::{Domain, MAX_SAMPLES, MAX_TRACES, Space};
pub use window::Window;
