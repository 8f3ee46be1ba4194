//! SEG-Y and SU files as gathers: by their sources, else by their field records, else one to a file.

use std::collections::HashMap;
use std::ops::Range;

use ndarray::{Array2, s};
use redatum_error::{Result, ensure, warn};
use redatum_segy::{Container, Content, Overrides, Role, SegyFile, Subject, TraceCode, TraceHeader, Units};
use redatum_seismic::geometry::{Position, Stations, check_positions};
use redatum_store::Progress;

use super::{Gather, SampleUnit, Spread, ensure_fits, ensure_gather_exists};
use crate::Memory;
use crate::input::{Request, SeismicFiles};

/// Metres by which a station's position may differ from trace to trace, by default.
const WANDER: f64 = 0.1;
/// The codes of a trace in depth: that of Seismic Unix today, and that of its early releases.
const SU_DEPTH_CODES: [i16; 2] = [130, 30];

/// The gather of each trace, through all files. Auxiliary traces belong to none.
struct Sorting {
    gather_of: Vec<Option<u32>>,
    count: usize,
}

/// A trace that has been read.
struct Recorded {
    header: TraceHeader,
    code: TraceCode,
    samples: Vec<f32>,
}

pub(super) fn gather(
    files: &SeismicFiles,
    request: &Request,
    wanted: Option<usize>,
    memory: Memory,
    progress: &dyn Progress,
) -> Result<Gather> {
    memory.ensure(16 * files.traces(), "the list of traces", "Give fewer files")?;
    let sorting = Sorting::of(files, request, progress)?;
    let index = wanted.unwrap_or(sorting.count / 2);
    ensure_gather_exists(&files.name(), index, sorting.count)?;
    let traces = read(files, &sorting, index, memory)?;
    let has_dt = files.files().iter().any(|file| file.layout().dt.is_some());
    let dt = has_dt.then(|| files.dt()).transpose()?;

    // Traces with different delays are shifted onto one axis, to the nearest sample.
    let first = dt.and(traces.iter().map(|trace| trace.header.delay).reduce(f64::min)).unwrap_or(0.0);
    let shift = |trace: &Recorded| dt.map_or(0, |dt| ((trace.header.delay - first) / dt).round() as usize);
    let length = traces.iter().map(|trace| shift(trace).saturating_add(trace.samples.len())).max().unwrap_or(0);
    ensure_fits(&files.name(), length.saturating_mul(traces.len()), memory)?;
    let mut values = Array2::zeros((traces.len(), length));
    for (mut row, trace) in values.rows_mut().into_iter().zip(&traces) {
        let start = shift(trace);
        row.slice_mut(s![start..start + trace.samples.len()]).assign(&ndarray::aview1(&trace.samples));
    }

    let sources: Vec<_> = traces.iter().map(|trace| trace.header.source).collect();
    let receivers: Vec<_> = traces.iter().map(|trace| trace.header.receiver).collect();
    let is_located = traces.iter().all(|trace| has_coordinates(&trace.header))
        && sources.iter().chain(&receivers).any(|position| position[..2] != [0.0; 2]);
    let source = (is_located && count_places(&sources, request) == 1).then(|| sources[0]);
    // The traces of a receiver gather are told apart by their sources.
    let positions = [receivers, sources].into_iter().find(|all| is_located && count_places(all, request) == all.len());
    let mut gather = Gather { index, count: sorting.count, source, positions, ..Gather::unplaced(values, dt) };
    gather.samples.iter_mut().for_each(|time| *time += first);
    let code = traces[0].code;
    if let Some(depths) = depths(&files.files()[0], code, &request.overrides)?.filter(|depths| depths.len() == length) {
        gather.samples = depths;
        gather.unit = SampleUnit::Metres;
    } else if code.content == Content::Other && request.overrides.dt.is_none() {
        tracing::info!("{} has {code}, which is no time series, so its samples are drawn by number", files.name());
        gather.samples = (0..length).map(|sample| sample as f64).collect();
        gather.unit = SampleUnit::Count;
    }
    warn_of_components(files, &traces);
    Ok(gather)
}

