use std::path::{Path, PathBuf};

use clap::{Args, ValueEnum};
use ndarray::{Array2, Axis, s};
use redatum_error::{Result, bad_input, ensure, ensure_not_negative, ensure_positive};
use redatum_plot::{Content, Curve, Figure, Format, Panel};
use redatum_seismic::geometry::{self, Position, nearest_in_plan, show};
use redatum_store::kernel::KernelStore;
use redatum_store::{Kind, Results, Solved, Store};
use serde_json::json;

use super::Answer;
use crate::figures::{self, Line};

/// Units whose residuals are drawn, spread over all.
const MOST_CURVES: usize = 200;

#[derive(Args)]
#[command(allow_negative_numbers = true)]
pub struct Flags {
    /// Finished stores. Several are drawn side by side, at one scale
    #[arg(required = true)]
    store: Vec<PathBuf>,
    /// A name that ends in .png or .svg
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
    /// What to draw
    #[arg(long, value_enum, default_value_t = What::Section)]
    kind: What,
    /// The arrays to draw, such as g0_minus,g_minus or zero_offset [default: the store's first]
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    field: Vec<String>,
    /// The focal point or source, counting from 0 [default: the middle one]
    #[arg(long, value_name = "N")]
    gather: Option<usize>,
    /// For `traces`: the trace, counting from 0 [default: that of zero offset]
    #[arg(long, value_name = "N")]
    trace: Option<usize>,
    /// The line of a section, such as x=120 [default: along x, through the gather's own position]
    #[arg(long, value_name = "x=M|y=M", value_parser = line)]
    line: Option<(usize, f64)>,
    /// The share of the largest amplitude at which the colours saturate
    #[arg(long, value_name = "X", default_value_t = 0.6)]
    clip: f64,
    /// Multiply by the time to this power
    #[arg(long, value_name = "P", default_value_t = 0.0)]
    gain: f64,
    /// Draw no later than this
    #[arg(long, value_name = "S")]
    tmax: Option<f64>,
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
}

/// A gather that has been read, cut and gained.
struct Drawn {
    name: String,
    results: Results,
    /// Its own position, or the middle of a section.
    centre: Position,
    values: Array2<f32>,
}

pub fn run(flags: &Flags) -> Result<Answer> {
    Format::of(&flags.out)?;
    ensure_positive("--clip", flags.clip)?;
    ensure_not_negative("--gain", flags.gain)?;
    let each =
        |panel: fn(&Path) -> Result<Panel>| flags.store.iter().map(|path| panel(path)).collect::<Result<Vec<_>>>();
    let (title, panels) = match flags.kind {
        What::Residuals => (String::new(), each(residuals)?),
        What::Map => (String::new(), each(map)?),
        What::Section | What::Traces => {
            let gathers = flags.gathers()?;
            let (first, gained) =
                (&gathers[0], if flags.gain > 0.0 { format!(", times t^{}", flags.gain) } else { String::new() });
            let place = if first.results.gathers.is_empty() {
                "Section".into()
            } else {
                format!("Gather at {}", show(first.centre))
            };
            (
                place + &gained,
                if flags.kind == What::Traces { vec![flags.overlay(&gathers)?] } else { flags.sections(&gathers) },
            )
        }
    };
    let count = panels.len();
    figures::save(&Figure { title, columns: count.min(4), panels }, &flags.out)?;
    Ok(Answer { json: json!({"panels": count}), text: format!("{}: {count} panel(s)", flags.out.display()) })
}

impl Flags {
    fn gathers(&self) -> Result<Vec<Drawn>> {
        let fields: Vec<_> = if self.field.is_empty() {
            vec![None]
        } else {
            self.field.iter().map(|name| Some(name.as_str())).collect()
        };
        ensure!(self.store.len() * fields.len() <= 24, "a figure has at most 24 panels or traces");
        self.store.iter().flat_map(|path| fields.iter().map(move |&field| self.read(path, field))).collect()
    }

