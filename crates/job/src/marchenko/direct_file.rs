//! A user's file of direct waves, fitted to a kernel's stations and time axis.

use std::path::PathBuf;

use ndarray::{Array2, Array3, Axis};
use rayon::prelude::*;
use redatum_error::{ErrorKind, Result, bad_input, ensure};
use redatum_segy::Overrides;
use redatum_seismic::geometry::{Position, colocation_tolerance, match_stations, show, show_extent};
use redatum_seismic::marchenko::pick_traveltimes;
use redatum_seismic::{Resampler, Survey};
use redatum_store::labels::{AxisKind, StatedPositions};
use redatum_store::table::Positions;
use redatum_store::{Gathers, Progress};
use serde::{Deserialize, Serialize};

use crate::Memory;
use crate::input::{Files, Input, Level, Recorded, Request};

/// Metres within which a focal point is the one in a header.
const SAME_POINT: f64 = 1.0;

/// All that a worker needs to read the same direct waves.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct DirectFile {
    input: Input,
    /// The file's gather for each focal point, and its trace for each station. By default both are in order.
    gathers: Option<Vec<usize>>,
    traces: Option<Vec<Option<usize>>>,
    /// The seconds between the file's samples, if it states them.
    dt: Option<f64>,
}

impl DirectFile {
    /// Opens an array, or SEG-Y or SU. Returns the focal points too: those that are given, or else the file's own.
    ///
    /// # Errors
    /// If it cannot be read, or lacks the points or most of the stations.
    pub fn open(
        path: PathBuf,
        survey: &Survey,
        points: Option<Vec<Position>>,
        memory: Memory,
        progress: &dyn Progress,
    ) -> Result<(Self, Vec<Position>)> {
        let name = path.display().to_string();
        let paths = [path.clone()];
        let open = || Files::open(&paths, None, &Overrides::default());
        let Files::Seismic(files) = open()? else { return Self::of_array(Input::array(path), survey, points) };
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
        let Recorded { input, sources, receivers, dt, .. } = recorded;
        let traces = Some(find_stations(&name, &receivers, survey)?);
        let (gathers, points) = find_points(&name, sources, points, survey)?;
        Ok((Self { input, gathers, traces, dt: Some(dt) }, points))
    }

    fn of_array(input: Input, survey: &Survey, points: Option<Vec<Position>>) -> Result<(Self, Vec<Position>)> {
        let array = input.open()?;
        let name = array.name();
        let stated = |positions: Option<StatedPositions>| {
            let Positions { mut positions, has_y } = positions?.table();
            positions.iter_mut().filter(|_| !has_y).for_each(|position| position[1] = survey.receivers[0][1]);
            Some(positions)
        };
        let stations = stated(array.trace_positions(AxisKind::Station)?);
        let traces = stations.map(|stations| find_stations(&name, &stations, survey)).transpose()?;
        let (gathers, points) = match (stated(array.gather_positions(AxisKind::Point)?), points) {
            (Some(own), points) => find_points(&name, own, points, survey)?,
            (None, Some(points)) => (None, points),
            (None, None) => {
                return Err(bad_input!("{name} does not say where its focal points are; give --points or --grid"));
            }
        };
        Ok((Self { input, gathers, traces, dt: array.dt() }, points))
    }

    /// With paths that a process in another folder finds.
    ///
    /// # Errors
    /// If a file is gone.
    pub fn absolute(self) -> Result<Self> {
        Ok(Self { input: self.input.absolute()?, ..self })
    }

    /// The waves `[point, station, time]`, as long as the record.
    ///
    /// # Errors
    /// If the file cannot be read, or no longer has the gathers and traces that it had.
    pub fn waves(&self, survey: &Survey) -> Result<Box<dyn Gathers>> {
        let file = self.input.open()?;
        let [gathers, traces, samples] = file.shape();
        let sampling = survey.sampling;
        // A longer array that does not state its dt more likely has another one. It is refused for its shape.
        if self.dt.is_none() && (samples > sampling.nt || (self.traces.is_none() && traces != survey.receivers.len())) {
            return Ok(file);
        }
        let fitted = Fitted {
            gathers: self.gathers.clone().unwrap_or_else(|| (0..gathers).collect()),
            traces: self.traces.clone().unwrap_or_else(|| (0..traces).map(Some).collect()),
            resampler: Resampler::new(samples, self.dt.unwrap_or(sampling.dt), sampling.dt, sampling.nt),
            nt: sampling.nt,
            file,
        };
        let is_whole =
            fitted.gathers.iter().all(|&at| at < gathers) && fitted.traces.iter().flatten().all(|&at| at < traces);
        ensure!(is_whole, "{} has lost traces since the run began", fitted.name());
        Ok(Box::new(fitted))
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
        tracing::warn!("{}. The direct wave is taken as zero there", message());
    }
    Ok(traces)
}

