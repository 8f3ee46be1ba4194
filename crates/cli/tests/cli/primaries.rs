//! `primaries`: internal multiples removed with no model, against exact primaries.

mod accuracy;
mod guards;
mod running;
mod wavenumbers;

use ndarray::{Array2, Array3, Axis, s};
use redatum_seismic::geometry::{Position, distance};
use redatum_seismic::layered::Model;
use serde_json::Value;

use crate::marine::onto::surveys::{Wavelet, earth};
use crate::workspace::{Workspace, error};

const MIDDLE: &str = "primaries kernel --wavelet ricker:20 --sources-at middle.csv";

/// Stations with `middle.csv`, which names the one in the middle of their list.
struct Spread {
    workspace: Workspace,
    stations: Vec<Position>,
}

impl Spread {
    fn new(stations: Vec<Position>) -> Self {
        let spread = Self { workspace: Workspace::new(), stations };
        spread.workspace.table("stations.csv", &spread.stations);
        spread.workspace.table("middle.csv", &[spread.middle()]);
        spread
    }

    fn middle(&self) -> Position {
        self.stations[self.stations.len() / 2]
    }

    /// Makes the store `kernel`.
    fn prepare(&self, shots: &Array3<f32>, flags: &str) {
        self.workspace.save("shots.npy", shots.view());
        let geometry = "--dt 0.004 --sources stations.csv --receivers stations.csv --fmax 60";
        self.workspace.ok(&format!("prepare shots.npy {geometry} {flags} --out kernel --overwrite"));
    }

    /// Solves the middle gather into the store `out`, which must draw no warning.
    fn solve(&self, flags: &str) -> Value {
        let answer = self.workspace.ok(&format!("{MIDDLE} {flags} --out out --overwrite"));
        assert!(answer["warnings"].as_array().unwrap().is_empty(), "{answer}");
        answer
    }

    /// The error of a field of `out` within 250 m of the middle, for the first 90% of the record.
    fn error_of(&self, field: &str, exact: &Array2<f32>) -> f32 {
        let is_near = |&at: &usize| distance(self.stations[at], self.middle()) <= 250.0;
        let near: Vec<_> = (0..self.stations.len()).filter(is_near).collect();
        let cut = |gather: &Array2<f32>| gather.slice(s![.., ..exact.ncols() * 9 / 10]).select(Axis(0), &near);
        let found = error(&cut(&self.workspace.gather("out", field, 0)), &cut(exact));
        println!("{field}: {found:.4}");
        found
    }

    /// The primaries of the middle source. With one velocity, each is that of its interface alone, less its losses.
    fn exact(&self, model: &Model, wavelet: Wavelet, is_compensated: bool) -> Array2<f32> {
        let mut primaries = Array2::zeros((self.stations.len(), model.survey.nt));
        let mut transmission = 1.0;
        for (&depth, densities) in model.depths.iter().zip(model.densities.windows(2)) {
            let interface = Model { depths: vec![depth], densities: densities.into(), ..model.clone() };
            primaries
                .scaled_add(transmission as f32, &interface.traces(self.middle(), &self.stations, wavelet).unwrap());
            if !is_compensated {
                transmission *= 1.0 - ((densities[1] - densities[0]) / (densities[1] + densities[0])).powi(2);
            }
        }
        primaries
    }
}

/// Strong layers that dip by 5 degrees under a line.
fn dipping(nt: usize) -> Model {
    Model { depths: vec![130.0, 240.0, 410.0], densities: vec![1.0, 2.6, 1.1, 2.4], ..earth(1, nt) }
}
