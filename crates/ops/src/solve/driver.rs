//! The one loop around every method: scaling, stopping, progress and cancelling.

use redatum_error::{Error, ErrorKind, Result};
use redatum_kernel::Buffer;

use super::monitor::{Measure, Trend};
use super::{Solver, SolverSettings};
use crate::parallel::InParallel;
use crate::{Evaluator, Plan, Port, vector};

/// A new direction that is this much shorter than its kind is only rounding.
pub(super) const ROUNDING: f64 = f32::EPSILON as f64;

/// Floats that stay in the cache from one loop over them to the next.
const CACHED: usize = 1 << 16;

/// Why a column stopped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stop {
    /// Its residual reached the tolerance, or its data was all zeros.
    Converged,
    /// It ran all its iterations.
    IterationLimit,
    /// No further iteration could improve it: in single precision, or in MDD by enough to matter.
    Exhausted,
    /// Its residual kept growing, or overflowed.
    Diverged,
    /// More iterations stopped improving its answer, and would only have fitted the errors of its data.
    NoGain,
}

/// How one column's iteration went.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Report {
    /// The relative residual after each iteration.
    pub residuals: Vec<f32>,
    /// Why it stopped.
    pub stop: Stop,
}

impl Report {
    #[doc(hidden)]
    pub fn new(residuals: Vec<f32>, stop: Stop) -> Self {
        Self { residuals, stop }
    }

    /// The last relative residual; zero for data that was all zeros.
    pub fn residual(&self) -> f32 {
        self.residuals.last().copied().unwrap_or(0.0)
    }
}

/// The state of a solve after an iteration.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Iteration {
    /// Iterations done, from 1.
    pub number: usize,
    /// The largest relative residual of the columns that took part.
    pub residual: f64,
    /// Columns that go on.
    pub active_columns: usize,
}

impl Iteration {
    #[doc(hidden)]
    pub fn new(number: usize, residual: f64, active_columns: usize) -> Self {
        Self { number, residual, active_columns }
    }
}

/// Hears of each iteration. An error from it ends the solve.
pub type Observer<'a> = &'a mut dyn FnMut(Iteration) -> Result<()>;

/// Turns the first diverged column, as `name` calls it, into an error.
///
/// # Errors
/// If a column diverged.
pub fn ensure_stable(solver: Solver, reports: &[Report], name: impl Fn(usize) -> String) -> Result<()> {
    let Some(column) = reports.iter().position(|report| report.stop == Stop::Diverged) else { return Ok(()) };
    let (name, report) = (name(column), &reports[column]);
    let message = if solver == Solver::Neumann {
        format!(
            "the Neumann series diverges for {name}: its relative residual is {:.3e} after {} iterations. Strong \
             contrasts or too large a scale do this. Use the solver gmres, cgls or lsqr instead",
            report.residual(),
            report.residuals.len()
        )
    } else {
        format!("{solver} overflowed single precision for {name}. Check the scale of the kernel and of the data")
    };
    Err(Error::new(ErrorKind::Diverged, message))
}

/// A starting guess x₀ for one lane.
pub(super) struct Guess {
    pub solution: Buffer<f32>,
    /// A x₀
    pub product: Buffer<f32>,
}

/// One problem of a solve, with its own scalars and its own stop: a column, or all columns end to end if they are
/// coupled.
pub(super) struct Lane<State> {
    pub state: State,
    /// The relative residual, which each step sets.
    pub residual: f64,
    /// Set by a step that found nothing left to gain.
    pub exhausted: bool,
    /// What a monitor says of its answer, which each step sets if the solve has one.
    pub measure: Option<Measure>,
    /// The best iterate so far, and the product of the latest, for a method that needs room for them.
    pub kept: Buffer<f32>,
    pub product: Buffer<f32>,
    /// The first of its columns.
    pub column: usize,
    /// The length that its data had.
    pub scale: f64,
    trend: Trend,
    history: Vec<f32>,
    stop: Option<Stop>,
}

impl<State> Lane<State> {
    fn new(state: State, column: usize, scale: f64, iterations: usize) -> Self {
        Self {
            state,
            residual: 1.0,
            exhausted: false,
            measure: None,
            kept: Buffer::default(),
            product: Buffer::default(),
            column,
            scale,
            trend: Trend::NEW,
            history: Vec::with_capacity(iterations),
            stop: if scale.is_finite() { (scale == 0.0).then_some(Stop::Converged) } else { Some(Stop::Diverged) },
        }
    }

