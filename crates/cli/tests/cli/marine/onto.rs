//! `prepare --onto`: surveys with gaps, against the exact traces of the complete ones.

mod accuracy;
mod refusals;
mod running;
pub mod surveys;
