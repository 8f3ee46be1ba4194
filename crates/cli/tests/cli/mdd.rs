//! Deconvolution of fields that were made from a known reflectivity, and of our own Green's functions.

use ndarray::{Array2, Array3, Axis, s};
use redatum::{Engine, Mdd, Traces};

use crate::workspace::*;

pub const OWN: &str =
    "mdd --down down.npy --up up.npy --dt 0.004 --fmax 125 --points points.csv --stations stations.csv";
pub const POINTS: usize = 6;
const SAMPLES: usize = 40;
/// dt times the area of a point.
const CELL: f32 = 0.004 * 20.0 * 25.0;

pub fn points() -> Array2<f64> {
    Array2::from_shape_fn((POINTS, 3), |(point, axis)| [point / 2 * 20, point % 2 * 25, 200][axis] as f64)
}

/// Reciprocal and causal: `[virtual source, point, time]`.
fn reflectivity() -> Array3<f32> {
    Array3::from_shape_fn((POINTS, POINTS, SAMPLES), |(a, b, time)| {
        if time < 20 { ((a + b + a * b + time * time) as f32).sin() } else { 0.0 }
    })
}

/// Saves the down-going and the up-going field, and returns them.
pub fn save_fields(workspace: &Workspace) -> [Array3<f32>; 2] {
    let (mut random, r) = (fastrand::Rng::with_seed(1), reflectivity());
    let shape = (POINTS, STATIONS, SAMPLES);
    let down = Array3::from_shape_fn(shape, |(.., time)| if time < 12 { random.f32() - 0.5 } else { 0.0 });
    let up = Array3::from_shape_fn(shape, |(source, station, time)| {
        CELL * (&down.slice(s![.., station, ..=time]) * &r.slice(s![source, .., ..=time;-1])).sum()
    });
    workspace.save("down.npy", down.view());
    workspace.save("up.npy", up.view());
    workspace.write(
        "points.csv",
        points().rows().into_iter().map(|at| format!("{},{},{}\n", at[0], at[1], at[2])).collect::<String>(),
    );
    [down, up]
}

pub fn worst_error(workspace: &Workspace, store: &str) -> f32 {
    let error_of = |source| {
        error(&workspace.gather(store, "reflectivity", source), &reflectivity().index_axis_move(Axis(0), source))
    };
    (0..POINTS).map(error_of).max_by(f32::total_cmp).unwrap()
}

#[test]
fn each_method_finds_the_reflectivity_at_true_amplitude() {
    let workspace = Workspace::new();
    save_fields(&workspace);
    for flags in [
        "--iterations 30",
        "--iterations 30 --causal --batch 4",
        "--per-frequency --damping 0.001",
        "--reciprocal --iterations 30",
        "--reciprocal --causal --tolerance 1e-4",
    ] {
        workspace.ok(&format!("{OWN} {flags} --out local --overwrite"));
        assert!(worst_error(&workspace, "local") < 1e-3, "{flags}: {}", worst_error(&workspace, "local"));
    }
    assert_eq!(workspace.gather("local", "zero_offset", 0).row(4), workspace.gather("local", "reflectivity", 4).row(4));
}

#[test]
fn reciprocity_holds_before_the_iteration_has_converged() {
    let workspace = Workspace::new();
    save_fields(&workspace);
    let mismatch = |flags: &str| {
        workspace.ok(&format!("{OWN} {flags} --iterations 2 --out local --overwrite"));
        let trace = |a, b| workspace.gather("local", "reflectivity", a).select(Axis(0), &[b]);
        error(&trace(1, 4), &trace(4, 1))
    };
    assert!(mismatch("--reciprocal") < 1e-6 && mismatch("") > 1e-2);
}

#[test]
fn the_default_stops_on_the_residual_and_damping_shrinks_the_answer() {
    let workspace = Workspace::new();
    save_fields(&workspace);
    let run = workspace.ok(&format!("{OWN} --out plain"));
    assert!(run["largest_residual"].as_f64() <= Some(0.01) && run["most_iterations"].as_u64() < Some(15), "{run}");
    workspace.ok(&format!("{OWN} --damping 1 --out damped"));
    let [plain, damped] =
        ["plain", "damped"].map(|store| workspace.gather(store, "reflectivity", 0).pow2().sum().sqrt());
    assert!((0.3..0.6).contains(&(damped / plain)), "{damped} and {plain}");
}

