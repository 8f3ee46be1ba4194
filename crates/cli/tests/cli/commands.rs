use ndarray::{Array1, Array3, s};
use redatum_seismic::marchenko::Wavefield::{self, *};
use serde_json::json;

use crate::workspace::*;

#[test]
fn each_solver_takes_the_passes_that_the_design_promises() {
    let workspace = Workspace::prepared();
    for (solver, iterations, passes) in [("gmres", 4, 5), ("cgls", 10, 22), ("lsqr", 10, 22), ("neumann", 3, 9)] {
        let run = workspace
            .ok(&format!("{SOLVE} --grid 0:40:20,40,250 --out {solver} --solver {solver} --iterations {iterations}"));
        assert_eq!(
            [&run["points"], &run["kernel_passes"], &run["most_iterations"]],
            [3, passes, iterations],
            "{solver}"
        );
    }
}

#[test]
fn threads_and_batches_do_not_change_a_result() {
    let workspace = Workspace::prepared();
    workspace.ok(&format!("{SOLVE} --grid -20:60:20,40,250 --out a --threads 1 --batch 1"));
    workspace.ok(&format!("{SOLVE} --grid -20:60:20,40,250 --out b --threads 5"));
    for point in 0..5 {
        assert!(error(&workspace.read("a", GMinus, point), &workspace.read("b", GMinus, point)) < 1e-5);
    }
}

#[test]
fn axes_weights_scale_and_subsampling_give_the_kernel_of_the_plain_input() {
    let workspace = Workspace::prepared();
    let same = |flags: &str, plain: &str| {
        workspace.ok(&format!("prepare {flags} --dt 0.004 --fmax 60 --out other --overwrite"));
        assert!(workspace.files("other/kernel") == workspace.files(&format!("{plain}/kernel")), "{flags}");
    };
    let tables = "--sources stations.csv --receivers stations.csv";
    workspace.save("turned.npy", traces().permuted_axes([2, 0, 1]).view());
    same(&format!("turned.npy --axes time,source,receiver {tables}"), "kernel");
    workspace.write("weights.txt", "800\n".repeat(STATIONS));
    same(&format!("traces.npy --weights weights.txt --scale 0.5 {tables}"), "kernel");
    same(&format!("traces.npy --weights 400 {tables}"), "kernel");

    workspace.save("half.npy", traces().slice(s![..;2, ..;2, ..]));
    workspace.write("half.csv", stations().lines().skip(1).step_by(2).collect::<Vec<_>>().join("\n"));
    workspace.ok("prepare half.npy --sources half.csv --receivers half.csv --dt 0.004 --fmax 60 --out half");
    same(&format!("traces.npy --keep-every 2 {tables}"), "half");
}

#[test]
fn fmax_comes_from_the_spectrum_if_it_is_not_given() {
    let workspace = Workspace::new();
    let run = workspace.ok(&format!("{} --out kernel", PREPARE.replace("--fmax 60", "")));
    // The pulse exp(-n²/4) has 1e-4 of its energy above 77 Hz.
    assert!((70.0..85.0).contains(&run["fmax"].as_f64().unwrap()), "{run}");
}

#[test]
fn zero_data_gives_zeros() {
    let workspace = Workspace::new();
    workspace.save("traces.npy", Array3::zeros((STATIONS, STATIONS, NT)).view());
    workspace.ok(&format!("{} --out kernel", PREPARE.replace("--fmax 60", "")));
    for solver in ["gmres", "cgls", "lsqr", "neumann"] {
        let run = workspace.ok(&format!("{SOLVE} --grid 0,0,250 --out {solver} --solver {solver}"));
        assert_eq!(run["largest_residual"], 0.0);
        assert!(run["warnings"][0].as_str().unwrap().contains("is zero"), "{run}");
        assert!(workspace.read(solver, GMinus, 0).iter().all(|&value| value == 0.0));
        assert_eq!(workspace.read(solver, GPlus, 0), workspace.read(solver, Direct, 0));
    }
}

