//! Kernels and results in Zarr v3; arrays, tables and model files as users save them.
//!
//! This crate is internal: depend on `redatum`. `docs/stores.md` states the format.

mod arrays;
mod contents;
mod digest;
mod gathers;
pub mod kernel;
mod outline;
mod progress;
mod results;
mod solved;
mod solved_rows;
pub mod table;
mod text;
mod zarr;

pub use arrays::{SavedArray, labels, npy_header};
pub use contents::{Chunk, Contents, StoredArray};
pub use digest::{digest, label, wavelet_label};
pub use gathers::Gathers;
pub use outline::{Axis, Coordinate, List, Outline, Output};
pub use progress::{Progress, Silent};
pub use results::{GreensStore, LocalStore, Results};
pub use solved::{Batch, Solved};
pub use solved_rows::SolvedRows;
pub use text::{parse_model, read_model};
pub use zarr::{
    Attributes, Destination, FORMAT_VERSION, Health, Kind, SharedRun, Store, Writer, attributes, ensure_space,
};
