//! What all stores share: a Zarr v3 group whose chunks carry checksums, with a record of what is complete.
//!
//! A store is written in units: a block of sources, or a focal point. A unit's entry in the array `done` is written
//! after its data. Readers never take a missing chunk for zeros.
//!
//! The files form layers, lowest first. Each uses only those on the lines above its own:
//!
//! 1. `layout` names a store's parts and its faults, and `shard` encodes chunks of varying size.
//! 2. `storage` reads and writes keys, `attempt` fences a worker's writes, and `gate` guards the renaming of folders.
//! 3. `header` is the group's attributes, and `site` is what a writer needs of the place that it writes in.
//! 4. `blueprint` describes arrays that are yet to be made. `folder` and `prefix` are the two kinds of site.
//! 5. `array` reads and writes chunks.
//! 6. `store` is an open store.
//! 7. `health` finds damage, `run` shares a store with workers, and `claim` decides to begin, resume or replace one.
//! 8. `writer` makes a store and finishes it.

mod array;
mod attempt;
mod blueprint;
mod claim;
mod folder;
mod gate;
mod header;
mod health;
mod layout;
mod prefix;
mod run;
mod shard;
mod site;
mod storage;
mod store;
mod writer;

pub(crate) use array::Chunked;
pub(crate) use blueprint::Element;
pub(crate) use blueprint::{ArraySpec, Blueprint, Fixed};
pub use claim::Destination;
pub use folder::ensure_space;
pub use header::{Attributes, FORMAT_VERSION, Kind, attributes};
pub use health::Health;
pub(crate) use layout::position_names;
pub use run::SharedRun;
pub(crate) use shard::Sharding;
pub(crate) use storage::{Storage, storage, storage_error};
pub use store::Store;
pub use writer::Writer;
