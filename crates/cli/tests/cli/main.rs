//! The `redatum` binary, run as users run it.

mod bad_input;
mod cluster;
mod commands;
mod compatibility;
mod compression;
mod mdd;
mod resuming;
mod workspace;
