//! The algebra, its planner and the solvers, on small random kernels.

mod fixtures;
mod operators;
mod planner;
mod solvers;
