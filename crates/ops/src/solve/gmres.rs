//! GMRES, for A x = b and for systems whose products are worth keeping.

use std::sync::{Mutex, PoisonError};

use redatum_error::Result;
use redatum_kernel::Buffer;

use super::driver::{Guess, Lane, Method, Observer, ROUNDING, Report, Run, apply};
use super::form::{Form, weights_of};
use super::projection::Projection;
use super::settings::{DEFAULT_ITERATIONS, SolverSettings};
use super::{Krylov, Measure, Monitor};
use crate::parallel::InParallel;
use crate::vector::{add_scaled, dot, normalise};
use crate::{Evaluator, Layout, Operator, Plan, Port};

/// Beyond this many steps, their products would take more memory than the one pass that they save is worth.
const KEPT_PRODUCTS: usize = 8;

/// Floats of a solution that take all their terms while they are in the cache.
const PIECE: usize = 4096;

/// A system of any [`Form`] whose operator is A = outer · inner.
///
/// An iteration costs one application of A and no adjoint. The solve keeps what `inner` made of the first basis
/// vectors, so that a short solve knows `inner` of its unknowns without applying it again.
pub struct FactoredSystem {
    form: Form,
    settings: SolverSettings,
    inner: Plan,
    outer: Plan,
}

/// What a [`FactoredSystem`] gives. Each list has one item for each column.
pub struct FactoredSolution {
    /// The unknowns and then `inner` of each, one after another: u, v, inner u and inner v for a pair.
    pub columns: Vec<Buffer<f32>>,
    /// How the iteration went.
    pub reports: Vec<Report>,
    /// The space that it built.
    pub spaces: Vec<Krylov>,
}

impl FactoredSystem {
    /// Plans the solve for data stored as `layout`, which must hold all that `outer` can give.
    ///
    /// # Errors
    /// If the settings are out of range, or the operators do not fit together.
    pub fn new(
        form: Form,
        outer: &Operator,
        inner: &Operator,
        layout: &Layout,
        settings: SolverSettings,
    ) -> Result<Self> {
        settings.check()?;
        let inner = Plan::new(inner, layout)?;
        let outer = Plan::new(outer, inner.output())?.with_output(layout);
        Ok(Self { form, settings, inner, outer })
    }

    /// Bytes that each column takes during the solve, with the Krylov basis at its largest.
    pub fn bytes_per_column(&self) -> u64 {
        let length = self.outer.output().floats() as u64;
        let product = self.inner.output().floats() as u64;
        let after = |steps: usize, products: usize| (steps as u64 + 3) * length + (products as u64 + 2) * product;
        let steps = self.settings.max_iterations();
        let kept = steps.min(KEPT_PRODUCTS);
        4 * after(steps, 1).max(after(kept, kept)) + 2 * self.inner.bytes_per_column() + self.outer.bytes_per_column()
    }

    /// Solves for each column of `data`. The `monitor` judges `inner` of the last unknown, and decides the default
    /// stop.
    ///
    /// # Errors
    /// If a product fails, memory is refused, or the observer stops it.
    pub fn solve(
        &self,
        evaluator: &mut Evaluator<'_>,
        data: Vec<Buffer<f32>>,
        monitor: &dyn Monitor,
        observer: Observer<'_>,
    ) -> Result<FactoredSolution> {
        let spaces: Vec<_> = data.iter().map(|_| Mutex::new(Krylov { form: self.form, ..Krylov::default() })).collect();
        let factoring = Some(Factoring { inner: &self.inner, monitor, spaces: &spaces });
        let method = Gmres {
            form: self.form,
            factoring,
            outer: &self.outer,
            columns: 1,
            iterations: self.settings.max_iterations(),
        };
        let (mut solutions, reports) = Run::new(evaluator, self.settings, data, observer).drive(&method)?;
        let (length, product) = method.lengths();
        let mut unknown_products = Vec::new();
        let spaces: Vec<_> =
            spaces.into_iter().map(|space| space.into_inner().unwrap_or_else(PoisonError::into_inner)).collect();
        for (column, solution) in solutions.iter_mut().enumerate() {
            if spaces[column].steps_taken > KEPT_PRODUCTS {
                let (unknowns, products) = solution.split_at_mut(self.form.unknowns() * length);
                unknown_products
                    .extend(unknowns.chunks(length).zip(products.chunks_mut(product)).map(|ends| (column, ends)));
            }
        }
        evaluator.run(&self.inner, &mut unknown_products, |(column, (input, output))| Port {
            column: *column,
            input,
            output,
        })?;
        Ok(FactoredSolution { columns: solutions, reports, spaces })
    }
}

pub(super) struct Gmres<'a> {
    form: Form,
    factoring: Option<Factoring<'a>>,
    outer: &'a Plan,
    /// Columns in a lane.
    columns: usize,
    iterations: usize,
}

/// What only a factored system has.
#[derive(Clone, Copy)]
struct Factoring<'a> {
    inner: &'a Plan,
    monitor: &'a dyn Monitor,
    /// One for each column, which alone locks it.
    spaces: &'a [Mutex<Krylov>],
}

