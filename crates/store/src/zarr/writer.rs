//! Starting, resuming or replacing a store, and committing its units.

use std::path::PathBuf;

use redatum_error::{ErrorKind, Result, bad_input, ensure};
use serde_json::{Value, json};

use super::array::{ArraySpec, Chunked, Fixed};
use super::attempt::{self, SharedRun};
use super::site::Site;
use super::store::{Attributes, DONE, FORMAT_VERSION, Header, Kind, Record, Store, read_header};
use crate::Progress;

/// Where a result goes.
#[derive(Clone, Debug, PartialEq)]
pub struct Destination {
    /// The store's path or URL.
    pub path: PathBuf,
    /// Whether a store of ours that is there gets replaced, once the new one is complete.
    pub overwrite: bool,
}

/// The parts of a store.
pub(crate) struct Blueprint {
    pub attributes: Attributes,
    /// The dimension that is cut into units, and that of the array `done`.
    pub along: &'static str,
    pub unit_dimension: &'static str,
    pub units: usize,
    pub arrays: Vec<ArraySpec>,
    pub fixed: Vec<Fixed>,
}

/// The one writer of a store. If it is dropped before anything is committed, a store that it began is removed.
pub struct Writer {
    store: Store,
    consolidated: Attributes,
    /// As they were when the store was opened.
    markers: Vec<Option<u64>>,
    claim: Claim,
}

struct Claim {
    /// Until the store is finished.
    site: Option<Site>,
    /// The store that this one will take the place of.
    replaces: Option<Site>,
    began: Option<Store>,
}

impl Writer {
    /// Resumes the store if it has these settings, or else begins it. `design` gets the store that is resumed.
    pub(crate) fn open(
        destination: &Destination,
        kind: Kind,
        settings: Attributes,
        progress: &dyn Progress,
        design: impl FnOnce(Option<&Store>) -> Result<Blueprint>,
    ) -> Result<Self> {
        let (mut claim, earlier) = Claim::new(destination, kind, &settings)?;
        let site = claim.site.as_ref().expect("not finished");
        attempt::close_runs(site.path())?;
        let (storage, place) = (site.storage()?, site.path().display().to_string());
        let blueprint = design(earlier.as_ref()).inspect_err(|_| drop(earlier.is_none().then(|| site.abandon())))?;
        let done = ArraySpec::new::<u64>(DONE, &[(blueprint.unit_dimension, blueprint.units, 1)]);
        let fixed = || blueprint.fixed.iter().map(|fixed| &fixed.spec);
        let specs: Vec<_> = blueprint.arrays.iter().chain([&done]).chain(fixed()).collect();
        let record = Record {
            along: blueprint.along.into(),
            arrays: blueprint.arrays.iter().map(|spec| spec.name.clone()).collect(),
            fixed: fixed().map(|spec| spec.name.clone()).collect(),
        };
        let others = blueprint.attributes.clone();
        let header =
            Header { redatum: kind, format_version: FORMAT_VERSION, complete: false, settings, record, others };
        if earlier.is_none() {
            claim.began =
                Some(Store { storage: storage.clone(), place: place.clone(), header: header.clone(), attempt: None });
        }
        let consolidated = specs.iter().map(|spec| (spec.name.clone(), spec.metadata.clone())).collect();
        let (resumed, markers) = (earlier.is_some(), vec![None; blueprint.units]);
        let mut writer = Self {
            store: earlier.unwrap_or(Store { storage, place, header, attempt: None }),
            consolidated,
            markers,
            claim,
        };
        if !resumed {
            writer.write_root()?;
        }

        for spec in specs.iter().filter(|spec| !resumed || writer.store.array(&spec.name).is_err()) {
            Chunked::create(&writer.store.storage, &writer.store.place, spec)?;
        }
        for fixed in &blueprint.fixed {
            let array = writer.store.array(&fixed.spec.name)?;
            array.verify(&[0], true).map(drop).or_else(|_| array.write(&[0], &fixed.bytes))?;
        }
        if resumed {
            writer.take_stock(progress)?;
        }
        let bytes = blueprint.arrays.iter().fold(0_u64, |bytes, spec| bytes.saturating_add(spec.bytes));
        writer.site().ensure_space(bytes / blueprint.units as u64 * writer.pending().len() as u64)?;
        Ok(writer)
    }

    /// The store as it is being written.
    pub fn store(&self) -> &Store {
        &self.store
    }

    /// For each unit that an earlier run finished, its entry in the record.
    pub fn markers(&self) -> &[Option<u64>] {
        &self.markers
    }

    /// The units that no earlier run finished.
    pub fn pending(&self) -> Vec<usize> {
        (0..self.markers.len()).filter(|&unit| self.markers[unit].is_none()).collect()
    }

    /// Opens the store to workers, with the `recipe` that tells them what to compute. Workers of an earlier run are
    /// shut out, and what they finished is no longer pending.
    ///
    /// # Errors
    /// If the storage fails.
    pub fn share(&mut self, recipe: &[u8]) -> Result<SharedRun> {
        let run = SharedRun::open(self.site().path(), recipe)?;
        self.markers = self.store.markers()?;
        Ok(run)
    }

