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

/// In 1500 m/s + 4 z/s: the direct wave that the exact traveltimes give, and the same with the exact amplitudes.
fn waves_in_a_gradient(workspace: &Workspace, offsets: &[f64], point: &str, is_3d: bool) -> [Array2<f32>; 2] {
    let product = 1500.0 * (1500.0 + 4.0 * 260.0_f64);
    let length = |station: usize| offsets[station].hypot(260.0);
    let angle = |station: usize| (1.0 + (4.0 * length(station)).powi(2) / (2.0 * product)).acosh();
    let times = Array2::from_shape_fn((1, offsets.len()), |(_, station)| (angle(station) / 4.0) as f32);
    workspace.save("times.npy", times.view());
    let straight = direct(workspace, &format!("{point} --traveltimes times.npy"));
    let gains = Array2::from_shape_fn((offsets.len(), 1), |(station, _)| {
        let angle = angle(station);
        let in_3d = 4.0 * length(station) / (product.sqrt() * angle.sinh());
        (if is_3d { in_3d } else { (angle / angle.sinh()).sqrt() }) as f32
    });
    let exact = &straight * &gains;
    [straight, exact]
}

#[test]
fn a_gradient_gives_the_amplitudes_of_its_rays_in_2d() {
    let workspace = crate::line::workspace();
    crate::line::prepare(&workspace, &format!("shots.npy {}", crate::line::ARRAY));
    let offsets = Vec::from_iter((0..crate::line::COUNT).map(|index| crate::line::SPACING * index as f64 - 300.0));
    let [straight, exact] = waves_in_a_gradient(&workspace, &offsets, "--grid 300,260", false);
    workspace.save("model.npy", Array2::from_shape_fn((321, 161), |(_, z)| 1500.0 + 10.0 * z as f32).view());
    let found =
        direct(&workspace, "--grid 300,260 --velocity-model model.npy --model-spacing 2.5 --model-origin -100,0");
    let errors = [&found, &straight].map(|wave| error(wave, &exact));
    assert!(errors[0] < 0.01 && errors[1] > 0.03, "{errors:?}");
}

#[test]
fn a_gradient_gives_the_amplitudes_of_its_rays_in_3d_but_not_to_a_store_begun_without() {
    let workspace = Workspace::prepared();
    let offset = |station: u8| (f64::from(station / 5) * 20.0 - 40.0).hypot(f64::from(station % 5) * 20.0 - 40.0);
    let [straight, exact] = waves_in_a_gradient(&workspace, &Vec::from_iter((0..30).map(offset)), POINT, true);
    save_model(&workspace, |[.., z]| 1500.0 + 4.0 * z);
    let words = format!("{SOLVE} --grid 40:60:20,40,260 {MODEL} --out old");
    assert!(!workspace.warnings(&words).contains("straight rays"));
    let errors = [&workspace.read("old", Wavefield::Direct, 0), &straight].map(|wave| error(wave, &exact));
    assert!(errors[0] < 0.01 && errors[1] > 0.03, "{errors:?}");

    // The first release wrote no such setting.
    workspace.edit("old/zarr.json", |bytes| {
        let mut root: serde_json::Value = serde_json::from_slice(bytes).unwrap();
        assert_eq!(root["attributes"]["settings"].as_object_mut().unwrap().remove("amplitudes").unwrap(), "rays");
        root["attributes"]["complete"] = false.into();
        *bytes = serde_json::to_vec(&root).unwrap();
    });
    std::fs::remove_file(workspace.path("old/done/c/0")).unwrap();
    assert_has(&workspace.warnings(&words), &["begun with the amplitudes of straight rays"]);
    assert!(error(&workspace.read("old", Wavefield::Direct, 0), &straight) < 0.01);
}
