//! Every setting of every method, away from its default, gives on workers what it gives in one process.

use ndarray::{Array2, Array3, Axis};
use redatum_methods::Command;
use redatum_store::{Results, Store};

use super::*;
use crate::mdd::{OWN, save_fields};

/// Settings that say where a result goes, which other tests cover.
const RUNNING: [&str; 4] = ["out", "overwrite", "memory", "batch"];

/// What `marchenko` and `image` share. The last has the four points of `FOUR_POINTS`.
const FOCUSING: [&str; 3] = [
    "--velocity 2050 --wavelet wavelet.csv --wavelet-zero 0.072 --fmax 33 --scale 0.8 --solver lsqr --iterations 5 \
     --tolerance 0.2 --damping 0.1 --window-offset 0.03 --window-taper 2 --edge-taper 90",
    "--aperture 180 --wavelet ricker:15 --velocity-model model.bin --model-shape 9,10,7 --model-spacing 60,55,50 \
     --model-origin -240,-250,0 --model-axes z,x,y",
    "--direct direct.npy --traveltimes times.zarr --array times --tune",
];
/// The other equations, which exclude some of those settings. One kernel stands in for both of `--down`.
const SCHEMES: [&str; 2] = ["--free-surface --sparse", "--down kernel --scale 0.3"];
const FOUR_POINTS: &str = "--grid 0:30:30,0:30:30,260";

impl Cluster {
    /// Runs each line here and on workers, and fails if a setting of the command is in none of them or in `others`.
    fn assert_same_on_workers(&self, command: &str, lines: &[String], others: &[&str]) {
        let workspace = &self.workspace;
        for line in lines {
            workspace.ok(&format!("{line} --out here --overwrite"));
            workspace.ok(&format!("{line} --out there --overwrite --scheduler {}", self.address));
            let stores = ["here", "there"].map(|name| Store::open(&workspace.path(name)).unwrap());
            assert_eq!(stores[0].settings(), stores[1].settings());
            for field in stores[0].fields() {
                let [here, there] = ["here", "there"].map(|name| Results::open(&workspace.path(name), Some(&field)));
                let (here, there) = (here.unwrap(), there.unwrap());
                let last = here.count() - 1;
                assert!(error(&there.read(last).unwrap(), &here.read(last).unwrap()) < 1e-3, "{field} of {line}");
            }
        }
        for flag in Command::named(command).unwrap().flags().get_arguments().filter_map(clap::Arg::get_long) {
            let is_sent = lines.iter().any(|line| line.split_whitespace().any(|word| word == format!("--{flag}")));
            assert!(is_sent || RUNNING.contains(&flag) || others.contains(&flag), "no test sends --{flag} to a worker");
        }
    }

