//! Batches, a cluster, resuming, and what other commands make of the store.

use std::fs;

use super::{MIDDLE, Spread, dipping};
use crate::marine::onto::surveys::{impulse, line, spread};
use crate::workspace::error;

const ALL: &str = "primaries kernel --wavelet ricker:20";

/// The four-byte words of one header among SEG-Y `traces`, by their first byte.
pub fn header_words(traces: &[u8], samples: usize, trace: usize) -> impl Fn(usize) -> i32 + use<> {
    let header = traces[trace * (240 + 4 * samples)..][..240].to_vec();
    move |byte| i32::from_be_bytes(header[byte - 1..][..4].try_into().unwrap())
}

fn short_line() -> Spread {
    let survey = Spread::new(line(25, 0.0));
    survey.prepare(&spread(&dipping(110), &survey.stations, &survey.stations, 0.0, impulse), "");
    survey
}

#[test]
fn a_gather_is_the_same_alone_among_all_and_after_resuming() {
    let survey = short_line();
    let workspace = &survey.workspace;
    let whole = workspace.ok(&format!("{ALL} --out all"));
    assert_eq!(whole["sources"], 25);
    workspace.write("some.csv", "x,z\n100,0\n-25,0\n");
    workspace.ok(&format!("{ALL} --sources-at some.csv --batch 1 --out some"));
    for (place, source) in [20, 10].into_iter().enumerate() {
        assert!(
            error(&workspace.gather("some", "primaries", place), &workspace.gather("all", "primaries", source)) < 1e-6
        );
    }

    let before = workspace.gather("all", "primaries", 7);
    fs::remove_file(workspace.path("all/primaries/c/7/0/0")).unwrap();
    let resumed = workspace.ok(&format!("{ALL} --out all"));
    assert_eq!(resumed["sources_resumed"], 24);
    assert_eq!(resumed["products_per_sample"], whole["products_per_sample"]);
    assert!(error(&workspace.gather("all", "primaries", 7), &before) < 1e-6);
    workspace.refused(&format!("{ALL} --compensate --out all"), 2, &["compensate was false"]);
    workspace.refused("primaries kernel --wavelet ricker:18 --out all", 2, &["wavelet was", "ricker:20"]);
    workspace.refused(&format!("{MIDDLE} --out some"), 2, &["sources was"]);

    assert_eq!(workspace.ok("info some")["shapes"]["primaries"], serde_json::json!([2, 25, 110]));
    for kind in ["section", "traces", "residuals", "map"] {
        workspace.ok(&format!("plot some --kind {kind} --out {kind}.png"));
    }

    // The second gather is shot 11, at x = -25 m, and its last station is at 150 m.
    workspace.ok("export some --out some.sgy");
    let file = fs::read(workspace.path("some.sgy")).unwrap();
    let word = header_words(&file[3600..], 110, 49);
    assert_eq!([9, 13, 21, 37, 73, 81, 181].map(word), [11, 25, 35, 175, -25_000, 150_000, 62_500]);
    let last = f32::from_be_bytes(*file.last_chunk().unwrap());
    assert_eq!(last, workspace.gather("some", "primaries", 1)[[24, 109]]);
}

#[test]
fn every_setting_gives_on_workers_what_it_gives_here() {
    let survey = short_line();
    let workspace = &survey.workspace;
    workspace.write("some.csv", "x,z\n100,0\n-25,0\n0,0\n");
    workspace.write("wavelet.txt", "-0.1\n-0.3\n-0.4\n-0.3\n0.2\n0.7\n1\n0.6\n0\n-0.4\n-0.5\n-0.3\n-0.1\n");
    let job = "primaries kernel --wavelet wavelet.txt --wavelet-zero 0.008 --sources-at some.csv --fmax 55 --compensate \
               --scale 0.9 --save data,primaries --window-offset 0.04 --edge-taper 40 --iterations 3 --tolerance 0.05";
    let here = workspace.ok(&format!("{job} --out here"));
    let (_daemons, cluster) = workspace.cluster(2);
    let there = workspace.ok(&format!("{job} --out there {cluster}"));
    assert_eq!(there["products_per_sample"], here["products_per_sample"]);
    for field in ["primaries", "data"] {
        assert!(error(&workspace.gather("there", field, 2), &workspace.gather("here", field, 2)) < 1e-4);
    }
}
