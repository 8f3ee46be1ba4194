//! Results as files for other programs.

mod midpoints;

use std::path::Path;

use redatum_error::{Result, ensure, warn};
use redatum_segy::{Bin, Container, Domain, NewTrace, SampleAxis, SegyWriter};
use redatum_seismic::geometry::GridRows;
use redatum_storage::NewFile;
use redatum_store::{Progress, Results, npy_header};

use midpoints::Midpoints;

/// Writes these `gathers` as SEG-Y, SU or .npy, by the extension of `path`.
///
/// # Errors
/// If the format is unknown or cannot state the sampling, the store is damaged, or the file cannot be written.
pub fn export(
    results: &Results,
    gathers: &[usize],
    path: &Path,
    overwrite: bool,
    progress: &dyn Progress,
) -> Result<()> {
    let is_npy = path.extension().is_some_and(|end| end.eq_ignore_ascii_case("npy"));
    let headers = Container::of(path).map(|container| Headers::new(results, container));
    let headers = headers.transpose().map_err(|error| error.within(path.display()))?;
    ensure!(is_npy || headers.is_some(), "{}: the name must end in .sgy, .segy, .su or .npy", path.display());
    let mut file = NewFile::create(path, overwrite)?;
    let traces = results.traces.len();
    let shape = [gathers.len(), traces, results.samples.len()];
    let is_single_section = results.gathers.is_empty() && gathers.len() == 1;
    file.write(&match &headers {
        Some(headers) => headers.of_file(gathers),
        None => npy_header(&shape[usize::from(is_single_section)..]),
    })?;
    progress.begin("gathers", gathers.len() as u64, 0);
    let mut bytes = Vec::new();
    for (written, &gather) in gathers.iter().enumerate() {
        bytes.clear();
        let mut values = results.read(gather)?;
        if results.is_by_angle && headers.is_some() {
            // Seismic programs cannot take NaN, so what is not lit is muted.
            values.mapv_inplace(|value| if value.is_nan() { 0.0 } else { value });
        }
        for (place, (samples, &receiver)) in values.rows().into_iter().zip(&results.traces).enumerate() {
            let Some(headers) = &headers else {
                bytes.extend(samples.iter().flat_map(|sample| sample.to_le_bytes()));
                continue;
            };
            let source = results.gathers.get(gather).copied().unwrap_or(receiver);
            let receiver = if results.is_by_angle { source } else { receiver };
            let trace = NewTrace {
                index: (written * traces + place) as u64,
                place: [headers.record(gather), place],
                source,
                receiver,
            };
            let samples = samples.as_slice().expect("standard order");
            headers.writer.trace_in_bin(&trace, &headers.bin(gather, place), samples, &mut bytes);
        }
        file.write(&bytes)?;
        progress.advance(1);
        progress.check()?;
    }
    file.finish()
}

/// What the headers of a SEG-Y or SU file say of some results.
struct Headers<'a> {
    results: &'a Results,
    writer: SegyWriter,
    /// The rows that the traces of one gather form.
    trace_rows: GridRows<'a>,
    /// The rows that the gathers form, unless the results are a section.
    gather_rows: Option<GridRows<'a>>,
    /// Set if the gathers are shots.
    midpoints: Option<Midpoints<'a>>,
}

impl<'a> Headers<'a> {
    fn new(results: &'a Results, container: Container) -> Result<Self> {
        let coordinates = results.gathers.iter().chain(&results.traces).flatten();
        let farthest = coordinates.fold(0.0, |farthest, value| value.abs().max(farthest));
        Ok(Self {
            results,
            writer: SegyWriter::along(container, sample_axis(results, container)?, farthest)?,
            trace_rows: GridRows::of(&results.traces),
            gather_rows: (!results.gathers.is_empty()).then(|| GridRows::of(&results.gathers)),
            midpoints: results.are_shots.then(|| Midpoints::new(&results.gathers, &results.traces)),
        })
    }

    /// A shot keeps the number that it has in the whole survey, whichever others were processed with it.
    fn record(&self, gather: usize) -> usize {
        self.midpoints.as_ref().map_or(gather, |midpoints| midpoints.station_of(gather))
    }

