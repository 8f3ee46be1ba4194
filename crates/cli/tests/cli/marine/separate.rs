//! Pressure and vertical velocity to down- and up-going kernels.

use std::f64::consts::TAU;

use ndarray::{Array2, Array3, ArrayView2, Axis, s};
use num_complex::{Complex32, Complex64};
use redatum_ops::RealFft;
use redatum_seismic::geometry::Position;
use redatum_seismic::layered::{Component, Model, ricker};
use redatum_store::kernel::KernelStore;
use serde_json::{Value, json};

use crate::line::assert_has;
use crate::workspace::{Workspace, error};

const SEPARATE: &str = "separate p vz --down down --up up --overwrite";
const VELOCITY: f64 = 1800.0;
const NT: usize = 150;
const DT: f64 = 0.008;
const RECEIVER_DEPTH: f64 = 110.0;
/// What the velocity sensor gives for 1 m/s.
const SENSITIVITY: f64 = -300.0;

/// A survey in the water, whose traces are exact.
struct Marine {
    model: Model,
    sources: Vec<Position>,
    receivers: Vec<Position>,
    workspace: Workspace,
}

/// Neither of zero phase nor of unit size.
fn airgun(frequency: f64) -> Complex64 {
    let delay = Complex64::cis(-TAU * frequency * 0.08);
    3e4 * ricker(16.0)(frequency) * delay / Complex64::new(1.0, frequency / 20.0)
}

fn geophone(frequency: f64) -> Complex64 {
    let ratio = Complex64::new(0.0, frequency / 10.0);
    ratio * ratio / (1.0 + 1.4 * ratio + ratio * ratio)
}

impl Marine {
    /// Receivers that stray from a grid of this many by a third of its spacing, under a line of sources.
    fn new(counts: [usize; 2], spacing: f64, sources: usize, sea_bed: f64, dip: f64) -> Self {
        let survey = json!({"nx": 2, "ny": counts[1], "spacing": spacing, "nt": NT, "dt": DT, "fmax": 45.0});
        let model = json!({
            "velocity": VELOCITY,
            "depths": [sea_bed, 330.0, 520.0],
            "densities": [1000.0, 1900.0, 1200.0, 2300.0],
            "dip": dip,
            "free_surface": true,
            "survey": survey,
        });
        let mut random = fastrand::Rng::with_seed(1);
        let mut along = |index: usize, count: usize| {
            let stray = if count > 1 { (random.f64() - 0.5) / 1.5 } else { 0.0 };
            spacing * (index as f64 - (count - 1) as f64 / 2.0 + stray)
        };
        let receiver = |(x, y)| [along(x, counts[0]), along(y, counts[1]), RECEIVER_DEPTH];
        let width = spacing * counts[0] as f64;
        Self {
            model: serde_json::from_value(model).unwrap(),
            sources: (0..sources)
                .map(|index| [width * ((index as f64 + 0.6) / sources as f64 - 0.5), 0.0, 8.0])
                .collect(),
            receivers: ndarray::indices((counts[0], counts[1])).into_iter().map(receiver).collect(),
            workspace: Workspace::new(),
        }
    }

    /// A short line on a flat sea bed, whose reflection arrives with the direct wave.
    fn on_the_sea_bed() -> Self {
        Self::new([49, 1], 15.0, 6, RECEIVER_DEPTH + 1.0, 0.0)
    }

    /// `[source, receiver, time]`, through a sensor with this response.
    fn shots(&self, component: Component, sensor: impl Fn(f64) -> Complex64) -> Array3<f32> {
        let mut model = self.model.clone();
        model.survey.component = component;
        let shot = |&source: &Position| model.traces(source, &self.receivers, |f| airgun(f) * sensor(f)).unwrap();
        let shots: Vec<_> = self.sources.iter().map(shot).collect();
        ndarray::stack(Axis(0), &Vec::from_iter(shots.iter().map(|traces| traces.view()))).unwrap()
    }

