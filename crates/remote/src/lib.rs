//! A client's side of the cluster: submitting a job, and seeing it through any restart.
//!
//! This crate is internal: depend on `redatum`. Its futures need a tokio runtime.

mod calls;
mod connection;
mod session;
mod shares;
mod stores;

pub use connection::{Connection, runtime};
pub use session::Session;
