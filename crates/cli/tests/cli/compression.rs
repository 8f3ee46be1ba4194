//! Compressed kernels, a narrower band, and kernels that do not fit in memory.

use redatum::Engine;
use redatum_seismic::marchenko::Wavefield::GMinus;

use crate::workspace::*;

/// Two blocks of stations, and 16 frequencies.
const MODEL: &str = "velocity = 2000.0\ndepths = [90.0, 260.0]\ndensities = [1.0, 2.4, 1.0]\ndip = 4.0\n\
                     survey = { nx = 20, ny = 16, spacing = 15.0, nt = 32, dt = 0.016, fmax = 15.0 }";
const POINT: &str = "--velocity 2000 --wavelet ricker:6 --window-taper 1 --iterations 4 --grid 0:20:10,0,340";
const SMALL: &str = "--precision f16 --compress 0.01";

fn with_model() -> Workspace {
    let workspace = Workspace::new();
    workspace.write("model.toml", MODEL);
    workspace
}

fn difference(workspace: &Workspace, stores: [&str; 2]) -> f32 {
    error(&workspace.read(stores[0], GMinus, 1), &workspace.read(stores[1], GMinus, 1))
}

#[test]
fn a_compressed_kernel_is_smaller_and_gives_nearly_the_same() {
    let workspace = with_model();
    let dense = workspace.ok("synth model.toml --out dense")["bytes"].as_f64().unwrap();
    workspace.ok(&format!("marchenko dense {POINT} --out wanted"));
    for (flags, size, limit) in [
        ("--precision f16", 0.51, 1e-3),
        ("--tolerance 1e-4", 0.6, 1e-4),
        ("--precision f16 --tolerance 0.01", 0.15, 0.01),
    ] {
        let made = workspace.ok(&format!("compress dense {flags} --out small --overwrite"));
        assert!(
            made["bytes"].as_f64().unwrap() < size * dense && (1e-5..=limit).contains(&made["error"].as_f64().unwrap()),
            "{made}"
        );
        assert_eq!(workspace.ok("info small")["error"], made["error"]);
        workspace.ok(&format!("marchenko small {POINT} --out found --overwrite"));
        assert!(f64::from(difference(&workspace, ["found", "wanted"])) < 2.0 * limit, "{flags}");
        let [small, whole] = ["small", "dense"].map(|store| workspace.gather(store, "kernel", 300));
        assert!(f64::from(error(&small, &whole)) < 3.0 * limit, "{flags}");
    }
    let engine = Engine::local();
    assert!(engine.dot_test(&engine.load(workspace.path("small")).unwrap().convolution(), 1).unwrap() < 1e-5);

    // Straight from the model, and with room for only a few frequencies at a time.
    workspace.ok(&format!("synth model.toml {SMALL} --threads 1 --memory {} --out direct", (36 << 20) + 7_000_000));
    assert!(workspace.files("direct/factors") == workspace.files("small/factors"));
    for (words, message) in [
        ("compress small --precision f16", "compressed already"),
        ("compress dense", "give --precision f16"),
        ("compress dense --precision f16 --tolerance 1e-4", "f32 goes down to"),
        ("synth model.toml --compress 1", "below 1"),
        ("synth model.toml --compress nan", "below 1"),
    ] {
        workspace.refused(&format!("{words} --out other"), 2, &[message]);
    }
    workspace.refused("synth model.toml --precision f16 --out direct", 2, &["tolerance was 0.01"]);
}

#[test]
fn prepare_and_mdd_compress_and_other_traces_are_noticed() {
    let workspace = Workspace::new();
    let prepare = format!("{PREPARE} --compress 1e-4 --out small");
    workspace.ok(&prepare);
    workspace.ok(&format!("{PREPARE} --out dense"));
    assert!(error(&workspace.gather("small", "kernel", 7), &workspace.gather("dense", "kernel", 7)) < 2e-4);
    workspace.save("traces.npy", traces().view());
    assert_eq!(workspace.ok(&prepare)["sources_resumed"], STATIONS);
    workspace.save("traces.npy", (2.0 * traces()).view());
    workspace.refused(&prepare, 2, &["other traces"]);

    crate::mdd::save_fields(&workspace);
    let mdd = format!("{} --iterations 30 --precision f16 --out local --overwrite", crate::mdd::OWN);
    assert_eq!([&workspace.ok(&mdd)["kernel_reused"], &workspace.ok(&mdd)["kernel_reused"]], [false, true]);
    assert!((5e-5..2e-3).contains(&crate::mdd::worst_error(&workspace, "local")));
}

