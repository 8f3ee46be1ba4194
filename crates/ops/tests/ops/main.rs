//! The algebra, its planner and the solvers, on small random kernels.

mod fixtures;
mod mixing;
mod operators;
mod planner;
mod solvers;
mod sparse;
mod starting;
mod time_axis;
