//! Velocity models and traveltimes in the wrong units, or on their side.

use ndarray::{Array2, Array3};

use crate::workspace::{STATIONS, Workspace};

const SOLVE: &str = "marchenko kernel --wavelet ricker:20 --grid 40,40,160 --iterations 1";
const MODEL: &str = "--velocity-model model.npy --model-spacing 20";

/// 1500 m/s at the top, and 2600 m/s at a depth of 220 m.
fn gradient() -> Array3<f32> {
    Array3::from_shape_fn((12, 12, 12), |(.., z)| 1500.0 + 100.0 * z as f32)
}

#[test]
fn velocities_in_other_units_are_caught() {
    let workspace = Workspace::prepared();
    for (model, words) in [(gradient() / 1e3, "km/s"), (gradient().recip(), "slowness"), (gradient() * 6.0, "ft/s")] {
        workspace.save("model.npy", model.view());
        workspace.refused(&format!("{SOLVE} {MODEL} --out greens"), 2, &["model.npy", words]);
    }
    let warnings = |model: Array3<f32>, flags: &str| {
        workspace.save("model.npy", model.view());
        workspace.warnings(&format!("{SOLVE} {MODEL}{flags} --out greens --overwrite"))
    };
    assert!(warnings(gradient() / 0.3048, "").contains("ft/s"));
    assert!(warnings(1e6 / gradient(), "").contains("slownesses"));
    assert!(warnings(gradient().reversed_axes(), "").contains("--model-axes"));
    assert!(!warnings(gradient().reversed_axes(), " --model-axes z,y,x").contains("model.npy"));
    assert!(warnings(gradient(), "000").contains("20000 m apart"));
    assert!(!warnings(gradient(), "").contains("model.npy"));
    workspace.refused(&format!("{SOLVE} {} --out other", MODEL.replace("20", "0.02")), 2, &["km"]);
}

#[test]
fn traveltimes_in_other_units_are_refused() {
    let workspace = Workspace::prepared();
    for (time, words) in [(100.0, "not in ms or samples"), (25.0, "not in ms or samples"), (1e-4, "faster than")] {
        workspace.save("times.npy", Array2::from_elem((1, STATIONS), time).view());
        workspace.refused(&format!("{SOLVE} --traveltimes times.npy --out greens"), 2, &[words]);
    }
}