impl Factoring<'_> {
    /// Adds the latest step to the column's space, and measures its answer. Only the default stop needs
    /// that, so longer solves are not followed to their end.
    fn record(&self, lane: &Lane<State>, product: &[f32]) -> Result<Option<Measure>> {
        let mut space = self.spaces[lane.column].lock().unwrap_or_else(PoisonError::into_inner);
        space.length = lane.scale;
        space.steps_taken = lane.state.steps;
        if lane.state.steps > DEFAULT_ITERATIONS {
            return Ok(None);
        }
        space.hessenberg.push(lane.state.hessenberg_column.clone());
        space.samples.push(self.monitor.samples(lane.column, product));
        if lane.state.steps <= self.monitor.warm_up() {
            return Ok(None);
        }
        Ok(self.monitor.measure(lane.column, &space.samples_at(1.0)?))
    }
}

pub(super) struct State {
    basis: Vec<Buffer<f32>>,
    /// Those of all steps so far, or after [`KEPT_PRODUCTS`] steps that of the last alone.
    products: Vec<Buffer<f32>>,
    steps: usize,
    /// The steps that the solution is made of: all, unless the last ones made it worse.
    steps_kept: usize,
    hessenberg_column: Vec<f64>,
    projections: Vec<Projection>,
    /// The starting guess, which is empty for zero, and the length of the residual that it leaves.
    guess: Buffer<f32>,
    first_residual: f64,
}

impl<'a> Gmres<'a> {
    pub fn plain(operator: &'a Plan, columns: usize, iterations: usize) -> Self {
        Self { form: Form::Plain, factoring: None, outer: operator, columns, iterations }
    }

    /// Floats in a basis vector, and in its product with the inner operator.
    fn lengths(&self) -> (usize, usize) {
        (
            self.columns * self.outer.output().floats(),
            self.factoring.map_or(0, |factoring| factoring.inner.output().floats()),
        )
    }
}

impl Method for Gmres<'_> {
    type State = State;

    fn start(&self, data: Buffer<f32>) -> Result<State> {
        Ok(State {
            basis: vec![data],
            products: Vec::new(),
            guess: Buffer::default(),
            first_residual: 1.0,
            steps: 0,
            steps_kept: 0,
            hessenberg_column: Vec::with_capacity(self.iterations + 1),
            projections: self.form.projections(1.0, self.iterations)?,
        })
    }

    fn adopt(&self, lane: &mut Lane<State>, guess: Guess) {
        let residual = &mut lane.state.basis[0];
        add_scaled(residual, -1.0, &guess.product);
        lane.state.first_residual = normalise(residual);
        lane.state.guess = guess.solution;
    }

    fn step(&self, evaluator: &mut Evaluator<'_>, lanes: &mut [Lane<State>]) -> Result<()> {
        let (length, product) = self.lengths();
        // Most solves stop long before their limit, so a vector is allocated when its step comes.
        lanes.iter_mut().par_try_for_each(|Lane { state, .. }| {
            if state.steps == KEPT_PRODUCTS {
                state.products.truncate(1);
            } else if state.steps < KEPT_PRODUCTS {
                state.products.push(Buffer::zeros(product)?);
            }
            Buffer::zeros(length).map(|vector| state.basis.push(vector))
        })?;
        if let Some(Factoring { inner, .. }) = self.factoring {
            apply(evaluator, inner, lanes, |state| {
                (&state.basis[state.steps], state.products.last_mut().expect("one for this step"))
            })?;
        }
        apply(evaluator, self.outer, lanes, |state| {
            let (next, earlier) = state.basis.split_last_mut().expect("one for this step");
            (if product > 0 { &state.products[..] } else { earlier }.last().expect("one for this step"), next)
        })?;
        lanes.iter_mut().par_try_for_each(|lane| {
            let Lane { state, residual, exhausted, .. } = lane;
            state.steps += 1;
            state.steps_kept = state.steps;
            let (vector, earlier) = state.basis.split_last_mut().expect("one for this step");
            let column = &mut state.hessenberg_column;
            column.clear();
            for earlier in earlier.iter() {
                let overlap = dot(earlier, vector);
                add_scaled(vector, -overlap, earlier);
                column.push(overlap);
            }
            column.push(normalise(vector));
            *exhausted = column[state.steps] <= ROUNDING * column.iter().map(|entry| entry * entry).sum::<f64>().sqrt();
            let squares = state.projections.iter_mut().map(|projection| projection.extend(column).powi(2));
            *residual = state.first_residual * (squares.sum::<f64>() / state.projections.len() as f64).sqrt();
            if let Some(factoring) = self.factoring {
                lane.measure = factoring.record(lane, lane.state.products.last().expect("one for this step"))?;
            }
            Ok(())
        })
    }

    fn go_back(&self, lane: &mut Lane<State>) {
        lane.state.steps_kept = lane.iterations();
    }

    fn solution(&self, state: State) -> Result<Buffer<f32>> {
        let (length, product) = self.lengths();
        let weights = weights_of(&state.projections, state.steps_kept);
        let mut solution = Buffer::zeros(weights.len() * (length + product))?;
        let mut rest = &mut solution[..];
        for (vectors, length) in
            [(&state.basis, length), (&state.products, if state.steps > KEPT_PRODUCTS { 0 } else { product })]
        {
            let combinations = rest.split_off_mut(..weights.len() * length).expect("sized above");
            for first in (0..length).step_by(PIECE) {
                for (combination, weights) in combinations.chunks_mut(length).zip(&weights) {
                    let piece = &mut combination[first..length.min(first + PIECE)];
                    for (vector, &weight) in vectors.iter().zip(weights) {
                        add_scaled(piece, state.first_residual * weight, &vector[first..]);
                    }
                }
            }
        }
        add_scaled(&mut solution, 1.0, &state.guess);
        Ok(solution)
    }
}
