//! The same kernel within a budget, after a stop, on a cluster, and from memory.

use std::fs;

use ndarray::Array2;
use redatum::{Engine, Job};

use super::surveys::*;
use crate::workspace::Workspace;

const FROM_FILE: &str = "prepare shots.su --moveout-velocity 2000 --fmax 30";
const FROM_ARRAY: &str = "prepare shots.npy --dt 0.004 --sources sources.csv --receivers line.csv --onto line.csv --moveout-velocity 2000 --fmax 30";

/// With a streamer's shots, and an array with a source at every second receiver and a gap.
fn surveyed() -> Workspace {
    let workspace = Workspace::new();
    let model = earth(1, 100);
    workspace.record("shots.su", &model, &Streamer::line(250.0, 24).shots(), airgun);
    let receivers = line(25, 0.0);
    let sources: Vec<_> = receivers.iter().copied().step_by(2).collect();
    workspace.table("sources.csv", &sources);
    workspace.table("line.csv", &receivers);
    workspace.save("shots.npy", spread(&model, &sources, &receivers, 40.0, impulse).view());
    workspace
}

fn assert_same(workspace: &Workspace, kernels: [&str; 2]) {
    for source in [0, 11, workspace.stations_of(kernels[0]).len() - 1] {
        let [one, other] = kernels.map(|kernel| workspace.gather(kernel, "kernel", source));
        assert!(one == other && one.iter().any(|&value| value != 0.0), "{kernels:?}, source {source}");
        let [one, other] = kernels.map(|kernel| format!("{:?}", workspace.borrowed(kernel, source)));
        assert_eq!(one, other);
    }
}

#[test]
fn it_streams_within_a_budget_and_resumes_only_the_same_survey() {
    let workspace = surveyed();
    let tight = format!("{FROM_FILE} --threads 1 --memory 42MiB --out tight");
    workspace.ok(&tight);
    workspace.ok(&format!("{FROM_FILE} --out whole"));
    assert!(workspace.ok("info tight")["parts"].as_u64().unwrap() > 1);
    assert_same(&workspace, ["tight", "whole"]);

    let finished = workspace.files("tight");
    fs::remove_file(workspace.path("tight/borrowed/c/1/0")).unwrap();
    workspace.refused(&tight.replace("2000", "2100"), 2, &["moveout-velocity was 2000"]);
    let report = workspace.ok(&tight);
    assert!((1..report["sources"].as_u64().unwrap()).contains(&report["sources_resumed"].as_u64().unwrap()));
    assert!(workspace.files("tight") == finished);

    workspace.record("shots.su", &earth(1, 100), &Streamer::line(250.0, 24).shots(), impulse);
    workspace.refused(&tight, 2, &["other traces"]);
    workspace.refused(&format!("{FROM_FILE} --threads 1 --memory 36MiB --out none"), 1, &["index of 504 traces"]);
}

#[test]
fn workers_build_the_same_kernel() {
    let workspace = surveyed();
    let (_daemons, cluster) = workspace.cluster(2);
    for prepare in [FROM_FILE.into(), format!("{FROM_ARRAY} --precision f16")] {
        workspace.ok(&format!("{prepare} --out there --overwrite {cluster}"));
        workspace.ok(&format!("{prepare} --out here --overwrite"));
        assert_same(&workspace, ["there", "here"]);
    }
}

#[test]
fn arrays_in_memory_give_the_kernel_of_their_files() {
    let workspace = surveyed();
    workspace.ok(&format!("{FROM_ARRAY} --out files"));
    let receivers = line(25, 0.0);
    let sources: Vec<_> = receivers.iter().copied().step_by(2).collect();
    let traces = spread(&earth(1, 100), &sources, &receivers, 40.0, impulse);
    let [sources, receivers] = [sources, receivers].map(Array2::from);
    let job = Job::new("prepare").set("input", traces.view()).set("dt", 0.004).set("fmax", 30);
    let job = job.set("sources", sources.view()).set("receivers", receivers.view()).set("onto", receivers.view());
    Engine::local().run(&job.set("moveout_velocity", 2000).set("out", workspace.path("memory"))).unwrap();
    assert_same(&workspace, ["memory", "files"]);
}

#[test]
fn info_and_plot_tell_how_far_traces_are_borrowed() {
    let workspace = surveyed();
    let planned = workspace.ok(&FROM_FILE.replace("prepare", "info"));
    let made = workspace.ok(&format!("{FROM_FILE} --out kernel"));
    assert_eq!(planned["kernel"]["onto"], made["onto"]);
    assert_eq!(made["onto"]["traces"], 504);
    assert!((made["onto"]["nearest_offset"].as_f64().unwrap() - 100.0).abs() < 0.5);
    let text = workspace.command(&format!("{FROM_FILE} --out kernel")).output().unwrap().stdout;
    assert!(String::from_utf8_lossy(&text).contains("are moved out (usually over"));

    workspace.ok("plot kernel --kind borrowed --out borrowed.svg");
    assert!(fs::read_to_string(workspace.path("borrowed.svg")).unwrap().contains("borrowed over (m)"));
    workspace.refused("plot kernel --kind borrowed --gather 999 --out b.svg", 2, &["no source 999"]);
    workspace.ok(&format!("{} --out plain", crate::workspace::PREPARE));
    workspace.refused("plot plain --kind borrowed --out b.svg", 2, &["--onto", "no record of borrowed traces"]);
}
