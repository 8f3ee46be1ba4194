//! The attributes of a store's group: what it holds, and the settings that made it.

use std::fmt;

use redatum_error::{Result, bad_input, ensure};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use zarrs::storage::StoreKey;

use super::layout::ROOT;
use super::storage::{Storage, storage_error};

/// The latest version of the format. Every earlier one must still open.
pub const FORMAT_VERSION: u32 = 2;

/// Named JSON values.
pub type Attributes = serde_json::Map<String, Value>;

/// The members of a JSON object.
///
/// # Panics
/// If the value is not an object.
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
    /// The arrays of any other method, which its settings name.
    Results,
}

impl Kind {
    /// The words before the count of units in a run's answer.
    ///
    /// An Inversion's status shows them, so scripts may look for them.
    pub fn heading(self) -> String {
        match self {
            Self::Local => "the reflectivity for".into(),
            _ => format!("{self} of"),
        }
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::Kernel => "a kernel",
            Self::Greens => "Green's functions",
            Self::Local => "local reflectivity",
            Self::Image => "an image",
            Self::Results => "results",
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

/// Reads the group's attributes. Returns `None` if there is no group, or if another program made it.
pub(super) fn read_header(storage: &Storage, place: &str) -> Result<Option<Header>> {
    let key = StoreKey::new(ROOT).expect("a valid key");
    let Some(bytes) = storage.get(&key).map_err(|cause| storage_error(place, &cause))? else { return Ok(None) };
    let unreadable = |cause| {
        bad_input!("{place}: {ROOT} cannot be read ({cause}). Restore it, or make the store again with `overwrite`")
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
