//! Kernels and results in Zarr v3; arrays, tables and model files as users save them.
//!
//! This crate is internal: depend on `redatum`. `docs/stores.md` states the format.

mod digest;
mod gathers;
pub mod greens;
pub mod kernel;
mod npy;
mod progress;
pub mod table;
mod text;
mod zarr;

pub use digest::{digest, label};
pub use gathers::Gathers;
pub use npy::{Npy, NpyGathers};
pub use progress::{Progress, Silent};
pub use text::{parse_model, read_model};
pub use zarr::{Attributes, Destination, FORMAT_VERSION, Health, Kind, SharedRun, Store, Writer, attributes};
