//! Adds a method to the binary with one file and one line, and tries all that it gets from that.
//!
//! The test runs itself as the binary, so it has no harness.

mod toy;

use std::io::{BufRead, BufReader};
use std::path::PathBuf;
use std::process::{Child, Command, ExitCode, Output, Stdio};
use std::{env, fs};

use ndarray::{Array2, Array3, Axis, s};
use redatum::{Engine, Job, read_gather};
use serde_json::{Value, json};

/// Set for a process that is to be the binary.
const AS_BINARY: &str = "REDATUM_TEST_AS_BINARY";
const SPIKE: usize = 41;

fn main() -> ExitCode {
    redatum_methods::register::<toy::Echo>("echo");

    if env::var_os(AS_BINARY).is_some() {
        return redatum_cli::main();
    }
    let folder = Folder::with_kernels();
    it_has_a_command_whose_store_the_others_read(&folder);
    it_resumes_with_the_same_settings_alone(&folder);
    it_streams_both_kernels(&folder);
    it_is_a_job_of_the_library(&folder);
    it_runs_on_a_cluster_as_a_step_of_an_inversion(&folder);
    println!("test result: ok. A toy method has a command, resumes, streams, and runs as a step on a cluster");
    ExitCode::SUCCESS
}

fn it_has_a_command_whose_store_the_others_read(folder: &Folder) {
    assert!(String::from_utf8_lossy(&folder.run("echo --help").stdout).contains("A factor on the result"));
    assert_eq!(folder.ok("echo first second --loudness 3 --out echoes")["spikes"], 144);
    folder.assert_right("echoes");
    assert_eq!(folder.ok("info echoes")["complete"], true);
    assert_eq!(folder.ok("export echoes --gathers 0 --out echoes.su")["traces"], 144);
    folder.ok("plot echoes --out echoes.png");
    folder.refused("echo first second --loudness 0 --out other", "--loudness is 0");
}

fn it_resumes_with_the_same_settings_alone(folder: &Folder) {
    let header = folder.path("echoes/zarr.json");
    let mut group: Value = serde_json::from_slice(&fs::read(&header).unwrap()).unwrap();
    group["attributes"]["complete"] = false.into();
    fs::write(header, group.to_string()).unwrap();
    for part in [format!("done/c/{SPIKE}"), format!("echo/c/{SPIKE}/0/0")] {
        fs::remove_file(folder.path("echoes").join(part)).unwrap();
    }
    folder.refused("echo first second --loudness 2 --out echoes", "loudness");
    folder.refused("echo second first --loudness 3 --out echoes", "first");
    assert_eq!(folder.ok("echo first second --loudness 3 --out echoes")["spikes_resumed"], 143);
    folder.assert_right("echoes");
}

fn it_streams_both_kernels(folder: &Folder) {
    let kernel = folder.ok("info first")["bytes"].as_u64().unwrap();
    // What a process of one thread keeps for itself, and room for less than one of the kernels.
    let memory = (36 << 20) + kernel * 9 / 10;
    let answer = folder.ok(&format!("echo first second --loudness 3 --out streamed --threads 1 --memory {memory}"));
    assert!(answer["streamed_bytes"].as_u64().unwrap() > kernel, "{answer}");
    folder.assert_right("streamed");
}

fn it_is_a_job_of_the_library(folder: &Folder) {
    let engine = Engine::local();
    let first = engine.load(folder.path("first")).unwrap();
    let job = Job::new("echo").set("first", &first).set("second", folder.path("second")).set("loudness", 3);
    let echoes = engine.run(&job).unwrap().arrays.remove("echo").unwrap();
    assert_close(&echoes.index_axis_move(Axis(0), SPIKE).into_dimensionality().unwrap(), &folder.expected());
}

