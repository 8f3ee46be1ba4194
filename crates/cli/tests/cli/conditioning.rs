//! The wavelet's time axis, the low cut and the mute.

use std::f64::consts::TAU;

use ndarray::{Array2, ArrayView2, s};
use num_complex::Complex32;
use redatum_segy::{Container, NewTrace, SegyWriter};
use redatum_seismic::marchenko::Wavefield;

use crate::line::*;
use crate::workspace::{Workspace, error};

/// A damped sine that begins smoothly at t = 0.
fn causal(time: f64) -> f64 {
    let time = time.max(0.0);
    (time / 0.01).powi(3) * (-time / 0.01).exp() * (TAU * 22.0 * time).sin()
}

/// Samples over 0.4 s from `start`, as rows that `row` writes from a time and its value.
fn rows(wavelet: impl Fn(f64) -> f64, start: f64, dt: f64, row: impl Fn(f64, f64) -> String) -> String {
    let times = (0..(0.4 / dt) as u32).map(|sample| start + f64::from(sample) * dt);
    times.map(|time| row(time, wavelet(time)) + "\n").collect()
}

fn with_times(wavelet: impl Fn(f64) -> f64, start: f64, dt: f64) -> String {
    "time,amplitude\n".to_owned() + &rows(wavelet, start, dt, |time, value| format!("{time:.5},{value}"))
}

fn without_times(wavelet: impl Fn(f64) -> f64, start: f64, dt: f64) -> String {
    rows(wavelet, start, dt, |_, value| value.to_string())
}

fn as_trace(container: Container, wavelet: impl Fn(f64) -> f64, start: f64, dt: f64) -> Vec<u8> {
    let samples: Vec<_> = (0..800).map(|sample| wavelet(start + f64::from(sample) * dt) as f32).collect();
    let writer = SegyWriter::new(container, samples.len(), dt, start, 0.0).unwrap();
    let mut bytes = writer.file_header(&[], 1);
    writer.trace(&NewTrace { index: 0, place: [0, 0], source: [0.0; 3], receiver: [0.0; 3] }, &samples, &mut bytes);
    bytes
}

fn length(values: ArrayView2<'_, Complex32>) -> f32 {
    values.iter().map(Complex32::norm_sqr).sum::<f32>().sqrt()
}

/// The error of the store `kernel` from 10 to 35 Hz, against the two reflections as spikes.
fn error_of_spikes(workspace: &Workspace) -> f32 {
    let wanted = Array2::from_shape_fn((40, COUNT), |(index, receiver)| {
        let omega = TAU * 0.625 * (16 + index) as f64;
        let event =
            |depth: f64| Complex32::cis((-omega * (SPACING * receiver as f64).hypot(2.0 * depth) / VELOCITY) as f32);
        1e-3 * SPACING as f32 * (event(250.0) - 0.6 * event(450.0))
    });
    length((&first_row(workspace).slice(s![16..56, ..]) - &wanted).view()) / length(wanted.view())
}

#[test]
fn a_wavelets_time_axis_is_honoured_in_every_kind_of_file() {
    let workspace = workspace();
    workspace.save("shots.npy", shots(causal, 0.0).view());
    let in_milliseconds = rows(causal, -0.02, 0.001, |time, value| format!("{:.1};{value}", 1e3 * time));
    let files: [(&str, Vec<u8>, &str); 8] = [
        ("own.csv", with_times(causal, 0.0, DT).into(), ""),
        ("fine.csv", with_times(causal, -0.0103, 0.0007).into(), ""),
        ("ms.csv", format!("Time (ms);Amplitude\n{in_milliseconds}").into(), ""),
        ("bare.txt", rows(causal, 0.0, 0.002, |time, value| format!("{time:e} {value:e}")).into(), ""),
        ("plain.txt", without_times(causal, -0.02, DT).into(), "--wavelet-zero 0.02"),
        ("late.csv", with_times(|time| causal(time - 0.05), 0.0, 0.001).into(), "--wavelet-zero 0.05"),
        ("w.su", as_trace(Container::Su, causal, 0.0, 0.0005), ""),
        ("w.sgy", as_trace(Container::Segy, causal, -0.03, 0.001), ""),
    ];
    for (name, bytes, flags) in files {
        workspace.write(name, bytes);
        assert_eq!(prepare(&workspace, &format!("shots.npy {ARRAY} --wavelet {name} {flags}")), "", "{name}");
        assert!(error_of_spikes(&workspace) < 0.01, "{name}: {}", error_of_spikes(&workspace));
    }
}