#[test]
fn save_chooses_the_wavefields() {
    let workspace = Workspace::prepared();
    workspace.ok(&format!("{SOLVE} --grid 0,0,250 --out greens --save f_plus,direct"));
    let shapes = json!({"direct": [1, 30, 100], "f_plus": [1, 30, 199], "diagnostics": [1, 3], "surface_multiples": [1], "residual": [1, 30], "iterations": [1]});
    assert_eq!(workspace.ok("info greens")["shapes"], shapes);
    // Before the window opens, f+ is the direct wave reversed.
    let [f_plus, direct] = [Wavefield::FPlus, Direct].map(|field| workspace.read("greens", field, 0));
    assert_eq!(f_plus.slice(s![0, ..=66;-1]), direct.slice(s![0, 33..]));
}

#[test]
fn doubtful_input_is_solved_with_a_warning() {
    let workspace = Workspace::prepared();
    let warning = |flags: &str| {
        workspace.ok(&format!("marchenko kernel --grid 0,0,250 --out greens --overwrite {flags}"))["warnings"]
            .to_string()
    };
    workspace.save(
        "late.npy",
        Array1::from_shape_fn(NT, |sample| (-(sample as f32 - 70.0).powi(2) / 9.0).exp() * (sample as f32 - 70.0))
            .broadcast((1, STATIONS, NT))
            .unwrap(),
    );
    assert_eq!(warning("--velocity 2000 --wavelet ricker:20"), "[]");
    assert!(warning("--velocity 2000 --direct late.npy").contains("do not arrive at the traveltimes"));
    assert!(warning("--velocity 1000 --wavelet ricker:30").contains("too far apart"));
    assert!(warning("--velocity 680 --wavelet ricker:8").contains("after the record ends"));
    assert!(warning("--velocity 2000 --wavelet ricker:20 --tolerance 1e-6 --iterations 1").contains("dead traces"));
    assert_eq!(workspace.ok("info greens")["complete"], true);
}

#[test]
fn info_describes_stores_and_arrays() {
    let workspace = Workspace::prepared();
    let kernel = workspace.ok("info kernel");
    assert_eq!(
        [&kernel["complete"], &kernel["bytes"], &kernel["dimensions"]],
        [&json!(true), &json!(49 * (900 * 8 + 4)), &json!(3)]
    );
    workspace.save("few.npy", ndarray::array![[3.0, -4.0], [f32::NAN, 0.0]].view());
    let array = workspace.ok("info few.npy");
    assert_eq!([&array["traces"], &array["min"], &array["not_finite"]], [&json!(2), &json!(-4.0), &json!(1)]);
}

#[test]
fn bench_times_each_case() {
    let run = Workspace::prepared().ok("bench kernel --columns 1,5 --repeats 1");
    let cases: Vec<_> = run["products"]
        .as_array()
        .unwrap()
        .iter()
        .map(|case| format!("{} {}", case["columns"], case["direction"]))
        .collect();
    assert_eq!(cases, ["1 \"forward\"", "1 \"adjoint\"", "5 \"forward\"", "5 \"adjoint\""]);
}

#[test]
fn the_demo_beats_single_scattering_and_the_adjoint_and_leaves_pictures() {
    let workspace = Workspace::new();
    let run = workspace.ok("demo");
    let [up, down, single] = ["g_minus", "g_plus", "g0_minus"].map(|name| run["errors"][name].as_f64().unwrap());
    assert!(up < 0.07 && down < 0.02 && single > 0.6, "{run}");

    let figure = |panel: &str, name: &str| run["reflectivity"][panel][name].as_f64().unwrap();
    for other in ["single_adjoint", "single_inverse", "marchenko_adjoint"] {
        assert!(figure("marchenko_inverse", "error") < figure(other, "error_at_best_scale").min(0.2), "{run}");
    }
    assert!(3.0 * figure("marchenko_inverse", "ghost") < figure("single_adjoint", "ghost"), "{run}");
    let reflectors = run["reflectivity"]["marchenko_inverse"]["reflectors"].as_array().unwrap();
    assert!(reflectors.len() == 2 && (reflectors[0]["amplitude"].as_f64().unwrap() - 1.0).abs() < 0.1, "{run}");
    for reflector in reflectors {
        assert!(reflector["amplitude"].as_f64() > Some(0.0) && reflector["samples_late"].as_i64().unwrap().abs() <= 1);
    }
    let files = workspace.files("redatum-demo");
    assert!(files[std::path::Path::new("reflectivity.png")].starts_with(b"\x89PNG"));
    assert!(files.values().map(Vec::len).sum::<usize>() < 1_000_000_000);
}
