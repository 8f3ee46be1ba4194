//! Traveltimes in gridded models against closed forms, and the models and positions that are refused.

use std::array::from_fn;

use fastrand::Rng;
use ndarray::{Array3, ShapeBuilder};
use redatum_error::{ErrorKind, Result};
use redatum_seismic::eikonal::VelocityModel;
use redatum_seismic::geometry::{Position, distance};

/// Half a sample at 2 ms.
const HALF_SAMPLE: f64 = 1e-3;

fn model(shape: [usize; 3], spacing: [f64; 3], mut velocity: impl FnMut(Position) -> f64) -> VelocityModel {
    let at = |(x, y, z)| velocity([x as f64 * spacing[0], y as f64 * spacing[1], z as f64 * spacing[2]]) as f32;
    VelocityModel::new(Array3::from_shape_fn(shape, at), [0.0; 3], spacing).unwrap()
}

fn scatter(rng: &mut Rng, count: usize, low: Position, high: Position) -> Vec<Position> {
    (0..count).map(|_| from_fn(|axis| low[axis] + rng.f64() * (high[axis] - low[axis]))).collect()
}

fn largest_error(
    model: &VelocityModel,
    point: Position,
    stations: &[Position],
    exact: impl Fn(Position) -> f64,
) -> f64 {
    let times = model.traveltimes(point, stations);
    times.iter().zip(stations).map(|(time, &station)| (time - exact(station)).abs()).max_by(f64::total_cmp).unwrap()
}

fn assert_refused<T: std::fmt::Debug>(result: Result<T>, words: &str) {
    let error = result.unwrap_err();
    assert!(error.kind() == ErrorKind::Input && error.to_string().contains(words), "{error}");
}

#[test]
fn constant_velocity_is_exact() {
    let mut rng = Rng::with_seed(1);
    for (ny, spacing) in [(1, [20.0; 3]), (1, [50.0, 1.0, 4.0]), (15, [20.0; 3]), (15, [25.0, 40.0, 5.0])] {
        let shape = [21, ny, 18];
        let model = model(shape, spacing, |_| 2000.0);
        let at = |cells: [f64; 3]| from_fn(|axis| if shape[axis] == 1 { 0.0 } else { cells[axis] * spacing[axis] });
        let (low, high) = (at([-0.5; 3]), at(shape.map(|count| count as f64 - 0.5)));
        let mut points = scatter(&mut rng, 20, low, high);
        points.extend([low, high, at([0.0; 3]), at([7.0; 3]), at([7.5; 3])]);
        for &point in &points {
            let error = largest_error(&model, point, &points, |station| distance(point, station) / 2000.0);
            assert!(error < f64::from(f32::EPSILON), "{error} s from {point:?} with {spacing:?}");
        }
    }
}

/// In v = v₀ + g·x, T = arccosh(1 + |g|² r² / (2 v(a) v(b))) / |g|.
fn gradient_error(shape: [usize; 3], spacing: [f64; 3], gradient: [f64; 3], points: &[Position], top: f64) -> f64 {
    let velocity = |p: Position| 1500.0 + (0..3).map(|axis| gradient[axis] * p[axis]).sum::<f64>();
    let (model, g) = (model(shape, spacing, velocity), distance(gradient, [0.0; 3]));
    let width = (shape[1] - 1) as f64 * spacing[1];
    let stations = scatter(&mut Rng::with_seed(2), 400, [0.0, 0.0, top], [2200.0, width, top + 10.0]);
    let errors = points.iter().map(|&point| {
        largest_error(&model, point, &stations, |station| {
            (1.0 + (g * distance(point, station)).powi(2) / (2.0 * velocity(point) * velocity(station))).acosh() / g
        })
    });
    let error = errors.max_by(f64::total_cmp).unwrap();
    println!("{shape:?} nodes {spacing:?} m apart, gradient {gradient:?}, top {top}: {:.3} ms", error * 1e3);
    error
}

