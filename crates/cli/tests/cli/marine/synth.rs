//! Model files with a sea surface, buried stations and noise.

use ndarray::Axis;

use crate::workspace::{Workspace, error};

fn write_model(workspace: &Workspace, survey: &str) {
    let layers = "velocity = 2000.0\ndepths = [120.0, 230.0]\ndensities = [1.0, 2.0, 1.2]\nfree_surface = true";
    let grid = "nx = 40\nny = 1\nspacing = 12.5\nnt = 128\ndt = 0.004\nfmax = 125.0";
    workspace.write("model.toml", format!("{layers}\n[survey]\n{grid}\n{survey}"));
}

#[test]
fn noise_has_its_share_and_does_not_depend_on_the_blocks() {
    let workspace = Workspace::new();
    write_model(&workspace, "");
    assert_eq!(workspace.ok("synth model.toml --out clean")["dimensions"], 2);
    write_model(&workspace, "noise = 0.2");
    workspace.ok("synth model.toml --out noisy");
    workspace.ok("synth model.toml --out half --precision f16");
    let traces = |store: &str| {
        let gathers: Vec<_> = (0..40).step_by(3).map(|source| workspace.gather(store, "kernel", source)).collect();
        ndarray::concatenate(Axis(0), &Vec::from_iter(gathers.iter().map(|gather| gather.view()))).unwrap()
    };
    let share = error(&traces("noisy"), &traces("clean"));
    assert!((0.19..0.23).contains(&share), "{share}");
    assert!(error(&traces("half"), &traces("noisy")) < 1e-3);
    workspace.refused("synth model.toml --out clean", 2, &["noise was not given and is now 0.2"]);
}

#[test]
fn stations_lie_at_their_depths_within_the_water() {
    let workspace = Workspace::new();
    write_model(&workspace, "source_depth = 8.0\nreceiver_depth = 110.0");
    workspace.ok("synth model.toml --component vertical-velocity --out vz");
    let geometry = &workspace.ok("info vz")["geometry"];
    assert_eq!([&geometry["sources"]["z"]["max"], &geometry["receivers"]["z"]["min"]], [8.0, 110.0]);
    for (survey, flags, cause) in [
        ("receiver_depth = 130.0", "", "comes up through the survey"),
        ("source_depth = -1.0", "", "source_depth is -1"),
        ("noise = nan", "", "noise is NaN"),
        ("", "--component pressure", "give a receiver_depth"),
    ] {
        write_model(&workspace, survey);
        workspace.refused(&format!("synth model.toml {flags} --out out"), 2, &[cause]);
    }
}
