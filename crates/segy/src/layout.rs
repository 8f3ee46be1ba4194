//! Where a file's traces lie. Headers often lie, so each reading of them is tried against the file's size.

use std::fmt;

use redatum_error::{Error, Result, bad_input, ensure};
use redatum_storage::Blob;

use crate::{ByteOrder, Overrides, SampleFormat, Units};

pub(crate) const TEXT: u64 = 3200;
pub(crate) const FILE_HEADER: u64 = 3600;
pub(crate) const TRACE_HEADER: usize = 240;
/// In a trace.
pub(crate) const MOST_SAMPLES: usize = 1 << 24;
/// Extended text headers that are searched for their end.
const MOST_TEXTS: u64 = 1000;
const MOST_EXTENSIONS: u32 = 255;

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
    /// The samples and the interval that the first trace's header states.
    pub(crate) stated: [u16; 2],
}

/// A reading of the headers, with the evidence for it.
struct Guess {
    layout: Layout,
    /// Bytes after the last whole trace.
    left_over: u64,
    /// Whether the second trace's header begins where this reading puts it.
    repeats: bool,
}

impl Layout {
    pub(crate) fn detect(blob: &Blob, overrides: &Overrides) -> Result<Self> {
        let head = blob.read(0..FILE_HEADER)?;
        let bytes = head.len();
        ensure!(
            bytes > TRACE_HEADER,
            "it has only {bytes} bytes, so it is no SEG-Y, SU or .npy file with a trace in it"
        );
        ensure!(!head.starts_with(b"\x1f\x8b\x08"), "it is compressed with gzip; unpack it first");
        let [likely, other] = if Container::of(blob.path()) == Some(Container::Su) { [su, segy] } else { [segy, su] };
        let guess = likely(blob, &head, overrides);
        if !guess.as_ref().is_ok_and(Guess::fits)
            && let Ok(guess) = other(blob, &head, overrides)
            && guess.fits()
            && guess.repeats
        {
            return Ok(guess.layout);
        }
        let guess = guess?;
        if guess.fits() { Ok(guess.layout) } else { Err(guess.misfit()) }
    }

    pub(crate) fn trace_bytes(&self) -> u64 {
        (self.header_bytes + self.samples * self.format.bytes()) as u64
    }

    /// The samples and the interval that a trace's header states.
    pub(crate) fn stated_by(&self, header: &[u8]) -> [u16; 2] {
        [115, 117].map(|byte| u16::from_be_bytes(self.byte_order.word(header, byte)))
    }

    /// Tries this layout on the bytes up to `end`. What it leaves open is taken from the first trace.
    fn weigh(mut self, blob: &Blob, end: u64) -> Result<Guess> {
        let stated_at = |layout: &Self, start: u64| {
            let header = blob.read(start..start.saturating_add(TRACE_HEADER as u64))?;
            Ok::<_, Error>((header.len() == TRACE_HEADER).then(|| layout.stated_by(&header)))
        };
        self.stated = stated_at(&self, self.start)?.unwrap_or_default();
        self.samples = if self.samples == 0 { self.stated[0].into() } else { self.samples.min(u32::MAX as usize) };
        self.dt = self.dt.or(microseconds(self.stated[1].into()));
        let bytes = end.saturating_sub(self.start);
        self.traces = bytes / self.trace_bytes();
        let second = stated_at(&self, self.start.saturating_add(self.trace_bytes()))?;
        let repeats = self.stated[0] > 0 && second.is_some_and(|second| second[0] == self.stated[0]);
        Ok(Guess { layout: self, left_over: bytes % self.trace_bytes(), repeats })
    }
}

impl Guess {
    fn fits(&self) -> bool {
        self.left_over == 0 && self.layout.traces > 0 && (1..=MOST_SAMPLES).contains(&self.layout.samples)
    }

    /// The earliest of the best.
    fn best(guesses: impl Iterator<Item = Result<Self>>) -> Result<Self> {
        let guesses = guesses.collect::<Result<Vec<_>>>()?.into_iter();
        // A file that is cut may fit a wrong reading by chance, but its headers will not repeat by it.
        let doubt = |guess: &Self| (!(guess.repeats || guess.fits() && guess.layout.traces == 1), !guess.fits());
        Ok(guesses.min_by_key(doubt).expect("at least one guess"))
    }

