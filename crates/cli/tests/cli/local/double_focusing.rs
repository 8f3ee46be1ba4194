use super::{FOCUS, Flat};
use crate::line::assert_has;

#[test]
fn one_convolution_gives_the_reflectivity_and_the_adaptive_form_survives_a_wrong_scale() {
    let line = Flat::line();
    let judge = |flags: &str| {
        let answer = line.deconvolve(flags);
        let score = line.score(0.0);
        println!("{flags}: {score:?} {} {}", answer["matched_scale"], answer["warnings"]);
        (score, answer)
    };
    line.redatum("--tune");
    let (right, answer) = judge("--double-focusing");
    assert!(right.error < 0.2 && right.ghost < 0.15 && answer["warnings"] == serde_json::json!([]));
    assert!(judge("--double-focusing --adaptive").0.error < 0.2);

    for scale in [0.7, 1.3] {
        line.redatum(&format!("--tune --scale {scale}"));
        let (plain, answer) = judge("--double-focusing");
        assert_has(&answer["warnings"].to_string(), &["So multiples remain", "adaptive"]);
        let (adapted, answer) = judge("--double-focusing --adaptive");
        assert!((answer["matched_scale"].as_f64().unwrap() * scale - 1.0).abs() < 0.1);
        assert!(adapted.error < 0.25 && adapted.best_fit.1 < 0.5 * plain.best_fit.1, "{scale}");
    }
}

#[test]
fn fields_that_do_not_suit_are_refused_or_doubted() {
    let Flat { workspace, .. } = Flat::line();
    let focus =
        |flags: &str| workspace.ok(&format!("marchenko kernel --grid 0:60:20,440 {FOCUS} {flags} --out g --overwrite"));
    let job = "mdd g --double-focusing --out local";
    focus("");
    workspace.refused(job, 2, &["has no f_plus", "--save"]);
    focus("--save g_minus,f_plus --free-surface");
    workspace.refused(job, 2, &["free-surface", "plain Marchenko equations"]);
    focus("--save g_minus,f_plus");
    workspace.refused(&format!("{job} --adaptive"), 2, &["has no g0_minus"]);
    workspace.refused(&format!("{job} --tune"), 2, &["cannot be used with"]);
    workspace.refused("mdd g --adaptive --out local", 2, &["--double-focusing"]);
    assert_has(&workspace.warnings(job), &["T squared times"]);
    assert_eq!(workspace.ok(job)["virtual_sources_resumed"], 4);
}
