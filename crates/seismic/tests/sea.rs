//! The exact marine wavefields, against formulas that they were not built from.

use std::f64::consts::TAU;

use ndarray::{Array2, Array3, Axis, s};
use num_complex::{Complex32, Complex64};
use redatum_seismic::layered::{Component, Model, Reflection, SurveyGrid, ricker};

const VELOCITY: f64 = 2000.0;

fn line(dip: f64, free_surface: bool) -> Model {
    let survey = SurveyGrid {
        nx: 121,
        ny: 1,
        spacing: 12.5,
        keep_every: 1,
        nt: 150,
        dt: 0.004,
        fmax: 50.0,
        fft_length: Some(600),
        source_depth: 0.0,
        receiver_depth: 0.0,
        noise: 0.0,
        component: Component::Up,
    };
    Model { velocity: VELOCITY, depths: vec![150.0, 260.0], densities: vec![1.0, 2.0, 1.2], dip, free_surface, survey }
}

/// `[frequency, source, receiver]`
fn kernel(model: &Model) -> Array3<Complex32> {
    let survey = model.survey().unwrap();
    let reflection = Reflection::new(model, &survey).unwrap();
    let mut kernel = Array3::zeros((survey.sampling.frequencies, survey.sources.len(), survey.receivers.len()));
    for (source, row) in kernel.axis_iter_mut(Axis(1)).enumerate() {
        reflection.row(source, row).unwrap();
    }
    kernel
}

fn error(found: &Array2<f32>, wanted: &Array2<f32>) -> f32 {
    ((found - wanted).pow2().sum() / wanted.pow2().sum()).sqrt()
}

#[test]
fn a_line_has_the_hankel_function_of_its_reflection() {
    let model = Model { depths: vec![150.0], densities: vec![1.0, 3.0], ..line(0.0, false) };
    for ((frequency, receiver), found) in kernel(&model).index_axis(Axis(1), 0).indexed_iter() {
        let k = TAU * (frequency as f64 / 2.4).max(1e-6) / VELOCITY;
        let r = (12.5 * receiver as f64).hypot(300.0);
        let hankel = Complex64::new(libm::j1(k * r), -libm::y1(k * r));
        let wanted = 12.5 * 0.5 * (300.0 / r) * Complex64::new(0.0, -0.5 * k) * hankel;
        let found = Complex64::new(found.re.into(), found.im.into());
        assert!((found - wanted).norm() < 5e-4 * wanted.norm(), "{frequency}, {receiver}: {found} is not {wanted}");
    }
}

#[test]
fn surface_multiples_over_dipping_layers_obey_the_feedback_equation() {
    let [marine, clean] = [true, false].map(|free_surface| kernel(&line(5.0, free_surface)));
    let in_time = |spectra: Array2<Complex32>| {
        Array2::from_shape_fn((21, 140), |(receiver, sample)| {
            let wave = |(index, value): (usize, &Complex32)| {
                let turn = Complex32::cis((TAU * (index * sample) as f64 / 600.0) as f32);
                (value * turn).re * ricker(18.0)(index as f64 / 2.4).re as f32
            };
            spectra.column(50 + receiver).iter().enumerate().map(wave).sum()
        })
    };
    // P = R − P R, whichever of the two comes first.
    let mut predicted = clean.slice(s![.., 45, ..]).to_owned();
    for (frequency, mut row) in predicted.rows_mut().into_iter().enumerate() {
        let bounced = marine.index_axis(Axis(0), frequency);
        row -= &bounced.row(45).dot(&clean.index_axis(Axis(0), frequency));
    }
    let wanted = in_time(marine.slice(s![.., 45, ..]).to_owned());
    assert!(error(&in_time(clean.slice(s![.., 45, ..]).to_owned()), &wanted) > 0.2);
    let found = error(&in_time(predicted), &wanted);
    assert!(found < 0.01, "{found}");
}

#[test]
fn pressure_and_vertical_velocity_obey_the_equation_of_motion() {
    for ny in [1, 5] {
        let shot = |component, depth: f64, derivative: bool| {
            let mut model = line(5.0, true);
            (model.survey.ny, model.survey.component) = (ny, component);
            let receivers = [[-80.0, 0.0, depth], [150.0, 0.0, depth]];
            let wavelet = |f: f64| ricker(15.0)(f) * if derivative { Complex64::new(0.0, TAU * f) } else { 1.0.into() };
            model.traces([10.0, 0.0, 8.0], &receivers, wavelet).unwrap()
        };
        let gradient = shot(Component::Pressure, 90.5, false) - shot(Component::Pressure, 89.5, false);
        let acceleration = shot(Component::VerticalVelocity, 90.0, true);
        assert!(error(&-gradient, &acceleration) < 2e-3);
        let difference = shot(Component::Down, 90.0, true) - shot(Component::Up, 90.0, true);
        assert!(error(&(difference / 2.0), &acceleration) < 1e-5);
        assert!(
            shot(Component::Pressure, 0.0, false).pow2().sum()
                < 1e-8 * shot(Component::Pressure, 20.0, false).pow2().sum()
        );
    }
}

#[test]
fn nothing_comes_up_from_below_the_last_interface() {
    for model in [line(0.0, true), Model { depths: Vec::new(), densities: vec![1.0], ..line(0.0, true) }] {
        let sampling = model.survey().unwrap().sampling;
        let [up, down] = model.greens(&[[0.0; 3]], [0.0, 0.0, 400.0], 18.0, &sampling).unwrap();
        assert!(up.pow2().sum() == 0.0 && down.pow2().sum() > 0.0);
    }
}

#[test]
fn greens_functions_in_the_water_are_the_pressure_there() {
    let mut model = line(5.0, true);
    (model.survey.component, model.survey.source_depth) = (Component::Pressure, 8.0);
    let (station, point) = ([60.0, 0.0, 8.0], [-30.0, 0.0, 110.0]);
    let [up, down] = model.greens(&[station], point, 18.0, &model.survey().unwrap().sampling).unwrap();
    let found = error(&(up + down), &model.traces(station, &[point], ricker(18.0)).unwrap());
    assert!(found < 2e-3, "{found}");
}