    /// Marks the store complete, and puts it in the place of the one that it replaces.
    ///
    /// # Errors
    /// If a unit is not committed, or the storage fails.
    pub fn finish(mut self) -> Result<()> {
        attempt::close_runs(self.site().path())?;
        if !self.store.header.complete {
            let markers: Option<Vec<_>> = self.store.markers()?.into_iter().collect();
            let markers = markers
                .ok_or_else(|| bad_input!("{} lost a part while it was written; run again", self.store.place))?;
            let header = &mut self.store.header;
            let settings = crate::digest(Value::from(header.settings.clone()).to_string().as_bytes());
            let fingerprint = crate::digest(&[settings, crate::digest(&markers)]);
            header.others.insert("fingerprint".into(), format!("{fingerprint:016x}").into());
            header.complete = true;
            self.write_root()?;
        }
        let site = self.claim.site.take().expect("not finished");
        self.claim.replaces.take().map_or(Ok(()), |old| site.replace(old))
    }

    /// Changes an attribute of the group.
    ///
    /// # Errors
    /// If the storage fails.
    pub fn set_attribute(&mut self, name: &str, value: Value) -> Result<()> {
        self.store.header.others.insert(name.into(), value);
        self.write_root()
    }

    /// Finds what earlier runs finished, and takes damaged units out of the record.
    fn take_stock(&mut self, progress: &dyn Progress) -> Result<()> {
        // Nobody runs a finished job again but to have it checked. An unfinished one should resume at once.
        let health = self.store.health(self.store.header.complete, progress)?;
        let place = &self.store.place;
        ensure!(
            health.markers.len() == self.markers.len(),
            "{place}: its record is damaged; make it again with --overwrite"
        );
        self.markers = health.markers;
        if !health.damage.is_empty() {
            tracing::warn!("{place} has {} damaged part(s), which will be made again", health.damage.len());
            self.store.header.complete = false;
            self.write_root()?;
            let done = self.store.array(DONE)?;
            self.pending().into_iter().try_for_each(|unit| done.erase(&[unit]))?;
        }
        Ok(())
    }

    fn site(&self) -> &Site {
        self.claim.site.as_ref().expect("not finished")
    }

    fn write_root(&self) -> Result<()> {
        let root = json!({
            "zarr_format": 3,
            "node_type": "group",
            "attributes": self.store.header,
            "consolidated_metadata": {"kind": "inline", "must_understand": false, "metadata": self.consolidated},
        });
        self.site().write_root(&serde_json::to_vec_pretty(&root).expect("plain JSON"))
    }
}

impl Store {
    /// Whether a unit is recorded as finished.
    pub fn is_done(&self, unit: usize) -> bool {
        self.array(DONE).and_then(|done| done.read::<u64>(&[unit])).is_ok()
    }

    /// Records a unit as finished. Its chunks must be on disk already.
    pub(crate) fn commit(&self, unit: usize, marker: u64) -> Result<()> {
        self.array(DONE)?.write(&[unit], &[marker.max(1)])
    }
}

impl Claim {
    /// Locks the place to write in, and returns the store in it that is to be resumed.
    fn new(destination: &Destination, kind: Kind, settings: &Attributes) -> Result<(Self, Option<Store>)> {
        let find = |site: &Site| {
            let (storage, place) = (site.storage()?, site.path().display().to_string());
            Ok(read_header(&*storage, &place)?.map(|header| Store { storage, place, header, attempt: None }))
        };
        let matching = |found: Result<Option<Store>>| {
            found.ok().flatten().filter(|store| store.differences(kind, settings).is_empty())
        };
        let claim = |site, replaces| Self { site: Some(site), replaces, began: None };

        let site = Site::claim(&destination.path)?;
        let found: Result<_> = find(&site);
        // A failure of the storage says nothing of what it holds.
        if let Err(error) = &found
            && error.kind() != ErrorKind::Input
        {
            return Err(error.clone());
        }
        if !destination.overwrite || matches!(found, Ok(None)) {
            let Some(store) = found? else {
                site.empty()?;
                return Ok((claim(site, None), None));
            };
            let differences = store.differences(kind, settings).join("; ");
            ensure!(
                differences.is_empty(),
                "{} was made with other inputs or settings: {differences}. Choose another output, or pass --overwrite to \
                 replace it",
                store.place
            );
            return Ok((claim(site, None), Some(store)));
        }
        // The same command, --overwrite and all, must still resume after a kill.
        if let Some(store) = matching(found).filter(|store| !store.header.complete) {
            return Ok((claim(site, None), Some(store)));
        }
        site.ensure_only_store()?;
        let replacement = site.claim_replacement()?;
        let earlier = matching(find(&replacement));
        if earlier.is_none() {
            replacement.empty()?;
        }
        Ok((claim(replacement, Some(site)), earlier))
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        // The next writer tries again, and reports what fails.
        let _ = self.site.as_ref().map(|site| attempt::close_runs(site.path()));
        if let (Some(site), Some(store)) = (&self.site, &self.began)
            && store
                .markers()
                .map_or_else(|error| error.kind() == ErrorKind::Input, |markers| markers.iter().all(Option::is_none))
        {
            // An empty store that stays is harmless, and the error that led here matters more.
            let _ = site.abandon();
        }
    }
}

impl Store {
    fn differences(&self, kind: Kind, settings: &Attributes) -> Vec<String> {
        if self.kind() != kind {
            return vec![format!("it holds {}, not {kind}", self.kind())];
        }
        // A setting that one side lacks is null there, so that later releases can add settings.
        let (stored, mut differences) = (self.settings(), Vec::new());
        for name in settings.keys().chain(stored.keys().filter(|name| !settings.contains_key(*name))) {
            let [before, now] = [stored, settings].map(|side| side.get(name).unwrap_or(&Value::Null));
            let show = |value: &Value| if value.is_null() { "not given".into() } else { value.to_string() };
            differences.extend(
                (before != now)
                    .then(|| format!("{} was {} and is now {}", name.replace('_', "-"), show(before), show(now))),
            );
        }
        differences
    }
}