#[test]
fn gradients_in_2d_match_the_closed_form() {
    let points = scatter(&mut Rng::with_seed(3), 40, [100.0, 0.0, 100.0], [300.0, 0.0, 1000.0]);
    for gradient in [[0.0, 0.0, 0.8], [0.3, 0.0, 0.7]] {
        assert!(gradient_error([111, 1, 61], [20.0; 3], gradient, &points, 0.0) < HALF_SAMPLE / 2.0);
        assert!(gradient_error([89, 1, 121], [25.0, 1.0, 10.0], gradient, &points, 0.0) < HALF_SAMPLE / 2.0);
        // Stations above the first row of nodes, as in a model given at the centres of cells.
        assert!(gradient_error([111, 1, 61], [20.0; 3], gradient, &points, -10.0) < HALF_SAMPLE / 2.0);
    }
}

#[test]
fn gradients_in_3d_match_the_closed_form() {
    let points = [[207.0, 333.0, 811.0], [190.0, 410.0, 310.0], [243.0, 518.0, 566.0]];
    for gradient in [[0.0, 0.0, 0.8], [0.3, -0.1, 0.7]] {
        assert!(gradient_error([111, 41, 51], [20.0; 3], gradient, &points, 0.0) < HALF_SAMPLE / 2.0);
    }
}

#[test]
fn two_layers_obey_snell() {
    let (slow, fast, interface, spacing) = (1500.0, 4500.0, 305.0, 10.0);
    // The grid places the interface only to within half a cell.
    let tolerance = 0.5 * spacing / slow;
    let model = model([221, 1, 91], [spacing; 3], |[.., z]| if z < interface { slow } else { fast });
    let (x, z) = (103.0, 704.0);
    let rays = (0..48).map(|step| {
        let below = (f64::from(step) / 50.0).asin();
        let above = (below.sin() * slow / fast).asin();
        let offset = (z - interface) * below.tan() + interface * above.tan();
        ([x + offset, 0.0, 0.0], (z - interface) / (fast * below.cos()) + interface / (slow * above.cos()))
    });
    let (stations, exact): (Vec<_>, Vec<_>) = rays.unzip();
    for (time, exact) in model.traveltimes([x, 0.0, z], &stations).into_iter().zip(exact) {
        assert!((time - exact).abs() < HALF_SAMPLE, "{time} s, not {exact} s");
    }
    // From above the interface, the head wave overtakes the direct wave. It crosses the interface twice.
    let point = [x, 0.0, 204.0];
    let error = largest_error(&model, point, &stations, |station| {
        let delay = (2.0 * interface - point[2]) * (slow.powi(-2) - fast.powi(-2)).sqrt();
        (distance(point, station) / slow).min((station[0] - x) / fast + delay)
    });
    assert!(error < 2.0 * tolerance, "{error} s");
}

#[test]
fn times_are_reciprocal_in_a_smooth_model() {
    let mut rng = Rng::with_seed(4);
    let waves = scatter(&mut rng, 6, [-0.006; 3], [0.006; 3]);
    let model = model([51, 33, 55], [20.0, 25.0, 15.0], |[x, y, z]| {
        2500.0
            + waves
                .iter()
                .zip(0..)
                .map(|(k, n)| 120.0 * (k[0] * x + k[1] * y + k[2] * z + f64::from(n)).sin())
                .sum::<f64>()
    });
    let points = scatter(&mut rng, 8, [50.0; 3], [950.0, 750.0, 750.0]);
    let times: Vec<_> = points.iter().map(|&point| model.traveltimes(point, &points)).collect();
    for (a, b) in (0..points.len()).flat_map(|a| (0..a).map(move |b| (a, b))) {
        assert!((times[a][b] - times[b][a]).abs() < HALF_SAMPLE / 2.0, "{} and {}", times[a][b], times[b][a]);
    }
}

