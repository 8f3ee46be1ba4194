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
    /// Traveltimes through a grid of velocities: an array, or a 2D section in SEG-Y or SU
    #[arg(long, value_name = "FILE", group = "overburden", requires = "model_spacing")]
    velocity_model: Option<PathBuf>,
    /// Metres between the model's nodes. One number serves for all axes, and 2D omits y
    #[arg(long, value_name = "DX,DY,DZ", value_delimiter = ',', requires = "velocity_model")]
    model_spacing: Vec<f64>,
    /// Where the model's first node lies [default: 0,0,0]
    #[arg(long, value_name = "X,Y,Z", value_delimiter = ',', requires = "velocity_model", allow_hyphen_values = true)]
    model_origin: Vec<f64>,
    /// The order of the model's axes [default: x,y,z]
    #[arg(long, value_name = "LIST", value_delimiter = ',', requires = "velocity_model")]
    model_axes: Vec<char>,
}

impl Medium {
    pub fn file(&self) -> Option<OverburdenFile> {
        let (origin, spacing, axes) = (self.model_origin.clone(), self.model_spacing.clone(), self.model_axes.clone());
        let grid = self.velocity_model.is_some().then_some(ModelGrid { origin, spacing, axes });
        Some(OverburdenFile { path: self.velocity_model.clone().or(self.traveltimes.clone())?, grid })
    }
}
