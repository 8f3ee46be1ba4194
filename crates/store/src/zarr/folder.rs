//! What a store needs of a file system beyond chunks: one writer at a time, and replacing without a moment of loss.
//!
//! NFS cannot delete a folder that has an open file in it, and SMB cannot rename one. So a folder's lock is closed
//! before either, and the [`Gate`] beside the folder keeps other writers out meanwhile.

use std::fs::{self, File, TryLockError};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use redatum_error::{Error, ErrorKind, Result, ensure, size, warn};

use super::attempt::write_durably;
use super::gate::{Gate, is_same_file, sibling};
use super::header::read_header;
use super::layout::{DONE, REPLACED, REPLACEMENT, ROOT, busy, foreign_file, not_ours};
use super::site::Site;
use super::storage::{Storage, storage};

/// Files of our own live inside the array `done`, where Zarr readers do not stumble over them.
const LOCK: &str = "lock";

/// A folder that is a store of ours or empty, and that no other process writes while this lives.
pub(super) struct Folder {
    path: PathBuf,
    /// Whether the folder itself was there before.
    existed: bool,
    /// The lock's file, which stays open until the folder is to be renamed or deleted.
    lock: Mutex<Option<File>>,
    /// The store whose place this one will take.
    replaces: Option<Box<Self>>,
}

impl Folder {
    /// Finishes a replacement that was killed half-way, and locks the folder.
    pub fn claim(path: &Path) -> Result<Self> {
        ensure!(!path.as_os_str().is_empty(), "the output has no name");
        let _gate = Gate::shut(path)?;
        Self::recover(path)?;
        Self::lock(path)
    }

    /// Makes the folder if need be, and locks it. The system drops the lock when the process ends, however it does.
    fn lock(path: &Path) -> Result<Self> {
        let place = path.display();
        let io = |cause| Error::io(&place, &cause);
        let existed = path.exists();
        let lock_path = path.join(DONE).join(LOCK);
        if existed {
            ensure!(path.is_dir(), "{place} is a file; choose another output, which will be a folder");
            let ours = match read_header(&*storage(path)?, "") {
                Ok(Some(_)) => true,
                Ok(None) if path.join(ROOT).exists() => false,
                _ => lock_path.exists(),
            };
            // A run may have been killed before it wrote its lock.
            let unused = |name: &PathBuf| name.ends_with(DONE) && entries_named(name, &[]);
            ensure!(ours || entries(path).map_err(io)?.iter().all(unused), "{}", not_ours(&place));
        }
        fs::create_dir_all(path.join(DONE)).map_err(io)?;
        let lock = File::options().create(true).append(true).open(&lock_path).map_err(io)?;
        match lock.try_lock() {
            Ok(()) if is_same_file(&lock, &lock_path) => {}
            Err(TryLockError::Error(cause)) => {
                warn!("{place} cannot be locked ({cause}), so make sure that only one run writes it");
            }
            Ok(()) | Err(TryLockError::WouldBlock) => return Err(busy(place)),
        }
        Ok(Self { path: path.into(), existed, lock: Mutex::new(Some(lock)), replaces: None })
    }

    /// Closes the lock. Only the holder of the gate may, since nothing else then keeps other writers out.
    fn unlock(&self) {
        self.lock.lock().unwrap_or_else(PoisonError::into_inner).take();
    }

    /// Finishes a swap that was killed half-way, and removes what it left.
    fn recover(path: &Path) -> Result<()> {
        let Ok(replacement) = sibling(path, REPLACEMENT) else { return Ok(()) };
        let Ok(replaced) = sibling(path, REPLACED) else { return Ok(()) };
        if replaced.join(DONE).join(LOCK).exists() {
            let old = Self::lock(&replaced)?;
            if !path.exists() && replacement.exists() {
                fs::rename(replacement, path).map_err(|cause| Error::io(path.display(), &cause))?;
            }
            old.unlock();
            delete(&replaced, true)?;
        } else if entries_named(&replaced, &[DONE]) && entries_named(&replaced.join(DONE), &[]) {
            // The deletion got as far as the lock.
            delete(&replaced, true)?;
        }
        Ok(())
    }
}

impl Site for Folder {
    fn path(&self) -> &Path {
        &self.path
    }

    fn storage(&self) -> Result<Arc<Storage>> {
        storage(&self.path)
    }

    fn ensure_only_store(&self) -> Result<()> {
        let entries = entries(&self.path).map_err(|cause| Error::io(self.path.display(), &cause))?;
        let is_ours = |entry: &PathBuf| {
            let is_array = || entries_named(entry, &[ROOT, "c"]) && !entry.join(DONE).exists();
            is_among(entry, &[ROOT, DONE, ".DS_Store"]) || is_array()
        };
        entries.iter().find(|entry| !is_ours(entry)).map_or(Ok(()), |entry| Err(foreign_file(entry.display())))
    }

