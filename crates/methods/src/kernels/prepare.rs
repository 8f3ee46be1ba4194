//! The command `prepare`.

mod onto;

use std::path::{Path, PathBuf};

use clap::Args;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use redatum_error::{Result, bad_input, ensure, ensure_positive};
use redatum_job::build::Rows;
use redatum_job::input::{Files, Input, Recorded, Request, Scattered};
use redatum_job::prepare::{Borrowing, Preparation, Settings};
use redatum_job::wavelet::{self, Purpose};
use redatum_job::{Answer, Context, Memory, Recipe, Target};
use redatum_seismic::geometry::Dimensions;
use redatum_seismic::regularisation::{Calibration, Regularisation};
use redatum_seismic::{Conditioning, Mute, Wavelet};
use redatum_store::table::{read_column, read_positions};
use redatum_store::{Attributes, Gathers, Progress, attributes};
use serde_json::json;

use self::onto::{Onto, Wanted};
use super::{Building, Compressing, Projecting};
use crate::registry::Task;
use crate::{Reading, report};

/// Turn recorded traces into a kernel
#[derive(Args)]
pub(crate) struct Prepare {
    /// SEG-Y or SU files or folders of them; or one .npy, .npz or Zarr array
    #[arg(required = true)]
    input: Vec<PathBuf>,
    #[command(flatten)]
    target: Target,
    #[command(flatten)]
    reading: Reading,
    #[command(flatten)]
    shaping: Shaping,
    #[command(flatten)]
    compressing: Compressing,
    #[command(flatten)]
    projecting: Projecting,
}

/// The settings that decide a kernel's size and values.
#[derive(Args)]
#[command(next_help_heading = "Kernel")]
pub struct Shaping {
    /// The highest frequency to keep [default: from the data's spectrum]
    #[arg(long, value_name = "HZ")]
    fmax: Option<f64>,
    /// A smooth low cut: the band is whole from HZ up, and zero below a quarter of it [default: none; with a wavelet and
    /// a mute, where the wavelet reaches a third of its amplitude]
    #[arg(long, value_name = "HZ")]
    fmin: Option<f64>,
    /// Fade the band to zero over its last HZ
    #[arg(long, value_name = "HZ", default_value_t = 0.0)]
    band_taper: f64,
    /// Shorten the record to this time
    #[arg(long, value_name = "S")]
    tmax: Option<f64>,
    /// [default: a fast length of at least 2 nt - 1]
    #[arg(long, value_name = "N")]
    fft_length: Option<usize>,
    /// For an input of spectra: the sample of their time axis at which t = 0 [default: 0]
    #[arg(long, value_name = "N")]
    zero_time_sample: Option<usize>,
    /// A factor on every trace
    #[arg(long, value_name = "X", default_value_t = 1.0)]
    scale: f64,
    /// The area, or in 2D the length, that each receiver stands for [default: its Voronoi cell]
    #[arg(long, value_name = "NUMBER|FILE")]
    weights: Option<PathBuf>,
    /// Whether the receivers form a line or cover an area [default: from their positions]
    #[arg(long, value_parser = PossibleValuesParser::new(["2", "3"]).map(dimensions_named))]
    dimensions: Option<Dimensions>,
    /// The wavelet to remove: a table of amplitudes, or of times and amplitudes, or one trace of SU or SEG-Y
    #[arg(long, value_name = "ricker:HZ|FILE")]
    wavelet: Option<PathBuf>,
    /// The time in the wavelet's file that is t = 0 [default: by its own time axis, or else its largest sample]
    #[arg(long, value_name = "S", requires = "wavelet")]
    wavelet_zero: Option<f64>,
    /// The share of the wavelet's largest amplitude below which its removal is damped
    #[arg(long, value_name = "E", default_value_t = 0.01, requires = "wavelet")]
    stabilisation: f64,
    /// Mute the direct wave, which travels at this velocity, once the wavelet is removed
    #[arg(long, value_name = "C")]
    mute_velocity: Option<f64>,
    /// Seconds for which the mute lasts after the direct wave arrives
    #[arg(long, value_name = "S", default_value_t = 0.05, requires = "mute_velocity")]
    mute_delay: f64,
    /// Seconds over which the traces then fade in
    #[arg(long, value_name = "S", default_value_t = 0.02, requires = "mute_velocity")]
    mute_taper: f64,
    #[command(flatten)]
    onto: Onto,
}