    fn prepare(&self, name: &str, shots: &Array3<f32>, flags: &str) {
        for (file, stations) in [("sources.csv", &self.sources), ("receivers.csv", &self.receivers)] {
            self.workspace.write(file, table(stations));
        }
        self.workspace.save("shots.npy", shots.view());
        let geometry = format!("--dt {DT} --sources sources.csv --receivers receivers.csv --fmax 45");
        self.workspace.ok(&format!("prepare shots.npy {geometry} {flags} --out {name} --overwrite"));
    }

    /// Prepares `p` and `vz`, and returns their shots.
    fn record(&self, sensor: impl Fn(f64) -> Complex64) -> [Array3<f32>; 2] {
        let pressure = self.shots(Component::Pressure, |_| Complex64::ONE);
        let vertical = self.shots(Component::VerticalVelocity, |frequency| SENSITIVITY * sensor(frequency));
        self.prepare("p", &pressure, "");
        self.prepare("vz", &vertical, "");
        [pressure, vertical]
    }

    /// Prepares `true_down` and `true_up`.
    fn solve_exactly(&self) {
        self.prepare("true_down", &self.shots(Component::Down, |_| Complex64::ONE), "");
        self.prepare("true_up", &self.shots(Component::Up, |_| Complex64::ONE), "");
    }

    /// The largest error of `down` and `up` at the `kept` receivers, among the traces whose direct wave arrives within
    /// 30°, 45° and 60°.
    fn worst_error(&self, what: &str, kept: impl Fn(usize) -> bool) -> f32 {
        let band = |source: usize, receiver: usize| {
            let (from, to) = (self.sources[source], self.receivers[receiver]);
            let angle = (to[0] - from[0]).hypot(to[1] - from[1]).atan2(to[2] - from[2]).to_degrees();
            [30.0, 45.0, 60.0].iter().position(|&widest| angle <= widest).filter(|_| kept(receiver))
        };
        let errors = ["down", "up"].map(|name| {
            let [found, wanted] = [name, &format!("true_{name}")].map(|name| values(&self.workspace, name));
            let mut sums = [[0.0; 2]; 3];
            for (source, receiver) in ndarray::indices((self.sources.len(), self.receivers.len())) {
                let Some(band) = band(source, receiver) else { continue };
                for (found, wanted) in
                    found.slice(s![.., source, receiver]).iter().zip(wanted.slice(s![.., source, receiver]))
                {
                    sums[band][0] += (found - wanted).norm_sqr();
                    sums[band][1] += wanted.norm_sqr();
                }
            }
            sums.map(|[error, whole]| (error / whole).sqrt())
        });
        println!("{what}: down {:.3?}, up {:.3?}", errors[0], errors[1]);
        errors.into_iter().flatten().max_by(|a, b| a.abs().total_cmp(&b.abs())).unwrap()
    }
}

fn table(stations: &[Position]) -> String {
    stations.iter().fold("x,y,z\n".into(), |table, [x, y, z]| format!("{table}{x},{y},{z}\n"))
}

/// `[frequency, source, receiver]`
fn values(workspace: &Workspace, name: &str) -> Array3<Complex32> {
    let store = KernelStore::open(&workspace.path(name)).unwrap();
    let shape = store.survey().shape();
    let mut rows = Array3::zeros((shape.frequencies, shape.sources, shape.receivers));
    store.read_rows(&Vec::from_iter(0..shape.sources), 0..shape.frequencies, rows.view_mut()).unwrap();
    rows
}

fn assert_near(value: &Value, wanted: f64, share: f64) {
    assert!((value.as_f64().unwrap() / wanted - 1.0).abs() < share, "{value}, not {wanted}");
}

