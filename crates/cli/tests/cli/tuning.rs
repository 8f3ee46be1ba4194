//! `--tune`, against exact fields, reflection coefficients and reflectivities.

use redatum_seismic::layered::Component;
use redatum_store::Results;

use crate::line::assert_has;
use crate::local::{COEFFICIENTS, DEPTHS, FOCUS, Flat};
use crate::marine::free_surface::survey::{Survey, Wavelet, air_gun, flat, uneven_line};

impl Survey {
    /// The errors of g⁻ and g⁺ with the settings that were chosen by hand, and with the tuned ones.
    fn by_hand_and_tuned(&self, words: &str, wavelet: Wavelet) -> [[f32; 2]; 2] {
        self.solve(words);
        let by_hand = self.errors(wavelet);
        let [x, y, z] = self.point;
        let tuned = format!("marchenko {words} --grid {x},{y},{z} --velocity 2000 --wavelet ricker:15 --tune");
        assert_eq!(self.workspace.warnings(&format!("{tuned} --out greens --overwrite")), "", "{words}");
        let errors = [by_hand, self.errors(wavelet)];
        println!("{words}: {errors:?}");
        errors
    }
}

#[test]
fn every_scheme_gains_on_uneven_stations_over_dip() {
    let stations = uneven_line(16.0, 0.0);
    for (free_surface, words) in [(false, "kernel"), (true, "kernel --free-surface")] {
        let survey = Survey::line(free_surface);
        survey.record("kernel", Component::Up, [&stations, &stations], flat);
        let [by_hand, tuned] = survey.by_hand_and_tuned(words, flat);
        assert!(tuned[0] < 0.6 * by_hand[0] && tuned[1] < 0.02, "{words}");
    }
    let survey = Survey::line(true);
    let [sources, receivers] = [uneven_line(28.0, 8.0), uneven_line(16.0, 100.0)];
    survey.record("up", Component::Up, [&sources, &receivers], air_gun);
    survey.record("down", Component::Down, [&sources, &receivers], air_gun);
    let [by_hand, tuned] = survey.by_hand_and_tuned("up --down down", air_gun);
    assert!(tuned[0] < by_hand[0] && tuned[1] < 0.03);
}

#[test]
fn the_choice_is_stated_yields_to_flags_and_holds_for_your_own_direct_waves() {
    let Flat { workspace, .. } = Flat::line();
    let job = format!("marchenko kernel --grid 0,440 {FOCUS}");
    let tuned = workspace.ok(&format!("{job} --tune --out tuned"));
    let chosen = |answer: &serde_json::Value| {
        ["window_offset", "window_taper", "edge_taper"].map(|name| answer[name].as_f64().unwrap())
    };
    let [offset, taper, edge] = chosen(&tuned);
    assert!((0.035..0.06).contains(&offset) && (200.0..500.0).contains(&edge), "{tuned}");
    assert_eq!(chosen(&workspace.ok(&format!("{job} --out plain"))), [0.045, 10.0, 0.0]);
    assert_eq!(chosen(&workspace.ok(&format!("{job} --tune --edge-taper 99 --out part"))), [offset, taper, 99.0]);
    assert_eq!(workspace.ok(&format!("{job} --tune --out tuned"))["points_resumed"], 1);
    workspace.refused(&format!("{job} --out tuned"), 2, &["was"]);

    workspace.ok("export plain --field direct --out direct.su");
    let own = chosen(&workspace.ok("marchenko kernel --direct direct.su --tune --out own"));
    assert!((own[0] - offset).abs() < 0.006 && (own[2] / edge - 1.0).abs() < 0.1, "{own:?}");
}

#[test]
fn an_image_has_each_coefficient_and_says_where_it_is_not_lit() {
    let Flat { workspace, .. } = Flat::line();
    let image = |x: &str, depth: f64, flags: &str| {
        let warnings =
            workspace.warnings(&format!("image kernel --grid={x},{depth} {FOCUS} {flags} --out i --overwrite"));
        (workspace.gather("i", "image", 0), warnings)
    };
    for (depth, coefficient) in DEPTHS.into_iter().zip(COEFFICIENTS) {
        let (tuned, _) = image("-300:300:300", depth, "--tune");
        println!("{depth}: {}", &tuned / coefficient);
        assert!(tuned.iter().all(|value| (value / coefficient - 1.0).abs() < 0.05), "{depth}: {tuned}");
    }
    assert!(image("0", 760.0, "--edge-taper 300").0[[0, 0]] / COEFFICIENTS[3] < 0.9);
    assert!(Results::open(&workspace.path("i"), Some("illumination")).is_err());
    let edge = workspace.warnings(&format!("image kernel --grid 0:990:990,640:760:60 {FOCUS} --tune --out edge"));
    assert_has(&edge, &["the survey lights 3 of the 6 points"]);
}

#[test]
fn the_reflectivity_is_right_away_from_the_middle_and_no_iteration_harms_it() {
    let line = Flat::line();
    line.redatum("--tune");
    let errors = |flags: &str| {
        let answer = line.deconvolve(flags);
        assert_eq!(answer["warnings"], serde_json::json!([]), "{flags}");
        let errors = [0.0, 220.0].map(|x| line.score(x).error);
        println!("{flags}: {errors:?}");
        errors
    };
    let tuned = errors("--tune");
    assert!(tuned[0] < 0.12 && tuned[1] < 0.2);
    assert!(tuned[1] < 0.6 * errors("--stabilise")[1]);
    for flags in ["--iterations 100", "--per-frequency", "--reciprocal"] {
        let other = errors(&format!("--tune {flags}"));
        assert!(other[0] < 1.2 * tuned[0] && other[1] < 1.2 * tuned[1], "{flags}");
    }
    line.workspace.ok("compress kernel --precision f16 --out other");
    line.workspace.refused("mdd --down kernel --up other --tune --out two", 2, &["leave it out"]);
}
