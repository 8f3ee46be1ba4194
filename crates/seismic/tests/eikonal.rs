//! Traveltimes and amplitudes in gridded models against closed forms, and the models and positions that are refused.

use std::array::from_fn;

use fastrand::Rng;
use ndarray::{Array3, ShapeBuilder};
use redatum_error::{ErrorKind, Result};
use redatum_seismic::eikonal::{Ground, Medium, VelocityModel};
use redatum_seismic::geometry::{Position, distance};
use redatum_seismic::{Sampling, Survey};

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

/// A model of this size with nodes `step` apart from the origin, under `stations` that record up to 60 Hz.
fn medium(
    size: [f64; 3],
    step: f64,
    stations: &[Position],
    velocity: impl Fn(Position) -> f64,
) -> (Medium, Option<String>) {
    let at = |(x, y, z)| velocity([x, y, z].map(|index| index as f64 * step)) as f32;
    let mut velocities = Array3::from_shape_fn(size.map(|length| (length / step) as usize + 1), at);
    let ground = Ground::under_blanks(&mut velocities);
    let sampling = Sampling::new(0.004, 500, None, 60.0).unwrap();
    let survey = Survey::new(stations.to_vec(), stations.to_vec(), None, sampling).unwrap();
    Medium::new(VelocityModel::new(velocities, [0.0; 3], [step; 3]).unwrap(), ground, &survey)
}

/// The largest errors of the times in seconds, and of the gains as a share. `exact` gives both for a station.
fn ray_errors(
    what: &str,
    medium: &Medium,
    point: Position,
    stations: &[Position],
    exact: impl Fn(Position) -> [f64; 2],
) -> [f64; 2] {
    let rays = medium.rays(point, stations);
    assert!(rays.iter().map(|ray| ray.traveltime).eq(medium.traveltimes(point, stations)));
    let errors = rays.iter().zip(stations).map(|(ray, &station)| {
        let [time, gain] = exact(station);
        [(ray.traveltime - time).abs(), (ray.gain / gain - 1.0).abs()]
    });
    let errors: Vec<_> = errors.collect();
    let [time, gain] = [0, 1].map(|which| errors.iter().map(|error| error[which]).max_by(f64::total_cmp).unwrap());
    println!("{what}, from {point:?}: {:.3} ms, and {:.2}% of the amplitude", 1e3 * time, 100.0 * gain);
    [time, gain]
}

const SECTION: [f64; 3] = [2000.0, 0.0, 1000.0];
const CUBE: [f64; 3] = [1200.0, 800.0, 800.0];

/// Stations at random over the top of a model of this size.
fn stations_over(size: [f64; 3]) -> Vec<Position> {
    let count = if size[1] > 0.0 { 1200 } else { 160 };
    scatter(&mut Rng::with_seed(6), count, [0.0; 3], [size[0], size[1], 0.0])
}

#[test]
fn rays_in_one_velocity_are_straight() {
    for (size, step) in [(SECTION, 2.5), (SECTION, 50.0), (CUBE, 20.0)] {
        let stations = scatter(&mut Rng::with_seed(7), 200, [0.0; 3], [size[0], size[1], 60.0]);
        let (medium, _) = medium(size, step, &stations, |_| 2000.0);
        for point in [[611.0, size[1] / 3.0, 533.0], [0.0, 0.0, 40.0]] {
            let exact = |station| [distance(point, station) / 2000.0, 1.0];
            let [time, gain] = ray_errors("one velocity", &medium, point, &stations, exact);
            assert!(time < 1e-6 && gain < 1e-3);
        }
    }
}

