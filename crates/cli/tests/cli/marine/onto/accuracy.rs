//! The filled traces, and the Green's functions from them.

use ndarray::{Array2, Array3};
use redatum_seismic::geometry::{Position, distance, middle, nearest_in_plan};
use redatum_seismic::layered::Model;

use super::surveys::*;
use crate::workspace::{Workspace, error};

const FILL: &str = "--onto line.csv --moveout-velocity 2000 --fmax 62";

#[test]
fn a_streamer_line_gives_the_greens_functions_of_the_complete_survey() {
    let workspace = Workspace::new();
    let model = earth(1, 220);
    let stations = line(101, 0.0);
    workspace.table("line.csv", &stations);
    workspace.save("whole.npy", spread(&model, &stations, &stations, 0.0, impulse).view());
    workspace.ok("prepare whole.npy --dt 0.004 --sources line.csv --receivers line.csv --fmax 62 --out whole");
    workspace.record("shots.sgy", &model, &Streamer::line(700.0, 73).shots(), impulse);
    let report = workspace.ok(&format!("prepare shots.sgy {FILL} --out filled"));

    let solve = "--grid -100:100:100,420 --velocity 2000 --wavelet ricker:20 --window-taper 3 --edge-taper 200";
    for kernel in ["whole", "filled"] {
        workspace.ok(&format!("marchenko {kernel} {solve} --out {kernel}.greens"));
    }
    for point in 0..3 {
        let [found, wanted] = ["filled.greens", "whole.greens"].map(|store| workspace.gather(store, "g_minus", point));
        println!("g_minus of point {point}: {}", error(&found, &wanted));
        assert!(error(&found, &wanted) < 0.1);
    }

    // The cable ends at 1000 m, and the line is 1250 m long.
    let warnings = report["warnings"].to_string();
    assert!(warnings.contains("left empty") && warnings.contains("longest recorded one, 100"), "{warnings}");
    assert_eq!(report["warnings"].as_array().unwrap().len(), 1);
    let borrowed = workspace.borrowed("filled", 0);
    assert!((95.0..135.0).contains(&borrowed[0]) && borrowed[..82].iter().all(|metres| metres.is_finite()));
    assert!(borrowed[82..].iter().all(|metres| metres.is_nan()));
    assert!(workspace.gather("filled", "kernel", 0).rows().into_iter().skip(82).flatten().all(|&value| value == 0.0));
    assert_eq!(report["onto"]["beyond_offsets"], 380.0 / 101.0 / 101.0);
    assert_eq!(report["onto"]["wavelet_delay"], 0.0);
}

#[test]
fn near_offsets_of_raw_marine_data_follow_its_late_wavelet() {
    let workspace = Workspace::new();
    let model = Model { free_surface: true, ..earth(1, 200) };
    let stations = line(33, 8.0);
    workspace.table("line.csv", &stations);
    let shots = Streamer::line(300.0, 30).shots();
    let exact = model.traces([0.0, 0.0, 6.0], &line(33, 10.0), airgun).unwrap();
    workspace.record("shots.su", &model, &shots, airgun);
    let report = workspace.ok(&format!("prepare shots.su {FILL} --out filled"));
    assert!((0.04..0.07).contains(&report["onto"]["wavelet_delay"].as_f64().unwrap()));
    assert!(workspace.errors_within("filled", (&stations, 16), 90.0, &exact).through_ricker < 0.03);

    // Noise of a third of the signal is not made larger, and does not hide the delay.
    let mut random = fastrand::Rng::with_seed(3);
    let noise = exact.pow2().mean().unwrap().sqrt() / 3.0 * 12.0_f32.sqrt();
    let spoil = |traces: &mut Array2<f32>| traces.mapv_inplace(|value| value + noise * (random.f32() - 0.5));
    workspace.record_with("noisy.su", &model, &shots, airgun, |position| position, spoil);
    let noisy = workspace.ok("prepare noisy.su --onto line.csv --moveout-velocity 2000 --fmax 125 --out noisy");
    assert!((0.04..0.07).contains(&noisy["onto"]["wavelet_delay"].as_f64().unwrap()));
    assert!(workspace.errors_within("noisy", (&stations, 16), 90.0, &exact).whole_band < 0.33);
}