#[test]
fn a_zero_phase_wavelet_may_be_delayed_or_wrapped() {
    let workspace = workspace();
    let delayed = |time: f64| ricker(time - 0.1);
    workspace.write("wrapped.su", as_trace(Container::Su, |time| ricker(time) + ricker(time - 0.8), 0.0, 0.001));
    assert_eq!(prepare(&workspace, &format!("shots.npy {ARRAY} --wavelet wrapped.su")), "");
    assert!(error_of_spikes(&workspace) < 0.01);

    workspace.write("delayed.su", as_trace(Container::Su, delayed, 0.0, 0.001));
    workspace.save("shots.npy", shots(delayed, 0.0).view());
    let words = format!("prepare shots.npy {ARRAY} --wavelet delayed.su --out kernel --overwrite");
    let log = String::from_utf8(workspace.command(&words).output().unwrap().stderr).unwrap();
    assert_has(&log, &["peak frequency of 20", "zero time is 0 s", "at t = 0.1 s", "give --wavelet-zero 0.1"]);
    assert!(!log.contains("warning") && error_of_spikes(&workspace) < 0.01, "{log}");

    workspace.save("shots.npy", shots(ricker, 10.0).view());
    assert_has(&workspace.warnings(&words), &["before t = 0", "--wavelet-zero"]);
}

#[test]
fn direct_waves_take_a_resampled_wavelet_and_name_a_late_one() {
    let workspace = workspace();
    prepare(&workspace, &format!("shots.npy {ARRAY}"));
    workspace.write("fine.csv", with_times(ricker, -0.2, 0.0005));
    workspace.write("late.csv", with_times(|time| ricker(time - 0.1), 0.0, DT));
    let solve = |wavelet: &str, out: &str| {
        workspace.warnings(&format!(
            "marchenko kernel --grid 300,350 --velocity 2400 --iterations 1 --wavelet {wavelet} --out {out}"
        ))
    };
    solve("ricker:20", "wanted");
    assert!(!solve("fine.csv", "found").contains("fine.csv"));
    let [found, wanted] = ["found", "wanted"].map(|store| workspace.read(store, Wavefield::Direct, 0));
    assert!(error(&found, &wanted) < 1e-3);
    assert_has(&solve("late.csv", "late"), &["late.csv", "--wavelet-zero 0.1"]);
}

#[test]
fn a_doubtful_wavelet_is_named() {
    let workspace = workspace();
    let counted = rows(ricker, -0.2, DT, |time, value| format!("{:.0},{value}", time / DT));
    workspace.write("causal.txt", without_times(causal, 0.0, DT));
    workspace.write("fine.txt", without_times(ricker, -0.2, 0.0005));
    workspace.write("twice.txt", without_times(ricker, -0.2, 0.002));
    workspace.write("good.txt", without_times(ricker, -0.202, DT));
    workspace.write("counted.csv", format!("t,amplitude\n{counted}"));
    workspace.write("two.su", as_trace(Container::Su, ricker, 0.0, DT).repeat(2));
    let warnings = |wavelet: &str| prepare(&workspace, &format!("shots.npy {ARRAY} --wavelet {wavelet}"));
    assert_has(&warnings("causal.txt"), &["looks causal", "--wavelet-zero 0"]);
    assert_has(&warnings("fine.txt"), &["more finely", "band misses"]);
    assert_has(&warnings("twice.txt"), &["band misses", "at 10 Hz"]);
    assert_has(&warnings("ricker:94"), &["band misses"]);
    assert_eq!(warnings("good.txt") + &warnings("ricker:20"), "");
    for (wavelet, words) in [
        ("counted.csv", "time (ms)"),
        ("two.su", "2 traces"),
        ("good.txt --wavelet-zero 200", "not in milliseconds"),
        ("ricker:20 --wavelet-zero 0.1", "peaks at t = 0"),
    ] {
        workspace.refused(&format!("prepare shots.npy {ARRAY} --wavelet {wavelet} --out other"), 2, &[words]);
    }
}