fn it_runs_on_a_cluster_as_a_step_of_an_inversion(folder: &Folder) {
    let (_scheduler, address) = folder.start("scheduler --listen 127.0.0.1:0");
    let _workers = [(); 2].map(|()| folder.start(&format!("worker --scheduler {address} --threads 1 --memory 300MB")));
    let step = json!({"command": "echo", "inputs": ["first", "second"], "out": "step", "settings": {"loudness": 3}});
    let spec = json!({"steps": [step], "workers": {"replicas": 2, "cpu": 1, "memory": "1Gi"}});
    let program = redatum_cli::Steps::new(&redatum_cli::flags());
    let words = redatum_controller::step_words(&spec, &address, &program).unwrap().remove(0);
    let master = folder.run(&format!("controller step --report report -- {}", words.join(" ")));
    assert!(master.status.success(), "{}", String::from_utf8_lossy(&master.stderr));
    assert_eq!(folder.ok(&format!("status --scheduler {address}"))["jobs"][0]["done"], 144);
    folder.assert_right("step");
}

fn assert_close(found: &Array2<f32>, wanted: &Array2<f32>) {
    assert!((found - wanted).pow2().sum() < 1e-8 * wanted.pow2().sum());
}

struct Folder(tempfile::TempDir);

impl Folder {
    fn with_kernels() -> Self {
        let folder = Self(tempfile::tempdir().unwrap());
        let survey = "survey = { nx = 12, ny = 12, spacing = 30.0, nt = 64, dt = 0.008, fmax = 39.0 }";
        for (name, depth) in [("first", 60.0), ("second", 110.0)] {
            let model = format!("velocity = 2000.0\ndepths = [{depth:?}]\ndensities = [1.0, 2.4]\n{survey}");
            fs::write(folder.path("model.toml"), model).unwrap();
            folder.ok(&format!("synth model.toml --out {name}"));
        }
        folder
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn command(&self, words: &str) -> Command {
        let mut command = Command::new(env::current_exe().unwrap());
        command.args(words.split_whitespace()).current_dir(self.0.path());
        command.env_clear().env(AS_BINARY, "1").env("HOME", self.0.path());
        command
    }

    fn run(&self, words: &str) -> Output {
        self.command(words).output().unwrap()
    }

    fn ok(&self, words: &str) -> Value {
        let output = self.run(&format!("{words} --json"));
        assert!(output.status.success(), "{words}: {}", String::from_utf8_lossy(&output.stderr));
        serde_json::from_slice(&output.stdout).unwrap()
    }

    fn refused(&self, words: &str, cause: &str) {
        let output = self.run(words);
        let log = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.code() == Some(2) && log.contains(cause), "{words}: {log}");
    }

    /// Starts a daemon, and returns it with its address.
    fn start(&self, words: &str) -> (Daemon, String) {
        let mut command = self.command(&format!("{words} --json"));
        let mut daemon = Daemon(command.stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap());
        let line = BufReader::new(daemon.0.stdout.as_mut().unwrap()).lines().next().unwrap().unwrap();
        (daemon, serde_json::from_str::<Value>(&line).unwrap()["address"].as_str().unwrap_or_default().into())
    }

    /// The echo of one spike, from the library's algebra.
    fn expected(&self) -> Array2<f32> {
        let engine = Engine::local();
        let [first, second] = ["first", "second"].map(|name| engine.load(self.path(name)).unwrap());
        let mut spike = Array3::zeros((1, 144, first.fft_length()));
        spike[[0, SPIKE, 0]] = 3.0;
        let echo = engine.apply(&(second.convolution() * first.convolution()), &[spike.into()]).unwrap();
        echo[0].time().unwrap().slice(s![0, .., ..first.nt()]).to_owned()
    }

    fn assert_right(&self, store: &str) {
        assert_close(&read_gather(self.path(store), "echo", SPIKE).unwrap(), &self.expected());
    }
}

/// A process that is killed when this is dropped.
struct Daemon(Child);

impl Drop for Daemon {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}
