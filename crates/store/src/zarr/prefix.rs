//! A store's place in an object store, which can neither lock nor rename.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytes::Bytes;
use redatum_error::{Error, ErrorKind, Result, ensure};
use redatum_ops::parallel::InParallel;
use redatum_storage::{Lease, Object, concurrently};

use super::header::read_header;
use super::layout::{REPLACEMENT, ROOT, busy, foreign_file, not_ours};
use super::site::Site;
use super::storage::{Guard, Objects, Storage};

const LOCK: &str = "done/lock";
/// This object says that the place is ours, before there is a group in it and while that is deleted.
const CLAIMED: &str = "done/claimed";
/// This object marks a complete replacement whose copying has begun.
const MOVING: &str = "done/moving";

/// A prefix that is a store of ours or empty, and that no other process writes while this lives.
pub(super) struct Prefix {
    path: PathBuf,
    root: Object,
    guard: Arc<Guard>,
    _lease: Lease,
    /// The store whose place this one will take.
    replaces: Option<Box<Self>>,
}

impl Prefix {
    /// Finishes a replacement that was killed half-way, and takes the lease of the prefix.
    pub fn claim(root: Object) -> Result<Self> {
        let replacement = replacement_of(&root)?;
        if replacement.join(MOVING).size()?.is_some() {
            Self::lock(replacement)?.replace(&Self::lock(root.clone())?)?;
        }
        Self::lock(root)
    }

    fn lock(root: Object) -> Result<Self> {
        let place = root.to_string();
        ensure!(!root.is_bucket(), "{place} is a whole bucket; name a store in it, such as {place}kernel");
        ensure!(root.size()?.unwrap_or(0) == 0, "{place} is a file; choose another output, which will be a folder");
        let ours = match read_header(&Objects { prefix: root.clone(), guard: None }, &place) {
            Ok(Some(_)) => true,
            Ok(None) if root.join(ROOT).size()?.is_some() => false,
            Err(error) if error.kind() != ErrorKind::Input => return Err(error),
            _ => root.join(CLAIMED).size()?.is_some() || root.list()?.iter().all(|name| is_bare(name)),
        };
        ensure!(ours, "{}", not_ours(&place));
        let lease = Lease::take(&root.join(LOCK))?.ok_or_else(|| busy(&place))?;
        let refusal = Error::new(ErrorKind::Busy, format!("another run has taken over {place}"));
        let guard = Guard::new(root.join(LOCK), lease.holder(), refusal);
        root.join(CLAIMED).put(&Bytes::from_static(b"redatum"))?;
        Ok(Self { path: place.into(), root, guard, _lease: lease, replaces: None })
    }

    /// Copies this store over `old`, and deletes it. Meanwhile `old` has no group, so nobody reads a mixture.
    fn replace(&self, old: &Self) -> Result<()> {
        old.ensure_only_store()?;
        self.guard.put(&self.root.join(MOVING), &Bytes::from_static(b"redatum"))?;
        old.clear()?;
        let copy = |name: &str| self.root.join(name).copy_to(&old.root.join(name));
        let mut names = self.root.list()?;
        names.retain(|name| ![ROOT, LOCK, CLAIMED, MOVING].contains(&name.as_str()));
        concurrently(|| names.iter().par_try_for_each(|name| copy(name)))?;
        old.guard.confirm().and_then(|()| copy(ROOT))?;
        self.root.join(MOVING).delete()?;
        self.abandon()
    }
}

impl Site for Prefix {
    fn path(&self) -> &Path {
        &self.path
    }

    fn storage(&self) -> Result<Arc<Storage>> {
        Ok(Arc::new(Objects { prefix: self.root.clone(), guard: Some(self.guard.clone()) }))
    }

    fn ensure_only_store(&self) -> Result<()> {
        let is_ours = |name: &String| {
            let inner = name.split('/').nth(1);
            name == ROOT || name.starts_with("done/") || matches!(inner, Some(ROOT | "c"))
        };
        for name in self.root.list()?.iter().filter(|name| !is_ours(name)) {
            // Storage with a hierarchy lists folders as empty objects.
            ensure!(self.root.join(name).size()?.unwrap_or(0) == 0, "{}", foreign_file(self.root.join(name)));
        }
        Ok(())
    }

    fn write_root(&self, json: &[u8]) -> Result<()> {
        self.guard.put(&self.root.join(ROOT), &Bytes::copy_from_slice(json))
    }

    fn ensure_space(&self, _: u64) -> Result<()> {
        Ok(())
    }

    /// The group goes first and our claim stays, so that what a kill leaves is no store, and ours.
    fn clear(&self) -> Result<()> {
        self.guard.confirm()?;
        self.root.join(ROOT).delete()?;
        let mut names = self.root.list()?;
        names.retain(|name| !is_bare(name));
        self.root.delete_all(&names)
    }

    fn abandon(&self) -> Result<()> {
        self.clear().and_then(|()| self.root.join(CLAIMED).delete())
    }

    fn into_replacement(self: Box<Self>) -> Result<Box<dyn Site>> {
        let replacement = Self::claim(replacement_of(&self.root)?)?;
        Ok(Box::new(Self { replaces: Some(self), ..replacement }))
    }

    fn finish(&mut self) -> Result<()> {
        self.replaces.take().map_or(Ok(()), |old| self.replace(&old))
    }
}

fn replacement_of(root: &Object) -> Result<Object> {
    Ok(Object::at(Path::new(&format!("{root}{REPLACEMENT}")))?.expect("a URL with a suffix is still a URL"))
}

/// Whether an object of this name may be there before anything of a store is.
fn is_bare(name: &str) -> bool {
    ["", "done", LOCK, CLAIMED].contains(&name)
}
