//! Traces as SEG-Y (big-endian IEEE, revision 1 unless it takes 2) or SU (little-endian).

use redatum_error::{Result, bad_input, ensure};

use crate::layout::{FILE_HEADER, TRACE_HEADER};
use crate::sample_axis::{Delay, is_whole};
use crate::{ByteOrder, Container, Domain, SampleAxis, SampleFormat};

/// The trace identification code of seismic data.
const SEISMIC: i16 = 1;
/// The code by which Seismic Unix knows a trace in depth.
const SU_DEPTH: i16 = 130;
/// The sorting code of gathers.
const AS_RECORDED: u16 = 1;
/// The sorting code of a section or a cube.
const STACKED: u16 = 4;

/// What the header of a trace will say. Metres, with z down.
pub struct NewTrace {
    /// Counting from 0 in the file.
    pub index: u64,
    /// Its gather, and its place in that, counting from 0.
    pub place: [usize; 2],
    /// (x, y, z)
    pub source: [f64; 3],
    /// (x, y, z)
    pub receiver: [f64; 3],
}

/// Where a trace lies in its survey and in its picture. A number that is zero is not stated.
#[derive(Clone, Copy, Debug, Default)]
pub struct Bin {
    /// The number of its ensemble, from 1.
    pub cdp: usize,
    /// Its number in that ensemble, from 1.
    pub trace_in_cdp: usize,
    /// From 1. SU has no field for it.
    pub inline: usize,
    /// From 1. SU has no field for it.
    pub crossline: usize,
    /// The x of the ensemble. SU has no field for it.
    pub x: f64,
    /// The y of the ensemble. SU has no field for it.
    pub y: f64,
    /// SU's f2: where the trace's line begins.
    pub line_start: f64,
    /// SU's d2: the step from trace to trace along that line.
    pub line_step: f64,
    /// In an angle gather, the degrees that stand in the place of the offset.
    pub angle: Option<f64>,
}

/// Encodes the parts of one file.
pub struct SegyWriter {
    container: Container,
    order: ByteOrder,
    axis: SampleAxis,
    delay: Delay,
    /// Units in a metre.
    resolution: i16,
}

impl SegyWriter {
    /// For traces of `samples` that begin at the time `start`, with no coordinate beyond `farthest`. It takes any dt
    /// that the standard allows, even one that other programs misread.
    ///
    /// # Errors
    /// If the headers cannot state that.
    pub fn new(container: Container, samples: usize, dt: f64, start: f64, farthest: f64) -> Result<Self> {
        Self::with_any_step(
            container,
            SampleAxis { domain: Domain::Time, count: samples, first: start, step: dt },
            farthest,
        )
    }

    /// For traces along `axis`, with no coordinate beyond `farthest`.
    ///
    /// # Errors
    /// If the headers cannot state that exactly, in the fields that other programs read.
    pub fn along(container: Container, axis: SampleAxis, farthest: f64) -> Result<Self> {
        axis.ensure_step_fits(container)?;
        Self::with_any_step(container, axis, farthest)
    }

    fn with_any_step(container: Container, axis: SampleAxis, farthest: f64) -> Result<Self> {
        let resolution = [1000, 100, 10, 1].into_iter().find(|&units| farthest * f64::from(units) < i32::MAX.into());
        let resolution = resolution.ok_or_else(|| bad_input!("a coordinate of {farthest} m does not fit a header"))?;
        let order = if container == Container::Su { ByteOrder::Little } else { ByteOrder::Big };
        let writer = Self { container, order, axis, delay: axis.delay(container)?, resolution };
        ensure!(
            container == Container::Segy || !writer.needs_revision_2(),
            "SU cannot state {} samples at a step of {}: its header holds up to 65535 of them. Export to SEG-Y or .npy",
            axis.count,
            axis.step
        );
        Ok(writer)
    }

    /// What comes before the traces. Lines of the `description` are cut to fit, and kept to plain ASCII. A file with
    /// one trace in each gather is marked as a stack.
    pub fn file_header(&self, description: &[String], traces_per_gather: usize) -> Vec<u8> {
        if self.container == Container::Su {
            return Vec::new();
        }
        let revision = 1 + u8::from(self.needs_revision_2());
        let mut header = Vec::new();
        for number in 1..=40 {
            let text = match number {
                39 => ["SEG Y REV1", "SEG-Y_REV2.0"][usize::from(revision - 1)],
                40 => "END TEXTUAL HEADER",
                _ => description.get(number - 1).map_or("", String::as_str),
            };
            header.extend(format!("C{number:2} {text:76.76}").chars().map(ebcdic));
        }
        header.resize(FILE_HEADER as usize, 0);
        let [samples, interval] = self.short_sampling();
        let gather = i16::try_from(traces_per_gather).map_or(0, i16::unsigned_abs);
        let sorting = if traces_per_gather == 1 { STACKED } else { AS_RECORDED };
        let format = SampleFormat::Ieee as u16;
        // The last two say that lengths are in metres, and that all traces have one length.
        for (byte, value) in [
            (3213, gather),
            (3217, interval),
            (3221, samples),
            (3225, format),
            (3227, gather),
            (3229, sorting),
            (3255, 1),
            (3503, 1),
        ] {
            self.set(&mut header, byte, value.to_be_bytes());
        }
        header[3500] = revision;
        if revision == 2 {
            self.set(&mut header, 3269, (self.axis.count as u32).to_be_bytes());
            self.set(&mut header, 3273, self.axis.interval().to_be_bytes());
            self.set(&mut header, 3297, 0x0102_0304_u32.to_be_bytes());
        }
        header
    }

