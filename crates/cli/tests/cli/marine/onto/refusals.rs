//! What cannot be filled, and what was probably not meant.

use ndarray::{Array2, Array3};

use super::surveys::*;
use crate::workspace::Workspace;

fn surveyed() -> Workspace {
    let workspace = Workspace::new();
    workspace.record("shots.su", &earth(1, 120), &Streamer::line(300.0, 32).shots(), impulse);
    workspace.table("line.csv", &line(21, 0.0));
    workspace
}

#[test]
fn bad_input_is_refused_by_its_cause() {
    let workspace = surveyed();
    workspace.table("long.csv", &line(201, 0.0));
    workspace.write("aside.csv", "x,y,z\n0,900,0\n12.5,900,0\n25,900,0\n");
    workspace.write("ms.csv", "0,1500\n800,1900\n");
    workspace.write("two.csv", "cdp,time,velocity\n1,0,1500\n1,1,1900\n2,0,1500\n");
    workspace.write("interval.csv", "time,interval velocity\n0,1500\n");
    workspace.write("depth.csv", "depth,velocity\n0,1500\n");
    for (flags, message) in [
        ("", &["streamer", "--onto auto", "--moveout-velocity"][..]),
        ("--onto auto", &["needs --moveout-velocity"]),
        ("--moveout-velocity 1.5", &["km/s"]),
        ("--moveout-velocity nan", &["--moveout-velocity"]),
        ("--moveout-velocity ms.csv", &["ms.csv", "time (ms)"]),
        ("--moveout-velocity two.csv", &["two.csv", "must rise"]),
        ("--moveout-velocity interval.csv", &["no column of RMS velocities"]),
        ("--moveout-velocity depth.csv", &["no column of two-way times"]),
        ("--moveout-velocity 2000 --onto long.csv", &["too wide to fill", "station 0 at (-1250, 0, 0)"]),
        ("--moveout-velocity 2000 --onto aside.csv", &["too wide to fill", "3 of the 3 stations"]),
        ("--moveout-velocity 2000 --keep-every 2", &["Leave out", "--keep-every"]),
        ("--moveout-velocity 2000 --header sx=181,sy=181,gx=181,gy=181", &["none has an offset"]),
    ] {
        workspace.refused(&format!("prepare shots.su --out kernel {flags}"), 2, message);
    }

    let array = "--dt 0.004 --sources line.csv --receivers line.csv --moveout-velocity 2000 --out kernel";
    workspace.save("zeros.npy", Array3::zeros((21, 21, 50)).view());
    workspace.refused(&format!("prepare zeros.npy {array}"), 2, &["every trace is all zeros"]);
    let spoil = |traces: &mut Array2<f32>| traces[[3, 9]] = f32::NAN;
    workspace.record_with("nan.su", &earth(1, 120), &Streamer::line(100.0, 16).shots(), impulse, |at| at, spoil);
    workspace.refused("prepare nan.su --moveout-velocity 2000 --out kernel", 2, &["nan.su", "NaN at sample 9"]);
}

#[test]
fn what_would_fill_badly_draws_a_warning() {
    let workspace = surveyed();
    let warnings = |flags: &str| workspace.warnings(&format!("prepare {flags} --fmax 62 --out kernel --overwrite"));
    let assert_warns = |flags: &str, words: &str| assert!(warnings(flags).contains(words), "{}", warnings(flags));
    assert_eq!(warnings("shots.su --onto line.csv --moveout-velocity 2000"), "");
    assert_warns("shots.su --onto line.csv --moveout-velocity 1000", "fails a blind test");
    workspace.table("high.csv", &line(21, -100.0));
    assert_warns("shots.su --onto high.csv --moveout-velocity 2000", "Check the depths");

    let far_behind = Streamer { gap: 500.0, ..Streamer::line(500.0, 32) };
    workspace.record("gap.su", &earth(1, 120), &far_behind.shots(), impulse);
    assert_warns("gap.su --onto line.csv --moveout-velocity 2000", "gap at near offsets is too wide");

    // The last shots' long offsets have their midpoints behind the middle of the line.
    workspace.table("ahead.csv", &line(21, 0.0).iter().map(|at| [at[0] + 170.0, 0.0, 0.0]).collect::<Vec<_>>());
    let mut shots = Streamer::line(300.0, 32).shots();
    shots.iter_mut().skip(12).for_each(|shot| shot.receivers.truncate(4));
    workspace.record("short.su", &earth(1, 120), &shots, impulse);
    assert_warns("short.su --onto ahead.csv --moveout-velocity 2000", "left empty in gaps too wide to fill");
}
