//! One gather of a user's files, to be looked at. The files need not be fit for a kernel.

mod seismic;

use ndarray::{Array2, Axis, Ix2};
use redatum_error::{Result, bad_input, ensure, ensure_positive};
use redatum_seismic::geometry::{Position, middle, nearest_in_plan};
use redatum_store::labels::AxisKind;
use redatum_store::{Gathers, Progress, SavedArray};

use crate::Memory;
use crate::input::{Files, Request};

/// Traces as they were recorded.
pub struct Gather {
    /// Its index among the gathers, from 0.
    pub index: usize,
    /// The number of gathers in the files.
    pub count: usize,
    /// Its source, if it has one whose position is known.
    pub source: Option<Position>,
    /// The position of each trace, if they are known and all differ.
    pub positions: Option<Vec<Position>>,
    /// Where each sample lies, in the unit below.
    pub samples: Vec<f64>,
    /// What the samples are measured in.
    pub unit: SampleUnit,
    /// `[trace, sample]`
    pub values: Array2<f32>,
}

/// What the samples of a trace are measured in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SampleUnit {
    /// Seconds of time.
    Seconds,
    /// Metres of depth.
    Metres,
    /// They are counted from 0, because nothing states their interval.
    Count,
}

/// Where the sources and the receivers of some files stand.
pub struct Spread {
    /// Each source once.
    pub sources: Vec<Position>,
    /// Each receiver once.
    pub receivers: Vec<Position>,
}

/// Reads the gather with the index `wanted`, or else the middle one.
///
/// A request that lists, thins or fills stations gives a gather as a kernel would get it. Any other gives the traces
/// as they lie in the files.
///
/// # Errors
/// If there is no such gather, the files hold spectra or cannot be read, or memory is short.
pub fn gather(
    files: Files,
    request: &Request,
    wanted: Option<usize>,
    memory: Memory,
    progress: &dyn Progress,
) -> Result<Gather> {
    request.overrides.dt.map_or(Ok(()), |dt| ensure_positive("`dt`", dt))?;
    if let Files::Array(array, path) = &files {
        let name = path.display();
        ensure!(!array.is_complex(), "{name} holds spectra. Run `redatum prepare` on it, and plot the kernel");
        ensure!(request.overrides.select.is_empty(), "{name} is an array, but `select` is for SEG-Y and SU");
    }
    if arranges_stations(request) {
        let recorded = request.resolve(files, memory, progress)?;
        let index = wanted.unwrap_or_else(|| nearest_in_plan(&recorded.sources, middle(&recorded.sources)));
        let gather = of_gathers(&*recorded.gathers, index, Some(recorded.dt), memory)?;
        return Ok(Gather { source: Some(recorded.sources[index]), positions: Some(recorded.receivers), ..gather });
    }
    match files {
        Files::Array(array, path) => of_array(array, &path.display().to_string(), request, wanted, memory),
        Files::Seismic(files) => seismic::gather(&files, request, wanted, memory, progress),
    }
}

/// Finds the stations in the headers, or in the tables of the request.
///
/// # Errors
/// If neither has any, or the files cannot be read.
pub fn spread(files: Files, request: &Request, memory: Memory, progress: &dyn Progress) -> Result<Spread> {
    match files {
        Files::Seismic(files) if !arranges_stations(request) => seismic::spread(&files, request, progress),
        Files::Seismic(_) | Files::Array(..) => {
            let recorded = request.resolve(files, memory, progress)?;
            Ok(Spread { sources: recorded.sources, receivers: recorded.receivers })
        }
    }
}

fn arranges_stations(request: &Request) -> bool {
    let has_table = request.tables.iter().chain([&request.stations]).any(Option::is_some);
    has_table || request.fill_reciprocal || request.keep_every.is_some_and(|step| step > 1)
}

