//! What all stores share: a Zarr v3 group whose chunks carry checksums, with a record of what is complete.
//!
//! A store is written in units: a block of sources, or a focal point. A unit's entry in the array `done` is written
//! after its data. Readers never take a missing chunk for zeros.

mod array;
mod attempt;
mod folder;
mod gate;
mod health;
mod objects;
mod positions;
mod prefix;
mod shard;
mod site;
mod store;
mod writer;

pub(crate) use array::{ArraySpec, Chunked, Fixed, Storage, storage_error};
pub use attempt::SharedRun;
pub use health::Health;
pub(crate) use shard::Sharding;
pub(crate) use site::storage;
pub use store::{Attributes, FORMAT_VERSION, Kind, Store, attributes};
pub(crate) use writer::Blueprint;
pub use writer::{Destination, Writer};
