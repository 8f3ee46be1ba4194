//! GMRES, for A x = b and for a pair of unknowns that share one Krylov space.

use rayon::prelude::*;
use redatum_error::Result;
use redatum_kernel::Buffer;

use super::driver::{Lane, Method, Observer, ROUNDING, Report, Run, apply};
use super::settings::SolverSettings;
use crate::vector::{add_scaled, dot, normalise};
use crate::{Evaluator, Layout, Operator, Plan, Port};

/// Beyond this many steps, their images would take more memory than the one pass that they save is worth.
const KEPT_IMAGES: usize = 8;

/// The system u − A v = b, v − A u = 0, where A = outer · inner.
///
/// The sum and the difference of u and v solve (I − A) x = b and (I + A) x = b. Both of these have the Krylov space
/// of A and b, so an iteration costs one application of A and no adjoint. The solve also keeps what `inner` made of
/// the first basis vectors, so that a short solve knows inner u and inner v without applying it again.
pub struct PairedSystem {
    settings: SolverSettings,
    inner: Plan,
    outer: Plan,
}

impl PairedSystem {
    /// Plans the solve for data stored as `layout`, which must hold all that `outer` can give.
    ///
    /// # Errors
    /// If the settings are out of range, or the operators do not fit together.
    pub fn new(outer: &Operator, inner: &Operator, layout: &Layout, settings: SolverSettings) -> Result<Self> {
        settings.check()?;
        let inner = Plan::new(inner, layout)?;
        let outer = Plan::new(outer, inner.output())?.with_output(layout);
        Ok(Self { settings, inner, outer })
    }

    /// Bytes that each column takes during the solve, with the Krylov basis at its largest.
    pub fn bytes_per_column(&self) -> u64 {
        let (length, image) = (self.outer.output().floats() as u64, self.inner.output().floats() as u64);
        let after = |steps: usize, images: usize| (steps as u64 + 3) * length + (images as u64 + 2) * image;
        let (steps, kept) = (self.settings.max_iterations(), self.settings.max_iterations().min(KEPT_IMAGES));
        4 * after(steps, 1).max(after(kept, kept)) + 2 * self.inner.bytes_per_column() + self.outer.bytes_per_column()
    }

    /// For each column of `data`: u, v, inner u and inner v, one after another.
    ///
    /// # Errors
    /// If a product fails, memory is refused, or the observer stops it.
    pub fn solve(
        &self,
        evaluator: &mut Evaluator<'_>,
        data: Vec<Buffer<f32>>,
        observer: Observer<'_>,
    ) -> Result<(Vec<Buffer<f32>>, Vec<Report>)> {
        let method = Gmres { inner: Some(&self.inner), outer: &self.outer, iterations: self.settings.max_iterations() };
        let (mut solutions, reports) = Run { evaluator, settings: self.settings, data, observer }.drive(&method)?;
        let ((length, image), mut unknown_images) = (method.lengths(), Vec::new());
        for (column, solution) in solutions.iter_mut().enumerate() {
            if reports[column].residuals.len() > KEPT_IMAGES {
                let (pair, images) = solution.split_at_mut(2 * length);
                unknown_images.extend(pair.chunks(length).zip(images.chunks_mut(image)).map(|ends| (column, ends)));
            }
        }
        evaluator.run(&self.inner, &mut unknown_images, |(column, (input, output))| Port {
            column: *column,
            input,
            output,
        })?;
        Ok((solutions, reports))
    }
}

pub(super) struct Gmres<'a> {
    /// Only a paired system has one.
    inner: Option<&'a Plan>,
    outer: &'a Plan,
    iterations: usize,
}

pub(super) struct State {
    /// Room for every iteration. Only the vectors that get written take memory.
    basis: Buffer<f32>,
    /// Those of all steps so far, or after [`KEPT_IMAGES`] steps that of the last alone.
    images: Buffer<f32>,
    steps: usize,
    hessenberg_column: Vec<f64>,
    projections: Vec<Projection>,
}

impl<'a> Gmres<'a> {
    pub fn plain(operator: &'a Plan, iterations: usize) -> Self {
        Self { inner: None, outer: operator, iterations }
    }

    /// Floats in a basis vector, and in its image under the inner operator.
    fn lengths(&self) -> (usize, usize) {
        (self.outer.output().floats(), self.inner.map_or(0, |inner| inner.output().floats()))
    }
}

