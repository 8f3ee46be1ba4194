//! Marchenko on data that still has its surface multiples.

pub mod survey;

use redatum_seismic::layered::Component;
use serde_json::json;

use crate::workspace::*;
use survey::{FOCUS, Survey, flat, uneven_line, warns};

/// With the kernel `kernel`, between uneven stations.
fn line(free_surface: bool) -> Survey {
    let survey = Survey::line(free_surface);
    let stations = uneven_line(16.0, 0.0);
    survey.record("kernel", Component::Up, [&stations, &stations], flat);
    survey
}

#[test]
fn an_uneven_line_over_dipping_layers_gives_the_exact_fields() {
    let survey = line(true);
    let answer = survey.assert_solves("kernel --free-surface", flat, [0.135, 0.016]);
    assert!(answer["kernel_passes"].as_u64() <= Some(7), "{answer}");
    survey.assert_solves("kernel --free-surface --solver lsqr", flat, [0.135, 0.016]);
    survey.assert_solves("kernel --free-surface --iterations 12", flat, [0.135, 0.016]);
    survey.assert_same_on_a_cluster("kernel --free-surface");

    // The two interfaces above the point let this much through.
    let transmission = ((1.0 - (1.1_f64 / 3.1).powi(2)) * (1.0 - (1.0_f64 / 3.2).powi(2))).sqrt();
    let found = survey.solve("kernel --free-surface --true-amplitude")["transmission"].as_f64().unwrap();
    assert!((found / transmission - 1.0).abs() < 0.01, "{found}");

    survey.prepare("kernel", "strong", "--scale 5000");
    let answer = survey.assert_solves("strong --free-surface --scale auto", flat, [0.135, 0.016]);
    assert!((5000.0 * answer["scale"].as_f64().unwrap() - 1.0).abs() < 0.02, "{answer}");
}

#[test]
fn a_compressed_3d_survey_gives_the_exact_fields() {
    let survey = Survey::area(true, 0.0, 0.0);
    survey.workspace.ok("synth model.toml --out kernel --compress 0.01");
    // So small a survey leaves 0.4 of g⁻ to its edges, with any data.
    survey.assert_solves("kernel --free-surface", flat, [0.52, 0.025]);
    assert!(warns(&survey.solve("kernel"), "multiples of a sea surface"));
    assert!(survey.errors(flat)[1] > 0.2, "{:?}", survey.errors(flat));
}

#[test]
fn the_wrong_equations_for_the_data_are_named() {
    let marine = line(true);
    let answer = marine.solve("kernel");
    assert!(warns(&answer, "Give --free-surface") && marine.errors(flat)[0] > 0.5, "{answer}");
    assert!(warns(&marine.solve("kernel --free-surface --scale=-1"), "polarity"));
    let image = marine.workspace.ok(&format!("image kernel --grid -50:50:50,380:400:20 {FOCUS} --out image"));
    assert!(warns(&image, "multiples of a sea surface"), "{image}");

    let clean = line(false);
    let answer = clean.assert_solves("kernel", flat, [0.135, 0.016]);
    assert!(answer["surface_multiples"].as_f64().unwrap().abs() < 0.1, "{answer}");
    assert!(warns(&clean.solve("kernel --free-surface"), "the data has none"));

    clean.write_stations("towed.csv", &uneven_line(16.0, 9.0));
    clean.prepare("kernel", "towed", "--sources towed.csv --receivers towed.csv");
    assert!(warns(&clean.solve("towed --free-surface"), "they are at z = 9"));
}

#[test]
fn an_image_has_the_reflector_and_not_the_surface_multiple() {
    let survey = line(true);
    // A surface multiple comes as if from 420 m, and the reflector at 560 m has a coefficient of a third.
    let image = |flags: &str| {
        let words =
            format!("image kernel --grid 0,420:560:70 {FOCUS} --edge-taper 250 --out image --overwrite {flags}");
        let answer = survey.workspace.ok(&words);
        (survey.workspace.gather("image", "image", 0), answer)
    };
    let (found, answer) = image("--free-surface");
    assert!(found[[0, 0]].abs() < 0.03 && (found[[0, 2]] - 1.0 / 3.0).abs() < 0.05, "{found}");
    assert_eq!(answer["warnings"], json!([]));
    assert!(image("").0[[0, 0]].abs() > 0.1);
}

#[test]
fn a_store_does_not_resume_with_other_equations() {
    let workspace = Workspace::prepared();
    let solve = format!("{SOLVE} --grid 0,0,250 --out greens");
    workspace.ok(&format!("{solve} --free-surface"));
    assert_eq!(workspace.ok(&format!("{solve} --free-surface"))["points_resumed"], 1);
    workspace.refused(&solve, 2, &["free", "--overwrite"]);
}
