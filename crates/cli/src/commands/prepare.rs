use std::path::{Path, PathBuf};

use clap::Args;
use redatum_error::{Result, bad_input, ensure, ensure_positive};
use redatum_job::build::{self, Rows};
use redatum_job::prepare::{Preparation, Settings, ensure_stations_fit};
use redatum_proto::v1::Recipe;
use redatum_proto::v1::recipe::Input;
use redatum_remote::StoreJob;
use redatum_store::kernel::KernelBlocks;
use redatum_store::table::{read_column, read_positions};
use redatum_store::{Gathers, Npy};

use super::Answer;
use super::synth::write_kernel;
use crate::connection::OnCluster;
use crate::console::Console;
use crate::flags::Output;

#[derive(Args)]
#[command(allow_negative_numbers = true)]
pub struct Flags {
    /// A .npy file of traces, free of the wavelet and the direct wave
    input: PathBuf,
    /// Seconds between samples
    #[arg(long, value_name = "S")]
    dt: f64,
    /// A table of x,y,z, or of x,z for a 2D line
    #[arg(long, value_name = "FILE")]
    sources: PathBuf,
    /// A table like that of the sources
    #[arg(long, value_name = "FILE")]
    receivers: PathBuf,
    /// The order of the array's axes
    #[arg(long, value_name = "LIST", default_value = "source,receiver,time", value_parser = axes)]
    axes: [usize; 3],
    /// The highest frequency to keep [default: from the data's spectrum]
    #[arg(long, value_name = "HZ")]
    fmax: Option<f64>,
    /// [default: a fast length of at least 2 nt - 1]
    #[arg(long, value_name = "N")]
    fft_length: Option<usize>,
    /// A factor on every trace
    #[arg(long, value_name = "X", default_value_t = 1.0)]
    scale: f64,
    /// The area, or in 2D the length, that each receiver stands for [default: its Voronoi cell]
    #[arg(long, value_name = "NUMBER|FILE")]
    weights: Option<PathBuf>,
    /// Keep the first of every N sources and receivers
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u32).range(1..))]
    keep_every: u32,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    cluster: OnCluster,
}

pub fn run(flags: Flags, console: &Console) -> Result<Answer> {
    let keep_every = flags.keep_every as usize;
    let gathers = Npy::open(&flags.input)?.into_gathers(flags.axes, keep_every)?;
    let (sources, receivers) = (read_positions(&flags.sources)?.positions, read_positions(&flags.receivers)?.positions);
    ensure_stations_fit(&gathers.name(), gathers.whole_shape(), sources.len(), receivers.len())?;
    let weights =
        flags.weights.as_ref().map(|weights| read_weights(weights, receivers.len(), keep_every)).transpose()?;
    let settings = Settings {
        dt: flags.dt,
        fmax: flags.fmax,
        fft_length: flags.fft_length,
        scale: flags.scale,
        weights,
        keep_every,
    };
    let [sources, receivers] = [sources, receivers].map(|stations| stations.into_iter().step_by(keep_every).collect());
    let rows = Preparation::new(Box::new(gathers), sources, receivers, settings)?;
    write_kernel(&rows, &flags.output, |destination| {
        let Some(connection) = flags.cluster.connect()? else {
            return build::into_store(&rows, destination, flags.output.memory(), console);
        };
        let mut writer = build::open_store(&rows, destination, flags.output.memory(), console)?;
        let blocks = KernelBlocks::new(writer.store(), rows.survey().shape())?;
        let resumed = rows.survey().sources.len() - blocks.sources_in(&writer.pending());
        let work = StoreJob {
            name: format!("prepare to {}", destination.path.display()),
            unit: "blocks of sources",
            kernels: Vec::new(),
            recipe: Recipe::preparation(&rows, Input::new(&flags.input, flags.axes, keep_every)?),
            bytes_per_unit: build::block_bytes(&rows, blocks.sources(0).len()),
            batch: (1, 1),
        };
        connection.fill(&mut writer, &work, console)?;
        writer.finish().map(|()| resumed)
    })
}

/// One weight for each receiver that is kept.
fn read_weights(flag: &Path, receivers: usize, keep_every: usize) -> Result<Vec<f64>> {
    let kept = receivers.div_ceil(keep_every);
    if let Some(weight) = flag.to_str().and_then(|text| text.parse().ok()) {
        return ensure_positive("--weights", weight).map(|()| vec![weight; kept]);
    }
    let weights = read_column(flag, &["weight", "weights", "area"])?;
    let (file, count) = (flag.display(), weights.len());
    ensure!(count == kept, "{file} has {count} weights, but the kernel will have {kept} receivers; give one for each");
    Ok(weights)
}

/// Where source, receiver and time stand in the list.
fn axes(list: &str) -> Result<[usize; 3]> {
    let names: Vec<_> = list.split(',').map(|name| name.trim().to_lowercase()).collect();
    match ["source", "receiver", "time"].map(|axis| names.iter().position(|name| name == axis)) {
        [Some(source), Some(receiver), Some(time)] if names.len() == 3 => Ok([source, receiver, time]),
        _ => Err(bad_input!("it must name source, receiver and time, once each")),
    }
}
