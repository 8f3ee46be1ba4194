//! Results as files for other programs.

use std::path::Path;

use redatum_error::{Result, bad_input, ensure};
use redatum_segy::{Container, NewTrace, SegyWriter};
use redatum_storage::NewFile;
use redatum_store::{Progress, Results, npy_header};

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
    let writer = Container::of(path).map(|container| writer_for(results, container)).transpose()?;
    ensure!(is_npy || writer.is_some(), "{}: the name must end in .sgy, .segy, .su or .npy", path.display());
    let (mut file, traces) = (NewFile::create(path, overwrite)?, results.traces.len());
    let shape = [gathers.len(), traces, results.samples.len()];
    file.write(&match &writer {
        Some(writer) => writer.file_header(&description(results), traces),
        None => npy_header(&shape[usize::from(results.gathers.is_empty())..]),
    })?;
    progress.begin("gathers", gathers.len() as u64, 0);
    let mut bytes = Vec::new();
    for (written, &gather) in gathers.iter().enumerate() {
        bytes.clear();
        for (place, (samples, &receiver)) in results.read(gather)?.rows().into_iter().zip(&results.traces).enumerate() {
            let source = results.gathers.get(gather).copied().unwrap_or(receiver);
            let trace = NewTrace { index: (written * traces + place) as u64, place: [gather, place], source, receiver };
            match &writer {
                Some(writer) => writer.trace(&trace, samples.as_slice().expect("standard order"), &mut bytes),
                None => bytes.extend(samples.iter().flat_map(|sample| sample.to_le_bytes())),
            }
        }
        file.write(&bytes)?;
        progress.advance(1);
    }
    file.finish()
}

fn writer_for(results: &Results, container: Container) -> Result<SegyWriter> {
    // Depth is stated as if a metre were a millisecond.
    let (samples, unit) = (&results.samples, if results.is_depth { 1e-3 } else { 1.0 });
    let step = match samples[..] {
        [first, .., last] => (last - first) / (samples.len() - 1) as f64,
        _ => 1e-3 / unit,
    };
    if samples.windows(2).any(|pair| (pair[1] - pair[0] - step).abs() > 1e-6 * step) {
        return Err(bad_input!("{container} needs evenly spaced samples; export to .npy"));
    }
    let farthest = results.gathers.iter().chain(&results.traces).flatten().fold(0.0, |far, value| value.abs().max(far));
    SegyWriter::new(container, samples.len(), step * unit, samples[0] * unit, farthest)
}

fn description(results: &Results) -> Vec<String> {
    let axis = if results.is_depth { "depth, with 1 m stated as 1 ms" } else { "time" };
    vec![
        format!("{}, written by redatum {}", results.field, env!("CARGO_PKG_VERSION")),
        format!("Samples: 4-byte IEEE floats in {axis}; the first is at the delay (109)"),
        "Gather number: 9. Trace in gather: 13. Both count from 1".into(),
        "Source or focal point: x 73, y 77, depth 49".into(),
        "Receiver: x 81, y 85, elevation 41".into(),
        "Metres, with scalars at 71 for x and y, and at 69 for the rest".into(),
    ]
}