#[test]
fn the_velocity_the_unit_and_the_polarity_are_found_on_the_sea_bed() {
    let marine = Marine::on_the_sea_bed();
    let [mut pressure, vertical] = marine.record(|_| Complex64::ONE);
    marine.solve_exactly();
    // Each kernel holds its own weights.
    marine.prepare("vz", &vertical, "--weights 2");
    let answer = marine.workspace.ok(SEPARATE);
    assert_near(&answer["velocity"], VELOCITY, 0.003);
    assert_near(&answer["calibration"], 1000.0 * VELOCITY / SENSITIVITY, 0.02);
    assert_eq!((&answer["calibration_filter"], &answer["warnings"]), (&Value::Null, &json!([])));
    assert!(marine.worst_error("on the sea bed", |_| true) < 0.05);

    assert_eq!(marine.workspace.warnings(&format!("{SEPARATE} --velocity 1800 --calibration -6e3")), "");
    assert!(marine.worst_error("with both given", |_| true) < 0.05);
    let warnings = marine.workspace.warnings(&format!("{SEPARATE} --velocity 1500 --calibration 6e3"));
    assert_has(&warnings, &["--velocity is 1500", "at 180", "--calibration is 6e3", "asks for -"]);

    pressure.slice_mut(s![.., 22, ..]).fill(0.0);
    marine.prepare("p", &pressure, "");
    assert_has(&marine.workspace.warnings(SEPARATE), &["1 receiver(s), first receiver 22"]);
    assert!(marine.worst_error("beside a dead receiver", |receiver| receiver != 22) < 0.05);
    assert!(values(&marine.workspace, "up").slice(s![.., .., 22]).iter().all(|value| *value == Complex32::ZERO));
}

#[test]
fn a_geophone_gets_a_filter_over_dipping_layers() {
    let marine = Marine::new([73, 1], 15.0, 8, 190.0, 6.0);
    marine.record(geophone);
    marine.solve_exactly();
    let answer = marine.workspace.ok(SEPARATE);
    let middle = &answer["calibration_filter"][3];
    let wanted = 1000.0 * VELOCITY / SENSITIVITY / geophone(middle["frequency"].as_f64().unwrap());
    assert_near(&middle["size"], wanted.norm(), 0.03);
    assert_near(&middle["degrees"], wanted.arg().to_degrees(), 0.02);
    assert!(marine.worst_error("a geophone", |_| true) < 0.05);
}

#[test]
fn an_irregular_patch_over_dipping_layers_is_separated_in_3d() {
    let marine = Marine::new([21, 19], 22.0, 3, 150.0, 6.0);
    marine.record(|_| Complex64::ONE);
    marine.solve_exactly();
    assert_near(&marine.workspace.ok(SEPARATE)["velocity"], VELOCITY, 0.005);
    assert!(marine.worst_error("3D", |_| true) < 0.05);
}

/// Traces of a reflection response, through a 16 Hz Ricker wavelet.
fn through_a_wavelet(traces: ArrayView2<'_, f32>) -> Array2<f32> {
    let fft = RealFft::new(2 * NT);
    let mut scratch = vec![0.0; fft.scratch_len()];
    let mut filtered = Array2::zeros((0, NT));
    for trace in traces.rows() {
        let mut padded = [trace.to_vec(), vec![0.0; NT]].concat();
        let step = 1.0 / (2.0 * NT as f64 * DT);
        let shape =
            |(index, value): (usize, &Complex32)| value * (ricker(16.0)(index as f64 * step).re * step * DT) as f32;
        let spectrum: Vec<_> = fft.dft(&mut padded, &mut scratch).iter().enumerate().map(shape).collect();
        fft.inverse_dft(&spectrum, &mut padded, &mut scratch);
        filtered.push_row(padded[..NT].into()).unwrap();
    }
    filtered
}