    /// Writes the files that `FOCUSING` names.
    fn save_focusing_inputs(&self) {
        let workspace = &self.workspace;
        let ricker = |time: f64| {
            let phase = (std::f64::consts::PI * 15.0 * (time - 0.08)).powi(2);
            format!("{time},{}\n", (1.0 - 2.0 * phase) * (-phase).exp())
        };
        workspace.write("wavelet.csv", (0..41).map(|sample| ricker(0.004 * f64::from(sample))).collect::<String>());
        let velocities = (0..7 * 9 * 10).map(|node| 1900.0 + 30.0 * (node / 90) as f32 + (node % 10) as f32);
        workspace.write("model.bin", velocities.flat_map(f32::to_le_bytes).collect::<Vec<_>>());

        workspace.ok(&format!("marchenko kernel --velocity 2000 --wavelet ricker:15 {FOUR_POINTS} --out four"));
        let waves = Results::open(&workspace.path("four"), Some("direct")).unwrap();
        let mut direct = Array3::zeros((0, 196, 64));
        (0..4).for_each(|point| direct.push(Axis(0), waves.read(point).unwrap().view()).unwrap());
        workspace.save("direct.npy", direct.view());
        let times = Array2::from_shape_fn((4, 196), |(point, station)| {
            redatum_seismic::geometry::distance(waves.gathers[point], waves.traces[station]) as f32 / 2010.0
        });
        let array = serde_json::json!({
            "zarr_format": 2, "shape": [4, 196], "chunks": [4, 196], "dtype": "<f4", "order": "C",
            "compressor": null, "filters": null, "fill_value": 0,
        });
        workspace.write("times.zarr/.zgroup", r#"{"zarr_format": 2}"#);
        workspace.write("times.zarr/times/.zarray", array.to_string());
        workspace.write("times.zarr/times/0.0", times.iter().flat_map(|time| time.to_le_bytes()).collect::<Vec<_>>());
    }
}

#[test]
fn every_setting_of_marchenko_and_image_reaches_the_workers() {
    let cluster = Cluster::start("", &[WHOLE; 2]);
    cluster.save_focusing_inputs();
    cluster.workspace.write("points.csv", "10,20,250\n-30,5,270\n");
    let schemes = |command: &str| {
        let usual = "--grid 0,0,260 --velocity 2000 --wavelet ricker:15 --iterations 2";
        SCHEMES.map(|scheme| format!("{command} kernel {usual} {scheme}"))
    };
    let own = [
        "--points points.csv --save f_plus,g_minus --true-amplitude --save-spacing 50 --save-until 0.4 --save-error 0.00001",
        FOUR_POINTS,
        FOUR_POINTS,
    ];
    let lines = own.iter().zip(FOCUSING).map(|(own, shared)| format!("marchenko kernel {own} {shared}"));
    let planes = format!("kernel {FOUR_POINTS} --velocity 2000 --wavelet ricker:15 --plane-waves 0,0.00005:-0.00002");
    let lines = lines.chain(schemes("marchenko")).chain([format!("marchenko {planes} --plane-wave-origin 15,10")]);
    cluster.assert_same_on_workers("marchenko", &lines.collect::<Vec<_>>(), &[]);
    let own = ["--condition mdd", "--single-scattering", ""];
    let lines = own.iter().zip(FOCUSING).map(|(own, shared)| format!("image kernel {FOUR_POINTS} {own} {shared}"));
    let lines = lines.chain(schemes("image")).chain([format!("image {planes}")]);
    cluster.assert_same_on_workers("image", &lines.collect::<Vec<_>>(), &[]);
}

#[test]
fn every_setting_of_mdd_reaches_the_workers() {
    let cluster = Cluster::start("", &[WHOLE; 2]);
    let workspace = &cluster.workspace;
    let [down, up] = save_fields(workspace);
    workspace.save("down-turned.npy", down.view().reversed_axes());
    workspace.save("up-turned.npy", up.view().reversed_axes());
    workspace.write("sources.csv", "20,25,200\n0,0,200\n");
    let save = "--save g_minus,g_plus,g0_minus,direct,f_plus";
    workspace.ok(&format!("marchenko kernel --velocity 2000 --wavelet ricker:15 {FOUR_POINTS} {save} --out four"));
    let lines = [
        format!("{OWN} --iterations 6 --tolerance 0.1 --damping 0.05 --source-taper 70 --causal --psf"),
        format!("{OWN} --adjoint --sources-at sources.csv --fft-length 96 --weights 300 --kernels elsewhere"),
        format!("{OWN} --per-frequency --precision f16 --compress 0.01"),
        format!("{} --reciprocal --axes time,station,point", OWN.replace(".npy", "-turned.npy")),
        "mdd four --stabilise --single-scattering".into(),
        "mdd four --tune --save-until 0.4 --save-error 0.00001".into(),
        "mdd four --compress 0.001 --through ricker:15 --slowest 2000 --max-offset 200".into(),
        "mdd four --double-focusing --adaptive".into(),
    ];
    // These say how SEG-Y is read. The client resolves them into places in the files, which are what workers get.
    let headers = [
        "select",
        "header",
        "format",
        "byte-order",
        "samples",
        "delay",
        "units",
        "coordinate-scalar",
        "elevation-scalar",
    ];
    cluster.assert_same_on_workers("mdd", &lines, &headers);
}
