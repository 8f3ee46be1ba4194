//! The planner: from an operator to the fewest passes over its kernels.
//!
//! Nearly everything but a kernel acts on one trace at a time. So a plan is a list of passes, and between them loops
//! that pull each trace through all its FFTs, windows and sums while it is in the cache. A step that mixes traces or
//! columns stores its operand first.

pub(crate) mod ahead;
mod graph;
mod run;
mod schedule;
mod trace;

pub use run::{Evaluator, Port};
pub use schedule::Plan;
