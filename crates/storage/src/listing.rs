//! What a path is, and what lies in it.

use std::fs;
use std::path::{Path, PathBuf};

use redatum_error::{Error, Result, bad_input, ensure};

use crate::{Object, is_lent};

/// What a path names.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Entry {
    /// A file or an object.
    File,
    /// A folder, or a prefix with objects below it.
    Folder,
}

/// Looks a path up.
///
/// # Errors
/// If nothing is there, or the storage fails.
pub fn entry(path: &Path) -> Result<Entry> {
    if is_lent(path) {
        return Ok(Entry::File);
    }
    let Some(object) = Object::at(path)? else {
        let metadata = fs::metadata(path).map_err(|cause| Error::io(path.display(), &cause))?;
        return Ok(if metadata.is_dir() { Entry::Folder } else { Entry::File });
    };
    match object.size()? {
        Some(1..) => Ok(Entry::File),
        // Storage with a hierarchy shows a folder as an empty object.
        _ if !object.children()?.is_empty() => Ok(Entry::Folder),
        Some(_) => Ok(Entry::File),
        None => Err(bad_input!("{object}: no such object or prefix")),
    }
}

/// The names in a folder that are not hidden, with numbers in order: shot2 comes before shot10.
///
/// # Errors
/// If it cannot be listed.
pub fn children(folder: &Path) -> Result<Vec<PathBuf>> {
    let mut names: Vec<PathBuf> = match Object::at(folder)? {
        Some(prefix) => prefix.children()?.into_iter().map(Into::into).collect(),
        None => fs::read_dir(folder)
            .and_then(|entries| entries.map(|entry| Ok(entry?.file_name().into())).collect())
            .map_err(|cause| Error::io(folder.display(), &cause))?,
    };
    names.retain(|name| name.as_os_str().as_encoded_bytes().first().is_some_and(|&first| first != b'.'));
    names.sort_by_cached_key(|name| {
        let parts = name.as_os_str().as_encoded_bytes().chunk_by(|a, b| a.is_ascii_digit() && b.is_ascii_digit());
        let padded = |part: &[u8]| {
            [&[b'0'; 20][..if part[0].is_ascii_digit() { 20 - part.len().min(20) } else { 0 }], part].concat()
        };
        (parts.flat_map(padded).collect::<Vec<_>>(), name.clone())
    });
    Ok(names)
}

/// A path as a process in another folder, or on another machine, will find it.
///
/// # Errors
/// If nothing is there on disk, or only in this process's memory.
pub fn absolute(path: &Path) -> Result<PathBuf> {
    ensure!(
        !is_lent(path),
        "{} is in memory, where workers cannot read it; save it to a file that they see",
        path.display()
    );
    match Object::at(path)? {
        Some(object) => Ok(object.to_string().into()),
        None => path.canonicalize().map_err(|cause| Error::io(path.display(), &cause)),
    }
}