impl Task for Prepare {
    const RUNS_ON_WORKERS: bool = true;

    fn run(self, mut context: Context<'_>) -> Result<Answer> {
        let compression = self.compressing.compression()?;
        let build = |rows: &Preparation<'_>, recipe, context: &Context<'_>| {
            let encoding = self.projecting.encoding(compression, &rows.survey().sampling)?;
            let mut answer = Building { command: "prepare", rows, recipe, encoding }.run(&self.target, context)?;
            if let Some(borrowing) = rows.borrowing() {
                answer.text += &format!("\n{borrowing}");
                Shaping::report(borrowing).into_iter().for_each(|(name, value)| answer.json[name] = value);
            }
            Ok(answer)
        };
        if let Some(traces) = context.gathers("input") {
            return build(&self.of_array(traces, &mut context)?, None, &context);
        }
        self.input.iter().try_for_each(|input| self.target.ensure_apart_from(input))?;
        let (files, request) = self.reading.open(&self.input)?;
        if self.shaping.regularises() {
            let wanted = self.shaping.onto.read(|path| context.positions("onto", path))?;
            let mut scattered = request.scatter(files, self.target.memory(), context.progress)?;
            let input = scattered.input.take();
            let read_wavelet = |setting: &Path, zero, dt| context.wavelet(setting, zero, dt, Purpose::Removal);
            let rows = self.shaping.of_scattered(scattered, wanted, read_wavelet)?;
            // The recipe holds a copy of every trace's position.
            let recipe = context.workers.and(input).and_then(|input| Recipe::preparation(&rows, input));
            return build(&rows, recipe, &context);
        }
        let recorded = request.resolve(files, self.target.memory(), context.progress)?;
        let coverage = recorded.coverage.map(report);
        let (rows, input) = self.shaping.of_files(recorded, &self.reading, |setting, zero, dt| {
            context.wavelet(setting, zero, dt, Purpose::Removal)
        })?;
        let mut answer = build(&rows, Recipe::preparation(&rows, input), &context)?;
        for (name, value) in coverage.into_iter().flat_map(attributes) {
            answer.json[name] = value;
        }
        Ok(answer)
    }
}

impl Prepare {
    /// From `traces[source, receiver, time]` in the caller's memory.
    fn of_array<'a>(&self, traces: Box<dyn Gathers + 'a>, context: &mut Context<'a>) -> Result<Preparation<'a>> {
        let Reading { dt: Some(dt), sources: Some(sources), receivers: Some(receivers), .. } = &self.reading else {
            return Err(bad_input!("traces in memory need `dt`, `sources` and `receivers`"));
        };
        ensure!(
            !self.reading.rearranges(),
            "traces in memory are taken as they stand; choose and order them by slicing"
        );
        let sources = context.positions("sources", sources)?.positions;
        let receivers = context.positions("receivers", receivers)?.positions;
        let wanted = self.shaping.regularises().then(|| self.shaping.onto.read(|path| context.positions("onto", path)));
        let progress = context.progress;
        let read_wavelet = |setting: &Path, zero, dt| context.wavelet(setting, zero, dt, Purpose::Removal);
        if let Some(wanted) = wanted.transpose()? {
            let scattered = Scattered::of_gathers(traces, &sources, &receivers, *dt, self.target.memory(), progress)?;
            return self.shaping.of_scattered(scattered, wanted, read_wavelet);
        }
        let settings = self.shaping.settings(*dt, receivers.len(), &*traces, false, read_wavelet)?;
        Preparation::reviewed(traces, sources, receivers, settings)
    }
}

impl Shaping {
    /// The rows of the kernel of some files.
    ///
    /// # Errors
    /// If a setting is out of range, or does not fit the traces.
    pub fn preparation(&self, recorded: Recorded, reading: &Reading) -> Result<(Preparation<'static>, Input)> {
        self.of_files(recorded, reading, |setting, zero, dt| wavelet::named(setting, zero, dt, Purpose::Removal))
    }

    /// Whether the traces are to be brought onto other stations than their own.
    pub fn regularises(&self) -> bool {
        self.onto.is_given()
    }

