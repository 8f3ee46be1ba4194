//! The flags that say how long waves take through the overburden.

use std::path::PathBuf;

use clap::Args;
use redatum_job::marchenko::{ModelGrid, OverburdenFile};

#[derive(Args)]
pub struct Medium {
    /// Traveltimes in a constant velocity
    #[arg(long, value_name = "C", group = "overburden")]
    pub velocity: Option<f64>,
    /// Your own traveltimes: an array of [point, station] in seconds, or a table of one column
    #[arg(long, value_name = "FILE", group = "overburden")]
    traveltimes: Option<PathBuf>,
    /// Traveltimes through a grid of velocities: an array, SEG-Y, SU or raw floats
    #[arg(long, value_name = "FILE", group = "overburden")]
    velocity_model: Option<PathBuf>,
    /// Metres between the model's nodes. One number serves for all axes, and 2D omits y [default: from the file]
    #[arg(long, value_name = "DX,DY,DZ", value_delimiter = ',', requires = "velocity_model")]
    model_spacing: Vec<f64>,
    /// The model's least coordinates [default: from the file, or 0,0,0]
    #[arg(long, value_name = "X,Y,Z", value_delimiter = ',', requires = "velocity_model", allow_hyphen_values = true)]
    model_origin: Vec<f64>,
    /// The order of the model's axes; in raw floats the last runs fastest [default: from the file, or x,y,z]
    #[arg(long, value_name = "LIST", value_delimiter = ',', requires = "velocity_model")]
    model_axes: Vec<char>,
    /// The model's nodes along x, y and z, for raw floats. 2D omits y
    #[arg(long, value_name = "NX,NY,NZ", value_delimiter = ',', requires = "velocity_model")]
    model_shape: Vec<usize>,
    /// The array of traveltimes or velocities to take from an .npz file, a MATLAB file or a Zarr group
    #[arg(long, value_name = "NAME", conflicts_with = "velocity")]
    array: Option<String>,
}

impl Medium {
    pub fn file(&self) -> Option<OverburdenFile> {
        let grid = self.velocity_model.is_some().then(|| ModelGrid {
            origin: self.model_origin.clone(),
            spacing: self.model_spacing.clone(),
            axes: self.model_axes.clone(),
            shape: self.model_shape.clone(),
        });
        let path = self.velocity_model.clone().or(self.traveltimes.clone())?;
        Some(OverburdenFile { path, grid, member: self.array.clone() })
    }
}