impl Method for Gmres<'_> {
    type State = State;

    fn start(&self, data: Buffer<f32>) -> Result<State> {
        let (length, image) = self.lengths();
        let mut basis = Buffer::zeros((self.iterations + 1).saturating_mul(length))?;
        basis[..length].copy_from_slice(&data);
        let shifts: &[_] = if self.inner.is_some() { &[(1.0, -1.0), (1.0, 1.0)] } else { &[(0.0, 1.0)] };
        Ok(State {
            basis,
            images: Buffer::zeros(KEPT_IMAGES * image)?,
            steps: 0,
            hessenberg_column: Vec::with_capacity(self.iterations + 1),
            projections: shifts
                .iter()
                .map(|&(shift, factor)| Projection::new(shift, factor, self.iterations))
                .collect::<Result<_>>()?,
        })
    }

    fn step(&self, evaluator: &mut Evaluator<'_>, lanes: &mut [Lane<State>]) -> Result<()> {
        let (length, image) = self.lengths();
        let image_of = |steps: usize| if steps < KEPT_IMAGES { steps * image..(steps + 1) * image } else { 0..image };
        for lane in lanes.iter_mut().filter(|lane| lane.state.steps == KEPT_IMAGES) {
            lane.state.images = Buffer::zeros(image)?;
        }
        if let Some(inner) = self.inner {
            apply(evaluator, inner, lanes, |state| {
                (&state.basis[state.steps * length..][..length], &mut state.images[image_of(state.steps)])
            })?;
        }
        apply(evaluator, self.outer, lanes, |state| {
            let (earlier, later) = state.basis.split_at_mut((state.steps + 1) * length);
            let input = if image > 0 { &state.images[image_of(state.steps)] } else { &earlier[state.steps * length..] };
            (input, &mut later[..length])
        })?;
        lanes.par_iter_mut().for_each(|Lane { state, residual, exhausted, .. }| {
            state.steps += 1;
            let (earlier, later) = state.basis.split_at_mut(state.steps * length);
            let (vector, column) = (&mut later[..length], &mut state.hessenberg_column);
            column.clear();
            for earlier in earlier.chunks_exact(length) {
                let overlap = dot(earlier, vector);
                add_scaled(vector, -overlap, earlier);
                column.push(overlap);
            }
            column.push(normalise(vector));
            *exhausted = column[state.steps] <= ROUNDING * column.iter().map(|entry| entry * entry).sum::<f64>().sqrt();
            let squares = state.projections.iter_mut().map(|projection| projection.extend(column).powi(2));
            *residual = (squares.sum::<f64>() / state.projections.len() as f64).sqrt();
        });
        Ok(())
    }

    fn solution(&self, state: State) -> Result<Buffer<f32>> {
        let (length, image) = self.lengths();
        let mut weights: Vec<_> = state.projections.iter().map(Projection::weights).collect();
        if let [sum, difference] = &mut weights[..] {
            sum.iter_mut().zip(difference).for_each(|(a, b)| (*a, *b) = ((*a + *b) / 2.0, (*a - *b) / 2.0));
        }
        let mut solution = Buffer::zeros(weights.len() * (length + image))?;
        let mut rest = &mut solution[..];
        for (vectors, length) in
            [(&state.basis, length), (&state.images, if state.steps > KEPT_IMAGES { 0 } else { image })]
        {
            for weights in &weights {
                let combination = rest.split_off_mut(..length).expect("sized above");
                for (step, &weight) in weights.iter().enumerate() {
                    add_scaled(combination, weight, &vectors[step * length..][..length]);
                }
            }
        }
        Ok(solution)
    }
}

/// The least-squares problem (shift I + factor H) y = e₁ for a growing Hessenberg matrix H, by Givens rotations.
struct Projection {
    shift: f64,
    factor: f64,
    /// The triangular factor, column after column.
    triangle: Buffer<f64>,
    rotations: Vec<(f64, f64)>,
    target: Vec<f64>,
}

impl Projection {
    fn new(shift: f64, factor: f64, iterations: usize) -> Result<Self> {
        let mut target = Vec::with_capacity(iterations + 1);
        target.push(1.0);
        let triangle = Buffer::zeros(start_of(iterations))?;
        Ok(Self { shift, factor, triangle, rotations: Vec::with_capacity(iterations), target })
    }

    /// Takes the next column of H, and returns the least residual.
    fn extend(&mut self, hessenberg: &[f64]) -> f64 {
        let step = self.rotations.len();
        let column = &mut self.triangle[start_of(step)..start_of(step + 1)];
        column.iter_mut().zip(hessenberg).for_each(|(entry, given)| *entry = self.factor * given);
        column[step] += self.shift;
        for (row, &(cosine, sine)) in self.rotations.iter().enumerate() {
            let (upper, lower) = (column[row], column[row + 1]);
            (column[row], column[row + 1]) = (cosine * upper + sine * lower, cosine * lower - sine * upper);
        }
        let below = self.factor * hessenberg[step + 1];
        let length = column[step].hypot(below);
        // A column that the earlier ones already span gets no weight, and leaves the residual as it was.
        let singular = length <= ROUNDING * column.iter().fold(self.shift, |largest, entry| largest.max(entry.abs()));
        let (cosine, sine) = if singular { (0.0, 1.0) } else { (column[step] / length, below / length) };
        column[step] = if singular { 1.0 } else { length };
        self.rotations.push((cosine, sine));
        self.target.push(-sine * self.target[step]);
        self.target[step] *= cosine;
        self.target[step + 1].abs()
    }

    fn weights(&self) -> Vec<f64> {
        let mut weights = self.target[..self.rotations.len()].to_vec();
        for step in (0..weights.len()).rev() {
            let column = &self.triangle[start_of(step)..start_of(step + 1)];
            weights[step] /= column[step];
            let weight = weights[step];
            weights[..step].iter_mut().zip(column).for_each(|(earlier, entry)| *earlier -= weight * entry);
        }
        weights
    }
}

/// Where a column of a packed triangle starts.
fn start_of(column: usize) -> usize {
    column * (column + 1) / 2
}