    fn misfit(&self) -> Error {
        const FLAGS: &str = "If its headers are wrong, give --samples, --format or --byte-order";
        let (Layout { samples, format, traces, .. }, left) = (self.layout, self.left_over);
        let claim = format!("{samples} samples of {format}, or {} bytes", self.layout.trace_bytes());
        match (samples, traces) {
            (_, 0) if left == 0 => bad_input!("it ends before trace 1. {FLAGS}"),
            (0, _) => bad_input!("neither the file's header nor that of trace 1 gives the samples; give --samples"),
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

fn microseconds(interval: f64) -> Option<f64> {
    (interval.is_finite() && interval > 0.0).then_some(interval / 1e6)
}

fn orders(overrides: &Overrides) -> impl Iterator<Item = ByteOrder> {
    ByteOrder::ALL.into_iter().filter(|&order| overrides.byte_order.is_none_or(|given| given == order))
}

fn bare(container: Container, byte_order: ByteOrder, format: SampleFormat, overrides: &Overrides) -> Layout {
    Layout {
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
        stated: [0; 2],
    }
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
    let layouts = orders.into_iter().map(|order| bare(Container::Su, order, SampleFormat::Ieee, overrides));
    Guess::best(layouts.map(|layout| layout.weigh(blob, blob.size())))
}

fn segy(blob: &Blob, head: &[u8], overrides: &Overrides) -> Result<Guess> {
    ensure!(
        head.len() as u64 == FILE_HEADER,
        "it is cut short before trace 1: SEG-Y's headers take {FILE_HEADER} bytes"
    );
    let code = |order: ByteOrder| u16::from_be_bytes(order.word(head, 3225));
    let stated = orders(overrides).find_map(|order| Some((order, SampleFormat::of_code(code(order))?)));
    let Some(format) = overrides.format.or(stated.map(|stated| stated.1)) else {
        return Err(bad_input!(
            "this is no SEG-Y, SU, .npy or .npz file that can be read: as SEG-Y, the format code at byte 3225 is {}. \
             If only that is wrong, give --format, and --byte-order if need be",
            orders(overrides).map(code).min().unwrap_or(0)
        ));
    };
    let mut guesses = Vec::new();
    for order in orders(overrides).filter(|&order| stated.is_none_or(|stated| stated.0 == order)) {
        let short = |byte| u16::from_be_bytes(order.word(head, byte));
        let long = |byte| u32::from_be_bytes(order.word(head, byte));
        let mut layout = bare(Container::Segy, order, format, overrides);
        // Writers disagree on which byte holds the major revision.
        layout.revision = Some(if head[3500] > 0 { head[3500] } else { head[3501] }).filter(|&n| n <= 2).unwrap_or(0);
        layout.units = overrides.units.unwrap_or(if short(3255) == 2 { Units::Feet } else { Units::Metres });
        let (mut samples, mut interval) = (vec![short(3221).into(), 0], microseconds(short(3217).into()));
        let (mut starts, mut end) = (vec![first_trace(blob, short(3505) as i16)?, FILE_HEADER], blob.size());
        if layout.revision == 2 {
            samples.splice(..0, Some(long(3269) as usize).filter(|&samples| samples > 0));
            interval = microseconds(f64::from_be_bytes(order.word(head, 3273))).or(interval);
            starts.splice(..0, Some(u64::from_be_bytes(order.word(head, 3521))).filter(|&start| start >= FILE_HEADER));
            end = end.saturating_sub(TEXT * (long(3529) as i32).max(0) as u64);
            // Revision 2.1 narrowed this count from four bytes to two.
            let extensions = if head[3501] == 1 { short(3507).into() } else { long(3507) };
            ensure!(
                extensions <= MOST_EXTENSIONS,
                "byte 3507 claims {extensions} more headers for trace 1 and each after"
            );
            layout.header_bytes *= 1 + extensions as usize;
        }
        layout.dt = overrides.dt.or(interval);
        starts.dedup();
        for (&start, &samples) in starts.iter().flat_map(|start| samples.iter().map(move |samples| (start, samples))) {
            guesses.push(Layout { start, samples: overrides.samples.unwrap_or(samples), ..layout }.weigh(blob, end));
        }
    }
    Guess::best(guesses.into_iter())
}

/// Where the traces begin after this many extended text headers; −1 leaves it to a closing stanza.
fn first_trace(blob: &Blob, texts: i16) -> Result<u64> {
    if texts != -1 {
        return Ok(FILE_HEADER + TEXT * texts.max(0) as u64);
    }
    // "EndText" in ASCII and in EBCDIC, whose cases differ by one bit.
    let is_end = |word: &[u8]| {
        word.eq_ignore_ascii_case(b"endtext")
            || word.iter().map(|byte| byte | 0x40).eq(*b"\xc5\xd5\xc4\xe3\xc5\xe7\xe3")
    };
    let texts = blob.read(FILE_HEADER..FILE_HEADER + TEXT * MOST_TEXTS)?;
    let last = texts.chunks(TEXT as usize).position(|text| text.windows(7).any(is_end));
    Ok(FILE_HEADER + TEXT * last.map_or(0, |last| last as u64 + 1))
}
