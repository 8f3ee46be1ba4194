//! A lock beside a store's folder, held for as long as it takes to claim, replace or delete that folder.

use std::fs::{self, File, TryLockError};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use redatum_error::{Error, Result, bad_input};

use super::layout::{REPLACED, REPLACEMENT, busy};

/// Ends the name of the gate's file.
const GATE: &str = ".redatum-lock";
/// Claiming a folder takes a moment. Whoever holds the gate for longer is deleting a store, or is frozen.
const PATIENCE: Duration = Duration::from_secs(10);
const PAUSE: Duration = Duration::from_millis(10);

/// While this lives, no other process claims the store, its replacement, or the store that it replaced.
pub(super) struct Gate {
    path: PathBuf,
    _lock: File,
}

impl Gate {
    /// Waits for the gate of a store. Returns `None` if no file can be made beside it: nobody can rename it then.
    pub fn shut(store: &Path) -> Result<Option<Self>> {
        let Some(path) = file_of(store) else { return Ok(None) };
        let start = Instant::now();
        while start.elapsed() < PATIENCE {
            let folder = path.parent().map_or(Ok(()), fs::create_dir_all);
            match folder.and_then(|()| File::options().create(true).append(true).open(&path)) {
                Ok(lock) => match lock.try_lock() {
                    Ok(()) if is_same_file(&lock, &path) => return Ok(Some(Self { path, _lock: lock })),
                    // The folder's own lock warns of a file system that has none.
                    Err(TryLockError::Error(_)) => return Ok(Some(Self { path, _lock: lock })),
                    Ok(()) | Err(TryLockError::WouldBlock) => {}
                },
                // Another user holds it, or its holder is deleting it.
                Err(_) if path.exists() => {}
                Err(_) => return Ok(None),
            }
            std::thread::sleep(PAUSE);
        }
        Err(busy(format_args!("{}, and holds {}", store.display(), path.display())))
    }
}

impl Drop for Gate {
    fn drop(&mut self) {
        // The file goes while it is still locked, or it might be the next holder's by then. One that stays is harmless.
        let _ = fs::remove_file(&self.path);
    }
}

fn file_of(store: &Path) -> Option<PathBuf> {
    let real = sibling(store, "").ok()?;
    let is_temporary = real.extension().is_some_and(|end| [REPLACEMENT, REPLACED].iter().any(|ours| end == &ours[1..]));
    let mut name = if is_temporary { real.file_stem() } else { real.file_name() }?.to_owned();
    name.push(GATE);
    Some(real.with_file_name(name))
}

/// The real path of a folder, with a suffix added to its name.
pub(super) fn sibling(path: &Path, suffix: &str) -> Result<PathBuf> {
    let real = fs::canonicalize(path)
        .or_else(|_| std::path::absolute(path))
        .map_err(|cause| Error::io(path.display(), &cause))?;
    let mut name = real.file_name().ok_or_else(|| bad_input!("{} cannot be replaced", path.display()))?.to_owned();
    name.push(suffix);
    Ok(real.with_file_name(name))
}

/// Whether `path` still names this file. The lock's holder may move or delete it between our opening and locking.
pub(super) fn is_same_file(file: &File, path: &Path) -> bool {
    let opened = file.try_clone().and_then(same_file::Handle::from_file);
    matches!((opened, same_file::Handle::from_path(path)), (Ok(opened), Ok(named)) if opened == named)
}
