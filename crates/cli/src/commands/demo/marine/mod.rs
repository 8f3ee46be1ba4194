//! `demo --marine`: from raw streamer shots to an image, by the commands that a user would type.

mod judging;
mod streamer;

use std::collections::HashMap;
use std::ffi::OsString;
use std::path::{Path, PathBuf};

use redatum_error::Result;
use redatum_job::Context;
use redatum_methods::{Command, parse_settings};
use redatum_ops::LocalKernels;
use redatum_store::{Progress, parse_model};
use serde_json::{Value, json};

use crate::Tool;
use crate::commands::Answer;

const MODEL: &str = include_str!("model.toml");
/// The depth of the focal point whose Green's function is judged, and the peak of the wavelet that results are seen by.
const DEPTH: f64 = 600.0;
const PEAK: f64 = 18.0;
/// The settings whose values are files in the demo's folder.
const FILES: [&str; 3] = ["input", "kernel", "out"];

/// Runs commands in a folder, and keeps each as it would be typed there.
struct Script<'a> {
    folder: &'a Path,
    progress: &'a dyn Progress,
    typed: String,
    pictures: Vec<PathBuf>,
}

impl Script<'_> {
    /// `settings` are separated by spaces, each as `name=value` or the name of a switch.
    fn run(&mut self, command: &str, settings: &str) -> Result<Value> {
        let mut given: Vec<(&str, OsString)> = Vec::new();
        self.typed += &format!("\n  redatum {command}");
        for setting in settings.split_whitespace() {
            let (name, value) = setting.split_once('=').unwrap_or((setting, "true"));
            given.push((name, if FILES.contains(&name) { self.folder.join(value).into() } else { value.into() }));
            self.typed += &match (name, value) {
                ("input" | "kernel", _) => format!(" {value}"),
                (_, "true") => format!(" --{}", name.replace('_', "-")),
                _ => format!(" --{} {value}", name.replace('_', "-")),
            };
        }
        if let Some(tool) = Tool::named(command) {
            return Ok(tool.run(&parse_settings(tool.flags.clone(), &given)?, self.progress)?.json);
        }
        let command = Command::named(command)?;
        let loaded = LocalKernels::default();
        let context = Context { given: HashMap::new(), workers: None, loaded: &loaded, progress: self.progress };
        Ok(command.run(&command.parse(&given)?, context)?.json)
    }

    fn plot(&mut self, picture: &str, settings: &str) -> Result<()> {
        self.picture(picture);
        self.run("plot", &format!("{settings} out={picture}")).map(drop)
    }

    /// Lists a picture, and returns its path.
    fn picture(&mut self, name: &str) -> PathBuf {
        self.pictures.push(self.folder.join(name));
        self.folder.join(name)
    }
}

pub fn run(folder: &Path, progress: &dyn Progress) -> Result<Answer> {
    let model = parse_model(MODEL)?;
    let mut script = Script { folder, progress, typed: String::new(), pictures: Vec::new() };
    streamer::record(&model, &folder.join("shots.sgy"), progress)?;
    script.plot("1_shots.png", "input=shots.sgy")?;
    let muting = "mute_velocity=1500 mute_delay=0.06 mute_taper=0.15";
    let filled =
        script.run("prepare", &format!("input=shots.sgy moveout_velocity=1500 {muting} fmax=56 out=filled.zarr"))?;
    script.plot("2_borrowed.png", "input=filled.zarr kind=borrowed")?;
    let srme = script.run("srme", "kernel=filled.zarr out=response.zarr")?;
    script.plot("3_wavelet.png", "input=response.zarr kind=wavelet")?;
    let focusing = format!("kernel=response.zarr velocity=1500 wavelet=ricker:{PEAK} window_taper=3 edge_taper=300");
    script.run("marchenko", &format!("{focusing} grid=0,{DEPTH} out=greens.zarr"))?;
    let imaging = format!("{focusing} grid=-200:200:50,150:800:10");
    script.run("image", &format!("{imaging} out=image.zarr"))?;
    script.run("image", &format!("{imaging} single_scattering out=single.zarr"))?;

    let judge = judging::Judge::new(&model, folder)?;
    let response = judge.response(&script.picture("4_multiples.png"))?;
    let [single, marchenko] = judge.greens(&script.picture("5_greens.png"))?;
    let [single_ghost, ghost] = judge.images(&script.picture("6_image.png"))?;
    let pictures: Vec<_> = script.pictures.iter().map(|path| path.to_string_lossy()).collect();
    let text = format!(
        "{}: {} shots into {} hydrophones, with a gap of {} m, feathering, ghosts, noise and an unknown wavelet{}\n\
         Relative errors with no fitted factor, near the middle of the line\n  \
         the response, after srme     {response:.3}\n  \
         up-going, single scattering  {single:.3}\n  \
         up-going, Marchenko          {marchenko:.3}\n\
         The image's strongest ghost, over its weakest reflector\n  \
         single scattering            {single_ghost:.2}\n  \
         Marchenko                    {ghost:.2}\n\
         Pictures: {}",
        folder.display(),
        streamer::SHOTS,
        streamer::CHANNELS,
        streamer::GAP,
        script.typed,
        pictures.join(", ")
    );
    let json = json!({
        "onto": filled["onto"],
        "misfit": srme["misfit"],
        "errors": {"response": response, "g0_minus": single, "g_minus": marchenko},
        "ghosts": {"single_scattering": single_ghost, "marchenko": ghost},
        "pictures": pictures,
    });
    Ok(Answer { json, text })
}
