//! What a store needs of a file system beyond chunks: one writer at a time, and replacing without a moment of loss.
//!
//! NFS cannot delete a folder that has an open file in it, and SMB cannot rename one. So a folder's lock is closed
//! before either, and the [`Gate`] beside the folder keeps other writers out meanwhile.

use std::fs::{self, File, TryLockError};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use redatum_error::{Error, ErrorKind, Result, bad_input, ensure, size};

use super::attempt::write_durably;
use super::gate::Gate;
use super::site::{self, REPLACED, REPLACEMENT, storage};
use super::store::{DONE, ROOT, read_header};

/// Files of our own live inside the array `done`, where Zarr readers do not stumble over them.
const LOCK: &str = "lock";

/// A folder that is a store of ours or empty, and that no other process writes while this lives.
pub(super) struct Folder {
    pub path: PathBuf,
    /// Whether the folder itself was there before.
    existed: bool,
    /// Open until the folder is to be renamed or deleted.
    lock: Mutex<Option<File>>,
}

impl Folder {
    /// Finishes a replacement that was killed half-way, and locks the folder.
    pub fn claim(path: &Path) -> Result<Self> {
        ensure!(!path.as_os_str().is_empty(), "the output has no name");
        let _gate = Gate::shut(path)?;
        Self::recover(path)?;
        Self::lock(path)
    }

    /// Locks the folder where the replacement of this store grows until it is complete.
    pub fn claim_replacement(&self) -> Result<Self> {
        let _gate = Gate::shut(&self.path)?;
        Self::lock(&sibling(&self.path, REPLACEMENT)?)
    }

    /// Makes the folder if need be, and locks it. The system drops the lock when the process ends, however it does.
    fn lock(path: &Path) -> Result<Self> {
        let (place, io) = (path.display(), |cause| Error::io(path.display(), &cause));
        let (existed, lock_path) = (path.exists(), path.join(DONE).join(LOCK));
        if existed {
            ensure!(path.is_dir(), "{place} is a file; choose another output, which will be a folder");
            let ours = match read_header(&*storage(path)?, "") {
                Ok(Some(_)) => true,
                Ok(None) if path.join(ROOT).exists() => false,
                _ => lock_path.exists(),
            };
            // A run may have been killed before it wrote its lock.
            let unused = |name: &PathBuf| name.ends_with(DONE) && entries_named(name, &[]);
            ensure!(ours || entries(path).map_err(io)?.iter().all(unused), "{}", site::not_ours(&place));
        }
        fs::create_dir_all(path.join(DONE)).map_err(io)?;
        let lock = File::options().create(true).append(true).open(&lock_path).map_err(io)?;
        match lock.try_lock() {
            Ok(()) if is_same_file(&lock, &lock_path) => {}
            Err(TryLockError::Error(cause)) => {
                tracing::warn!("{place} cannot be locked ({cause}), so make sure that only one run writes it");
            }
            _ => return Err(site::busy(place)),
        }
        Ok(Self { path: path.into(), existed, lock: Mutex::new(Some(lock)) })
    }

    /// Closes the lock. Only the holder of the gate may, since nothing else then keeps other writers out.
    fn unlock(&self) {
        self.lock.lock().unwrap_or_else(PoisonError::into_inner).take();
    }

