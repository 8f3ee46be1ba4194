//! Surface multiples removed, over dipping layers and under irregular stations.

use std::fs;

use ndarray::{Array2, Array3, Axis, s};
use redatum_seismic::geometry::{Position, distance};
use redatum_seismic::layered::Model;
use serde_json::Value;

use super::onto::surveys::{DT, SPACING, Wavelet, airgun, earth, impulse, line, ricker, ricker_at, spread};
use crate::workspace::{Workspace, error};

const STATIONS: &str = "--dt 0.004 --sources stations.csv --receivers stations.csv --fmax 60";

struct Sea {
    workspace: Workspace,
    /// Without its surface.
    earth: Model,
    stations: Vec<Position>,
}

/// A wavelet of a size that no user would guess.
fn loud_airgun(hertz: f64) -> num_complex::Complex64 {
    -3e4 * airgun(hertz)
}

fn narrow(hertz: f64) -> num_complex::Complex64 {
    impulse(hertz) * redatum_seismic::layered::ricker(27.0)(hertz)
}

impl Sea {
    /// A line whose stations lie up to a third of their spacing off their places, and closer together towards +x.
    fn line(count: usize, nt: usize) -> Self {
        let mut random = fastrand::Rng::with_seed(3);
        let station = |index: usize| {
            let place = index as f64 - (count / 2) as f64 + 0.6 * (random.f64() - 0.5);
            [SPACING * (place - 0.25 * place * place / count as f64), 0.0, 0.0]
        };
        let earth = Model { depths: vec![150.0, 260.0, 410.0, 560.0], ..earth(1, nt) };
        Self::new(earth, (0..count).map(station).collect())
    }

    fn new(earth: Model, stations: Vec<Position>) -> Self {
        let workspace = Workspace::new();
        workspace.table("stations.csv", &stations);
        Self { workspace, earth, stations }
    }

    fn shots(&self, free_surface: bool, wavelet: Wavelet) -> Array3<f32> {
        spread(&Model { free_surface, ..self.earth.clone() }, &self.stations, &self.stations, 0.0, wavelet)
    }

    fn prepare(&self, name: &str, shots: &Array3<f32>, flags: &str) {
        self.workspace.save("shots.npy", shots.view());
        self.workspace.ok(&format!("prepare shots.npy {STATIONS} {flags} --out {name} --overwrite"));
    }

    fn middle(&self) -> usize {
        self.stations.len() / 2
    }

    /// The traces within 200 m of the middle source, for the first 85% of the record.
    fn near(&self, gather: &Array2<f32>) -> Array2<f32> {
        let is_near = |&at: &usize| distance(self.stations[at], self.stations[self.middle()]) <= 200.0;
        let near: Vec<_> = (0..self.stations.len()).filter(is_near).collect();
        gather.slice(s![.., ..gather.ncols() * 17 / 20]).select(Axis(0), &near)
    }

    fn exact(&self, wavelet: Wavelet) -> Array2<f32> {
        self.near(&self.earth.traces(self.stations[self.middle()], &self.stations, wavelet).unwrap())
    }

    fn found(&self, store: &str) -> Array2<f32> {
        self.near(&self.workspace.gather(store, "kernel", self.middle()))
    }

    /// The error of a response, through a Ricker wavelet.
    fn error_of(&self, store: &str) -> f32 {
        let nt = self.earth.survey.nt;
        let filter =
            Array2::from_shape_fn((nt, nt), |(from, to)| (DT * ricker_at(from.abs_diff(to) as f64 * DT)) as f32);
        let found = self.workspace.gather(store, "kernel", self.middle()).dot(&filter);
        let found = error(&self.near(&found), &self.exact(ricker));
        println!("{store}: {found:.4}");
        found
    }
}

fn has_no_warning(answer: &Value) -> bool {
    answer["warnings"].as_array().unwrap().is_empty()
}