/// In a linear gradient g, the spreading is c₀ c sinh(gT) / g in each direction across the ray.
#[test]
fn rays_in_gradients_match_the_closed_form() {
    let cases = [
        (SECTION, 2.5, [0.0, 0.0, 1.5]),
        (SECTION, 20.0, [0.3, 0.0, 0.7]),
        (CUBE, 10.0, [0.0, 0.0, 1.5]),
        (CUBE, 20.0, [0.3, -0.2, 0.7]),
    ];
    for (size, step, gradient) in cases {
        let velocity = |p: Position| 1500.0 + (0..3).map(|axis| gradient[axis] * p[axis]).sum::<f64>();
        let g = distance(gradient, [0.0; 3]);
        let stations = stations_over(size);
        let (medium, _) = medium(size, step, &stations, velocity);
        for point in [[611.0, size[1] / 2.0, 633.0], [303.0, size[1] / 3.0, 210.0]] {
            let exact = |station| {
                let length = distance(point, station);
                let product = velocity(point) * velocity(station);
                let angle = (1.0 + (g * length).powi(2) / (2.0 * product)).acosh();
                let in_3d = g * length / (product.sqrt() * angle.sinh());
                [angle / g, if size[1] > 0.0 { in_3d } else { (angle / angle.sinh()).sqrt() }]
            };
            // Waves to far stations leave the point sideways or downwards, where the wavefront is least exact.
            let is_near = |station: &Position| (station[0] - point[0]).hypot(station[1] - point[1]) < 1.4 * point[2];
            let (near, far): (Vec<_>, Vec<_>) = stations.iter().copied().partition(is_near);
            for (stations, most) in [(near, 0.025), (far, 0.09)].into_iter().filter(|(part, _)| !part.is_empty()) {
                let [time, gain] = ray_errors(&format!("gradient {gradient:?}"), &medium, point, &stations, exact);
                assert!(time < 1e-4 && gain < most);
            }
        }
    }
}

/// The time and the gain at an `offset` along flat `layers` of (thickness, velocity), from the station to the point.
fn through_layers(layers: &[(f64, f64)], offset: f64, is_3d: bool) -> [f64; 2] {
    let cosine = |p: f64, velocity: f64| (1.0 - (p * velocity).powi(2)).sqrt();
    let sum = |p: f64, power: i32| layers.iter().map(|&(h, c)| h * c / cosine(p, c).powi(power)).sum::<f64>();
    let mut range = [0.0, layers.iter().map(|layer| 1.0 / layer.1).fold(1.0, f64::min)];
    for _ in 0..50 {
        let p = (range[0] + range[1]) / 2.0;
        range[usize::from(p * sum(p, 1) > offset)] = p;
    }
    let p = range[0];
    let time = layers.iter().map(|&(h, c)| h / (c * cosine(p, c))).sum::<f64>();
    let ends = [layers[0].1, layers[layers.len() - 1].1];
    let in_plane = cosine(p, ends[0]) * cosine(p, ends[1]) * sum(p, 3);
    let length = offset.hypot(layers.iter().map(|layer| layer.0).sum());
    let factor = if is_3d { length * length / sum(p, 1) } else { time };
    [time, (ends[0] * ends[1] * factor / in_plane).sqrt()]
}

#[test]
fn rays_through_flat_and_dipping_layers_match_their_ray_parameters() {
    let cases = [(SECTION, 2.5, 0.0_f64), (SECTION, 2.5, 3.0), (SECTION, 2.5, 8.0), (CUBE, 5.0, 0.0), (CUBE, 5.0, 6.0)];
    for (size, step, dip) in cases {
        let point = [size[0] / 2.0 + 7.0, size[1] / 2.0, 610.0];
        let (sine, cosine) = dip.to_radians().sin_cos();
        let across = |[x, _, z]: Position| z * cosine - (x - size[0] / 2.0) * sine;
        // Flat interfaces lie halfway between nodes.
        let interfaces = [200.0, 340.0, 480.0].map(|depth| depth + step / 2.0);
        let speeds = [1500.0, 2300.0, 1900.0, 2800.0];
        let stations = stations_over(size);
        let velocity = |position| speeds[interfaces.partition_point(|&depth| depth < across(position))];
        let (medium, _) = medium(size, step, &stations, velocity);
        let exact = |station: Position| {
            let levels = [across(station), interfaces[0], interfaces[1], interfaces[2], across(point)];
            let layers: Vec<_> = levels.windows(2).map(|pair| pair[1] - pair[0]).zip(speeds).collect();
            let offset = (distance(point, station).powi(2) - (levels[4] - levels[0]).powi(2)).max(0.0).sqrt();
            through_layers(&layers, offset, size[1] > 0.0)
        };
        let [time, gain] = ray_errors(&format!("layers that dip by {dip}°"), &medium, point, &stations, exact);
        // The grid places each dipping interface only to within half a cell.
        let jumps: f64 = speeds.windows(2).map(|pair| (1.0 / pair[0] - 1.0 / pair[1]).abs()).sum();
        let staircase = if dip > 0.0 { jumps * step / 2.0 } else { 0.0 };
        assert!(time < 1.2 * HALF_SAMPLE + staircase && gain < if size[1] > 0.0 { 0.09 } else { 0.06 });
    }
}

