//! The arrays of an archive, a MATLAB file or a Zarr group, and which of them is meant.

use ndarray::ArrayD;
use redatum_error::{Result, bad_input, ensure, size};

use super::dense::Dense;
use super::zarr::ZarrArray;
use crate::Attributes;

/// The most arrays of one file or group that are looked at.
pub(super) const MOST_MEMBERS: usize = 1000;
/// The most values of an array that is read whole.
const MOST_VALUES: usize = 1 << 30;

/// An array of numbers. It is listed even if it cannot be read, so that no other is taken in its place.
pub(super) struct Member {
    pub name: String,
    pub shape: Vec<usize>,
    /// One name for each axis, which is empty where the axis has none.
    pub axis_names: Vec<String>,
    pub attributes: Attributes,
    opener: Box<dyn Fn() -> Result<Values> + Send + Sync>,
}

/// An open array.
pub(super) enum Values {
    Dense(Box<Dense>),
    Zarr(Box<ZarrArray>),
}

impl Member {
    /// An array with no axis names and no attributes.
    pub fn new(name: String, shape: Vec<usize>, open: impl Fn() -> Result<Values> + Send + Sync + 'static) -> Self {
        let axis_names = vec![String::new(); shape.len()];
        Self { name, shape, axis_names, attributes: Attributes::new(), opener: Box::new(open) }
    }

    pub fn open(&self) -> Result<Values> {
        let opened = (self.opener)();
        if self.name.is_empty() { opened } else { opened.map_err(|error| error.within(format!("{:?}", self.name))) }
    }

    /// The first of these attributes that is a text.
    pub fn text(&self, keys: &[&str]) -> Option<&str> {
        keys.iter().find_map(|&key| self.attributes.get(key)?.as_str().filter(|text| !text.trim().is_empty()))
    }

    pub fn units(&self) -> Option<&str> {
        self.text(&["units", "unit", "Units"])
    }
}

/// Takes out the member that is `wanted`; or else the only one with a `usual` name, or the only one with the most axes.
pub(super) fn choose(members: &mut Vec<Member>, wanted: Option<&str>, usual: &[&str]) -> Result<Member> {
    let is_usual = |member: &Member| usual.contains(&member.name.to_lowercase().as_str());
    let rank = |member: &Member| (is_usual(member) && member.shape.len() > 1, member.shape.len());
    let highest = members.iter().map(rank).max();
    let fits = |member: &Member| wanted.map_or(Some(rank(member)) == highest, |name| member.name == name);
    if let [only] = (0..members.len()).filter(|&index| fits(&members[index])).collect::<Vec<_>>()[..] {
        return Ok(members.remove(only));
    }
    ensure!(!members.is_empty(), "it holds no array of numbers");
    members.sort_by_key(|member| std::cmp::Reverse(rank(member)));
    let listed: Vec<_> =
        members.iter().take(20).map(|member| format!("{:?} {:?}", member.name, member.shape)).collect();
    let lacking = wanted.map_or(String::new(), |name| format!("no array {name:?} of numbers, but "));
    Err(bad_input!("it holds {lacking}{}; name one of them with `array`, or save it alone", listed.join(", ")))
}

impl From<Dense> for Values {
    fn from(dense: Dense) -> Self {
        Self::Dense(Box::new(dense))
    }
}

impl Values {
    pub fn shape(&self) -> &[usize] {
        match self {
            Self::Dense(dense) => dense.shape(),
            Self::Zarr(zarr) => zarr.shape(),
        }
    }

    pub fn is_complex(&self) -> bool {
        match self {
            Self::Dense(dense) => dense.is_complex(),
            Self::Zarr(zarr) => zarr.is_complex(),
        }
    }

    /// The whole array, which messages call `name`.
    pub fn read_all(&self, name: &str) -> Result<ArrayD<f64>> {
        let count = self.shape().iter().product::<usize>();
        ensure!(!self.is_complex(), "{name} holds complex numbers, where real ones are needed");
        ensure!(count <= MOST_VALUES, "{name} would take {}; the limit is 2^30 values", size(8 * count as u64));
        match self {
            Self::Dense(dense) => dense.read_all(),
            Self::Zarr(zarr) => zarr.read_all(),
        }
    }
}