    /// The iterations that its solution is made of.
    pub fn iterations(&self) -> usize {
        self.history.len()
    }

    /// Records the latest step, and decides whether it is the last.
    fn review(&mut self, method: &impl Method<State = State>, settings: &SolverSettings) {
        self.history.push(self.residual as f32);
        self.stop = settings.verdict(&self.history, self.exhausted);
        let is_judged = settings.has_default_stop() && self.stop != Some(Stop::Diverged);
        let Some(measure) = self.measure.filter(|_| is_judged) else { return };
        let goes_on = self.trend.review(measure, &self.history, settings.solver);
        if self.trend.best == self.iterations() {
            method.keep(self);
        }
        if self.stop == Some(Stop::Converged) && (goes_on || !measure.is_suspect) {
            // Data that is far too weak converges at once, and only a second step shows that it has multiples.
            self.stop = self.stop.filter(|_| self.iterations() > 1 || self.exhausted);
        } else if self.trend.best < self.iterations() && (self.stop.is_some() || !goes_on) {
            self.history.truncate(self.trend.best);
            method.go_back(self);
            self.stop = Some(Stop::NoGain);
        } else if !goes_on {
            self.stop = self.stop.or(Some(Stop::NoGain));
        }
    }
}

/// A method takes single steps, for data of unit length.
pub(super) trait Method: Sync {
    type State: Send;

    fn start(&self, data: Buffer<f32>) -> Result<Self::State>;
    /// Moves a lane that has taken no step from zero to a guess, which is scaled as its data is.
    fn adopt(&self, lane: &mut Lane<Self::State>, guess: Guess);
    fn step(&self, evaluator: &mut Evaluator<'_>, lanes: &mut [Lane<Self::State>]) -> Result<()>;
    fn solution(&self, state: Self::State) -> Result<Buffer<f32>>;

    /// Notes that the latest iterate is the best so far. Only a method that sets [`Lane::measure`] is asked to.
    fn keep(&self, _: &mut Lane<Self::State>) {}

    /// Makes the iterate that was kept last the solution.
    fn go_back(&self, _: &mut Lane<Self::State>) {}
}

/// Runs a plan from one vector of each lane to another.
pub(super) fn apply<State: Send>(
    evaluator: &mut Evaluator<'_>,
    plan: &Plan,
    lanes: &mut [Lane<State>],
    vectors: impl Fn(&mut State) -> (&[f32], &mut [f32]) + Sync,
) -> Result<()> {
    let mut ports = Vec::with_capacity(lanes.len());
    for lane in lanes {
        let (input, output) = vectors(&mut lane.state);
        let columns = input.chunks(plan.input().floats()).zip(output.chunks_mut(plan.output().floats()));
        ports.extend((lane.column..).zip(columns));
    }
    evaluator.run(plan, &mut ports, |(column, (input, output))| Port { column: *column, input, output })
}

/// Lays columns of one length end to end, as the vector of a coupled lane.
pub(super) fn join(columns: Vec<Buffer<f32>>) -> Result<Buffer<f32>> {
    let length = columns[0].len();
    let mut joined = Buffer::zeros(columns.len() * length)?;
    joined.chunks_mut(length).zip(columns).par_for_each(|(place, column)| place.copy_from_slice(&column));
    Ok(joined)
}

/// Cuts the vector of a lane into its columns.
fn split(joined: Buffer<f32>, columns: usize) -> Result<Vec<Buffer<f32>>> {
    if columns == 1 {
        return Ok(vec![joined]);
    }
    let copy = |values: &[f32]| {
        let mut column = Buffer::zeros(values.len())?;
        column.copy_from_slice(values);
        Ok(column)
    };
    joined.chunks(joined.len() / columns).par_map(copy).collect()
}

pub(super) struct Run<'a, 'k, 'o> {
    pub evaluator: &'a mut Evaluator<'k>,
    pub settings: SolverSettings,
    /// One vector for each lane.
    pub data: Vec<Buffer<f32>>,
    /// One for each lane, or none to start from zero.
    pub guesses: Vec<Guess>,
    pub columns_per_lane: usize,
    pub observer: Observer<'o>,
}

