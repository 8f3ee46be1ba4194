//! A scheduler, workers and clients as real processes on loopback.

mod faults;
mod guards;
mod jobs;
mod library;
mod released;
mod settings;

use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::os::unix::fs::MetadataExt;
use std::process::Stdio;
use std::time::{Duration, Instant};

use redatum_seismic::marchenko::Wavefield;
use serde_json::Value;

use crate::workspace::*;

/// What a worker of one thread keeps for itself.
const OWN_BYTES: u64 = 164 << 20;
/// Room for the whole of the 14 MB kernel, and for two thirds of it.
const WHOLE: u64 = 100_000_000;
const PART: u64 = 11_000_000;
const POINTS: usize = 24;
const JOB: &str = "marchenko kernel --velocity 2000 --wavelet ricker:15 --window-taper 2 --grid -50:60:10,0:10:10,260 \
                   --solver cgls --iterations 8 --batch 1";

struct Cluster {
    workers: Vec<Running>,
    scheduler: Option<Running>,
    address: String,
    workspace: Workspace,
}

fn until<T>(what: &str, mut look: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(found) = look() {
            return found;
        }
        assert!(start.elapsed() < Duration::from_secs(120), "never came: {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
}

impl Cluster {
    /// With a kernel of 196 stations and 40 frequencies, and workers with this much room.
    fn start(flags: &str, workers: &[u64]) -> Self {
        let mut cluster =
            Self { workers: Vec::new(), scheduler: None, address: "127.0.0.1:0".into(), workspace: Workspace::new() };
        cluster.synth(39.0);
        cluster.start_scheduler(flags);
        workers.iter().for_each(|&room| cluster.add_worker(room));
        cluster.until("the workers", |status| status["workers"].as_array().unwrap().len() == workers.len());
        cluster
    }

    fn synth(&self, fmax: f64) {
        let survey = format!("survey = {{ nx = 14, ny = 14, spacing = 30.0, nt = 64, dt = 0.008, fmax = {fmax} }}");
        self.workspace.write(
            "model.toml",
            format!("velocity = 2000.0\ndepths = [60.0, 170.0]\ndensities = [1.0, 2.4, 1.0]\n{survey}"),
        );
        self.workspace.ok("synth model.toml --out kernel --overwrite");
    }

    /// Starts a process whose log goes to `NAME.log`.
    fn spawn(&self, name: &str, words: &str) -> Running {
        let log = File::options().create(true).append(true).open(self.workspace.path(&format!("{name}.log"))).unwrap();
        Running(self.workspace.command(words).arg("--json").stdout(Stdio::piped()).stderr(log).spawn().unwrap())
    }

    fn log(&self, name: &str) -> String {
        fs::read_to_string(self.workspace.path(&format!("{name}.log"))).unwrap()
    }

    fn first_line(process: &mut Running) -> Value {
        let mut line = String::new();
        BufReader::new(process.0.stdout.as_mut().unwrap()).read_line(&mut line).unwrap();
        serde_json::from_str(&line).unwrap_or_default()
    }

    fn start_scheduler(&mut self, flags: &str) {
        // Tests share two cores, so only those that need it get a short timeout.
        let timeout = if flags.contains("heartbeat") { "" } else { "--heartbeat-timeout 30" };
        let mut scheduler = self.spawn("scheduler", &format!("scheduler --listen {} {flags} {timeout}", self.address));
        self.address = Self::first_line(&mut scheduler)["address"]
            .as_str()
            .unwrap_or_else(|| panic!("{}", self.log("scheduler")))
            .into();
        self.scheduler = Some(scheduler);
    }

    fn add_worker(&mut self, room: u64) {
        self.workers.push(self.spawn(
            "workers",
            &format!("worker --scheduler {} --threads 1 --memory {}", self.address, OWN_BYTES + room),
        ));
    }

    fn status(&self) -> Value {
        self.workspace.ok(&format!("status --scheduler {}", self.address))
    }

    fn until(&self, what: &str, holds: impl Fn(&Value) -> bool) -> Value {
        until(what, || Some(self.status()).filter(&holds))
    }

    fn submit(&self, words: &str) -> Running {
        self.spawn("client", &format!("{words} --scheduler {}", self.address))
    }

    /// Starts [`JOB`], and returns once it has committed two points.
    fn job_under_way(&self) -> Running {
        let client = self.submit(&format!("{JOB} --out greens"));
        until("two points", || (self.finished_points().len() >= 2).then_some(()));
        client
    }

    /// Each finished point, with the identity of its file, which a second computation would replace.
    fn finished_points(&self) -> Vec<(usize, u64, i64)> {
        let file = |name: String| fs::metadata(self.workspace.path(&name)).ok();
        let finished =
            |point| file(format!("greens/done/c/{point}")).and(file(format!("greens/g_minus/c/{point}/0/0")));
        (0..POINTS).filter_map(|point| finished(point).map(|file| (point, file.ino(), file.mtime_nsec()))).collect()
    }

    fn exit_of(client: &mut Running) -> Option<i32> {
        until("the end of a process", || client.0.try_wait().unwrap()).code()
    }

    /// Waits for the client of [`JOB`], and compares its store with that of a run in one process.
    fn assert_right(&self, mut client: Running) -> Value {
        let early = self.finished_points();
        assert_eq!(
            Self::exit_of(&mut client),
            Some(0),
            "{}{}{}",
            self.log("client"),
            self.log("scheduler"),
            self.log("workers")
        );
        assert!(
            early.iter().all(|point| self.finished_points().contains(point)),
            "a finished point was computed again"
        );
        assert_eq!(self.workspace.ok("info greens")["complete"], true);
        self.workspace.ok(&format!("{JOB} --out local --overwrite"));
        for (point, field) in (0..POINTS).flat_map(|point| [(point, Wavefield::GMinus), (point, Wavefield::GPlus)]) {
            assert!(
                error(&self.workspace.read("greens", field, point), &self.workspace.read("local", field, point)) < 1e-4
            );
        }
        Self::first_line(&mut client)
    }

    fn token(&self) -> String {
        fs::read_to_string(self.workspace.path(".config/redatum/token")).unwrap().trim().into()
    }
}

/// How many frequencies each worker has loaded.
fn shares(status: &Value) -> Vec<usize> {
    let share = |worker: &Value| {
        worker["kernels"].as_array().unwrap().iter().map(|held| held["frequencies"].as_array().unwrap().len()).sum()
    };
    status["workers"].as_array().unwrap().iter().map(share).collect()
}
