//! Default settings against exact answers.

use ndarray::Array2;
use num_complex::Complex64;
use redatum_seismic::layered::Model;

use super::wavenumbers::{Events, Layers};
use super::{Spread, dipping};
use crate::marine::onto::surveys::{DT, SPACING, earth, impulse, line, ricker, ricker_at, spread};
use crate::workspace::error;

#[test]
fn velocity_contrasts_and_total_reflection_leave_under_one_percent() {
    let layers = Layers {
        velocities: vec![1800.0, 2300.0, 2000.0, 2500.0],
        densities: vec![1000.0, 3000.0, 1100.0, 4000.0],
        thicknesses: vec![200.0, 170.0, 200.0],
        stations: 141,
        nt: 300,
    };
    let survey = Spread::new(line(layers.stations, 0.0));
    survey.prepare(&layers.shots(), "");
    let answer = survey.solve("--save data,multiples,primaries");
    assert!(answer["products_per_sample"].as_f64().unwrap() <= 1.2, "{answer}");
    let exact = layers.gather(Events::Primaries);
    assert!(survey.error_of("data", &layers.gather(Events::All)) < 0.002);
    assert!(survey.error_of("data", &exact) > 0.15 && survey.error_of("primaries", &exact) < 0.01);
    let [data, primaries, multiples] =
        ["data", "primaries", "multiples"].map(|field| survey.workspace.gather("out", field, 0));
    assert!(error(&(primaries + multiples), &data) < 1e-6);

    survey.solve("--compensate");
    assert!(survey.error_of("primaries", &layers.gather(Events::Compensated)) < 0.02);
}

#[test]
fn dip_and_uneven_stations_in_any_unit_and_through_any_wavelet() {
    let mut random = fastrand::Rng::with_seed(3);
    let station = |index: i32| {
        let place = f64::from(index) + 0.5 * (random.f64() - 0.5);
        [SPACING * (place - place * place / 500.0), 0.0, 0.0]
    };
    let survey = Spread::new((-50..=50).map(station).collect());
    let model = dipping(220);
    let shots = spread(&model, &survey.stations, &survey.stations, 0.0, impulse);
    survey.prepare(&shots, "");
    let exact = survey.exact(&model, ricker, false);
    survey.solve("");
    assert!(survey.error_of("primaries", &exact) < 0.012);
    survey.solve("--compensate");
    assert!(survey.error_of("primaries", &survey.exact(&model, ricker, true)) < 0.02);

    // The derivative of a Ricker wavelet, 80 ms late.
    let sample = |time: f64| format!("{time},{}\n", (ricker_at(time - 0.0799) - ricker_at(time - 0.0801)) / 0.0002);
    survey.workspace.write("late.csv", (0..45).map(|index| sample(f64::from(index) * DT)).collect::<String>());
    survey.workspace.ok("primaries kernel --wavelet late.csv --sources-at middle.csv --out out --overwrite");
    let late = |hertz: f64| {
        let omega = std::f64::consts::TAU * hertz;
        ricker(hertz) * impulse(hertz) * Complex64::new(0.0, omega) * Complex64::cis(-0.08 * omega)
    };
    assert!(survey.error_of("primaries", &survey.exact(&model, late, false)) < 0.015);

    for factor in [3e12, 2e-15] {
        survey.prepare(&shots, &format!("--scale {factor}"));
        let found = survey.solve("--scale auto")["scale"].as_f64().unwrap() * factor;
        println!("scale: {found:.3}");
        assert!((found - 1.0).abs() < 0.03);
        assert!(survey.error_of("primaries", &(&exact * found as f32)) < 0.02);
    }
}

#[test]
fn an_area_loses_its_multiples_with_a_dense_and_a_compressed_kernel() {
    let place = |index: i32| [26.0 * f64::from(index / 21 - 10), 26.0 * f64::from(index % 21 - 10), 0.0];
    let survey = Spread::new((0..21 * 21).map(place).collect());
    let workspace = &survey.workspace;
    workspace.write(
        "model.toml",
        "velocity = 2000.0\ndepths = [90.0, 190.0]\ndensities = [1.0, 3.0, 1.0]\ndip = 4.0\n\
         survey = { nx = 21, ny = 21, spacing = 26.0, nt = 56, dt = 0.008, fmax = 45.0 }",
    );
    workspace.ok("synth model.toml --out kernel");
    workspace.ok("compress kernel --precision f16 --tolerance 0.005 --out small");
    let mut model = Model { depths: vec![90.0, 190.0], densities: vec![1.0, 3.0, 1.0], dip: 4.0, ..earth(21, 56) };
    model.survey.dt = 0.008;
    let exact: Array2<f32> = survey.exact(&model, |hertz| redatum_seismic::layered::ricker(14.0)(hertz), false);
    for kernel in ["kernel", "small"] {
        let job = format!("primaries {kernel} --wavelet ricker:14 --sources-at middle.csv --save primaries,data");
        assert_eq!(workspace.warnings(&format!("{job} --out out --overwrite")), "");
        assert!(survey.error_of("primaries", &exact) < 0.3 * survey.error_of("data", &exact));
    }

    // The middle source with the last station has its midpoint three quarters through the bins, both ways.
    workspace.ok("export out --out out.sgy");
    let word = super::running::header_words(&std::fs::read(workspace.path("out.sgy")).unwrap()[3600..], 56, 440);
    assert_eq!([9, 21, 181, 185, 189, 193].map(word), [221, 30 * 41 + 31, 130_000, 130_000, 31, 31]);
}
