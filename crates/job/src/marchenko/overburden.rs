//! Traveltimes and velocity models as users save them.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use ndarray::{Array2, ArrayD, Axis, Ix2, Ix3};
use redatum_error::{Result, bad_input, ensure};
use redatum_segy::{Overrides, SegyFile};
use redatum_seismic::Survey;
use redatum_seismic::eikonal::VelocityModel;
use redatum_seismic::geometry::Dimensions;
use redatum_seismic::marchenko::Overburden;
use redatum_storage::absolute;
use redatum_store::table::read_column;
use redatum_store::{SavedArray, digest, label};
use serde::{Deserialize, Serialize};

/// A file that says how long waves take through the overburden.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct OverburdenFile {
    /// Of the file.
    pub path: PathBuf,
    /// Set for a velocity model.
    pub grid: Option<ModelGrid>,
}

/// Where a model's nodes lie. Lists are of x, y, z, or of x, z for a 2D model.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ModelGrid {
    /// Of the first node. Empty for zeros.
    pub origin: Vec<f64>,
    /// Between nodes; one number serves for all axes.
    pub spacing: Vec<f64>,
    /// The names of the array's axes. Empty for that order.
    pub axes: Vec<char>,
}

impl OverburdenFile {
    /// With a path that a process in another folder finds.
    ///
    /// # Errors
    /// If the file is gone.
    pub fn absolute(self) -> Result<Self> {
        Ok(Self { path: absolute(&self.path)?, ..self })
    }

    /// Reads it for this many focal points.
    ///
    /// # Errors
    /// If it cannot be read, or does not fit the survey.
    pub fn read(&self, survey: &Survey, points: usize) -> Result<Overburden> {
        let array =
            SavedArray::is_at(&self.path)?.then(|| SavedArray::open(&self.path, None)?.read_all()).transpose()?;
        let within = |error: redatum_error::Error| error.within(self.path.display());
        match (&self.grid, array) {
            (Some(grid), array) => {
                let array = array.map_or_else(|| section(&self.path), Ok)?;
                grid.model(array, survey.dimensions).map_err(within)
            }
            (None, Some(array)) => traveltimes(array, [points, survey.receivers.len()]).map_err(within),
            (None, None) => {
                let times = ndarray::Array1::from(read_column(&self.path, &["traveltime", "time", "t"])?);
                traveltimes(times.into_dyn(), [points, survey.receivers.len()]).map_err(within)
            }
        }
    }
}

fn traveltimes(array: ArrayD<f64>, wanted @ [points, stations]: [usize; 2]) -> Result<Overburden> {
    let times = match *array.shape() {
        [count] if count == points * stations => array.to_shape(wanted).expect("as many values").into_owned(),
        [rows, columns] if [rows, columns] == wanted => array.into_dimensionality::<Ix2>().expect("two axes"),
        [rows, columns] if [columns, rows] == wanted => array.reversed_axes().into_dimensionality().expect("two axes"),
        ref given => return Err(bad_input!("its shape is {given:?}, but [point, station] is {wanted:?} here")),
    };
    let times = times.as_standard_layout().into_owned();
    let text = label(times.as_slice().expect("standard order"), "times");
    Ok(Overburden::Traveltimes(Arc::new(times), text))
}

/// The traces of a SEG-Y or SU file, as `[x, z]`.
fn section(path: &Path) -> Result<ArrayD<f64>> {
    let file = SegyFile::open(path, &Overrides { dt: Some(1.0), ..Overrides::default() })?;
    let (traces, samples) = (file.layout().traces, file.layout().samples);
    ensure!(traces * samples as u64 <= 1 << 30, "{} has more than 2^30 samples", path.display());
    let mut values = Array2::zeros((traces as usize, samples));
    file.visit(0..traces, |place, trace| {
        trace.decode(values.row_mut(place).as_slice_mut().expect("standard order"));
        Ok(())
    })?;
    Ok(values.mapv(f64::from).into_dyn())
}

impl ModelGrid {
    fn model(&self, array: ArrayD<f64>, survey: Dimensions) -> Result<Overburden> {
        let names = match array.ndim() {
            2 if survey == Dimensions::Two => &['x', 'z'][..],
            3 => &['x', 'y', 'z'],
            _ => {
                return Err(bad_input!(
                    "its shape is {:?}, which is no model of a {}D survey",
                    array.shape(),
                    survey as u8
                ));
            }
        };
        let (listed, given) = (names.iter().map(char::to_string).collect::<Vec<_>>().join(","), &self.axes);
        let given = if given.is_empty() { names } else { given };
        let order: Option<Vec<_>> = names.iter().map(|name| given.iter().position(|axis| axis == name)).collect();
        let order = order.filter(|_| given.len() == names.len());
        let order = order.ok_or_else(|| bad_input!("--model-axes must name {listed}, once each"))?;
        let triple = |values: &[f64], flag: &str, unused: f64| match (values, names.len()) {
            (&[all], _) => Ok([all; 3]),
            (&[x, z], 2) => Ok([x, unused, z]),
            (&[x, y, z], 3) => Ok([x, y, z]),
            _ => Err(bad_input!("--model-{flag} must give {listed}")),
        };
        let origin = if self.origin.is_empty() { [0.0; 3] } else { triple(&self.origin, "origin", 0.0)? };
        let spacing = triple(&self.spacing, "spacing", 1.0)?;
        let array = array.permuted_axes(order);
        let array = if names.len() == 2 { array.insert_axis(Axis(1)) } else { array };
        ensure!(array.shape()[1] > 1 || survey == Dimensions::Two, "it has one node along y, but the survey is 3D");
        let velocities =
            array.into_dimensionality::<Ix3>().expect("three axes").as_standard_layout().mapv(|v| v as f32);
        let values = digest(velocities.as_slice().expect("standard order"));
        let text = format!("{:?} nodes from {origin:?} every {spacing:?} m, digest {values:016x}", velocities.shape());
        Ok(Overburden::Model(Arc::new(VelocityModel::new(velocities, origin, spacing)?), text))
    }
}