impl<'a, 'k, 'o> Run<'a, 'k, 'o> {
    /// A run of independent columns that start from zero.
    pub fn new(
        evaluator: &'a mut Evaluator<'k>,
        settings: SolverSettings,
        data: Vec<Buffer<f32>>,
        observer: Observer<'o>,
    ) -> Self {
        Self { evaluator, settings, data, guesses: Vec::new(), columns_per_lane: 1, observer }
    }

    /// Iterates until every lane has stopped, and gives a solution and a report for each column.
    pub fn drive<M: Method>(self, method: &M) -> Result<(Vec<Buffer<f32>>, Vec<Report>)> {
        let Self { evaluator, settings, data, guesses, columns_per_lane, observer } = self;
        let start = |(index, mut data): (usize, Buffer<f32>)| {
            // Data of unit length keeps every vector far from overflow, and from slow subnormal numbers.
            let scale = vector::normalise(&mut data);
            Ok(Lane::new(method.start(data)?, index * columns_per_lane, scale, settings.max_iterations()))
        };
        let mut lanes = data.into_iter().enumerate().par_map(start).collect::<Result<Vec<_>>>()?;
        // Zero is the answer for data of zeros, whatever the guess.
        lanes.iter_mut().zip(guesses).filter(|(lane, _)| lane.stop.is_none()).par_for_each(|(lane, mut guess)| {
            vector::scale(&mut guess.solution, 1.0 / lane.scale);
            vector::scale(&mut guess.product, 1.0 / lane.scale);
            method.adopt(lane, guess);
        });

        // Lanes that have stopped move to the back, and cost nothing in later passes.
        let gather_active = |lanes: &mut [Lane<M::State>]| {
            lanes.sort_unstable_by_key(|lane| (lane.stop.is_some(), lane.column));
            lanes.partition_point(|lane| lane.stop.is_none())
        };
        let mut active = gather_active(&mut lanes);
        let mut number = 0;
        while active > 0 {
            method.step(evaluator, &mut lanes[..active])?;
            let mut residual: f64 = 0.0;
            for lane in &mut lanes[..active] {
                lane.review(method, &settings);
                residual = residual.max(lane.residual);
            }
            active = gather_active(&mut lanes);
            number += 1;
            observer(Iteration { number, residual, active_columns: active * columns_per_lane })?;
        }

        lanes.sort_unstable_by_key(|lane| lane.column);
        let finish = |lane: Lane<M::State>| {
            let mut columns = split(method.solution(lane.state)?, columns_per_lane)?;
            let rescale = |piece: &mut [f32]| {
                vector::scale(piece, lane.scale);
                vector::is_finite(piece)
            };
            let pieces = columns.iter_mut().flat_map(|column| column.chunks_mut(CACHED));
            let is_finite = pieces.par_map(rescale).all(|is_finite| is_finite);
            let stop = lane.stop.filter(|_| is_finite).unwrap_or(Stop::Diverged);
            Ok((columns, vec![Report { residuals: lane.history, stop }; columns_per_lane]))
        };
        let (columns, reports): (Vec<_>, Vec<_>) = lanes.into_iter().par_map(finish).collect::<Result<_>>()?;
        Ok((columns.into_iter().flatten().collect(), reports.into_iter().flatten().collect()))
    }
}

impl SolverSettings {
    /// Why a column with these residuals stops, if it does.
    fn verdict(&self, history: &[f32], exhausted: bool) -> Option<Stop> {
        let (residual, last) = (history[history.len() - 1], history.len() == self.max_iterations());
        let is_stalled = |[before, now]: &[f32; 2]| self.stall > 0.0 && f64::from(now / before) > 1.0 - self.stall;
        if !residual.is_finite() || (self.solver == Solver::Neumann && is_diverging(history, last)) {
            Some(Stop::Diverged)
        } else if self.target().is_some_and(|tolerance| f64::from(residual) <= tolerance) {
            Some(Stop::Converged)
        } else if last {
            Some(Stop::IterationLimit)
        } else {
            (exhausted || history.last_chunk().is_some_and(is_stalled)).then_some(Stop::Exhausted)
        }
    }
}

/// A series may grow for a step or two and still converge. It diverges if it has grown three times in a row to
/// twice its best, or if it ends worse than it began.
fn is_diverging(history: &[f32], last: bool) -> bool {
    let (residual, best) = (history[history.len() - 1], history.iter().copied().fold(1.0, f32::min));
    let rising = history.last_chunk::<4>().is_some_and(|recent| recent.is_sorted_by(|a, b| a < b));
    (rising && residual > 2.0 * best) || (last && residual > 1.0)
}