#[test]
fn a_known_wavelet_and_the_multiples_go() {
    let sea = Sea::line(81, 220);
    let workspace = &sea.workspace;
    sea.prepare("data", &sea.shots(true, narrow), "");
    let answer = workspace.ok("srme data --wavelet ricker:27 --out response");
    assert!(has_no_warning(&answer) && answer["most_iterations"].as_u64().unwrap() <= 8, "{answer}");
    assert!(sea.error_of("response") < 0.03);
    assert!(workspace.ok("info response")["complete"].as_bool().unwrap());

    workspace.ok("srme data --wavelet ricker:27 --keep primaries --out primaries");
    workspace.ok("srme data --wavelet ricker:27 --keep multiples --out multiples");
    let [data, primaries, multiples] = ["data", "primaries", "multiples"].map(|store| sea.found(store));
    let recorded = error(&data, &sea.exact(narrow));
    assert!(recorded > 0.3 && error(&primaries, &sea.exact(narrow)) < 0.03);
    assert!(error(&(primaries + multiples), &data) < 1e-3);

    for wavelet in ["", "--wavelet ricker:27"] {
        workspace.ok(&format!("srme data --classic {wavelet} --out classic --overwrite"));
        let classic = error(&sea.found("classic"), &sea.exact(narrow));
        println!("classic {wavelet}: {classic:.3}, from {recorded:.3}");
        assert!(classic < recorded / 2.5);
    }

    workspace.ok("compress data --precision f16 --tolerance 0.005 --out small");
    workspace.ok("srme small --wavelet ricker:27 --precision f16 --compress 0.005 --out small_response");
    assert!(sea.error_of("small_response") < 0.035);
}

#[test]
fn an_unknown_wavelet_is_estimated_and_gives_true_greens_functions() {
    let sea = Sea::line(91, 250);
    let workspace = &sea.workspace;
    sea.prepare("data", &sea.shots(true, loud_airgun), "");
    let answer = workspace.ok("srme data --out response");
    assert!(has_no_warning(&answer), "{answer}");
    assert!(sea.error_of("response") < 0.03);
    workspace.ok("plot response --kind wavelet --out wavelet.png");

    let solve = "--grid 0,480 --velocity 2000 --wavelet ricker:20 --window-taper 3 --edge-taper 200";
    sea.prepare("ideal", &sea.shots(false, impulse), "");
    workspace.ok(&format!("marchenko ideal {solve} --out ideal_greens"));
    workspace.ok(&format!("marchenko response {solve} --out greens"));
    let [found, ideal] = ["greens", "ideal_greens"].map(|store| workspace.gather(store, "g_minus", 0));
    let [found, ideal] = [found, ideal].map(|gather| sea.near(&gather).slice_move(s![.., ..150]));
    println!("g_minus: {:.3}", error(&found, &ideal));
    assert!(error(&found, &ideal) < 0.06);

    // The stored wavelet serves again, and a finished store keeps it when it is run again.
    workspace.ok("srme data --wavelet response --out again");
    assert!(error(&sea.found("again"), &sea.found("response")) < 1e-3);
    let finished = workspace.files("response");
    assert_eq!(workspace.ok("srme data --out response")["kernel_passes"], 0);
    assert!(workspace.files("response") == finished);
}

#[test]
fn an_estimate_over_dense_reflections_never_passes_for_a_good_one() {
    let mut random = fastrand::Rng::with_seed(2);
    let depths = Vec::from_iter((15..72).map(|tens| f64::from(10 * tens)));
    let below = (0..depths.len()).scan(2.1, |density, _| {
        *density *= 1.0 + 0.16 * (random.f64() - 0.5);
        Some(*density)
    });
    let densities = [1.0].into_iter().chain(below).collect();
    let sea = Sea::new(Model { depths, densities, dip: 0.0, ..earth(1, 180) }, line(61, 0.0));
    sea.prepare("data", &sea.shots(true, airgun), "");
    assert!(sea.workspace.warnings("srme data --out response").contains("too dense"));
    assert!(sea.error_of("response") < 0.5);
}

#[test]
fn the_multiples_tell_a_wrong_scale_and_a_wrong_delay() {
    let sea = Sea::line(61, 180);
    let workspace = &sea.workspace;
    let shots = sea.shots(true, narrow);
    sea.prepare("data", &shots, "--scale -250");
    workspace.refused("srme data --wavelet ricker:27 --out out", 2, &["cancel at -", "other polarity"]);
    let found = workspace.ok("srme data --wavelet ricker:27 --scale auto --out response")["scale"].as_f64().unwrap();
    assert!((found * -250.0 - 1.0).abs() < 0.03, "{found}");
    assert!(sea.error_of("response") < 0.05);
    assert!(workspace.warnings("srme data --wavelet ricker:27 --scale -0.003 --out weak").contains("cancel best"));

    let mut late = Array3::zeros(shots.dim());
    late.slice_mut(s![.., .., 5..]).assign(&shots.slice(s![.., .., ..-5]));
    sea.prepare("late", &late, "");
    workspace.refused("srme late --wavelet ricker:27 --scale auto --out out", 2, &["0.020 s later"]);
}

