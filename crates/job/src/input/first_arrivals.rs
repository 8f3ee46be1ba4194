//! A user's file of direct waves, fitted to a kernel's stations and time axis.

use std::path::Path;

use ndarray::{Array3, Axis};
use redatum_error::{ErrorKind, Result, bad_input, ensure, warn};
use redatum_segy::Overrides;
use redatum_seismic::geometry::{Position, colocation_tolerance, match_stations, show, show_extent};
use redatum_seismic::{Resampler, Sampling, Survey};
use redatum_store::labels::{AxisKind, StatedPositions};
use redatum_store::table::Positions;
use redatum_store::{Gathers, Progress};
use serde::{Deserialize, Serialize};

use super::{Files, Input, Level, Request, Source};
use crate::Memory;

/// Metres within which a focal point is the one in a header.
const SAME_POINT: f64 = 1.0;

/// How a file's gathers and traces become those of a kernel's focal points, stations and record.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Fit {
    /// The file's gather for each focal point.
    gathers: Vec<usize>,
    /// Its trace for each station that has one.
    traces: Vec<Option<usize>>,
    /// The seconds between its samples.
    step: f64,
    sampling: Sampling,
}

impl Input {
    /// Opens direct waves as `[point, station, time]`, from an array, SEG-Y or SU. Returns the focal points too: those
    /// that are given, or else the file's own.
    ///
    /// # Errors
    /// If the file cannot be read, or lacks the points or most of the stations.
    pub fn first_arrivals(
        path: &Path,
        survey: &Survey,
        points: Option<Vec<Position>>,
        memory: Memory,
        progress: &dyn Progress,
    ) -> Result<(Self, Vec<Position>)> {
        let open = || Files::open(&[path.into()], None, &Overrides::default());
        let Files::Seismic(files) = open()? else { return Self::array(path.into()).fit_array(survey, points) };
        let mut request = Request { gathers_at: Some(Level::Deep), ..Request::default() };
        let recorded = match (request.resolve(Files::Seismic(files), memory, progress), &points) {
            // Headers with no positions still leave the order of the traces.
            (Err(refusal), Some(points)) if refusal.kind() == ErrorKind::Input => {
                request.tables =
                    [points, &survey.receivers].map(|at| Some(Positions { positions: at.clone(), has_y: true }));
                request.resolve(open()?, memory, progress)?
            }
            (recorded, _) => recorded?,
        };
        let name = path.display().to_string();
        let traces = find_stations(&name, &recorded.receivers, survey)?;
        let (gathers, points) = find_points(&name, recorded.sources, points, survey)?;
        let fit = Fit { gathers, traces, step: recorded.dt, sampling: survey.sampling };
        Ok((Self(Source::Fitted(Box::new(recorded.input), fit)), points))
    }

    fn fit_array(self, survey: &Survey, points: Option<Vec<Position>>) -> Result<(Self, Vec<Position>)> {
        let array = self.open()?;
        let name = array.name();
        let [count, stations, samples] = array.shape();
        let stated = |positions: Option<StatedPositions>| {
            let Positions { mut positions, has_y } = positions?.table();
            positions.iter_mut().filter(|_| !has_y).for_each(|position| position[1] = survey.receivers[0][1]);
            Some(positions)
        };
        let traces = match stated(array.trace_positions(AxisKind::Station)?) {
            Some(own) => find_stations(&name, &own, survey)?,
            None => (0..stations).map(Some).collect(),
        };
        let (gathers, points) = match (stated(array.gather_positions(AxisKind::Point)?), points) {
            (Some(own), points) => find_points(&name, own, points, survey)?,
            (None, Some(points)) => ((0..count).collect(), points),
            (None, None) => {
                return Err(bad_input!("{name} does not say where its focal points are; give `points` or `grid`"));
            }
        };
        // A longer array that does not state its dt more likely has another one. Its shape is refused as it stands.
        if array.dt().is_none() && (samples > survey.sampling.nt || traces.len() != survey.receivers.len()) {
            return Ok((self, points));
        }
        let fit = Fit { gathers, traces, step: array.dt().unwrap_or(survey.sampling.dt), sampling: survey.sampling };
        Ok((Self(Source::Fitted(Box::new(self), fit)), points))
    }
}

