//! Stores of each released format version, in `tests/stores`. They are never made again.

use std::path::Path;

use redatum_seismic::marchenko::Wavefield;

use crate::workspace::*;

fn with_stores_of(format: &str) -> Workspace {
    let workspace = Workspace::new();
    for (name, bytes) in files_below(&Path::new(env!("CARGO_MANIFEST_DIR")).join("../../tests/stores").join(format)) {
        workspace.write(name.to_str().unwrap(), bytes);
    }
    workspace
}

#[test]
fn stores_of_format_2_open_resume_and_give_the_same_answer() {
    let workspace = with_stores_of("format-2");
    for store in ["kernel", "greens"] {
        let described = workspace.ok(&format!("info {store}"));
        assert!(described["complete"] == true && described["format_version"] == 2, "{described}");
    }
    let synth = "synth model.toml --precision f16 --compress 0.02 --through ricker:4 --slowest 2000 --max-offset 3000";
    let resumed = workspace.ok(&format!("{synth} --out kernel"));
    assert!(resumed["sources_resumed"] == 264 && resumed["reciprocal"] == true, "{resumed}");
    let solve = "marchenko kernel --grid 0,500 --velocity 2000 --wavelet ricker:4 --window-offset 0.1 --window-taper 1 \
                 --iterations 3 --aperture 600 --save g_minus --save-spacing 20 --save-until 0.5 --save-error 0.001";
    assert_eq!(workspace.ok(&format!("{solve} --out greens"))["points_resumed"], 1);
    workspace.ok(&format!("{solve} --out again"));
    assert!(error(&workspace.gather("again", "g_minus", 0), &workspace.gather("greens", "g_minus", 0)) < 2e-3);
}

#[test]
fn stores_of_format_1_open_resume_and_give_the_same_answer() {
    let workspace = with_stores_of("format-1");
    for store in ["kernel", "greens", "compressed", "grid", "local", "image"] {
        assert_eq!(workspace.ok(&format!("info {store}"))["complete"], true);
    }
    assert_eq!(workspace.ok("synth model.toml --out kernel")["sources_resumed"], 6);
    let solve = "marchenko kernel --grid 0,0,120 --velocity 2000 --wavelet ricker:10 --window-offset 0.01 --window-taper 2 \
                 --iterations 3 --save g_minus,g_plus,f_plus";
    assert_eq!(workspace.ok(&format!("{solve} --out greens"))["points_resumed"], 1);
    workspace.ok(&format!("{solve} --out again"));
    for field in [Wavefield::GMinus, Wavefield::GPlus, Wavefield::FPlus] {
        assert!(error(&workspace.read("again", field, 0), &workspace.read("greens", field, 0)) < 1e-5);
    }

    let focusing = "--velocity 2000 --wavelet ricker:10 --window-offset 0.01 --window-taper 2 --iterations 3";
    for (words, store, field, resumed) in [
        (
            format!("marchenko compressed --grid 0:10:10,0:10:10,120 {focusing} --save g_minus,g_plus"),
            "grid",
            "g_minus",
            "points_resumed",
        ),
        ("mdd grid --iterations 2 --psf".into(), "local", "reflectivity", "virtual_sources_resumed"),
        (format!("image kernel --grid 0,0,100:120:20 {focusing}"), "image", "image", "depths_resumed"),
    ] {
        assert!(workspace.ok(&format!("{words} --out {store}"))[resumed].as_u64() > Some(1), "{store}");
        workspace.ok(&format!("{words} --out again --overwrite"));
        assert!(error(&workspace.gather("again", field, 0), &workspace.gather(store, field, 0)) < 1e-4, "{store}");
    }
    assert_eq!(workspace.ok("compress kernel --precision f16 --tolerance 0.15 --out compressed")["sources_resumed"], 6);
}
