//! One look at every header: which source and receiver each trace belongs to.

use redatum_error::{Error, Result, bad_input, ensure, warn};
use redatum_segy::{Role, TraceCode, TraceHeader};
use redatum_seismic::geometry::{Position, Stations, check_positions, show};
use redatum_seismic::regularisation::Pair;
use redatum_store::Progress;

use super::SeismicFiles;
use super::codes::Codes;
use super::shots::Timing;
use super::table::TraceTable;
use crate::Memory;

/// Pairs of source and receiver for each trace, beyond which the stations cannot be those of one fixed spread.
const SPARSEST: u64 = 200;
const POSITIONS: &str = "If the coordinates lie elsewhere in the header, give `header`, such as sx=181,sy=185; if \
                         their unit is wrong, `coordinate_scalar`; or give `sources` and `receivers`";

/// The traces with their stations.
pub(super) struct Spread {
    pub sources: Vec<Position>,
    pub receivers: Vec<Position>,
    pub table: TraceTable,
    pub timing: Timing,
}

impl Spread {
    /// Whether the first file lacks many sources (role 0) or receivers (role 1), so that the order of the files decides
    /// the order of those.
    pub fn spans_files(&self, role: usize, files: &SeismicFiles) -> bool {
        let in_first_file = files.files()[0].layout().traces;
        let mut is_met = vec![false; self.table.shape()[role]];
        for source in 0..self.sources.len() {
            for (receiver, trace) in self.table.row(source).enumerate() {
                is_met[[source, receiver][role]] |= trace.is_some_and(|trace| u64::from(trace) < in_first_file);
            }
        }
        // A few dead traces do not change the order.
        4 * is_met.iter().filter(|&&is_met| is_met).count() < 3 * is_met.len()
    }
}

/// Takes the stations from the headers, in the order in which they appear.
pub(super) fn by_headers(
    files: &SeismicFiles,
    tolerance: f64,
    memory: Memory,
    progress: &dyn Progress,
) -> Result<Spread> {
    let (mut sources, mut receivers) = (Stations::new(tolerance), Stations::new(tolerance));
    memory.ensure(12 * files.traces(), "the list of traces", "Allow more")?;
    // For each trace, unless it is dead or has no stations.
    let mut pairs: Vec<Option<[u32; 2]>> = Vec::with_capacity(files.traces() as usize);
    let scattered = |sources: usize, receivers: usize, trace: u32| {
        bad_input!(
            "by {} there are {sources} sources and {receivers} receivers, which the traces come nowhere near filling. For \
             a towed streamer or another moving spread, give `onto` auto and `moveout_velocity`. If a fixed station's \
             position varies from trace to trace, raise `match_tolerance` from {tolerance} m. {POSITIONS}",
            files.name_of(trace)
        )
    };
    let timing = each_header(files, progress, |trace, header| {
        // Traces that are not selected were passed over.
        pairs.resize(trace as usize, None);
        let TraceHeader { source, receiver, role, .. } = *header;
        if !has_stations(header) {
            return Ok(());
        }
        check_header(files, trace, header)?;
        let pair = [sources.meet(source) as u32, receivers.meet(receiver) as u32];
        let pair = (role == Role::Live).then_some(pair);
        if pair.is_some() && pairs.last() == Some(&pair) {
            return Err(duplicate(files, [trace - 1, trace], source, receiver));
        }
        pairs.push(pair);
        let counts = [&sources, &receivers].map(|stations| stations.positions().len());
        let is_dense = counts[0] as u64 * counts[1] as u64 <= SPARSEST * files.traces();
        if is_dense { Ok(()) } else { Err(scattered(counts[0], counts[1], trace)) }
    })?;

    let (sources, receivers) = (sources.positions().to_vec(), receivers.positions().to_vec());
    let live = pairs.iter().flatten().count();
    ensure!(live > 0, "{}: from trace 1 on, every trace is dead, auxiliary or all zeros", files.name());
    if sources.len().min(receivers.len()) > 2 && live == sources.len().max(receivers.len()) {
        return Err(scattered(sources.len(), receivers.len(), pairs.len() as u32 - 1));
    }
    let mut table = TraceTable::empty(sources.len(), receivers.len(), memory)?;
    for (trace, pair) in (0..).zip(pairs) {
        let Some([source, receiver]) = pair.map(|pair| pair.map(|index| index as usize)) else { continue };
        if let Some(earlier) = table.insert(source, receiver, trace) {
            return Err(duplicate(files, [earlier, trace], sources[source], receivers[receiver]));
        }
    }
    Ok(Spread { sources, receivers, table, timing })
}

