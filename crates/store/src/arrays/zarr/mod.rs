//! Other programs' Zarr arrays and groups, of version 2 or 3.

mod chunks;
mod metadata;
mod packing;

use std::path::Path;
use std::sync::Arc;

use redatum_error::{ErrorKind, Result, bad_input};
use redatum_storage::children;
use zarrs::storage::StoreKey;

use super::member::{MOST_MEMBERS, Member, Values, choose};
use crate::zarr::{Storage, storage, storage_error};
pub(super) use chunks::ZarrArray;
use metadata::Metadata;

/// Whether a folder is an array or a group.
pub(super) fn is_node(path: &Path) -> Result<bool> {
    let storage = storage(path)?;
    for key in ["zarr.json", ".zarray", ".zgroup"] {
        let size = storage.size_key(&StoreKey::new(key).expect("a valid key"));
        if size.map_err(|cause| storage_error(&path.display().to_string(), &cause))?.is_some() {
            return Ok(true);
        }
    }
    Ok(false)
}

/// The array at `path` or a member of the group there, and then the other arrays of its group.
pub(super) fn find(path: &Path, wanted: Option<&str>, usual: &[&str]) -> Result<(Member, Vec<Member>)> {
    let storage = storage(path)?;
    let place = path.display().to_string();
    let within = |error: redatum_error::Error| error.within(&place);
    let root = Metadata::read(&storage, &place, "")?;
    if let Some(metadata) = root.clone().filter(Metadata::is_array) {
        let array = member(&storage, &place, String::new(), metadata);
        let is_labelled = array.axis_names.iter().any(|name| !name.is_empty());
        return Ok((array, if is_labelled { siblings(path)? } else { Vec::new() }));
    }
    if let Some((group, name)) = wanted.and_then(|name| name.trim_matches('/').rsplit_once('/')) {
        return find(&path.join(group), Some(name), usual);
    }
    let mut members = members(path, |name| wanted.is_none_or(|wanted| wanted == name))?;
    if members.is_empty() {
        return Err(bad_input!(
            "{place} is no Zarr array of numbers, nor a group of them. For one in a group within, give `array` GROUP/NAME"
        ));
    }
    let mut chosen = choose(&mut members, wanted.map(|name| name.trim_matches('/')), usual).map_err(within)?;
    if let Some(dt) = root.and_then(|mut group| group.attributes.remove("dt")) {
        chosen.attributes.entry("dt").or_insert(dt);
    }
    Ok((chosen, members))
}

/// The arrays of numbers in a group. Damaged metadata is an error where its array `may_be_meant`.
fn members(group: &Path, may_be_meant: impl Fn(&str) -> bool) -> Result<Vec<Member>> {
    let storage = storage(group)?;
    let place = group.display().to_string();
    let mut members = Vec::new();
    for name in children(group)?.iter().filter_map(|name| name.to_str()).take(MOST_MEMBERS) {
        // A plain file has no keys below it.
        if group.join(name).is_file() {
            continue;
        }
        match Metadata::read(&storage, &place, name) {
            Ok(Some(metadata)) if metadata.is_array() && metadata.is_numeric() => {
                members.push(member(&storage, &place, name.into(), metadata));
            }
            Err(error) if error.kind() != ErrorKind::Input || may_be_meant(name) => return Err(error),
            Ok(_) | Err(_) => {}
        }
    }
    Ok(members)
}

/// The other arrays of the group around an array that was given by its own path.
fn siblings(array: &Path) -> Result<Vec<Member>> {
    let (Some(parent), Some(name)) = (array.parent(), array.file_name()) else { return Ok(Vec::new()) };
    let group = if parent.as_os_str().is_empty() { Path::new(".") } else { parent };
    match is_node(group) {
        Ok(true) => Ok(members(group, |_| false)?.into_iter().filter(|member| *name != *member.name).collect()),
        // The credentials may reach no further than the array.
        Err(error) if ![ErrorKind::Input, ErrorKind::Denied].contains(&error.kind()) => Err(error),
        Ok(false) | Err(_) => Ok(Vec::new()),
    }
}

fn member(storage: &Arc<Storage>, place: &str, name: String, metadata: Metadata) -> Member {
    let axis_names = metadata.axis_names();
    let attributes = metadata.attributes.clone();
    let shape = metadata.shape();
    let storage = storage.clone();
    let place = place.to_owned();
    let node = format!("/{name}");
    let mut member = Member::new(name, shape, move || {
        Ok(Values::Zarr(Box::new(ZarrArray::new(metadata.open(&storage, &node)?, &metadata, &place)?)))
    });
    member.axis_names = axis_names;
    member.attributes = attributes;
    member
}