    /// In a section each trace has a bin of its own. The traces of a gather share that of its focal point or source,
    /// unless it is a shot.
    fn bin(&self, gather: usize, trace: usize) -> Bin {
        let ruler = self.trace_rows.ruler(trace / self.trace_rows.length()).unwrap_or_default();
        if let Some(midpoints) = &self.midpoints {
            return Bin { line_start: ruler.start, line_step: ruler.step, ..midpoints.bin(gather, trace) };
        }
        let (rows, index, trace_in_cdp) = match &self.gather_rows {
            Some(rows) => (rows, gather, trace + 1),
            None => (&self.trace_rows, trace, 1),
        };
        let [x, y, _] = rows.position(index);
        Bin {
            cdp: index + 1,
            trace_in_cdp,
            inline: index / rows.length() + 1,
            crossline: index % rows.length() + 1,
            x,
            y,
            line_start: ruler.start,
            line_step: ruler.step,
            angle: self.results.is_by_angle.then(|| self.results.traces[trace][0]),
        }
    }

    fn of_file(&self, gathers: &[usize]) -> Vec<u8> {
        let axis = if self.results.is_depth { "depth, with 1 m stated as 1 ms" } else { "time" };
        let (binned, rows, traces_per_bin) = match &self.gather_rows {
            Some(rows) => ("focal point or source", rows, self.results.traces.len()),
            None => ("trace", &self.trace_rows, 1),
        };
        let (binned, [inlines, crosslines]) = match &self.midpoints {
            Some(midpoints) => ("midpoint", midpoints.counts()),
            None => (binned, [rows.count(), rows.length()]),
        };
        let mut description = vec![
            format!("{}, written by redatum {}", self.results.field, env!("CARGO_PKG_VERSION")),
            format!("Samples: 4-byte IEEE floats in {axis}"),
            "The first sample is at the delay (109), with its scalar at 215".into(),
            "Gather number: 9. Trace in gather: 13. Both count from 1".into(),
            "Source or focal point: x 73, y 77, depth 49".into(),
            match self.results.is_by_angle {
                true => "Angle in degrees: 37. Samples that are not lit are zero".into(),
                false => "Receiver: x 81, y 85, elevation 41".into(),
            },
            format!("Of the {binned}: CDP 21, x 181, y 185, inline 189, crossline 193"),
            if inlines == 0 {
                "The stations lie on no grid, so the bins have no numbers".into()
            } else {
                format!("Inlines 1 to {inlines}, crosslines 1 to {crosslines}")
            },
            "Metres, with scalars at 71 for x and y, and at 69 for the rest".into(),
        ];
        description.extend(self.slownesses(gathers));
        self.writer.file_header(&description, traces_per_bin)
    }

    /// Lines with the slowness of each of these gathers, if they are plane waves.
    fn slownesses(&self, gathers: &[usize]) -> Vec<String> {
        let entry = |&gather: &usize| Some(format!("{}: {}", gather + 1, self.results.slownesses.get(gather)?));
        let entries: Vec<_> = gathers.iter().filter_map(entry).collect();
        let heading = "Plane waves, at the middle of their level. Slowness in s/m by gather:";
        let heading = entries.first().map(|_| heading.into());
        heading.into_iter().chain(entries.chunks(2).map(|pair| pair.join(", "))).collect()
    }
}

fn sample_axis(results: &Results, container: Container) -> Result<SampleAxis> {
    let samples = &results.samples;
    // A single sample has no step, and gets that which the header states as a millisecond.
    let (domain, unit, lone_step) =
        if results.is_depth { (Domain::Depth, "m", 1.0) } else { (Domain::Time, "s", 1e-3) };
    let step = match samples[..] {
        [first, .., last] => (last - first) / (samples.len() - 1) as f64,
        _ => lone_step,
    };
    for pair in samples.windows(2) {
        ensure!(
            (pair[1] - pair[0] - step).abs() <= 1e-6 * step,
            "{container} needs evenly spaced, ascending samples, but {} {unit} follows {} {unit}, and the mean step is \
             {step} {unit}. Export to .npy",
            pair[1],
            pair[0]
        );
    }
    let axis = SampleAxis { domain, count: samples.len(), first: samples[0], step };
    if domain == Domain::Time && axis.drift() > 0.0 && axis.drift() < 0.5 {
        warn!(
            "{container} states dt in whole microseconds, so {step:.9} s is rounded, which moves the last sample by {:.2} \
             of a sample",
            axis.drift()
        );
    }
    Ok(axis)
}
