//! FISTA (Beck and Teboulle, 2009), for the sparse x that minimises ½ ‖b − A x‖² + μ ‖x‖₁.
//!
//! μ is the threshold times max |Aᴴ b|, which is the least μ that makes x zero. A complex sample counts by its modulus.

use std::mem::swap;

use num_complex::Complex32;
use redatum_error::Result;
use redatum_kernel::Buffer;

use super::driver::{Guess, Lane, Method, ROUNDING, apply};
use crate::parallel::InParallel;
use crate::vector::{add_scaled, distance, norm, normalise, scale_and_add};
use crate::{Domain, Evaluator, Layout, Plan};

const POWER_ITERATIONS: usize = 6;
/// An estimate of ‖A‖² can only be too small, so it is raised by this factor.
const MARGIN: f64 = 1.3;
/// The error of a product, relative to ‖A‖ ‖x‖, that rounding can explain.
const PRODUCT_ERROR: f64 = 100.0 * ROUNDING;

pub(super) struct Fista<'a> {
    pub forward: &'a Plan,
    pub adjoint: &'a Plan,
    /// Floats in the unknown of one lane.
    pub unknowns: usize,
    pub threshold: f64,
}

/// An unknown x, with its product A x.
struct Iterate {
    unknown: Buffer<f32>,
    product: Buffer<f32>,
}

pub(super) struct State {
    data: Buffer<f32>,
    solution: Iterate,
    /// Where the momentum leads, and the next step starts. Its product follows from those of the solutions.
    ahead: Iterate,
    /// The next solution, and the working space on the way to it.
    trial: Iterate,
    /// A bound on ‖A‖², and the inverse of the step length.
    curvature: f64,
    /// μ
    penalty: f64,
    /// t of the paper.
    pace: f64,
}

impl Method for Fista<'_> {
    type State = State;

    fn start(&self, data: Buffer<f32>) -> Result<State> {
        let zeros = || Ok(Iterate { unknown: Buffer::zeros(self.unknowns)?, product: Buffer::zeros(data.len())? });
        Ok(State {
            solution: zeros()?,
            ahead: zeros()?,
            trial: zeros()?,
            data,
            curvature: 0.0,
            penalty: 0.0,
            pace: 1.0,
        })
    }

    fn adopt(&self, lane: &mut Lane<State>, guess: Guess) {
        lane.state.solution = Iterate { unknown: guess.solution, product: guess.product };
        lane.state.drop_momentum();
    }

    fn step(&self, evaluator: &mut Evaluator<'_>, lanes: &mut [Lane<State>]) -> Result<()> {
        if lanes[0].iterations() == 0 {
            self.find_penalties(evaluator, lanes)?;
            self.find_curvatures(evaluator, lanes)?;
        }
        lanes.iter_mut().par_for_each(|Lane { state, .. }| {
            state.trial.product.copy_from_slice(&state.data);
            add_scaled(&mut state.trial.product, -1.0, &state.ahead.product);
        });
        apply(evaluator, self.adjoint, lanes, |state| (&state.trial.product, &mut state.trial.unknown))?;
        lanes.iter_mut().par_for_each(|Lane { state, .. }| {
            let length = if state.curvature == 0.0 { 0.0 } else { 1.0 / state.curvature };
            scale_and_add(&mut state.trial.unknown, length, &state.ahead.unknown);
            shrink(self.adjoint.output(), &mut state.trial.unknown, (length * state.penalty) as f32);
        });
        apply(evaluator, self.forward, lanes, |state| (&state.trial.unknown, &mut state.trial.product))?;
        lanes.iter_mut().par_for_each(|Lane { state, residual, exhausted, .. }| {
            *exhausted = state.advance();
            *residual = distance(&state.data, &state.solution.product);
        });
        Ok(())
    }

    fn solution(&self, state: State) -> Result<Buffer<f32>> {
        Ok(state.solution.unknown)
    }
}

