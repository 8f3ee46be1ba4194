use fastrand::Rng;
use ndarray::Array3;
use num_complex::Complex32;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use redatum_kernel::{Shape, Slices};
use redatum_ops::solve::{Solution, SolverSettings};
use redatum_ops::{Evaluator, Field, KernelSpec, Layout, LocalKernels, Operator, Plan, Space};

pub fn seeded(cases: u32) -> ProptestConfig {
    ProptestConfig { cases, rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..ProptestConfig::default() }
}

/// White, so that zero and Nyquist frequency carry their share.
pub fn random(columns: usize, space: Space, rng: &mut Rng) -> Field {
    let mut field = Field::zeros(columns, space);
    field.floats_mut().unwrap().fill_with(|| 2.0 * rng.f32() - 1.0);
    field
}

pub fn load(kernels: &LocalKernels, values: &Array3<Complex32>, fft_length: usize) -> KernelSpec {
    let (frequencies, sources, receivers) = values.dim();
    let mut slices = Slices::zeros(Shape { frequencies, sources, receivers }).unwrap();
    slices.iter_mut().zip(values.outer_iter()).for_each(|(mut slice, rows)| slice.set_rows(0, rows));
    kernels.insert(slices, fft_length)
}

/// A kernel whose slices have a norm of about 1.
pub fn random_kernel(
    kernels: &LocalKernels,
    shape: (usize, usize, usize),
    fft_length: usize,
    rng: &mut Rng,
) -> KernelSpec {
    let size = 2.5 / ((shape.1 as f32).sqrt() + (shape.2 as f32).sqrt());
    load(
        kernels,
        &Array3::from_shape_simple_fn(shape, || size * Complex32::new(rng.f32() - 0.5, rng.f32() - 0.5)),
        fft_length,
    )
}

pub fn apply(kernels: &LocalKernels, operator: &Operator, field: &Field) -> Field {
    Evaluator::new(kernels).apply(operator, std::slice::from_ref(field)).unwrap().remove(0)
}

pub fn plan(operator: &Operator) -> Plan {
    Plan::new(operator, &Layout::full(operator.domain().unwrap())).unwrap()
}

pub fn assert_adjoint(kernels: &LocalKernels, operator: &Operator) {
    let mismatch = Evaluator::new(kernels).dot_test(operator, 1).unwrap();
    assert!(mismatch < 1e-5, "{mismatch}");
}

/// Solves for one field of data, from zero or from a guess.
pub fn solve(
    kernels: &LocalKernels,
    operator: &Operator,
    data: &Field,
    guess: Option<&Field>,
    mut settings: SolverSettings,
) -> Solution {
    settings.has_guess = guess.is_some();
    let fields: Vec<_> = [data].into_iter().chain(guess).cloned().collect();
    Evaluator::new(kernels).solve(operator, &fields, settings, &mut |_| Ok(())).unwrap()
}

/// ‖found − wanted‖ / ‖wanted‖, or ‖found‖ if nothing is wanted.
pub fn error(found: &Field, wanted: &Field) -> f32 {
    assert_eq!((found.columns(), found.space()), (wanted.columns(), wanted.space()));
    let (found, wanted) = (found.floats().unwrap(), wanted.floats().unwrap());
    let difference: f32 = found.iter().zip(wanted).map(|(a, b)| (a - b).powi(2)).sum();
    let size: f32 = wanted.iter().map(|value| value * value).sum();
    (difference / if size > 0.0 { size } else { 1.0 }).sqrt()
}

pub fn combine(a: &Field, factor: f32, b: &Field) -> Field {
    let mut sum = a.clone();
    sum.floats_mut().unwrap().iter_mut().zip(b.floats().unwrap()).for_each(|(a, b)| *a += factor * b);
    sum
}
