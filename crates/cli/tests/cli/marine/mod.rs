//! Marine surveys as they are recorded, against exact answers.

mod free_surface;
mod onto;
mod overburdens;
mod rayleigh;
mod separate;
mod srme;
mod synth;

use std::io::{BufRead, BufReader};
use std::process::Stdio;

use serde_json::Value;

use crate::workspace::{Running, Workspace};

impl Workspace {
    /// A scheduler with so many workers, and the flag that names it.
    fn cluster(&self, workers: usize) -> (Vec<Running>, String) {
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
}