    /// Finishes a swap that was killed half-way, and removes what it left.
    fn recover(path: &Path) -> Result<()> {
        let (Ok(replacement), Ok(replaced)) = (sibling(path, REPLACEMENT), sibling(path, REPLACED)) else {
            return Ok(());
        };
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

    /// Refuses to replace a store in which the user keeps other files too.
    pub fn ensure_only_store(&self) -> Result<()> {
        let entries = entries(&self.path).map_err(|cause| Error::io(self.path.display(), &cause))?;
        let is_ours = |entry: &PathBuf| {
            let is_array = |entry: &Path| entries_named(entry, &[ROOT, "c"]) && !entry.join(DONE).exists();
            entry.ends_with(ROOT)
                || entry.ends_with(DONE)
                || entry.ends_with(".DS_Store")
                || is_being_deleted(entry)
                || is_array(entry)
        };
        match entries.iter().find(|entry| !is_ours(entry)) {
            Some(entry) => Err(site::stranger(entry.display())),
            None => Ok(()),
        }
    }

    /// Refuses to start on `bytes` that cannot fit.
    pub fn ensure_space(&self, bytes: u64) -> Result<()> {
        match fs4::statvfs(&self.path) {
            // Mounts of object stores report a size of zero.
            Ok(disk) if disk.total_space() > 0 && disk.available_space() < bytes => {
                let (place, needed, free) = (self.path.display(), size(bytes), size(disk.available_space()));
                let message = format!(
                    "{place} needs {needed} of disk space, but only {free} is free. Free some, or write to another disk"
                );
                Err(Error::new(ErrorKind::Resources, message))
            }
            _ => Ok(()),
        }
    }

    /// Replaces the group's metadata in one step.
    pub fn write_root(&self, json: &[u8]) -> Result<()> {
        let draft = self.path.join(DONE).join("next.json");
        let written = write_durably(&draft, &[json]).and_then(|()| fs::rename(&draft, self.path.join(ROOT)));
        written.map_err(|cause| Error::io(self.path.display(), &cause))
    }

    /// Takes the place of `old`, and deletes that.
    pub fn replace(self, old: &Self) -> Result<()> {
        old.ensure_only_store()?;
        let (target, replaced) = (sibling(&old.path, "")?, sibling(&old.path, REPLACED)?);
        let _gate = Gate::shut(&target)?;
        self.unlock();
        old.unlock();
        let swap = fs::rename(&target, &replaced).and_then(|()| fs::rename(&self.path, &target));
        swap.map_err(|cause| {
            Error::io(format_args!("moving the finished {} to {}", self.path.display(), target.display()), &cause)
        })?;
        if let Err(error) = delete(&replaced, true) {
            tracing::warn!("the new store is in place, but the old one is left: {error}. Is a program reading it?");
        }
        Ok(())
    }

    /// Deletes a store that this run began, and leaves the place as it was found.
    pub fn abandon(&self) -> Result<()> {
        self.clear()?;
        // With no gate, the lock must stay. A folder that holds nothing else is harmless.
        let Some(_gate) = Gate::shut(&self.path)? else { return Ok(()) };
        self.unlock();
        delete(&self.path, !self.existed)
    }

    /// Deletes all of the store but its lock.
    pub fn clear(&self) -> Result<()> {
        clear(&self.path).map_err(|cause| Error::io(self.path.display(), &cause))
    }
}

/// Deletes a store's record and then its arrays, so that what a kill leaves is unfinished, and by its lock ours.
fn clear(store: &Path) -> io::Result<()> {
    let inner = entries(&store.join(DONE))?.into_iter().filter(|entry| !entry.ends_with(LOCK));
    let outer = entries(store)?.into_iter().filter(|entry| !entry.ends_with(DONE));
    inner
        .chain(outer)
        .try_for_each(|entry| if entry.is_dir() { fs::remove_dir_all(entry) } else { fs::remove_file(entry) })
}

/// Deletes a store whose lock is closed, and last that lock.
fn delete(store: &Path, folder_too: bool) -> Result<()> {
    let last = if folder_too { store.to_owned() } else { store.join(DONE) };
    clear(store).and_then(|()| fs::remove_dir_all(last)).map_err(|cause| Error::io(store.display(), &cause))
}

/// Whether this is what NFS shows of a deleted file for as long as some program has it open.
fn is_being_deleted(entry: &Path) -> bool {
    let number = entry.file_name().and_then(|name| name.to_str()?.strip_prefix(".nfs"));
    number.is_some_and(|number| !number.is_empty() && number.bytes().all(|digit| digit.is_ascii_hexdigit()))
}

fn entries(folder: &Path) -> io::Result<Vec<PathBuf>> {
    fs::read_dir(folder)?.map(|entry| Ok(entry?.path())).collect()
}

/// Whether this is a folder that holds nothing but these names.
fn entries_named(folder: &Path, names: &[&str]) -> bool {
    let is_expected = |entry: &PathBuf| is_being_deleted(entry) || names.iter().any(|name| entry.ends_with(name));
    entries(folder).is_ok_and(|entries| entries.iter().all(is_expected))
}

/// The folder's real path with a suffix.
pub(super) fn sibling(path: &Path, suffix: &str) -> Result<PathBuf> {
    let real = fs::canonicalize(path)
        .or_else(|_| std::path::absolute(path))
        .map_err(|cause| Error::io(path.display(), &cause))?;
    let mut name = real.file_name().ok_or_else(|| bad_input!("{} cannot be replaced", path.display()))?.to_owned();
    name.push(suffix);
    Ok(real.with_file_name(name))
}

/// False if the holder of the lock moved or deleted the store between our opening and locking.
pub(super) fn is_same_file(file: &File, path: &Path) -> bool {
    let opened = file.try_clone().and_then(same_file::Handle::from_file);
    matches!((opened, same_file::Handle::from_path(path)), (Ok(opened), Ok(named)) if opened == named)
}
