//! The scheduler: a pure state machine in a thin tonic shell. No wavefield passes through it.
//!
//! This crate is internal: depend on `redatum`.

mod metrics;
mod page;
mod service;
pub mod state;

pub use service::serve;
