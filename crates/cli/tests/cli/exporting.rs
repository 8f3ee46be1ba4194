//! Exports and figures: the total field, what headers cannot hold, raw traces, and values in the wrong unit.

use std::fs;

use ndarray::{Axis, s};
use redatum_job::input::{Files, Request};
use redatum_job::{Memory, raw};
use redatum_seismic::marchenko::Wavefield;
use redatum_store::Silent;

use crate::workspace::*;

const IMAGE: &str = "image kernel --velocity 2000 --wavelet ricker:20 --iterations 1 --out image --overwrite";

fn labels(workspace: &Workspace, flags: &str) -> String {
    assert_eq!(workspace.warnings(&format!("plot {flags} --out figure.svg")), "");
    fs::read_to_string(workspace.path("figure.svg")).unwrap()
}

#[test]
fn the_total_field_is_the_sum_under_any_of_its_names() {
    let workspace = Workspace::prepared();
    workspace.ok(&format!("{SOLVE} --grid 40:60:20,40,150 --out greens"));
    let sum = workspace.read("greens", Wavefield::GMinus, 1) + workspace.read("greens", Wavefield::GPlus, 1);
    for name in ["g_total", "total", "G", "g-total", "g_minus+g_plus", "green"] {
        assert_eq!(workspace.gather("greens", name, 1), sum, "{name}");
    }
    assert_eq!(workspace.ok("export greens --field total --out total.su")["field"], "g_total");
    assert!(labels(&workspace, "greens --field g_minus,g_total").contains("greens: g_total"));
    workspace.refused("export greens --field g+ --out other.su", 2, &["has no g+", "g_plus", "g_total"]);
    workspace.refused("export greens --field residual --out other.su", 2, &["has no residual"]);
    workspace.ok(&format!("{SOLVE} --grid 40,40,150 --save g_minus --out half"));
    workspace.refused("export half --field g_total --out other.su", 2, &["g_plus", "--save"]);
}

#[test]
fn depths_that_a_header_cannot_hold_are_refused() {
    let workspace = Workspace::prepared();
    for (depths, file, words) in [
        ("100:180:40", "image.sgy", "a depth step of 40 m"),
        ("100:200:100", "image.su", "a depth step of 100 m"),
        ("100:107:3.3333", "image.sgy", "a depth step of 3.3333 m"),
        ("100.5:120.5:10", "image.su", "a first sample at 100.5 m"),
        ("100.125:120.125:10", "image.sgy", "a first sample at 100.125 m"),
    ] {
        workspace.ok(&format!("{IMAGE} --grid 40,40,{depths}"));
        workspace.refused(&format!("export image --out {file}"), 2, &[file, words, ".npy"]);
    }
    workspace.ok(&format!("{IMAGE} --grid 40,40,100:140:32.767"));
    workspace.ok("export image --out image.sgy");
    assert_eq!(fs::read(workspace.path("image.sgy")).unwrap()[3216..3218], i16::MAX.to_be_bytes());
    workspace.ok("export image --out image.su");
    assert!(labels(&workspace, "image.su").contains("depth (m)"));
}

#[test]
fn a_dt_that_a_header_cannot_hold_is_refused() {
    let workspace = Workspace::new();
    for dt in ["0.04", "0.0000333"] {
        workspace.ok(&format!(
            "{} --out kernel --overwrite",
            PREPARE.replace("0.004", dt).replace("60", &(0.48 / dt.parse::<f64>().unwrap()).to_string())
        ));
        for file in ["kernel.sgy", "kernel.su"] {
            workspace.refused(&format!("export kernel --out {file}"), 2, &[&format!("a dt of {dt} s"), ".npy"]);
        }
    }
    workspace.ok(&format!("{} --out kernel --overwrite", PREPARE.replace("0.004", "0.0033333")));
    assert!(workspace.warnings("export kernel --out kernel.sgy").contains("by 0.01 of a sample"));
}

#[test]
fn a_raw_gather_has_the_samples_and_times_of_its_file() {
    let workspace = Workspace::prepared();
    workspace.ok(&format!("{SOLVE} --grid 20:60:20,40,150 --save f_plus --out greens"));
    workspace.ok("export greens --out focusing.sgy");
    let read = |name: &str, request: &Request| {
        let files = Files::open(&[workspace.path(name)], None, &request.overrides).unwrap();
        raw::gather(files, request, Some(2), Memory::at_hand(None), &Silent).unwrap()
    };
    let gather = read("focusing.sgy", &Request::default());
    assert_eq!(gather.values, workspace.read("greens", Wavefield::FPlus, 2));
    assert_eq!((gather.count, gather.source), (3, Some([60.0, 40.0, 150.0])));
    assert!((gather.samples[0] + 0.396).abs() < 1e-9 && gather.samples[NT - 1].abs() < 1e-9);
    let by_receiver = Request { axes: Some([1, 0, 2]), ..Request::default() };
    assert_eq!(read("traces.npy", &by_receiver).values, traces().index_axis(Axis(1), 2));
}

#[test]
fn arrays_are_drawn_with_as_much_as_is_known_of_them() {
    let workspace = Workspace::prepared();
    workspace.save("gather.npy", traces().index_axis(Axis(0), 3));
    workspace.save("trace.npy", traces().slice(s![3, 3, ..]));
    let tables = "--dt 0.004 --sources stations.csv --receivers stations.csv";
    for (flags, wanted) in [
        ("traces.npy", ["gather 15 of 0 to 29", ">sample<"]),
        ("gather.npy --dt 0.004 --tmax 0.2", [">trace<", "time (s)"]),
        ("trace.npy --kind traces", ["Trace 0", ">sample<"]),
        (&format!("traces.npy kernel --gather 7 {tables}"), ["Gather at (20, 40, 0)", "kernel: kernel"]),
    ] {
        let figure = labels(&workspace, flags);
        assert!(wanted.iter().all(|label| figure.contains(label)), "{flags}");
    }
    for (flags, words) in [
        ("--gather 30", "no gather 30"),
        ("--tmax 0.2", "give --dt"),
        ("--line y=0", "--receivers"),
        ("--field g_minus", "--array"),
        ("--kind residuals", "no store"),
    ] {
        workspace.refused(&format!("plot traces.npy {flags} --out other.png"), 2, &[words]);
    }
}

#[test]
fn a_figure_warns_of_values_in_the_wrong_unit() {
    let workspace = Workspace::prepared();
    workspace.ok("export kernel --gathers 0 --out shot.su");
    for (flags, words) in [
        ("kernel --tmax 300", "for 300 ms, give 0.3"),
        ("kernel --clip 60", "for 60%, give 0.6"),
        ("kernel --gain 12", "decibels"),
        ("kernel --line x=40000", "runs from 0 to 100 m"),
        ("traces.npy --dt 4", "for 4 ms, give 0.004"),
        ("shot.su --delay 100", "for 100 ms, give 0.1"),
    ] {
        let warnings = workspace.warnings(&format!("plot {flags} --out figure.svg"));
        assert!(warnings.contains(words), "{flags}: {warnings}");
    }
    labels(&workspace, "kernel shot.su --tmax 3 --clip 1 --gain 2 --line x=45 --delay 0.1");
}
