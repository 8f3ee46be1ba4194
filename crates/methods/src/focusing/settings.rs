//! The settings of a Marchenko solve, which `marchenko` and `image` share.

use std::path::PathBuf;

use clap::{ArgGroup, Args};
use redatum_error::{Result, ensure};
use redatum_job::overburden::{ModelGrid, OverburdenFile};
use redatum_ops::solve::{Solver, SolverSettings};
use redatum_seismic::marchenko::{Scheme, Settings, Tuning};
use serde::{Deserialize, Serialize};

use crate::one_of;
use crate::scale::Scale;

#[derive(Args, Serialize, Deserialize)]
#[command(group = ArgGroup::new("overburden"), group = ArgGroup::new("waves").required(true))]
pub(crate) struct FocusingSettings {
    /// Traveltimes in a constant velocity
    #[arg(long, value_name = "C", group = "overburden")]
    pub velocity: Option<f64>,
    #[command(flatten)]
    #[serde(skip)]
    pub files: FocusingFiles,
    /// The kernel still has its surface multiples, and so do the results
    #[arg(long)]
    pub free_surface: bool,
    /// Sources stand at only some receivers: a sparse inversion on their rows, of 60 iterations. Results are at the
    /// sources
    #[arg(long)]
    pub sparse: bool,
    /// A factor on the kernel. `auto` finds the one at which the multiples cancel
    #[arg(long, value_name = "X|auto", default_value = "1", value_parser = Scale::parse)]
    pub scale: Scale,
    /// The iterative method
    #[arg(long, default_value_t = Solver::default(), value_parser = one_of(&Solver::ALL))]
    #[serde(with = "by_name")]
    pub solver: Solver,
    /// Alone: run exactly N. With --tolerance: at most N [default: until more stop helping, at most 30]
    #[arg(long, value_name = "N")]
    pub iterations: Option<usize>,
    /// The relative residual at which a point stops [default: 0.01, or 0.03 with --down]
    #[arg(long, value_name = "E")]
    pub tolerance: Option<f64>,
    /// For cgls and lsqr: adds this factor squared, times the unknown's squared norm, to the misfit
    #[arg(long, value_name = "X", default_value_t = 0.0)]
    pub damping: f64,
    /// Choose the window and the edge taper from the wavelet and the survey, and correct an image for its aperture.
    /// Recommended
    #[arg(long)]
    pub tune: bool,
    /// Seconds by which the window ends before the traveltime [default: 0.045, or tuned]
    #[arg(long, value_name = "S")]
    window_offset: Option<f64>,
    /// The half-width of the window's edge, in samples [default: 10, or tuned]
    #[arg(long, value_name = "N")]
    window_taper: Option<usize>,
    /// Fade the direct wave over M metres at the survey's edge [default: 0, or tuned]
    #[arg(long, value_name = "M")]
    edge_taper: Option<f64>,
    /// Use only the stations within M metres of each point, on the map. The fields are zero at all others
    #[arg(long, value_name = "M")]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub aperture: Option<f64>,
}

/// The files, and how they are read. A store knows each by a digest of what was read.
#[derive(Args, Default)]
pub(crate) struct FocusingFiles {
    /// The store that `prepare` or `synth` wrote
    pub kernel: PathBuf,
    /// Rayleigh-Marchenko: the down-going kernel, with the first kernel as the up-going one. Results are at the
    /// sources, and keep the data's wavelet
    #[arg(long, value_name = "KERNEL")]
    pub down: Option<PathBuf>,
    /// Load and use the kernel only up to this frequency [default: all of it]
    #[arg(long, value_name = "HZ")]
    pub fmax: Option<f64>,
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
    /// For the analytic direct wave: a table, an array, SEG-Y or SU
    #[arg(long, value_name = "ricker:HZ|FILE", group = "waves", requires = "overburden")]
    pub wavelet: Option<PathBuf>,
    /// The time in the wavelet's file that is t = 0 [default: by its own time axis, or else its largest sample]
    #[arg(long, value_name = "S", requires = "wavelet")]
    pub wavelet_zero: Option<f64>,
    /// Your own first arrivals: SEG-Y, SU, or an array of [point, station, time]. With no velocity, traveltimes are
    /// picked from them
    #[arg(long, value_name = "FILE", group = "waves")]
    pub direct: Option<PathBuf>,
}

/// A solver as its name.
mod by_name {
    use redatum_ops::solve::Solver;
    use serde::de::Error;
    use serde::{Deserialize, Deserializer, Serializer};

    pub fn serialize<S: Serializer>(solver: &Solver, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(solver)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Solver, D::Error> {
        let name = String::deserialize(deserializer)?;
        Solver::ALL
            .into_iter()
            .find(|solver| solver.to_string() == name)
            .ok_or_else(|| D::Error::custom("no such solver"))
    }
}

impl FocusingSettings {
    /// The equations that the switches choose, if a down-going kernel is given or not.
    pub fn scheme(&self, has_down: bool) -> Result<Scheme> {
        let Self { free_surface, sparse, .. } = *self;
        let finds_scale = self.scale == Scale::Auto;
        if has_down {
            ensure!(!free_surface, "`down` accounts for the sea surface by itself; leave out `free_surface`");
            ensure!(!sparse, "`down` takes sources anywhere by itself; leave out `sparse`");
            ensure!(
                !finds_scale,
                "`down` needs no `scale` auto, since a factor that both kernels share cancels. If only the up-going \
                 kernel needs one, give it as a number"
            );
            return Ok(Scheme::Rayleigh);
        }
        if sparse {
            ensure!(
                !finds_scale,
                "`scale` auto needs a source at every receiver, so it does not go with `sparse`. Find the scale on a \
                 kernel that is prepared with `onto`, and give it as a number"
            );
            return Ok(Scheme::Sparse { free_surface });
        }
        Ok(if free_surface { Scheme::FreeSurface } else { Scheme::Plain })
    }

    /// The values that are given, and for the others those that are `tuned` or else the fixed defaults.
    pub fn window_and_taper(&self, tuned: Option<Tuning>) -> Tuning {
        let fixed =
            Tuning { window_offset: Settings::WINDOW_OFFSET, window_taper: Settings::WINDOW_TAPER, edge_taper: 0.0 };
        let default = tuned.unwrap_or(fixed);
        Tuning {
            window_offset: self.window_offset.unwrap_or(default.window_offset),
            window_taper: self.window_taper.unwrap_or(default.window_taper),
            edge_taper: self.edge_taper.unwrap_or(default.edge_taper),
        }
    }

    pub fn solver(&self) -> SolverSettings {
        let mut solver = SolverSettings::new(self.solver).damping(self.damping);
        solver.iterations = self.iterations;
        solver.tolerance = self.tolerance;
        solver
    }
}

impl FocusingFiles {
    /// The file of traveltimes or of velocities, if one is given.
    pub fn overburden(&self) -> Option<OverburdenFile> {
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
