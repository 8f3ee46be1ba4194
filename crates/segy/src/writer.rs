//! Traces as SEG-Y (big-endian IEEE, revision 1 unless it takes 2) or SU (little-endian).

use redatum_error::{Result, bad_input, ensure};

use crate::layout::{FILE_HEADER, TRACE_HEADER};
use crate::{ByteOrder, Container, SampleFormat};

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

/// Encodes the parts of one file.
pub struct SegyWriter {
    container: Container,
    order: ByteOrder,
    samples: usize,
    dt: f64,
    start: f64,
    /// The header's delay, and its scalar.
    delay: [i16; 2],
    /// Units in a metre.
    resolution: i16,
}

impl SegyWriter {
    /// For traces of `samples` that begin at the time `start`, with no coordinate beyond `farthest`.
    ///
    /// # Errors
    /// If the headers cannot state that.
    pub fn new(container: Container, samples: usize, dt: f64, start: f64, farthest: f64) -> Result<Self> {
        let resolution = [1000, 100, 10, 1].into_iter().find(|&units| farthest * f64::from(units) < i32::MAX.into());
        let resolution = resolution.ok_or_else(|| bad_input!("a coordinate of {farthest} m does not fit a header"))?;
        let divisors = if container == Container::Su { &[1_i16][..] } else { &[1, 10, 100, 1000] };
        let delays = divisors.iter().map(|&divisor| (start * 1e3 * f64::from(divisor), divisor));
        let delay = delays.into_iter().find(|&(delay, _)| is_whole(delay) && delay.abs() <= i16::MAX.into());
        let (delay, divisor) =
            delay.ok_or_else(|| bad_input!("{container} cannot state a first sample at {start} s; export to .npy"))?;
        let order = if container == Container::Su { ByteOrder::Little } else { ByteOrder::Big };
        let delay = [delay.round() as i16, if divisor == 1 { 1 } else { -divisor }];
        let writer = Self { container, order, samples, dt, start, delay, resolution };
        ensure!(
            container == Container::Segy || !writer.needs_revision_2(),
            "SU cannot state {samples} samples at a dt of {dt} s; export to SEG-Y or .npy"
        );
        Ok(writer)
    }

    /// What comes before the traces. Lines of the `description` are cut to fit, and kept to plain ASCII.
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
        let ([samples, interval], gather) = (self.short_sampling(), u16::try_from(traces_per_gather).unwrap_or(0));
        // Sorted as recorded, in metres, and all traces of one length.
        let format = SampleFormat::Ieee as u16;
        for (byte, value) in
            [(3213, gather), (3217, interval), (3221, samples), (3225, format), (3229, 1), (3255, 1), (3503, 1)]
        {
            self.set(&mut header, byte, value.to_be_bytes());
        }
        header[3500] = revision;
        if revision == 2 {
            self.set(&mut header, 3269, (self.samples as u32).to_be_bytes());
            self.set(&mut header, 3273, (self.dt * 1e6).to_be_bytes());
            self.set(&mut header, 3297, 0x0102_0304_u32.to_be_bytes());
        }
        header
    }

    /// Appends a trace to `bytes`.
    pub fn trace(&self, trace: &NewTrace, samples: &[f32], bytes: &mut Vec<u8>) {
        let (mut header, ([sx, sy, sz], [gx, gy, gz])) = ([0; TRACE_HEADER], (trace.source, trace.receiver));
        let ([gather, place], number) = (trace.place.map(|index| index as f64 + 1.0), trace.index as f64 + 1.0);
        let offset = (gx - sx).hypot(gy - sy) * if (gx, gy) < (sx, sy) { -1.0 } else { 1.0 };
        let lengths = [(41, -gz), (49, sz), (73, sx), (77, sy), (81, gx), (85, gy)];
        let lengths = lengths.map(|(byte, metres)| (byte, metres * f64::from(self.resolution)));
        for (byte, value) in
            [(1, number), (5, number), (9, gather), (13, place), (37, offset)].into_iter().chain(lengths)
        {
            self.set(&mut header, byte, (value.round() as i32).to_be_bytes());
        }
        let [count, interval] = self.short_sampling().map(|value| value as i16);
        let scalar = if self.resolution == 1 { 1 } else { -self.resolution };
        for (byte, value) in
            [(29, 1), (69, scalar), (71, scalar), (89, 1), (109, self.delay[0]), (115, count), (117, interval)]
        {
            self.set(&mut header, byte, value.to_be_bytes());
        }
        if self.container == Container::Su {
            // d1 and f1, which its plotting programs go by.
            self.set(&mut header, 181, (self.dt as f32).to_be_bytes());
            self.set(&mut header, 185, (self.start as f32).to_be_bytes());
        } else {
            self.set(&mut header, 215, self.delay[1].to_be_bytes());
        }
        bytes.extend(header);
        bytes.extend(samples.iter().flat_map(|sample| self.order.arrange(sample.to_be_bytes())));
    }

    fn needs_revision_2(&self) -> bool {
        self.short_sampling().contains(&0) || !is_whole(self.dt * 1e6)
    }

    /// The samples and the microseconds between them; zero for one that does not fit.
    fn short_sampling(&self) -> [u16; 2] {
        [self.samples, (self.dt * 1e6).round() as usize].map(|value| u16::try_from(value).unwrap_or(0))
    }

    fn set<const N: usize>(&self, header: &mut [u8], byte: usize, highest_first: [u8; N]) {
        header[byte - 1..][..N].copy_from_slice(&self.order.arrange(highest_first));
    }
}

fn is_whole(value: f64) -> bool {
    (value - value.round()).abs() < 1e-6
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
