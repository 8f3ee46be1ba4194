//! What files of traces hold, and what kernel they would make.

use redatum_error::{ErrorKind, Result, size};
use redatum_job::Memory;
use redatum_job::build::Rows;
use redatum_job::input::{Extent, Files, Recorded, Request, SeismicFiles};
use redatum_job::prepare::Preparation;
use redatum_methods::{Shaping, report};
use redatum_store::{Attributes, Progress, SavedArray, attributes};
use serde_json::{Value, json};

use super::geometry::Geometry;
use super::{Flags, list};
use crate::commands::Answer;
use crate::flag_names::with_flags;

pub fn describe(flags: &Flags, progress: &dyn Progress) -> Result<Answer> {
    let (files, request) = flags.reading.open(&flags.path)?;
    let (name, mut json) = match &files {
        Files::Array(array, path) => (path.display().to_string(), of_array(array, &request, flags.quick)?),
        Files::Seismic(files) => (files.name(), of_seismic(files, flags.quick, progress)?),
    };
    let mut lines: Vec<_> = [name].into_iter().chain(list(&json)).collect();
    let is_survey = match &files {
        Files::Array(array, _) => array.labels().names_stations(),
        Files::Seismic(_) => true,
    };
    if flags.shaping.regularises() {
        let geometry = Geometry::of_survey(request.extents(&files, progress)?);
        let rows = flags.shaping.regularised(files, &request, Memory::at_hand(None), progress)?;
        let (mut kernel, bytes) = outline(&rows, flags)?;
        lines.extend(geometry.lines());
        lines.push(format!("would make a kernel of {}", size(bytes)));
        lines.extend(list(&kernel).chain(rows.borrowing().map(ToString::to_string)));
        kernel.extend(rows.borrowing().into_iter().flat_map(Shaping::report));
        json.extend([("geometry".into(), geometry.json()), ("kernel".into(), kernel.into())]);
    } else if is_survey || flags.reading.names_stations() || flags.map.is_some() {
        let recorded = request.resolve(files, Memory::at_hand(None), progress);
        let geometry = Geometry::of_survey(match &recorded {
            Ok(recorded) => [&recorded.sources, &recorded.receivers].map(|positions| Extent::of(positions)),
            // The stations as they stand often show why they make no survey. The refusal tells of any other fault.
            Err(error) if error.kind() == ErrorKind::Input => {
                Files::open(&flags.path, request.member.as_deref(), &request.overrides)
                    .and_then(|files| request.extents(&files, progress))
                    .unwrap_or_default()
            }
            Err(error) => return Err(error.clone()),
        });
        lines.extend(geometry.lines());
        json.insert("geometry".into(), geometry.json());
        match recorded.and_then(|recorded| kernel_of(recorded, flags)) {
            Ok((kernel, bytes)) => {
                lines.push(format!("would make a kernel of {}", size(bytes)));
                lines.extend(list(&kernel));
                json.insert("kernel".into(), kernel.into());
            }
            // A stack or a model is a sound file too.
            Err(error) if error.kind() == ErrorKind::Input && flags.map.is_none() => {
                let error = with_flags(&error.to_string()).into_owned();
                lines.push(format!("would make no kernel as it is: {error}"));
                json.extend([("kernel".into(), Value::Null), ("kernel_refusal".into(), error.into())]);
            }
            Err(error) => return Err(error),
        }
    }
    Ok(Answer { json: json.into(), text: lines.join("\n") })
}

fn kernel_of(recorded: Recorded, flags: &Flags) -> Result<(Attributes, u64)> {
    let coverage = recorded.coverage.map(report);
    let (rows, _) = flags.shaping.preparation(recorded, &flags.reading)?;
    let (mut kernel, bytes) = outline(&rows, flags)?;
    kernel.extend(coverage.into_iter().flat_map(attributes));
    Ok((kernel, bytes))
}