/// The file's gather for each focal point, unless they are in order; and the points.
fn find_points(
    name: &str,
    own: Vec<Position>,
    given: Option<Vec<Position>>,
    survey: &Survey,
) -> Result<(Option<Vec<usize>>, Vec<Position>)> {
    let surface = survey.receivers.iter().map(|station| station[2]).fold(f64::INFINITY, f64::min);
    let shallow = own.iter().find(|point| point[2] <= surface);
    let Some(given) = given else {
        return match shallow {
            None => Ok((None, own)),
            Some(&point) => Err(bad_input!(
                "{name} puts a focal point at {}, which is not below the stations. Write its depth into sdepth, or as a \
                 negative selev, or give --points or --grid",
                show(point)
            )),
        };
    };
    let matches = match_stations(&given, &own, SAME_POINT);
    let Some(unmatched) = matches.iter().position(Option::is_none) else {
        return Ok((Some(matches.into_iter().flatten().collect()), given));
    };
    let message = format!(
        "{name} has no gather at focal point {unmatched}, {}; its own have {}",
        show(given[unmatched]),
        show_extent(&own)
    );
    ensure!(
        own.len() == given.len(),
        "{message}. Leave out --points and --grid to take the file's {} point(s)",
        own.len()
    );
    if shallow.is_none() {
        tracing::warn!("{message}. Its gathers are taken in their order");
    }
    Ok((None, given))
}

/// Picks `[point, station]` seconds from `waves[point, station, time]`.
///
/// # Errors
/// If the waves cannot be read, or a point has none.
pub(super) fn pick(
    waves: &dyn Gathers,
    survey: &Survey,
    points: &[Position],
    progress: &dyn Progress,
) -> Result<Array2<f64>> {
    progress.begin("picking traveltimes", points.len() as u64, 0);
    let pick_point = |(index, &point): (usize, &Position)| {
        let traces = super::direct::read_finite(waves, index)?;
        progress.advance(1);
        pick_traveltimes(traces.view(), survey.sampling.dt, point, &survey.receivers).ok_or_else(|| {
            bad_input!(
                "{}: no trace of point {index} holds a whole arrival, so no traveltime can be picked. Model it for longer",
                waves.name()
            )
        })
    };
    let times = points.par_iter().enumerate().map(pick_point).collect::<Result<Vec<_>>>()?;
    Ok(Array2::from_shape_vec((points.len(), survey.receivers.len()), times.concat()).expect("a time for each station"))
}

struct Fitted {
    file: Box<dyn Gathers>,
    gathers: Vec<usize>,
    traces: Vec<Option<usize>>,
    resampler: Resampler,
    nt: usize,
}

impl Gathers for Fitted {
    fn name(&self) -> String {
        self.file.name()
    }

    fn shape(&self) -> [usize; 3] {
        [self.gathers.len(), self.traces.len(), self.nt]
    }

    fn read(&self, points: &[usize]) -> Result<Array3<f32>> {
        let mut waves = Array3::zeros((points.len(), self.traces.len(), self.nt));
        for (mut gather, &point) in waves.outer_iter_mut().zip(points) {
            let own = self.file.read(&[self.gathers[point]])?.index_axis_move(Axis(0), 0);
            for (row, trace) in gather.rows_mut().into_iter().zip(&self.traces) {
                if let &Some(trace) = trace {
                    let samples = own.row(trace).to_slice().expect("standard order");
                    self.resampler.apply(samples, row.into_slice().expect("standard order"));
                }
            }
        }
        Ok(waves)
    }
}
