//! One reading of a file's headers, and the evidence for it. Headers often lie, so each is tried against the file.

use redatum_error::{Error, Result, bad_input};
use redatum_storage::Blob;

use crate::Layout;
use crate::layout::{MOST_SAMPLES, TEXT, TRACE_HEADER, is_text};
use crate::time_axis::TimeFields;

/// Trailers that are searched for the last trace.
const MOST_TRAILERS: u64 = 1000;

/// Where the traces end.
#[derive(Clone, Copy)]
pub(crate) enum End {
    At(u64),
    /// Before an unknown number of trailers. The binary header's count of traces is zero if it is unknown too.
    BeforeTrailers {
        traces: u64,
    },
}

/// A reading of the headers, with the evidence for it.
pub(crate) struct Guess {
    pub layout: Layout,
    /// Bytes after the last whole trace.
    left_over: u64,
    /// Whether the second trace's header begins where this reading puts it.
    pub repeats: bool,
    /// Whether this reading takes text for the first trace's header.
    begins_in_text: bool,
}

impl Guess {
    /// Tries a layout on the file. What it leaves open is taken from the first trace.
    pub fn weigh(mut layout: Layout, blob: &Blob, end: End) -> Result<Self> {
        let first = header_at(blob, layout.start)?;
        if let Some(first) = &first {
            layout.first_samples = layout.samples_stated_by(first);
            layout.first_times = TimeFields::read(first, &layout);
        }
        layout.samples =
            if layout.samples == 0 { layout.first_samples.into() } else { layout.samples.min(u32::MAX as usize) };
        layout.stated_dt = layout.stated_dt.or(layout.first_times.interval());
        layout.dt = layout.dt.or(layout.stated_dt);
        let bytes = match end {
            End::At(end) => end.saturating_sub(layout.start),
            End::BeforeTrailers { traces } => bytes_before_trailers(&layout, blob, traces)?,
        };
        layout.traces = bytes / layout.trace_bytes();
        // Every header leaves some field empty. Text and bare samples repeat too, but do not.
        let is_header = first.as_ref().is_some_and(|first| first.as_chunks::<4>().0.contains(&[0; 4]));
        let begins_in_text = first.is_some_and(|first| is_text(&first));
        let repeats = is_header
            && !begins_in_text
            && layout.first_samples > 0
            && is_like_the_first(&layout, blob, layout.start.saturating_add(layout.trace_bytes()))?;
        Ok(Self { layout, left_over: bytes % layout.trace_bytes(), repeats, begins_in_text })
    }

    pub fn fits(&self) -> bool {
        self.left_over == 0 && self.layout.traces > 0 && (1..=MOST_SAMPLES).contains(&self.layout.samples)
    }

    /// The earliest of the best.
    pub fn best(guesses: Vec<Self>) -> Self {
        // A file that is cut may fit a wrong reading by chance, but its headers will not repeat by it.
        let doubt = |guess: &Self| {
            let is_confirmed = guess.repeats || guess.fits() && guess.layout.traces == 1 && !guess.begins_in_text;
            (!is_confirmed, !guess.fits(), guess.begins_in_text)
        };
        guesses.into_iter().min_by_key(doubt).expect("at least one guess")
    }

    pub fn misfit(&self) -> Error {
        const FLAGS: &str = "If its headers are wrong, give `samples`, `format` or `byte_order`";
        let Layout { samples, format, traces, .. } = self.layout;
        let left = self.left_over;
        let claim = format!("{samples} samples of {format}, or {} bytes", self.layout.trace_bytes());
        match (samples, traces) {
            (_, 0) if left == 0 => bad_input!("it ends before trace 1. {FLAGS}"),
            (0, _) => bad_input!("neither the file's header nor that of trace 1 gives the samples; give `samples`"),
            (_, 0) => {
                bad_input!("trace 1 claims {claim}, but only {left} follow. {FLAGS}; if it is cut, copy it again")
            }
            _ if samples > MOST_SAMPLES => bad_input!("trace 1 claims {claim}; the limit is {MOST_SAMPLES}. {FLAGS}"),
            _ => bad_input!(
                "it is cut short in trace {}: a trace has {claim}, and only {left} are left. Copy it again. {FLAGS}. \
                 Traces of different lengths are not read",
                traces + 1
            ),
        }
    }
}

fn header_at(blob: &Blob, start: u64) -> Result<Option<Vec<u8>>> {
    let header = blob.read(start..start.saturating_add(TRACE_HEADER as u64))?;
    Ok((header.len() == TRACE_HEADER).then_some(header))
}

/// Whether a trace's header begins at this byte, and states as many samples as the first.
fn is_like_the_first(layout: &Layout, blob: &Blob, start: u64) -> Result<bool> {
    let header = header_at(blob, start)?;
    Ok(header.is_some_and(|header| !is_text(&header) && layout.samples_stated_by(&header) == layout.first_samples))
}

/// The bytes of whole traces that whole trailers follow; all that is left of the file if there is no such cut.
fn bytes_before_trailers(layout: &Layout, blob: &Blob, stated_traces: u64) -> Result<u64> {
    let rest = blob.size().saturating_sub(layout.start);
    let stated = stated_traces.saturating_mul(layout.trace_bytes());
    if (1..=rest).contains(&stated) && (rest - stated).is_multiple_of(TEXT) {
        return Ok(stated);
    }
    // Trailers may be as long as whole traces, so the cut that has a trace before it and none after it counts.
    let cuts = (0..=MOST_TRAILERS).map_while(|trailers| rest.checked_sub(TEXT * trailers));
    let mut found = rest;
    for bytes in cuts.filter(|&bytes| bytes > 0 && bytes.is_multiple_of(layout.trace_bytes())) {
        let end = layout.start + bytes;
        let follows_a_trace = is_like_the_first(layout, blob, end - layout.trace_bytes())?;
        if follows_a_trace && !is_like_the_first(layout, blob, end)? {
            found = bytes;
        }
        // Where headers state no samples, the padding of a trailer passes for a trace, and the search must go on.
        if follows_a_trace && layout.first_samples > 0 {
            break;
        }
    }
    Ok(found)
}
