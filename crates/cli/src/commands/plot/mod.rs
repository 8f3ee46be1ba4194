mod borrowed;
mod doubts;
mod drawn;
mod wavelet;

use std::path::{Path, PathBuf};

use clap::{Args, ValueEnum};
use ndarray::{Array2, Axis};
use redatum_error::{Result, bad_input, ensure, ensure_not_negative, ensure_positive};
use redatum_job::{Memory, raw};
use redatum_methods::Reading;
use redatum_plot::{Content, Curve, Figure, Format, Panel};
use redatum_seismic::geometry::show;
use redatum_store::kernel::KernelStore;
use redatum_store::{Kind, Progress, Results, Solved, Store};
use serde_json::json;

use super::Answer;
use crate::figures;
use drawn::Drawn;

/// Units whose residuals are drawn, spread over all.
const MOST_CURVES: usize = 200;
/// The panels, or the overlaid traces, that a figure has room for.
const MOST_PANELS: usize = 24;
/// The share of the largest amplitude at which the colours of a store saturate.
const CLIP: f32 = 0.6;
/// The share of raw samples that do not saturate. A direct wave or a spike would otherwise hide the reflections.
const UNCLIPPED: f64 = 0.99;

#[derive(Args)]
#[command(allow_negative_numbers = true)]
pub struct Flags {
    /// Finished stores, SEG-Y or SU files, folders of those, or arrays. Several are drawn side by side, at one scale
    #[arg(required = true)]
    input: Vec<PathBuf>,
    /// A name that ends in .png or .svg
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
    /// What to draw
    #[arg(long, value_enum, default_value_t = What::Section)]
    kind: What,
    /// The fields to draw, such as g0_minus,g_minus or g_total or zero_offset [default: the store's first]
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    field: Vec<String>,
    /// The focal point, source or shot, counting from 0 [default: the middle one]
    #[arg(long, value_name = "N")]
    gather: Option<usize>,
    /// For `traces`: the trace, counting from 0 [default: that of zero offset]
    #[arg(long, value_name = "N")]
    trace: Option<usize>,
    /// The line of a section, such as x=120 [default: along x, through the gather's own position]
    #[arg(long, value_name = "x=M|y=M", value_parser = line)]
    line: Option<(usize, f64)>,
    /// The share of the largest amplitude at which the colours saturate [default: 0.6; for raw traces, where 1% do]
    #[arg(long, value_name = "X")]
    clip: Option<f64>,
    /// Multiply by the time to this power
    #[arg(long, value_name = "P", default_value_t = 0.0)]
    gain: f64,
    /// Draw no later than this
    #[arg(long, value_name = "S")]
    tmax: Option<f64>,
    #[command(flatten)]
    reading: Reading,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum What {
    /// A gather, a zero-offset section or an image, along a line
    Section,
    /// One trace of each field, overlaid
    Traces,
    /// The residual after each iteration
    Residuals,
    /// The stations, with their weights or the focal points
    Map,
    /// How far each trace of a kernel from `prepare --onto` was borrowed
    Borrowed,
    /// The wavelet that `srme` estimated
    Wavelet,
}

/// What one panel, or one for each field, is drawn from.
enum Input<'a> {
    Store(&'a Path),
    /// The files of one survey.
    Raw(&'a [PathBuf]),
}

pub fn run(flags: &Flags, progress: &dyn Progress) -> Result<Answer> {
    Format::of(&flags.out)?;
    flags.clip.map_or(Ok(()), |clip| ensure_positive("--clip", clip))?;
    ensure_not_negative("--gain", flags.gain)?;
    let inputs = flags.inputs()?;
    let (title, panels) = match flags.kind {
        What::Residuals => (String::new(), inputs.iter().map(residuals).collect::<Result<_>>()?),
        What::Map => (String::new(), inputs.iter().map(|input| flags.map(input, progress)).collect::<Result<_>>()?),
        What::Borrowed => {
            (String::new(), flags.input.iter().map(|path| borrowed::panel(path, flags.gather)).collect::<Result<_>>()?)
        }
        What::Wavelet => (String::new(), flags.input.iter().map(|path| wavelet::panel(path)).collect::<Result<_>>()?),
        What::Section => {
            let gathers = flags.gathers(&inputs, progress)?;
            (flags.title(&gathers), flags.sections(&gathers)?)
        }
        What::Traces => {
            let gathers = flags.gathers(&inputs, progress)?;
            (flags.title(&gathers), vec![flags.overlay(&gathers)?])
        }
    };
    let count = panels.len();
    figures::save(&Figure { title, columns: count.min(4), panels }, &flags.out)?;
    Ok(Answer { json: json!({"panels": count}), text: format!("{}: {count} panel(s)", flags.out.display()) })
}

impl Flags {
    fn inputs<'a>(&'a self) -> Result<Vec<Input<'a>>> {
        let input = |path: &'a PathBuf| {
            Ok(if Store::is_at(path)? { Input::Store(path) } else { Input::Raw(std::slice::from_ref(path)) })
        };
        let inputs: Vec<_> = self.input.iter().map(input).collect::<Result<_>>()?;
        let are_all_raw = inputs.iter().all(|input| matches!(input, Input::Raw(_)));
        ensure!(
            !are_all_raw || self.field.is_empty(),
            "--field is for stores, and {} is none; --array picks a member of an .npz file or a Zarr group",
            self.input[0].display()
        );
        // So many files are a shell's list of one survey's shots.
        Ok(if are_all_raw && inputs.len() > MOST_PANELS { vec![Input::Raw(&self.input)] } else { inputs })
    }

    fn gathers(&self, inputs: &[Input<'_>], progress: &dyn Progress) -> Result<Vec<Drawn>> {
        let mut fields: Vec<_> = self.field.iter().map(|name| Some(name.as_str())).collect();
        if fields.is_empty() {
            fields.push(None);
        }
        let panels_of = |input: &Input<'_>| match input {
            Input::Store(_) => fields.len(),
            Input::Raw(_) => 1,
        };
        let count: usize = inputs.iter().map(panels_of).sum();
        ensure!(count <= MOST_PANELS, "a figure has at most {MOST_PANELS} panels or traces, and this needs {count}");
        let mut gathers = Vec::new();
        for input in inputs {
            match input {
                Input::Store(path) => {
                    for &field in &fields {
                        gathers.push(Drawn::of_store(path, field, self.gather)?);
                    }
                }
                Input::Raw(paths) => gathers.push(self.read_raw(paths, progress)?),
            }
        }
        doubts::of_figure(self, &gathers);
        gathers.iter_mut().try_for_each(|drawn| drawn.cut_and_gain(self.tmax, self.gain))?;
        Ok(gathers)
    }

    fn read_raw(&self, paths: &[PathBuf], progress: &dyn Progress) -> Result<Drawn> {
        let (files, request) = self.reading.open(paths)?;
        let gather = raw::gather(files, &request, self.gather, Memory::at_hand(None), progress)?;
        let drawn = Drawn::of_raw(&name_of(paths), gather);
        doubts::of_reading(&request.overrides, &drawn);
        Ok(drawn)
    }

    fn title(&self, gathers: &[Drawn]) -> String {
        let first = &gathers[0];
        // Raw files side by side are often different shots, and one position would be wrong for the others.
        let is_shared = gathers.iter().all(|drawn| !drawn.is_raw || drawn.heading == first.heading);
        let heading = if is_shared { &first.heading } else { "Traces" };
        if self.gain > 0.0 { format!("{heading}, times t^{}", self.gain) } else { heading.into() }
    }

    fn sections(&self, gathers: &[Drawn]) -> Result<Vec<Panel>> {
        let lines: Vec<_> = gathers.iter().map(|drawn| drawn.line(self.line)).collect::<Result<_>>()?;
        let cuts: Vec<_> =
            gathers.iter().zip(&lines).map(|(drawn, line)| drawn.values.select(Axis(0), &line.traces)).collect();
        let largest = figures::largest(cuts.iter().flatten());
        let clip = match self.clip {
            Some(share) => share as f32 * largest,
            None if gathers.iter().all(|drawn| drawn.is_raw) => clip_of_raw(&cuts),
            None => CLIP * largest,
        };
        let panel = |((drawn, line), values): ((&Drawn, &figures::Line), _)| {
            let panel = line.section(drawn.name.clone(), values, drawn.samples.clone(), clip);
            Panel { y_label: drawn.sample_label(), ..panel }
        };
        Ok(gathers.iter().zip(&lines).zip(cuts).map(panel).collect())
    }

    fn overlay(&self, gathers: &[Drawn]) -> Result<Panel> {
        let first = &gathers[0];
        let trace_of = |drawn: &Drawn| self.trace.unwrap_or_else(|| drawn.central_trace());
        let curve = |drawn: &Drawn| {
            let trace = trace_of(drawn);
            let count = drawn.values.nrows();
            ensure!(trace < count, "{} has no trace {trace}; they run from 0 to {}", drawn.name, count - 1);
            let y = drawn.values.row(trace).iter().map(|&value| value.into()).collect();
            Ok(Curve { label: drawn.name.clone(), x: drawn.samples.clone(), y })
        };
        let content = Content::Curves { curves: gathers.iter().map(curve).collect::<Result<_>>()?, logarithmic: false };
        let title = match (&first.positions, &first.angles) {
            (Some(positions), _) => format!("Trace at {}", show(positions[trace_of(first)])),
            (None, Some(angles)) => format!("Trace at {} degrees", angles[trace_of(first)]),
            (None, None) => format!("Trace {}", trace_of(first)),
        };
        Ok(Panel { title, x_label: first.sample_label(), y_label: "amplitude".into(), content })
    }

    fn map(&self, input: &Input<'_>, progress: &dyn Progress) -> Result<Panel> {
        match input {
            Input::Store(path) => map_of_store(path),
            Input::Raw(paths) => {
                let (files, request) = self.reading.open(paths)?;
                let spread = raw::spread(files, &request, Memory::at_hand(None), progress)?;
                Ok(figures::map(name_of(paths), &spread.receivers, Default::default(), ("sources", &spread.sources)))
            }
        }
    }
}

