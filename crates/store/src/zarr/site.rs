//! What a writer needs of the place that it writes in, beyond reading and writing chunks.

use std::path::Path;
use std::sync::Arc;

use redatum_error::Result;

use super::storage::Storage;

/// A place that is a store of ours or empty, and that no other process writes while this lives.
pub(super) trait Site: Send + Sync {
    fn path(&self) -> &Path;
    fn storage(&self) -> Result<Arc<Storage>>;
    /// Refuses to go on if the user keeps other files in the store, which replacing it would delete.
    fn ensure_only_store(&self) -> Result<()>;
    /// Refuses to start on `bytes` that cannot fit.
    fn ensure_space(&self, bytes: u64) -> Result<()>;
    /// Replaces the group's metadata in one step.
    fn write_root(&self, json: &[u8]) -> Result<()>;
    /// Deletes what is there of a store, and keeps the place.
    fn clear(&self) -> Result<()>;
    /// Deletes a store that this run began, and leaves the place as it was found.
    fn abandon(&self) -> Result<()>;
    /// Claims the place where this store's replacement grows until it is complete. This place stays claimed too.
    fn into_replacement(self: Box<Self>) -> Result<Box<dyn Site>>;
    /// If this is a replacement, puts it in the place of the old store and deletes that.
    fn finish(&mut self) -> Result<()>;
}
