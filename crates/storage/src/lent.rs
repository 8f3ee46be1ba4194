//! Memory that a caller lends under a path, so that whatever reads files takes it too, with no copy.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

static LENT: Mutex<BTreeMap<PathBuf, Arc<dyn Contents>>> = Mutex::new(BTreeMap::new());

/// The bytes of a file that is in memory.
pub trait Contents: Send + Sync {
    /// The number of bytes.
    fn size(&self) -> u64;

    /// Fills `buffer` with the bytes from `start` on, all of which lie within the size.
    fn read(&self, start: u64, buffer: &mut [u8]);
}

/// A file that only this process can read, and only until this is dropped.
#[derive(Debug)]
pub struct LentFile(PathBuf);

impl LentFile {
    /// Gives the contents a path of their own, which ends in `name`.
    pub fn new(name: &str, contents: Arc<dyn Contents>) -> Self {
        static COUNT: AtomicU64 = AtomicU64::new(0);
        let path = PathBuf::from(format!("<memory {}>/{name}", COUNT.fetch_add(1, Ordering::Relaxed)));
        lent().insert(path.clone(), contents);
        Self(path)
    }

    /// The path under which it is read.
    pub fn path(&self) -> &Path {
        &self.0
    }
}

impl Drop for LentFile {
    fn drop(&mut self) {
        // Freeing the contents may wait for their owner, so it comes after the lock is released.
        let contents = lent().remove(&self.0);
        drop(contents);
    }
}

/// Whether a path is that of a [`LentFile`], which no other process can read.
pub fn is_lent(path: &Path) -> bool {
    lent().contains_key(path)
}

pub(crate) fn contents_at(path: &Path) -> Option<Arc<dyn Contents>> {
    lent().get(path).cloned()
}

fn lent() -> MutexGuard<'static, BTreeMap<PathBuf, Arc<dyn Contents>>> {
    LENT.lock().unwrap_or_else(PoisonError::into_inner)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Blob, Entry, absolute, entry};

    struct Counting;

    impl Contents for Counting {
        fn size(&self) -> u64 {
            200
        }

        fn read(&self, start: u64, buffer: &mut [u8]) {
            buffer.iter_mut().zip(start..).for_each(|(byte, place)| *byte = place as u8);
        }
    }

    #[test]
    fn it_reads_as_a_file_in_this_process_until_it_is_dropped() {
        let file = LentFile::new("numbers", Arc::new(Counting));
        let path = file.path().to_owned();
        assert_eq!(entry(&path).unwrap(), Entry::File);
        let blob = Blob::open(&path).unwrap();
        assert_eq!(blob.read(197..300).unwrap(), [197, 198, 199]);
        assert!(blob.read_ranges(std::iter::once(197..201), |_, _| Ok(())).is_err());
        assert!(absolute(&path).unwrap_err().to_string().contains("save it"));
        drop(file);
        assert!(Blob::open(&path).is_err());
    }
}
