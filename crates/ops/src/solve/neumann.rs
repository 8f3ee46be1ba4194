//! The Neumann series: each term is the residual that the terms before it left.

use redatum_error::Result;
use redatum_kernel::Buffer;

use super::driver::{Guess, Lane, Method, ROUNDING, apply};
use crate::parallel::InParallel;
use crate::vector::{add_scaled, norm};
use crate::{Evaluator, Plan};

pub(super) struct Neumann<'a> {
    pub forward: &'a Plan,
}

pub(super) struct State {
    solution: Buffer<f32>,
    term: Buffer<f32>,
    product: Buffer<f32>,
}

impl Method for Neumann<'_> {
    type State = State;

    fn start(&self, data: Buffer<f32>) -> Result<State> {
        Ok(State { solution: Buffer::zeros(data.len())?, product: Buffer::zeros(data.len())?, term: data })
    }

    fn adopt(&self, lane: &mut Lane<State>, guess: Guess) {
        add_scaled(&mut lane.state.term, -1.0, &guess.product);
        lane.state.solution = guess.solution;
    }

    fn step(&self, evaluator: &mut Evaluator<'_>, lanes: &mut [Lane<State>]) -> Result<()> {
        apply(evaluator, self.forward, lanes, |state| (&state.term, &mut state.product))?;
        lanes.iter_mut().par_for_each(|Lane { state, residual, exhausted, .. }| {
            add_scaled(&mut state.solution, 1.0, &state.term);
            add_scaled(&mut state.term, -1.0, &state.product);
            *residual = norm(&state.term);
            *exhausted = *residual <= ROUNDING * ROUNDING;
        });
        Ok(())
    }

    fn solution(&self, state: State) -> Result<Buffer<f32>> {
        Ok(state.solution)
    }
}
