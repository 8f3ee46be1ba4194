//! FISTA.

use fastrand::Rng;
use ndarray::{Array3, s};
use num_complex::Complex32;
use redatum_ops::solve::{Solver, SolverSettings};
use redatum_ops::{Field, LocalKernels, Operator, Space};

use crate::fixtures::*;

fn fista(threshold: f64, iterations: usize) -> SolverSettings {
    SolverSettings::new(Solver::Fista).threshold(threshold).iterations(iterations)
}

fn largest(values: &Array3<f32>) -> f32 {
    values.fold(0.0, |largest, value| value.abs().max(largest))
}

#[test]
fn the_iterates_are_those_of_the_paper() {
    let kernels = LocalKernels::default();
    let rng = &mut Rng::with_seed(1);
    // Its rows are orthogonal, so the power iteration finds ‖A‖² = 4 exactly.
    let operator = 2.0 * Operator::fft(Space::time(3, 32), 9);
    let data = random(1, Space::frequency(3, 9), rng);
    let gradient = |x: &Array3<f32>| {
        let residual = combine(&data, -1.0, &apply(&kernels, &operator, &x.clone().into()));
        apply(&kernels, &operator.adjoint(), &residual).time().unwrap().to_owned()
    };
    let step = 1.0 / (1.3 * 4.0);
    let mut solution = Array3::zeros((1, 3, 32));
    let mut ahead = solution.clone();
    let mut pace = 1.0_f32;
    let cut = step * 0.1 * largest(&gradient(&solution));
    for _ in 0..12 {
        let shrunk = (&ahead + step * gradient(&ahead)).mapv(|value| value.signum() * (value.abs() - cut).max(0.0));
        let faster = (1.0 + (1.0 + 4.0 * pace * pace).sqrt()) / 2.0;
        ahead = &shrunk + (pace - 1.0) / faster * (&shrunk - &solution);
        solution = shrunk;
        pace = faster;
    }
    let found = solve(&kernels, &operator, &data, None, fista(0.1, 12));
    assert!(error(&found.fields[0], &solution.into()) < 1e-5);
    assert!((found.reports[0].residual() - error(&apply(&kernels, &operator, &found.fields[0]), &data)).abs() < 1e-5);
}

#[test]
fn spikes_are_found_from_fewer_traces_whatever_the_batch() {
    let kernels = LocalKernels::default();
    let operator = 1e-6 * random_kernel(&kernels, (17, 6, 10), 32, &mut Rng::with_seed(2)).convolution();
    let mut spikes = Array3::<f32>::zeros((2, 10, 32));
    for (at, height) in [([0, 1, 4], 1.0), ([0, 7, 20], -0.6), ([1, 3, 9], 500.0), ([1, 3, 11], 800.0)] {
        spikes[at] = height;
    }
    let second = |field: &Field| Field::from(field.time().unwrap().slice(s![1.., .., ..]).to_owned());
    let spikes = Field::from(spikes);
    let data = apply(&kernels, &operator, &spikes);
    let found = solve(&kernels, &operator, &data, None, fista(0.005, 300)).fields.remove(0);
    assert!(error(&found, &spikes) < 0.02);
    assert_eq!(found.floats().unwrap().iter().filter(|value| **value != 0.0).count(), 4);
    let [together, alone] =
        [data.clone(), second(&data)].map(|data| solve(&kernels, &operator, &data, None, fista(0.1, 4)));
    assert!(error(&second(&together.fields[0]), &alone.fields[0]) < 1e-5);
}

#[test]
fn complex_samples_shrink_by_their_modulus() {
    let space = Space::frequency(4, 6);
    let data = random(1, space, &mut Rng::with_seed(3));
    let spectra = data.frequency().unwrap();
    let cut = 0.5 * spectra.iter().copied().map(Complex32::norm).fold(0.0, f32::max);
    let wanted = spectra.mapv(|value| Complex32::from_polar((value.norm() - cut).max(0.0), value.arg()));
    let found = solve(&LocalKernels::default(), &Operator::identity(space), &data, None, fista(0.5, 100));
    assert!(error(&found.fields[0], &wanted.into()) < 1e-5);
}

#[test]
fn a_gain_that_the_power_iteration_misses_does_not_make_it_diverge() {
    let space = Space::time(400, 500);
    let mut weights = Array3::<f32>::ones((1, 400, 500));
    weights[[0, 7, 7]] = 1.5;
    let data = Field::from(Array3::<f32>::ones(weights.dim()));
    let wanted = weights.mapv(|weight| (weight - 0.1 * 1.5) / (weight * weight));
    let found = solve(&LocalKernels::default(), &Operator::diagonal(space, weights), &data, None, fista(0.1, 60));
    assert!(largest(&(&found.fields[0].time().unwrap() - &wanted)) < 1e-3);
}
