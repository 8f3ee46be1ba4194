//! How workers write a store that a client has locked, so that one that comes back from the dead can do no harm.
//!
//! Each attempt has a folder under `done/runs/RUN`. It writes a chunk there and then moves it into place. To shut an
//! attempt out is to take its folder away, after which both steps fail, wherever it was frozen.
//!
//! In an object store a write is one step, and all attempts of a run write the same values. There, an attempt may
//! write for as long as its run is open.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{SystemTime, UNIX_EPOCH};

use redatum_error::{Error, ErrorKind, Result, ensure};
use redatum_storage::{Object, absolute};

use super::objects::{Guard, Objects};
use super::store::{DONE, Store};

const RUNS: &str = "runs";
const RECIPE: &str = "recipe";
/// Holds the name of a run in an object store.
const OPEN: &str = "open";

/// One submission of a store's pending units to a cluster.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SharedRun {
    /// The store, by its absolute path.
    pub store: PathBuf,
    /// Letters and digits.
    pub name: String,
}

impl SharedRun {
    pub(super) fn open(store: &Path, recipe: &[u8]) -> Result<Self> {
        close_runs(store)?;
        let io = |cause| Error::io(store.display(), &cause);
        let name = format!("{:x}", SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_nanos());
        let run = Self { store: absolute(store)?, name };
        let folder = run.folder()?;
        if let Some(folder) = Object::at(&folder)? {
            folder.join(RECIPE).put(&recipe.to_vec().into())?;
            return folder.join(OPEN).put(&run.name.clone().into()).map(|()| run);
        }
        fs::create_dir_all(&folder).and_then(|()| write_durably(&folder.join(RECIPE), &[recipe])).map_err(io)?;
        Ok(run)
    }

    /// What its client left for the workers.
    ///
    /// # Errors
    /// If the run has been closed, or this machine does not see the store.
    pub fn recipe(&self) -> Result<Vec<u8>> {
        if let Some(folder) = Object::at(&self.folder()?)? {
            return folder.join(RECIPE).get()?.map(Into::into).ok_or_else(|| taken_over(&self.store));
        }
        fs::read(self.folder()?.join(RECIPE)).map_err(|cause| fenced(&self.store, &cause))
    }

    /// Opens the store for an attempt to write, after shutting out those that it `supersedes`.
    ///
    /// # Errors
    /// If this attempt has been shut out itself.
    pub fn attempt(&self, attempt: u64, supersedes: &[u64]) -> Result<Store> {
        let (run, io) = (self.folder()?, |cause| fenced(&self.store, &cause));
        if let Some((prefix, run)) = Object::at(&self.store)?.zip(Object::at(&run)?) {
            let guard = Guard::new(run.join(OPEN), &self.name, taken_over(&self.store));
            guard.confirm()?;
            return Store::on(Arc::new(Objects { prefix, guard: Some(guard) }), self.store.display().to_string());
        }
        let folder = run.join(attempt.to_string());
        fs::create_dir(&folder).map_err(io)?;
        supersedes.iter().try_for_each(|earlier| shut_out(&run.join(earlier.to_string()), attempt)).map_err(io)?;
        let attempt = Attempt { store: self.store.clone(), folder, files: AtomicU64::new(0) };
        Ok(Store { attempt: Some(Arc::new(attempt)), ..Store::open(&self.store)? })
    }

    fn folder(&self) -> Result<PathBuf> {
        let plain = !self.name.is_empty() && self.name.bytes().all(|byte| byte.is_ascii_alphanumeric());
        ensure!(plain, "{:?} is not the name of a run", self.name);
        Ok(self.store.join(DONE).join(RUNS).join(&self.name))
    }
}

pub(super) struct Attempt {
    store: PathBuf,
    folder: PathBuf,
    files: AtomicU64,
}

impl Attempt {
    /// Puts a whole chunk in place in one step.
    pub fn put(&self, key: &str, parts: &[&[u8]]) -> Result<()> {
        let (draft, target) =
            (self.folder.join(self.files.fetch_add(1, Ordering::Relaxed).to_string()), self.store.join(key));
        let put = || {
            write_durably(&draft, parts)?;
            target.parent().map_or(Ok(()), fs::create_dir_all)?;
            fs::rename(&draft, &target)
        };
        put().map_err(|cause| fenced(&self.store, &cause))
    }
}

/// Shuts out every attempt of every run.
pub(super) fn close_runs(store: &Path) -> Result<()> {
    let (runs, closed) = (store.join(DONE).join(RUNS), store.join(DONE).join("closed"));
    if let Some(runs) = Object::at(&runs)? {
        return runs.delete_all(&runs.list()?);
    }
    let close = || {
        unless_absent(fs::remove_dir_all(&closed))?;
        unless_absent(fs::rename(&runs, &closed))?;
        unless_absent(fs::remove_dir_all(&closed))
    };
    close().map_err(|cause| Error::io(store.display(), &cause))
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

fn unless_absent(result: io::Result<()>) -> io::Result<()> {
    result.or_else(|cause| if cause.kind() == io::ErrorKind::NotFound { Ok(()) } else { Err(cause) })
}

fn fenced(store: &Path, cause: &io::Error) -> Error {
    use io::ErrorKind::{AlreadyExists, NotADirectory, NotFound};
    if !matches!(cause.kind(), NotFound | AlreadyExists | NotADirectory) {
        return Error::io(store.display(), cause);
    }
    taken_over(store)
}

fn taken_over(store: &Path) -> Error {
    let message = format!(
        "{}: a later attempt has taken over, or this worker does not see the store at that path",
        store.display()
    );
    Error::new(ErrorKind::Unavailable, message)
}
