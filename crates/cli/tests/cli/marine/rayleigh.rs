//! Rayleigh-Marchenko, from up- and down-going kernels.

mod missing_sources;

use ndarray::s;
use redatum::{Engine, Marchenko, Wavelet};
use redatum_seismic::layered::Component;
use redatum_store::Results;

use super::free_surface::survey::{FOCUS, Survey, air_gun, flat, uneven_line, warns};
use crate::workspace::*;

const BOTH: &str = "up --down down";

/// With the kernels `up` and `down`, from air guns to fewer or more receivers just above the sea bed.
fn sea_bed(source_spacing: f64) -> Survey {
    let survey = Survey::line(true);
    let stations = [&uneven_line(source_spacing, 8.0)[..], &uneven_line(16.0, 100.0)];
    survey.record("up", Component::Up, stations, air_gun);
    survey.record("down", Component::Down, stations, air_gun);
    survey
}

#[test]
fn an_uneven_line_with_an_unknown_wavelet_gives_the_exact_fields() {
    let survey = sea_bed(28.0);
    let limits = [0.095, 0.025];
    assert!(survey.assert_solves(BOTH, air_gun, limits)["most_iterations"].as_u64() <= Some(11));
    survey.assert_solves(&format!("{BOTH} --solver cgls"), air_gun, limits);
    survey.assert_same_on_a_cluster(BOTH);

    // The preconditioner does the work of at least twice as many iterations on the normal equations.
    let residual = |flags: &str| survey.solve(&format!("{BOTH} {flags}"))["largest_residual"].as_f64().unwrap();
    assert!(residual("--iterations 6") < residual("--iterations 12 --solver cgls"));
    // Each kernel is read once for the direct wave, and twice in an iteration.
    assert_eq!(
        survey.assert_solves(&format!("{BOTH} --iterations 7"), air_gun, limits)["kernel_passes"],
        2 * (1 + 2 * 7)
    );

    let transmission = ((1.0 - (1.1_f64 / 3.1).powi(2)) * (1.0 - (1.0_f64 / 3.2).powi(2))).sqrt();
    let found = survey.solve(&format!("{BOTH} --true-amplitude"))["transmission"].as_f64().unwrap();
    assert!((found / transmission - 1.0).abs() < 0.02, "{found}");

    for name in ["up", "down"] {
        survey.prepare(name, name, "--scale 1e-20");
    }
    survey.assert_solves(BOTH, |frequency| 1e-20 * air_gun(frequency), limits);
}

#[test]
fn a_compressed_3d_survey_gives_the_exact_fields() {
    let survey = Survey::area(true, 8.0, 85.0);
    for name in ["up", "down"] {
        survey.workspace.ok(&format!("synth model.toml --component {name} --out {name} --compress 0.01"));
    }
    // The edges of so small a survey make most of these errors.
    survey.assert_solves(BOTH, flat, [0.35, 0.045]);
}