#[test]
fn a_layer_thinner_than_the_marching_grid_keeps_its_delay() {
    let stations = stations_over(SECTION);
    let (medium, _) = medium(SECTION, 2.5, &stations, |[.., z]| if z < 6.25 { 700.0 } else { 2000.0 });
    let point = [1007.0, 0.0, 706.25];
    let exact = |[x, ..]: Position| through_layers(&[(6.25, 700.0), (700.0, 2000.0)], (x - point[0]).abs(), false);
    let [time, gain] = ray_errors("a weathered layer", &medium, point, &stations, exact);
    assert!(time < 1.2 * HALF_SAMPLE && gain < 0.02);
}

#[test]
fn stations_on_topography_do_not_wait_for_the_air() {
    let surface = |[x, y, _]: Position| 60.0 + 35.0 * (x / 170.0).sin() + 15.0 * (y / 110.0).sin();
    for (size, step, air) in
        [(SECTION, 2.5, 0.0), (SECTION, 2.5, 340.0), (SECTION, 10.0, 330.0), (CUBE, 10.0, f64::NAN)]
    {
        let mut stations = stations_over(size);
        stations.iter_mut().zip([0.0, 2.0].iter().cycle()).for_each(|(at, height)| at[2] = surface(*at) - height);
        let (medium, warning) = medium(size, step, &stations, |at| if at[2] < surface(at) { air } else { 2000.0 });
        assert_eq!(warning, None);
        stations.iter().for_each(|&station| medium.ensure_inside(station, "a station").unwrap());
        let point = [707.0, size[1] / 2.0, 610.0];
        let exact = |station| [distance(point, station) / 2000.0, 1.0];
        let [time, gain] = ray_errors("topography", &medium, point, &stations, exact);
        assert!(time < 1e-4 && gain < 1e-3);
        assert_refused(
            medium.ensure_inside([267.0, 0.0, 10.0], "station 3"),
            "station 3 at (267, 0, 10) is in the air",
        );
    }
}

#[test]
fn rays_pass_under_a_valley() {
    let floor = [1000.0, 0.0, 300.0];
    let surface = |x: f64| (floor[2] - 1.5 * (x - floor[0]).abs()).max(20.0);
    let stations: Vec<_> = (0..40).map(|index| [1200.0 + 10.0 * f64::from(index), 0.0, 20.0]).collect();
    let (medium, _) = medium(SECTION, 2.5, &stations, |[x, _, z]| if z < surface(x) { 0.0 } else { 2000.0 });
    let point = [500.0, 0.0, 400.0];
    for (time, &station) in medium.traveltimes(point, &stations).into_iter().zip(&stations) {
        let around = (distance(point, floor) + distance(floor, station)) / 2000.0;
        assert!(around - distance(point, station) / 2000.0 > 4e-3);
        assert!((time - around).abs() < 0.25 * (around - distance(point, station) / 2000.0), "{time}, not {around}");
    }
}

#[test]
fn a_dry_soil_under_the_stations_is_no_air() {
    let stations = stations_over(SECTION);
    let (medium, warning) = medium(SECTION, 2.5, &stations, |[.., z]| if z < 11.25 { 340.0 } else { 2000.0 });
    assert!(warning.unwrap().contains("taken as soil"));
    let time = medium.traveltimes([1000.0, 0.0, 611.25], &[[1000.0, 0.0, 0.0]])[0];
    assert!((time - 11.25 / 340.0 - 0.3).abs() < HALF_SAMPLE / 2.0, "{time}");
}

#[test]
fn rays_in_rough_models_are_finite() {
    let rng = std::cell::RefCell::new(Rng::with_seed(8));
    for (size, step) in [([600.0, 0.0, 600.0], 25.0), ([600.0, 0.0, 600.0], 2.5), ([480.0; 3], 40.0)] {
        let stations = scatter(&mut rng.borrow_mut(), 100, [0.0; 3], size);
        let (medium, _) = medium(size, step, &stations, |_| if rng.borrow_mut().bool() { 1500.0 } else { 4500.0 });
        for &point in &stations[..10] {
            for ray in medium.rays(point, &stations).into_iter().filter(|ray| ray.length > 0.0) {
                let velocity = ray.length / ray.traveltime;
                assert!((1400.0..4500.1).contains(&velocity) && (0.0..20.0).contains(&ray.gain), "{ray:?}");
            }
        }
    }
}
