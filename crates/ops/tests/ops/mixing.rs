//! Operators that mix traces or columns, and solves whose columns are coupled.

use std::f32::consts::TAU;

use fastrand::Rng;
use ndarray::{Array2, Array3};
use num_complex::Complex32;
use proptest::prelude::*;
use redatum_kernel::Buffer;
use redatum_ops::solve::{ReciprocalSystem, Solver, SolverSettings, Stop};
use redatum_ops::{Evaluator, Field, LocalKernels, Operator, Space, vector};

use crate::fixtures::*;

fn reciprocal_part(space: Space) -> Operator {
    0.5 * (Operator::identity(space) + Operator::swap_columns_and_traces(space))
}

proptest! {
    #![proptest_config(seeded(50))]

    #[test]
    fn the_spatial_fft_is_the_dft_over_the_grid(lines in 1..6usize, per_line in 1..12usize, frequencies in 1..40usize, seed: u64) {
        let kernels = LocalKernels::default();
        let space = Space::frequency(lines * per_line, frequencies);
        let input = random(2, space, &mut Rng::with_seed(seed));
        let wanted = Array3::from_shape_fn((2, space.traces, frequencies), |(column, wavenumber, frequency)| {
            let term = |trace: usize| {
                let across = ((trace / per_line) * (wavenumber / per_line) % lines) as f32 / lines as f32;
                let along = (trace * wavenumber % per_line) as f32 / per_line as f32;
                input.frequency().unwrap()[[column, trace, frequency]] * Complex32::cis(-TAU * (across + along))
            };
            (0..space.traces).map(term).sum::<Complex32>() / (space.traces as f32).sqrt()
        });
        let fft = Operator::spatial_fft(space, lines);
        prop_assert!(error(&apply(&kernels, &fft, &input), &wanted.into()) < 1e-5);
        prop_assert!(error(&apply(&kernels, &(fft.adjoint() * &fft), &input), &input) < 1e-5);
        assert_adjoint(&kernels, &fft);
    }

    #[test]
    fn radon_sums_delayed_traces(length in 2..90usize, traces in 1..7usize, curves in 1..7usize, seed: u64) {
        let kernels = LocalKernels::default();
        let rng = &mut Rng::with_seed(seed);
        let shifts = Array2::from_shape_simple_fn((traces, curves), || rng.isize(1 - length as isize..length as isize));
        let panel = random(2, Space::time(curves, length), rng);
        let wanted = Array3::from_shape_fn((2, traces, length), |(column, trace, time)| {
            let earlier = |curve| (time as isize - shifts[[trace, curve]]).rem_euclid(length as isize) as usize;
            (0..curves).map(|curve| panel.time().unwrap()[[column, curve, earlier(curve)]]).sum::<f32>()
        });
        let radon = |seconds_per_shift: f64| Operator::radon(length, 0.004, shifts.mapv(|shift| shift as f64 * seconds_per_shift));
        prop_assert!(error(&apply(&kernels, &radon(0.004), &panel), &wanted.into()) < 1e-5);
        assert_adjoint(&kernels, &radon(0.0013));
    }

    #[test]
    fn each_patch_has_its_own_radon_transform(patches in 1..4usize, traces in 1..5usize, curves in 1..5usize, seed: u64) {
        let kernels = LocalKernels::default();
        let rng = &mut Rng::with_seed(seed);
        let delays = Array3::from_shape_simple_fn((patches, traces, curves), || 0.1 * (rng.f64() - 0.5));
        let panels = Space::time(patches * curves, 32);
        let one_by_one = Operator::blocks(delays.outer_iter().enumerate().map(|(patch, delays)| {
            let panel = Operator::restrict_traces(panels, patch * curves..(patch + 1) * curves);
            let place = Operator::restrict_traces(Space::time(patches * traces, 32), patch * traces..(patch + 1) * traces);
            [place.adjoint() * Operator::radon(32, 0.004, delays.to_owned()) * panel]
        }));
        let sum = Operator::blocks([vec![Operator::identity(Space::time(patches * traces, 32)); patches]]) * one_by_one;
        let together = Operator::radon_of_patches(32, 0.004, delays);
        let panel = random(2, panels, rng);
        prop_assert!(error(&apply(&kernels, &together, &panel), &apply(&kernels, &sum, &panel)) < 1e-5);
        assert_adjoint(&kernels, &together);
    }

    #[test]
    fn columns_and_traces_change_places(traces in 1..9usize, length in 2..20usize, seed: u64) {
        let kernels = LocalKernels::default();
        let rng = &mut Rng::with_seed(seed);
        let space = Space::time(traces, length);
        let edges = Array2::from_shape_simple_fn((traces, traces), || rng.f64() * 4.0);
        let before = Operator::window_between(space, 1.0, edges.clone(), edges + 3.0, 1.0)
            * random_kernel(&kernels, (length / 2, traces, traces), length, rng).convolution();
        let input = random(traces, space, rng);
        let wanted = apply(&kernels, &before, &input).time().unwrap().permuted_axes([1, 0, 2]).to_owned();
        let operator = Operator::swap_columns_and_traces(space) * before;
        prop_assert_eq!(apply(&kernels, &operator, &input), wanted.into());
        assert_adjoint(&kernels, &operator);
        assert_adjoint(&kernels, &reciprocal_part(Space::frequency(traces, length)));
    }
}