#[test]
fn the_results_serve_the_other_commands() {
    let survey = sea_bed(28.0);
    let workspace = &survey.workspace;
    let [sources, receivers] = [55, 95];
    survey.solve(&format!("{BOTH} --save g_minus,g_plus,direct,f_minus,f_plus"));
    let shapes = &workspace.ok("info greens")["shapes"];
    assert!(shapes["direct"][1] == sources && shapes["f_plus"][1] == receivers, "{shapes}");
    let depth = |field| Results::open(&workspace.path("greens"), Some(field)).unwrap().traces[0][2];
    assert_eq!([depth("g_minus"), depth("f_minus")], [8.0, 100.0]);
    for (field, traces) in [("g_total", sources), ("f_plus", receivers)] {
        assert_eq!(workspace.ok(&format!("export greens --field {field} --out {field}.su"))["traces"], traces);
        workspace.ok(&format!("plot greens --field {field} --out {field}.png"));
    }

    // The library takes both kernels from memory, and the user's own direct waves need no traveltimes to the sources.
    let engine = Engine::local();
    let [up, down] = ["up", "down"].map(|name| engine.load(workspace.path(name)).unwrap());
    let settings = Marchenko::new(2000.0, Wavelet::Ricker(15.0)).window_offset(0.055).window_taper(2).edge_taper(250.0);
    let greens = engine.marchenko(&up, ndarray::aview2(&[survey.point]), &settings.down(&down)).unwrap();
    assert!(error(&greens.g_minus.slice(s![0, .., ..]).to_owned(), &workspace.gather("greens", "g_minus", 0)) < 1e-4);
    let sampling = redatum_seismic::Sampling::new(0.008, 140, None, 48.0).unwrap();
    let water = redatum_seismic::layered::Model {
        depths: vec![5000.0],
        densities: vec![1.0, 1.0],
        free_surface: false,
        ..survey.model.clone()
    };
    let [_, direct] = water.greens(&uneven_line(16.0, 100.0), survey.point, 15.0, &sampling).unwrap();
    workspace.save("direct.npy", direct.view().insert_axis(ndarray::Axis(0)));
    workspace.ok(&survey.marchenko(BOTH).replace("--velocity 2000 --wavelet ricker:15", "--direct direct.npy"));
    assert!(survey.errors(air_gun)[0] < 0.1);

    // Nor does a velocity model have to reach up to them.
    workspace.save("velocities.npy", ndarray::Array2::from_elem((81, 21), 2000.0).view());
    let model = "--velocity-model velocities.npy --model-spacing 20 --model-origin=-800,80";
    workspace.ok(&survey.marchenko(BOTH).replace("--velocity 2000", model));
    assert!(survey.errors(air_gun)[0] < 0.1);

    // The wavelet and the water layer cancel in an image, which has the reflection coefficient at 560 m.
    workspace.ok(&format!("image {BOTH} --grid 0,420:560:70 {FOCUS} --edge-taper 250 --out image"));
    let image = workspace.gather("image", "image", 0);
    assert!(image[[0, 0]].abs() < 0.05 && (image[[0, 2]] - 1.0 / 3.0).abs() < 0.05, "{image}");

    // MDD puts that reflector 110 m below a level of points, at 0.11 s.
    workspace
        .ok(&format!("marchenko {BOTH} --grid -300:300:30,450 {FOCUS} --edge-taper 250 --iterations 6 --out level"));
    workspace.ok("mdd level --out local");
    let trace = workspace.gather("local", "reflectivity", 10).row(10).to_owned();
    let peak = (0..trace.len()).max_by(|&a, &b| trace[a].abs().total_cmp(&trace[b].abs())).unwrap();
    assert!((13..=15).contains(&peak), "{trace}");
}

#[test]
fn bad_kernels_and_settings_are_named() {
    let survey = sea_bed(125.0);
    let workspace = &survey.workspace;
    assert!(warns(&survey.solve(BOTH), "the sources are too far apart"));
    let refused = |words: &str, message: &[&str]| workspace.refused(&survey.marchenko(words), 2, message);
    refused("up", &["92 m below the sources", "sea bed", "--down"]);
    refused("up --free-surface", &["--down"]);
    refused(&format!("{BOTH} --free-surface"), &["leave out --free-surface"]);
    refused(&format!("{BOTH} --sparse"), &["leave out --sparse"]);
    refused(&format!("{BOTH} --scale auto"), &["both kernels share"]);
    refused(&format!("{BOTH} --solver neumann"), &["no Neumann series"]);
    refused("up --down nowhere", &["nowhere"]);

    survey.write_stations("moved.csv", &uneven_line(125.0, 20.0));
    survey.write_stations("deep.csv", &uneven_line(125.0, 120.0));
    for (flags, message) in [
        ("--dt 0.004", ["differ in dt", "0.004 s"]),
        ("--fmax 40", ["differ in band", "--fmax"]),
        ("--fft-length 300", ["differ in length", "FFT of 300"]),
        ("--keep-every 2", ["differ in their stations", "7 sources"]),
        ("--sources moved.csv", ["differ in their stations", "source 0 at"]),
    ] {
        survey.prepare("down", "other", flags);
        refused("up --down other", &message);
    }
    survey.prepare("down", "other", "--sources deep.csv");
    refused("other --down other", &["20 m below them"]);

    // Only the first pass shows these.
    for words in ["down --down up", "up --down up"] {
        let output = workspace.command(&survey.marchenko(words)).output().unwrap();
        let log = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.code() == Some(2) && log.contains("seem to be swapped"), "{words}: {log}");
    }
    assert!(warns(&survey.solve(&format!("{BOTH} --scale 1e-6")), "Give both kernels one unit"));
}
