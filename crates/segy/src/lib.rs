//! SEG-Y (revisions 0 to 2) and Seismic Unix files, read by ranges of bytes and written as a stream.
//!
//! This crate is internal: depend on `redatum`. Byte positions count from 1, as the standard's do, and so do the
//! numbers of traces in messages. No size that a header claims is allocated before the file's own size confirms it.

mod file;
mod format;
mod header;
mod layout;
mod overrides;
mod sample_axis;
mod writer;

pub use file::{SegyFile, Trace};
pub use format::{ByteOrder, SampleFormat};
pub use header::{Role, TraceHeader};
pub use layout::{Container, Layout};
pub use overrides::{HeaderField, Overrides, Units};
pub use sample_axis::{Domain, SampleAxis};
pub use writer::{Bin, NewTrace, SegyWriter};
