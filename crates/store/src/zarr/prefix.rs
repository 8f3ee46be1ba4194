//! A store's place in an object store, which can neither lock nor rename.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytes::Bytes;
use rayon::prelude::*;
use redatum_error::{Error, ErrorKind, Result, ensure};
use redatum_storage::{Lease, Object, concurrently};

use super::array::Storage;
use super::objects::{Guard, Objects};
use super::site::{self, REPLACEMENT};
use super::store::{ROOT, read_header};

const LOCK: &str = "done/lock";
/// Says that the place is ours, before there is a group in it and while that is deleted.
const CLAIMED: &str = "done/claimed";
/// In a complete replacement whose copying has begun.
const MOVING: &str = "done/moving";

/// A prefix that is a store of ours or empty, and that no other process writes while this lives.
pub(super) struct Prefix {
    pub path: PathBuf,
    root: Object,
    guard: Arc<Guard>,
    _lease: Lease,
}

impl Prefix {
    pub fn claim(root: Object) -> Result<Self> {
        let place = root.to_string();
        ensure!(!root.is_bucket(), "{place} is a whole bucket; name a store in it, such as {place}kernel");
        ensure!(root.size()?.unwrap_or(0) == 0, "{place} is a file; choose another output, which will be a folder");
        let ours = match read_header(&Objects { prefix: root.clone(), guard: None }, &place) {
            Ok(Some(_)) => true,
            Ok(None) if root.join(ROOT).size()?.is_some() => false,
            Err(error) if error.kind() != ErrorKind::Input => return Err(error),
            _ => root.join(CLAIMED).size()?.is_some() || root.list()?.iter().all(|name| is_bare(name)),
        };
        ensure!(ours, "{}", site::not_ours(&place));
        let lease = Lease::take(&root.join(LOCK))?.ok_or_else(|| site::busy(&place))?;
        let refusal = Error::new(ErrorKind::Busy, format!("another run has taken over {place}"));
        let guard = Guard::new(root.join(LOCK), lease.holder(), refusal);
        root.join(CLAIMED).put(&Bytes::from_static(b"redatum"))?;
        Ok(Self { path: place.into(), root, guard, _lease: lease })
    }

    /// Finishes a replacement that was killed half-way.
    pub fn recover(root: &Object) -> Result<()> {
        let Some(replacement) = Object::at(Path::new(&format!("{root}{REPLACEMENT}")))? else { return Ok(()) };
        if replacement.join(MOVING).size()?.is_none() {
            return Ok(());
        }
        Self::claim(replacement)?.replace(&Self::claim(root.clone())?)
    }

    pub fn storage(&self) -> Arc<Storage> {
        Arc::new(Objects { prefix: self.root.clone(), guard: Some(self.guard.clone()) })
    }

    /// Refuses to replace a store in which the user keeps other objects too.
    pub fn ensure_only_store(&self) -> Result<()> {
        let is_ours = |name: &String| {
            let inner = name.split('/').nth(1);
            name == ROOT || name.starts_with("done/") || matches!(inner, Some(ROOT | "c"))
        };
        for name in self.root.list()?.iter().filter(|name| !is_ours(name)) {
            // Storage with a hierarchy lists folders as empty objects.
            ensure!(self.root.join(name).size()?.unwrap_or(0) == 0, "{}", site::stranger(self.root.join(name)));
        }
        Ok(())
    }

    pub fn write_root(&self, json: &[u8]) -> Result<()> {
        self.guard.put(&self.root.join(ROOT), &Bytes::copy_from_slice(json))
    }

    /// Copies this store over `old`, and deletes it. Meanwhile `old` has no group, so nobody reads a mixture.
    pub fn replace(&self, old: &Self) -> Result<()> {
        old.ensure_only_store()?;
        self.guard.put(&self.root.join(MOVING), &Bytes::from_static(b"redatum"))?;
        old.clear(false)?;
        let copy = |name: &str| self.root.join(name).copy_to(&old.root.join(name));
        let mut names = self.root.list()?;
        names.retain(|name| ![ROOT, LOCK, CLAIMED, MOVING].contains(&name.as_str()));
        concurrently(|| names.par_iter().try_for_each(|name| copy(name)))?;
        old.guard.confirm().and_then(|()| copy(ROOT))?;
        self.root.join(MOVING).delete()?;
        self.clear(true)
    }

    /// Deletes the store: first its group and last our claim, so that what a kill leaves is no store, and ours.
    pub fn clear(&self, claim_too: bool) -> Result<()> {
        self.guard.confirm()?;
        self.root.join(ROOT).delete()?;
        let mut names = self.root.list()?;
        names.retain(|name| !is_bare(name));
        self.root.delete_all(&names)?;
        if claim_too { self.root.join(CLAIMED).delete() } else { Ok(()) }
    }
}

/// Whether it may be there before anything of a store is.
fn is_bare(name: &str) -> bool {
    ["", "done", LOCK, CLAIMED].contains(&name)
}