pub(super) fn spread(files: &SeismicFiles, request: &Request, progress: &dyn Progress) -> Result<Spread> {
    let mut sources = stations(request);
    let mut receivers = stations(request);
    each_header(files, progress, |header| {
        if is_data(header) && has_coordinates(header) {
            sources.meet(header.source);
            receivers.meet(header.receiver);
        }
    })?;
    ensure!(
        sources.positions().iter().chain(receivers.positions()).any(|position| position[..2] != [0.0; 2]),
        "{} has no coordinates in metres to draw a map of. If they lie elsewhere in the header, give `header`, such as \
         sx=181,sy=185; or give `sources` and `receivers`",
        files.name()
    );
    Ok(Spread { sources: sources.positions().into(), receivers: receivers.positions().into() })
}

impl Sorting {
    fn of(files: &SeismicFiles, request: &Request, progress: &dyn Progress) -> Result<Self> {
        let by_source = Self::by_source(files, request, progress)?;
        ensure!(
            by_source.traces() > 0 || request.overrides.select.is_empty(),
            "`select` keeps no seismic trace of {}; check its keys and values",
            files.name()
        );
        ensure!(by_source.traces() > 0, "{} holds only auxiliary traces, such as time breaks or sweeps", files.name());
        if by_source.forms_gathers() {
            return Ok(by_source);
        }
        if by_source.count == 1 {
            let records = record_numbers(files, &request.overrides)?;
            let by_record = by_source.regrouped(records.into_iter());
            if by_record.forms_gathers() {
                return Ok(by_record);
            }
        }
        let traces_of = |(number, file): (i64, &SegyFile)| (0..file.layout().traces).map(move |_| number);
        Ok(by_source.regrouped((0..).zip(files.files()).flat_map(traces_of)))
    }

    fn by_source(files: &SeismicFiles, request: &Request, progress: &dyn Progress) -> Result<Self> {
        let mut sources = stations(request);
        let mut gather_of = Vec::new();
        let mut gather = 0;
        each_header(files, progress, |header| {
            // A trace with no coordinates, such as a dead one, stays with the trace before it.
            if is_data(header) && has_coordinates(header) {
                gather = sources.meet(header.source) as u32;
            }
            gather_of.push(is_data(header).then_some(gather));
        })?;
        Ok(Self { gather_of, count: sources.positions().len().max(1) })
    }

    /// The same traces, with a gather for each of their `keys` in the order in which those appear.
    fn regrouped(&self, keys: impl Iterator<Item = i64>) -> Self {
        let mut gathers = HashMap::new();
        let mut gather_with = |key: i64| {
            let next = gathers.len() as u32;
            *gathers.entry(key).or_insert(next)
        };
        let gather_of = self.gather_of.iter().zip(keys).map(|(old, key)| old.map(|_| gather_with(key))).collect();
        Self { gather_of, count: gathers.len() }
    }

    fn traces(&self) -> usize {
        self.gather_of.iter().flatten().count()
    }

    /// In a stack each trace has a source and a record of its own, and those are no gathers.
    fn forms_gathers(&self) -> bool {
        self.count > 1 && self.traces() >= 2 * self.count
    }
}

/// The traces of one gather, in the order of the files.
fn read(files: &SeismicFiles, sorting: &Sorting, gather: usize, memory: Memory) -> Result<Vec<Recorded>> {
    let mut gathers = sorting.gather_of.iter();
    let mut traces = Vec::new();
    for file in files.files() {
        let length = file.layout().samples;
        let numbered = (0..file.layout().traces).zip(&mut gathers);
        let wanted: Vec<_> = numbered.filter(|(_, of)| **of == Some(gather as u32)).map(|(trace, _)| trace).collect();
        if wanted.is_empty() {
            continue;
        }
        ensure_fits(&files.name(), (traces.len() + wanted.len()).saturating_mul(length), memory)?;
        file.visit(wanted.iter().copied(), |_, trace| {
            let mut samples = vec![0.0; length];
            trace.decode(&mut samples);
            traces.push(Recorded { header: trace.header(), code: trace.code(), samples });
            Ok(())
        })?;
        warn_of_doubts(file, traces[traces.len() - 1].code)?;
    }
    Ok(traces)
}