    /// The rows of the kernel that some files are regularised into.
    ///
    /// # Errors
    /// If a setting is out of range, or the traces cannot fill the stations.
    pub fn regularised(
        &self,
        files: Files,
        request: &Request,
        memory: Memory,
        progress: &dyn Progress,
    ) -> Result<Preparation<'static>> {
        let wanted = self.onto.read(read_positions)?;
        let read_wavelet = |setting: &Path, zero, dt| wavelet::named(setting, zero, dt, Purpose::Removal);
        self.of_scattered(request.scatter(files, memory, progress)?, wanted, read_wavelet)
    }

    /// The members of a command's JSON that tell of a regularisation.
    pub fn report(borrowing: &Borrowing) -> Attributes {
        attributes(json!({"coverage": borrowing.coverage(), "onto": borrowing}))
    }

    fn of_scattered<'a>(
        &self,
        scattered: Scattered<'a>,
        wanted: Wanted,
        read_wavelet: impl FnMut(&Path, Option<f64>, f64) -> Result<Wavelet>,
    ) -> Result<Preparation<'a>> {
        let Scattered { traces, acquisition, dt, .. } = scattered;
        let stations = wanted.stations(&acquisition, self.dimensions)?;
        let settings = self.settings(dt, stations.len(), &*traces, false, read_wavelet)?;
        let onto = Regularisation { acquisition, velocity: wanted.velocity, calibration: Calibration::default() };
        Preparation::reviewed(traces, stations.clone(), stations, Settings { onto: Some(onto), ..settings })
    }

    fn of_files(
        &self,
        recorded: Recorded,
        reading: &Reading,
        read_wavelet: impl FnMut(&Path, Option<f64>, f64) -> Result<Wavelet>,
    ) -> Result<(Preparation<'static>, Input)> {
        let Recorded { gathers, input, sources, receivers, dt, is_spectrum, .. } = recorded;
        let settings = self.settings(dt, receivers.len(), &*gathers, is_spectrum, read_wavelet)?;
        let settings = Settings { keep_every: reading.keep_every as usize, ..settings };
        Ok((Preparation::reviewed(gathers, sources, receivers, settings)?, input))
    }

    fn settings(
        &self,
        dt: f64,
        receivers: usize,
        gathers: &dyn Gathers,
        is_spectrum: bool,
        mut read_wavelet: impl FnMut(&Path, Option<f64>, f64) -> Result<Wavelet>,
    ) -> Result<Settings> {
        ensure!(
            is_spectrum || self.zero_time_sample.is_none(),
            "`zero_time_sample` is for complex spectra, but {} holds traces",
            gathers.name()
        );
        let wavelet = self.wavelet.as_ref().map(|setting| read_wavelet(setting, self.wavelet_zero, dt)).transpose()?;
        let conditioning = Conditioning {
            mute: self.mute_velocity.map(|velocity| Mute { velocity, delay: self.mute_delay, taper: self.mute_taper }),
            wavelet: wavelet.zip(Some(self.stabilisation)),
            fmin: self.fmin,
            band_taper: self.band_taper,
            spectra_from: is_spectrum.then_some(self.zero_time_sample.unwrap_or(0)),
        };
        let Self { fmax, fft_length, scale, dimensions, tmax, .. } = *self;
        let weights = self.weights.as_ref().map(|weights| read_weights(weights, receivers)).transpose()?;
        Ok(Settings {
            dt,
            fmax,
            fft_length,
            scale,
            weights,
            dimensions,
            keep_every: 1,
            tmax,
            conditioning,
            origin: None,
            onto: None,
        })
    }
}

fn dimensions_named(name: String) -> Dimensions {
    if name == "2" { Dimensions::Two } else { Dimensions::Three }
}

/// One weight for each of a kernel's receivers.
pub(crate) fn read_weights(flag: &Path, kept: usize) -> Result<Vec<f64>> {
    if let Some(weight) = flag.to_str().and_then(|text| text.parse().ok()) {
        return ensure_positive("`weights`", weight).map(|()| vec![weight; kept]);
    }
    let weights = read_column(flag, &["weight", "weights", "area"])?;
    let (file, count) = (flag.display(), weights.len());
    ensure!(count == kept, "{file} has {count} weights, but the kernel will have {kept} receivers; give one for each");
    Ok(weights)
}
