use fastrand::Rng;
use ndarray::Array2;
use redatum_ops::solve::{Solver, SolverSettings, System};
use redatum_ops::{Layout, LocalKernels, Operator, Space, Support};

use crate::fixtures::*;

#[test]
fn independent_uses_of_a_kernel_share_a_pass() {
    let (kernels, rng) = (LocalKernels::default(), &mut Rng::with_seed(1));
    let [kernel, other] = [0, 1].map(|_| random_kernel(&kernels, (5, 4, 4), 16, rng));
    let (r, r_star, identity) = (kernel.convolution(), kernel.correlation(), Operator::identity(Space::time(4, 16)));
    let coupled = Operator::blocks([[identity.clone(), -&r], [-&r_star, identity]]);
    assert_eq!(plan(&coupled).passes(), 1);
    assert_eq!(plan(&coupled.adjoint()).passes(), 1);
    assert_eq!(plan(&(&r + &r_star + r.adjoint())).passes(), 1);
    assert_eq!(plan(&(&r * &r_star + &r_star * &r)).passes(), 2);
    assert_eq!(plan(&(&r + other.convolution())).passes(), 2);
}

#[test]
fn an_inverse_fft_cancels_against_the_next_fft() {
    let kernels = LocalKernels::default();
    let kernel = random_kernel(&kernels, (5, 4, 4), 16, &mut Rng::with_seed(1));
    let (r, reverse) = (kernel.convolution(), Operator::time_reversal(Space::time(4, 16)));
    assert_eq!(plan(&(r.adjoint() * reverse * (2.0 * kernel.correlation()) * &r)).transforms(), 2);
    assert_eq!(plan(&kernel.product()).transforms(), 0);
}

#[test]
fn a_solver_stores_only_the_samples_inside_a_window() {
    let kernels = LocalKernels::default();
    let (kernel, time) = (random_kernel(&kernels, (5, 4, 4), 100, &mut Rng::with_seed(1)), Space::time(4, 100));
    let theta = Operator::window(Array2::from_elem((1, 4), 10), 100, 0);
    let operator = (Operator::identity(time) - &theta * kernel.convolution()) * theta;
    for solver in Solver::ALL {
        let system =
            System::new(&operator, &Layout::new([(time, Support::new(3, 0, 100))]), SolverSettings::new(solver))
                .unwrap();
        assert_eq!(system.unknown().floats(), 4 * 19, "{solver}");
    }
}

#[test]
fn long_chains_neither_blow_up_nor_overflow_the_stack() {
    let (kernels, space, rng) = (LocalKernels::default(), Space::time(2, 8), &mut Rng::with_seed(1));
    let (input, ones) = (random(1, space, rng), Operator::diagonal(space, ndarray::Array3::<f32>::ones((1, 1, 8))));
    let mean = 0.5 * (Operator::identity(space) + &ones);
    for (factor, count) in [(mean, 300), (ones, 2000)] {
        let chain = (1..count).fold(factor.clone(), |chain, _| chain * &factor);
        assert_eq!(apply(&kernels, &chain, &input), input);
    }
}
