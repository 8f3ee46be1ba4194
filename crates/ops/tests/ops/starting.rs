//! Solves that start from a guess.

use fastrand::Rng;
use ndarray::{Array3, array};
use redatum_ops::solve::{Solver, SolverSettings, Stop};
use redatum_ops::{Field, LocalKernels, Operator, Space};

use crate::fixtures::*;

fn system(kernels: &LocalKernels, rng: &mut Rng) -> (Operator, Space) {
    let space = Space::time(6, 20);
    (Operator::identity(space) - 0.7 * random_kernel(kernels, (8, 6, 6), 20, rng).convolution(), space)
}

#[test]
fn a_guess_is_corrected_by_a_solve_for_its_residual() {
    let kernels = LocalKernels::default();
    let rng = &mut Rng::with_seed(1);
    let (operator, space) = system(&kernels, rng);
    let data = combine(&Field::zeros(1, space), 3.0, &random(1, space, rng));
    let guess = random(1, space, rng);
    let left = combine(&data, -1.0, &apply(&kernels, &operator, &guess));
    for solver in Solver::ALL {
        let settings = SolverSettings::new(solver).iterations(3);
        let found = solve(&kernels, &operator, &data, Some(&guess), settings);
        let correction = solve(&kernels, &operator, &left, None, settings);
        assert!(error(&found.fields[0], &combine(&guess, 1.0, &correction.fields[0])) < 1e-5, "{solver}");
        let residual = error(&apply(&kernels, &operator, &found.fields[0]), &data);
        assert!((found.reports[0].residual() - residual).abs() < 1e-5, "{solver}");
    }
}

#[test]
fn an_exact_guess_stops_at_once_and_data_of_zeros_gives_zeros() {
    let kernels = LocalKernels::default();
    let space = Space::time(3, 8);
    let answer = random(2, space, &mut Rng::with_seed(2));
    let identity = Operator::identity(space);
    for settings in Solver::ALL.map(SolverSettings::new) {
        let found = solve(&kernels, &identity, &answer, Some(&answer), settings);
        assert!(error(&found.fields[0], &answer) < 1e-6, "{settings:?}");
        assert_eq!((found.reports[1].stop, &found.reports[1].residuals[..]), (Stop::Converged, &[0.0][..]));
        let zeros = Field::zeros(2, space);
        assert_eq!(solve(&kernels, &identity, &zeros, Some(&answer), settings).fields[0], zeros);
    }
}

#[test]
fn a_guess_does_not_change_a_damped_or_sparse_answer() {
    let kernels = LocalKernels::default();
    let rng = &mut Rng::with_seed(3);
    let (operator, space) = system(&kernels, rng);
    let [data, guess] = [0, 1].map(|_| random(2, space, rng));
    let damped = [Solver::Cgls, Solver::Lsqr].map(|solver| SolverSettings::new(solver).damping(0.5));
    for settings in damped.into_iter().chain([SolverSettings::new(Solver::Fista).threshold(0.2)]) {
        let [cold, warm] =
            [None, Some(&guess)].map(|guess| solve(&kernels, &operator, &data, guess, settings.iterations(500)));
        assert!(error(&warm.fields[0], &cold.fields[0]) < 1e-4, "{settings:?}");
    }
}

#[test]
fn a_guess_keeps_the_samples_that_the_operator_cannot_see() {
    let kernels = LocalKernels::default();
    let space = Space::time(2, 20);
    let window = Operator::window_between(space, 1.0, array![[3.0]], array![[6.0]], 0.0);
    let guess = Field::from(Array3::<f32>::ones((1, 2, 20)));
    let data = apply(&kernels, &(3.0 * &window), &guess);
    let wanted = combine(&guess, 2.0, &apply(&kernels, &window, &guess));
    for solver in Solver::ALL {
        let found = solve(&kernels, &window, &data, Some(&guess), SolverSettings::new(solver));
        assert!(error(&found.fields[0], &wanted) < 1e-6, "{solver}");
    }
}
