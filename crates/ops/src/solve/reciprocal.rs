//! Least squares under reciprocity, by conjugate gradients on normal equations that the caller has formed.
//!
//! With H = Aᴴ A and c = Aᴴ b, it solves (H + λ²) x = c among the x with x(a, b) = x(b, a). These are the steps of CGLS
//! under that constraint, and ‖b − A x‖² = ‖b‖² − x·c − x·(c − (H + λ²) x) − λ² ‖x‖² needs no product with A.

use redatum_error::{Result, ensure};
use redatum_kernel::Buffer;

use super::SolverSettings;
use super::driver::{Guess, Lane, Method, Observer, Report, Run};
use crate::parallel::InParallel;
use crate::reciprocity::for_each_pair;
use crate::vector::{add_scaled, dot, scale_and_add};
use crate::{Evaluator, Layout, Operator, Plan, Port};

/// The squared length of the gradient, for a right-hand side of unit length, below which it is only rounding.
const LEAST_STEEPNESS: f64 = 1e-12;

/// Normal equations whose unknown has one column for each of its traces, and obeys reciprocity.
pub struct ReciprocalSystem {
    settings: SolverSettings,
    normal: Plan,
    columns: usize,
    batch: usize,
}

impl ReciprocalSystem {
    /// Plans the solve with `normal` as H, which is applied to `batch` columns at a time. The settings give the stop
    /// and the damping λ.
    ///
    /// # Errors
    /// If the settings are out of range, or H does not map one field to its like.
    pub fn new(normal: &Operator, settings: SolverSettings, batch: usize) -> Result<Self> {
        settings.check()?;
        let spaces = normal.domain()?;
        ensure!(spaces.len() == 1 && spaces == normal.range()?, "normal equations need a square operator on one field");
        let layout = Layout::full(spaces);
        let normal = Plan::new(normal, &layout)?.with_output(&layout);
        Ok(Self { settings, normal, columns: spaces[0].traces, batch: batch.max(1) })
    }

    /// Solves for the columns of c = Aᴴ b, given `energy` = ‖b‖². All columns get the same report.
    ///
    /// # Errors
    /// If a product fails, memory is refused, or the observer stops it.
    pub fn solve(
        &self,
        evaluator: &mut Evaluator<'_>,
        correlations: Vec<Buffer<f32>>,
        energy: f64,
        observer: Observer<'_>,
    ) -> Result<(Vec<Buffer<f32>>, Vec<Report>)> {
        ensure!(correlations.len() == self.columns, "reciprocity needs all {} columns", self.columns);
        let mut data = super::driver::join(correlations)?;
        self.symmetrise(&mut data);
        let run = Run { columns_per_lane: self.columns, ..Run::new(evaluator, self.settings, vec![data], observer) };
        run.drive(&ConjugateGradients { system: self, energy })
    }

    /// x(a, b) and x(b, a) both become their mean.
    fn symmetrise(&self, columns: &mut [f32]) {
        for_each_pair(columns, self.columns, 0..self.floats(), |trace, reciprocal| {
            for (one, other) in trace.iter_mut().zip(reciprocal) {
                *one = 0.5 * (*one + *other);
                *other = *one;
            }
        });
    }

    /// Floats in a column.
    fn floats(&self) -> usize {
        self.normal.output().floats()
    }

    /// The columns' shares are summed in order, so that the threads cannot change the result.
    fn dot(&self, a: &[f32], b: &[f32]) -> f64 {
        let columns = a.chunks(self.floats()).zip(b.chunks(self.floats()));
        columns.par_map(|(a, b)| dot(a, b)).collect::<Vec<_>>().iter().sum()
    }

    /// Does a vector operation on all threads, a column at a time.
    fn update(&self, operation: fn(&mut [f32], f64, &[f32]), y: &mut [f32], factor: f64, x: &[f32]) {
        let columns = y.chunks_mut(self.floats()).zip(x.chunks(self.floats()));
        columns.par_for_each(|(y, x)| operation(y, factor, x));
    }
}

struct ConjugateGradients<'a> {
    system: &'a ReciprocalSystem,
    /// ‖b‖²
    energy: f64,
}

struct State {
    /// c
    correlations: Buffer<f32>,
    solution: Buffer<f32>,
    gradient: Buffer<f32>,
    direction: Buffer<f32>,
    product: Buffer<f32>,
    /// ‖gradient‖² now, and before the last step.
    steepness: f64,
    last_steepness: f64,
}

impl Method for ConjugateGradients<'_> {
    type State = State;

    fn start(&self, data: Buffer<f32>) -> Result<State> {
        let mut gradient = Buffer::zeros(data.len())?;
        self.system.update(add_scaled, &mut gradient, 1.0, &data);
        Ok(State {
            solution: Buffer::zeros(data.len())?,
            direction: Buffer::zeros(data.len())?,
            product: Buffer::zeros(data.len())?,
            steepness: self.system.dot(&gradient, &gradient),
            last_steepness: f64::INFINITY,
            gradient,
            correlations: data,
        })
    }

    fn adopt(&self, _: &mut Lane<State>, _: Guess) {
        unreachable!("a reciprocal system is given no guess");
    }

    fn step(&self, evaluator: &mut Evaluator<'_>, lanes: &mut [Lane<State>]) -> Result<()> {
        let system = self.system;
        let penalty = system.settings.damping.powi(2);
        let Lane { state, residual, exhausted, scale, .. } = &mut lanes[0];
        let State { correlations, solution, gradient, direction, product, steepness, last_steepness } = state;

        system.update(scale_and_add, direction, *steepness / *last_steepness, gradient);
        let columns = direction.chunks(system.floats()).zip(product.chunks_mut(system.floats()));
        for batch in columns.enumerate().collect::<Vec<_>>().chunks_mut(system.batch) {
            evaluator.run(&system.normal, batch, |(column, (input, output))| Port {
                column: *column,
                input,
                output,
            })?;
        }
        system.symmetrise(product);
        system.update(add_scaled, product, penalty, direction);

        let length = *steepness / system.dot(direction, product);
        system.update(add_scaled, solution, length, direction);
        system.update(add_scaled, gradient, -length, product);
        *last_steepness = *steepness;
        *steepness = system.dot(gradient, gradient);
        *exhausted = *steepness < LEAST_STEEPNESS;

        let fitted = system.dot(solution, correlations)
            + system.dot(solution, gradient)
            + penalty * system.dot(solution, solution);
        let share_left = 1.0 - fitted * scale.powi(2) / self.energy;
        // Rounding can take it below zero, and NaN must stay NaN.
        *residual = if share_left < 0.0 { 0.0 } else { share_left.sqrt() };
        Ok(())
    }

    fn solution(&self, state: State) -> Result<Buffer<f32>> {
        Ok(state.solution)
    }
}