/// Hands each live trace to `take`, with the source and the receiver that its header states.
pub(super) fn one_by_one(
    files: &SeismicFiles,
    progress: &dyn Progress,
    mut take: impl FnMut(u32, Pair),
) -> Result<Timing> {
    let mut is_any_live = false;
    let mut is_any_placed = false;
    let timing = each_header(files, progress, |trace, header| {
        if header.role == Role::Live {
            check_header(files, trace, header)?;
            is_any_live = true;
            is_any_placed |= header.source[..2] != header.receiver[..2];
            take(trace, Pair { source: header.source, receiver: header.receiver });
        }
        Ok(())
    })?;
    ensure!(is_any_live, "{}: from trace 1 on, every trace is dead, auxiliary or all zeros", files.name());
    ensure!(
        is_any_placed,
        "{}: every trace has its source at its receiver, so none has an offset. {POSITIONS}",
        files.name()
    );
    Ok(timing)
}

/// Refuses positions that are not metres on a map.
fn check_header(files: &SeismicFiles, trace: u32, header: &TraceHeader) -> Result<()> {
    ensure!(
        !header.is_geographic,
        "{} has longitude and latitude, by byte 89. Project them to metres; if they are lengths, give `units`",
        files.name_of(trace)
    );
    check_positions(&[header.source, header.receiver], "position")
        .map_err(|error| bad_input!("{}: {error}. {POSITIONS}", files.name_of(trace)))
}

/// Takes the traces to be one for each pair of these stations, sorted by source or else by receiver.
pub(super) fn by_order(
    files: &SeismicFiles,
    [sources, receivers]: [Vec<Position>; 2],
    by_source: bool,
    memory: Memory,
    progress: &dyn Progress,
) -> Result<Spread> {
    let mut table = TraceTable::empty(sources.len(), receivers.len(), memory)?;
    let pairs = table.cells().len();
    let mut selected = 0;
    let timing = each_header(files, progress, |trace, header| {
        let index = selected;
        selected += 1;
        let (source, receiver) = match by_source {
            true => (index / receivers.len(), index % receivers.len()),
            false => (index % sources.len(), index / sources.len()),
        };
        if header.role == Role::Live && index < pairs {
            table.insert(source, receiver, trace);
        }
        Ok(())
    })?;
    ensure!(
        selected == pairs,
        "`select` keeps {selected} traces of {}, not one for each pair of {} sources and {} receivers",
        files.name(),
        sources.len(),
        receivers.len()
    );
    Ok(Spread { sources, receivers, table, timing })
}

/// Whether the positions in a header are those of stations of the survey.
pub(super) fn has_stations(header: &TraceHeader) -> bool {
    match header.role {
        Role::Live => true,
        Role::Dead => header.source[..2] != [0.0; 2] || header.receiver[..2] != [0.0; 2],
        Role::Auxiliary => false,
    }
}

/// What is kept of a selected trace until its turn comes.
struct Seen {
    header: TraceHeader,
    code: TraceCode,
    samples: usize,
    stray_dt: Option<f64>,
}

/// Hands each selected trace to `take`, and returns the record that holds every live one.
fn each_header(
    files: &SeismicFiles,
    progress: &dyn Progress,
    mut take: impl FnMut(u32, &TraceHeader) -> Result<()>,
) -> Result<Timing> {
    let mut codes = Codes::new(files);
    // A spectrum or a depth section often has no dt, and its code is the better reason to give.
    let mut timing = files.dt().map(|dt| Timing { dt, nt: 1 });
    let mut traces = 0..;
    let mut first_stray = None;
    files.survey(
        "reading headers",
        progress,
        |headers: &mut Vec<_>, file, trace| {
            headers.push(trace.is_selected().then(|| Seen {
                header: trace.header(),
                code: trace.code(),
                samples: file.layout().samples,
                stray_dt: trace.stray_dt(),
            }));
        },
        |headers| {
            headers.iter().zip(&mut traces).try_for_each(|(selected, trace)| {
                let Some(Seen { header, code, samples, stray_dt }) = selected else { return Ok(()) };
                codes.admit(trace, *code)?;
                let timing = timing.as_mut().map_err(|error| error.clone())?;
                if header.role == Role::Live {
                    first_stray = first_stray.or(stray_dt.zip(Some(trace)));
                    timing.extend(header.delay, *samples).map_err(|error| error.within(files.name_of(trace)))?;
                }
                take(trace, header)
            })
        },
    )?;
    codes.ensure_some_wavefield()?;
    if let Some((dt, trace)) = first_stray {
        warn!("{} says that its dt is {dt} s, but that of its file is used; `dt` decides", files.name_of(trace));
    }
    timing
}

fn duplicate(files: &SeismicFiles, traces: [u32; 2], source: Position, receiver: Position) -> Error {
    let [first, second] = traces.map(|trace| files.name_of(trace));
    if source[..2] == [0.0; 2] && receiver[..2] == [0.0; 2] {
        return bad_input!("{first} and {second} are duplicates whose coordinates are all zero. {POSITIONS}");
    }
    bad_input!(
        "{first} and {second} are duplicates: both have the source at {} and the receiver at {}. Remove or stack one. \
         If they are different components, choose one with `select`; if they are of different stations, lower \
         `match_tolerance`, which is in metres. {POSITIONS}",
        show(source),
        show(receiver)
    )
}
