use ndarray::s;
use redatum_store::Results;

use super::{COEFFICIENTS, DEPTHS, FOCUS, Flat};
use crate::line::assert_has;
use crate::workspace::error;

/// A coefficient is that of the earth below the datum, so the second has lost the transmission through the first.
const BELOW_THE_DATUM: [f32; 2] = [COEFFICIENTS[2], COEFFICIENTS[3] * (1.0 - COEFFICIENTS[2] * COEFFICIENTS[2])];

#[test]
fn every_lit_angle_of_every_virtual_source_has_the_true_coefficient() {
    let line = Flat::line();
    let workspace = &line.workspace;
    line.redatum("--tune");
    for flags in ["--tune", "--double-focusing"] {
        line.deconvolve(flags);
        let answer = workspace.ok("angles local --velocity 2400 --out angles --overwrite");
        assert_eq!(answer["warnings"], serde_json::json!([]), "{flags}");
        let gathers = Results::open(&workspace.path("angles"), None).unwrap();
        for (&depth, coefficient) in DEPTHS[2..].iter().zip(BELOW_THE_DATUM) {
            let sample = gathers.samples.iter().position(|&own| own == depth).unwrap();
            let lit = |source: usize| {
                let values = gathers.read(source).unwrap().slice_move(s![.., sample]);
                Vec::from_iter(values.into_iter().filter(|value| !value.is_nan()).map(|value| value / coefficient))
            };
            let all: Vec<_> = (0..gathers.count()).flat_map(lit).collect();
            let worst = all.iter().map(|ratio| (ratio - 1.0).abs()).fold(0.0, f32::max);
            println!("{flags} at {depth}: {worst} of {}; {:.2?}", all.len(), lit(gathers.count() / 2));
            assert!(worst < 0.1 && lit(gathers.count() / 2).len() >= 7, "{flags} at {depth}");
        }
    }

    let finite = |store: &str| {
        workspace.gather(store, "angle_gather", 20).mapv(|value| if value.is_nan() { 9.0 } else { value })
    };
    let (_daemons, cluster) = workspace.cluster(2);
    workspace.ok(&format!("angles local --velocity 2400 --out there {cluster}"));
    assert!(error(&finite("there"), &finite("angles")) < 1e-6);
    assert_eq!(workspace.ok("angles local --velocity 2400 --out angles")["virtual_sources_resumed"], 45);
    workspace.ok("plot angles --out angles.svg");
    assert_has(&std::fs::read_to_string(workspace.path("angles.svg")).unwrap(), &["angle", "not lit"]);
    assert_eq!(workspace.ok("export angles --gathers 22 --out angles.sgy")["traces"], 61);
    assert_eq!(workspace.ok("info angles.sgy")["not_finite"], 0);
}

#[test]
fn a_reflectivity_or_a_velocity_that_gives_no_true_coefficient_is_refused_or_doubted() {
    let line = Flat::line();
    let workspace = &line.workspace;
    line.redatum("--tune");
    workspace.write("middle.csv", "x,z\n0,440\n");
    let job = |flags: &str| format!("angles local {flags} --out angles --overwrite");
    line.deconvolve("--tune --sources-at middle.csv");
    workspace.refused(&job("--velocity 2.4"), 2, &["m/s"]);
    workspace.refused(&job("--velocity 2400 --azimuth 30"), 2, &["leave out --azimuth"]);
    workspace.refused("angles greens --velocity 2400 --out angles", 2, &["Green's functions"]);
    line.deconvolve("--adjoint --sources-at middle.csv");
    workspace.refused(&job("--velocity 2400"), 2, &["no true amplitudes"]);
    line.deconvolve("--stabilise --sources-at middle.csv");
    assert_has(&workspace.warnings(&job("--velocity 2400")), &["without --tune", "over 10% off"]);

    workspace.ok(&format!("marchenko kernel --grid 0:60:20,440 {FOCUS} --tune --out greens --overwrite"));
    line.deconvolve("--tune");
    workspace.refused(&job("--velocity 2400"), 2, &["lights up no angle", "wider grid"]);
}
