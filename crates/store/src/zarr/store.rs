//! A store, opened to be read.

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use redatum_error::{Result, bad_input, ensure};
use redatum_seismic::geometry::Position;
use redatum_storage::{Entry, concurrently, entry, is_url};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use zarrs::storage::StoreKey;

use super::array::{Chunked, Element, Storage, damaged, position_names, storage_error};
use super::attempt::Attempt;
use super::site;

/// The version of the format that is written. Every earlier one must still open.
pub const FORMAT_VERSION: u32 = 1;
/// The array that marks finished units.
pub(super) const DONE: &str = "done";
pub(super) const ROOT: &str = "zarr.json";

/// Named JSON values.
pub type Attributes = serde_json::Map<String, Value>;

/// The members of a JSON object.
///
/// # Panics
/// If it is no object.
pub fn attributes(object: Value) -> Attributes {
    let Value::Object(members) = object else { panic!("not an object") };
    members
}

/// What a store holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Kind {
    /// A kernel.
    Kernel,
    /// Green's functions.
    Greens,
    /// Local reflectivity.
    Local,
    /// A depth image.
    Image,
}

impl fmt::Display for Kind {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::Kernel => "a kernel",
            Self::Greens => "Green's functions",
            Self::Local => "local reflectivity",
            Self::Image => "an image",
        })
    }
}

/// The attributes of the group.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Header {
    pub redatum: Kind,
    pub format_version: u32,
    pub complete: bool,
    /// All that decides the result. A run with other settings must not resume it.
    pub settings: Attributes,
    pub record: Record,
    #[serde(flatten)]
    pub others: Attributes,
}

/// What a whole store consists of.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Record {
    /// The dimension that is cut into units, a chunk to each.
    pub along: String,
    /// The arrays that are written unit by unit.
    pub arrays: Vec<String>,
    /// The arrays that are written at the start.
    pub fixed: Vec<String>,
}

/// A store of ours.
pub struct Store {
    pub(super) storage: Arc<Storage>,
    pub(super) place: String,
    pub(super) header: Header,
    /// What all writes go through, in a worker.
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
        Self::on(site::storage(path)?, place)
    }

    /// Whether a path is a group that calls itself ours, or whose description is damaged.
    ///
    /// # Errors
    /// If nothing is there.
    pub fn is_at(path: &Path) -> Result<bool> {
        Ok(entry(path)? == Entry::Folder && !matches!(read_header(&*site::storage(path)?, ""), Ok(None)))
    }

    /// The store as it is now.
    pub(crate) fn reopen(&self) -> Result<Self> {
        Self::on(self.storage.clone(), self.place.clone())
    }

    pub(super) fn on(storage: Arc<Storage>, place: String) -> Result<Self> {
        let header = read_header(&*storage, &place)?;
        Ok(Self {
            header: header.ok_or_else(|| bad_input!("{place} is not a redatum store"))?,
            storage,
            place,
            attempt: None,
        })
    }

    /// Runs `work`, which reads or writes chunks in parallel, on as many threads as the storage needs.
    pub fn in_parallel<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        if is_url(Path::new(&self.place)) { concurrently(work) } else { work() }
    }

    /// What it holds.
    pub fn kind(&self) -> Kind {
        self.header.redatum
    }

    /// The version of its format.
    pub fn format_version(&self) -> u32 {
        self.header.format_version
    }

    /// The settings that made it.
    pub fn settings(&self) -> &Attributes {
        &self.header.settings
    }

    /// What messages call it.
    pub fn place(&self) -> &str {
        &self.place
    }

    /// The shapes of the arrays that hold its results.
    pub fn shapes(&self) -> Attributes {
        let shape = |name: &String| Some((name.clone(), self.array(name).ok()?.shape.into()));
        self.header.record.arrays.iter().filter_map(shape).collect()
    }

    /// Whether it has a result of this name.
    pub(crate) fn has(&self, name: &str) -> bool {
        self.header.record.arrays.iter().any(|array| array == name)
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
    /// If it is missing, or of another type.
    pub fn attribute<T: DeserializeOwned>(&self, name: &str) -> Result<T> {
        let value = self.header.others.get(name).and_then(|value| T::deserialize(value).ok());
        value.ok_or_else(|| damaged(&self.place, ROOT, &format!("has no valid attribute {name}")))
    }

    pub(crate) fn array(&self, name: &str) -> Result<Chunked> {
        let mut array = Chunked::open(&self.storage, &self.place, name)?;
        array.attempt.clone_from(&self.attempt);
        Ok(array)
    }

    /// An array of one axis and one chunk.
    pub(crate) fn list<T: Element>(&self, name: &str) -> Result<Vec<T>> {
        let array = self.array(name)?;
        let length = array.shape[0];
        array.expect(&[length], |chunk| chunk == [length])?.read(&[0])
    }

    pub(crate) fn positions(&self, dimension: &str) -> Result<Vec<Position>> {
        let [x, y, z] = position_names(dimension).map(|name| self.list::<f64>(&name));
        Ok(x?.into_iter().zip(y?).zip(z?).map(|((x, y), z)| [x, y, z]).collect())
    }
}

/// `None` if there is no group there, or somebody else's.
pub(super) fn read_header(storage: &Storage, place: &str) -> Result<Option<Header>> {
    let key = StoreKey::new(ROOT).expect("a valid key");
    let Some(bytes) = storage.get(&key).map_err(|cause| storage_error(place, &cause))? else { return Ok(None) };
    let unreadable = |cause| {
        bad_input!("{place}: {ROOT} cannot be read ({cause}). Restore it, or make the store again with --overwrite")
    };
    let root: Value = serde_json::from_slice(&bytes).map_err(unreadable)?;
    let Some(attributes) = root.get("attributes").filter(|attributes| attributes.get("redatum").is_some()) else {
        return Ok(None);
    };
    let version = attributes["format_version"].as_u64().unwrap_or(0);
    ensure!(
        version <= FORMAT_VERSION.into(),
        "{place} has format version {version}, and this redatum reads up to {FORMAT_VERSION}; install a newer one"
    );
    Header::deserialize(attributes).map(Some).map_err(unreadable)
}
