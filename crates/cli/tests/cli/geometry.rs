//! Lines that are crooked or oblique, points outside the survey, and stations that Marchenko cannot use.

use ndarray::s;
use redatum_seismic::marchenko::Wavefield;

use crate::line::*;
use crate::workspace::{PREPARE, SOLVE, Workspace, error};

const FOCUS: &str = "marchenko kernel --velocity 2400 --wavelet ricker:20 --iterations 1 --overwrite";

#[test]
fn a_crooked_line_is_2d_unless_overruled() {
    let workspace = workspace();
    workspace.write("line.csv", table(|index| [SPACING * index, if index == 7.0 { 12.0 } else { 0.0 }, 0.0]));
    assert_eq!(prepare(&workspace, &format!("shots.npy {ARRAY}")), "");
    let info = workspace.ok("info kernel");
    assert!(info["dimensions"] == 2 && info["settings"]["dimensions"] == 2, "{info}");
    workspace.ok(&format!("{FOCUS} --grid 210,12,350 --out greens"));
    assert_eq!(workspace.ok(&format!("prepare shots.npy {ARRAY} --dimensions 3 --out area"))["dimensions"], 3);

    workspace.write("line.csv", table(|index| [SPACING * index, 20.0 * (index - 10.0).abs(), 0.0]));
    assert_has(&prepare(&workspace, &format!("shots.npy {ARRAY}")), &["taken as 3D", "--dimensions 2"]);
    assert_eq!(prepare(&workspace, &format!("shots.npy {ARRAY} --dimensions 2")), "");
    assert_eq!(workspace.ok("info kernel")["dimensions"], 2);
    workspace.refused(&format!("{PREPARE} --dimensions 2 --out grid"), 2, &["side by side"]);
}

#[test]
fn a_grid_follows_an_oblique_line() {
    let workspace = workspace();
    prepare(&workspace, &format!("shots.npy {ARRAY}"));
    workspace.ok(&format!("{FOCUS} --grid 100:200:100,350 --out wanted"));
    workspace.write("line.csv", table(|index| [512_400.0 - 18.0 * index, 6_512_300.0 + 24.0 * index, 0.0]));
    prepare(&workspace, &format!("shots.npy {ARRAY}"));
    workspace.write("points.csv", "x,z\n100,350\n200,350\n");
    for points in ["--grid 100:200:100,350", "--points points.csv"] {
        let output = workspace.command(&format!("{FOCUS} {points} --out found")).output().unwrap();
        assert_has(&String::from_utf8_lossy(&output.stderr), &["distance along it", "x from 512280 to 512340"]);
        let [found, wanted] = ["found", "wanted"].map(|store| workspace.read(store, Wavefield::GMinus, 1));
        assert!(error(&found, &wanted) < 1e-4);
    }
    let whereabouts = ["outside", "x from 512040 to 512400", "y from 6512300 to 6512780", "from 0 to 600"];
    for grid in ["512200,350", "0,0,350"] {
        workspace.refused(&format!("{FOCUS} --grid {grid} --out found"), 2, &whereabouts);
    }
}

#[test]
fn a_point_outside_the_survey_is_named() {
    let workspace = workspace();
    prepare(&workspace, &format!("shots.npy {ARRAY}"));
    let on_line = |grid: &str| workspace.warnings(&format!("{FOCUS} --grid {grid} --out greens"));
    assert!(!on_line("0:600:600,350").contains("outside"));
    assert_has(
        &on_line("500:900:200,350"),
        &["2 focal point(s) lie outside", "point 1", "by 100 m", "x from 0 to 600"],
    );

    let workspace = Workspace::prepared();
    let solve = |grid: &str| format!("{SOLVE} --iterations 1 --grid {grid} --out greens --overwrite");
    assert!(!workspace.warnings(&solve("0:100:100,0:80:80,200")).contains("outside"));
    assert_has(&workspace.warnings(&solve("40,-150,200")), &["outside", "by 150 m"]);
    workspace.refused(&solve("512400,6512300,200"), 2, &["outside", "x from 0 to 100, y from 0 to 80, z = 0"]);
}

#[test]
fn prepare_says_what_marchenko_would_make_of_the_stations() {
    let workspace = workspace();
    let words = format!("shots.npy {}", ARRAY.replace("--sources line.csv", "--sources sources.csv"));
    let with_sources = |station: fn(f64) -> [f64; 3]| {
        workspace.write("sources.csv", table(station));
        prepare(&workspace, &words)
    };
    assert_eq!(with_sources(|index| [SPACING * index + 1.0, 0.5, 0.2]), "");
    assert_has(&with_sources(|index| [SPACING * index, 0.0, -3.0]), &["3 m above"]);
    assert_has(&workspace.warnings(&format!("{FOCUS} --grid 300,350 --out greens")), &["3 m above"]);
    assert_has(&with_sources(|index| [SPACING * index, 0.0, 10.0]), &["cannot use", "10 m above or below"]);
    assert_has(&with_sources(|index| [SPACING * (index + 0.5), 0.0, 0.0]), &["cannot use", "--match-tolerance 16.5"]);
    assert_has(&with_sources(|index| [SPACING * (20.0 - index), 0.0, 0.0]), &["another order", "--stations"]);
    assert_eq!(prepare(&workspace, &format!("{words} --stations line.csv")), "");

    workspace.save("shots.npy", shots(ricker, 0.0).slice(s![..;10, .., ..]));
    workspace.write("sources.csv", "x,z\n0,0\n300,0\n600,0\n");
    assert_has(&prepare(&workspace, &words), &["3 sources and 21 receivers", "--stations", "--fill-reciprocal"]);
    assert_eq!(prepare(&workspace, &format!("{words} --stations sources.csv")), "");
}
