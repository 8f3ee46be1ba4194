//! Problems written in the public algebra, with several kernels.

use redatum::ndarray::{Array2, Array3, array};
use redatum::{Engine, Field, Kernel, Operator, Solver, SolverSettings, Space, Traces};

const DT: f64 = 0.004;
const SPACING: f64 = 20.0;
const SOURCES: usize = 9;
const RECEIVERS: usize = 4;
const NT: usize = 12;

fn noise(shape: (usize, usize, usize), seed: u32) -> Array3<f32> {
    let mut state = seed;
    Array3::from_shape_simple_fn(shape, || {
        state = state.wrapping_mul(1_664_525).wrapping_add(1_013_904_223);
        state as f32 / u32::MAX as f32 - 0.5
    })
}

/// The kernel whose convolution is the plain sum over `traces[source, receiver, time]`.
fn kernel(engine: &Engine, traces: &Array3<f32>, dt: f64) -> Kernel {
    let line = |count| Array2::from_shape_fn((count, 2), |(station, axis)| [SPACING * station as f64, 0.0][axis]);
    let sources = line(SOURCES);
    let receivers = line(RECEIVERS);
    let traces = Traces::new(traces.view(), sources.view(), receivers.view(), dt);
    engine.prepare(&traces.fmax(0.5 / dt).scale(1.0 / (SPACING * dt))).unwrap()
}

/// The circular convolution of `field[1, receiver, time]` for a `direction` of 1, and the correlation for −1.
fn plain_mdc(traces: &Array3<f32>, field: &Array3<f32>, direction: isize) -> Array3<f32> {
    let length = field.dim().2;
    Array3::from_shape_fn((1, SOURCES, length), |(_, source, time)| {
        let term = |(receiver, lag): (usize, usize)| {
            let then = (time as isize - direction * lag as isize).rem_euclid(length as isize) as usize;
            traces[[source, receiver, lag]] * field[[0, receiver, then]]
        };
        redatum::ndarray::indices((RECEIVERS, NT)).into_iter().map(term).sum()
    })
}

fn error(found: &Field, wanted: &Array3<f32>) -> f32 {
    ((&found.time().unwrap() - wanted).pow2().sum() / wanted.pow2().sum()).sqrt()
}

#[test]
fn the_two_kernels_of_rayleigh_marchenko_make_one_solve() {
    let engine = Engine::local();
    let [down_traces, up_traces] = [1, 2].map(|seed| noise((SOURCES, RECEIVERS, NT), seed));
    let [down, up] = [&down_traces, &up_traces].map(|traces| kernel(&engine, traces, DT));
    let time = Space::time(RECEIVERS, down.fft_length());
    let traveltimes = array![[0.016, 0.02, 0.024, 0.028]];
    let theta = Operator::window_between(time, DT, -&traveltimes - 0.008, traveltimes - 0.008, 0.0);
    // From (f⁺, f⁻) to g⁻ = U f⁺ − D f⁻ and g⁺(−t) = D* f⁺ − U* f⁻.
    let operator = Operator::blocks([
        [up.convolution() * &theta, -down.convolution() * &theta],
        [down.correlation() * &theta, -up.correlation() * &theta],
    ]);
    assert!(engine.dot_test(&operator, 1).unwrap() < 1e-5);

    let [f_plus, f_minus] = [3, 4].map(|seed| {
        let windowed = engine.apply(&theta, &[noise((1, RECEIVERS, time.samples), seed).into()]).unwrap();
        windowed[0].time().unwrap().to_owned()
    });
    let data = [
        Field::from(plain_mdc(&up_traces, &f_plus, 1) - plain_mdc(&down_traces, &f_minus, 1)),
        Field::from(plain_mdc(&down_traces, &f_plus, -1) - plain_mdc(&up_traces, &f_minus, -1)),
    ];
    let settings = SolverSettings::new(Solver::Lsqr).tolerance(1e-5).iterations(200);
    let solution = engine.solve(&operator, &data, settings).unwrap();
    assert!(error(&solution.fields[0], &f_plus) < 1e-4 && error(&solution.fields[1], &f_minus) < 1e-4);

    let again = engine.solve_from(&operator, &data, &solution.fields, settings).unwrap();
    assert!(solution.reports[0].residuals.len() > 5 && again.reports[0].residuals.len() == 1);
    let refusal =
        |data: &[Field], guess: &[Field]| engine.solve_from(&operator, data, guess, settings).unwrap_err().to_string();
    assert!(refusal(&data, &data).contains("the starting guess"));
    assert!(refusal(&data, &[]).contains("the starting guess"));
    assert!(refusal(&data[..1], &solution.fields).contains("2 fields of data"));
    assert!(engine.solve(&operator, &[&data[..], &solution.fields].concat(), settings).is_err());
}

#[test]
fn kernels_of_one_shape_and_different_dt_do_not_compose() {
    let engine = Engine::local();
    let traces = noise((SOURCES, RECEIVERS, NT), 1);
    let [fine, coarse] = [DT, 2.0 * DT].map(|dt| kernel(&engine, &traces, dt));
    for operator_of in
        [Kernel::convolution, Kernel::correlation, Kernel::spectral_convolution, Kernel::spectral_correlation]
    {
        let refusal = (operator_of(&fine).adjoint() * operator_of(&coarse)).domain().unwrap_err().to_string();
        assert!(refusal.contains("0.004 s") && refusal.contains("0.008 s"), "{refusal}");
    }
}
