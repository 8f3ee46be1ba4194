//! What a job is, and running it in batches: read, solve, commit.
//!
//! This crate is internal: depend on `redatum`. It joins the physics to the stores, and knows no flags or terminal.

pub mod batches;
pub mod build;
pub mod call;
pub mod compress;
pub mod export;
pub mod gain;
pub mod image;
pub mod input;
pub mod marchenko;
pub mod mdd;
mod memory;
pub mod prepare;
pub mod raw;
mod streaming;
pub mod synth;
mod threads;
pub mod trial;
pub mod wavelet;

pub use memory::Memory;
