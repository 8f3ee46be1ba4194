//! How a client shares a store that it has locked with the workers of a cluster.
//!
//! In a folder, each worker writes through an [`Attempt`]. In an object store a write is one step, and all attempts of
//! a run write the same values. There, an attempt may write for as long as its run is open.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{SystemTime, UNIX_EPOCH};

use redatum_error::{Error, Result, ensure};
use redatum_storage::{Object, absolute};

use super::attempt::{Attempt, fenced, taken_over, unless_absent, write_durably};
use super::layout::DONE;
use super::storage::{Guard, Objects};
use super::store::Store;

const RUNS: &str = "runs";
const RECIPE: &str = "recipe";
/// In an object store, the object that holds a run's name for as long as the run is open.
const OPEN: &str = "open";

/// One submission of a store's pending units to a cluster.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SharedRun {
    /// The store, by its absolute path.
    pub store: PathBuf,
    /// The run's name, which consists of letters and digits.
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

    /// Reads the description of the job that the run's client left for the workers.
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
        let run = self.folder()?;
        if let Some((prefix, run)) = Object::at(&self.store)?.zip(Object::at(&run)?) {
            let guard = Guard::new(run.join(OPEN), &self.name, taken_over(&self.store));
            guard.confirm()?;
            return Store::on(Arc::new(Objects { prefix, guard: Some(guard) }), &self.store.display().to_string());
        }
        let attempt = Attempt::begin(&self.store, &run, attempt, supersedes)?;
        Ok(Store { attempt: Some(Arc::new(attempt)), ..Store::open(&self.store)? })
    }

    fn folder(&self) -> Result<PathBuf> {
        let plain = !self.name.is_empty() && self.name.bytes().all(|byte| byte.is_ascii_alphanumeric());
        ensure!(plain, "{:?} is not the name of a run", self.name);
        Ok(self.store.join(DONE).join(RUNS).join(&self.name))
    }
}

/// Shuts out every attempt of every run.
pub(super) fn close_runs(store: &Path) -> Result<()> {
    let runs = store.join(DONE).join(RUNS);
    let closed = store.join(DONE).join("closed");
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
