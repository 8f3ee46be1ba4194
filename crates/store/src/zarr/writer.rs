//! Making a store's arrays, finding the units that are still to be written, and finishing the store.

use redatum_error::{ErrorKind, Result, bad_input, ensure, warn};
use serde_json::{Value, json};

use super::array::Chunked;
use super::blueprint::{ArraySpec, Blueprint, Fixed};
use super::claim::{Destination, claim};
use super::header::{Attributes, Header, Kind, Record};
use super::layout::DONE;
use super::run::{SharedRun, close_runs};
use super::site::Site;
use super::store::Store;
use crate::{Progress, digest};

/// The one writer of a store. If it is dropped before anything is committed, a store that it began is removed.
pub struct Writer {
    store: Store,
    /// The metadata of every array, of which the group holds a copy.
    consolidated: Attributes,
    /// Each unit's entry in the record, as it was when the store was opened.
    markers: Vec<Option<u64>>,
    /// The place that is written, until the store is finished.
    site: Option<Box<dyn Site>>,
    /// Whether an earlier run began the store.
    resumed: bool,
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
        let (site, earlier) = claim(destination, kind, &settings)?;
        let resumed = earlier.is_some();
        close_runs(site.path())?;
        let storage = site.storage()?;
        let blueprint = design(earlier.as_ref()).inspect_err(|_| drop((!resumed).then(|| site.abandon())))?;
        let done = ArraySpec::new::<u64>(DONE, &[(blueprint.unit_dimension, blueprint.units, 1)]);
        let fixed = || blueprint.fixed.iter().map(|fixed| &fixed.spec);
        let specs: Vec<_> = blueprint.arrays.iter().chain([&done]).chain(fixed()).collect();
        let record = Record {
            along: blueprint.along.into(),
            arrays: blueprint.arrays.iter().map(|spec| spec.name.clone()).collect(),
            fixed: fixed().map(|spec| spec.name.clone()).collect(),
        };
        let others = blueprint.attributes.clone();
        let header = Header {
            redatum: kind,
            format_version: blueprint.format_version,
            complete: false,
            settings,
            record,
            others,
        };
        let place = site.path().display().to_string();
        let store = earlier.unwrap_or(Store { storage, place, header, attempt: None });
        let consolidated = specs.iter().map(|spec| (spec.name.clone(), spec.metadata.clone())).collect();
        let mut writer = Self { store, consolidated, markers: vec![None; blueprint.units], site: Some(site), resumed };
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
        close_runs(self.site().path())?;
        if !self.store.header.complete {
            let markers: Option<Vec<_>> = self.store.markers()?.into_iter().collect();
            let markers = markers
                .ok_or_else(|| bad_input!("{} lost a part while it was written; run again", self.store.place))?;
            let header = &mut self.store.header;
            let settings = digest(Value::from(header.settings.clone()).to_string().as_bytes());
            let fingerprint = digest(&[settings, digest(&markers)]);
            header.others.insert("fingerprint".into(), format!("{fingerprint:016x}").into());
            header.complete = true;
            self.write_root()?;
        }
        self.site.take().expect("not finished").finish()
    }

    /// Takes every unit out of the record, so that all are written again.
    pub(crate) fn forget_all(&mut self) -> Result<()> {
        let done = self.store.array(DONE)?;
        self.markers.fill(None);
        (0..self.markers.len()).try_for_each(|unit| done.erase(&[unit]))
    }

    /// Changes an attribute of the group.
    ///
    /// # Errors
    /// If the storage fails.
    pub fn set_attribute(&mut self, name: &str, value: Value) -> Result<()> {
        self.store.header.others.insert(name.into(), value);
        self.write_root()
    }

    /// Adds an array that is written unit by unit, before any unit is. A store that resumes keeps the one that it has.
    pub(crate) fn add_array(&mut self, spec: &ArraySpec) -> Result<()> {
        self.create(spec)?;
        if !self.store.header.record.arrays.contains(&spec.name) {
            self.store.header.record.arrays.push(spec.name.clone());
        }
        self.write_root()
    }

    /// Adds a list that was not known when the store was begun.
    pub(crate) fn add_fixed(&mut self, fixed: &Fixed) -> Result<()> {
        self.create(&fixed.spec)?;
        self.store.array(&fixed.spec.name)?.write(&[0], &fixed.bytes)?;
        if !self.store.header.record.fixed.contains(&fixed.spec.name) {
            self.store.header.record.fixed.push(fixed.spec.name.clone());
        }
        self.write_root()
    }

    fn create(&mut self, spec: &ArraySpec) -> Result<()> {
        self.consolidated.insert(spec.name.clone(), spec.metadata.clone());
        if self.store.array(&spec.name).is_err() {
            Chunked::create(&self.store.storage, &self.store.place, spec)?;
        }
        Ok(())
    }

    /// Finds what earlier runs finished, and takes damaged units out of the record.
    fn take_stock(&mut self, progress: &dyn Progress) -> Result<()> {
        // Nobody runs a finished job again but to have it checked. An unfinished one should resume at once.
        let health = self.store.health(self.store.header.complete, progress)?;
        let place = &self.store.place;
        ensure!(
            health.markers.len() == self.markers.len(),
            "{place}: its record is damaged; make it again with `overwrite`"
        );
        self.markers = health.markers;
        if !health.damage.is_empty() {
            warn!("{place} has {} damaged part(s), which will be made again", health.damage.len());
            self.store.header.complete = false;
            self.write_root()?;
            let done = self.store.array(DONE)?;
            self.pending().into_iter().try_for_each(|unit| done.erase(&[unit]))?;
        }
        Ok(())
    }

    fn site(&self) -> &dyn Site {
        self.site.as_deref().expect("not finished")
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

impl Drop for Writer {
    fn drop(&mut self) {
        let Some(site) = &self.site else { return };
        // The next writer tries again, and reports what fails.
        let _ = close_runs(site.path());
        let is_empty = || match self.store.markers() {
            Ok(markers) => markers.iter().all(Option::is_none),
            Err(error) => error.kind() == ErrorKind::Input,
        };
        if !self.resumed && is_empty() {
            // An empty store that stays is harmless, and the error that led here matters more.
            let _ = site.abandon();
        }
    }
}
