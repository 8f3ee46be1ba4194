use std::path::{Path, PathBuf};

use clap::Args;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use redatum_error::{Result, ensure, ensure_positive};
use redatum_job::input::{Input, Recorded};
use redatum_job::prepare::{Preparation, Settings};
use redatum_proto::v1::Recipe;
use redatum_seismic::geometry::Dimensions;
use redatum_seismic::{Conditioning, Mute};
use redatum_store::attributes;
use redatum_store::table::read_column;

use super::Answer;
use crate::building::Building;
use crate::connection::OnCluster;
use crate::console::Console;
use crate::flags::{Compressing, Output};
use crate::reading::{Reading, report};
use crate::wavelet;

#[derive(Args)]
#[command(allow_negative_numbers = true)]
pub struct Flags {
    /// SEG-Y or SU files or folders of them; or one .npy, .npz or Zarr array
    #[arg(required = true)]
    input: Vec<PathBuf>,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    reading: Reading,
    #[command(flatten)]
    shaping: Shaping,
    #[command(flatten)]
    compressing: Compressing,
    #[command(flatten)]
    cluster: OnCluster,
}

/// The flags that decide a kernel's size and values.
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
}

pub fn run(flags: Flags, console: &Console) -> Result<Answer> {
    let (memory, compression, connection) =
        (flags.output.memory(), flags.compressing.reviewed()?, flags.cluster.connect()?);
    flags.input.iter().try_for_each(|input| flags.output.ensure_apart_from(input))?;
    let (files, request) = flags.reading.open(&flags.input)?;
    let recorded = request.resolve(files, memory, console)?;
    let coverage = recorded.coverage.map(report);
    let (rows, input) = flags.shaping.preparation(recorded, &flags.reading)?;
    let building = Building::new("prepare", &rows, compression, &flags.output, connection.as_ref(), console);
    let mut answer = building.answer(|| Recipe::preparation(&rows, input))?;
    for (name, value) in coverage.into_iter().flat_map(attributes) {
        answer.json[name] = value;
    }
    Ok(answer)
}

impl Shaping {
    pub fn preparation(&self, recorded: Recorded, reading: &Reading) -> Result<(Preparation<'static>, Input)> {
        let Recorded { gathers, input, sources, receivers, dt, is_spectrum, .. } = recorded;
        ensure!(
            is_spectrum || self.zero_time_sample.is_none(),
            "--zero-time-sample is for complex spectra, but {} holds traces",
            gathers.name()
        );
        let wavelet = self.wavelet.as_ref().map(|flag| wavelet::to_remove(flag, self.wavelet_zero, dt)).transpose()?;
        let conditioning = Conditioning {
            mute: self.mute_velocity.map(|velocity| Mute { velocity, delay: self.mute_delay, taper: self.mute_taper }),
            wavelet: wavelet.zip(Some(self.stabilisation)),
            fmin: self.fmin,
            band_taper: self.band_taper,
            spectra_from: is_spectrum.then_some(self.zero_time_sample.unwrap_or(0)),
        };
        let Self { fmax, fft_length, scale, dimensions, tmax, .. } = *self;
        let weights = self.weights.as_ref().map(|weights| read_weights(weights, receivers.len())).transpose()?;
        let keep_every = reading.keep_every as usize;
        let settings =
            Settings { dt, fmax, fft_length, scale, weights, dimensions, keep_every, tmax, conditioning, origin: None };
        Ok((Preparation::reviewed(gathers, sources, receivers, settings)?, input))
    }
}

fn dimensions_named(name: String) -> Dimensions {
    if name == "2" { Dimensions::Two } else { Dimensions::Three }
}

/// One weight for each of a kernel's receivers.
pub fn read_weights(flag: &Path, kept: usize) -> Result<Vec<f64>> {
    if let Some(weight) = flag.to_str().and_then(|text| text.parse().ok()) {
        return ensure_positive("--weights", weight).map(|()| vec![weight; kept]);
    }
    let weights = read_column(flag, &["weight", "weights", "area"])?;
    let (file, count) = (flag.display(), weights.len());
    ensure!(count == kept, "{file} has {count} weights, but the kernel will have {kept} receivers; give one for each");
    Ok(weights)
}
