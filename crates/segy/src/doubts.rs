//! Headers and flags that contradict each other or the samples, found from a few traces of a file.

use std::fmt;
use std::ops::Range;

use redatum_error::Result;

use crate::census::{Census, Verdict};
use crate::header::{scaled, stated_offset};
use crate::time_axis::{COARSEST_DT, TimeFields};
use crate::{Role, SampleFormat, SegyFile, Trace};

/// Samples in a run of traces that is looked at, unless one trace has more.
const RUN_SAMPLES: u64 = 4096;
/// A file gets one run for every so many bytes, within [`RUNS`].
const BYTES_PER_RUN: u64 = 8 << 20;
const RUNS: Range<u64> = 3..64;
/// A header's dt below this may itself be in the wrong unit, and so is no evidence against a flag.
const FINEST_USUAL_DT: f64 = 1e-4;
/// Seconds of recording delay that the deepest water stays within.
const LONGEST_USUAL_DELAY: f64 = 15.0;

/// Something that the user should know about a file.
#[derive(Clone, Debug, PartialEq)]
pub struct Doubt {
    /// Doubts of one subject can be told as one.
    pub subject: Subject,
    /// Names the file, what was found and the way out.
    pub message: String,
}

impl fmt::Display for Doubt {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.message)
    }
}

/// What a doubt is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Subject {
    /// The samples look like this other format, or like none.
    Format(Option<SampleFormat>),
    /// The time between samples.
    Interval,
    /// The time of the first sample.
    Start,
    /// The unit of the coordinates.
    Coordinates,
}

impl SegyFile {
    /// What contradicts the way in which the file is read: at most one doubt for each subject.
    ///
    /// # Errors
    /// If the file cannot be read.
    pub fn doubts(&self) -> Result<Vec<Doubt>> {
        let layout = self.layout();
        let mut doubts: Vec<Doubt> = Vec::new();
        let mut note = |subject, message: Option<String>| {
            if let Some(message) = message.filter(|_| doubts.iter().all(|doubt| doubt.subject != subject)) {
                doubts.push(Doubt { subject, message: format!("{}: {message}", self.blob().path().display()) });
            }
        };
        let mut whole = Census::default();
        let mut verdict = None;
        let mut offsets = Vec::new();
        for run in self.runs() {
            // Files that were joined into one may differ in format, so each run is also judged alone.
            let mut part = Census::default();
            self.visit_unchecked(run, |_, trace| {
                let header = trace.header();
                if header.role == Role::Live && trace.is_selected() {
                    let fields = TimeFields::read(trace.headers, layout);
                    note(Subject::Interval, self.doubt_interval(fields));
                    note(Subject::Start, self.doubt_start(fields));
                    offsets.extend(self.offset_ratio(&trace));
                    if layout.format.bytes() == 4 {
                        part.add(layout.byte_order, trace.samples);
                        whole.add(layout.byte_order, trace.samples);
                    }
                }
                Ok(())
            })?;
            verdict = verdict.or(part.contradicts(layout.format));
        }
        note(Subject::Coordinates, doubt_coordinates(&offsets));
        match whole.contradicts(layout.format).or(verdict) {
            Some(Verdict::Format(format)) => note(Subject::Format(Some(format)), self.doubt_format(format)),
            Some(Verdict::Scrambled) => {
                let message = format!(
                    "its samples make no sense as {}-endian {}. They may be in the other byte order than the headers; \
                     write the file again, or give `format`",
                    layout.byte_order, layout.format
                );
                note(Subject::Format(None), Some(message));
            }
            None => {}
        }
        Ok(doubts)
    }

    /// Runs of traces that are spread from the file's start to its end.
    fn runs(&self) -> Vec<Range<u64>> {
        let traces = self.layout().traces;
        let length = RUN_SAMPLES.div_ceil(self.layout().samples as u64);
        let count = (self.blob().size() / BYTES_PER_RUN).clamp(RUNS.start, RUNS.end);
        if traces <= count * length {
            return (0..traces).step_by(length as usize).map(|first| first..traces.min(first + length)).collect();
        }
        (0..count).map(|run| run * (traces - length) / (count - 1)).map(|first| first..first + length).collect()
    }

