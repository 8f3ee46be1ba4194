//! Direct waves and layered models against closed forms.

use std::f64::consts::{PI, TAU};

use ndarray::Array2;
use num_complex::Complex64;
use redatum_seismic::geometry::Dimensions;
use redatum_seismic::layered::{Model, Reflection, SurveyGrid};
use redatum_seismic::{DirectWave, Sampling, Wavelet};

const DT: f64 = 0.002;

fn ricker(time: f64) -> f64 {
    let square = (PI * 20.0 * time).powi(2);
    (1.0 - 2.0 * square) * (-square).exp()
}

fn slope(time: f64) -> f64 {
    (ricker(time + 1e-6) - ricker(time - 1e-6)) / 2e-6
}

fn assert_wave(dimensions: Dimensions, wanted: impl Fn(f64) -> f64) {
    // The peak is off the middle of the samples, and negative.
    let samples = Wavelet::Samples((-50..90).map(|step| -ricker(f64::from(step) * DT) as f32).collect());
    let wanted = Array2::from_shape_fn((1, 300), |(_, sample)| wanted(sample as f64 * DT) as f32);
    // Finer and coarser than the traces, or between their samples.
    let timed = |dt: f64, start: f64| {
        let samples = (0..(0.25 / dt) as u32).map(|step| ricker(start + f64::from(step) * dt) as f32).collect();
        (Wavelet::Timed { samples, dt, start }, 1.0)
    };
    let resampled = [timed(0.0003, -0.1), timed(0.005, -0.1013), timed(DT, -0.1007), timed(DT, -0.1)];
    for (wavelet, sign) in [(Wavelet::Ricker(20.0), 1.0), (samples, -1.0)].into_iter().chain(resampled) {
        let mut found = Array2::zeros((1, 300));
        let wave = DirectWave::new(&wavelet, dimensions, &Sampling::new(DT, 300, None, 90.0).unwrap()).unwrap();
        wave.add(sign, &[(0.2503, 2000.0 * 0.2503)], found.view_mut());
        let error = ((found - &wanted).pow2().sum() / wanted.pow2().sum()).sqrt();
        assert!(error < 1e-4, "{error} with the sign {sign}");
    }
}

#[test]
fn the_3d_wave_is_the_wavelets_derivative_over_4_pi_r() {
    assert_wave(Dimensions::Three, |time| slope(time - 0.2503) / (4.0 * PI * 500.6));
}

#[test]
fn the_2d_wave_is_the_sum_of_a_line_of_3d_sources() {
    let at = |y: i32, time: f64| {
        let distance = 500.6_f64.hypot(f64::from(y) * 2.0);
        2.0 * slope(time - distance / 2000.0) / (4.0 * PI * distance)
    };
    assert_wave(Dimensions::Two, |time| (-1000..=1000).map(|y| at(y, time)).sum());
}

#[test]
fn a_wavelets_delay_moves_the_wave_and_never_wraps() {
    let draw = |delay: f64, traveltime: f64| {
        let samples = (-50..50).map(|step| ricker(f64::from(step) * DT) as f32).collect();
        let wavelet = Wavelet::Timed { samples, dt: DT, start: delay - 0.1 };
        let mut found = Array2::zeros((1, 300));
        let wave = DirectWave::new(&wavelet, Dimensions::Three, &Sampling::new(DT, 300, None, 90.0).unwrap()).unwrap();
        wave.add(1.0, &[(traveltime, 1.0)], found.view_mut());
        found
    };
    let wanted = draw(0.0, 0.4);
    assert!((draw(0.3, 0.1) - &wanted).pow2().sum() < 1e-8 * wanted.pow2().sum());
    assert!(draw(0.59, 0.59).pow2().sum() < 1e-8 * wanted.pow2().sum());
}

#[test]
fn two_interfaces_give_their_primaries_and_multiples_at_zero_offset() {
    let survey = SurveyGrid {
        nx: 2,
        ny: 2,
        spacing: 10.0,
        keep_every: 1,
        nt: 140,
        dt: DT,
        fmax: 200.0,
        fft_length: None,
        source_depth: 0.0,
        receiver_depth: 0.0,
        noise: 0.0,
        component: Default::default(),
    };
    let model = Model {
        velocity: 2000.0,
        depths: vec![100.0, 200.0],
        densities: vec![1.0, 3.0, 1.0],
        dip: 0.0,
        free_surface: false,
        survey,
    };
    let survey = model.survey().unwrap();
    let mut row = Array2::zeros((survey.sampling.frequencies, 4));
    Reflection::new(&model, &survey).unwrap().row(0, row.view_mut()).unwrap();
    for (index, found) in row.column(0).iter().enumerate() {
        let k = TAU * survey.sampling.frequency(index) / 2000.0;
        let event =
            |(r, amplitude): (f64, f64)| amplitude * Complex64::new(1.0 / r, k) * Complex64::cis(-k * r) / (TAU * r);
        let wanted: Complex64 = [(200.0, 0.5), (400.0, -0.375), (600.0, -0.09375)].map(event).iter().sum();
        let found = Complex64::new(found.re.into(), found.im.into()) / 100.0;
        assert!((found - wanted).norm() < 1e-4 * event((200.0, 0.5)).norm(), "frequency {index}");
    }
}
