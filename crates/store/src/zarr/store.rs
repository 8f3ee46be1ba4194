//! An open store: its attributes, its arrays and its record of finished units.

use std::path::Path;
use std::sync::Arc;

use rayon::prelude::*;
use redatum_error::{Result, bad_input, ensure};
use redatum_ops::MAX_TRACES;
use redatum_seismic::geometry::Position;
use redatum_storage::{Entry, concurrently, entry, is_url};
use serde::de::DeserializeOwned;

use super::array::Chunked;
use super::attempt::Attempt;
use super::blueprint::Element;
use super::header::{Attributes, Header, Kind, read_header};
use super::layout::{DONE, ROOT, damaged, note_damage, position_names};
use super::storage::{Storage, storage};

/// A store of ours.
pub struct Store {
    pub(super) storage: Arc<Storage>,
    pub(super) place: String,
    pub(super) header: Header,
    /// In a worker, the attempt that all writes go through.
    pub(super) attempt: Option<Arc<Attempt>>,
}

impl Store {
    /// Reads a store's attributes.
    ///
    /// # Errors
    /// If there is no store of ours, or a later release wrote it.
    pub fn open(path: &Path) -> Result<Self> {
        let place = path.display().to_string();
        ensure!(
            entry(path)? == Entry::Folder,
            "{place} is a file, not a store; `redatum prepare` makes a kernel from traces"
        );
        Self::on(storage(path)?, &place)
    }

    /// Whether a path is a group that calls itself ours, or whose description is damaged.
    ///
    /// # Errors
    /// If nothing is there.
    pub fn is_at(path: &Path) -> Result<bool> {
        Ok(entry(path)? == Entry::Folder && !matches!(read_header(&*storage(path)?, ""), Ok(None)))
    }

    /// Reads the attributes again, which a writer may have changed.
    pub(crate) fn reopen(&self) -> Result<Self> {
        Self::on(self.storage.clone(), &self.place)
    }

    pub(super) fn on(storage: Arc<Storage>, place: &str) -> Result<Self> {
        Self::find(storage, place)?.ok_or_else(|| bad_input!("{place} is not a redatum store"))
    }

    /// Opens the store in this storage. Returns `None` if there is no group, or if another program made it.
    pub(super) fn find(storage: Arc<Storage>, place: &str) -> Result<Option<Self>> {
        Ok(read_header(&*storage, place)?.map(|header| Self { storage, place: place.into(), header, attempt: None }))
    }

    /// Runs `work`, which reads or writes chunks in parallel, on as many threads as the storage needs.
    pub fn in_parallel<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        if is_url(Path::new(&self.place)) { concurrently(work) } else { work() }
    }

    /// What the store holds.
    pub fn kind(&self) -> Kind {
        self.header.redatum
    }

    /// The version of the store's format.
    pub fn format_version(&self) -> u32 {
        self.header.format_version
    }

    /// The settings that made the store.
    pub fn settings(&self) -> &Attributes {
        &self.header.settings
    }

    /// The store's path or URL, as messages give it.
    pub fn place(&self) -> &str {
        &self.place
    }

    /// The shapes of the arrays that hold the store's results.
    pub fn shapes(&self) -> Attributes {
        let shape = |name: &String| Some((name.clone(), self.array(name).ok()?.shape.into()));
        self.header.record.arrays.iter().filter_map(shape).collect()
    }

    /// The name of each array, with whether it is a coordinate.
    pub(crate) fn array_names(&self) -> impl Iterator<Item = (&str, bool)> {
        let record = &self.header.record;
        let coordinates = record.fixed.iter().map(|name| (name.as_str(), true));
        coordinates.chain(record.arrays.iter().map(|name| (name.as_str(), false)))
    }

    /// The attributes of the group that its maker chose, such as `dt`.
    pub fn attributes(&self) -> &Attributes {
        &self.header.others
    }

    /// Whether the store has an array of this name.
    pub(crate) fn has(&self, name: &str) -> bool {
        let record = &self.header.record;
        record.arrays.iter().chain(&record.fixed).any(|array| array == name)
    }

    /// Whether every part is written.
    pub fn is_complete(&self) -> bool {
        self.header.complete
    }

    /// Refuses a store of another kind, or one that is not finished.
    pub(crate) fn expect(self, kind: Kind) -> Result<Self> {
        ensure!(self.kind() == kind, "{} holds {}, but this needs {kind}", self.place, self.kind());
        if !self.header.complete {
            let markers = self.markers().unwrap_or_default();
            return Err(bad_input!(
                "{} is unfinished: {} of its {} parts are written. Run the command that made it again, which resumes",
                self.place,
                markers.iter().flatten().count(),
                markers.len()
            ));
        }
        Ok(self)
    }

    /// One of the group's attributes.
    ///
    /// # Errors
    /// If the attribute is missing, or of another type.
    pub fn attribute<T: DeserializeOwned>(&self, name: &str) -> Result<T> {
        let value = self.header.others.get(name).and_then(|value| T::deserialize(value).ok());
        value.ok_or_else(|| damaged(&self.place, ROOT, &format!("has no valid attribute {name}")))
    }

    pub(crate) fn array(&self, name: &str) -> Result<Chunked> {
        Chunked::open(&self.storage, &self.place, name, self.attempt.clone())
    }

    /// Reads an array of one axis and one chunk.
    pub(crate) fn list<T: Element>(&self, name: &str) -> Result<Vec<T>> {
        let array = self.array(name)?;
        let length = array.shape[0];
        array.expect(&[length], |chunk| chunk == [length])?.read(&[0])
    }

    pub(crate) fn positions(&self, dimension: &str) -> Result<Vec<Position>> {
        let [x, y, z] = position_names(dimension).map(|name| self.list::<f64>(&name));
        Ok(x?.into_iter().zip(y?).zip(z?).map(|((x, y), z)| [x, y, z]).collect())
    }

    /// Each list of positions that can be read, with the name of its dimension, such as `source` or `point`.
    pub fn lists_of_positions(&self) -> Vec<(String, Vec<Position>)> {
        let dimensions = self.header.record.fixed.iter().filter_map(|name| name.strip_suffix("_x"));
        dimensions.filter_map(|dimension| Some((dimension.into(), self.positions(dimension).ok()?))).collect()
    }

    /// Each unit's entry in the record. One that was cut off while it was written counts as not there.
    pub(super) fn markers(&self) -> Result<Vec<Option<u64>>> {
        let done = self.array(DONE)?;
        let units = done.shape[0].min(MAX_TRACES);
        let done = done.expect(&[units], |chunk| chunk == [1])?;
        let marker = |unit| Ok(note_damage(done.read::<u64>(&[unit]), &mut Vec::new())?.map(|marker| marker[0]));
        self.in_parallel(|| (0..units).into_par_iter().map(marker).collect())
    }

    /// Whether any unit is recorded as finished.
    pub(crate) fn has_finished_part(&self) -> bool {
        self.markers().is_ok_and(|markers| markers.iter().any(Option::is_some))
    }

    /// Whether a unit is recorded as finished.
    pub fn is_done(&self, unit: usize) -> bool {
        self.array(DONE).and_then(|done| done.read::<u64>(&[unit])).is_ok()
    }

    /// Records a unit as finished. Its chunks must be on disk already.
    pub(crate) fn commit(&self, unit: usize, marker: u64) -> Result<()> {
        self.array(DONE)?.write(&[unit], &[marker.max(1)])
    }
}
