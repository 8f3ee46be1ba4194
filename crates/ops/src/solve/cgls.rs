//! Conjugate gradients on the damped normal equations.

use redatum_error::Result;
use redatum_kernel::Buffer;

use super::driver::{Guess, Lane, Method, ROUNDING, apply};
use super::monitor::Explicit;
use crate::parallel::InParallel;
use crate::vector::{add_scaled, dot, norm, scale_and_add};
use crate::{Evaluator, Plan};

pub(super) struct Cgls<'a> {
    pub forward: &'a Plan,
    pub adjoint: &'a Plan,
    pub unknowns: usize,
    pub damping: f64,
}

pub(super) struct State {
    solution: Buffer<f32>,
    gradient: Buffer<f32>,
    direction: Buffer<f32>,
    residual: Buffer<f32>,
    product: Buffer<f32>,
    /// ‖gradient‖² of the last step, and of the first.
    energy: f64,
    first_energy: Option<f64>,
}

impl Explicit for Cgls<'_> {
    fn iterate(state: &mut State) -> &mut Buffer<f32> {
        &mut state.solution
    }
}

impl Method for Cgls<'_> {
    type State = State;

    fn start(&self, data: Buffer<f32>) -> Result<State> {
        Ok(State {
            solution: Buffer::zeros(self.unknowns)?,
            gradient: Buffer::zeros(self.unknowns)?,
            direction: Buffer::zeros(self.unknowns)?,
            product: Buffer::zeros(data.len())?,
            residual: data,
            energy: f64::INFINITY,
            first_energy: None,
        })
    }

    fn adopt(&self, lane: &mut Lane<State>, guess: Guess) {
        add_scaled(&mut lane.state.residual, -1.0, &guess.product);
        lane.state.solution = guess.solution;
    }

    // The adjoint opens a step instead of closing it, so that the last step does not pay for one that nobody uses.
    fn step(&self, evaluator: &mut Evaluator<'_>, lanes: &mut [Lane<State>]) -> Result<()> {
        let penalty = self.damping * self.damping;
        apply(evaluator, self.adjoint, lanes, |state| (&state.residual, &mut state.gradient))?;
        lanes.iter_mut().par_for_each(|Lane { state, exhausted, .. }| {
            if penalty > 0.0 {
                add_scaled(&mut state.gradient, -penalty, &state.solution);
            }
            let energy = dot(&state.gradient, &state.gradient);
            *exhausted = energy <= ROUNDING * ROUNDING * *state.first_energy.get_or_insert(energy);
            scale_and_add(&mut state.direction, energy / state.energy, &state.gradient);
            state.energy = energy;
        });
        apply(evaluator, self.forward, lanes, |state| (&state.direction, &mut state.product))?;
        lanes.iter_mut().par_for_each(|Lane { state, residual, .. }| {
            let mut curvature = dot(&state.product, &state.product);
            if penalty > 0.0 {
                curvature += penalty * dot(&state.direction, &state.direction);
            }
            // direction · gradient equals the energy, but unlike it gives a descent after rounding has set in.
            let length = if curvature == 0.0 { 0.0 } else { dot(&state.direction, &state.gradient) / curvature };
            add_scaled(&mut state.solution, length, &state.direction);
            add_scaled(&mut state.residual, -length, &state.product);
            *residual = norm(&state.residual);
        });
        Ok(())
    }

    fn solution(&self, state: State) -> Result<Buffer<f32>> {
        Ok(state.solution)
    }
}
