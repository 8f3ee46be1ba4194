//! Starting workers by SSH, PBS and Slurm, and what they cost.
//!
//! This crate is internal: depend on `redatum`. It never speaks the cluster's protocol. It starts a command, gives it
//! a [`Ticket`] on standard input, and learns from its log how it fared.

pub mod batch;
pub mod cost;
mod folder;
mod hosts;
mod log;
pub mod network;
mod process;
mod shell;
pub mod ssh;
mod text;
mod ticket;
mod tries;

pub use folder::Folder;
pub use hosts::{Host, read_hosts};
pub use log::Milestone;
pub use process::{Group, Stop, allow_many_workers};
pub use ticket::{PemFiles, TLS_NAME, Ticket};
