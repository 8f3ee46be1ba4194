//! What a store needs of a file system beyond chunks: one writer at a time, and replacing without a moment of loss.

use std::fs::{self, File, TryLockError};
use std::io;
use std::path::{Path, PathBuf};

use redatum_error::{Error, ErrorKind, Result, bad_input, ensure, size};

use super::attempt::write_durably;
use super::site::{self, REPLACEMENT, storage};
use super::store::{DONE, ROOT, read_header};

/// Files of our own live inside the array `done`, where Zarr readers do not stumble over them.
const LOCK: &str = "lock";

/// A folder that is a store of ours or empty, and that no other process writes while this lives.
pub(super) struct Folder {
    pub path: PathBuf,
    /// Whether the folder itself was there before.
    existed: bool,
    _lock: File,
}

impl Folder {
    /// Makes the folder if need be, and locks it. The system drops the lock when the process ends, however it does.
    pub fn claim(path: &Path) -> Result<Self> {
        let (place, io) = (path.display(), |cause| Error::io(path.display(), &cause));
        ensure!(!path.as_os_str().is_empty(), "the output has no name");
        let (existed, lock_path) = (path.exists(), path.join(DONE).join(LOCK));
        if existed {
            ensure!(path.is_dir(), "{place} is a file; choose another output, which will be a folder");
            let ours = match read_header(&*storage(path)?, "") {
                Ok(Some(_)) => true,
                Ok(None) if path.join(ROOT).exists() => false,
                _ => lock_path.exists(),
            };
            // A run may have been killed before it wrote its lock.
            let unused = |name: &PathBuf| {
                name.ends_with(DONE) && fs::read_dir(name).is_ok_and(|mut files| files.next().is_none())
            };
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
        Ok(Self { path: path.into(), existed, _lock: lock })
    }

    /// Where the replacement of the store at `path` grows until it is complete.
    pub fn replacement_of(path: &Path) -> Result<PathBuf> {
        sibling(path, REPLACEMENT)
    }

    /// Finishes a swap that was killed half-way, and removes what it left.
    pub fn recover(path: &Path) -> Result<()> {
        let (Ok(replacement), Ok(replaced)) = (Self::replacement_of(path), sibling(path, ".redatum-old")) else {
            return Ok(());
        };
        if replaced.join(DONE).join(LOCK).exists() {
            let old = Self::claim(&replaced)?;
            if !path.exists() && replacement.exists() {
                fs::rename(replacement, path).map_err(|cause| Error::io(path.display(), &cause))?;
            }
            old.clear(true)?;
        }
        Ok(())
    }

    /// Refuses to replace a store in which the user keeps other files too.
    pub fn ensure_only_store(&self) -> Result<()> {
        let entries = entries(&self.path).map_err(|cause| Error::io(self.path.display(), &cause))?;
        let is_ours = |entry: &PathBuf| {
            let is_array = |entry: &Path| entries_named(entry, &[ROOT, "c"]) && !entry.join(DONE).exists();
            entry.ends_with(ROOT) || entry.ends_with(DONE) || entry.ends_with(".DS_Store") || is_array(entry)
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
    pub fn replace(mut self, mut old: Self) -> Result<()> {
        old.ensure_only_store()?;
        let (target, replaced) = (sibling(&old.path, "")?, sibling(&old.path, ".redatum-old")?);
        let swap = fs::rename(&target, &replaced).and_then(|()| fs::rename(&self.path, &target));
        swap.map_err(|cause| {
            Error::io(format_args!("moving the finished {} to {}", self.path.display(), target.display()), &cause)
        })?;
        (self.path, old.path) = (target, replaced);
        old.clear(true)
    }

    /// Deletes a store that this run began, and leaves the place as it was found.
    pub fn abandon(&self) -> Result<()> {
        self.clear(!self.existed)?;
        if self.existed {
            fs::remove_dir_all(self.path.join(DONE)).map_err(|cause| Error::io(self.path.display(), &cause))?;
        }
        Ok(())
    }

    /// Deletes the store: first its record and last its lock, so that what a kill leaves is unfinished, and ours.
    pub fn clear(&self, folder_too: bool) -> Result<()> {
        let clear = || {
            let inner = entries(&self.path.join(DONE))?.into_iter().filter(|entry| !entry.ends_with(LOCK));
            let outer = entries(&self.path)?.into_iter().filter(|entry| !entry.ends_with(DONE));
            for entry in inner.chain(outer) {
                if entry.is_dir() { fs::remove_dir_all(entry)? } else { fs::remove_file(entry)? }
            }
            if folder_too { fs::remove_dir_all(&self.path) } else { Ok(()) }
        };
        clear().map_err(|cause| Error::io(self.path.display(), &cause))
    }
}

fn entries(folder: &Path) -> io::Result<Vec<PathBuf>> {
    fs::read_dir(folder)?.map(|entry| Ok(entry?.path())).collect()
}

/// Whether this is a folder that holds nothing but these names.
fn entries_named(folder: &Path, names: &[&str]) -> bool {
    entries(folder).is_ok_and(|entries| entries.iter().all(|entry| names.iter().any(|name| entry.ends_with(name))))
}

/// The folder's real path with a suffix.
fn sibling(path: &Path, suffix: &str) -> Result<PathBuf> {
    let real = fs::canonicalize(path)
        .or_else(|_| std::path::absolute(path))
        .map_err(|cause| Error::io(path.display(), &cause))?;
    let mut name = real.file_name().ok_or_else(|| bad_input!("{} cannot be replaced", path.display()))?.to_owned();
    name.push(suffix);
    Ok(real.with_file_name(name))
}

/// False if the holder of the lock moved or deleted the store between our opening and locking.
fn is_same_file(file: &File, path: &Path) -> bool {
    let opened = file.try_clone().and_then(same_file::Handle::from_file);
    matches!((opened, same_file::Handle::from_path(path)), (Ok(opened), Ok(named)) if opened == named)
}
