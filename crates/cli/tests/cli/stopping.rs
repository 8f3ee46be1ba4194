//! The default stop, judged by the error of g⁻ against the exact field.

use ndarray::{Array3, Axis};
use redatum::{Greens, Solver, SolverSettings, Stop};
use serde_json::json;

use crate::earth::*;
use crate::workspace::{SOLVE, Workspace};

/// Checks the default's error against that of the best count, and returns the default's result.
fn near_the_best(earth: &Earth, shots: &Array3<f32>, step: usize, solver: Solver) -> Greens {
    let solve = self::solver(shots, step);
    let exact = &earth.greens()[0] * earth.transmission() as f32;
    let error = |greens: &Greens| near_error(&greens.g_minus.index_axis(Axis(0), 0).to_owned(), &exact, step);
    let after = |count| solve(settings().solver(SolverSettings::new(solver).iterations(count))).unwrap();
    let errors = [1, 2, 3, 4, 6, 9, 14].map(|count| error(&after(count)));
    let default = solve(settings().solver(SolverSettings::new(solver))).unwrap();
    let best = errors.into_iter().fold(f32::INFINITY, f32::min);
    assert!(error(&default) <= 1.5 * best, "{} against {errors:?}, {:?}", error(&default), default.reports);

    let same = after(default.reports[0].residuals.len());
    assert!((error(&same) - error(&default)).abs() < 1e-3, "the count that is reported gives another answer");
    default
}

#[test]
fn clean_data_runs_to_the_tolerance_with_no_warning() {
    for earth in [USUAL, STRONG] {
        let greens = near_the_best(&earth, &earth.shots(), 1, Solver::Gmres);
        assert_eq!((greens.reports[0].stop, &greens.warnings[..]), (Stop::Converged, &[][..]));
    }
}

#[test]
fn aliased_data_stops_early_and_says_why() {
    let shots = USUAL.shots();
    for (step, solver) in [(4, Solver::Gmres), (6, Solver::Gmres), (4, Solver::Cgls), (6, Solver::Lsqr)] {
        let greens = near_the_best(&USUAL, &shots, step, solver);
        assert_eq!(greens.reports[0].stop, Stop::NoGain);
        assert!(
            greens.reports[0].residuals.len() <= if solver == Solver::Gmres { 3 } else { 8 },
            "{:?}",
            greens.reports
        );
        assert!(greens.warnings.iter().any(|warning| warning.contains("would only fit")), "{:?}", greens.warnings);
    }
}

#[test]
fn noisy_data() {
    near_the_best(&STRONG, &with_noise(&STRONG.shots(), 1.0), 1, Solver::Gmres);
}

#[test]
fn half_dead_data() {
    let mut shots = STRONG.shots();
    let mut random = fastrand::Rng::with_seed(2);
    // Weights that make up for the dead receivers leave the errors that later iterations fit.
    shots.axis_iter_mut(Axis(1)).for_each(|mut traces| traces *= if random.bool() { 2.0 } else { 0.0 });
    near_the_best(&STRONG, &shots, 1, Solver::Gmres);
    shots.rows_mut().into_iter().for_each(|mut trace| trace *= if random.bool() { 0.5 } else { 0.0 });
    near_the_best(&STRONG, &shots, 1, Solver::Gmres);
}

#[test]
fn an_explicit_stop_is_kept_to() {
    let solve = solver(&USUAL.shots(), 6);
    let run = |stop| solve(settings().solver(stop)).unwrap().reports.remove(0);
    let counted = run(SolverSettings::default().iterations(12));
    assert_eq!((counted.stop, counted.residuals.len()), (Stop::IterationLimit, 12));
    let bounded = run(SolverSettings::default().tolerance(0.01));
    assert_eq!((bounded.stop, bounded.residuals.len()), (Stop::IterationLimit, 30));
}

#[test]
fn a_store_with_the_fixed_stop_resumes_with_it() {
    let workspace = Workspace::prepared();
    let solve = format!("{SOLVE} --grid 0:40:20,0,250");
    // These are the settings that the default stop of format 1's first release left in a store.
    workspace.ok(&format!("{solve} --iterations 30 --tolerance 0.01 --out old"));
    let before = workspace.files("old");
    std::fs::remove_file(workspace.path("old/done/c/1")).unwrap();
    assert_eq!(workspace.ok(&format!("{solve} --out old"))["points_resumed"], 2);
    assert!(workspace.files("old") == before);

    workspace.ok(&format!("{solve} --out old --overwrite"));
    assert_eq!(workspace.ok("info old")["settings"]["stop"], json!("auto"));
    workspace.refused(&format!("{solve} --tolerance 0.01 --out old"), 2, &["stop was"]);
}
