//! Values in the wrong unit, for the commands that make a kernel.

use crate::line::*;

#[test]
fn a_flag_in_the_wrong_unit_is_refused_or_named() {
    let workspace = workspace();
    let with = |from: &str, to: &str| format!("shots.npy {}", ARRAY.replace(from, to));
    let and = |flags: &str| format!("shots.npy {ARRAY} {flags}");
    workspace.write("km.csv", table(|index| [512.4 + 0.03 * index, 6512.3, 0.0]));
    workspace.write("degrees.csv", table(|index| [5.1 + 4e-4 * index, 58.7, 0.0]));
    workspace.write("cm.csv", table(|index| [3000.0 * index, 0.0, 0.0]));
    for (words, message) in [
        (with("0.004", "4"), "4 ms is 0.004"),
        (with("0.004", "4") + " --wavelet ricker:20", "4 ms is 0.004"),
        (with("0.004", "4000"), "dt is in seconds"),
        (with("0.004", "0.000004"), "dt in seconds"),
        (with("line.csv", "km.csv"), "not km"),
        (with("line.csv", "degrees.csv"), "degrees"),
        (with("60", "0.06"), "kHz"),
        (and("--fmin 70"), "below fmax"),
        (and("--wavelet ricker:0.02"), "kHz"),
        (and("--wavelet ricker:126"), "rad/s"),
        (and("--wavelet ricker:20 --stabilisation 1"), "percent"),
        (and("--mute-velocity 2.4"), "km/s"),
        (and("--mute-velocity 2400 --mute-delay 50"), "milliseconds"),
        (and("--mute-velocity 2400 --mute-taper 20"), "milliseconds"),
        (and("--compress 1"), "percent"),
    ] {
        workspace.refused(&format!("prepare {words} --out other"), 2, &[message]);
    }
    for (words, message) in [
        (with("0.004", "0.5"), "0.5 ms is 0.0005"),
        (with("0.004", "0.000004").replace("--fmax 60", ""), "microseconds"),
        (with("line.csv", "cm.csv"), "--coordinate-scalar"),
        (with("60", "377"), "rad/s"),
        (and("--tmax 600"), "milliseconds"),
        (and("--fmin 50"), "rad/s"),
        (and("--fmin 0.008"), "kHz"),
        (and("--band-taper 0.01"), "kHz"),
        (and("--band-taper 94"), "rad/s"),
        (and("--wavelet ricker:20 --stabilisation 0.5"), "percent"),
        (and("--compress 0.5"), "percent"),
        (and("--weights 0.03"), "about 30"),
        (and("--weights 900"), "length in metres"),
    ] {
        assert_has(&prepare(&workspace, &words), &[message]);
    }
    assert_eq!(prepare(&workspace, &and("--tmax 3 --fmin 4 --band-taper 10 --weights 30")), "");
    assert_eq!(prepare(&workspace, &and("--weights 1 --scale 250")), "");
    workspace.refused("compress kernel --tolerance 2 --out other", 2, &["2 percent is 0.02"]);
}

#[test]
fn surveys_of_any_size_are_quiet() {
    let workspace = workspace();
    // Ultrasound, radar, a near-surface spread, a fibre, and a regional array.
    for (spacing, dt) in [(1e-3, 1e-7), (0.05, 2e-10), (0.5, 2.5e-4), (1.0, 0.004), (1e4, 0.25)] {
        workspace.write("line.csv", table(|index| [spacing * index, 0.0, 0.0]));
        let band = format!("--fmax {} --wavelet ricker:{}", 60.0 * DT / dt, 20.0 * DT / dt);
        // The traces are those of the usual line, so the scale makes up for the cells.
        let words =
            format!("shots.npy --sources line.csv --receivers line.csv --dt {dt} {band} --scale {}", SPACING / spacing);
        assert_eq!(prepare(&workspace, &words), "", "{spacing} m");
    }
}

#[test]
fn a_model_in_the_wrong_unit_is_refused_or_named() {
    const MODEL: &str = "velocity = 2400\ndepths = [80, 200]\ndensities = [1000, 2000, 1500]\n\
                         survey = { nx = 3, ny = 3, spacing = 30, nt = 60, dt = 0.004, fmax = 58 }";
    const SYNTH: &str = "synth model.toml --out kernel --overwrite";
    let workspace = workspace();
    workspace.write("model.toml", MODEL);
    assert_eq!(workspace.warnings(SYNTH), "");
    for (from, to, message) in
        [("2400", "2.4", "km/s"), ("0.004", "4", "4 ms"), ("= 30", "= 0.03", "not km"), ("58", "0.058", "kHz")]
    {
        workspace.write("model.toml", MODEL.replace(from, to));
        workspace.refused(SYNTH, 2, &["model.toml", message]);
    }
    for (from, to, message) in [
        ("80, 200", "0.08, 0.2", "not km"),
        ("80, 200", "800, 2000", "after the record ends"),
        ("1000,", "1.0,", "one unit"),
        ("58", "364", "rad/s"),
    ] {
        workspace.write("model.toml", MODEL.replace(from, to));
        assert_has(&workspace.warnings(SYNTH), &[message]);
    }
}
