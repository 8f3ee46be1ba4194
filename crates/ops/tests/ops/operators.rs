use std::sync::Arc;

use fastrand::Rng;
use ndarray::{Array2, Array3, array, s};
use num_complex::Complex32;
use proptest::prelude::*;
use redatum_error::{ErrorKind, Result};
use redatum_kernel::Pass;
use redatum_ops::*;

use crate::fixtures::*;

/// Odd, even and prime lengths, the shortest there are, and the paper's.
fn lengths() -> impl Strategy<Value = usize> {
    prop_oneof![4 => 1..70usize, 1 => prop::sample::select(vec![97, 128, 211, 1201, 1210])]
}

fn window(columns: usize, space: Space, inverted: bool, rng: &mut Rng) -> Window {
    let widest = rng.usize(..=space.samples);
    let half_widths = Array2::from_shape_simple_fn((columns, space.traces), || rng.usize(..=widest));
    Window { half_widths, samples: space.samples, taper: rng.usize(..=(space.samples / 2).min(12)), inverted }
}

fn some_of(length: usize, rng: &mut Rng) -> Vec<usize> {
    (0..rng.usize(1..=length + 2)).map(|_| rng.usize(..length)).collect()
}

/// Operators from a time space to itself, one for each kind of node that takes no other operator.
fn square_operators(kernel: KernelSpec, columns: usize, rng: &mut Rng) -> Vec<Operator> {
    let time = Space::time(kernel.shape.receivers, kernel.fft_length);
    let (fft, frequency) = (kernel.fft(time.traces), Space::frequency(time.traces, kernel.shape.frequencies));
    let there_and_back = |operator: Operator| operator.adjoint() * operator;
    let mut edges = || Array2::from_shape_simple_fn((columns, 1), || (rng.f64() - 0.5) * time.samples as f64);
    let gate = Operator::window_between(time, 1.0, edges(), edges() + 3.0, 1.5);
    let spectrum = random(1, Space::frequency(1, rng.usize(1..=time.samples / 2 + 1)), rng);
    vec![
        gate,
        Operator::filter(time, spectrum.frequency().unwrap().iter().copied().collect()),
        fft.adjoint() * Operator::spatial_fft(frequency, 1) * &fft,
        0.3 * Operator::radon(
            time.samples,
            1.0,
            Array2::from_shape_simple_fn((time.traces, time.traces), || rng.f64()),
        ),
        Operator::identity(time),
        Operator::zero(time, time),
        Operator::time_reversal(time),
        Operator::new(Expression::Window(Arc::new(window(columns, time, false, rng)))),
        Operator::new(Expression::Window(Arc::new(window(1, time, true, rng)))),
        Operator::diagonal(time, random(columns, time, rng)),
        fft.adjoint() * Operator::diagonal(frequency, random(1, Space::frequency(1, frequency.samples), rng)) * &fft,
        there_and_back(Operator::restrict_samples(time, some_of(time.samples, rng))),
        there_and_back(Operator::restrict_traces(time, some_of(time.traces, rng))),
        kernel.convolution(),
        kernel.correlation().adjoint(),
    ]
}

/// A random graph, with what it makes of `input` when each of its parts is applied alone.
fn random_graph(
    kernels: &LocalKernels,
    parts: &[Operator],
    depth: usize,
    input: &Field,
    rng: &mut Rng,
) -> (Operator, Field) {
    if depth == 0 {
        let part = rng.choice(parts).unwrap();
        return (part.clone(), apply(kernels, part, input));
    }
    let (first, product) = random_graph(kernels, parts, depth - 1, input, rng);
    if rng.bool() {
        let (second, product) = random_graph(kernels, parts, rng.usize(..depth), &product, rng);
        return (second * first, product);
    }
    let ((second, other), factor) = (random_graph(kernels, parts, depth - 1, input, rng), rng.f32() - 0.5);
    (first + factor * second, combine(&product, factor, &other))
}

