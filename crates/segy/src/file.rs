//! An open file, and its traces.

use std::path::Path;

use redatum_error::{Result, ensure, ensure_positive};
use redatum_storage::Blob;

use crate::layout::MOST_SAMPLES;
use crate::{Layout, Overrides, Role, SampleFormat, TraceHeader, header};

/// A SEG-Y or SU file. It holds no handle, so thousands may be open.
pub struct SegyFile {
    blob: Blob,
    layout: Layout,
    overrides: Overrides,
}

/// A trace as it lies in its file.
pub struct Trace<'a> {
    file: &'a SegyFile,
    headers: &'a [u8],
    samples: &'a [u8],
}

impl SegyFile {
    /// Detects the layout.
    ///
    /// # Errors
    /// If no reading of the headers fits the file's size.
    pub fn open(path: &Path, overrides: &Overrides) -> Result<Self> {
        overrides.dt.map_or(Ok(()), |dt| ensure_positive("dt", dt))?;
        ensure!(overrides.delay.is_none_or(f64::is_finite), "the delay must be a finite number");
        let samples = overrides.samples.unwrap_or(1);
        ensure!((1..=MOST_SAMPLES).contains(&samples), "--samples is {samples}; 1 to {MOST_SAMPLES} are allowed");
        let blob = Blob::open(path)?;
        let layout = Layout::detect(&blob, overrides).map_err(|error| error.within(path.display()))?;
        Ok(Self { blob, layout, overrides: overrides.clone() })
    }

    /// What was detected.
    pub fn layout(&self) -> &Layout {
        &self.layout
    }

    /// The file itself.
    pub fn blob(&self) -> &Blob {
        &self.blob
    }

    /// What messages call the trace with this index.
    pub fn name_of(&self, trace: u64) -> String {
        format!("trace {} of {}", trace + 1, self.blob.path().display())
    }

    /// Calls `visit` with the place in `traces` of each, in order. Close, ascending traces share a read.
    ///
    /// # Errors
    /// If the file cannot be read, a trace has another length or interval than the first, or `visit` fails.
    pub fn visit(
        &self,
        traces: impl Iterator<Item = u64> + Clone,
        mut visit: impl FnMut(usize, Trace<'_>) -> Result<()>,
    ) -> Result<()> {
        let (layout, mut indices) = (&self.layout, traces.clone());
        let start = |trace: u64| layout.start + trace * layout.trace_bytes();
        self.blob.read_ranges(traces.map(|trace| start(trace)..start(trace + 1)), |place, bytes| {
            let ((headers, samples), index) = (bytes.split_at(layout.header_bytes), indices.next().unwrap_or(0));
            let (first, stated) = (layout.stated, layout.stated_by(headers));
            let agrees = |field: usize| stated[field] == first[field] || stated[field].min(first[field]) == 0;
            ensure!(
                agrees(0) || self.overrides.samples.is_some(),
                "{} claims {} samples, and the first {}. Traces of different lengths are not read; if only the \
                 header is wrong, give --samples",
                self.name_of(index),
                stated[0],
                first[0]
            );
            ensure!(
                agrees(1) || self.overrides.dt.is_some(),
                "{} has a dt of {} s, and the first {} s. Resample it; if only the header is wrong, give --dt",
                self.name_of(index),
                f64::from(stated[1]) / 1e6,
                f64::from(first[1]) / 1e6
            );
            visit(place, Trace { file: self, headers, samples })
        })
    }

    /// What the user should know about headers that contradict each other or the samples.
    ///
    /// # Errors
    /// If the file cannot be read.
    pub fn doubts(&self) -> Result<Vec<String>> {
        let (layout, name, mut doubts) = (&self.layout, self.blob.path().display(), Vec::new());
        let stated = f64::from(layout.stated[1]) / 1e6;
        if let Some(dt) =
            layout.dt.filter(|dt| self.overrides.dt.is_none() && stated > 0.0 && (dt - stated).abs() > 1e-6)
        {
            doubts.push(format!("{name}: the file's dt, {dt} s, is used, but trace 1 says {stated} s; --dt decides"));
        }
        if layout.format == SampleFormat::Ibm && self.overrides.format.is_none() {
            // The first hexadecimal digit of an IBM fraction is not zero. Of IEEE bits, one time in 16 it is.
            let (mut words, mut odd) = (0, 0);
            self.visit(0..layout.traces.min(1 + (1 << 16) / layout.samples as u64), |_, trace| {
                for &word in trace.samples.as_chunks::<4>().0 {
                    let fraction = u32::from_be_bytes(layout.byte_order.arrange(word)) << 8;
                    words += usize::from(fraction != 0);
                    odd += usize::from(fraction != 0 && fraction >> 28 == 0);
                }
                Ok(())
            })?;
            if odd > 10 && 30 * odd > words {
                doubts.push(format!("{name} claims IBM floats, but they look like IEEE; if so, give --format ieee"));
            }
        }
        Ok(doubts)
    }
}

impl Trace<'_> {
    /// What its header says.
    pub fn header(&self) -> TraceHeader {
        let mut header = header::read(self.headers, &self.file.layout, &self.file.overrides);
        let is_blank = |bytes: &[u8]| bytes.iter().fold(0, |bits, byte| bits | byte) == 0;
        if header.role == Role::Live && self.samples.rchunks(128).all(is_blank) {
            header.role = Role::Dead;
        }
        header
    }

    /// The time of its first sample.
    pub fn delay(&self) -> f64 {
        header::delay(self.headers, &self.file.layout, &self.file.overrides)
    }

    /// Fills `samples` from its start, as far as both go.
    pub fn decode(&self, samples: &mut [f32]) {
        let Layout { format, byte_order, samples: count, .. } = self.file.layout;
        format.decode(byte_order, self.samples, samples);
        // Integers count in units of 2⁻ᴺ. Programs that write floats keep other things in this field.
        let weighting = i16::from_be_bytes(byte_order.word(self.headers, 169));
        if format.is_integer() && (1..=100).contains(&weighting) {
            samples.iter_mut().take(count).for_each(|sample| *sample *= 0.5_f32.powi(weighting.into()));
        }
    }
}
