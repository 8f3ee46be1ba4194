//! Kernels of format 2: an error through a wavelet, shared bases, reciprocity, and a longest offset.

use ndarray::{Array3, Axis, s};
use redatum::Engine;
use redatum_seismic::geometry::distance;
use redatum_seismic::marchenko::Wavefield::GMinus;
use redatum_store::Results;
use serde_json::{Value, json};

use crate::line::assert_has;
use crate::workspace::{Workspace, error};

const SMALL: &str = "--precision f16 --compress 0.01 --through ricker:8 --slowest 2000";
const POINT: &str = "--velocity 2000 --wavelet ricker:8 --tune --grid 0:20:10,0,230";

/// Three blocks of stations.
fn with_model(dip: f64, noise: f64) -> Workspace {
    let workspace = Workspace::new();
    let survey =
        format!("survey = {{ nx = 30, ny = 20, spacing = 20.0, nt = 36, dt = 0.016, fmax = 28.0, noise = {noise:?} }}");
    workspace.write(
        "model.toml",
        format!("velocity = 2000.0\ndepths = [130.0, 330.0]\ndensities = [1.0, 2.4, 1.0]\ndip = {dip:?}\n{survey}"),
    );
    workspace
}

fn g_minus(workspace: &Workspace, kernel: &str) -> ndarray::Array2<f32> {
    workspace.ok(&format!("marchenko {kernel} {POINT} --out greens --overwrite"));
    workspace.read("greens", GMinus, 1)
}

fn number(answer: &Value, name: &str) -> f64 {
    answer[name].as_f64().unwrap()
}

#[test]
fn each_lever_makes_a_kernel_smaller_within_its_tolerance() {
    for (dip, is_reciprocal) in [(0.0, true), (6.0, false)] {
        let workspace = with_model(dip, 0.0);
        workspace.ok("synth model.toml --out dense");
        let wanted = g_minus(&workspace, "dense");
        let compress = |flags: &str| {
            workspace.ok(&format!("compress dense --precision f16 --tolerance 0.01 {flags} --out small --overwrite"))
        };
        let plain = number(&compress(""), "bytes");
        assert_eq!(workspace.ok("info small")["format_version"], 1);
        for flags in ["--through ricker:8", "--slowest 2000", "--through ricker:8 --slowest 2000"] {
            let made = compress(flags);
            let found = error(&g_minus(&workspace, "small"), &wanted);
            println!("{dip} {flags}: {} of {plain}; {} {} {found}", made["bytes"], made["error"], made["too_slow"]);
            assert!((0.005..=0.01).contains(&number(&made, "error")) && number(&made, "too_slow") < 0.01, "{made}");
            assert!(made["reciprocal"] == is_reciprocal && found < 0.02 && made["warnings"] == json!([]), "{made}");
            assert!(flags == "--slowest 2000" || number(&made, "bytes") < plain);
        }
        let described = workspace.ok("info small");
        assert!(described["format_version"] == 2 && described["complete"] == true && described["too_slow"].is_f64());
        let engine = Engine::local();
        assert!(engine.dot_test(&engine.load(workspace.path("small")).unwrap().convolution(), 1).unwrap() < 1e-5);

        // Straight from the model, here with room for a few frequencies at a time, and on workers.
        let (_daemons, cluster) = workspace.cluster(2);
        for flags in ["--threads 1 --memory 75MB", &cluster] {
            workspace.ok(&format!("synth model.toml {SMALL} {flags} --out direct --overwrite"));
            assert!(workspace.files("direct/factors") == workspace.files("small/factors"), "{flags}");
        }
        assert!(error(&g_minus(&workspace, &format!("direct {cluster}")), &g_minus(&workspace, "small")) < 1e-4);
    }
}

#[test]
fn noise_is_dropped_as_too_slow_and_stated_apart_from_the_error() {
    let clean = with_model(6.0, 0.0);
    clean.ok("synth model.toml --out kernel");
    let exact = g_minus(&clean, "kernel");
    let workspace = with_model(6.0, 0.1);
    let dense = workspace.ok("synth model.toml --out dense");
    let made = workspace.ok(&format!("synth model.toml {SMALL} --out small"));
    assert!(number(&made, "bytes") < number(&dense, "bytes") / 12.0, "{made}");
    assert!(number(&made, "error") <= 0.01 && (0.05..0.3).contains(&number(&made, "too_slow")), "{made}");
    assert!(error(&g_minus(&workspace, "small"), &exact) < error(&g_minus(&workspace, "dense"), &exact));
}