/// What an array states of its axes, its times and its stations is honoured.
fn of_array(array: SavedArray, name: &str, request: &Request, wanted: Option<usize>, memory: Memory) -> Result<Gather> {
    if (1..=2).contains(&array.shape().len()) {
        ensure_gather_exists(name, wanted.unwrap_or(0), 1)?;
        return of_small_array(&array, name, request, memory);
    }
    let kinds = [AxisKind::Source, AxisKind::Receiver, AxisKind::Time];
    let axes = request.axes.unwrap_or_else(|| array.labels().order(kinds, [0, 1, 2]));
    array.labels().ensure_order(kinds, axes).map_err(|error| error.within(name))?;
    let gathers = array.into_gathers(axes)?;
    let index = wanted.unwrap_or(gathers.shape()[0] / 2);
    let gather = of_gathers(&*gathers, index, request.overrides.dt.or(gathers.dt()), memory)?;
    // Coordinates that are no positions must not keep the traces from being seen.
    let sources = gathers.gather_positions(AxisKind::Source).ok().flatten();
    let receivers = gathers.trace_positions(AxisKind::Receiver).ok().flatten();
    Ok(Gather {
        source: sources.and_then(|sources| sources.table().positions.get(index).copied()),
        positions: receivers.map(|receivers| receivers.table().positions),
        ..gather
    })
}

/// An array of one axis is a trace, and one of two axes is a gather.
fn of_small_array(array: &SavedArray, name: &str, request: &Request, memory: Memory) -> Result<Gather> {
    ensure_fits(name, array.shape().iter().fold(1, |count, &length| length.saturating_mul(count)), memory)?;
    let mut values = array.read_all()?.mapv(|value| value as f32);
    let time_axis = match request.axes {
        _ if values.ndim() == 1 => 0,
        Some([_, trace, time]) => usize::from(trace < time),
        None => array.labels().order([AxisKind::Receiver, AxisKind::Time], [0, 1])[1],
    };
    if values.ndim() == 1 {
        values.insert_axis_inplace(Axis(0));
    } else if time_axis == 0 {
        values.swap_axes(0, 1);
    }
    let values = values.into_dimensionality::<Ix2>().map_err(|_| bad_input!("{name} holds no gather"))?;
    // An axis that is no time, such as the depth of a model, is drawn by its samples.
    let time = array.labels().time_axis(time_axis, false).unwrap_or_default();
    let dt = request.overrides.dt.or(time.dt);
    let mut gather = Gather::unplaced(values, dt);
    gather.samples.iter_mut().for_each(|sample| *sample += time.first_sample as f64 * dt.unwrap_or(0.0));
    Ok(gather)
}

fn of_gathers(gathers: &dyn Gathers, index: usize, dt: Option<f64>, memory: Memory) -> Result<Gather> {
    let [count, traces, samples] = gathers.shape();
    ensure_gather_exists(&gathers.name(), index, count)?;
    ensure_fits(&gathers.name(), traces.saturating_mul(samples), memory)?;
    let values = gathers.read(&[index])?.index_axis_move(Axis(0), 0);
    Ok(Gather { index, count, ..Gather::unplaced(values, dt) })
}

impl Gather {
    /// The only gather of its file, from t = 0 and with no positions.
    fn unplaced(values: Array2<f32>, dt: Option<f64>) -> Self {
        let samples = (0..values.ncols()).map(|sample| sample as f64 * dt.unwrap_or(1.0)).collect();
        let unit = if dt.is_some() { SampleUnit::Seconds } else { SampleUnit::Count };
        Self { index: 0, count: 1, source: None, positions: None, samples, unit, values }
    }
}

fn ensure_gather_exists(name: &str, index: usize, count: usize) -> Result<()> {
    ensure!(index < count, "{name} has no gather {index}; it has {count}, and `gather` counts them from 0");
    Ok(())
}

/// A figure keeps a few copies of a gather's `values`.
fn ensure_fits(name: &str, values: usize, memory: Memory) -> Result<()> {
    ensure!(values > 0, "{name} holds no samples");
    memory.ensure((values as u64).saturating_mul(16), &format!("a gather of {name}"), "Cut a part out of it first")
}
