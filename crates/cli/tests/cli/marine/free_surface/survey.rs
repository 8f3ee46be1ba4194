//! Marine surveys over dipping layers, and how far a result is from their exact Green's functions.

use std::collections::BTreeMap;
use std::f64::consts::{FRAC_PI_2, TAU};

use std::sync::Mutex;

use ndarray::{Array2, Array3, Axis, s};
use num_complex::Complex64;
use redatum_seismic::Sampling;
use redatum_seismic::geometry::Position;
use redatum_seismic::layered::{Component, Model, ricker};
use redatum_store::Results;
use serde_json::{Value, json};

use crate::workspace::*;

const PEAK: f64 = 15.0;
const FMAX: f64 = 48.0;
pub const DT: f64 = 0.008;
pub const FOCUS: &str = "--velocity 2000 --wavelet ricker:15 --window-offset 0.055 --window-taper 2";

/// A spectrum, by the frequency in hertz.
pub type Wavelet = fn(f64) -> Complex64;

/// No wavelet: ones, which fade at the end of the band.
pub fn flat(frequency: f64) -> Complex64 {
    (FRAC_PI_2 * ((frequency - FMAX) / 8.0 + 1.0).clamp(0.0, 1.0)).cos().powi(2).into()
}

/// Neither zero-phase nor of unit size. It starts at 40 ms, and has a bubble.
pub fn air_gun(frequency: f64) -> Complex64 {
    let pole = |corner: f64| Complex64::new(1.0, frequency / corner);
    let delay = |seconds: f64| Complex64::cis(-TAU * frequency * seconds);
    let pulse = ((pole(5.0) - 1.0) / pole(5.0) / pole(30.0)).powi(2) / (1.0 - 0.4 * delay(0.11) / pole(20.0));
    3e4 * pulse * delay(0.04) * flat(frequency)
}

/// A model with a focal point, and a folder for its kernels.
pub struct Survey {
    pub model: Model,
    pub point: Position,
    pub workspace: Workspace,
    edge_taper: f64,
    /// Traces are judged up to this far from the point, and up to this time.
    reach: f64,
    seconds: f64,
}

/// Stations from −750 to 750 m at this depth. Their `spacing` is only the mean: they crowd at one end, and each strays.
pub fn uneven_line(spacing: f64, depth: f64) -> Vec<Position> {
    let gaps = (1500.0 / spacing).round() as usize;
    let mut rng = fastrand::Rng::with_seed(gaps as u64);
    let station = |index: usize| {
        let share = 2.0 * (index as f64 + 0.4 * (rng.f64() - 0.5)) / gaps as f64 - 1.0;
        [750.0 * (share + 0.15 * (1.0 - share * share)), 0.0, depth]
    };
    (0..=gaps).map(station).collect()
}

impl Survey {
    /// A 2D medium, whose stations each test lays out.
    pub fn line(free_surface: bool) -> Self {
        let model = json!({
            "velocity": 2000.0, "depths": [150.0, 270.0, 560.0], "densities": [1.0, 2.1, 1.1, 2.2], "dip": 3.0,
            "free_surface": free_surface,
            "survey": {"nx": 2, "ny": 1, "spacing": 15.0, "nt": 140, "dt": DT, "fmax": FMAX},
        });
        let model = serde_json::from_value(model).unwrap();
        let point = [20.0, 0.0, 430.0];
        Self { model, point, workspace: Workspace::new(), edge_taper: 250.0, reach: 200.0, seconds: 0.8 }
    }

    /// A 3D medium in `model.toml`, with sources and receivers on one grid at these depths.
    pub fn area(free_surface: bool, source_depth: f64, receiver_depth: f64) -> Self {
        let text = format!(
            "velocity = 2000.0\ndepths = [110.0, 320.0]\ndensities = [1.0, 2.1, 1.1]\ndip = 2.0\n\
             free_surface = {free_surface}\nsurvey = {{ nx = 21, ny = 19, spacing = 32.0, nt = 72, dt = {DT}, fmax = 40.0, \
             source_depth = {source_depth:?}, receiver_depth = {receiver_depth:?} }}"
        );
        let workspace = Workspace::new();
        workspace.write("model.toml", text);
        let model = redatum_store::read_model(&workspace.path("model.toml")).unwrap();
        Self { model, point: [10.0, -15.0, 230.0], workspace, edge_taper: 130.0, reach: 110.0, seconds: 0.4 }
    }

