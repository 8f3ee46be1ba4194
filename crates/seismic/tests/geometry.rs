//! Weights, tapers and grids.

use redatum_seismic::geometry::{Dimensions, Footprint, Grid, Line, Position, distance};
use redatum_seismic::{Sampling, Survey};

fn grid(nx: usize, ny: usize, dx: f64, dy: f64) -> Vec<Position> {
    (0..nx * ny).map(|index| [(index / ny) as f64 * dx, (index % ny) as f64 * dy, 0.0]).collect()
}

/// Rotated, and moved to UTM-sized coordinates.
fn in_the_field(stations: &[Position], degrees: f64) -> Vec<Position> {
    let (sine, cosine) = degrees.to_radians().sin_cos();
    stations
        .iter()
        .map(|[x, y, z]| [512_345.0 + cosine * x - sine * y, 6_712_345.0 + sine * x + cosine * y, *z])
        .collect()
}

fn survey(stations: &[Position]) -> redatum_error::Result<Survey> {
    Survey::new(stations.to_vec(), stations.to_vec(), None, Sampling::new(0.004, 100, None, 60.0)?)
}

fn assert_weights(stations: &[Position], wanted: f64, tolerance: f64) {
    for (index, weight) in survey(stations).unwrap().weights.into_iter().enumerate() {
        assert!((weight / wanted - 1.0).abs() <= tolerance, "station {index} has {weight}, not {wanted}");
    }
}

#[test]
fn a_full_grid_has_dx_dy_everywhere_at_any_rotation() {
    for (nx, ny, dx, dy) in [(9, 7, 30.0, 30.0), (12, 5, 12.5, 100.0), (2, 2, 10.0, 20.0), (20, 2, 100.0, 10.0)] {
        for degrees in [0.0, 17.0, 45.0, 90.0, 133.3] {
            assert_weights(&in_the_field(&grid(nx, ny, dx, dy), degrees), dx * dy, 1e-5);
        }
    }
}

#[test]
fn coordinates_rounded_to_centimetres_change_little() {
    let rounded: Vec<_> = in_the_field(&grid(15, 11, 25.0, 25.0), 31.0)
        .iter()
        .map(|at| at.map(|value| (value * 100.0).round() / 100.0))
        .collect();
    assert_weights(&rounded, 625.0, 0.005);
}

#[test]
fn irregular_grids_keep_their_total_area() {
    let (full, mut rng) = (grid(30, 30, 20.0, 20.0), fastrand::Rng::with_seed(1));
    let staggered: Vec<_> = full.iter().map(|&[x, y, z]| [x + (y % 40.0) / 2.0, y, z]).collect();
    let jittered: Vec<_> =
        full.iter().map(|&[x, y, z]| [x + 8.0 * (rng.f64() - 0.5), y + 8.0 * (rng.f64() - 0.5), z]).collect();
    let halved: Vec<_> = full.iter().copied().filter(|_| rng.bool()).collect();
    assert_weights(&staggered, 400.0, 0.3);
    assert_weights(&jittered, 400.0, 0.5);
    // Half of the stations leave the edge open by a quarter of a spacing or so on each side.
    for (stations, tolerance) in [(staggered, 0.005), (jittered, 0.01), (halved, 0.03)] {
        let total: f64 = survey(&stations).unwrap().weights.iter().sum();
        assert!((total / (900.0 * 400.0) - 1.0).abs() < tolerance, "{total}");
    }
}

#[test]
fn a_line_at_any_azimuth_has_lengths_in_the_users_order() {
    for degrees in [0.0, 30.0, 90.0, 200.0] {
        let found = survey(&in_the_field(&[30.0, 0.0, 70.0, 10.0].map(|x| [x, 0.0, 0.0]), degrees)).unwrap();
        assert_eq!(found.dimensions, Dimensions::Two);
        assert!(
            found.weights.iter().zip([30.0, 10.0, 40.0, 15.0]).all(|(found, wanted)| (found - wanted).abs() < 1e-6)
        );
    }
}

/// 41 stations 20 m apart, each moved aside by a function of its index.
fn line(aside: impl Fn(f64) -> f64) -> Vec<Position> {
    (0..41).map(f64::from).map(|index| [20.0 * index, aside(index), 0.0]).collect()
}

