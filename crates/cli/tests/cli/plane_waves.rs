//! Plane waves, against the sums of single points and against the layers that they image.

use std::f64::consts::TAU;

use ndarray::{Array2, Axis, s};
use num_complex::Complex64;
use redatum_seismic::layered::{Component, ricker};
use redatum_store::Results;

use crate::line::assert_has;
use crate::local::{COEFFICIENTS, DEPTHS, FOCUS, Flat};
use crate::marine::free_surface::survey::{Survey, flat, uneven_line};
use crate::workspace::error;

#[test]
fn each_field_is_the_sum_of_the_exact_ones_over_dip_with_and_without_a_sea_surface() {
    let stations = uneven_line(16.0, 0.0);
    let near: Vec<_> = stations.iter().copied().filter(|station| station[0].abs() < 150.0).collect();
    let places: Vec<_> = (0..stations.len()).filter(|&index| near.contains(&stations[index])).collect();
    for (free_surface, flag) in [(false, ""), (true, "--free-surface")] {
        let survey = Survey::line(free_surface);
        survey.record("kernel", Component::Up, [&stations, &stations], flat);
        let focus =
            "--grid=-200:200:25,430 --velocity 2000 --wavelet ricker:15 --tune --plane-waves=-0.00008,0,0.00005";
        assert_eq!(survey.workspace.warnings(&format!("marchenko kernel {focus} {flag} --out planes")), "");
        let sampling = survey.model.survey().unwrap().sampling;
        for (index, slowness) in [(0, -0.00008), (2, 0.00005)] {
            let mut exact = [(); 2].map(|()| Array2::zeros((near.len(), sampling.nt)));
            for x in (-200..=200).step_by(25).map(f64::from) {
                let advanced = |hertz: f64| 25.0 * ricker(15.0)(hertz) * Complex64::cis(TAU * hertz * slowness * x);
                let fields = survey.model.greens_through(&near, [x, 0.0, 430.0], advanced, &sampling).unwrap();
                exact.iter_mut().zip(fields).for_each(|(sum, field)| *sum += &field);
            }
            let error_of = |field: &str, exact: &Array2<f32>| {
                let found = survey.workspace.gather("planes", field, index).select(Axis(0), &places);
                error(&found.slice_move(s![.., ..100]), &exact.slice(s![.., ..100]).to_owned())
            };
            let errors =
                [error_of("g_minus", &exact[0]), error_of("g_plus", &exact[1]), error_of("g0_minus", &exact[0])];
            println!("{flag} {slowness}: {errors:?}");
            assert!(errors[0] < 0.05 && errors[1] < 0.012 && errors[2] > 3.0 * errors[0]);
        }
    }
}

#[test]
fn an_image_has_every_reflector_and_no_ghost() {
    let Flat { workspace, .. } = Flat::line();
    let ghost_of = |flags: &str| {
        let job = format!("image kernel --grid=-800:800:40,40:840:10 {FOCUS} --plane-waves=-0.00006,0,0.00006 --tune");
        workspace.ok(&format!("{job} {flags} --out image --overwrite"));
        let image = Results::open(&workspace.path("image"), None).unwrap();
        let trace = image.read(0).unwrap().row(20).to_owned();
        let is_clear = |depth: &f64| DEPTHS.iter().all(|reflector| (depth - reflector).abs() > 50.0);
        let ghosts = image.samples.iter().zip(&trace).filter(|(depth, _)| is_clear(depth));
        (ghosts.map(|(_, value)| value.abs()).fold(0.0, f32::max), trace)
    };
    let (ghost, trace) = ghost_of("");
    for (depth, coefficient) in DEPTHS.into_iter().zip(COEFFICIENTS) {
        let at = (depth as usize - 40) / 10;
        let [above, own, below] = [at - 1, at, at + 1].map(|sample| trace[sample] / coefficient);
        assert!(own > above.max(below) && (own - 1.0).abs() < 0.1, "{depth}: {own}");
    }
    assert!(ghost < 0.2 * COEFFICIENTS[2] && ghost_of("--single-scattering").0 > 0.25 * COEFFICIENTS[2], "{ghost}");
}

#[test]
fn your_own_direct_waves_and_every_solver_give_the_same_fields_in_a_store_that_all_commands_read() {
    let Flat { workspace, .. } = Flat::line();
    let level = "kernel --grid=-600:600:40,440 --velocity 2400";
    workspace.ok(&format!("marchenko {level} --wavelet ricker:20 --save direct --iterations 1 --out points"));
    workspace.ok("export points --field direct --out direct.npy");
    let job = format!("marchenko {level} --plane-waves 0,0.00005 --edge-taper 300 --window-taper 2 --tolerance 0.001");
    let usual = format!("{job} --wavelet ricker:20 --out planes");
    workspace.ok(&usual);
    for flags in ["--direct direct.npy", "--wavelet ricker:20 --solver lsqr", "--wavelet ricker:20 --batch 1"] {
        workspace.ok(&format!("{job} {flags} --out other --overwrite"));
        for field in ["g_minus", "g_plus"] {
            let difference = error(&workspace.gather("other", field, 1), &workspace.gather("planes", field, 1));
            assert!(difference < 0.02, "{flags}, {field}: {difference}");
        }
    }

    std::fs::remove_file(workspace.path("planes/done/c/1")).unwrap();
    workspace.ok(&usual);
    workspace.refused(&usual.replace("0.00005", "0.00006"), 2, &["plane"]);
    assert_eq!(workspace.ok("info planes")["shapes"]["g_minus"], serde_json::json!([2, 101, 150]));
    workspace.ok("plot planes --gather 1 --out planes.svg");
    assert_has(&std::fs::read_to_string(workspace.path("planes.svg")).unwrap(), &["Plane wave of 0.00005 s/m"]);
    workspace.ok("plot planes --kind map --out map.svg");
    assert_eq!(workspace.ok("export planes --out planes.sgy")["traces"], 202);
    workspace.refused("mdd planes --out local", 2, &["plane wave"]);
}

#[test]
fn waves_that_the_survey_cannot_carry_are_refused_or_doubted() {
    let Flat { workspace, .. } = Flat::line();
    let job = |flags: &str| format!("marchenko kernel {FOCUS} {flags} --out planes --overwrite");
    for (flags, cause) in [
        ("--grid=-400:400:20,440 --plane-waves 0.1", "for 0.1 s/km, give 0.0001"),
        ("--grid=-400:400:20,440 --plane-waves 0,0", "twice"),
        ("--grid=-400:400:20,440 --plane-waves 0:0.0001", "2D line"),
        ("--grid=-400:400:20,440 --plane-waves 0:1:2", "no range"),
        ("--grid=-400:400:20,440 --plane-waves 0 --sparse", "Solve by points"),
        ("--grid=-400:400:20,440 --plane-waves 0.0001 --plane-wave-origin 500000", "--plane-wave-origin 0"),
        ("--grid=-400:400:200,440 --plane-waves 0", "alias"),
        ("--grid 0,440 --plane-waves 0", "span no length"),
    ] {
        workspace.refused(&job(flags), 2, &[cause]);
    }
    assert_has(&workspace.warnings(&job("--grid=-400:400:20,440 --plane-waves 0.00039")), &["not to be trusted"]);
    let image = format!("image kernel {FOCUS} --grid=-400:400:20,440 --plane-waves 0 --condition mdd --out image");
    workspace.refused(&image, 2, &["leave out one of the two"]);
}