    /// Records one component, and prepares it as the kernel `name`.
    pub fn record(&self, name: &str, component: Component, stations: [&[Position]; 2], wavelet: Wavelet) {
        let [sources, receivers] = stations;
        let mut model = self.model.clone();
        model.survey.component = component;
        let shoot = || {
            let shots: Vec<_> = sources.iter().map(|&at| model.traces(at, receivers, wavelet).unwrap()).collect();
            ndarray::stack(Axis(0), &Vec::from_iter(shots.iter().map(|shot| shot.view()))).unwrap()
        };
        // Several tests take the same traces, which are slower to model than to solve for.
        static RECORDED: Mutex<BTreeMap<String, Array3<f32>>> = Mutex::new(BTreeMap::new());
        let key = format!("{model:?} {stations:?} {}", wavelet(PEAK));
        let traces = RECORDED.lock().unwrap().entry(key).or_insert_with(shoot).clone();
        self.workspace.save(&format!("{name}.npy"), traces.view());
        self.write_stations("sources.csv", sources);
        self.write_stations("receivers.csv", receivers);
        self.prepare(name, name, "");
    }

    pub fn write_stations(&self, name: &str, stations: &[Position]) {
        let rows: String = stations.iter().map(|[x, y, z]| format!("{x},{y},{z}\n")).collect();
        self.workspace.write(name, format!("x,y,z\n{rows}"));
    }

    /// Prepares the traces that were recorded as `traces`. The `flags` may replace the usual ones.
    pub fn prepare(&self, traces: &str, out: &str, flags: &str) -> Value {
        let usual =
            [("--dt", "0.008"), ("--fmax", "48"), ("--sources", "sources.csv"), ("--receivers", "receivers.csv")];
        let usual =
            usual.iter().filter(|(flag, _)| !flags.contains(flag)).map(|(flag, value)| format!("{flag} {value} "));
        self.workspace.ok(&format!("prepare {traces}.npy --out {out} --overwrite {} {flags}", String::from_iter(usual)))
    }

    /// The command that solves for the focal point into the store `greens`.
    pub fn marchenko(&self, words: &str) -> String {
        let [x, y, z] = self.point;
        let Self { edge_taper, .. } = self;
        format!("marchenko {words} --grid {x},{y},{z} {FOCUS} --edge-taper {edge_taper} --out greens --overwrite")
    }

    pub fn solve(&self, words: &str) -> Value {
        self.workspace.ok(&self.marchenko(words))
    }

    /// The errors of g⁻ and g⁺ in the store `greens`, near the point, for data with this wavelet.
    pub fn errors(&self, wavelet: Wavelet) -> [f32; 2] {
        let stations = Results::open(&self.workspace.path("greens"), None).unwrap().traces;
        let offset = |index: &usize| (stations[*index][0] - self.point[0]).hypot(stations[*index][1] - self.point[1]);
        let near: Vec<_> = (0..stations.len()).filter(|index| offset(index) <= self.reach).collect();
        let positions: Vec<_> = near.iter().map(|&index| stations[index]).collect();
        let sampling = Sampling::new(DT, self.model.survey.nt, None, FMAX).unwrap();
        let through = |frequency| ricker(PEAK)(frequency) * wavelet(frequency);
        let [up, down] = self.model.greens_through(&positions, self.point, through, &sampling).unwrap();
        let early = |traces: Array2<f32>| traces.slice(s![.., ..(self.seconds / DT) as usize]).to_owned();
        [("g_minus", up), ("g_plus", down)].map(|(name, exact)| {
            error(&early(self.workspace.gather("greens", name, 0).select(Axis(0), &near)), &early(exact))
        })
    }

    /// Solves, expects no warning, and holds the errors of g⁻ and g⁺ to these limits.
    #[track_caller]
    pub fn assert_solves(&self, words: &str, wavelet: Wavelet, limits: [f32; 2]) -> Value {
        let answer = self.solve(words);
        let errors = self.errors(wavelet);
        assert!(errors[0] < limits[0] && errors[1] < limits[1], "{words}: {errors:?}");
        assert_eq!(answer["warnings"], json!([]), "{words}");
        answer
    }

    /// Solves in this process and on two workers, and expects the same fields.
    pub fn assert_same_on_a_cluster(&self, words: &str) {
        let fields = || ["g_minus", "g_plus"].map(|name| self.workspace.gather("greens", name, 0));
        let local_answer = self.solve(words);
        let local = fields();
        let (_daemons, address) = self.workspace.cluster(2);
        let answer = self.solve(&format!("{words} {address}"));
        assert_eq!(answer["most_iterations"], local_answer["most_iterations"], "{words}");
        for (remote, local) in fields().iter().zip(&local) {
            assert!(error(remote, local) < 1e-3, "{words}");
        }
    }
}

/// Whether one of a run's warnings has these words.
pub fn warns(answer: &Value, words: &str) -> bool {
    answer["warnings"].as_array().unwrap().iter().any(|warning| warning.as_str().unwrap().contains(words))
}
