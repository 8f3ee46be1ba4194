//! Real processes, stopped in the middle.

use ndarray::Array3;

use crate::workspace::*;

const MANY: &str = "--grid 0:99:1,0:2:1,250 --batch 1";

#[test]
fn marchenko_resumes_after_ctrl_c_and_kill() {
    let workspace = Workspace::prepared();
    let solve = format!("{SOLVE} {MANY} --out greens");
    for (signal, point) in [("INT", 3), ("KILL", 30)] {
        let mut running = workspace.start_until(&solve, &format!("greens/done/c/{point}"));
        running.signal(signal);
        assert!(!running.0.wait().unwrap().success());
        assert_eq!(workspace.ok("info greens")["complete"], false);
    }
    let done = workspace.ok("info greens")["parts_done"].clone();
    assert_eq!(workspace.ok(&solve)["points_resumed"], done);
    workspace.ok(&format!("{SOLVE} {MANY} --out whole"));
    assert!(workspace.files("greens") == workspace.files("whole"));

    let again = workspace.ok(&solve);
    assert_eq!([&again["points_resumed"], &again["kernel_passes"]], [300, 0]);
}

#[test]
fn prepare_streams_within_a_budget_and_resumes_only_the_same_traces() {
    let workspace = Workspace::new();
    let long = Array3::from_shape_fn((STATIONS, STATIONS, 3000), |(source, receiver, time)| {
        ((source + 3 * receiver + time) % 7) as f32
    });
    workspace.save("traces.npy", long.view());
    let prepare = format!("{PREPARE} --threads 1 --memory 40MiB --out kernel").replace("--fmax 60", "--fmax 10");
    drop(workspace.start_until(&prepare, "kernel/done/c/0"));
    workspace.refused(&format!("{SOLVE} --grid 0,0,250 --out greens"), 2, &["unfinished", "resumes"]);

    workspace.save("traces.npy", (2.0 * &long).view());
    workspace.refused(&prepare, 2, &["other traces"]);
    workspace.save("traces.npy", long.view());
    assert!((1..30).contains(&workspace.ok(&prepare)["sources_resumed"].as_u64().unwrap()));
    workspace.ok(&prepare.replace("--out kernel", "--out whole"));
    assert!(workspace.files("kernel") == workspace.files("whole"));
}

#[test]
fn other_settings_are_refused_by_name_unless_overwriting() {
    let workspace = Workspace::prepared();
    let solve = format!("{SOLVE} --grid 0,0,250 --out greens");
    workspace.ok(&solve);
    workspace.refused(&format!("{solve} --window-taper 4"), 2, &["window-taper was 10 and is now 4", "--overwrite"]);
    workspace.refused(&solve.replace("0,0,250", "0,1,250"), 2, &["points was"]);
    workspace.refused(
        &format!("{PREPARE} --out kernel").replace("0.004", "0.002"),
        2,
        &["dt was 0.004 and is now 0.002"],
    );
    workspace.save("traces.npy", (0.5 * traces()).view());
    workspace.ok(&format!("{PREPARE} --out kernel --overwrite"));
    workspace.refused(&solve, 2, &["kernel was"]);
    assert_eq!(workspace.ok(&format!("{solve} --overwrite"))["points_resumed"], 0);
}

#[test]
fn a_killed_overwrite_keeps_the_old_store_and_resumes() {
    let workspace = Workspace::prepared();
    workspace.ok(&format!("{SOLVE} --grid 0,0,250 --out greens"));
    let (old, replace) = (workspace.files("greens"), format!("{SOLVE} {MANY} --out greens --overwrite"));
    drop(workspace.start_until(&replace, "greens.redatum-new/done/c/3"));
    assert!(workspace.files("greens") == old);
    assert!(workspace.ok(&replace)["points_resumed"].as_u64().unwrap() >= 3);
    assert_eq!(workspace.ok("info greens")["parts_done"], 300);
    assert!(!workspace.path("greens.redatum-new").exists() && !workspace.path("greens.redatum-old").exists());
}

#[test]
fn a_swap_that_was_cut_off_is_finished() {
    let workspace = Workspace::prepared();
    workspace.ok(&format!("{SOLVE} --grid 0,0,250 --out greens.redatum-old"));
    workspace.ok(&format!("{SOLVE} --grid 9,0,250 --out greens.redatum-new"));
    assert_eq!(workspace.ok(&format!("{SOLVE} --grid 9,0,250 --out greens"))["points_resumed"], 1);
    assert!(!workspace.path("greens.redatum-old").exists());
}

#[test]
fn a_second_run_on_one_output_is_turned_away() {
    let workspace = Workspace::prepared();
    let solve = format!("{SOLVE} {MANY} --out greens");
    let mut first = workspace.start_until(&solve, "greens/done/c/0");
    first.signal("STOP");
    for flag in ["", "--overwrite"] {
        let second = workspace.command(&format!("{solve} {flag}")).output().unwrap();
        assert!(
            second.status.code() == Some(1)
                && String::from_utf8_lossy(&second.stderr).contains("another run is writing")
        );
    }
    first.signal("CONT");
    assert!(first.0.wait().unwrap().success());
    assert_eq!(workspace.ok("info greens")["complete"], true);
}
