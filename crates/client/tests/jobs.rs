//! The library does what the binary does: files in, stores out, with progress, warnings and cancelling.

use std::path::PathBuf;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};

use redatum::ndarray::{Array2, Array3, Axis, array};
use redatum::{Engine, ErrorKind, Job, Kernel, Progress, Wavelet, read_gather};

struct Folder(tempfile::TempDir);

impl Folder {
    /// With the store `kernel`.
    fn new() -> Self {
        let folder = Self(tempfile::tempdir().unwrap());
        let model = "velocity = 2000.0\ndepths = [50.0, 170.0, 420.0]\ndensities = [1.0, 2.0, 1.0, 1.6]\n\
                     survey = { nx = 11, ny = 11, spacing = 32.0, nt = 70, dt = 0.008, fmax = 46.0 }";
        std::fs::write(folder.path("model.toml"), model).unwrap();
        let job = Job::new("synth").set("model", folder.path("model.toml")).set("out", folder.path("kernel"));
        Engine::local().run(&job).unwrap();
        folder
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn focusing(&self, command: &str, kernel: &str, grid: &str) -> Job<'static> {
        let job = Job::new(command).set("kernel", self.path(kernel)).set("grid", grid);
        job.set("velocity", 2000).set("wavelet", Wavelet::Ricker(17.0)).set("window_taper", 2).set("iterations", 3)
    }
}

/// Cancels the work once so many points are done.
#[derive(Default)]
struct Listener {
    task: Mutex<String>,
    points: AtomicU64,
    cancel_at: Option<u64>,
    warnings: Mutex<Vec<String>>,
}

impl Progress for Listener {
    fn begin(&self, task: &str, _total: u64, _done: u64) {
        *self.task.lock().unwrap() = task.into();
    }

    fn advance(&self, units: u64) {
        if *self.task.lock().unwrap() == "points" {
            self.points.fetch_add(units, Ordering::Relaxed);
        }
    }

    fn warn(&self, warning: &str) {
        self.warnings.lock().unwrap().push(warning.into());
    }

    fn is_cancelled(&self) -> bool {
        self.cancel_at.is_some_and(|limit| self.points.load(Ordering::Relaxed) >= limit)
    }
}

fn error(found: &Array2<f32>, wanted: &Array2<f32>) -> f32 {
    ((found - wanted).pow2().sum() / wanted.pow2().sum()).sqrt()
}

fn g_minus(job: &Job<'_>, point: usize) -> Array2<f32> {
    let all = Engine::local().run(job).unwrap().arrays.remove("g_minus").unwrap();
    all.index_axis_move(Axis(0), point).into_dimensionality().unwrap()
}

#[test]
fn segy_goes_out_and_in_and_is_compressed() {
    let folder = Folder::new();
    let engine = Engine::local();
    let jobs = [
        Job::new("export").set("store", folder.path("kernel")).set("out", folder.path("shots.sgy")),
        // The default band leaves out a little of the energy, so only the whole band comes back exactly.
        Job::new("prepare").set("input", folder.path("shots.sgy")).set("fmax", 62.5).set("out", folder.path("again")),
        Job::new("compress")
            .set("kernel", folder.path("again"))
            .set("precision", "f16")
            .set("out", folder.path("half")),
    ];
    jobs.iter().for_each(|job| drop(engine.run(job).unwrap()));
    let [original, again, half] =
        ["kernel", "again", "half"].map(|name| read_gather(folder.path(name), "kernel", 60).unwrap());
    assert!(error(&again, &original) < 1e-5, "{}", error(&again, &original));
    assert!(error(&half, &again) < 1e-3);
}