#[test]
fn the_wavelet_and_the_direct_wave_go_before_the_moveout() {
    let workspace = Workspace::new();
    let model = earth(1, 160);
    let stations = line(33, 0.0);
    workspace.table("line.csv", &stations);
    let add_direct_wave = |traces: &mut Array2<f32>| {
        let size = 2.0 * traces.fold(0.0, |largest: f32, value| largest.max(value.abs()));
        for ((channel, sample), value) in traces.indexed_iter_mut() {
            *value += size * ricker_at(sample as f64 * DT - (100.0 + SPACING * channel as f64) / 2000.0) as f32;
        }
    };
    workspace.record_with("shots.su", &model, &Streamer::line(300.0, 30).shots(), ricker, |at| at, add_direct_wave);
    let warnings = workspace.warnings(&format!("prepare shots.su {FILL} --out unmuted"));
    assert!(warnings.contains("too wide to fill well") && warnings.contains("--mute-velocity"), "{warnings}");

    let conditioning = "--wavelet ricker:20 --stabilisation 0.1 --fmin 8";
    workspace
        .ok(&format!("prepare shots.su {FILL} {conditioning} --mute-velocity 2000 --mute-delay 0.07 --out filled"));
    workspace.save("whole.npy", spread(&model, &stations, &stations, 0.0, ricker).view());
    let tables = "--dt 0.004 --sources line.csv --receivers line.csv --fmax 62";
    workspace.ok(&format!("prepare whole.npy {tables} {conditioning} --out whole"));
    let whole = workspace.gather("whole", "kernel", 16);
    assert!(workspace.errors_within("filled", (&stations, 16), 90.0, &whole).through_ricker < 0.05);
}

#[test]
fn sparse_shallow_sources_fill_the_irregular_receivers_that_they_stand_between() {
    let workspace = Workspace::new();
    let model = earth(1, 160);
    let mut random = fastrand::Rng::with_seed(2);
    let receivers: Vec<_> = line(61, 0.0).iter().map(|at| [at[0] + f64::from(random.i8(-4..=4)), 0.0, 12.0]).collect();
    let sources: Vec<_> = line(61, 2.0).iter().step_by(2).map(|at| [at[0] + 6.0, 0.0, at[2]]).collect();
    workspace.table("sources.csv", &sources);
    workspace.table("receivers.csv", &receivers);
    workspace.save("shots.npy", spread(&model, &sources, &receivers, 0.0, impulse).view());
    let tables = "--dt 0.004 --sources sources.csv --receivers receivers.csv --fmax 62";
    let report = workspace.ok(&format!("prepare shots.npy {tables} --moveout-velocity 2000 --out filled"));
    assert_eq!(workspace.stations_of("filled"), receivers);
    assert_eq!(report["coverage"], 1.0);
    for source in [15, 30, 41] {
        let exact = model.traces(receivers[source], &receivers, impulse).unwrap();
        assert!(workspace.errors_within("filled", (&receivers, source), 400.0, &exact).whole_band < 0.05);
    }
}

#[test]
fn recorded_traces_stay_as_they_are_and_reciprocal_ones_take_their_own_weight() {
    let workspace = Workspace::new();
    let stations: Vec<_> = line(21, 0.0).iter().map(|at| [at[0] + at[0] * at[0] / 625.0, 0.0, 0.0]).collect();
    let mut traces = spread(&earth(1, 100), &stations, &stations, 0.0, impulse);
    traces.slice_mut(ndarray::s![7, 8.., ..]).fill(0.0);
    workspace.table("line.csv", &stations);
    workspace.save("shots.npy", traces.view());
    let prepare = "prepare shots.npy --dt 0.004 --sources line.csv --receivers line.csv";
    workspace.ok(&format!("{prepare} --fmax 62 --out plain"));
    let report = workspace.ok(&format!("{prepare} {FILL} --out filled"));
    assert_eq!([&report["onto"]["reciprocal"], &report["onto"]["moved"]], [13.0 / 441.0, 0.0]);
    assert_eq!(workspace.gather("filled", "kernel", 3), workspace.gather("plain", "kernel", 3));
    let [found, opposite] = [("filled", 7, 19), ("plain", 19, 7)].map(|(kernel, source, receiver)| {
        workspace.gather(kernel, "kernel", source).select(ndarray::Axis(0), &[receiver])
    });
    assert!(error(&found, &opposite) < 1e-5);
}

