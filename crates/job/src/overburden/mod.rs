//! Traveltimes and velocity models as users save them.

mod array;
mod lattice;
mod model;
mod raw;
mod seismic;
mod stated;
mod traveltimes;
mod velocities;

use std::path::PathBuf;

use redatum_error::{Result, ensure, warn};
use redatum_seismic::Survey;
use redatum_seismic::marchenko::Overburden;
use redatum_storage::absolute;
use redatum_store::SavedArray;
use serde::{Deserialize, Serialize};

use crate::Inputs;

/// The entry in a store's settings that says which amplitudes a model gave its direct waves.
const AMPLITUDES: &str = "amplitudes";

/// What the direct waves through a model are drawn with.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
enum Amplitudes {
    OfRays,
    /// Only for a store that the first release began.
    OfStraightRays,
}

/// A file that says how long waves take through the overburden.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct OverburdenFile {
    /// Of the file.
    pub path: PathBuf,
    /// Set for a velocity model.
    pub grid: Option<ModelGrid>,
    /// The array to take, where the file holds several.
    #[serde(default)]
    pub member: Option<String>,
}

/// Where the user says that a model's nodes lie. Lists are of x, y, z, or of x, z for a 2D model. An empty one leaves
/// the matter to the file.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct ModelGrid {
    /// Of the node with the least coordinates. Zeros if the file does not say either.
    pub origin: Vec<f64>,
    /// Between nodes; one number serves for all axes.
    pub spacing: Vec<f64>,
    /// The names of the file's axes, with the slowest first for raw floats. That order if the file does not say either.
    pub axes: Vec<char>,
    /// The numbers of nodes, for a file that does not state them.
    #[serde(default)]
    pub shape: Vec<usize>,
}

impl OverburdenFile {
    /// With a path that a process in another folder finds.
    ///
    /// # Errors
    /// If the file is gone.
    pub fn absolute(self) -> Result<Self> {
        Ok(Self { path: absolute(&self.path)?, ..self })
    }

    /// Reads it as the input of a job with this many focal points. A store that was begun with the amplitudes of
    /// straight rays goes on with them, and with a warning.
    ///
    /// # Errors
    /// As [`OverburdenFile::read`].
    pub fn take(&self, inputs: &mut Inputs<'_>, survey: &Survey, points: usize) -> Result<Overburden> {
        let amplitudes = inputs.shared(|inputs| Ok(self.amplitudes(inputs)))?;
        if self.grid.is_some() && amplitudes == Amplitudes::OfRays {
            inputs.identify(AMPLITUDES, "rays");
        }
        self.read_with(survey, points, amplitudes)
    }

    fn amplitudes(&self, inputs: &Inputs<'_>) -> Amplitudes {
        let earlier = inputs.earlier_settings().unwrap_or_default();
        let has = |name: &str| earlier.get(name).is_some_and(|value| !value.is_null());
        if self.grid.is_none() || !has("velocity_model") || has(AMPLITUDES) {
            return Amplitudes::OfRays;
        }
        if has("wavelet") {
            warn!(
                "this store was begun with the amplitudes of straight rays, and keeps them. For those of the model's \
                 own rays, choose another output"
            );
        }
        Amplitudes::OfStraightRays
    }

    /// Reads it for this many focal points.
    ///
    /// # Errors
    /// If it cannot be read, does not fit the survey, or is in units that no earth has.
    pub fn read(&self, survey: &Survey, points: usize) -> Result<Overburden> {
        self.read_with(survey, points, Amplitudes::OfRays)
    }

    fn read_with(&self, survey: &Survey, points: usize, amplitudes: Amplitudes) -> Result<Overburden> {
        let path = &self.path;
        let usual = if self.grid.is_some() { velocities::NAMES } else { traveltimes::NAMES };
        let array = SavedArray::is_at(path)?.then(|| SavedArray::open_preferring(path, self.member.as_deref(), usual));
        let array = array.transpose()?;
        ensure!(array.is_some() || self.member.is_none(), "`array` is given, but {} holds no arrays", path.display());
        let Some(grid) = &self.grid else { return traveltimes::read(path, array, &survey.receivers, points) };
        let stated = match array {
            Some(array) => array::read(path, &array, grid)?,
            None if raw::is_at(path, grid)? => raw::read(path, grid)?,
            None => seismic::read(path, grid, survey.dimensions)?,
        };
        model::place(path, stated, grid, survey, amplitudes).map_err(|error| error.within(path.display()))
    }
}

impl ModelGrid {
    /// Where x, y and z, or x and z, stand among this many axes, by `model_axes` or by default.
    fn order(&self, axes: usize) -> Result<Vec<usize>> {
        let names = direction_names(axes);
        let given: Vec<_> = self.axes.iter().map(char::to_ascii_lowercase).collect();
        let given = if given.is_empty() { names } else { &given };
        let order: Vec<_> = names.iter().filter_map(|name| given.iter().position(|axis| axis == name)).collect();
        ensure!(order.len() == axes && given.len() == axes, "`model_axes` must name {}, once each", listed(names));
        Ok(order)
    }
}

/// The axes of a 2D or a 3D model.
fn direction_names(axes: usize) -> &'static [char] {
    if axes == 2 { &['x', 'z'] } else { &['x', 'y', 'z'] }
}

/// As a flag would list them.
fn listed<T: ToString>(values: &[T]) -> String {
    values.iter().map(T::to_string).collect::<Vec<_>>().join(",")
}