#[test]
fn a_wavelet_that_cannot_be_estimated_is_refused_with_the_cause() {
    let sea = Sea::line(61, 180);
    let workspace = &sea.workspace;
    let refused = |shots: &Array3<f32>, flags: &str, cause: &str| {
        sea.prepare("data", shots, flags);
        workspace.refused("srme data --out out", 2, &[cause]);
    };
    refused(&sea.shots(false, airgun), "", "no surface multiples can be told");
    let shots = sea.shots(true, airgun);
    refused(&shots, "--tmax 0.42", "ends before its first multiple");
    refused(&shots, "--fft-length 200", "wrap around");
    refused(&Array3::zeros(shots.dim()), "", "all zeros");
    let mut random = fastrand::Rng::with_seed(1);
    refused(&shots.map(|_| random.f32() - 0.5), "", "the wavelet cannot be estimated");
    let mut direct = shots.clone();
    (0..61).for_each(|at| direct[[at, at, 3]] = 1e3);
    refused(&direct, "", "direct wave");

    sea.prepare("data", &shots, "");
    for (flags, cause) in [
        ("--scale 2", "needs --wavelet"),
        ("--classic --keep response", "gives no response"),
        ("--wavelet-length 40", "--wavelet-length is 40"),
        ("--stabilisation 0", "--stabilisation is 0"),
        ("--wavelet ricker:27 --scale 0", "other than zero"),
        ("--wavelet data", "no estimated wavelet"),
    ] {
        workspace.refused(&format!("srme data {flags} --out out"), 2, &[cause]);
    }
    workspace.table("half.csv", &sea.stations[..30]);
    workspace.save("half.npy", shots.slice(s![..30, .., ..]));
    workspace.ok("prepare half.npy --dt 0.004 --sources half.csv --receivers stations.csv --out half");
    workspace.refused("srme half --out out", 2, &["30 sources and 61 receivers", "--onto"]);
}

#[test]
fn an_area_loses_its_multiples_here_and_on_a_cluster_and_resumes() {
    let workspace = Workspace::new();
    let model = |free_surface: bool| {
        format!(
            "velocity = 2000.0\ndepths = [70.0, 170.0]\ndensities = [1.0, 2.2, 1.3]\ndip = 4.0\nfree_surface = \
             {free_surface}\nsurvey = {{ nx = 19, ny = 19, spacing = 28.0, nt = 40, dt = 0.008, fmax = 42.0 }}"
        )
    };
    for (name, free_surface) in [("data", true), ("exact", false)] {
        workspace.write("model.toml", model(free_surface));
        workspace.ok(&format!("synth model.toml --out {name}"));
    }
    let filter = Array2::from_shape_fn((40, 32), |(from, to)| ricker_at(0.7 * 0.008 * from.abs_diff(to) as f64) as f32);
    let middle =
        |store: &str| workspace.gather(store, "kernel", 180).select(Axis(0), &[142, 178, 180, 199]).dot(&filter);
    let job = "srme data --wavelet none --tolerance 0.01";
    workspace.ok(&format!("{job} --out here"));
    let [before, after] = ["data", "here"].map(|store| error(&middle(store), &middle("exact")));
    println!("3D: {after:.3}, from {before:.3}");
    assert!(before > 0.2 && after < 0.05);

    let (_daemons, cluster) = workspace.cluster(2);
    workspace.ok(&format!("{job} --out there {cluster}"));
    assert!(error(&middle("there"), &middle("here")) < 1e-4);

    fs::remove_file(workspace.path("there/residual/c/1")).unwrap();
    let resumed = workspace.ok(&format!("{job} --out there"))["sources_resumed"].as_u64().unwrap();
    assert!((200..361).contains(&resumed));
    workspace.refused("srme data --wavelet none --out there", 2, &["tolerance was 0.01"]);
}