impl Fit {
    pub(super) fn apply(&self, file: Box<dyn Gathers>) -> Result<Box<dyn Gathers>> {
        let [gathers, traces, samples] = file.shape();
        let is_whole =
            self.gathers.iter().all(|&at| at < gathers) && self.traces.iter().flatten().all(|&at| at < traces);
        ensure!(is_whole, "{} has lost traces since the run began", file.name());
        let resampler = Resampler::new(samples, self.step, self.sampling.dt, self.sampling.nt);
        Ok(Box::new(Fitted { file, fit: self.clone(), resampler }))
    }
}

/// The file's trace for each of the kernel's stations.
fn find_stations(name: &str, own: &[Position], survey: &Survey) -> Result<Vec<Option<usize>>> {
    let in_plan = |positions: &[Position]| Vec::from_iter(positions.iter().map(|&[x, y, _]| [x, y, 0.0]));
    let stations = &survey.receivers;
    let tolerance = colocation_tolerance(stations);
    let traces = match_stations(&in_plan(stations), &in_plan(own), tolerance);
    let missing = traces.iter().filter(|trace| trace.is_none()).count();
    let message = || {
        format!(
            "{name} has no trace within {tolerance:.2} m of {missing} of the kernel's {} stations. Its traces have {}, and \
             the stations {}",
            stations.len(),
            show_extent(own),
            show_extent(stations)
        )
    };
    // A gap between traces would alias the focusing function, and an end that is cut off only narrows the aperture.
    ensure!(4 * missing <= 3 * stations.len(), "{}. Model the direct wave at the kernel's stations", message());
    if missing > 0 {
        warn!("{}. The direct wave is taken as zero there", message());
    }
    Ok(traces)
}

/// The file's gather for each focal point, and the points.
fn find_points(
    name: &str,
    own: Vec<Position>,
    given: Option<Vec<Position>>,
    survey: &Survey,
) -> Result<(Vec<usize>, Vec<Position>)> {
    let surface = survey.receivers.iter().map(|station| station[2]).fold(f64::INFINITY, f64::min);
    let shallow = own.iter().find(|point| point[2] <= surface);
    let Some(given) = given else {
        return match shallow {
            None => Ok(((0..own.len()).collect(), own)),
            Some(&point) => Err(bad_input!(
                "{name} puts a focal point at {}, which is not below the stations. Write its depth into sdepth, or as a \
                 negative selev, or give `points` or `grid`",
                show(point)
            )),
        };
    };
    let matches = match_stations(&given, &own, SAME_POINT);
    let Some(unmatched) = matches.iter().position(Option::is_none) else {
        return Ok((matches.into_iter().flatten().collect(), given));
    };
    let message = format!(
        "{name} has no gather at focal point {unmatched}, {}; its own have {}",
        show(given[unmatched]),
        show_extent(&own)
    );
    ensure!(
        own.len() == given.len(),
        "{message}. Leave out `points` and `grid` to take the file's {} point(s)",
        own.len()
    );
    if shallow.is_none() {
        warn!("{message}. Its gathers are taken in their order");
    }
    Ok(((0..own.len()).collect(), given))
}

struct Fitted {
    file: Box<dyn Gathers>,
    fit: Fit,
    resampler: Resampler,
}

impl Gathers for Fitted {
    fn name(&self) -> String {
        self.file.name()
    }

    fn shape(&self) -> [usize; 3] {
        [self.fit.gathers.len(), self.fit.traces.len(), self.fit.sampling.nt]
    }

    fn read(&self, points: &[usize]) -> Result<Array3<f32>> {
        let mut waves = Array3::zeros((points.len(), self.fit.traces.len(), self.fit.sampling.nt));
        for (mut gather, &point) in waves.outer_iter_mut().zip(points) {
            let own = self.file.read(&[self.fit.gathers[point]])?.index_axis_move(Axis(0), 0);
            for (row, trace) in gather.rows_mut().into_iter().zip(&self.fit.traces) {
                if let &Some(trace) = trace {
                    let samples = own.row(trace).to_slice().expect("standard order");
                    self.resampler.apply(samples, row.into_slice().expect("standard order"));
                }
            }
        }
        Ok(waves)
    }
}
