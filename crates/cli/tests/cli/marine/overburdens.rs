//! Direct waves through a velocity model.

use ndarray::{Array2, Array3};
use redatum_seismic::marchenko::Wavefield;

use crate::line::assert_has;
use crate::workspace::{Workspace, error};

const SOLVE: &str = "marchenko kernel --wavelet ricker:20 --iterations 1 --batch 1";
const POINT: &str = "--grid 40,40,260";
/// For a model of 41 × 37 × 71 nodes, whose top lies 50 m above the stations.
const MODEL: &str = "--velocity-model model.npy --model-spacing 5 --model-origin -50,-50,-50";

fn save_model(workspace: &Workspace, velocity: impl Fn([f64; 3]) -> f64) -> Array3<f32> {
    let at = |(x, y, z)| velocity([x, y, z].map(|index| 5.0 * index as f64 - 50.0)) as f32;
    let model = Array3::from_shape_fn((41, 37, 71), at);
    workspace.save("model.npy", model.view());
    model
}

fn direct(workspace: &Workspace, words: &str) -> Array2<f32> {
    workspace.ok(&format!("{SOLVE} {words} --out greens --overwrite"));
    workspace.read("greens", Wavefield::Direct, 0)
}

#[test]
fn one_velocity_under_any_air_gives_the_wave_of_that_velocity() {
    let workspace = Workspace::prepared();
    let wanted = direct(&workspace, &format!("{POINT} --velocity 2000"));
    for air in [2000.0, 0.0, f64::NAN, 343.0] {
        // Some stations are buried, and others stand up to 5 m above the first node of the ground.
        let model = save_model(&workspace, |[x, _, z]| if z < 4.0 - 0.2 * x.max(0.0) { air } else { 2000.0 });
        assert!(error(&direct(&workspace, &format!("{POINT} {MODEL}")), &wanted) < 1e-3, "{air}");
        workspace.write("model.bin", Vec::from_iter(model.iter().flat_map(|value| value.to_le_bytes())));
        let raw = MODEL.replace("model.npy", "model.bin --model-shape 41,37,71");
        assert!(error(&direct(&workspace, &format!("{POINT} {raw}")), &wanted) < 1e-3, "{air}");
    }
}

#[test]
fn air_in_the_wrong_place_is_named() {
    let workspace = Workspace::prepared();
    let words = format!("{SOLVE} {POINT} {MODEL} --out greens");
    save_model(&workspace, |[.., z]| if z < 60.0 { 0.0 } else { 2000.0 });
    workspace.refused(&words, 2, &["station 0", "in the air, 60.0 m above the ground"]);
    save_model(&workspace, |[.., z]| if z == 100.0 { 0.0 } else { 2000.0 });
    workspace.refused(&words, 2, &["model.npy", "(0, 0, 30)", "only at the top of a column"]);
    save_model(&workspace, |[.., z]| if z < 80.0 { 340.0 } else { 2000.0 });
    assert_has(&workspace.warnings(&words), &["model.npy", "taken as soil"]);
}
