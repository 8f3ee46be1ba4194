//! Data of a wrong scale, and fields at their true amplitude.

use ndarray::Axis;
use redatum::{Solver, SolverSettings};

use crate::earth::*;
use crate::workspace::{Workspace, error};

#[test]
fn the_scale_is_found_at_any_size_and_through_noise() {
    let shots = USUAL.shots();
    for (shots, factor, limit) in [(&shots, 3e9, 0.01), (&shots, 4e-8, 0.01), (&with_noise(&shots, 0.3), 0.5, 0.05)] {
        let greens = solver(&(shots * factor), 1)(settings().auto_scale()).unwrap();
        assert!((greens.scale * f64::from(factor) - 1.0).abs() < limit, "{factor}: {}", greens.scale);
        assert_eq!(greens.warnings, [""; 0]);
    }
}

#[test]
fn data_with_too_few_multiples_is_refused() {
    for shots in [Earth(&[(300.0, 0.3)]).shots(), with_noise(&Earth(&[(200.0, 0.05), (330.0, -0.04)]).shots(), 0.5)] {
        let message = solver(&shots, 1)(settings().auto_scale()).unwrap_err().to_string();
        assert!(message.contains("too few multiples"), "{message}");
    }
    let message = solver(&(USUAL.shots() * 0.0), 2)(settings().auto_scale()).unwrap_err().to_string();
    assert!(message.contains("zero"), "{message}");
}

#[test]
fn a_default_run_warns_of_a_scale_that_is_clearly_wrong() {
    let solve = solver(&USUAL.shots(), 1);
    for (scale, word) in [(1e-6, "weak"), (0.02, "weak"), (0.5, "weak"), (2.0, "strong"), (1e4, "strong")] {
        let warnings = solve(settings().scale(scale)).unwrap().warnings.join("\n");
        assert!(warnings.contains(word) && warnings.contains("`scale` auto"), "{scale}: {warnings}");
    }
    for scale in [0.9, -1.0, 1.1] {
        assert_eq!(solve(settings().scale(scale)).unwrap().warnings, [""; 0], "{scale}");
    }
}

#[test]
fn a_scale_is_the_same_as_scaled_data_for_every_solver() {
    let shots = USUAL.shots();
    let [scaled, plain] = [solver(&(&shots * 0.25), 3), solver(&shots, 3)];
    for method in [Solver::Gmres, Solver::Cgls, Solver::Lsqr, Solver::Neumann] {
        let settings = || settings().solver(SolverSettings::new(method).iterations(3));
        let [found, wanted] = [scaled(settings().scale(4.0)), plain(settings())].map(Result::unwrap);
        for (found, wanted) in [(found.g_minus, wanted.g_minus), (found.g_plus, wanted.g_plus)] {
            assert!(error(&found.remove_axis(Axis(0)), &wanted.remove_axis(Axis(0))) < 1e-4, "{method}");
        }
    }
}

#[test]
fn true_amplitude_divides_out_the_transmission() {
    let greens = solver(&USUAL.shots(), 1)(settings().true_amplitude()).unwrap();
    assert!((greens.transmission.unwrap()[0] / USUAL.transmission() - 1.0).abs() < 0.01);
    let [up, down] = USUAL.greens();
    assert!(near_error(&greens.g_minus.remove_axis(Axis(0)), &up, 1) < 0.12);
    assert!(near_error(&greens.g_plus.remove_axis(Axis(0)), &down, 1) < 0.02);
}

#[test]
fn prepare_reports_the_gain_and_warns_when_no_earth_gives_it() {
    let workspace = Workspace::new();
    workspace.write("line.csv", (0..COUNT).fold("x,z\n".to_owned(), |table, at| format!("{table}{},0\n", x_of(at))));
    let prepare = |earth: &Earth, scale: f32| {
        workspace.save("shots.npy", (earth.shots() * scale).view());
        workspace
            .ok("prepare shots.npy --dt 0.004 --sources line.csv --receivers line.csv --fmax 60 --out k --overwrite")
    };
    // One interface returns its coefficient at every frequency and angle.
    let answer = prepare(&Earth(&[(100.0, 0.4)]), 1.0);
    assert!((answer["gain"].as_f64().unwrap() - 0.4).abs() < 0.02, "{answer}");
    assert_eq!(prepare(&STRONG, 1.0)["warnings"].to_string(), "[]");
    for (scale, word) in [(0.0, "zero"), (1e-6, "too weak"), (2.0, "too strong")] {
        assert!(prepare(&USUAL, scale)["warnings"].to_string().contains(word), "{scale}");
    }
}
