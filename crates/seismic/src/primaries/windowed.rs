//! The equation u = Θ (b + u X) in the operator algebra, for columns whose windows end at times of their own.

use ndarray::Array2;
use redatum_error::Result;
use redatum_kernel::Buffer;
use redatum_ops::solve::{
    FactoredSolution, FactoredSystem, Form, Monitor, Observer, Report, SolverSettings, ensure_stable,
};
use redatum_ops::{Layout, Operator};

use crate::feedback::{Feedback, Gathers};

/// The length of a window's edges, in window offsets. A sharper edge diffracts where it crosses an event, and a softer
/// one leaves more of the multiples of thin layers.
const RAMP: f64 = 0.7;

/// GMRES keeps the products of this many steps. A longer solve takes one more, of its solution.
pub(super) const KEPT_STEPS: usize = 8;

/// The kernel at some scale, between windows.
pub(super) struct Windowed<'e, 'k> {
    pub feedback: Feedback<'e, 'k>,
    /// The time at which every window opens.
    pub offset: f64,
    pub scale: f64,
}

/// The windows Θ of several columns.
pub(super) struct Windows {
    /// From the record to its first samples.
    theta: Operator,
    /// The number of those, which hold every window.
    pub samples: usize,
}

impl Windowed<'_, '_> {
    /// The windows that end at these times.
    pub fn windows(&self, ends: &[f64]) -> Windows {
        let sampling = self.feedback.sampling;
        let latest = ends.iter().fold(self.offset, |latest, &end| latest.max(end)) + RAMP * self.offset / 2.0;
        let samples = ((latest / sampling.dt) as usize + 1).min(sampling.nt);
        let cut = Operator::restrict_samples(self.feedback.time(), 0..samples);
        Windows { theta: cut * self.gate(ends) * self.feedback.record().adjoint(), samples }
    }

    /// Θ of each column's field, as `[station, sample of the windows]`.
    pub fn cut(&mut self, windows: &Windows, fields: &[impl AsRef<[f32]> + Sync]) -> Result<Gathers> {
        self.feedback.apply(&windows.theta, fields)
    }

    /// Solves u − Θ (u X) = `data`. Each column of the solution is u, and then u X over the whole record.
    pub fn solve(
        &mut self,
        windows: &Windows,
        data: Vec<Buffer<f32>>,
        solver: SolverSettings,
        monitor: &dyn Monitor,
        observer: Observer<'_>,
    ) -> Result<FactoredSolution> {
        let feedback = &self.feedback;
        let bounce = |product: Operator, samples: usize| {
            let padding = Operator::restrict_samples(feedback.time(), 0..samples).adjoint();
            feedback.record() * product * feedback.tapered(self.scale as f32 * padding, samples)
        };
        // A correlation moves every event earlier, so the window between the two products needs no end. Then X is the
        // same for all windows, and what one has found holds in the next.
        let earlier = bounce(self.gate(&[f64::INFINITY]) * feedback.correlated(), windows.samples);
        let later = bounce(feedback.transposed(), feedback.sampling.nt);
        let layout = Layout::full(windows.theta.range()?);
        let system = FactoredSystem::new(Form::Shifted, &windows.theta, &(later * earlier), &layout, solver)?;
        let solution = system.solve(self.feedback.evaluator, data, monitor, observer)?;
        ensure_stable(solver.solver, &solution.reports, |_| "a gather".into())?;
        Ok(solution)
    }

    fn gate(&self, ends: &[f64]) -> Operator {
        let last = Array2::from_shape_fn((ends.len(), 1), |(column, _)| ends[column]);
        let first = last.mapv(|_| self.offset);
        Operator::window_between(self.feedback.time(), self.feedback.sampling.dt, first, last, RAMP * self.offset)
    }
}

/// The products with the kernel that a column's solve took.
pub(super) fn products_of(report: &Report) -> usize {
    let steps = report.residuals.len();
    2 * (steps + usize::from(steps > KEPT_STEPS))
}
