//! Data and settings that would give a wrong answer.

use ndarray::{Array3, s};
use redatum_seismic::layered::Model;

use super::{MIDDLE, Spread, dipping};
use crate::line::assert_has;
use crate::marine::onto::surveys::{impulse, line, spread};

#[test]
fn data_that_is_no_reflection_response_is_never_a_plain_success() {
    let survey = Spread::new(line(81, 0.0));
    let workspace = &survey.workspace;
    let job = |flags: &str| format!("{MIDDLE} {flags} --out doubtful --overwrite");
    let warns = |flags: &str, words: &[&str]| assert_has(&workspace.warnings(&job(flags)), words);
    let shots_of = |model: &Model| spread(model, &survey.stations, &survey.stations, 0.0, impulse);
    let shots = shots_of(&dipping(220));
    survey.prepare(&shots, "");
    survey.solve("");
    workspace.refused(&job("--scale 4"), 1, &["diverge", "multiples cancel at a --scale of"]);
    workspace.refused(&job("--scale 0.001"), 2, &["too weak", "give that or auto"]);
    warns("--scale 0.7", &["cancel best", "part of them is left"]);
    warns("--scale 1.3", &["cancel best", "other sign"]);

    survey.prepare(&shots, "--keep-every 4");
    warns("", &["aliased"]);
    let mut direct = shots.clone();
    (0..81).for_each(|at| direct[[at, at, 2]] = 2.0);
    survey.prepare(&direct, "");
    warns("", &["direct wave"]);

    let sea = Model { free_surface: true, densities: vec![1.0, 1.7, 1.2, 1.7], ..dipping(220) };
    survey.prepare(&shots_of(&sea), "");
    warns("", &["sea surface", "srme"]);

    survey.prepare(&shots_of(&Model { densities: vec![1.0, 1.04, 1.0, 1.05], ..dipping(220) }), "");
    workspace.refused(&job("--scale auto"), 2, &["too few multiples", "Give the scale as a number"]);
    warns("", &["next to nothing is removed"]);
}

#[test]
fn bad_settings_and_geometries_are_refused_with_the_way_out() {
    let survey = Spread::new(line(21, 0.0));
    let workspace = &survey.workspace;
    let shots = spread(&dipping(100), &survey.stations, &survey.stations, 0.0, impulse);
    survey.prepare(&shots, "");
    let job = |flags: &str| format!("primaries kernel {flags} --out out");
    workspace.write("between.csv", "x,z\n5,0\n");
    for (flags, cause) in [
        ("--window-offset 45", "in seconds"),
        ("--window-offset 0.001", "main lobe"),
        ("--edge-taper 5000", "fades every station"),
        ("--scale 0", "other than zero"),
        ("--iterations 0", "iterations is 0"),
        ("--compensate --save multiples", "Leave out --compensate"),
        ("--sources-at between.csv", "the nearest is at (0, 0, 0)"),
    ] {
        workspace.refused(&job(&format!("--wavelet ricker:20 {flags}")), 2, &[cause]);
    }
    workspace.refused(&job("--wavelet ricker:4"), 2, &["shorter --wavelet"]);
    workspace.refused(&job("--wavelet ricker:20 --memory 1MB"), 1, &["memory"]);
    let ringing = workspace.warnings("primaries kernel --wavelet ricker:40 --sources-at middle.csv --out ringing");
    assert_has(&ringing, &["so it rings"]);

    survey.prepare(&shots, "--fft-length 120");
    workspace.refused(&job("--wavelet ricker:20"), 2, &["wrap around"]);
    survey.prepare(&Array3::zeros(shots.dim()), "");
    workspace.refused(&job("--wavelet ricker:20"), 2, &["all zeros"]);
    workspace.table("half.csv", &survey.stations[..10]);
    workspace.save("half.npy", shots.slice(s![..10, .., ..]));
    workspace.ok("prepare half.npy --dt 0.004 --sources half.csv --receivers stations.csv --out kernel --overwrite");
    workspace.refused(&job("--wavelet ricker:20"), 2, &["10 sources and 21 receivers", "--onto"]);
}
