//! How workers write a store that a client has locked, so that one that comes back from the dead can do no harm.
//!
//! Each attempt has a folder under `done/runs/RUN`. It writes a chunk there and then moves it into place. To shut an
//! attempt out is to take its folder away, after which both steps fail, wherever it was frozen.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};

use redatum_error::{Error, ErrorKind, Result};

pub(super) struct Attempt {
    store: PathBuf,
    folder: PathBuf,
    files: AtomicU64,
}

impl Attempt {
    /// Makes the folder of attempt `number` in that of its `run`, and shuts out the attempts that it `supersedes`.
    pub fn begin(store: &Path, run: &Path, number: u64, supersedes: &[u64]) -> Result<Self> {
        let io = |cause| fenced(store, &cause);
        let folder = run.join(number.to_string());
        fs::create_dir(&folder).map_err(io)?;
        supersedes.iter().try_for_each(|earlier| shut_out(&run.join(earlier.to_string()), number)).map_err(io)?;
        Ok(Self { store: store.into(), folder, files: AtomicU64::new(0) })
    }

    /// Puts a whole chunk in place in one step.
    pub fn put(&self, key: &str, parts: &[&[u8]]) -> Result<()> {
        let draft = self.folder.join(self.files.fetch_add(1, Ordering::Relaxed).to_string());
        let target = self.store.join(key);
        let put = || {
            write_durably(&draft, parts)?;
            target.parent().map_or(Ok(()), fs::create_dir_all)?;
            fs::rename(&draft, &target)
        };
        put().map_err(|cause| fenced(&self.store, &cause))
    }
}

/// Leaves a file where the folder was, or would come, so that a late starter cannot make it either.
fn shut_out(folder: &Path, by: u64) -> io::Result<()> {
    match File::create_new(folder) {
        Err(cause) if cause.kind() == io::ErrorKind::AlreadyExists && folder.is_dir() => {
            // An attempt makes its folder only once.
            unless_absent(fs::rename(folder, folder.with_extension(format!("before-{by}"))))
        }
        Err(cause) if cause.kind() != io::ErrorKind::AlreadyExists => Err(cause),
        _ => Ok(()),
    }
}

pub(super) fn write_durably(path: &Path, parts: &[&[u8]]) -> io::Result<()> {
    let mut file = File::create(path)?;
    parts.iter().try_for_each(|part| file.write_all(part))?;
    file.sync_all()
}

pub(super) fn unless_absent(result: io::Result<()>) -> io::Result<()> {
    result.or_else(|cause| if cause.kind() == io::ErrorKind::NotFound { Ok(()) } else { Err(cause) })
}

pub(super) fn fenced(store: &Path, cause: &io::Error) -> Error {
    use io::ErrorKind::{AlreadyExists, NotADirectory, NotFound};
    let is_shut_out = matches!(cause.kind(), NotFound | AlreadyExists | NotADirectory);
    if is_shut_out { taken_over(store) } else { Error::io(store.display(), cause) }
}

pub(super) fn taken_over(store: &Path) -> Error {
    let cause = "a later attempt has taken over, or this worker does not see the store at that path";
    Error::new(ErrorKind::Unavailable, cause).within(store.display())
}