    fn read(&self, path: &Path, field: Option<&str>) -> Result<Drawn> {
        let mut results = Results::open(path, field)?;
        let gather = self.gather.filter(|_| !results.gathers.is_empty()).unwrap_or_else(|| middle(&results.gathers));
        let mut values = results.read(gather)?;
        if !results.is_depth {
            results.samples.retain(|&time| self.tmax.is_none_or(|tmax| time <= tmax));
            ensure!(!results.samples.is_empty(), "--tmax leaves no sample of {}", results.field);
            values.slice_collapse(s![.., ..results.samples.len()]);
            values *= &ndarray::Array1::from_iter(results.samples.iter().map(|time| time.abs().powf(self.gain) as f32));
        }
        let centre = results.gathers.get(gather).copied().unwrap_or_else(|| results.traces[middle(&results.traces)]);
        Ok(Drawn { name: format!("{}: {}", path.display(), results.field), results, centre, values })
    }

    fn sections(&self, gathers: &[Drawn]) -> Vec<Panel> {
        let lines: Vec<_> = gathers
            .iter()
            .map(|drawn| Line::through(&drawn.results.traces, self.line.unwrap_or((1, drawn.centre[1]))))
            .collect();
        let cuts: Vec<_> =
            gathers.iter().zip(&lines).map(|(drawn, line)| drawn.values.select(Axis(0), &line.traces)).collect();
        let clip = self.clip as f32 * figures::largest(cuts.iter().flatten());
        let panel = |((drawn, line), values): ((&Drawn, &Line), _)| {
            let panel = line.section(drawn.name.clone(), values, drawn.results.samples.clone(), clip);
            Panel { y_label: sample_label(&drawn.results), ..panel }
        };
        gathers.iter().zip(&lines).zip(cuts).map(panel).collect()
    }

    fn overlay(&self, gathers: &[Drawn]) -> Result<Panel> {
        let trace_of =
            |drawn: &Drawn| self.trace.unwrap_or_else(|| nearest_in_plan(&drawn.results.traces, drawn.centre));
        let curve = |drawn: &Drawn| {
            let (trace, count) = (trace_of(drawn), drawn.values.nrows());
            ensure!(trace < count, "{} has no trace {trace}; they run from 0 to {}", drawn.name, count - 1);
            let y = drawn.values.row(trace).iter().map(|&value| value.into()).collect();
            Ok(Curve { label: drawn.name.clone(), x: drawn.results.samples.clone(), y })
        };
        let content = Content::Curves { curves: gathers.iter().map(curve).collect::<Result<_>>()?, logarithmic: false };
        let title = format!("Trace at {}", show(gathers[0].results.traces[trace_of(&gathers[0])]));
        Ok(Panel { title, x_label: sample_label(&gathers[0].results), y_label: "amplitude".into(), content })
    }
}

fn residuals(path: &Path) -> Result<Panel> {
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

fn map(path: &Path) -> Result<Panel> {
    let marks = match Store::open(path)?.kind() {
        Kind::Kernel => return Ok(figures::survey_map(KernelStore::open(path)?.survey())),
        Kind::Greens => "focal points",
        _ => "virtual sources",
    };
    let results = Results::open(path, None)?;
    Ok(figures::map(path.display().to_string(), &results.traces, Default::default(), (marks, &results.gathers)))
}

fn sample_label(results: &Results) -> String {
    if results.is_depth { "depth (m)" } else { "time (s)" }.into()
}

fn middle(positions: &[Position]) -> usize {
    nearest_in_plan(positions, geometry::middle(positions))
}

/// The axis that is held, and where.
fn line(text: &str) -> Result<(usize, f64)> {
    let (axis, at) = text.split_once('=').unwrap_or_default();
    let axis = ["x", "y"].iter().position(|name| name.eq_ignore_ascii_case(axis.trim()));
    axis.zip(at.trim().parse().ok().filter(|at: &f64| at.is_finite()))
        .ok_or_else(|| bad_input!("write x=M or y=M, such as y=0"))
}