proptest! {
    #![proptest_config(seeded(100))]

    #[test]
    fn every_operator_passes_the_dot_test(
        length in lengths(), sources in 1..45usize, receivers in 1..45usize, columns in 1..6usize, whole_band: bool, seed: u64,
    ) {
        let (kernels, rng) = (LocalKernels::default(), &mut Rng::with_seed(seed));
        let frequencies = if whole_band { length / 2 + 1 } else { rng.usize(1..=length / 2 + 1) };
        let kernel = random_kernel(&kernels, (frequencies, sources, receivers), length, rng);
        let (time, frequency) = (Space::time(receivers, length), Space::frequency(receivers, frequencies));
        let (r, r_star) = (kernel.convolution(), kernel.correlation());
        let mut operators = vec![
            r.clone(),
            r_star.clone(),
            kernel.product(),
            kernel.conjugate_product(),
            kernel.fft(receivers),
            Operator::new(Expression::Window(Arc::new(window(columns, time, false, rng)))),
            Operator::new(Expression::Window(Arc::new(window(columns, time, true, rng)))),
            2.5 * &r - &r_star,
            r.adjoint() * &r_star,
            Operator::blocks([[r.clone(), Operator::identity(Space::time(sources, length))], [Operator::identity(time), r_star.adjoint()]]),
        ];
        for space in [time, frequency] {
            operators.extend([
                Operator::identity(space),
                Operator::time_reversal(space),
                Operator::diagonal(space, random(columns, space, rng)),
                Operator::restrict_traces(space, some_of(space.traces, rng)),
                Operator::restrict_samples(space, some_of(space.samples, rng)),
            ]);
        }
        for (index, operator) in operators.iter().enumerate() {
            let mismatch = Evaluator::new(&kernels).dot_test(operator, seed).unwrap();
            prop_assert!(mismatch < 1e-5, "operator {index}: {mismatch}");
        }
    }

    #[test]
    fn a_planned_graph_equals_its_parts_one_by_one(length in 2..40usize, traces in 1..9usize, columns in 1..4usize, seed: u64) {
        let (kernels, rng) = (LocalKernels::default(), &mut Rng::with_seed(seed));
        let kernel = random_kernel(&kernels, (rng.usize(1..=length / 2 + 1), traces, traces), length, rng);
        let parts = square_operators(kernel, columns, rng);
        // Zeros in the middle of the traces, which the planner then does not store.
        let mut input = random(columns, Space::time(traces, length), rng).time().unwrap().to_owned();
        let gap = rng.usize(..length);
        input.slice_mut(s![.., .., gap..rng.usize(gap..=length)]).fill(0.0);
        let input = Field::from(input);
        let (graph, wanted) = random_graph(&kernels, &parts, 4, &input, rng);
        let difference = combine(&apply(&kernels, &graph, &input), -1.0, &wanted);
        let largest = |field: &Field| field.floats().unwrap().iter().fold(0.0, |largest, value| value.abs().max(largest));
        prop_assert!(largest(&difference) < 1e-5 * largest(&wanted).max(1.0));
    }

    #[test]
    fn mdc_equals_direct_convolution_in_time(length in 1..50usize, sources in 1..7usize, receivers in 1..7usize, seed: u64) {
        let (kernels, rng) = (LocalKernels::default(), &mut Rng::with_seed(seed));
        let traces = Array3::from_shape_simple_fn((sources, receivers, length), || rng.f32() - 0.5);
        let spectrum = Array3::from_shape_fn((length / 2 + 1, sources, receivers), |(frequency, source, receiver)| {
            let phase = |time: usize| -std::f32::consts::TAU * (frequency * time % length) as f32 / length as f32;
            (0..length).map(|time| traces[[source, receiver, time]] * Complex32::cis(phase(time))).sum()
        });
        let (kernel, input) = (load(&kernels, &spectrum, length), random(2, Space::time(receivers, length), rng));
        for (operator, sign) in [(kernel.convolution(), length - 1), (kernel.correlation(), 1)] {
            let wanted = Array3::from_shape_fn((2, sources, length), |(column, source, time)| {
                let term = |(receiver, lag)| traces[[source, receiver, lag]] * input.time().unwrap()[[column, receiver, (time + sign * lag) % length]];
                ndarray::indices((receivers, length)).into_iter().map(term).sum::<f32>()
            });
            prop_assert!(error(&apply(&kernels, &operator, &input), &wanted.into()) < 1e-5);
        }
    }

    #[test]
    fn the_whole_fft_keeps_energy_and_its_adjoint_inverts_it(length in lengths(), seed: u64) {
        let (kernels, space) = (LocalKernels::default(), Space::time(3, length));
        let (fft, input) = (Operator::fft(space, length / 2 + 1), random(1, space, &mut Rng::with_seed(seed)));
        let spectrum = apply(&kernels, &fft, &input);
        let ratio = vector::norm(spectrum.floats().unwrap()) / vector::norm(input.floats().unwrap());
        prop_assert!((ratio - 1.0).abs() < 1e-5);
        prop_assert!(error(&apply(&kernels, &fft.adjoint(), &spectrum), &input) < 1e-5);
    }

    #[test]
    fn the_window_is_a_box_smoothed_by_a_triangle(length in 1..60usize, inverted: bool, seed: u64) {
        let window = window(2, Space::time(9, length), inverted, &mut Rng::with_seed(seed));
        let taper = window.taper.max(1);
        let wanted = Array3::from_shape_fn((2, 9, length), |(column, trace, time)| {
            let inside = |time: usize| (time % length).min(length - time % length) < window.half_widths[[column, trace]];
            let terms = (1..2 * taper).filter(|step| inside(time + length + step - taper)).map(|step| taper - step.abs_diff(taper));
            let weight = terms.sum::<usize>() as f32 / (taper * taper) as f32;
            if inverted { 1.0 - weight } else { weight }
        });
        let operator = Operator::new(Expression::Window(Arc::new(window)));
        let found = apply(&LocalKernels::default(), &operator, &Array3::<f32>::ones((2, 9, length)).into());
        prop_assert!(error(&found, &wanted.into()) < 1e-6);
    }
}

