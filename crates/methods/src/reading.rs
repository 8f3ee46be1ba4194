//! The settings that say how recorded traces are read.

use std::path::PathBuf;

use clap::Args;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use redatum_error::{Result, bad_input, warn};
use redatum_job::input::{Coverage, Files, Request};
use redatum_segy::{ByteOrder, HeaderField, Overrides, SampleFormat, Selection, Units};
use redatum_store::table::read_positions;
use serde_json::{Value, json};

/// How files of traces are read.
#[derive(Args)]
#[command(next_help_heading = "Input")]
pub struct Reading {
    /// Seconds between samples [default: from the headers]
    #[arg(long, value_name = "S")]
    pub(crate) dt: Option<f64>,
    /// A table of x,y,z, or of x,z for a 2D line [default: from the headers]
    #[arg(long, value_name = "FILE")]
    pub(crate) sources: Option<PathBuf>,
    /// A table like that of the sources
    #[arg(long, value_name = "FILE")]
    pub(crate) receivers: Option<PathBuf>,
    /// The order of an array's axes [default: source,receiver,time, or frequency,source,receiver]
    #[arg(long, value_name = "LIST", value_parser = |list: &str| order_of_axes(list, ["source", "receiver", "time"]))]
    axes: Option<[usize; 3]>,
    /// The array to take from an .npz file or a Zarr group
    #[arg(long, value_name = "NAME")]
    array: Option<String>,
    /// Keep only the stations in this table, in its order
    #[arg(long, value_name = "FILE")]
    stations: Option<PathBuf>,
    /// Keep the first of every N sources and receivers
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u32).range(1..))]
    pub(crate) keep_every: u32,
    /// Positions this close are one station [default: 0.1, and a quarter of the spacing from source to receiver]
    #[arg(long, value_name = "M")]
    match_tolerance: Option<f64>,
    /// Where a trace is missing or dead, take the one with source and receiver swapped
    #[arg(long)]
    fill_reciprocal: bool,
    #[command(flatten)]
    headers: Headers,
}

#[derive(Args, Default)]
#[command(next_help_heading = "Where SEG-Y or SU headers lie")]
pub(crate) struct Headers {
    /// Read only traces with this header value, such as trid=11. KEY is SU's name or a byte. May be repeated
    #[arg(long, value_name = "KEY=VALUE", value_delimiter = ',')]
    select: Vec<Selection>,
    /// Where sx, sy, gx, gy, selev, sdepth, gelev, gdepth or trid is, such as sx=181. Add :int16, :float; 0 ignores it
    #[arg(long, value_name = "NAME=BYTE", value_delimiter = ',')]
    header: Vec<HeaderField>,
    /// The type of the samples
    #[arg(long, value_parser = one_of(SampleFormat::ALL))]
    format: Option<SampleFormat>,
    /// Of headers and samples
    #[arg(long, value_name = "ORDER", value_parser = one_of(&ByteOrder::ALL))]
    byte_order: Option<ByteOrder>,
    /// Samples in a trace
    #[arg(long, value_name = "N")]
    samples: Option<usize>,
    /// The time of the first sample, in seconds
    #[arg(long, value_name = "S")]
    delay: Option<f64>,
    /// Of coordinates and elevations
    #[arg(long, value_parser = one_of(&Units::ALL))]
    units: Option<Units>,
    /// For x and y: a factor if positive, a divisor if negative
    #[arg(long, value_name = "N", value_parser = scalar)]
    coordinate_scalar: Option<i16>,
    /// The same for elevations and depths
    #[arg(long, value_name = "N", value_parser = scalar)]
    elevation_scalar: Option<i16>,
}

impl Headers {
    pub fn overrides(&self, dt: Option<f64>) -> Overrides {
        let Self { format, byte_order, samples, delay, units, coordinate_scalar, elevation_scalar, .. } = *self;
        let fields = self.header.clone();
        let select = self.select.clone();
        Overrides { format, byte_order, samples, dt, delay, units, coordinate_scalar, elevation_scalar, fields, select }
    }
}

impl Reading {
    /// Opens the files, and says how their traces are to be read.
    ///
    /// # Errors
    /// If a file or a table cannot be read.
    pub fn open(&self, paths: &[PathBuf]) -> Result<(Files, Request)> {
        let table = |file: &Option<PathBuf>| file.as_deref().map(read_positions).transpose();
        let overrides = self.headers.overrides(self.dt);
        let files = Files::open(paths, self.array.as_deref(), &overrides)?;
        let request = Request {
            member: self.array.clone(),
            axes: self.axes,
            overrides,
            tables: [table(&self.sources)?, table(&self.receivers)?],
            stations: table(&self.stations)?,
            keep_every: Some(self.keep_every as usize),
            tolerance: self.match_tolerance,
            fill_reciprocal: self.fill_reciprocal,
            gathers_at: None,
        };
        Ok((files, request))
    }

    /// Whether it asks for more than the traces as they stand, with their dt and their stations.
    pub(crate) fn rearranges(&self) -> bool {
        let chooses = self.stations.is_some() || self.keep_every > 1 || self.array.is_some() || self.axes.is_some();
        let mends = self.match_tolerance.is_some() || self.fill_reciprocal;
        chooses || mends || self.headers.overrides(None) != Overrides::default()
    }

    /// Whether a table of sources or receivers is given.
    pub fn names_stations(&self) -> bool {
        self.sources.is_some() || self.receivers.is_some()
    }
}

fn scalar(text: &str) -> Result<i16> {
    text.parse().map_err(|_| bad_input!("it is a whole number up to 32767, as in the header: -100 divides by 100"))
}

/// Where each of these axes stands in the list.
pub(crate) fn order_of_axes(list: &str, axes: [&str; 3]) -> Result<[usize; 3]> {
    let names: Vec<_> = list.split(',').map(|name| name.trim().to_lowercase().replace("frequency", "time")).collect();
    match axes.map(|axis| names.iter().position(|name| name == axis)) {
        [Some(source), Some(receiver), Some(time)] if names.len() == 3 => Ok([source, receiver, time]),
        _ => Err(bad_input!("it must name {}, {} and {}, once each", axes[0], axes[1], axes[2])),
    }
}

/// Logs the gaps, and returns the members of a command's JSON that tell of them.
pub fn report(coverage: Coverage) -> Value {
    let (missing, filled, percent) = (coverage.missing(), coverage.reciprocal, (1e3 * coverage.share()).floor() / 10.0);
    if filled > 0 {
        tracing::info!("{filled} missing or dead trace(s) are filled from reciprocity");
    }
    if missing > 0 {
        let way_out = if filled == 0 { "; `fill_reciprocal` may fill some" } else { "" };
        warn!(
            "the coverage is {percent}%: {missing} trace(s) are missing or dead, and count as zeros{way_out}. `onto` fills the gaps of a streamer or of sparse shots"
        );
    }
    json!({"coverage": coverage.share(), "traces_missing": missing, "traces_reciprocal": filled})
}

/// Parses one of `choices` by its name, and lists them in the help.
pub fn one_of<T: Copy + ToString + Send + Sync + 'static>(choices: &'static [T]) -> impl TypedValueParser<Value = T> {
    let find = |name: String| *choices.iter().find(|choice| choice.to_string() == name).expect("a possible value");
    PossibleValuesParser::new(choices.iter().map(T::to_string)).map(find)
}
