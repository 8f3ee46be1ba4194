//! Where a store is written: a folder, or a prefix in an object store.

use std::fmt::Display;
use std::path::Path;
use std::sync::Arc;

use redatum_error::{Error, ErrorKind, Result, bad_input};
use redatum_storage::Object;
use zarrs::filesystem::FilesystemStore;

use super::array::Storage;
use super::folder::Folder;
use super::objects::Objects;
use super::prefix::Prefix;

/// Ends the name of the place where a store's replacement grows until it is complete.
pub(super) const REPLACEMENT: &str = ".redatum-new";
/// Ends the name of a folder that has been replaced, until it is deleted.
pub(super) const REPLACED: &str = ".redatum-old";

/// For reading what lies at `path`.
pub(crate) fn storage(path: &Path) -> Result<Arc<Storage>> {
    Ok(match Object::at(path)? {
        Some(prefix) => Arc::new(Objects { prefix, guard: None }),
        None => Arc::new(FilesystemStore::new(path).map_err(|cause| bad_input!("{}: {cause}", path.display()))?),
    })
}

/// A place that is a store of ours or empty, and that no other process writes while this lives.
pub(super) enum Site {
    Folder(Folder),
    Prefix(Prefix),
}

impl Site {
    /// Finishes a replacement that was killed half-way, and takes the place.
    pub fn claim(path: &Path) -> Result<Self> {
        match Object::at(path)? {
            Some(root) => Prefix::recover(&root).and_then(|()| Prefix::claim(root)).map(Self::Prefix),
            None => Folder::claim(path).map(Self::Folder),
        }
    }

    pub fn claim_replacement(&self) -> Result<Self> {
        match self {
            Self::Folder(folder) => folder.claim_replacement().map(Self::Folder),
            Self::Prefix(prefix) => Self::claim(Path::new(&format!("{}{REPLACEMENT}", prefix.path.display()))),
        }
    }

    pub fn path(&self) -> &Path {
        match self {
            Self::Folder(Folder { path, .. }) | Self::Prefix(Prefix { path, .. }) => path,
        }
    }

    pub fn storage(&self) -> Result<Arc<Storage>> {
        match self {
            Self::Folder(folder) => storage(&folder.path),
            Self::Prefix(prefix) => Ok(prefix.storage()),
        }
    }

    pub fn ensure_only_store(&self) -> Result<()> {
        match self {
            Self::Folder(folder) => folder.ensure_only_store(),
            Self::Prefix(prefix) => prefix.ensure_only_store(),
        }
    }

    pub fn ensure_space(&self, bytes: u64) -> Result<()> {
        if let Self::Folder(folder) = self { folder.ensure_space(bytes) } else { Ok(()) }
    }

    /// Replaces the group's metadata in one step.
    pub fn write_root(&self, json: &[u8]) -> Result<()> {
        match self {
            Self::Folder(folder) => folder.write_root(json),
            Self::Prefix(prefix) => prefix.write_root(json),
        }
    }

    /// Deletes what is there of a store, if nothing else is, and keeps the place.
    pub fn empty(&self) -> Result<()> {
        self.ensure_only_store()?;
        match self {
            Self::Folder(folder) => folder.clear(),
            Self::Prefix(prefix) => prefix.clear(false),
        }
    }

    /// Deletes a store that this run began, and leaves the place as it was found.
    pub fn abandon(&self) -> Result<()> {
        match self {
            Self::Folder(folder) => folder.abandon(),
            Self::Prefix(prefix) => prefix.clear(true),
        }
    }

    /// Takes the place of `old`, whose [`Site::claim_replacement`] this is.
    pub fn replace(self, old: Self) -> Result<()> {
        match (self, old) {
            (Self::Folder(new), Self::Folder(old)) => new.replace(&old),
            (Self::Prefix(new), Self::Prefix(old)) => new.replace(&old),
            _ => unreachable!("a replacement lies beside its store"),
        }
    }
}

pub(super) fn busy(place: impl Display) -> Error {
    Error::new(ErrorKind::Busy, format!("another run is writing {place}. Wait for it to end, or choose another output"))
}

pub(super) fn not_ours(place: impl Display) -> Error {
    bad_input!("{place} holds files that are not a redatum store, and those are never replaced; choose another output")
}

pub(super) fn stranger(file: impl Display) -> Error {
    bad_input!("{file} is no part of the store, and replacing that would delete it; move it out")
}