#[test]
fn the_dot_test_catches_a_wrong_adjoint() {
    struct Untransposed(LocalKernels);
    impl Kernels for Untransposed {
        fn multiply(&self, kernel: &KernelSpec, Pass { forward, transposed }: Pass<'_>) -> Result<()> {
            let swap = forward.count() == 0;
            self.0.multiply(
                kernel,
                if swap { Pass { forward: transposed, transposed: forward } } else { Pass { forward, transposed } },
            )
        }
    }
    let kernels = Untransposed(LocalKernels::default());
    let kernel = random_kernel(&kernels.0, (9, 20, 20), 16, &mut Rng::with_seed(1));
    assert!(Evaluator::new(&kernels).dot_test(&kernel.convolution(), 1).unwrap() > 0.05);
}

#[test]
fn the_working_space_carries_nothing_from_one_call_to_the_next() {
    let kernels = LocalKernels::default();
    let rng = &mut Rng::with_seed(3);
    let kernel = random_kernel(&kernels, (8, 5, 5), 21, rng);
    let mut used = Evaluator::new(&kernels);
    for operator in square_operators(kernel, 2, rng) {
        let [input, other] = [0, 1].map(|_| [random(2, Space::time(5, 21), rng)]);
        let fresh = Evaluator::new(&kernels).apply(&operator, &input).unwrap();
        used.apply(&(1e6 * operator.adjoint()), &other).unwrap();
        assert_eq!(used.apply(&operator, &input).unwrap(), fresh);
    }
}

#[test]
fn reversal_and_restriction_move_the_right_samples() {
    let (kernels, space) = (LocalKernels::default(), Space::time(2, 4));
    // In Fortran order, as a transposed array of the caller's would be.
    let input = Field::from(array![[[0.0], [4.0]], [[1.0], [5.0]], [[2.0], [6.0]], [[3.0_f32], [7.0]]].reversed_axes());
    let of = |operator: Operator| apply(&kernels, &operator, &input).floats().unwrap().to_vec();
    assert_eq!(of(Operator::time_reversal(space)), [0.0, 3.0, 2.0, 1.0, 4.0, 7.0, 6.0, 5.0]);
    assert_eq!(of(Operator::restrict_traces(space, [1])), [4.0, 5.0, 6.0, 7.0]);
    assert_eq!(of(Operator::restrict_samples(space, [3, 1])), [3.0, 1.0, 7.0, 5.0]);
}

