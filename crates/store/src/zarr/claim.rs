//! Taking the place of a result, and deciding whether the store there is begun, resumed or replaced.

use std::path::PathBuf;

use redatum_error::{ErrorKind, Result, ensure};
use redatum_storage::Object;
use serde_json::Value;

use super::folder::Folder;
use super::header::{Attributes, Kind};
use super::prefix::Prefix;
use super::site::Site;
use super::store::Store;

/// Where a result goes.
#[derive(Clone, Debug, PartialEq)]
pub struct Destination {
    /// The store's path or URL.
    pub path: PathBuf,
    /// Whether a store of ours that is there gets replaced, once the new one is complete.
    pub overwrite: bool,
}

/// A locked place to write in, with the store that is to be resumed there. Without such a store, the place is empty.
type Claim = (Box<dyn Site>, Option<Store>);

/// Locks the destination, or the place of its replacement if a store is there to be overwritten.
pub(super) fn claim(destination: &Destination, kind: Kind, settings: &Attributes) -> Result<Claim> {
    let find = |site: &dyn Site| Store::find(site.storage()?, &site.path().display().to_string());
    let matches = |store: &Store| differences(store, kind, settings).is_empty();
    let site: Box<dyn Site> = match Object::at(&destination.path)? {
        Some(root) => Box::new(Prefix::claim(root)?),
        None => Box::new(Folder::claim(&destination.path)?),
    };
    match find(&*site) {
        Ok(None) => begin(site),
        Ok(Some(store)) if !destination.overwrite => {
            let differences = differences(&store, kind, settings).join("; ");
            ensure!(
                differences.is_empty(),
                "{} was made with other inputs or settings: {differences}. Choose another output, or pass `overwrite` to \
                 replace it",
                store.place
            );
            Ok((site, Some(store)))
        }
        // The same command, `overwrite` and all, must still resume after a kill.
        Ok(Some(store)) if matches(&store) && !store.is_complete() => Ok((site, Some(store))),
        // A failure of the storage says nothing of what it holds.
        Err(error) if !destination.overwrite || error.kind() != ErrorKind::Input => Err(error),
        Ok(Some(_)) | Err(_) => {
            site.ensure_only_store()?;
            let replacement = site.into_replacement()?;
            match find(&*replacement).ok().flatten().filter(matches) {
                Some(store) => Ok((replacement, Some(store))),
                None => begin(replacement),
            }
        }
    }
}

fn begin(site: Box<dyn Site>) -> Result<Claim> {
    site.ensure_only_store()?;
    site.clear().map(|()| (site, None))
}

/// Says how a store differs from the one that these settings would make.
fn differences(store: &Store, kind: Kind, settings: &Attributes) -> Vec<String> {
    if store.kind() != kind {
        return vec![format!("it holds {}, not {kind}", store.kind())];
    }
    let stored = store.settings();
    let show = |value: &Value| if value.is_null() { "not given".into() } else { value.to_string() };
    let difference = |name: &String| {
        // A setting that one side lacks is null there, so that later releases can add settings.
        let [before, now] = [stored, settings].map(|side| side.get(name).unwrap_or(&Value::Null));
        // Only a name of several words is spelled in another way as a flag, and not every key here has a flag.
        let name = if name.contains('_') { format!("`{name}`") } else { name.clone() };
        (before != now).then(|| format!("{name} was {} and is now {}", show(before), show(now)))
    };
    settings.keys().chain(stored.keys().filter(|name| !settings.contains_key(*name))).filter_map(difference).collect()
}