#[test]
fn crooked_lines_are_2d_and_narrow_swaths_are_3d() {
    let lines = [
        line(|index| if index == 15.0 { 6.0 } else { 0.0 }),
        line(|index| if index == 40.0 { 45.0 } else { 0.0 }),
        line(|index| if index % 10.0 == 3.0 { 15.0 } else { 0.0 }),
        line(|index| 30.0 * (index / 6.0).sin()),
        line(|index| 6.0 * (index * index).sin()),
        line(|index| 5.0 * (index - 20.0).max(0.0)),
    ];
    let swaths = [
        grid(41, 2, 20.0, 20.0),
        grid(200, 3, 12.5, 5.0),
        grid(20, 2, 100.0, 10.0),
        grid(100, 2, 12.5, 100.0),
        line(|index| 40.0 * (index % 2.0)),
        [line(|_| 0.0), vec![[400.0, 20.0, 0.0], [400.0, 40.0, 0.0], [400.0, -20.0, 0.0]]].concat(),
    ];
    for degrees in [0.0, 37.0, 90.0] {
        for (all, wanted) in [(&lines, Dimensions::Two), (&swaths, Dimensions::Three)] {
            for (index, stations) in all.iter().map(|stations| in_the_field(stations, degrees)).enumerate() {
                assert_eq!(Dimensions::of(&stations), wanted, "case {index} at {degrees} degrees");
                assert_eq!(Dimensions::doubt(&stations), None, "case {index} at {degrees} degrees");
            }
        }
    }
    assert_weights(&lines[0], 20.0, 1e-3);
    let bent = line(|index| 20.0 * (index - 20.0).abs());
    assert!(Dimensions::doubt(&bent).unwrap().contains("`dimensions` 2"));
}

#[test]
fn x_is_the_distance_from_the_first_station_unless_the_line_runs_along_x() {
    for degrees in [30.0, 90.0, 200.0, 300.0] {
        let stations = in_the_field(&line(|_| 0.0), degrees);
        let fitted = Line::through(&stations);
        assert!(distance(fitted.position_at(100.0, 0.0), stations[5]) < 1e-6);
        assert!((fitted.x_of(stations[5]) - 100.0).abs() < 1e-6);
    }
    for stations in [line(|_| 0.0), line(|index| if index == 40.0 { 9.0 } else { 0.0 })] {
        let stations = in_the_field(&stations, 180.0);
        assert!(distance(Line::through(&stations).position_at(stations[5][0], 0.0), stations[5]) < 1.0);
    }
}

#[test]
fn stations_in_a_laboratory_may_be_a_millimetre_apart() {
    assert_weights(&grid(30, 1, 1e-3, 1e-3), 1e-3, 1e-6);
    assert_weights(&grid(12, 9, 1e-3, 1e-3), 1e-6, 1e-6);
}

#[test]
fn the_edge_taper_is_sine_squared_of_the_inset() {
    for (stations, dimensions, middle) in
        [(grid(9, 9, 10.0, 10.0), Dimensions::Three, 4), (grid(9, 1, 10.0, 10.0), Dimensions::Two, 0)]
    {
        let stations = in_the_field(&stations, 20.0);
        let taper = Footprint::new(&stations, dimensions).unwrap().edge_taper(&stations, 30.0);
        let across = taper.iter().skip(middle).step_by(stations.len() / 9);
        assert!(
            across
                .zip([0.0, 0.25, 0.75, 1.0, 1.0, 1.0, 0.75, 0.25, 0.0])
                .all(|(found, wanted)| (found - wanted).abs() < 1e-6)
        );
    }
}

#[test]
fn bad_stations_are_named() {
    let with = |extra: Position| survey(&[grid(3, 3, 10.0, 10.0), vec![extra]].concat()).unwrap_err().to_string();
    assert!(with([10.0, 9.9996, 0.0]).contains("4 and 9"));
    assert!(with([10.0, 10.0, 5.0]).contains("4 and 9 differ only in depth"));
    assert!(with([f64::NAN, 0.0, 0.0]).contains("source 9"));
    assert!(with([1e300, 0.0, 0.0]).contains("source 9"));
    assert!(survey(&[[0.0; 3]]).unwrap_err().to_string().contains("give the weight"));
}

#[test]
fn grids_include_their_ends_and_run_y_fastest() {
    let points = |text: &str| text.parse::<Grid>().map(|grid| grid.points());
    assert_eq!(
        points("-10:0:10,5:6:1,7").unwrap(),
        [[-10.0, 5.0, 7.0], [-10.0, 6.0, 7.0], [0.0, 5.0, 7.0], [0.0, 6.0, 7.0]]
    );
    assert_eq!(points("0:0.3:0.1,9").unwrap().len(), 4);
    for bad in ["", "1", "0:1,2", "0:1:0,2", "1:0:1,2", "0:1e30:1,2", "0:9999:1,0:9999:1,2", "nan,2"] {
        assert!(points(bad).is_err(), "{bad}");
    }
}