#[test]
fn the_library_gives_what_the_command_does() {
    let workspace = Workspace::new();
    let [down, up] = save_fields(&workspace);
    workspace.ok(&format!("{OWN} --iterations 3 --stabilise --psf --out local"));
    let stations = Array2::from_shape_fn((STATIONS, 3), |(at, axis)| [at / 5 * 20, at % 5 * 20, 0][axis] as f64);
    let (engine, points) = (Engine::local(), points());
    let traces = Traces::new(down.view().permuted_axes([1, 0, 2]), stations.view(), points.view(), 0.004).fmax(125.0);
    let settings = Mdd::new().iterations(3).stabilise().point_spread().virtual_sources([4, 1]);
    let found = engine.mdd(&engine.prepare(&traces).unwrap(), up.view(), &settings).unwrap();
    for (field, array) in [("reflectivity", found.reflectivity), ("psf", found.point_spread.unwrap())] {
        assert!(error(&array.index_axis_move(Axis(0), 1), &workspace.gather("local", field, 1)) < 1e-5);
    }
}

const LAYERED: &str = "mdd --down down.npy --up up.npy --dt 0.008 --points points.csv --stations line.csv --overwrite \
                       --out local";

/// Saves a line of 41 stations over so many focal points at 300 m, with a reflector 100 m below those, and the direct
/// wave as the down-going field. Returns that and the up-going field.
fn save_layered_fields(workspace: &Workspace, points: usize) -> [Array3<f32>; 2] {
    let x = |index: usize, count: usize| 25.0 * (index as f32 - (count / 2) as f32);
    let table = |count: usize, z: f32| (0..count).map(|index| format!("{},{z}\n", x(index, count))).collect::<String>();
    workspace.write("line.csv", format!("x,z\n{}", table(41, 0.0)));
    workspace.write("points.csv", format!("x,z\n{}", table(points, 300.0)));
    let wave = |height: f32, amplitude: f32| {
        Array3::from_shape_fn((points, 41, 64), |(point, station, sample)| {
            let path = height.hypot(x(station, 41) - x(point, points));
            let phase = (std::f32::consts::PI * 18.0 * (0.008 * sample as f32 - path / 2000.0)).powi(2);
            amplitude * (1.0 - 2.0 * phase) * (-phase).exp() / path.sqrt()
        })
    };
    let [down, up] = [wave(300.0, 1.0), wave(500.0, 0.3)];
    workspace.save("down.npy", down.view());
    workspace.save("up.npy", up.view());
    [down, up]
}

#[test]
fn the_residual_of_good_fields_is_normal_under_any_grid() {
    let workspace = Workspace::new();
    let mut residuals = Vec::new();
    for (points, flags) in [(3, ""), (21, ""), (9, "--stabilise"), (9, "--per-frequency"), (9, "--reciprocal")] {
        save_layered_fields(&workspace, points);
        assert_eq!(workspace.warnings(&format!("{LAYERED} {flags}")), "", "{points} points, {flags}");
        let run = workspace.ok(&format!("{} {flags}", LAYERED.replace("--overwrite", "")));
        assert_eq!(run["residual_is_normal"], true, "{run}");
        residuals.push(run["typical_residual"].as_f64().unwrap());
    }
    assert!(residuals[0] > 0.7 && residuals[1] < 0.3, "{residuals:?}");
    assert!(workspace.ok(&format!("{LAYERED} --adjoint"))["residual_is_normal"].is_null());
}

#[test]
fn the_residual_of_bad_fields_is_not_normal() {
    let workspace = Workspace::new();
    let [down, up] = save_layered_fields(&workspace, 9);
    let mut random = fastrand::Rng::with_seed(1);
    let mut order: Vec<_> = (0..41).collect();
    random.shuffle(&mut order);
    for (down, up, words) in [
        (&down, up.mapv(|value| value + 0.02 * (random.f32() - 0.5)), "explains too little"),
        (&down, up.select(Axis(1), &order), "explains too little"),
        (&up, down.clone(), "swapped"),
        (&down, 0.0 * &up, "is zero"),
    ] {
        workspace.save("down.npy", down.view());
        workspace.save("up.npy", up.view());
        let warnings = workspace.warnings(&format!("{LAYERED} --stabilise"));
        assert!(warnings.contains("not normal") && warnings.contains(words), "{words}: {warnings}");
    }
    assert_eq!(workspace.ok(LAYERED)["residual_is_normal"], false);
}

#[test]
fn values_in_the_wrong_unit_are_caught() {
    let workspace = Workspace::new();
    save_layered_fields(&workspace, 3);
    workspace.write("km.csv", "x,z\n-0.025,0.3\n0,0.3\n0.025,0.3\n");
    workspace.refused(&format!("{LAYERED} --fmax 0.05"), 2, &["fmax is 0.05 Hz", "kHz"]);
    workspace.refused(&format!("{LAYERED} --source-taper 0.4"), 2, &["0.4 m", "kilometres"]);
    workspace.refused(&format!("{LAYERED} --tolerance 5"), 2, &["below 1"]);
    for (command, words) in [
        (LAYERED.replace("0.008", "8"), "not milliseconds"),
        (LAYERED.replace("0.008", "0.000008"), "no wave travels"),
        (LAYERED.replace("points.csv", "km.csv"), "not kilometres"),
        (format!("{LAYERED} --compress 0.5"), "not a percentage"),
        (format!("{LAYERED} --damping 10"), "for 10%, give 0.1"),
        (format!("{LAYERED} --weights 0.025"), "--weights is in square metres"),
    ] {
        let warnings = workspace.warnings(&command);
        assert!(warnings.contains(words), "{command}: {warnings}");
    }
}