#[test]
fn a_cancelled_job_resumes_its_store() {
    let folder = Folder::new();
    let job = folder.focusing("marchenko", "kernel", "0:50:10,0,270").set("batch", 2);
    let stored = job.clone().set("out", folder.path("greens"));
    let cancelling = Engine::local().with_progress(Arc::new(Listener { cancel_at: Some(4), ..Listener::default() }));
    assert_eq!(cancelling.run(&stored).unwrap_err().kind(), ErrorKind::Cancelled);
    let other = Engine::local().run(&stored.clone().set("edge_taper", 50)).unwrap_err();
    assert!(other.to_string().contains("edge_taper"), "{other}");

    let listener = Arc::new(Listener::default());
    let outcome = Engine::local().with_progress(listener.clone()).run(&stored).unwrap();
    assert!(outcome.json().contains(r#""points_resumed":4"#) && listener.points.load(Ordering::Relaxed) == 2);
    for point in [0, 5] {
        assert_eq!(read_gather(folder.path("greens"), "g_minus", point).unwrap(), g_minus(&job, point));
    }
}

#[test]
fn the_batch_of_an_image_counts_points() {
    let folder = Folder::new();
    let image = |batch: i32| {
        let job = folder.focusing("image", "kernel", "0:50:10,0,150:200:10").set("batch", batch);
        let outcome = Engine::local().run(&job).unwrap();
        let json: serde_json::Value = serde_json::from_str(&outcome.json()).unwrap();
        assert_eq!((outcome.coordinates["depth"].len(), &json["batch"]), (6, &batch.into()));
        (outcome.arrays["image"].clone().into_dimensionality().unwrap(), json["kernel_passes"].as_u64().unwrap())
    };
    let (whole, few_passes) = image(36);
    let (split, many_passes) = image(3);
    assert_eq!(many_passes, 12 * few_passes);
    assert!(error(&split, &whole) < 1e-5);
}

#[test]
fn warnings_and_errors_name_settings() {
    let folder = Folder::new();
    let listener = Arc::new(Listener::default());
    let engine = Engine::local().with_progress(listener.clone());
    let job = folder.focusing("marchenko", "kernel", "0,0,270");
    let warnings = engine.run(&job.clone().set("scale", 1e-6)).unwrap().warnings;
    assert!(warnings.iter().any(|warning| warning.contains("`scale` auto")), "{warnings:?}");
    assert_eq!(*listener.warnings.lock().unwrap(), warnings);
    let slips = [
        (job.clone().set("edge-taper", 1), "no setting \"edge-taper\""),
        (job.clone().set("edge_taper", "wide"), "`edge_taper`"),
        (job.clone().set("points", array![[0.0, 0.0, 270.0]].view()), "`points`"),
        (Job::new("marchenk"), "marchenko"),
    ];
    for (job, cause) in slips {
        let error = engine.run(&job).unwrap_err();
        assert!(error.kind() == ErrorKind::Input && error.to_string().contains(cause), "{error}");
        assert!(!error.to_string().contains("--"), "{error}");
    }
}

#[test]
fn each_point_of_each_batch_gets_its_own_traveltimes() {
    let folder = Folder::new();
    let kernel: Kernel = Engine::local().load(folder.path("kernel")).unwrap();
    let points = array![[0.0, 0.0, 250.0], [40.0, 0.0, 300.0], [-30.0, 20.0, 350.0]];
    let mut table = String::new();
    for point in points.rows() {
        for station in kernel.receivers().rows() {
            table += &format!("{}\n", (&point - &station).pow2().sum().sqrt() / 2000.0);
        }
    }
    std::fs::write(folder.path("times.csv"), table).unwrap();
    let job = Job::new("marchenko").set("kernel", folder.path("kernel")).set("points", points.view());
    let job = job.set("wavelet", "ricker:17").set("iterations", 3);
    let found = g_minus(&job.clone().set("traveltimes", folder.path("times.csv")).set("batch", 1), 2);
    assert!(error(&found, &g_minus(&job.set("velocity", 2000), 2)) < 1e-4);
}

#[test]
fn traces_in_memory_are_conditioned() {
    let traces = Array3::from_shape_fn((4, 4, 64), |(.., sample)| f32::from(sample == 2 || sample == 40));
    let stations = array![[0.0, 0.0], [10.0, 0.0], [20.0, 0.0], [30.0, 0.0]];
    let job = Job::new("prepare").set("input", traces.view()).set("dt", 0.004).set("fmax", 125).set("weights", 250);
    let job = job.set("sources", stations.view()).set("receivers", stations.view()).set("mute_velocity", 1500);
    let engine = Engine::local();
    let kernel = engine.run(&job).unwrap().kernel.unwrap();
    let mut spike = Array3::zeros((1, 4, kernel.fft_length()));
    spike[[0, 0, 0]] = 1.0;
    let response = engine.apply(&kernel.convolution(), &[spike.into()]).unwrap();
    let response = response[0].time().unwrap();
    assert!(response[[0, 1, 2]].abs() < 1e-3 && (response[[0, 1, 40]] - 1.0).abs() < 1e-3, "{response}");
}