    fn ensure_space(&self, bytes: u64) -> Result<()> {
        ensure_space(&self.path, bytes)
    }

    fn write_root(&self, json: &[u8]) -> Result<()> {
        let draft = self.path.join(DONE).join("next.json");
        let written = write_durably(&draft, &[json]).and_then(|()| fs::rename(&draft, self.path.join(ROOT)));
        written.map_err(|cause| Error::io(self.path.display(), &cause))
    }

    fn clear(&self) -> Result<()> {
        clear(&self.path).map_err(|cause| Error::io(self.path.display(), &cause))
    }

    fn into_replacement(self: Box<Self>) -> Result<Box<dyn Site>> {
        let _gate = Gate::shut(&self.path)?;
        let replacement = Self::lock(&sibling(&self.path, REPLACEMENT)?)?;
        Ok(Box::new(Self { replaces: Some(self), ..replacement }))
    }

    fn finish(&mut self) -> Result<()> {
        let Some(old) = self.replaces.take() else { return Ok(()) };
        old.ensure_only_store()?;
        let target = sibling(&old.path, "")?;
        let replaced = sibling(&old.path, REPLACED)?;
        let _gate = Gate::shut(&target)?;
        self.unlock();
        old.unlock();
        let swap = fs::rename(&target, &replaced).and_then(|()| fs::rename(&self.path, &target));
        swap.map_err(|cause| {
            Error::io(format_args!("moving the finished {} to {}", self.path.display(), target.display()), &cause)
        })?;
        if let Err(error) = delete(&replaced, true) {
            warn!("the new store is in place, but the old one is left: {error}. Is a program reading it?");
        }
        Ok(())
    }

    fn abandon(&self) -> Result<()> {
        self.clear()?;
        // With no gate, the lock must stay. A folder that holds nothing else is harmless.
        let Some(_gate) = Gate::shut(&self.path)? else { return Ok(()) };
        self.unlock();
        delete(&self.path, !self.existed)
    }
}

/// Deletes a store's record and then its arrays, so that what a kill leaves is unfinished, and by its lock ours.
fn clear(store: &Path) -> io::Result<()> {
    let inner = entries(&store.join(DONE))?.into_iter().filter(|entry| !entry.ends_with(LOCK));
    let outer = entries(store)?.into_iter().filter(|entry| !entry.ends_with(DONE));
    let remove = |entry: PathBuf| if entry.is_dir() { fs::remove_dir_all(entry) } else { fs::remove_file(entry) };
    inner.chain(outer).try_for_each(remove)
}

/// Deletes a store whose lock is closed, and last that lock.
fn delete(store: &Path, folder_too: bool) -> Result<()> {
    let last = if folder_too { store.to_owned() } else { store.join(DONE) };
    clear(store).and_then(|()| fs::remove_dir_all(last)).map_err(|cause| Error::io(store.display(), &cause))
}

/// Whether an entry has one of these names, or is what NFS shows of a deleted file that some program has open.
fn is_among(entry: &Path, names: &[&str]) -> bool {
    let number = entry.file_name().and_then(|name| name.to_str()?.strip_prefix(".nfs"));
    let is_deleted = number.is_some_and(|hex| !hex.is_empty() && hex.bytes().all(|digit| digit.is_ascii_hexdigit()));
    is_deleted || names.iter().any(|name| entry.ends_with(name))
}

fn entries(folder: &Path) -> io::Result<Vec<PathBuf>> {
    fs::read_dir(folder)?.map(|entry| Ok(entry?.path())).collect()
}

/// Whether this is a folder that holds nothing but these names.
fn entries_named(folder: &Path, names: &[&str]) -> bool {
    entries(folder).is_ok_and(|entries| entries.iter().all(|entry| is_among(entry, names)))
}

/// Refuses to write this many bytes at a `path` whose disk lacks the space. The path need not exist yet.
///
/// # Errors
/// Naming both sizes.
pub fn ensure_space(path: &Path, bytes: u64) -> Result<()> {
    let absolute = std::path::absolute(path).ok().filter(|_| !redatum_storage::is_url(path));
    let disk = absolute.iter().flat_map(|path| path.ancestors()).find_map(|folder| fs4::statvfs(folder).ok());
    // Mounts of object stores report a size of zero.
    let free = disk.filter(|disk| disk.total_space() > 0).map(|disk| disk.available_space());
    let Some(free) = free.filter(|&free| free < bytes) else { return Ok(()) };
    let lack = format!("{} needs {} of disk space, but only {} is free", path.display(), size(bytes), size(free));
    let error = Error::new(ErrorKind::Resources, format!("{lack}. Free some, store less, or write to another disk"));
    Err(error.with_io_kind(std::io::ErrorKind::StorageFull))
}