    /// Appends a trace that lies in no bin to `bytes`.
    pub fn trace(&self, trace: &NewTrace, samples: &[f32], bytes: &mut Vec<u8>) {
        self.trace_in_bin(trace, &Bin::default(), samples, bytes);
    }

    /// Appends a trace to `bytes`.
    pub fn trace_in_bin(&self, trace: &NewTrace, bin: &Bin, samples: &[f32], bytes: &mut Vec<u8>) {
        let mut header = [0; TRACE_HEADER];
        self.set_common_fields(&mut header, trace, bin);
        // From byte 181 on, the two formats give the same bytes different meanings.
        match self.container {
            Container::Segy => self.set_segy_fields(&mut header, bin),
            Container::Su => self.set_su_fields(&mut header, bin),
        }
        bytes.extend(header);
        bytes.extend(samples.iter().flat_map(|sample| self.order.arrange(sample.to_be_bytes())));
    }

    fn set_common_fields(&self, header: &mut [u8], trace: &NewTrace, bin: &Bin) {
        let [gather, place] = trace.place.map(|index| index + 1);
        let number = trace.index as usize + 1;
        for (byte, value) in [(1, number), (5, number), (9, gather), (13, place), (21, bin.cdp), (25, bin.trace_in_cdp)]
        {
            self.set_number(header, byte, value);
        }
        let [sx, sy, sz] = trace.source;
        let [gx, gy, gz] = trace.receiver;
        let offset = (gx - sx).hypot(gy - sy) * if (gx, gy) < (sx, sy) { -1.0 } else { 1.0 };
        self.set(header, 37, (bin.angle.unwrap_or(offset).round() as i32).to_be_bytes());
        for (byte, metres) in [(41, -gz), (49, sz), (73, sx), (77, sy), (81, gx), (85, gy)] {
            self.set_length(header, byte, metres);
        }
        let [count, interval] = self.short_sampling().map(|value| value as i16);
        let scalar = if self.resolution == 1 { 1 } else { -self.resolution };
        for (byte, value) in
            [(69, scalar), (71, scalar), (89, 1), (109, self.delay.value), (115, count), (117, interval)]
        {
            self.set(header, byte, value.to_be_bytes());
        }
    }

    fn set_segy_fields(&self, header: &mut [u8], bin: &Bin) {
        self.set(header, 29, SEISMIC.to_be_bytes());
        self.set_length(header, 181, bin.x);
        self.set_length(header, 185, bin.y);
        self.set_number(header, 189, bin.inline);
        self.set_number(header, 193, bin.crossline);
        self.set(header, 215, self.delay.scalar.to_be_bytes());
    }

    /// Sets trid, and d1, f1, d2 and f2, from which the plotting programs of Seismic Unix take their axes.
    fn set_su_fields(&self, header: &mut [u8], bin: &Bin) {
        let code = match self.axis.domain {
            Domain::Time => SEISMIC,
            Domain::Depth => SU_DEPTH,
        };
        self.set(header, 29, code.to_be_bytes());
        for (byte, value) in
            [(181, self.axis.step), (185, self.axis.first), (189, bin.line_step), (193, bin.line_start)]
        {
            self.set(header, byte, (value as f32).to_be_bytes());
        }
    }

    fn needs_revision_2(&self) -> bool {
        self.short_sampling().contains(&0) || !is_whole(self.axis.interval())
    }

    /// The samples and the interval between them; zero for one that does not fit.
    fn short_sampling(&self) -> [u16; 2] {
        [self.axis.count, self.axis.interval().round() as usize].map(|value| u16::try_from(value).unwrap_or(0))
    }

    /// A number too large for the field is left at zero, which states nothing.
    fn set_number(&self, header: &mut [u8], byte: usize, number: usize) {
        self.set(header, byte, i32::try_from(number).unwrap_or(0).to_be_bytes());
    }

    fn set_length(&self, header: &mut [u8], byte: usize, metres: f64) {
        self.set(header, byte, ((metres * f64::from(self.resolution)).round() as i32).to_be_bytes());
    }

    fn set<const N: usize>(&self, header: &mut [u8], byte: usize, highest_first: [u8; N]) {
        header[byte - 1..][..N].copy_from_slice(&self.order.arrange(highest_first));
    }
}

/// In capitals, as readers of every age expect.
fn ebcdic(letter: char) -> u8 {
    const RUNS: [(&str, u8); 10] = [
        ("ABCDEFGHI", 0xc1),
        ("JKLMNOPQR", 0xd1),
        ("STUVWXYZ", 0xe2),
        ("0123456789", 0xf0),
        (" ", 0x40),
        (".<(+", 0x4b),
        ("*);", 0x5c),
        ("-/", 0x60),
        (",%_>", 0x6b),
        (":#@'=", 0x7a),
    ];
    let code = |(run, first): &(&str, u8)| Some(first + run.find(letter.to_ascii_uppercase())? as u8);
    RUNS.iter().find_map(code).unwrap_or(0x6f)
}
