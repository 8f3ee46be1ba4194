//! The gRPC contract of `proto/`, its conversions, and who may use it.
//!
//! This crate is internal: depend on `redatum`.

mod access;
pub mod arrays;
pub mod call;
mod failure;
mod graph;
mod job_state;
mod kernel;
mod server;
mod solver;
mod token;

pub use access::{Access, Link, check_address};
pub use failure::{from_status, to_status, unavailable};
pub use kernel::{absolute, describe_kernel};
pub use server::{Listener, Listening};
pub use token::Token;

/// The generated messages and services.
#[allow(missing_docs, clippy::all, rustdoc::all, reason = "generated from proto/, where it is documented")]
pub mod v1 {
    tonic::include_proto!("redatum.v1");
}

/// The version of the protocol, as the metadata `redatum-protocol` states it.
pub const PROTOCOL: &str = "1";
/// The largest single message. Arrays are streamed, and have no limit.
pub const MAX_MESSAGE_BYTES: usize = 96 << 20;

const PROTOCOL_KEY: &str = "redatum-protocol";