#[test]
fn rough_models_give_times_between_those_of_their_extremes() {
    let mut rng = Rng::with_seed(5);
    for (shape, spacing) in [([30, 1, 30], [10.0; 3]), ([30, 1, 30], [50.0, 1.0, 5.0]), ([12; 3], [25.0, 40.0, 5.0])] {
        for _ in 0..30 {
            let model = model(shape, spacing, |_| if rng.bool() { 1500.0 } else { 4500.0 });
            let points = scatter(&mut rng, 100, [0.0; 3], from_fn(|axis| (shape[axis] - 1) as f64 * spacing[axis]));
            for (time, &station) in model.traveltimes(points[0], &points).into_iter().zip(&points).skip(1) {
                let velocity = distance(points[0], station) / time;
                assert!((1500.0 * 0.95..4500.001).contains(&velocity), "{velocity} m/s with {spacing:?}");
            }
        }
    }
}

#[test]
fn positions_are_clamped_and_y_is_ignored_in_2d() {
    let velocities = Array3::from_shape_fn([3, 1, 2].f(), |(x, _, z)| (1000 + 100 * x + 400 * z) as f32);
    let model = VelocityModel::new(velocities, [500.0, 7.0, 0.0], [10.0, 0.0, 20.0]).unwrap();
    assert!(model.is_2d());
    assert_eq!(model.working_bytes(), 6 * 20);
    assert_eq!(model.velocity_at([515.0, 1e6, 5.0]), 1250.0);
    assert_eq!(model.velocity_at([1e6, 0.0, -1e6]), 1200.0);
    let times = model.traveltimes([503.0, 9.0, 1e9], &[[525.0, 0.0, 0.0], [f64::INFINITY, 80.0, 0.0], [f64::NAN; 3]]);
    assert!(times[0] == times[1] && times.iter().all(|time| time.is_finite() && *time > 0.0), "{times:?}");
    assert!(model.traveltimes([f64::NAN; 3], &[]).is_empty());
}

#[test]
fn positions_outside_are_refused() {
    let (line, volume) = (model([3, 1, 4], [10.0; 3], |_| 2000.0), model([3, 2, 4], [10.0; 3], |_| 2000.0));
    line.ensure_inside([-5.0, 99.0, 35.0], "station 3").unwrap();
    assert_refused(
        line.ensure_inside([26.0, 0.0, 0.0], "station 3"),
        "station 3 at (26, 0, 0) is outside the velocity model, which covers x from 0 to 20 m, z from 0 to 30 m",
    );
    assert_refused(volume.ensure_inside([0.0, 99.0, 0.0], "station 3"), "y from 0 to 10 m");
    assert_refused(volume.ensure_inside([0.0, 0.0, f64::NAN], "station 3"), "NaN");
}

#[test]
fn bad_models_are_refused() {
    let filled = |shape: [usize; 3]| Array3::from_elem(shape, 2000.0);
    let new = |velocities| VelocityModel::new(velocities, [0.0; 3], [10.0; 3]);
    for bad in [0.0, -1.0, f32::NAN, f32::INFINITY] {
        let mut velocities = filled([3; 3]);
        velocities[[2, 0, 1]] = bad;
        assert_refused(new(velocities), "node (2, 0, 1)");
        assert_refused(VelocityModel::new(filled([3; 3]), [0.0; 3], [10.0, bad.into(), 10.0]), "spacing along y");
    }
    assert_refused(VelocityModel::new(filled([3; 3]), [f64::NAN; 3], [10.0; 3]), "origin");
    assert_refused(new(filled([3; 3]) / 1000.0), "km/s");
    for shape in [[1, 3, 3], [3, 0, 3], [3, 3, 1]] {
        assert_refused(new(filled(shape)), "at least 2");
    }
    // Zeros that are never read take no memory.
    assert_refused(new(Array3::zeros([1025, 1024, 1024])), "at most 1073741824");
}