/// What describes a kernel, and its bytes. It draws the map too.
fn outline(rows: &Preparation<'_>, flags: &Flags) -> Result<(Attributes, u64)> {
    let (survey, shape) = (rows.survey(), rows.survey().shape());
    flags.draw_map(survey)?;
    let kernel = attributes(json!({
        "bytes": shape.bytes(),
        "sources": shape.sources,
        "receivers": shape.receivers,
        "dimensions": survey.dimensions as u8,
        "nt": survey.sampling.nt,
        "fft_length": survey.sampling.fft_length,
        "frequencies": shape.frequencies,
        "fmax": survey.sampling.fmax(),
    }));
    Ok((kernel, shape.bytes()))
}

fn of_array(array: &SavedArray, request: &Request, quick: bool) -> Result<Attributes> {
    let (shape, mut statistics) = (array.shape(), Statistics::default());
    let (samples, dt) = request.samples_and_dt(array);
    let mut json = attributes(json!({
        "kind": array.format(),
        "shape": shape,
        "complex": array.is_complex(),
        "traces": shape.iter().product::<usize>() / samples,
        "samples": samples,
        "dt": dt,
    }));
    if !quick {
        array.scan(|values| statistics.add(values))?;
        json.extend(statistics.attributes());
    }
    Ok(json)
}

fn of_seismic(files: &SeismicFiles, quick: bool, progress: &dyn Progress) -> Result<Attributes> {
    // Each value that some file has, in order.
    let detected = |name: fn(&redatum_segy::Layout) -> String| {
        let mut names: Vec<_> = files.files().iter().map(|file| name(file.layout())).collect();
        names.sort();
        names.dedup();
        names.join(", ")
    };
    let (first, mut statistics) = (files.files()[0].layout(), Statistics::default());
    let mut json = attributes(json!({
        "kind": detected(|layout| layout.container.to_string().to_lowercase().replace('-', "")),
        "files": files.files().len(),
        "revision": first.revision,
        "byte_order": detected(|layout| layout.byte_order.to_string()),
        "format": detected(|layout| layout.format.to_string()),
        "units": detected(|layout| layout.units.to_string()),
        "traces": files.traces(),
        "samples": files.files().iter().map(|file| file.layout().samples).max(),
        "dt": first.dt,
    }));
    if !quick {
        files.survey(
            "reading samples",
            progress,
            |(part, samples): &mut (Statistics, Vec<f32>), file, trace| {
                if !trace.is_selected() {
                    return;
                }
                samples.resize(file.layout().samples, 0.0);
                trace.decode(samples);
                part.add(samples);
            },
            |(part, _)| {
                statistics.merge(&part);
                Ok(())
            },
        )?;
        json.extend(statistics.attributes());
    }
    Ok(json)
}

/// Of the finite values.
struct Statistics {
    min: f64,
    max: f64,
    squares: f64,
    finite: u64,
    all: u64,
}

impl Default for Statistics {
    fn default() -> Self {
        Self { min: f64::INFINITY, max: f64::NEG_INFINITY, squares: 0.0, finite: 0, all: 0 }
    }
}

impl Statistics {
    fn add<T: Copy + Into<f64>>(&mut self, values: &[T]) {
        for value in values.iter().map(|&value| value.into()).filter(|value: &f64| value.is_finite()) {
            self.merge(&Self { min: value, max: value, squares: value * value, finite: 1, all: 0 });
        }
        self.all += values.len() as u64;
    }

    fn merge(&mut self, other: &Self) {
        (self.min, self.max) = (self.min.min(other.min), self.max.max(other.max));
        (self.squares, self.finite, self.all) =
            (self.squares + other.squares, self.finite + other.finite, self.all + other.all);
    }

    fn attributes(&self) -> Attributes {
        let rms = (self.squares / self.finite as f64).sqrt();
        attributes(json!({"min": self.min, "max": self.max, "rms": rms, "not_finite": self.all - self.finite}))
    }
}