impl Fista<'_> {
    fn find_penalties(&self, evaluator: &mut Evaluator<'_>, lanes: &mut [Lane<State>]) -> Result<()> {
        apply(evaluator, self.adjoint, lanes, |state| (&state.data, &mut state.trial.unknown))?;
        lanes.iter_mut().par_for_each(|Lane { state, .. }| {
            state.penalty = self.threshold * f64::from(largest(self.adjoint.output(), &state.trial.unknown));
        });
        Ok(())
    }

    /// A power iteration on Aᴴ A for each lane, since each column may have weights of its own.
    fn find_curvatures(&self, evaluator: &mut Evaluator<'_>, lanes: &mut [Lane<State>]) -> Result<()> {
        lanes.iter_mut().par_for_each(|lane| fill_with_noise(self.adjoint.output(), &mut lane.state.trial.unknown));
        for _ in 0..POWER_ITERATIONS {
            apply(evaluator, self.forward, lanes, |state| (&state.trial.unknown, &mut state.trial.product))?;
            lanes.iter_mut().par_for_each(|Lane { state, .. }| state.curvature = normalise(&mut state.trial.product));
            apply(evaluator, self.adjoint, lanes, |state| (&state.trial.product, &mut state.trial.unknown))?;
            lanes.iter_mut().par_for_each(|Lane { state, .. }| {
                state.curvature *= MARGIN * normalise(&mut state.trial.unknown);
            });
        }
        Ok(())
    }
}

impl State {
    /// Makes the trial the solution, unless its step was too long. Returns whether nothing is left to gain.
    fn advance(&mut self) -> bool {
        let size = norm(&self.trial.unknown);
        let moved = distance(&self.trial.unknown, &self.ahead.unknown);
        let product_moved = distance(&self.trial.product, &self.ahead.product);
        // The power iteration can miss a lone large singular value, and the iteration would then diverge.
        if moved > 0.0 && product_moved > self.curvature.sqrt() * (moved + PRODUCT_ERROR * size) {
            self.curvature = MARGIN * (product_moved / moved).powi(2);
            self.drop_momentum();
            return false;
        }
        let is_at_rest =
            moved <= ROUNDING * size && distance(&self.trial.unknown, &self.solution.unknown) <= ROUNDING * size;
        let pace = (1.0 + (1.0 + 4.0 * self.pace * self.pace).sqrt()) / 2.0;
        let momentum = ((self.pace - 1.0) / pace) as f32;
        extrapolate(&mut self.ahead.unknown, &self.solution.unknown, &self.trial.unknown, momentum);
        extrapolate(&mut self.ahead.product, &self.solution.product, &self.trial.product, momentum);
        swap(&mut self.solution, &mut self.trial);
        self.pace = pace;
        is_at_rest
    }

    fn drop_momentum(&mut self) {
        self.ahead.unknown.copy_from_slice(&self.solution.unknown);
        self.ahead.product.copy_from_slice(&self.solution.product);
        self.pace = 1.0;
    }
}

fn extrapolate(ahead: &mut [f32], before: &[f32], now: &[f32], momentum: f32) {
    for ((ahead, before), now) in ahead.iter_mut().zip(before).zip(now) {
        *ahead = now + momentum * (now - before);
    }
}

/// The largest size of any sample of these columns.
fn largest(layout: &Layout, columns: &[f32]) -> f32 {
    let mut largest: f32 = 0.0;
    for column in columns.chunks(layout.floats()) {
        for block in &layout.blocks {
            let values = &column[block.floats()];
            largest = match block.space.domain {
                Domain::Time => values.iter().map(|value| value.abs()).fold(largest, f32::max),
                Domain::Frequency => {
                    bytemuck::cast_slice(values).iter().copied().map(Complex32::norm).fold(largest, f32::max)
                }
            };
        }
    }
    largest
}

/// Soft thresholding: each sample moves towards zero by `cut`, and stops there.
fn shrink(layout: &Layout, columns: &mut [f32], cut: f32) {
    for column in columns.chunks_mut(layout.floats()) {
        for block in &layout.blocks {
            let values = &mut column[block.floats()];
            match block.space.domain {
                Domain::Time => values.iter_mut().for_each(|value| *value -= value.max(-cut).min(cut)),
                Domain::Frequency => {
                    for value in bytemuck::cast_slice_mut::<_, Complex32>(values) {
                        *value *= (1.0 - cut / value.norm()).max(0.0);
                    }
                }
            }
        }
    }
}

/// Noise is drawn for whole traces, so that the step length does not depend on which samples a batch stores.
fn fill_with_noise(layout: &Layout, columns: &mut [f32]) {
    let mut rng = fastrand::Rng::with_seed(0);
    for column in columns.chunks_mut(layout.floats()) {
        for block in &layout.blocks {
            let mut trace = vec![0.0; block.space.width()];
            for stored in column[block.floats()].chunks_mut(block.support.stored()) {
                trace.fill_with(|| rng.f32() - 0.5);
                block.support.pack(&trace, stored);
            }
        }
    }
}
