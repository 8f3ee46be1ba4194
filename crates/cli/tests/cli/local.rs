//! Double focusing and angle gathers, over flat layers whose local reflectivity is known.

mod angles;
mod double_focusing;

use redatum_seismic::Wavelet;
use redatum_seismic::layered::{LocalScore, Model};
use redatum_store::Results;
use serde_json::Value;

use crate::workspace::Workspace;

pub const FOCUS: &str = "--velocity 2400 --wavelet ricker:20";
pub const DEPTHS: [f64; 4] = [80.0, 280.0, 640.0, 760.0];
pub const COEFFICIENTS: [f32; 4] = [1.6 / 3.6, -1.6 / 3.6, 0.6 / 2.6, -0.6 / 2.6];
const SAVE: &str = "--save g_minus,g_plus,g0_minus,direct,f_plus";

/// The demo's layers, as the store `kernel`.
pub struct Flat {
    pub workspace: Workspace,
    pub model: Model,
}

impl Flat {
    /// Under a line from −1000 to 1000 m.
    pub fn line() -> Self {
        let workspace = Workspace::new();
        let survey = "survey = { nx = 101, ny = 1, spacing = 20.0, nt = 150, dt = 0.008, fmax = 58.0 }";
        let densities = "densities = [1.0, 2.6, 1.0, 1.6, 1.0]";
        workspace.write("model.toml", format!("velocity = 2400.0\ndepths = {DEPTHS:?}\n{densities}\n{survey}"));
        workspace.ok("synth model.toml --out kernel");
        Self { model: redatum_store::read_model(&workspace.path("model.toml")).unwrap(), workspace }
    }

    /// Makes the store `greens`, at 440 m.
    pub fn redatum(&self, flags: &str) -> Value {
        self.workspace
            .ok(&format!("marchenko kernel --grid=-440:440:20,440 {FOCUS} {SAVE} {flags} --out greens --overwrite"))
    }

    /// Makes the store `local`.
    pub fn deconvolve(&self, flags: &str) -> Value {
        self.workspace.ok(&format!("mdd greens {flags} --out local --overwrite"))
    }

    /// Judges the virtual source at `x` in the store `local`, within 120 m.
    pub fn score(&self, x: f64) -> LocalScore {
        let local = Results::open(&self.workspace.path("local"), Some("reflectivity")).unwrap();
        let source = local.traces.iter().position(|point| point[0] == x).unwrap();
        let sampling = self.model.survey().unwrap().sampling;
        let truth = self.model.local_truth(&local.traces, (source, 120.0), &Wavelet::Ricker(20.0), sampling).unwrap();
        truth.score(truth.band_limit(local.read(source).unwrap().view()).view())
    }
}
