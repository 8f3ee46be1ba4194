//! Stopping where more iterations stop helping, which the residual cannot tell.
//!
//! On imperfect data the residual keeps falling while later iterates fit the data's errors. What those add is spread
//! over the whole answer, and what good iterates remove is not. So the sparsest answer is close to the best one.

use redatum_error::Result;
use redatum_kernel::Buffer;

use super::Solver;
use super::driver::{Guess, Lane, Method, Report, Run};
use crate::{Evaluator, Plan, Port};

/// An iterate whose answer is larger than the smallest one by more than this share is not kept.
const GROWTH: f64 = 0.01;
/// An iteration of GMRES that leaves less than this share of the residual is finding real events, even if the answer
/// grows. In data that is known to have errors, only a far steeper fall shows that.
const BRISK: f32 = 0.6;
const BRISK_IF_SUSPECT: f32 = 0.2;
/// A slow solve ends after this many iterations with no smaller answer.
const PATIENCE: usize = 3;

/// Measures the answer that an iterate would give, from a product of that iterate.
pub trait Monitor: Sync {
    /// The few samples of a product that a column is judged by. They must be linear in the product.
    fn samples(&self, column: usize, product: &[f32]) -> Vec<f32>;

    /// Measures the answer whose product has these samples, unless the column cannot be judged.
    fn measure(&self, column: usize, samples: &[f32]) -> Option<Measure>;

    /// The first iterations, whose answers are too rough for their size to tell anything.
    fn warm_up(&self) -> usize {
        0
    }
}

/// What a monitor says of an answer.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Measure {
    /// A smaller answer is a better one.
    pub size: f64,
    /// Whether the data is known to have errors that iterations can fit.
    pub is_suspect: bool,
}

/// What the sizes of its answers say about a column.
#[derive(Clone, Copy, Debug)]
pub(super) struct Trend {
    smallest: f64,
    smallest_at: usize,
    /// The latest iteration whose answer was about as small as any.
    pub best: usize,
}

impl Trend {
    pub const NEW: Self = Self { smallest: f64::INFINITY, smallest_at: 0, best: 0 };

    /// Takes the measure of the latest answer, with the residuals up to it. Returns whether to go on.
    pub fn review(&mut self, measure: Measure, residuals: &[f32], solver: Solver) -> bool {
        let iteration = residuals.len();
        if measure.size < self.smallest {
            self.smallest = measure.size;
            self.smallest_at = iteration;
        }
        if measure.size <= self.smallest * (1.0 + GROWTH) {
            self.best = iteration;
        }
        let brisk = if measure.is_suspect { BRISK_IF_SUSPECT } else { BRISK };
        // The normal equations take about two iterations for one of GMRES.
        let brisk = if solver.is_least_squares() { brisk.sqrt() } else { brisk };
        let is_brisk = residuals.last_chunk().is_none_or(|[before, now]| *now <= brisk * before);
        is_brisk || (self.best == iteration && iteration - self.smallest_at < PATIENCE)
    }
}

/// A method that holds its iterate as one vector.
pub(super) trait Explicit: Method {
    fn iterate(state: &mut Self::State) -> &mut Buffer<f32>;
}

impl Run<'_, '_, '_> {
    /// Drives the method, with a monitor and the plan of its product if there is one.
    pub fn drive_monitored(
        self,
        method: impl Explicit,
        monitored: Option<(&Plan, &dyn Monitor)>,
    ) -> Result<(Vec<Buffer<f32>>, Vec<Report>)> {
        match monitored {
            Some((product, monitor)) => self.drive(&Monitored { method, product, monitor }),
            None => self.drive(&method),
        }
    }
}

/// An explicit method whose iterates are measured, at the price of one more product each.
struct Monitored<'a, M> {
    method: M,
    /// From an iterate to the product that the monitor takes.
    product: &'a Plan,
    monitor: &'a dyn Monitor,
}

impl<M: Explicit> Method for Monitored<'_, M> {
    type State = M::State;

    fn start(&self, data: Buffer<f32>) -> Result<M::State> {
        self.method.start(data)
    }

    fn adopt(&self, lane: &mut Lane<M::State>, guess: Guess) {
        self.method.adopt(lane, guess);
    }

    fn step(&self, evaluator: &mut Evaluator<'_>, lanes: &mut [Lane<M::State>]) -> Result<()> {
        for lane in lanes.iter_mut().filter(|lane| lane.kept.is_empty()) {
            lane.kept = Buffer::zeros(M::iterate(&mut lane.state).len())?;
            lane.product = Buffer::zeros(self.product.output().floats())?;
        }
        self.method.step(evaluator, lanes)?;
        if lanes[0].iterations() < self.monitor.warm_up() {
            return Ok(());
        }
        evaluator.run(self.product, lanes, |lane| Port {
            column: lane.column,
            input: M::iterate(&mut lane.state),
            output: &mut lane.product,
        })?;
        for lane in lanes {
            let mut samples = self.monitor.samples(lane.column, &lane.product);
            crate::vector::scale(&mut samples, lane.scale);
            lane.measure = self.monitor.measure(lane.column, &samples);
        }
        Ok(())
    }

    fn keep(&self, lane: &mut Lane<M::State>) {
        lane.kept.copy_from_slice(M::iterate(&mut lane.state));
    }

    fn go_back(&self, lane: &mut Lane<M::State>) {
        std::mem::swap(M::iterate(&mut lane.state), &mut lane.kept);
    }

    fn solution(&self, state: M::State) -> Result<Buffer<f32>> {
        self.method.solution(state)
    }
}
