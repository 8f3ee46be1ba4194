//! What kind of file it is, and where its traces lie.

use std::fmt;

use redatum_error::{Result, bad_input, ensure};
use redatum_storage::Blob;

use crate::guess::{End, Guess};
use crate::time_axis::TimeFields;
use crate::{ByteOrder, Overrides, SampleFormat, Units, binary_header, foreign_format};

pub(crate) const TEXT: u64 = 3200;
pub(crate) const FILE_HEADER: u64 = 3600;
pub(crate) const TRACE_HEADER: usize = 240;
/// In a trace.
pub(crate) const MOST_SAMPLES: usize = 1 << 24;

/// The kind of file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Container {
    /// With file headers.
    Segy,
    /// Traces alone.
    Su,
}

impl Container {
    /// By the extension, in any case.
    pub fn of(path: &std::path::Path) -> Option<Self> {
        match path.extension()?.to_str()?.to_lowercase().as_str() {
            "sgy" | "segy" | "seg" => Some(Self::Segy),
            "su" => Some(Self::Su),
            _ => None,
        }
    }
}

impl fmt::Display for Container {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(["SEG-Y", "SU"][*self as usize])
    }
}

/// What was detected.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Layout {
    /// The kind of file.
    pub container: Container,
    /// The major revision of SEG-Y.
    pub revision: u8,
    /// Of headers and samples.
    pub byte_order: ByteOrder,
    /// Of the samples.
    pub format: SampleFormat,
    /// Of lengths in the headers.
    pub units: Units,
    /// In a trace.
    pub samples: usize,
    /// Seconds between samples, unless no header tells.
    pub dt: Option<f64>,
    /// Whole traces.
    pub traces: u64,
    pub(crate) start: u64,
    pub(crate) header_bytes: usize,
    /// The dt that the headers state, whatever overrides it.
    pub(crate) stated_dt: Option<f64>,
    /// The format that the binary header states, or that SU implies, whatever overrides it.
    pub(crate) stated_format: Option<SampleFormat>,
    /// The samples that the first trace's header states; zero if it states none.
    pub(crate) first_samples: u16,
    /// What the first trace's header says of its time axis.
    pub(crate) first_times: TimeFields,
}

impl Layout {
    pub(crate) fn detect(blob: &Blob, overrides: &Overrides) -> Result<Self> {
        let head = blob.read(0..FILE_HEADER + TRACE_HEADER as u64)?;
        let guess = best_guess(blob, &head, overrides);
        if let Some(given) = overrides.samples
            && let Ok(stated) = best_guess(blob, &head, &Overrides { samples: None, ..overrides.clone() })
            && stated.fits()
            && stated.repeats
        {
            // Headers also repeat at every second or third trace, so of two readings that fit, the shorter is true.
            let stated = stated.layout.samples;
            ensure!(
                given == stated || given < stated && guess.as_ref().is_ok_and(|guess| guess.fits() && guess.repeats),
                "`samples` is {given}, but its headers say {stated} samples in a trace, and its size agrees. Leave the \
                 flag out; `tmax` shortens the record"
            );
        }
        let refusal = match guess {
            Ok(guess) if guess.fits() => return Ok(guess.layout),
            Ok(guess) if guess.repeats => return Err(guess.misfit()),
            Ok(guess) => guess.misfit(),
            Err(error) => error,
        };
        Err(foreign_format(blob)?.map_or(refusal, |format| bad_input!("{format}")))
    }

    /// A layout with nothing found yet.
    pub(crate) fn bare(
        container: Container,
        byte_order: ByteOrder,
        format: SampleFormat,
        overrides: &Overrides,
    ) -> Self {
        Self {
            container,
            revision: 0,
            byte_order,
            format: overrides.format.unwrap_or(format),
            units: overrides.units.unwrap_or(Units::Metres),
            samples: overrides.samples.unwrap_or(0),
            dt: overrides.dt,
            traces: 0,
            start: 0,
            header_bytes: TRACE_HEADER,
            stated_dt: None,
            stated_format: Some(format),
            first_samples: 0,
            first_times: TimeFields::default(),
        }
    }

    pub(crate) fn trace_bytes(&self) -> u64 {
        (self.header_bytes + self.samples * self.format.bytes()) as u64
    }

    /// The samples that a trace's header states.
    pub(crate) fn samples_stated_by(&self, header: &[u8]) -> u16 {
        u16::from_be_bytes(self.byte_order.word(header, 115))
    }
}

/// The reading as the kind of file that its name says, unless only that as the other kind is confirmed.
fn best_guess(blob: &Blob, head: &[u8], overrides: &Overrides) -> Result<Guess> {
    let bytes = head.len();
    ensure!(bytes > TRACE_HEADER, "it has only {bytes} bytes, so it is no SEG-Y, SU or .npy file with a trace in it");
    let segy = binary_header::guess;
    let [likely, other] = if Container::of(blob.path()) == Some(Container::Su) { [su, segy] } else { [segy, su] };
    let guess = likely(blob, head, overrides);
    if !guess.as_ref().is_ok_and(Guess::fits)
        && let Ok(other) = other(blob, head, overrides)
        && other.repeats
        && (other.fits() || guess.is_err())
    {
        return Ok(other);
    }
    guess
}

/// Whether these bytes begin with text, in ASCII or EBCDIC. A trace's header begins with small numbers instead.
pub(crate) fn is_text(bytes: &[u8]) -> bool {
    let is_letter = |byte: &u8| (b' '..0xff).contains(byte) || byte.is_ascii_whitespace();
    bytes.first_chunk::<12>().is_some_and(|start| start.iter().all(is_letter))
}

pub(crate) fn microseconds(interval: f64) -> Option<f64> {
    (interval.is_finite() && interval > 0.0).then_some(interval / 1e6)
}

pub(crate) fn orders(overrides: &Overrides) -> impl Iterator<Item = ByteOrder> {
    ByteOrder::ALL.into_iter().filter(|&order| overrides.byte_order.is_none_or(|given| given == order))
}

fn su(blob: &Blob, head: &[u8], overrides: &Overrides) -> Result<Guess> {
    // Where the count of samples reads alike both ways, the other fields of the header are small only one way.
    let bits = |order: &ByteOrder| {
        let long = |byte| i32::from_be_bytes(order.word(head, byte)).unsigned_abs();
        let short = |byte| i16::from_be_bytes(order.word(head, byte)).unsigned_abs().into();
        let values = [1, 5, 9, 13, 37, 73, 77, 81, 85].map(long).into_iter().chain([29, 69, 71, 117].map(short));
        values.map(|value| u32::BITS - value.leading_zeros()).sum::<u32>()
    };
    let mut orders: Vec<_> = orders(overrides).collect();
    orders.sort_by_key(bits);
    let layouts = orders.into_iter().map(|order| Layout::bare(Container::Su, order, SampleFormat::Ieee, overrides));
    let guesses = layouts.map(|layout| Guess::weigh(layout, blob, End::At(blob.size())));
    Ok(Guess::best(guesses.collect::<Result<_>>()?))
}
