//! A folder with a small survey in it, and ways to run the binary there.

use std::collections::BTreeMap;
use std::fs;
use std::io::{BufRead, BufReader};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use ndarray::{Array2, Array3, ArrayView, Dimension};
use npyz::WriterBuilder;
use redatum_seismic::marchenko::Wavefield;
use redatum_store::Results;
use serde_json::Value;

pub const PREPARE: &str = "prepare traces.npy --dt 0.004 --sources stations.csv --receivers stations.csv --fmax 60";
pub const SOLVE: &str = "marchenko kernel --velocity 2000 --wavelet ricker:20";
pub const STATIONS: usize = 30;
pub const NT: usize = 100;

pub struct Workspace(tempfile::TempDir);

/// Two events with moveout, between 6 by 5 stations that are 20 m apart.
pub fn traces() -> Array3<f32> {
    Array3::from_shape_fn((STATIONS, STATIONS, NT), |(source, receiver, sample)| {
        let offset =
            20.0 * ((source / 5).abs_diff(receiver / 5) as f32).hypot((source % 5).abs_diff(receiver % 5) as f32);
        let event = |path: f32| (-(sample as f32 - path.hypot(offset) / 8.0).powi(2) / 4.0).exp();
        0.002 * (event(100.0) - 0.7 * event(300.0) + 0.01 * source as f32 * event(200.0))
    })
}

pub fn stations() -> String {
    (0..STATIONS)
        .fold("x,y,z\n".into(), |table, station| format!("{table}{},{},0\n", station / 5 * 20, station % 5 * 20))
}

impl Workspace {
    /// With `traces.npy` and `stations.csv`.
    pub fn new() -> Self {
        let workspace = Self(tempfile::tempdir().unwrap());
        workspace.save("traces.npy", traces().view());
        workspace.write("stations.csv", stations());
        workspace
    }

    /// With the store `kernel` too.
    pub fn prepared() -> Self {
        let workspace = Self::new();
        workspace.ok(&format!("{PREPARE} --out kernel"));
        workspace
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), bytes).unwrap();
    }

    pub fn edit(&self, name: &str, change: impl FnOnce(&mut Vec<u8>)) {
        let mut bytes = fs::read(self.path(name)).unwrap();
        change(&mut bytes);
        self.write(name, bytes);
    }

    pub fn save<D: Dimension>(&self, name: &str, array: ArrayView<'_, f32, D>) {
        let (shape, mut bytes): (Vec<_>, _) = (array.shape().iter().map(|&length| length as u64).collect(), Vec::new());
        let mut writer = npyz::WriteOptions::new().default_dtype().shape(&shape).writer(&mut bytes).begin_nd().unwrap();
        writer.extend(array.iter().copied()).unwrap();
        writer.finish().unwrap();
        self.write(name, bytes);
    }

    pub fn command(&self, words: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_redatum"));
        command.args(words.split_whitespace()).current_dir(self.0.path()).env("HOME", self.0.path());
        command.env_remove("REDATUM_TOKEN").env_remove("REDATUM_TLS_CA").env_remove("REDATUM_SCHEDULER");
        command
    }

    /// The JSON of a run that must succeed.
    pub fn ok(&self, words: &str) -> Value {
        let output = self.command(words).arg("--json").output().unwrap();
        assert!(output.status.success(), "{words}: {}", String::from_utf8_lossy(&output.stderr));
        serde_json::from_slice(&output.stdout).unwrap()
    }

    /// The warnings of a run that must succeed, a line each.
    pub fn warnings(&self, words: &str) -> String {
        let output = self.command(words).output().unwrap();
        let log = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.success(), "{words}: {log}");
        log.lines().filter(|line| line.starts_with("warning")).collect::<Vec<_>>().join("\n")
    }

    /// A run that must end with this status and these words, and leave every file as it was.
    pub fn refused(&self, words: &str, status: i32, message: &[&str]) {
        let before = self.files("");
        let output = self.command(words).output().unwrap();
        let log = String::from_utf8_lossy(&output.stderr);
        assert_eq!(output.status.code(), Some(status), "{words}: {log}");
        assert!(message.iter().all(|part| log.contains(part)) && output.stdout.is_empty(), "{words}: {log}");
        assert!(self.files("") == before, "{words} changed a file");
    }

    /// A scheduler with so many workers, and the flag that names it.
    pub fn cluster(&self, workers: usize) -> (Vec<Running>, String) {
        let start = |words: &str| {
            Running(self.command(words).arg("--json").stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap())
        };
        let mut scheduler = start("scheduler --listen 127.0.0.1:0 --heartbeat-timeout 30");
        let mut line = String::new();
        BufReader::new(scheduler.0.stdout.as_mut().unwrap()).read_line(&mut line).unwrap();
        let flag =
            format!("--scheduler {}", serde_json::from_str::<Value>(&line).unwrap()["address"].as_str().unwrap());
        let workers = (0..workers).map(|_| start(&format!("worker {flag} --threads 1 --memory 600MB")));
        (workers.chain([scheduler]).collect(), flag)
    }

    /// Starts a run, and returns once it has written `file`.
    pub fn start_until(&self, words: &str, file: &str) -> Running {
        let mut command = self.command(words);
        // A shell's background job ignores Ctrl-C, and its children would inherit that.
        // SAFETY: `signal` may be called between fork and exec, and the closure does nothing else.
        #[allow(unsafe_code)]
        unsafe {
            command.pre_exec(|| {
                libc::signal(libc::SIGINT, libc::SIG_DFL);
                Ok(())
            });
        }
        let running = Running(command.stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap());
        let start = Instant::now();
        while !fs::metadata(self.path(file)).is_ok_and(|metadata| metadata.len() > 0) {
            assert!(start.elapsed() < Duration::from_secs(120), "{words} never wrote {file}");
            std::thread::sleep(Duration::from_millis(1));
        }
        running
    }

    /// The contents of every file below a folder.
    pub fn files(&self, folder: &str) -> BTreeMap<PathBuf, Vec<u8>> {
        files_below(&self.path(folder))
    }

    pub fn read(&self, store: &str, field: Wavefield, point: usize) -> Array2<f32> {
        self.gather(store, field.name(), point)
    }

    pub fn gather(&self, store: &str, field: &str, index: usize) -> Array2<f32> {
        Results::open(&self.path(store), Some(field)).unwrap().read(index).unwrap()
    }
}

pub fn files_below(root: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let (mut files, mut folders) = (BTreeMap::new(), vec![root.to_owned()]);
    while let Some(folder) = folders.pop() {
        for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
            if path.is_dir() {
                folders.push(path);
            } else {
                files.insert(path.strip_prefix(root).unwrap().to_owned(), fs::read(&path).unwrap());
            }
        }
    }
    files
}

pub fn error(found: &Array2<f32>, wanted: &Array2<f32>) -> f32 {
    ((found - wanted).pow2().sum() / wanted.pow2().sum()).sqrt()
}

/// A process that is killed when this is dropped.
pub struct Running(pub Child);

impl Running {
    pub fn signal(&self, name: &str) {
        let kill = Command::new("sh").args(["-c", r#"kill -s "$0" "$1""#, name, &self.0.id().to_string()]).status();
        assert!(kill.unwrap().success());
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}
