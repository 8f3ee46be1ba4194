//! `--aperture`, and results that are stored smaller than they were solved.

use ndarray::{Axis, s};
use redatum_store::Results;

use crate::line::assert_has;
use crate::local::{FOCUS, Flat};
use crate::workspace::{Workspace, error};

/// A line of 9 km, which has three blocks of stations.
fn long_line() -> Workspace {
    let workspace = Workspace::new();
    workspace.write(
        "model.toml",
        "velocity = 2400.0\ndepths = [120.0, 300.0, 640.0]\ndensities = [1.0, 2.6, 1.0, 1.6]\ndip = 0.5\n\
         survey = { nx = 601, ny = 1, spacing = 15.0, nt = 100, dt = 0.008, fmax = 58.0 }",
    );
    workspace.ok("synth model.toml --compress 0.002 --through ricker:20 --slowest 2400 --max-offset 1800 --out kernel");
    workspace.write("points.csv", "x,z\n-3000,440\n2990,440\n0,440\n-2900,440\n3100,440\n");
    workspace
}

#[test]
fn a_point_sees_only_its_aperture_whatever_its_batch_and_its_kernel() {
    let workspace = long_line();
    let job = |kernel: &str, flags: &str| {
        workspace
            .ok(&format!("marchenko {kernel} --points points.csv {FOCUS} --tune --aperture 900 {flags} --overwrite"))
    };
    assert_eq!(job("kernel", "--out together")["warnings"], serde_json::json!([]));
    let greens = Results::open(&workspace.path("together"), Some("g_minus")).unwrap();
    let model = redatum_store::read_model(&workspace.path("model.toml")).unwrap();
    for (index, &point) in greens.gathers.iter().enumerate() {
        let within =
            |reach: f64| Vec::from_iter((0..601).filter(|&at| (greens.traces[at][0] - point[0]).abs() < reach));
        let found = greens.read(index).unwrap();
        assert_eq!(
            found.outer_iter().filter(|trace| trace.iter().any(|&value| value != 0.0)).count(),
            within(900.0).len()
        );
        let near: Vec<_> = within(150.0).into_iter().map(|at| greens.traces[at]).collect();
        let [exact, _] = model.greens(&near, point, 20.0, &model.survey().unwrap().sampling).unwrap();
        let found =
            error(&found.select(Axis(0), &within(150.0)).slice_move(s![.., ..65]), &exact.slice_move(s![.., ..65]));
        assert!(found < 0.08, "{point:?}: {found}");
    }
    let stored: usize = workspace.files("together/g_minus").values().map(Vec::len).sum();
    assert!(stored < 5 * 601 * 100 * 4 / 4, "{stored}");

    let bytes = |flags: &str| workspace.ok(&format!("synth model.toml {flags}"))["bytes"].as_f64().unwrap();
    // The first and the last block are too far apart to have a tile.
    assert!(bytes("--max-offset 1800 --out near") < 0.9 * bytes("--out dense"));
    let (_daemons, cluster) = workspace.cluster(2);
    for (kernel, flags, limit) in [("kernel", "--batch 1", 1e-4), ("kernel", &cluster, 1e-4), ("dense", "", 0.02)] {
        job(kernel, &format!("{flags} --out other"));
        for (field, point) in [("g_minus", 1), ("g_plus", 3)] {
            let difference =
                error(&workspace.gather("other", field, point), &workspace.gather("together", field, point));
            assert!(difference < limit, "{kernel} {flags}: {difference}");
        }
    }
    workspace.ok(&format!("image kernel --grid=-3000:3000:3000,300 {FOCUS} --tune --aperture 900 --out image"));
    assert!((workspace.gather("image", "image", 0)[[1, 0]] * 3.6 / -1.6 - 1.0).abs() < 0.05);
}

#[test]
fn an_aperture_that_cannot_focus_is_refused_or_doubted() {
    let Flat { workspace, .. } = Flat::line();
    let job = |flags: &str| format!("marchenko kernel --grid=-100:100:20,440 {FOCUS} {flags} --out greens --overwrite");
    workspace.refused(&job("--aperture 0.9"), 2, &["under 4 stations", "metres"]);
    workspace.refused(&job("--aperture nan"), 2, &["aperture"]);
    workspace.refused(&job("--aperture 900 --sparse"), 2, &["a source at every receiver"]);
    workspace.refused(&job("--aperture 900 --plane-waves 0"), 2, &["whole survey"]);
    assert_has(&workspace.warnings(&job("--aperture 200")), &["within 24 degrees"]);
}

#[test]
fn a_smaller_result_states_what_it_lost_and_still_deconvolves() {
    let line = Flat::line();
    let workspace = &line.workspace;
    let size = |folder: &str| workspace.files(folder).values().map(Vec::len).sum::<usize>();
    line.redatum("--tune");
    let whole = [workspace.gather("greens", "g_minus", 3), workspace.gather("greens", "f_plus", 3)];
    let whole_size = size("greens");
    let answer = line.redatum("--tune --save-spacing 40 --save-until 1 --save-error 0.004");
    assert!(answer["saved_stations"] == 51 && 5 * size("greens") < whole_size, "{answer}");
    let stated = answer["rounding_error"].as_f64().unwrap() as f32;
    assert!(
        (0.0003..=0.004).contains(&stated) && (0.001..0.1).contains(&answer["cut_off"].as_f64().unwrap()),
        "{answer}"
    );
    assert!(error(&workspace.gather("greens", "g_minus", 3), &whole[0].slice(s![..;2, ..126]).to_owned()) <= stated);
    assert!(error(&workspace.gather("greens", "f_plus", 3), &whole[1].slice(s![..;2, 24..275]).to_owned()) <= stated);

    line.redatum("--tune --save-spacing 40 --save-error 0.004");
    line.deconvolve("--tune --compress 0.005 --through ricker:20 --slowest 2400 --save-error 0.01");
    assert!(line.score(0.0).error < 0.12);
    line.deconvolve("--tune --save-until 0.5");
    assert_eq!(workspace.ok("info local")["shapes"]["reflectivity"], serde_json::json!([45, 45, 63]));

    workspace.edit("greens/g_minus/c/3/0/0", |bytes| bytes[50] ^= 1);
    assert_eq!(workspace.ok("info greens")["complete"], false);
    workspace.refused("export greens --out greens.npy", 2, &["g_minus/c/3/0/0 is altered"]);
    let job = |flags: &str| format!("marchenko kernel --grid 0,440 {FOCUS} {flags} --out other --overwrite");
    assert_has(&workspace.warnings(&job("--save-spacing 100")), &["aliased"]);
    for flags in ["--save-until 900", "--save-error 2", "--save-spacing 5000"] {
        workspace.refused(&job(flags), 2, &[flags.split(' ').next().unwrap()]);
    }
}