#[test]
fn graphs_that_do_not_fit_say_why() {
    let (a, b) = (Operator::identity(Space::time(3, 8)), Operator::identity(Space::time(4, 8)));
    let window = |columns| Operator::window(Array2::from_elem((columns, 3), 2), 8, 0);
    let time = Space::time(3, 8);
    let gate = |traces, first, dt, ramp| {
        Operator::window_between(time, dt, Array2::from_elem((1, traces), first), Array2::ones((1, traces)), ramp)
    };
    let cases = [
        (gate(2, 0.0, 0.004, 0.0), "edges for 2 traces"),
        (gate(3, f64::NAN, 0.004, 0.0), "NaN"),
        (gate(3, 0.0, 0.0, 0.0), "dt is 0"),
        (gate(3, 0.0, 0.004, 4.0), "in seconds"),
        (Operator::window_between(time, 1.0, Array2::ones((1, 3)), Array2::ones((3, 1)), 0.0), "(3, 1)"),
        (Operator::filter(time, ndarray::Array1::ones(6)), "gives 5 frequencies"),
        (Operator::filter(time, ndarray::Array1::ones(0)), "out of range"),
        (Operator::spatial_fft(time, 1), "apply an FFT first"),
        (Operator::spatial_fft(Space::frequency(3, 8), 2), "2 lines"),
        (Operator::spatial_fft(Space::frequency(3, 8), 0), "0 lines"),
        (Operator::radon(8, 0.004, Array2::ones((3, 2))), "in seconds"),
        (Operator::radon(8, 0.004, Array2::ones((3, 0))), "out of range"),
        (Operator::swap_columns_and_traces(time) * window(2), "3 columns"),
        (&a + &b, "3 traces by 8 time samples"),
        ((&a * &b).adjoint() + &a, "the left takes"),
        (Operator::blocks([vec![a.clone(), b.clone()]]), "row 0"),
        (Operator::blocks([vec![a.clone()], vec![]]), "rows of one length"),
        (Operator::fft(Space::time(3, 8), 6), "gives 5 frequencies"),
        (Operator::identity(Space::time(0, 8)), "out of range"),
        (Operator::identity(Space::time(usize::MAX, usize::MAX)), "out of range"),
        (Operator::restrict_traces(Space::time(3, 8), [3]), "index 3"),
        (Operator::diagonal(Space::time(3, 8), Array3::from_elem((1, 3, 8), f32::NAN)), "NaN"),
        (Operator::window(Array2::zeros((1, 3)), 8, 5), "taper"),
        (window(2) * window(3), "2 columns"),
        (f32::NAN * &a, "NaN"),
        ((0..100).fold(a.clone(), |operator, _| operator.adjoint()), "deep"),
        ((0..40).fold(a.clone(), |operator, _| &operator * &operator + &a), "nodes"),
    ];
    for (operator, words) in cases {
        let error = operator.domain().unwrap_err();
        assert!(error.kind() == ErrorKind::Input && error.to_string().contains(words), "{error}");
    }
}

#[test]
fn kernels_of_different_sampling_do_not_compose() {
    let kernels = LocalKernels::default();
    let rng = &mut Rng::with_seed(1);
    let kernel = random_kernel(&kernels, (3, 2, 2), 8, rng);
    let fine = kernel.convolution().sampled_at(0.002);
    let coarse = kernel.correlation().sampled_at(0.004);
    let window = Operator::window_between(Space::time(2, 8), 0.004, array![[0.0]], array![[0.01]], 0.0);
    for operator in [
        &fine * &coarse,
        &fine * kernel.convolution() * &coarse,
        (kernel.convolution() + kernel.correlation()).sampled_at(0.002) + &coarse,
        &fine - coarse.adjoint(),
        Operator::blocks([[fine.clone(), coarse.clone()]]),
        window * &fine,
    ] {
        let refusal = operator.domain().unwrap_err().to_string();
        assert!(refusal.contains("0.002 s") && refusal.contains("0.004 s"), "{refusal}");
    }
    assert_adjoint(&kernels, &(coarse * kernel.convolution().sampled_at(0.004_f32.into())));

    let longer = random_kernel(&kernels, (3, 2, 2), 10, rng);
    for operator in [kernel.product() * longer.conjugate_product(), kernel.product() - longer.product()] {
        let refusal = Evaluator::new(&kernels).dot_test(&operator, 1).unwrap_err().to_string();
        assert!(refusal.contains("FFT lengths of 8 and 10"), "{refusal}");
    }
    let shorten = Operator::restrict_samples(Space::time(2, 10), 0..8);
    assert_adjoint(&kernels, &(kernel.convolution() * shorten * longer.convolution()));
}

#[test]
fn fields_that_do_not_fit_say_why() {
    let kernels = LocalKernels::default();
    let kernel = random_kernel(&kernels, (3, 2, 2), 8, &mut Rng::with_seed(1));
    let refusal = |field: Array3<f32>| {
        Evaluator::new(&kernels).apply(&kernel.convolution(), &[field.into()]).unwrap_err().to_string()
    };
    assert!(refusal(Array3::zeros((1, 2, 9))).contains("9 time samples"));
    assert!(
        refusal(Array3::from_shape_fn((1, 2, 8), |at| if at == (0, 1, 5) { f32::INFINITY } else { 0.0 }))
            .contains("trace 1, sample 5")
    );
    kernels.release(kernel.id);
    assert!(refusal(Array3::zeros((1, 2, 8))).contains("released"));
}

#[test]
fn fast_lengths_stay_close() {
    assert_eq!([1, 255, 439, 1201, 1599].map(fast_length), [2, 256, 440, 1210, 1600]);
}