#[test]
fn a_turned_3d_streamer_survey_gets_a_grid_and_a_compressed_kernel() {
    let workspace = Workspace::new();
    let model = earth(2, 110);
    let streamer = Streamer {
        sail_lines: vec![-50.0, 0.0, 50.0],
        cables: vec![-25.0, 25.0],
        feathering: 3.0,
        ..Streamer::line(125.0, 16)
    };
    let (sine, cosine) = 0.5_f64.sin_cos();
    let on_map = |[x, y, z]: Position| [512e3 + cosine * x - sine * y, 6512e3 + sine * x + cosine * y, z];
    let in_model = |&[east, north, z]: &Position| {
        let [east, north] = [east - 512e3, north - 6512e3];
        [cosine * east + sine * north, cosine * north - sine * east, z]
    };
    workspace.record_with("shots.sgy", &model, &streamer.shots(), impulse, on_map, |_| ());
    let report =
        workspace.ok("prepare shots.sgy --onto auto --moveout-velocity 2000 --fmax 62 --compress 0.01 --out k");
    assert_eq!(report["dimensions"], 3);

    let stations: Vec<_> = workspace.stations_of("k").iter().map(in_model).collect();
    assert!(stations.len() > 256, "{} stations make one block", stations.len());
    assert!((distance(stations[0], stations[1]) - SPACING).abs() < 0.3 && (stations[0][2] - 10.0).abs() < 0.1);
    for source in [nearest_in_plan(&stations, middle(&stations)), nearest_in_plan(&stations, [40.0, 40.0, 0.0])] {
        let exact = model.traces(stations[source], &stations, impulse).unwrap();
        assert!(workspace.errors_within("k", (&stations, source), 150.0, &exact).through_ricker < 0.04);
        assert!((95.0..140.0).contains(&workspace.borrowed("k", source)[source]));
    }
    assert_eq!(workspace.ok("info k")["complete"], true);
    assert_eq!(workspace.ok("plot k --kind borrowed --out map.png")["panels"], 1);
}

#[test]
fn a_table_of_velocities_moves_each_event_with_its_own() {
    let workspace = Workspace::new();
    let stations = line(41, 0.0);
    let traces = |gap: f64| {
        Array3::from_shape_fn((41, 41, 200), |(source, receiver, sample)| {
            let offset = distance(stations[source], stations[receiver]);
            let event = |apex: f64, velocity: f64| {
                let time = apex.hypot(offset / velocity);
                apex / time.powf(1.5) * ricker_at(sample as f64 * DT - time)
            };
            if offset < gap { 0.0 } else { 1e-2 * (event(0.3, 1500.0) + event(0.55, 2600.0)) as f32 }
        })
    };
    workspace.table("line.csv", &stations);
    workspace.save("shots.npy", traces(150.0).view());
    let exact = traces(0.0).index_axis_move(ndarray::Axis(0), 20);
    let error_with = |velocity: &str| {
        let tables = "--dt 0.004 --sources line.csv --receivers line.csv --onto line.csv --fmax 70";
        let report =
            workspace.ok(&format!("prepare shots.npy {tables} --moveout-velocity {velocity} --out k --overwrite"));
        assert_eq!(report["warnings"].to_string().contains("fails a blind test"), velocity == "1500", "{report}");
        workspace.errors_within("k", (&stations, 20), 100.0, &exact).whole_band
    };
    workspace.write("v.csv", "time,velocity\n0.35,1500\n0.5,2600\n");
    let of_table = error_with("v.csv");
    assert!(of_table < 0.03 && error_with("1500") > 5.0 * of_table);
    for twin in [
        "Picks of line 7\r\nVrms (km/s);TWT (ms)\r\n1,5;350\r\n2,6;500\r\n",
        "0.5 2600\n0.35 1500\n",
        "t0\tv\nms\tm/s\n350\t1500\n500\t2600\n",
    ] {
        workspace.write("twin.txt", twin);
        assert!((error_with("twin.txt") - of_table).abs() < 1e-5, "{twin}");
    }
    workspace.save("v.npy", ndarray::array![[0.35, 1500.0], [0.5, 2600.0]].view());
    assert!((error_with("v.npy") - of_table).abs() < 1e-5);
}