#[test]
fn a_wrong_velocity_or_wavelet_is_never_a_plain_success() {
    let workspace = with_model(0.0, 0.0);
    let synth = |flags: &str| format!("synth model.toml {flags} --out kernel --overwrite");
    assert_has(&workspace.warnings(&synth("--compress 0.01 --slowest 14000")), &["reflections are lost"]);
    workspace.ok(&synth("--compress 0.01 --through ricker:6"));
    let solve = |command: &str, peak: u32| {
        workspace.warnings(&format!("{command} --wavelet ricker:{peak} --out result --overwrite"))
    };
    let marchenko = "marchenko kernel --velocity 2000 --tune --grid 0,0,230";
    assert!(!solve(marchenko, 6).contains("was compressed for"));
    assert_has(&solve(marchenko, 11), &["compressed for the wavelet ricker:6", "--through"]);
    for (flags, cause) in [
        ("--through ricker:8", "go with a tolerance"),
        ("--precision f16 --slowest 2000", "go with a tolerance"),
        ("--compress 0.01 --slowest 2", "m/s"),
        ("--compress 0.01 --through ricker:80", "Nyquist"),
        ("--max-offset 0", "max-offset"),
    ] {
        workspace.refused(&synth(flags), 2, &[cause]);
    }
    workspace.refused("synth model.toml --compress 0.01 --through ricker:8 --out kernel", 2, &["through was"]);
}

/// Saves the model's traces as `shots.npy`, and returns them with the command that prepares them.
fn as_shots(workspace: &Workspace) -> (Array3<f32>, &'static str) {
    workspace.ok("synth model.toml --out dense");
    let kernel = Results::open(&workspace.path("dense"), None).unwrap();
    let mut shots = Array3::zeros((0, 600, 36));
    (0..600).for_each(|source| shots.push(Axis(0), kernel.read(source).unwrap().view()).unwrap());
    workspace.save("shots.npy", shots.view());
    workspace.table("stations.csv", &kernel.traces);
    (shots, "prepare shots.npy --dt 0.016 --sources stations.csv --receivers stations.csv --fmax 28")
}

#[test]
fn one_bad_shot_far_from_the_middle_ends_reciprocity() {
    let workspace = with_model(0.0, 0.0);
    let (mut shots, prepare) = as_shots(&workspace);
    let job = format!("{prepare} {SMALL} --out small --overwrite");
    assert_eq!(workspace.ok(&job)["reciprocal"], true);
    shots.slice_mut(s![599, .., ..]).mapv_inplace(|value| -value);
    workspace.save("shots.npy", shots.view());
    let made = workspace.ok(&job.replace(" --slowest 2000", ""));
    assert_has(&made["warnings"].to_string(), &["built again with all its tiles"]);
    assert!(made["reciprocal"] == false && number(&made, "error") <= 0.01, "{made}");
    let found = workspace.gather("small", "kernel", 599);
    assert!((&found * &shots.slice(s![599, .., ..])).sum() > 0.0);
}

#[test]
fn longer_offsets_are_zero_and_damage_is_repaired() {
    let workspace = with_model(6.0, 0.0);
    let (_, prepare) = as_shots(&workspace);
    workspace.ok(&format!("{prepare} --out dense --overwrite"));
    let stations = Results::open(&workspace.path("dense"), None).unwrap().traces;
    let job = format!("{prepare} --max-offset 60 --out near");
    workspace.ok(&job);
    for source in [0, 310] {
        let mut wanted = workspace.gather("dense", "kernel", source);
        let far = wanted.outer_iter_mut().zip(&stations).filter(|(_, at)| distance(**at, stations[source]) > 60.0);
        far.for_each(|(mut trace, _)| trace.fill(0.0));
        assert!(error(&workspace.gather("near", "kernel", source), &wanted) < 1e-5);
    }

    let whole = workspace.files("near");
    workspace.edit("near/factors/c/7/1/0", |bytes| bytes[99] ^= 1);
    workspace.refused(&format!("marchenko near {POINT} --out greens"), 2, &["tile of frequency 7, source block 1"]);
    assert_eq!(workspace.ok(&job)["sources_resumed"], 344);
    assert!(workspace.files("near") == whole);
}