/// Samples that are zero do not count, so that a mute or dead traces change nothing.
fn clip_of_raw(gathers: &[Array2<f32>]) -> f32 {
    let mut sizes: Vec<_> = gathers.iter().flatten().map(|value| value.abs()).filter(|size| size.is_normal()).collect();
    if sizes.is_empty() {
        return 0.0;
    }
    let rank = (UNCLIPPED * sizes.len() as f64) as usize;
    *sizes.select_nth_unstable_by(rank, f32::total_cmp).1
}

fn name_of(paths: &[PathBuf]) -> String {
    let first = paths[0].display();
    if paths.len() == 1 { first.to_string() } else { format!("{first} and {} more", paths.len() - 1) }
}

fn residuals(input: &Input<'_>) -> Result<Panel> {
    let path = match input {
        Input::Store(path) => path,
        Input::Raw(paths) => return Err(bad_input!("{} is no store, and so has no residuals", name_of(paths))),
    };
    let store = Store::open(path)?;
    ensure!(store.kind() != Kind::Kernel, "{} is a kernel, which has no residuals", path.display());
    let (solved, mut curves) = (Solved::new(&store)?, Vec::new());
    for unit in (0..solved.count()).step_by(solved.count().div_ceil(MOST_CURVES)).filter(|&unit| store.is_done(unit)) {
        let y: Vec<_> = [1.0].into_iter().chain(solved.residuals(unit)?.into_iter().map(f64::from)).collect();
        curves.push(Curve { label: String::new(), x: (0..y.len()).map(|step| step as f64).collect(), y });
    }
    let (title, content) = (path.display().to_string(), Content::Curves { curves, logarithmic: true });
    Ok(Panel { title, x_label: "iteration".into(), y_label: "relative residual".into(), content })
}

fn map_of_store(path: &Path) -> Result<Panel> {
    let marks = match Store::open(path)?.kind() {
        Kind::Kernel => return Ok(figures::survey_map(KernelStore::open(path)?.survey())),
        Kind::Greens => "focal points",
        _ => "virtual sources",
    };
    let results = Results::open(path, None)?;
    let stations = if results.is_by_angle { &results.gathers } else { &results.traces };
    let lists = if results.slownesses.is_empty() { Vec::new() } else { Store::open(path)?.lists_of_positions() };
    let marked = lists.iter().find(|(name, _)| *name == "point").map_or(&results.gathers, |(_, level)| level);
    Ok(figures::map(path.display().to_string(), stations, Default::default(), (marks, marked)))
}

/// The axis that is held, and where.
fn line(text: &str) -> Result<(usize, f64)> {
    let (axis, at) = text.split_once('=').unwrap_or_default();
    let axis = ["x", "y"].iter().position(|name| name.eq_ignore_ascii_case(axis.trim()));
    axis.zip(at.trim().parse().ok().filter(|at: &f64| at.is_finite()))
        .ok_or_else(|| bad_input!("write x=M or y=M, such as y=0"))
}