fn with_greens(grid: &str) -> Workspace {
    let workspace = Workspace::prepared();
    workspace.ok(&format!("{SOLVE} --grid {grid} --out greens"));
    workspace
}

#[test]
fn the_kernel_is_kept_until_the_greens_functions_change_and_a_run_resumes() {
    let workspace = with_greens("20:60:20,20:40:20,150");
    let run = |flags: &str| workspace.ok(&format!("mdd greens --iterations 3 --out local {flags}"));
    assert_eq!(run("")["kernel_reused"], false);
    let whole = workspace.files("local");
    std::fs::remove_file(workspace.path("local/done/c/2")).unwrap();
    let again = run("--batch 1");
    assert!(again["kernel_reused"] == true && again["virtual_sources_resumed"] == 5, "{again}");
    assert!(workspace.files("local").keys().eq(whole.keys()));
    workspace.refused("mdd greens --iterations 4 --out local", 2, &["iterations was 3 and is now 4"]);
    assert_eq!(run("--single-scattering --overwrite")["kernel_reused"], false);
    workspace.ok(&format!("{SOLVE} --grid 20:60:20,20:40:20,150 --iterations 1 --out greens --overwrite"));
    assert_eq!(run("--overwrite")["kernel_reused"], false);
}

#[test]
fn fields_that_cannot_be_deconvolved_are_refused() {
    let workspace = with_greens("20:60:20,20:40:20,150");
    workspace.write("at.csv", "x,y,z\n20,20,150\n25,20,150\n");
    workspace.write("one.csv", "x,y,z\n20,20,150\n");
    for (flags, status, words) in [
        ("--sources-at at.csv", 2, "virtual source 1, at (25, 20, 150), is not one of the focal points"),
        ("--sources-at one.csv --reciprocal", 2, "each must be a virtual source"),
        ("--per-frequency --causal", 2, "cannot be causal"),
        ("--damping -1", 2, "damping"),
        ("--source-taper 1", 2, "fades out every station"),
        ("--reciprocal --memory 1MB", 1, "of memory"),
    ] {
        workspace.refused(&format!("mdd greens --out local {flags}"), status, &[words]);
    }
    workspace.refused("mdd kernel --out local", 2, &["holds a kernel"]);
    workspace.write("deep.csv", "x,y,z\n0,0,150\n20,0,150\n0,20,150\n0,0,170\n");
    for (flags, words) in [
        ("--points deep.csv", "lie on no one surface"),
        ("--grid 0:40:20,0,150", "span no surface"),
        ("--grid 0:20:20,0:20:20,150 --save g_minus", "g_plus"),
    ] {
        workspace.ok(&format!("{SOLVE} {flags} --out other --overwrite"));
        workspace.refused("mdd other --out local", 2, &[words]);
    }
    workspace.edit("greens/zarr.json", |bytes| {
        *bytes = String::from_utf8_lossy(bytes).replace("\"complete\": true", "\"complete\": false").into();
    });
    workspace.refused("mdd greens --out local", 2, &["greens is unfinished"]);
}

#[test]
fn every_store_is_drawn_and_exported() {
    let workspace = with_greens("20:60:20,20:40:20,150");
    workspace.ok("mdd greens --iterations 2 --psf --out local");
    workspace.ok("image kernel --velocity 2000 --wavelet ricker:20 --grid 20:60:20,40,100:200:20 --out image");
    for (flags, panels, label) in [
        ("kernel", 1, "time (s)"),
        ("kernel --kind map", 1, "weight (m²)"),
        ("greens --field g0_minus,g_minus --line x=40", 2, "y (m), at x = 40"),
        ("greens --kind traces --field g0_minus,g_minus --gain 2", 1, "times t^2"),
        ("greens local --kind residuals", 2, "relative residual"),
        ("greens --kind map", 1, "focal points"),
        ("local --field reflectivity,zero_offset,psf", 3, "local: psf"),
        ("image", 1, "depth (m)"),
    ] {
        assert_eq!(workspace.ok(&format!("plot {flags} --out figure.svg"))["panels"], panels);
        assert!(std::fs::read_to_string(workspace.path("figure.svg")).unwrap().contains(label), "{flags}");
    }
    workspace.refused("plot greens --out figure.jpg", 2, &["png"]);
    workspace.refused("plot greens --gather 6 --out other.png", 2, &["6"]);
    for (store, traces) in [("local", 36), ("image", 3)] {
        assert_eq!(workspace.ok(&format!("export {store} --out {store}.sgy"))["traces"], traces);
        assert_eq!(workspace.ok(&format!("info {store}.sgy"))["traces"], traces);
    }
}
