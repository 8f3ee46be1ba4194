//! SEG-Y (revisions 0 to 2) and Seismic Unix files, read by ranges of bytes and written as a stream.
//!
//! This crate is internal: depend on `redatum`. Byte positions count from 1, as the standard's do, and so do the
//! numbers of traces in messages. No size that a header claims is allocated before the file's own size confirms it.

mod binary_header;
mod census;
mod code;
mod doubts;
mod file;
mod foreign;
mod format;
mod guess;
mod header;
mod layout;
mod model_header;
mod overrides;
mod sample_axis;
mod select;
mod time_axis;
mod writer;

pub use code::{Content, TraceCode};
pub use doubts::{Doubt, Subject};
pub use file::{SegyFile, Trace};
pub use foreign::{ForeignFormat, foreign_format};
pub use format::{ByteOrder, SampleFormat};
pub use header::{Role, TraceHeader};
pub use layout::{Container, Layout};
pub use model_header::{ColumnHeader, ModelAxes};
pub use overrides::{HeaderField, Overrides, Units};
pub use sample_axis::{Domain, SampleAxis};
pub use select::Selection;
pub use writer::{Bin, NewTrace, SegyWriter};
