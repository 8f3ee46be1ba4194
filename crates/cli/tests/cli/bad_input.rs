//! Each refusal names its cause and leaves every file as it was, even with `--overwrite`.

use ndarray::{Array3, s};

use crate::workspace::*;

fn solved() -> (Workspace, String) {
    let (workspace, solve) = (Workspace::prepared(), format!("{SOLVE} --out greens --overwrite"));
    workspace.ok(&format!("{solve} --grid 0,0,250"));
    (workspace, solve)
}

#[test]
fn bad_traces_and_stations() {
    let (workspace, prepare) = (Workspace::prepared(), format!("{PREPARE} --out kernel --overwrite"));
    let with = |from: &str, to: &str| prepare.replace(from, to);
    for (value, word) in [(f32::NAN, "NaN"), (f32::NEG_INFINITY, "-inf")] {
        let mut bad = traces();
        (bad[[17, 4, 50]], bad[[29, 0, 0]]) = (value, value);
        workspace.save("bad.npy", bad.view());
        workspace.refused(&with("traces.npy", "bad.npy"), 2, &["bad.npy", "source 17, receiver 4", word, "sample 50"]);
    }
    workspace.save("bad.npy", traces().slice(s![.., 1.., ..]));
    workspace.refused(&with("traces.npy", "bad.npy"), 2, &["29 receivers", "30 receivers"]);
    workspace.edit("bad.npy", |bytes| bytes.truncate(5000));
    workspace.refused(&with("traces.npy", "bad.npy"), 2, &["cut short"]);
    workspace.refused(&with("traces.npy", "stations.csv"), 2, &["no SEG-Y, SU or .npy file"]);
    workspace.refused(&with("traces.npy", "absent.npy"), 2, &["absent.npy"]);
    workspace.write("twice.csv", stations().replace("100,80,0", "0,20,0"));
    workspace.refused(
        &with("--receivers stations.csv", "--receivers twice.csv"),
        2,
        &["receivers 1 and 29", "duplicates"],
    );
    workspace.refused(&with("0.004", "-1"), 2, &["dt is -1"]);
    workspace.write("few.txt", "1\n2\n");
    for (flags, words) in [
        ("--fft-length 99", "shorter than the traces"),
        ("--fft-length 99999999999", "limit"),
        ("--scale nan", "scale"),
        ("--scale 1e45", "overflows"),
        ("--weights few.txt", "2 weights"),
        ("--axes source,time", "once each"),
    ] {
        workspace.refused(&format!("{prepare} {flags}"), 2, &[words]);
    }
}

#[test]
fn bad_points_and_settings() {
    let (workspace, solve) = solved();
    for (flags, words) in [
        ("--grid 0,0,5000", "the record ends at 0.396 s"),
        ("--grid 0,0,-250", "z points down"),
        ("--grid 0:20:20,250", "the survey is 3D"),
        ("--grid 0,0,250 --iterations 0", "iterations is 0"),
        ("--grid 0,0,250 --window-taper 9999", "window taper"),
        ("--grid 0,0,250 --edge-taper -1", "edge taper"),
        ("--grid 0,0,250 --batch 0", "batch"),
        ("--grid 0,0,250 --damping 1", "no damping"),
        ("--grid 0,0,250 --save g", "g_minus"),
    ] {
        workspace.refused(&format!("{solve} {flags}"), 2, &[words]);
    }
    workspace.refused(&format!("{solve} --grid 0,0,250").replace("ricker:20", "ricker:200"), 2, &["Nyquist"]);
}

#[test]
fn bad_direct_waves() {
    let (workspace, solve) = solved();
    let solve = format!("{solve} --grid 0:20:20,0,250").replace("--wavelet ricker:20", "--direct direct.npy");
    workspace.save("direct.npy", Array3::zeros((2, STATIONS, 2 * NT)).view());
    workspace.refused(&solve, 2, &["[2, 30, 200]", "[2, 30, 100]", "dt of 0.004"]);
    workspace.save(
        "direct.npy",
        Array3::from_shape_fn((2, STATIONS, NT), |at| if at == (1, 7, 3) { f32::NAN } else { 0.0 }).view(),
    );
    workspace.refused(&solve, 2, &["point 1, station 7"]);
}

#[test]
fn sources_and_receivers_that_are_not_co_located() {
    let (workspace, solve) = solved();
    workspace.write("moved.csv", stations().replace("100,80,0", "110,80,0"));
    workspace
        .ok(&format!("{PREPARE} --out kernel --overwrite").replace("--sources stations.csv", "--sources moved.csv"));
    workspace.refused(&format!("{solve} --grid 0,0,250"), 2, &["co-located", "source 29 is at (110, 80, 0)"]);

    workspace.save("traces.npy", traces().slice(s![..1, .., ..]));
    workspace.write("one.csv", "0,0,0");
    workspace.ok(&format!("{PREPARE} --out kernel --overwrite").replace("--sources stations.csv", "--sources one.csv"));
    workspace.refused(&format!("{solve} --grid 0,0,250"), 2, &["co-located", "1 sources and 30 receivers"]);
}