/// Doubts about the time axis do not concern traces that are not drawn in time.
fn warn_of_doubts(file: &SegyFile, code: TraceCode) -> Result<()> {
    let is_in_time = code.content != Content::Other && file.step_outside_time().is_none();
    for doubt in file.doubts()? {
        if is_in_time || ![Subject::Interval, Subject::Start].contains(&doubt.subject) {
            warn!("{}", doubt.message);
        }
    }
    Ok(())
}

fn record_numbers(files: &SeismicFiles, overrides: &Overrides) -> Result<Vec<i64>> {
    let mut numbers = Vec::new();
    for file in files.files() {
        let values = header_values(file, overrides, "9", 0..file.layout().traces)?;
        numbers.extend(values.into_iter().map(|value| value as i64));
    }
    Ok(numbers)
}

fn warn_of_components(files: &SeismicFiles, traces: &[Recorded]) {
    let mut codes = traces.iter().map(|trace| trace.code).filter(|code| code.content == Content::Wavefield);
    if let Some(first) = codes.next()
        && let Some(other) = codes.find(|code| !code.is_same_component(first))
    {
        warn!("{} mixes components, such as {first} and {other}; `select` draws one alone", files.name());
    }
}

/// The depth of each sample, from d1 and f1, if the file is SU and its traces are in depth by their `code` or step.
fn depths(file: &SegyFile, code: TraceCode, overrides: &Overrides) -> Result<Option<Vec<f64>>> {
    let is_in_depth = SU_DEPTH_CODES.contains(&code.number)
        || code.content == Content::Wavefield && file.step_outside_time().is_some();
    if !is_in_depth || file.layout().container != Container::Su || overrides.dt.is_some() {
        return Ok(None);
    }
    let value_at = |place| header_values(file, overrides, place, 0..1).map(|values| values[0]);
    let step = value_at("181:float")?;
    let first = value_at("185:float")?;
    let depth = |sample: usize| first + sample as f64 * step;
    Ok((step > 0.0 && depth(1).is_finite()).then(|| (0..file.layout().samples).map(depth).collect()))
}

/// What these traces hold at a `place` of their headers, written as for `header`. It is read as the source's x.
fn header_values(file: &SegyFile, overrides: &Overrides, place: &str, traces: Range<u64>) -> Result<Vec<f64>> {
    let overrides = Overrides {
        fields: vec![format!("sx={place}").parse()?],
        coordinate_scalar: Some(1),
        units: Some(Units::Metres),
        ..overrides.clone()
    };
    let mut values = Vec::new();
    SegyFile::open(file.blob().path(), &overrides)?.visit(traces, |_, trace| {
        values.push(trace.header().source[0]);
        Ok(())
    })?;
    Ok(values)
}

/// A trace that is not selected counts as auxiliary, and so belongs to no gather.
fn each_header(files: &SeismicFiles, progress: &dyn Progress, mut take: impl FnMut(&TraceHeader)) -> Result<()> {
    files.survey(
        "reading headers",
        progress,
        |headers: &mut Vec<_>, _, trace| {
            let header = trace.header();
            headers.push(if trace.is_selected() { header } else { TraceHeader { role: Role::Auxiliary, ..header } });
        },
        |headers| {
            headers.iter().for_each(&mut take);
            Ok(())
        },
    )
}

fn is_data(header: &TraceHeader) -> bool {
    [Role::Live, Role::Dead].contains(&header.role)
}

/// A live trace may well lie at the origin, but a dead one there has a blank header.
fn has_coordinates(header: &TraceHeader) -> bool {
    let is_blank = header.role == Role::Dead && header.source[..2] == [0.0; 2] && header.receiver[..2] == [0.0; 2];
    !is_blank && !header.is_geographic && check_positions(&[header.source, header.receiver], "position").is_ok()
}

fn stations(request: &Request) -> Stations {
    Stations::new(request.tolerance.unwrap_or(WANDER))
}

/// The number of different places on the map.
fn count_places(positions: &[Position], request: &Request) -> usize {
    let mut places = stations(request);
    for &[x, y, _] in positions {
        places.meet([x, y, 0.0]);
    }
    places.positions().len()
}
