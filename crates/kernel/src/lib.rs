//! Frequency slices in RAM, and their product with a block of columns.
//!
//! This crate is internal: depend on `redatum`. All of the project's `unsafe` code is in its `simd` and `allocator`
//! modules.

#[allow(unsafe_code)]
mod allocator;
mod buffer;
mod isa;
mod pass;
mod plain;
mod precision;
mod projected;
mod real;
mod recycling;
mod scratch;
#[allow(unsafe_code)]
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
mod simd;
mod slices;
mod tiled;

pub use allocator::Allocator;
pub use buffer::Buffer;
pub use isa::Isa;
pub use pass::{Columns, Pass};
pub use precision::Precision;
pub use projected::{Basis, Block, Cores, Frame, Link, Neighbour, ProjectedSlice};
pub use recycling::Recycling;
pub use slices::{Shape, SliceMut, Slices};
pub use tiled::{Compression, Strip, TILE, Tile, TiledSlice, Tiling};