    fn doubt_format(&self, seen: SampleFormat) -> Option<String> {
        let read_as = self.layout().format;
        let [seen_name, read_name] = [seen, read_as].map(SampleFormat::description);
        if self.overrides.format.is_none() {
            return Some(format!("it claims {read_name}, but they look like {seen_name}; if so, give `format` {seen}"));
        }
        // The flag settles a doubt about the label, but not when both the label and the samples are against it.
        (self.layout().stated_format == Some(seen)).then(|| {
            format!(
                "`format` reads it as {read_name}, but its header and its samples both say {seen_name}. Leave the flag \
                 out; if other files need it, correct their headers"
            )
        })
    }

    fn doubt_interval(&self, fields: TimeFields) -> Option<String> {
        let layout = self.layout();
        if let Some(given) = self.overrides.dt {
            let stated = layout.stated_dt.filter(|stated| (FINEST_USUAL_DT..COARSEST_DT).contains(stated))?;
            return ((given / stated).max(stated / given) > 50.0).then(|| {
                format!("`dt` is {given} s, but the headers say {stated} s. The flag is in seconds: 4 ms is 0.004")
            });
        }
        let used = layout.dt?;
        if let Some(stated) = layout.first_times.interval().filter(|stated| (used - stated).abs() > 1.001e-6) {
            return Some(format!("the file's dt, {used} s, is used, but its traces say {stated} s; `dt` decides"));
        }
        fields.contradicting_d1().map(|d1| {
            let meaning = if d1 < COARSEST_DT { "" } else { ", as in depth or frequency, which is no time series" };
            format!("its dt, {used} s, is used, but SU's d1 says {d1}{meaning}; `dt` decides")
        })
    }

    fn doubt_start(&self, fields: TimeFields) -> Option<String> {
        let record = self.layout().dt? * self.layout().samples as f64;
        let given = self.overrides.delay;
        let start = given.unwrap_or(fields.start());
        let (origin, way_out, longest) = match given {
            Some(_) => ("`delay`", "The flag is in seconds: 100 ms is 0.1", 2.0 * record),
            None => ("its headers", "If they are wrong, give `delay`", LONGEST_USUAL_DELAY.max(record)),
        };
        if start > longest || -start > 0.75 * record {
            let effect = if start > 0.0 { "the record is mostly zeros" } else { "most are before t = 0, and are lost" };
            return Some(format!(
                "by {origin}, its {record:.3} s of samples begin at {start} s, so {effect}. {way_out}"
            ));
        }
        if given.is_some() {
            return None;
        }
        if let Some(f1) = fields.contradicting_f1() {
            return Some(format!("its delay, {start} s by delrt, is used, but SU's f1 says {f1}; `delay` decides"));
        }
        (fields.milliseconds != 0 && !fields.has_valid_scalar()).then(|| {
            format!(
                "its delay is taken as {start} s, since the time scalar at byte 215, {}, is no power of ten; `delay` \
                 decides",
                fields.scalar
            )
        })
    }

    /// The distance by the coordinates over that by the header's offset, where that is long enough to tell.
    fn offset_ratio(&self, trace: &Trace<'_>) -> Option<OffsetRatio> {
        let header = trace.header();
        let (offset, scalar) = stated_offset(trace.headers, self.layout());
        let distance = (header.source[0] - header.receiver[0]).hypot(header.source[1] - header.receiver[1]);
        if offset < 10.0 || distance == 0.0 || header.is_geographic {
            return None;
        }
        let metres = offset * self.layout().units.in_metres();
        // Against the standard, some programs store the offset in the coordinates' own unit.
        let is_near = |stated: f64| (0.4..2.5).contains(&(distance / stated));
        let agrees = is_near(metres) || is_near(scaled(metres, scalar));
        Some(OffsetRatio { distance, stated: metres, agrees })
    }
}

/// The metres from a trace's source to its receiver, in two ways.
struct OffsetRatio {
    distance: f64,
    stated: f64,
    agrees: bool,
}

/// Only a factor that is the same for different offsets points to a unit. Anything else is another use of the field.
fn doubt_coordinates(offsets: &[OffsetRatio]) -> Option<String> {
    let first = offsets.first()?;
    let factor = first.distance / first.stated;
    let is_one_factor =
        offsets.iter().all(|other| !other.agrees && (other.distance / other.stated / factor - 1.0).abs() < 0.15);
    let is_varied = offsets.iter().any(|other| (other.stated / first.stated - 1.0).abs() > 0.3);
    (is_one_factor && is_varied).then(|| {
        format!(
            "its coordinates put a receiver {:.3} m from its source, but the offset at byte 37 says {:.3} m, and \
             others differ by the same factor. If the coordinates are wrong, give `coordinate_scalar` or `units`",
            first.distance, first.stated
        )
    })
}
