//! An open file, and its traces.

use std::path::Path;

use redatum_error::{Result, ensure, ensure_positive};
use redatum_storage::Blob;

use crate::layout::MOST_SAMPLES;
use crate::time_axis::{COARSEST_DT, TimeFields};
use crate::{Layout, Overrides, Role, Selection, TraceCode, TraceHeader, header};

/// A SEG-Y or SU file. It holds no handle, so thousands may be open.
pub struct SegyFile {
    blob: Blob,
    layout: Layout,
    pub(crate) overrides: Overrides,
}

/// A trace as it lies in its file.
pub struct Trace<'a> {
    file: &'a SegyFile,
    pub(crate) headers: &'a [u8],
    pub(crate) samples: &'a [u8],
}

impl SegyFile {
    /// Detects the layout.
    ///
    /// # Errors
    /// If no reading of the headers fits the file's size. A file of another known format is refused by its name.
    pub fn open(path: &Path, overrides: &Overrides) -> Result<Self> {
        overrides.dt.map_or(Ok(()), |dt| ensure_positive("dt", dt))?;
        ensure!(overrides.delay.is_none_or(f64::is_finite), "the delay must be a finite number");
        let samples = overrides.samples.unwrap_or(1);
        ensure!((1..=MOST_SAMPLES).contains(&samples), "`samples` is {samples}; 1 to {MOST_SAMPLES} are allowed");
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
        let mut indices = traces.clone();
        self.visit_unchecked(traces, |place, trace| {
            let index = indices.next().unwrap_or(0);
            if trace.is_selected() {
                self.ensure_like_the_first(index, trace.headers)?;
            }
            visit(place, trace)
        })
    }

    pub(crate) fn visit_unchecked(
        &self,
        traces: impl Iterator<Item = u64>,
        mut visit: impl FnMut(usize, Trace<'_>) -> Result<()>,
    ) -> Result<()> {
        let start = |trace: u64| self.layout.start + trace * self.layout.trace_bytes();
        self.blob.read_ranges(traces.map(|trace| start(trace)..start(trace + 1)), |place, bytes| {
            let (headers, samples) = bytes.split_at(self.layout.header_bytes);
            visit(place, Trace { file: self, headers, samples })
        })
    }

    fn ensure_like_the_first(&self, index: u64, header: &[u8]) -> Result<()> {
        let layout = &self.layout;
        let (stated, first) = (layout.samples_stated_by(header), layout.first_samples);
        ensure!(
            stated == first || stated.min(first) == 0 || self.overrides.samples.is_some(),
            "{} claims {stated} samples, and the first {first}. Traces of different lengths are not read; if only the \
             header is wrong, give `samples`",
            self.name_of(index)
        );
        if self.overrides.dt.is_none()
            && let Some(dt) = TimeFields::read(header, layout).interval()
            && let Some(first) = layout.first_times.interval()
        {
            ensure!(
                (dt - first).abs() < 0.999e-6,
                "{} has a dt of {dt} s, and the first {first} s. Resample it; if only the header is wrong, give `dt`",
                self.name_of(index)
            );
        }
        Ok(())
    }

    /// SU's `d1`, if the first trace has no dt and steps by too much for seconds: by metres, or by hertz.
    pub fn step_outside_time(&self) -> Option<f64> {
        self.layout.first_times.d1.filter(|&d1| self.layout.dt.is_none() && d1 >= COARSEST_DT)
    }

    /// The time of the first trace's first sample, if SU's `f1` or a scalar in revision 0 changes it.
    pub fn refined_delay(&self) -> Option<f64> {
        let times = self.layout.first_times;
        let is_refined = self.layout.revision == 0 && times.start() != f64::from(times.milliseconds) / 1e3;
        (is_refined && self.overrides.delay.is_none()).then(|| times.start())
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

    /// What its identification code says that it holds.
    pub fn code(&self) -> TraceCode {
        header::code(self.headers, &self.file.layout, &self.file.overrides)
    }

    /// Whether its header has the values that the overrides select.
    pub fn is_selected(&self) -> bool {
        Selection::admit(&self.file.overrides.select, self.file.layout.byte_order, self.headers)
    }

    /// What its header holds in each field that is selected by.
    pub fn selected_fields(&self) -> impl Iterator<Item = Selection> {
        let SegyFile { overrides, layout, .. } = self.file;
        overrides.select.iter().map(|selection| selection.found_in(layout.byte_order, self.headers))
    }

    /// The dt in its header, if that is not the file's and the first trace states none to hold it against.
    pub fn stray_dt(&self) -> Option<f64> {
        let SegyFile { overrides, layout, .. } = self.file;
        let used = layout.dt.filter(|_| overrides.dt.is_none() && layout.first_times.interval().is_none())?;
        TimeFields::read(self.headers, layout).interval().filter(|stated| (stated - used).abs() > 1.001e-6)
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
