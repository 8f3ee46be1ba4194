//! Direct waves as a modeller writes them: SU, short, at its own dt and stations, with the point in the headers.

use ndarray::{Array2, ArrayView1, s};
use redatum_seismic::marchenko::Wavefield;

use crate::earth::*;
use crate::workspace::{Workspace, error};

/// One SU trace from a source at (x, depth) to a receiver at the surface.
fn su(source: (f64, f64), receiver: f64, dt: f64, samples: ArrayView1<'_, f32>) -> Vec<u8> {
    let mut bytes = vec![0; 240];
    let mut put = |byte: usize, value: &[u8]| bytes[byte - 1..][..value.len()].copy_from_slice(value);
    for (byte, metres) in [(73, source.0), (49, source.1), (45, -source.1), (81, receiver)] {
        put(byte, &((1e3 * metres).round() as i32).to_le_bytes());
    }
    for (byte, value) in
        [(29, 1), (69, -1000), (71, -1000), (115, samples.len() as i16), (117, (1e6 * dt).round() as i16)]
    {
        put(byte, &value.to_le_bytes());
    }
    bytes.extend(samples.iter().flat_map(|sample| sample.to_le_bytes()));
    bytes
}

/// The store `kernel`, from SU shots that are `scale` times too strong.
fn prepared(scale: f32) -> Workspace {
    let workspace = Workspace::new();
    let shots = USUAL.shots() * scale;
    let pairs = ndarray::indices((COUNT, COUNT)).into_iter();
    let traces = pairs.flat_map(|(from, to)| su((x_of(from), 0.0), x_of(to), DT, shots.slice(s![from, to, ..])));
    workspace.write("shots.su", Vec::from_iter(traces));
    workspace.ok("prepare shots.su --out kernel");
    workspace
}

/// The true first arrival of a point, at every half station from the far end, for half a second.
fn first_arrival(x: f64, dt: f64, change: impl Fn(Array2<f32>) -> Array2<f32>) -> Vec<u8> {
    let receivers = || (0..2 * COUNT).rev().map(|half| x_of(0) + half as f64 * SPACING / 2.0);
    let offsets = receivers().map(|receiver| receiver - x);
    let traces = change(waves(&[(DEPTH, USUAL.transmission())], offsets, dt, (0.5 / dt) as usize));
    receivers().zip(traces.rows()).flat_map(|(receiver, trace)| su((x, DEPTH), receiver, dt, trace)).collect()
}

#[test]
fn su_shots_and_an_su_first_arrival_give_the_true_field() {
    let workspace = prepared(731.0);
    workspace.write("first.su", first_arrival(0.0, 0.001, |traces| traces));
    let solve = "marchenko kernel --direct first.su --scale auto --true-amplitude";
    let answer = workspace.ok(&format!("{solve} --out greens"));
    assert_eq!(answer["warnings"].to_string(), "[]");
    assert!((answer["scale"].as_f64().unwrap() * 731.0 - 1.0).abs() <= answer["scale_uncertainty"].as_f64().unwrap());
    assert!(answer["scale_uncertainty"].as_f64().unwrap() < 0.05);
    assert!((answer["transmission"].as_f64().unwrap() / USUAL.transmission() - 1.0).abs() < 0.01, "{answer}");
    let [up, down] = USUAL.greens();
    let errors = [("g_minus", &up), ("g_plus", &down), ("g_total", &(&up + &down))]
        .map(|(field, exact)| near_error(&workspace.gather("greens", field, 0), exact, 1));
    assert!(errors[0] < 0.2 && errors[1] < 0.03 && errors[2] < 0.06, "{errors:?}");

    // A run that resumes takes the scale from the store.
    std::fs::remove_file(workspace.path("greens/done/c/0")).unwrap();
    let again = workspace.ok(&format!("{solve} --out greens"));
    assert_eq!(again["scale"], answer["scale"]);
    assert_eq!(again["kernel_passes"].as_u64().unwrap() + 9, answer["kernel_passes"].as_u64().unwrap());
}

#[test]
fn picked_traveltimes_are_those_of_the_velocity() {
    let workspace = prepared(1.0);
    workspace.write("first.su", [-300.0, 45.0].map(|x| first_arrival(x, DT, |traces| traces)).concat());
    workspace.ok("marchenko kernel --direct first.su --out picked");
    workspace.ok("marchenko kernel --direct first.su --grid 45,600 --velocity 2000 --out chosen");
    let read = |store, point| workspace.read(store, Wavefield::GMinus, point);
    assert!(error(&read("picked", 1), &read("chosen", 0)) < 0.02);
    workspace.refused("marchenko kernel --direct first.su --grid 90,600 --out x", 2, &["no gather at focal point 0"]);
}

#[test]
fn waves_that_are_no_first_arrivals_are_told() {
    let workspace = prepared(1.0);
    let warnings = |change: &dyn Fn(Array2<f32>) -> Array2<f32>| {
        workspace.write("first.su", first_arrival(0.0, DT, change));
        workspace.warnings("marchenko kernel --direct first.su --out greens --overwrite")
    };
    let integrated = warnings(&|mut traces| {
        traces.accumulate_axis_inplace(ndarray::Axis(1), |before, sample| *sample += before);
        traces
    });
    assert!(integrated.contains("wrong sign"), "{integrated}");
    let with_coda = warnings(&|mut traces| {
        let echo = &traces.slice(s![.., ..95]) * 0.6;
        traces.slice_mut(s![.., 30..]).scaled_add(1.0, &echo);
        traces
    });
    assert!(with_coda.contains("more than the first arrival"), "{with_coda}");
    assert_eq!(warnings(&|traces| -traces), "");

    let traces = waves(&[(DEPTH, 1.0)], (0..COUNT).map(x_of), DT, 125);
    let with =
        |source, shift: f64| Vec::from_iter((0..COUNT).flat_map(|at| su(source, x_of(at) + shift, DT, traces.row(at))));
    workspace.write("first.su", with((7.0, 0.0), 0.0));
    workspace.refused("marchenko kernel --direct first.su --out x", 2, &["not below the stations", "sdepth"]);
    workspace.write("first.su", with((0.0, DEPTH), 5000.0));
    workspace.refused("marchenko kernel --direct first.su --out x", 2, &["no trace within"]);
}

#[test]
fn values_in_another_unit_are_told() {
    let workspace = prepared(1.0);
    let solve = |flags: &str| format!("marchenko kernel --wavelet ricker:20 --out greens --overwrite {flags}");
    workspace.refused(&solve("--grid 0,600 --velocity 2.0"), 2, &["km/s"]);
    for (flags, words) in [
        ("--grid 0,0.6 --velocity 2000", "depth in metres"),
        ("--grid 0,1970 --velocity 2000", "before the two-way time"),
        ("--grid 0,600 --velocity 7874", "ft/s"),
        ("--grid 0,600 --velocity 2000 --window-offset 45", "offset is in seconds"),
        ("--grid 0,600 --velocity 2000 --window-offset 0.004", "longer window offset"),
        ("--grid 0,600 --velocity 2000 --window-taper 40", "not milliseconds"),
        ("--grid 0,600 --velocity 2000 --edge-taper 0.3", "not in km"),
        ("--grid 0,600 --velocity 2000 --fmax 0.06", "kernel ends at"),
        ("--grid 0,600 --velocity 2000 --solver cgls --damping 1", "not a percentage"),
    ] {
        let warnings = workspace.warnings(&solve(flags));
        assert!(warnings.contains(words), "{flags}: {warnings}");
    }
}