/// The error of the first virtual source of the store `local` within 250 m of it: against the response that has its
/// dipole at the virtual source, and against the one that has it at the points.
fn deconvolution_errors(marine: &Marine, virtual_source: usize) -> [f32; 2] {
    let model = Model { free_surface: false, ..marine.model.clone() };
    let at = marine.receivers[virtual_source];
    let is_near = |point: &usize| (marine.receivers[*point][0] - at[0]).abs() < 250.0;
    let near: Vec<_> = (0..marine.receivers.len()).filter(is_near).collect();
    // From just above the receivers, the direct wave goes down.
    let shot =
        |[x, y, z]: Position, receivers: &[Position]| model.traces([x, y, z - 1e-6], receivers, ricker(16.0)).unwrap();
    let points: Vec<_> = near.iter().map(|&point| marine.receivers[point]).collect();
    let traces: Vec<_> = points.iter().map(|&point| shot(point, &[at])).collect();
    let wanted = ndarray::concatenate(Axis(0), &Vec::from_iter(traces.iter().map(|traces| traces.view()))).unwrap();
    let found = through_a_wavelet(marine.workspace.gather("local", "reflectivity", 0).select(Axis(0), &near).view());
    let early = |traces: &Array2<f32>| traces.slice(s![.., ..NT * 7 / 10]).to_owned();
    [wanted, shot(at, &points)].map(|wanted| error(&early(&found), &early(&wanted)))
}

#[test]
fn deconvolving_the_two_kernels_gives_the_response_below_the_receivers() {
    let marine = Marine::new([81, 1], 15.0, 60, 210.0, 7.0);
    let workspace = &marine.workspace;
    marine.prepare("true_down", &marine.shots(Component::Down, |_| Complex64::ONE), "");
    marine.prepare("true_up", &marine.shots(Component::Up, |_| Complex64::ONE), "--weights 2");
    workspace.write("at.csv", table(&marine.receivers[40..41]));
    workspace.ok("mdd --down true_down --up true_up --sources-at at.csv --out local");
    let [exact, transposed] = deconvolution_errors(&marine, 40);
    println!("up/down deconvolution of exact kernels: {exact}, and {transposed} from the transposed response");
    assert!(exact < 0.13 && transposed > 1.3 * exact);

    marine.record(|_| Complex64::ONE);
    workspace.ok(SEPARATE);
    let mdd = "mdd --down down --up up --sources-at at.csv --out local --overwrite";
    let answer = workspace.ok(mdd);
    assert_eq!((&answer["residual_is_normal"], &answer["warnings"]), (&json!(true), &json!([])));
    let [dense, _] = deconvolution_errors(&marine, 40);
    println!("up/down deconvolution: {dense}, with a residual of {}", answer["typical_residual"]);
    assert!(dense < 0.15);

    // Compressed kernels in and out, on a cluster.
    let (_processes, there) = workspace.cluster(1);
    workspace.ok("compress vz --precision f16 --tolerance 0.003 --out small");
    let separate = "separate p small --precision f16 --compress 0.003 --overwrite";
    workspace.ok(&format!("{separate} --down down --up up {there}"));
    workspace.ok(&format!("{separate} --down down_here --up up_here"));
    assert!(workspace.files("up") == workspace.files("up_here"));
    workspace.ok(&format!("{mdd} {there}"));
    assert!((deconvolution_errors(&marine, 40)[0] - dense).abs() < 0.01);

    workspace.refused("mdd --down up --up down --out other", 2, &["times the energy", "swapped"]);
    workspace.refused("mdd --down up --up up --out other", 2, &["the same kernel"]);
    workspace.refused("mdd --down down --up shots.npy --out other", 2, &["only --down is a kernel"]);
    workspace.refused("mdd --down down --up up --weights 3 --out other", 2, &["leave out --weights"]);
    let mut random = fastrand::Rng::with_seed(2);
    marine.prepare("up", &Array3::from_shape_simple_fn((60, 81, NT), || 1e-9 * (random.f32() - 0.5)), "");
    assert_has(&workspace.warnings(mdd), &["is not normal", "do not belong together"]);
}