#[test]
fn a_lost_cut_or_altered_chunk_is_named_and_then_repaired() {
    const CHUNK: &str = "kernel/kernel/c/7/0/0";
    let (workspace, solve) = solved();
    let whole = workspace.files("kernel");
    let damages: [(&str, &dyn Fn()); 4] = [
        ("kernel/c/7/0/0 is lost", &|| std::fs::remove_file(workspace.path(CHUNK)).unwrap()),
        ("kernel/c/7/0/0 is cut", &|| workspace.edit(CHUNK, |bytes| bytes.truncate(100))),
        ("kernel/c/7/0/0 is altered", &|| workspace.edit(CHUNK, |bytes| bytes[99] ^= 1)),
        ("weight/c/0 is altered", &|| workspace.edit("kernel/weight/c/0", |bytes| bytes[9] ^= 1)),
    ];
    for (words, damage) in damages {
        damage();
        workspace.refused(&format!("{solve} --grid 0,0,250"), 2, &[words, "run the command that made the store again"]);
        let info = workspace.ok("info kernel");
        assert!(info["complete"] == false && info["damage"].to_string().contains(words), "{info}");
        workspace.ok(&format!("{PREPARE} --out kernel"));
        assert!(workspace.files("kernel") == whole);
    }
}

#[test]
fn stores_that_are_no_usable_kernel() {
    let (workspace, solve) = solved();
    let solve = format!("{solve} --grid 0,0,250");
    workspace.refused(&solve.replace("marchenko kernel", "marchenko greens"), 2, &["holds Green's functions"]);
    workspace.refused(&solve.replace("marchenko kernel", "marchenko ."), 2, &["not a redatum store"]);
    workspace.refused(&solve.replace("--out greens", "--out ./kernel/"), 2, &["is an input"]);
    let root = std::fs::read_to_string(workspace.path("kernel/zarr.json")).unwrap();
    for (from, to, words) in [
        ("\"format_version\": 1", "\"format_version\": 99", "install a newer one"),
        ("\"fft_length\": 200", "\"fft_length\": 3", "FFT length"),
        ("}", "", "cannot be read"),
    ] {
        workspace.write("kernel/zarr.json", root.replace(from, to));
        workspace.refused(&solve, 2, &[words]);
    }
}

#[test]
fn too_little_memory_or_disk() {
    let (workspace, solve) = solved();
    workspace.refused(
        &format!("{solve} --grid 0,0,250 --memory 1MB --threads 2"),
        1,
        &["the kernel", "needs 5", "MB of memory"],
    );
    let solve = format!("{solve} --grid 0:99:1,0,250 --memory 64MiB --threads 2");
    workspace.refused(&format!("{solve} --batch 100"), 1, &["a batch of 100 points needs", "at most"]);
    // The Krylov basis counts.
    let batch = |flags: &str| workspace.ok(&format!("{solve} --tolerance 0.1 {flags}"))["batch"].as_u64().unwrap();
    assert!(batch("--iterations 500") < batch("--iterations 5"));

    let survey = "survey = { nx = 500, ny = 400, spacing = 9.0, nt = 300, dt = 0.004, fmax = 125.0 }";
    workspace.write("vast.toml", format!("velocity = 2000.0\ndepths = [99.0]\ndensities = [1.0, 2.0]\n{survey}"));
    workspace.refused("synth vast.toml --out vast", 1, &["TB of disk space", "is free"]);
}

#[test]
fn only_a_store_of_ours_is_ever_replaced() {
    let workspace = Workspace::prepared();
    workspace.write("thesis/chapter.tex", "years of work");
    workspace.write("theirs/zarr.json", r#"{"zarr_format": 3, "node_type": "group"}"#);
    workspace.write("kernel/notes.txt", "mine");
    for (out, words) in [
        ("thesis", "never replaced"),
        ("theirs", "never replaced"),
        (".", "never replaced"),
        ("traces.npy", "is an input"),
        ("stations.csv", "is a file"),
        ("kernel", "notes.txt"),
    ] {
        workspace.refused(&format!("{PREPARE} --out {out} --overwrite"), 2, &[words]);
    }
}

#[test]
fn a_diverging_run_leaves_the_earlier_result() {
    let (workspace, solve) = solved();
    workspace.ok(&format!("{PREPARE} --out kernel --overwrite --scale 30"));
    workspace.refused(&format!("{solve} --grid 0,0,250 --solver neumann"), 1, &["diverges", "gmres, cgls"]);
}
