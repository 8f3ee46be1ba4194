//! Windows with two edges, and filters along time.

use std::f32::consts::TAU;

use fastrand::Rng;
use ndarray::{Array1, Array2, Array3, array};
use num_complex::Complex32;
use proptest::prelude::*;
use redatum_ops::solve::{Solver, SolverSettings, System};
use redatum_ops::{Field, LocalKernels, Operator, Space};

use crate::fixtures::*;

const DT: f64 = 0.004;

fn spectrum(frequencies: usize, rng: &mut Rng) -> Array1<Complex32> {
    Array1::from_shape_simple_fn(frequencies, || Complex32::new(rng.f32() - 0.5, rng.f32() - 0.5))
}

/// A random window for two columns of three traces, and its weights.
fn random_window(length: usize, rng: &mut Rng) -> (Operator, Array3<f32>) {
    let duration = length as f64 * DT;
    let middle = (rng.f64() - 0.5) * duration;
    let spread = rng.f64() * duration;
    let first = Array2::from_shape_simple_fn((2, 3), || middle - (rng.f64() - 0.1) * spread);
    let last = Array2::from_shape_simple_fn((2, 3), || middle + (rng.f64() - 0.1) * spread);
    let ramp = if rng.bool() { 0.0 } else { (0.5 * DT + rng.f64() * 0.2 * duration).min(duration) };
    let weights = Array3::from_shape_fn((2, 3, length), |(column, trace, sample)| {
        let time = sample as f64 * DT - if 2 * sample < length { 0.0 } else { duration };
        let rise = |inside: f64| (inside / ramp + 0.5).clamp(0.0, 1.0);
        (rise(time - first[[column, trace]]) * rise(last[[column, trace]] - time)) as f32
    });
    (Operator::window_between(Space::time(3, length), DT, first, last, ramp), weights)
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn windows_have_their_weights_alone_and_combined(length in 1..50usize, seed: u64) {
        let kernels = LocalKernels::default();
        let rng = &mut Rng::with_seed(seed);
        let (one, weights) = random_window(length, rng);
        let (other, other_weights) = random_window(length, rng);
        let reverse = Operator::time_reversal(Space::time(3, length));
        let reversed = Array3::from_shape_fn(weights.dim(), |(column, trace, sample)| {
            weights[[column, trace, (length - sample) % length]]
        });
        let ones = Field::from(Array3::<f32>::ones(weights.dim()));
        for (operator, wanted) in [
            (one.clone(), weights.clone()),
            (&one * &other, &weights * &other_weights),
            (&one + &other, &weights + &other_weights),
            (&other * &reverse * &one, &reversed * &other_weights),
            (&one * (&other + reverse * &one), &weights * (reversed + other_weights)),
        ] {
            let difference = &apply(&kernels, &operator, &ones).time().unwrap() - &wanted;
            prop_assert!(difference.iter().all(|value| value.abs() < 2e-5), "{difference}");
            assert_adjoint(&kernels, &operator);
        }
    }

    #[test]
    fn a_filter_is_a_circular_convolution(length in 1..40usize, seed: u64) {
        let kernels = LocalKernels::default();
        let rng = &mut Rng::with_seed(seed);
        let space = Space::time(3, length);
        let spectrum = spectrum(rng.usize(1..=length / 2 + 1), rng);
        let taps = Array1::from_shape_fn(length, |lag| {
            let term = |(bin, value): (usize, &Complex32)| {
                let copies = if bin == 0 || 2 * bin == length { 1.0 } else { 2.0 };
                copies * (value * Complex32::cis(TAU * (bin * lag % length) as f32 / length as f32)).re
            };
            spectrum.iter().enumerate().map(term).sum::<f32>() / length as f32
        });
        let input = random(2, space, rng);
        let wanted = Array3::from_shape_fn((2, 3, length), |(column, trace, time)| {
            let term = |lag| taps[lag] * input.time().unwrap()[[column, trace, (length + time - lag) % length]];
            (0..length).map(term).sum::<f32>()
        });
        let filter = Operator::filter(space, spectrum);
        prop_assert!(error(&apply(&kernels, &filter, &input), &wanted.into()) < 1e-5);
        assert_adjoint(&kernels, &filter);
    }
}

#[test]
fn a_sharp_window_keeps_its_edges_which_may_be_infinite() {
    let first = array![[f64::NEG_INFINITY, 0.0, -0.008]];
    let last = array![[-0.004, f64::INFINITY, 0.012]];
    let window = Operator::window_between(Space::time(3, 10), DT, first, last, 0.0);
    let wanted =
        array![[[0, 0, 0, 0, 0, 1, 1, 1, 1, 1], [1, 1, 1, 1, 1, 0, 0, 0, 0, 0], [1, 1, 1, 1, 0, 0, 0, 0, 1, 1_u8]]];
    let found = apply(&LocalKernels::default(), &window, &Array3::<f32>::ones((1, 3, 10)).into());
    assert_eq!(found, wanted.mapv(f32::from).into());
}

#[test]
fn a_solver_stores_only_the_samples_between_two_edges() {
    let kernels = LocalKernels::default();
    let rng = &mut Rng::with_seed(1);
    let kernel = random_kernel(&kernels, (30, 4, 4), 100, rng);
    let time = Space::time(4, 100);
    // Each of these holds 11 samples.
    for first in [-0.16, -0.012, 0.12] {
        let theta = Operator::window_between(time, DT, array![[first]], array![[first + 0.04]], 0.0);
        let operator = (Operator::identity(time) - 0.5 * &theta * kernel.convolution()) * &theta;
        let answer = apply(&kernels, &theta, &random(2, time, rng));
        let data = apply(&kernels, &operator, &answer);
        for solver in Solver::ALL {
            let settings = SolverSettings::new(solver).tolerance(1e-6).iterations(60);
            let system = System::new(&operator, plan(&theta).output(), settings).unwrap();
            assert_eq!(system.unknown().floats(), 4 * 11, "{solver}");
            assert!(error(&solve(&kernels, &operator, &data, None, settings).fields[0], &answer) < 1e-5, "{solver}");
        }
    }
}

#[test]
fn a_filter_beside_a_kernel_takes_no_transform() {
    let kernels = LocalKernels::default();
    let rng = &mut Rng::with_seed(1);
    let convolution = random_kernel(&kernels, (5, 4, 4), 16, rng).convolution();
    let time = Space::time(4, 16);
    let transforms = |operator: Operator| plan(&operator).transforms();
    for frequencies in [3, 5, 9] {
        let filter = Operator::filter(time, spectrum(frequencies, rng));
        assert_eq!(transforms(&filter * &convolution * filter.adjoint() * &filter), 2);
    }
    let surface_equation = Operator::filter(time, spectrum(5, rng)) - convolution;
    assert_eq!(transforms(surface_equation.adjoint()), 2);
    assert_eq!(transforms(surface_equation), 2);
}