#[test]
fn a_run_resumes_and_minds_its_memory() {
    let workspace = Workspace::new();
    let survey =
        "nx = 70, ny = 1, spacing = 12.0, nt = 100, dt = 0.008, fmax = 40.0, source_depth = 8.0, receiver_depth = 90.0";
    let layers = "velocity = 1500.0\ndepths = [95.0, 260.0]\ndensities = [1000.0, 1900.0, 1200.0]\nfree_surface = true";
    workspace.write("model.toml", format!("{layers}\nsurvey = {{ {survey} }}"));
    workspace.ok("synth model.toml --component pressure --out p");
    workspace.ok("synth model.toml --component vertical-velocity --out vz");
    let words = "separate p vz --down down --up up";
    assert_near(&workspace.ok(words)["calibration"], 1.5e6, 0.02);
    let whole = workspace.files("up");
    for lost in ["up/done/c/0", "up/kernel/c/20/0/0"] {
        std::fs::remove_file(workspace.path(lost)).unwrap();
    }
    let answer = workspace.ok(words);
    assert_eq!(answer["down"]["sources_resumed"], 70);
    assert!(answer["up"]["sources_resumed"].as_u64().unwrap() < 70 && workspace.files("up") == whole);
    workspace.refused(&format!("{words} --velocity 1490"), 2, &["velocity", "--overwrite"]);
    workspace.refused(&format!("{words} --overwrite --memory 1MB"), 1, &["calibrating the sensors"]);
}

#[test]
fn bad_pairs_are_refused_with_their_cause() {
    let mut marine = Marine::on_the_sea_bed();
    let [pressure, vertical] = marine.record(|_| Complex64::ONE);
    let refused = |marine: &Marine, words: &str, message: &[&str]| {
        marine.workspace.refused(&format!("separate {words} --down down --up up"), 2, message);
    };
    refused(&marine, "vz p", &["swapped", "pressure first"]);
    refused(&marine, "p p", &["the same kernel"]);
    refused(&marine, "p vz --calibration 0", &["--calibration is 0"]);
    refused(&marine, "p vz --velocity 1.5", &["--velocity", "km/s"]);
    marine.workspace.refused("separate p vz --down one --up ./one", 2, &["its own store"]);
    marine.workspace.refused("separate p vz --down one --up vz", 2, &["is an input"]);

    let prepare = "prepare shots.npy --sources sources.csv --receivers receivers.csv --out other --overwrite";
    for (flags, cause) in [("--dt 0.008 --fmax 30", "their band"), ("--dt 0.004 --fmax 45", "in dt")] {
        marine.workspace.ok(&format!("{prepare} {flags}"));
        refused(&marine, "p other", &[cause]);
        marine.workspace.refused("mdd --down p --up other --out local", 2, &[cause]);
    }
    for (name, shots) in [("short_p", &pressure), ("short_vz", &vertical)] {
        marine.prepare(name, &shots.slice(s![.., .., ..45]).to_owned(), "");
    }
    refused(&marine, "p short_vz", &["their length", "45 samples"]);
    refused(&marine, "short_p short_vz", &["calibration cannot be found", "too little after the direct wave"]);
    marine.receivers[7][0] += 3.0;
    marine.prepare("other", &vertical, "");
    refused(&marine, "p other", &["their receivers", "receiver 7"]);

    // The same traces, said to lie elsewhere.
    let move_to = |marine: &mut Marine, depth: fn(f64) -> f64| {
        marine.receivers.iter_mut().for_each(|receiver| receiver[2] = depth(receiver[0]));
        marine.prepare("p", &pressure, "");
        marine.prepare("vz", &vertical, "");
    };
    move_to(&mut marine, |x| RECEIVER_DEPTH + 0.25 * x);
    refused(&marine, "p vz", &["not level enough", "14.0°"]);
    let given = format!("{SEPARATE} --velocity 1800 --calibration -6e3");
    move_to(&mut marine, |_| 0.0);
    refused(&marine, "p vz", &["calibration cannot be found", "lie at z = 0"]);
    move_to(&mut marine, |x| RECEIVER_DEPTH + 0.08 * x);
    assert_has(&marine.workspace.warnings(&given), &["not level enough", "4.6°"]);

    let mut marine = Marine::on_the_sea_bed();
    marine.model.free_surface = false;
    marine.record(|_| Complex64::ONE);
    refused(&marine, "p vz", &["calibration cannot be found", "no sea surface", "--calibration"]);
    let marine = Marine::new([21, 1], 90.0, 4, 130.0, 0.0);
    marine.record(|_| Complex64::ONE);
    refused(&marine, "p vz", &["receivers are aliased", "--fmax"]);
}