#[test]
fn a_damaged_tile_or_a_wrong_rank_is_refused_by_name() {
    const SHARD: &str = "kernel/factors/c/7/1/0/0/0";
    let (workspace, synth) = (with_model(), format!("synth model.toml {SMALL} --out kernel"));
    workspace.ok(&synth);
    let (whole, solve) = (workspace.files("kernel"), format!("marchenko kernel {POINT} --out greens"));
    let damages: [(&str, &dyn Fn()); 4] = [
        ("factors/c/7/1/0/0/0 is lost", &|| std::fs::remove_file(workspace.path(SHARD)).unwrap()),
        ("factors/c/7/1/0/0/0 is cut", &|| workspace.edit(SHARD, |bytes| bytes.truncate(5000))),
        ("tile of frequency 7, source block 1 and receiver block 0", &|| workspace.edit(SHARD, |bytes| bytes[99] ^= 1)),
        ("rank/c/0/1/0 is altered", &|| workspace.edit("kernel/rank/c/0/1/0", |bytes| bytes[0] ^= 1)),
    ];
    for (words, damage) in damages {
        damage();
        workspace.refused(&solve, 2, &[words]);
        assert_eq!(workspace.ok("info kernel")["complete"], false);
        assert_eq!(workspace.ok(&synth)["sources_resumed"], 256);
        assert!(workspace.files("kernel") == whole);
    }
    // As another program would write it, with a sound checksum.
    for (rank, words) in
        [(1, "does not match the factors"), (-1, "does not match the factors"), (1 << 30, "claims the rank")]
    {
        workspace.edit("kernel/rank/c/0/1/0", |bytes| {
            bytes[7 * 8..][..4].copy_from_slice(&i32::to_le_bytes(rank));
            bytes.truncate(bytes.len() - 4);
            bytes.extend(crc32c::crc32c(bytes).to_le_bytes());
        });
        workspace.refused(&solve, 2, &["frequency 7 and source block 1", words]);
    }
}

#[test]
fn fmax_loads_only_its_band() {
    let workspace = with_model();
    workspace.ok("synth model.toml --out whole");
    workspace.write("model.toml", MODEL.replace("fmax = 15.0", "fmax = 12.0"));
    workspace.ok("synth model.toml --out narrow");
    std::fs::remove_dir_all(workspace.path("whole/kernel/c/14")).unwrap();
    workspace.ok(&format!("marchenko whole {POINT} --fmax 12 --out found"));
    workspace.ok(&format!("marchenko narrow {POINT} --out wanted"));
    assert!(difference(&workspace, ["found", "wanted"]) < 1e-6);
    workspace.refused(&format!("marchenko whole {POINT} --fmax 11 --out found"), 2, &["up to 11.7 Hz"]);
}

#[test]
fn a_kernel_larger_than_memory_is_streamed() {
    let workspace = with_model();
    for flags in ["", "--precision f16"] {
        let bytes =
            workspace.ok(&format!("synth model.toml {flags} --out kernel --overwrite"))["bytes"].as_u64().unwrap();
        let solve = format!("marchenko kernel {POINT} --solver cgls --threads 1 --overwrite");
        assert_eq!(workspace.ok(&format!("{solve} --out wanted"))["streamed_bytes"], 0);
        let tight = format!("{solve} --out found --memory {}", (36 << 20) + bytes * 9 / 10);
        let streamed = workspace.ok(&tight)["streamed_bytes"].as_u64().unwrap();
        assert!((bytes / 10..bytes).contains(&streamed), "{streamed} of {bytes}");
        assert!(difference(&workspace, ["found", "wanted"]) < 1e-5);
        let log = String::from_utf8(workspace.command(&tight).output().unwrap().stderr).unwrap();
        assert!(log.contains("does not fit in memory") && log.contains("times slower"), "{log}");
    }
}