#[test]
fn the_low_cut_rises_from_a_quarter_of_fmin_to_fmin() {
    let workspace = workspace();
    workspace.save("shots.npy", shots(|time| (-(time / 0.005).powi(2)).exp(), 0.0).view());
    prepare(&workspace, &format!("shots.npy {ARRAY}"));
    let whole = first_row(&workspace);
    assert_eq!(prepare(&workspace, &format!("shots.npy {ARRAY} --fmin 10")), "");
    let cut = first_row(&workspace);
    for (index, wanted) in [(0, 0.0), (4, 0.0), (10, 0.5), (16, 1.0), (90, 1.0)] {
        assert!((cut[[index, 0]] / whole[[index, 0]] - wanted).norm() < 1e-5, "frequency {index}");
    }
}

#[test]
fn the_mute_follows_the_wavelets_removal_and_leaves_no_low_frequencies() {
    let workspace = workspace();
    let delayed = |time: f64| ricker(time - 0.1);
    workspace.write("delayed.csv", with_times(delayed, 0.0, DT));
    // A mute at the recorded times would miss all of the delayed direct wave.
    for (traces, wavelet) in [(shots(delayed, 3.0), "delayed.csv"), (shots(ricker, 3.0), "ricker:20")] {
        workspace.save("shots.npy", traces.view());
        assert_eq!(prepare(&workspace, &format!("shots.npy {ARRAY} --wavelet {wavelet} --mute-velocity 2400")), "");
        assert!(error_of_spikes(&workspace) < 0.15, "{wavelet}: {}", error_of_spikes(&workspace));
        let row = first_row(&workspace);
        assert!(length(row.slice(s![..8, ..])) < length(row.slice(s![32..40, ..])), "{wavelet}");
    }
}

#[test]
fn only_a_corrected_kernel_has_new_settings() {
    let workspace = workspace();
    let settings = |flags: &str| {
        prepare(&workspace, &format!("shots.npy {ARRAY} {flags}"));
        workspace.ok("info kernel")["settings"].take()
    };
    workspace.write("plain.txt", without_times(ricker, -0.2, DT));
    workspace.write("timed.csv", with_times(ricker, -0.2, DT));
    let plain = settings("--wavelet plain.txt");
    assert_eq!(settings("--wavelet timed.csv"), plain);
    assert!(plain.get("fmin").is_none() && plain.get("dimensions").is_none());
    assert!(settings("--mute-velocity 2400").get("fmin").is_none());
    assert_eq!(settings("--mute-velocity 2400 --wavelet ricker:20 --fmin 0")["fmin"], 0.0);
    assert_eq!(settings("--mute-velocity 2400 --wavelet ricker:20")["fmin"], 8.125);
}

#[test]
fn a_mute_that_cuts_reflections_or_misses_the_direct_wave_is_named() {
    let workspace = workspace();
    let warnings = |flags: &str| prepare(&workspace, &format!("shots.npy {ARRAY} --wavelet ricker:20 {flags}"));
    for direct in [0.0, 1.0, 10.0] {
        workspace.save("shots.npy", shots(ricker, direct).view());
        assert_eq!(warnings("--mute-velocity 2400"), "", "{direct}");
        assert_has(&warnings("--mute-velocity 1300"), &["cuts reflections"]);
        assert_has(&warnings("--mute-velocity 2400 --mute-delay 0.25"), &["cuts reflections"]);
    }
    assert_has(&warnings("--mute-velocity 7874"), &["misses the direct wave", "about 2400 m/s"]);
}