#[test]
fn an_fk_filter_separates_two_dips() {
    let wave = |wavenumber: f32| {
        let phase = |trace: usize, time: usize| TAU * (5.0 * time as f32 / 32.0 + wavenumber * trace as f32 / 12.0);
        Array3::from_shape_fn((1, 12, 32), |(_, trace, time)| phase(trace, time).cos())
    };
    let spectra = Space::frequency(12, 9);
    let to_fk = Operator::spatial_fft(spectra, 1) * Operator::fft(Space::time(12, 32), 9);
    let positive = Array3::from_shape_fn((1, 12, 9), |(_, wavenumber, _)| Complex32::from(f32::from(wavenumber < 6)));
    let filter = to_fk.adjoint() * Operator::diagonal(spectra, positive) * to_fk;
    let found = apply(&LocalKernels::default(), &filter, &(wave(2.0) + wave(-2.0)).into());
    assert!(error(&found, &wave(2.0).into()) < 1e-5);
}

#[test]
fn coupled_columns_take_the_steps_of_one_long_column() {
    let kernels = LocalKernels::default();
    let rng = &mut Rng::with_seed(4);
    let space = Space::time(5, 12);
    let system = |weights: &Field| {
        Operator::identity(weights.space())
            - 0.6 * Operator::diagonal(weights.space(), weights.clone()) * Operator::time_reversal(weights.space())
    };
    let as_one =
        |field: &Field| Field::from(field.time().unwrap().into_shape_with_order((1, 15, 12)).unwrap().to_owned());
    let [weights, data, guess] = [0, 1, 2].map(|_| random(3, space, rng));
    let fista = SolverSettings::new(Solver::Fista).threshold(0.2);
    for settings in Solver::ALL.map(SolverSettings::new).into_iter().chain([fista]) {
        for guess in [None, Some(&guess)] {
            let settings = settings.iterations(3);
            let coupled = solve(&kernels, &system(&weights), &data, guess, settings.coupled());
            let long =
                solve(&kernels, &system(&as_one(&weights)), &as_one(&data), guess.map(as_one).as_ref(), settings);
            assert!(error(&as_one(&coupled.fields[0]), &long.fields[0]) < 1e-6, "{settings:?}");
            assert_eq!(coupled.reports, vec![long.reports[0].clone(); 3], "{settings:?}");
        }
    }
}

#[test]
fn reciprocity_makes_up_for_missing_sources() {
    let kernels = LocalKernels::default();
    let rng = &mut Rng::with_seed(6);
    let space = Space::frequency(6, 3);
    // Five equations cannot find the six traces of a column, but other columns hold the same traces.
    let kernel = random_kernel(&kernels, (3, 5, 6), 8, rng).product();
    let unknown = reciprocal_part(space);
    // A kernel fixes no part of the answer that lies in its null space on both sides, so that part is left out.
    let answer = apply(&kernels, &(&unknown * kernel.adjoint()), &random(6, Space::frequency(5, 3), rng));
    let data = apply(&kernels, &kernel, &answer);
    let settings = SolverSettings::new(Solver::Cgls).tolerance(1e-6).iterations(300);
    let tied = solve(&kernels, &(&kernel * unknown), &data, None, settings);
    assert!(error(&tied.fields[0], &answer) < 1e-4);
    assert!(tied.reports.iter().all(|report| report.stop == Stop::Converged && *report == tied.reports[0]));
    assert!(error(&solve(&kernels, &kernel, &data, None, settings).fields[0], &answer) > 0.05);
}

#[test]
fn reciprocal_normal_equations_take_the_steps_of_cgls() {
    let kernels = LocalKernels::default();
    let rng = &mut Rng::with_seed(7);
    let kernel = random_kernel(&kernels, (3, 9, 5), 8, rng).product();
    let data = random(5, Space::frequency(9, 3), rng);
    let settings = SolverSettings::new(Solver::Cgls).iterations(4).damping(0.2);
    let wanted = solve(&kernels, &(&kernel * reciprocal_part(Space::frequency(5, 3))), &data, None, settings);

    let correlations = apply(&kernels, &kernel.adjoint(), &data);
    let columns = correlations.floats().unwrap().chunks(30).map(|values| {
        let mut column = Buffer::zeros(values.len()).unwrap();
        column.copy_from_slice(values);
        column
    });
    let energy = vector::norm(data.floats().unwrap()).powi(2);
    let system = ReciprocalSystem::new(&(kernel.adjoint() * kernel), settings, 2).unwrap();
    let (columns, reports) =
        system.solve(&mut Evaluator::new(&kernels), columns.collect(), energy, &mut |_| Ok(())).unwrap();
    let mut found = correlations;
    found.floats_mut().unwrap().chunks_mut(30).zip(columns).for_each(|(place, column)| place.copy_from_slice(&column));
    assert!(error(&found, &wanted.fields[0]) < 1e-5);
    assert!((reports[4].residual() - wanted.reports[4].residual()).abs() < 1e-5);
}
