//! A gather on its way into a figure, from a store or from raw traces.

use std::path::Path;

use ndarray::{Array1, Array2, s};
use redatum_error::{Result, ensure};
use redatum_job::raw::{self, SampleUnit};
use redatum_seismic::geometry::{self, Position, nearest_in_plan, show};
use redatum_store::Results;

use crate::figures::Line;

pub struct Drawn {
    /// The title of its panel.
    pub name: String,
    /// The title of the figure, if it comes first there.
    pub heading: String,
    /// The position of each trace, if that is known.
    pub positions: Option<Vec<Position>>,
    /// The degrees of each trace, in an angle gather.
    pub angles: Option<Vec<f64>>,
    /// Its own position, or the middle of a section.
    pub centre: Position,
    pub samples: Vec<f64>,
    pub unit: SampleUnit,
    /// `[trace, sample]`
    pub values: Array2<f32>,
    pub is_raw: bool,
}

impl Drawn {
    pub fn of_store(path: &Path, field: Option<&str>, wanted: Option<usize>) -> Result<Self> {
        let results = Results::open(path, field)?;
        let gather = wanted.filter(|_| !results.gathers.is_empty()).unwrap_or_else(|| usual_gather(&results));
        let values = results.read(gather)?;
        let own = results.gathers.get(gather).copied();
        let heading = own.map_or("Section".into(), heading_at);
        Ok(Self {
            name: format!("{}: {}", path.display(), results.field),
            heading: match results.slownesses.get(gather) {
                Some(slowness) => format!("Plane wave of {slowness} s/m"),
                None if results.is_by_angle => format!("{heading}; grey is not lit"),
                None => heading,
            },
            centre: own.unwrap_or_else(|| results.traces[middle(&results.traces)]),
            angles: results.is_by_angle.then(|| results.traces.iter().map(|trace| trace[0]).collect()),
            positions: (!results.is_by_angle).then_some(results.traces),
            samples: results.samples,
            unit: if results.is_depth { SampleUnit::Metres } else { SampleUnit::Seconds },
            values,
            is_raw: false,
        })
    }

    pub fn of_raw(name: &str, gather: raw::Gather) -> Self {
        let raw::Gather { index, count, source, positions, samples, unit, values } = gather;
        let of_section = positions.as_ref().map(|positions| positions[middle(positions)]);
        Self {
            name: if count > 1 { format!("{name}: gather {index} of 0 to {}", count - 1) } else { name.into() },
            heading: source.map_or("Traces".into(), heading_at),
            centre: source.or(of_section).unwrap_or_default(),
            positions,
            angles: None,
            samples,
            unit,
            values,
            is_raw: true,
        }
    }

    /// Drops the samples after `tmax`, and multiplies the rest by the time to the power `gain`. Depths are left alone.
    pub fn cut_and_gain(&mut self, tmax: Option<f64>, gain: f64) -> Result<()> {
        match self.unit {
            SampleUnit::Metres => return Ok(()),
            SampleUnit::Count => {
                ensure!(tmax.is_none(), "--tmax is in seconds, but {} states no dt; give --dt", self.name)
            }
            SampleUnit::Seconds => {}
        }
        self.samples.retain(|&time| tmax.is_none_or(|tmax| time <= tmax));
        ensure!(!self.samples.is_empty(), "--tmax leaves no sample of {}", self.name);
        self.values.slice_collapse(s![.., ..self.samples.len()]);
        self.values *= &Array1::from_iter(self.samples.iter().map(|time| time.abs().powf(gain) as f32));
        Ok(())
    }

    /// The traces of its section: those along the line that is `wanted`, or else along x through its centre.
    pub fn line(&self, wanted: Option<(usize, f64)>) -> Result<Line> {
        let count = self.values.nrows();
        if let Some(angles) = &self.angles {
            ensure!(wanted.is_none(), "{} has angles, and no line to draw along; choose a --gather", self.name);
            return Ok(Line::along(angles.clone(), "angle (degrees)"));
        }
        let Some(positions) = &self.positions else {
            ensure!(
                wanted.is_none(),
                "--line needs a position of its own for each trace, and {} has none. Leave it out, or give --header, \
                 or --sources and --receivers",
                self.name
            );
            return Ok(Line::numbered(count));
        };
        let line = Line::through(positions, wanted.unwrap_or((1, self.centre[1])));
        if self.is_raw && wanted.is_none() && line.traces.len() < count {
            // A crooked line or a turned grid has no rows along x, and a cut would hide most of its traces.
            let crossing = Line::through(positions, (0, self.centre[0])).traces.len();
            if crossing < 2 || 2 * crossing * line.traces.len() < count {
                return Ok(Line::numbered(count));
            }
        }
        Ok(line)
    }

    /// The trace of zero offset, or the middle one where no positions are known.
    pub fn central_trace(&self) -> usize {
        self.positions.as_ref().map_or(self.values.nrows() / 2, |positions| nearest_in_plan(positions, self.centre))
    }

    pub fn sample_label(&self) -> String {
        match self.unit {
            SampleUnit::Seconds => "time (s)",
            SampleUnit::Metres => "depth (m)",
            SampleUnit::Count => "sample",
        }
        .into()
    }
}

/// The most level plane wave, or else the gather in the middle.
fn usual_gather(results: &Results) -> usize {
    let slownesses = results.slownesses.iter().enumerate();
    let level = slownesses.min_by(|a, b| a.1.size().total_cmp(&b.1.size()));
    level.map_or_else(|| middle(&results.gathers), |(gather, _)| gather)
}

fn heading_at(position: Position) -> String {
    format!("Gather at {}", show(position))
}

fn middle(positions: &[Position]) -> usize {
    nearest_in_plan(positions, geometry::middle(positions))
}
