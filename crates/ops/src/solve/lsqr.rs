//! LSQR (Paige and Saunders, 1982): Golub-Kahan bidiagonalisation, with a QR factorisation that grows beside it.

use redatum_error::Result;
use redatum_kernel::Buffer;

use super::driver::{Guess, Lane, Method, ROUNDING, apply};
use super::monitor::Explicit;
use crate::parallel::InParallel;
use crate::vector::{add_scaled, dot, normalise, scale_and_add};
use crate::{Evaluator, Plan};

pub(super) struct Lsqr<'a> {
    pub forward: &'a Plan,
    pub adjoint: &'a Plan,
    pub unknowns: usize,
    pub damping: f64,
}

/// The scalars keep the names of the paper.
pub(super) struct State {
    solution: Buffer<f32>,
    direction: Buffer<f32>,
    u: Buffer<f32>,
    v: Buffer<f32>,
    forward_product: Buffer<f32>,
    adjoint_product: Buffer<f32>,
    alpha: f64,
    first_alpha: Option<f64>,
    beta: f64,
    rho: f64,
    phi_bar: f64,
    cosine: f64,
    sine: f64,
    /// The part of the squared residual that the rotations for the damping have set aside.
    set_aside: f64,
}

impl Explicit for Lsqr<'_> {
    fn iterate(state: &mut State) -> &mut Buffer<f32> {
        &mut state.solution
    }
}

impl Method for Lsqr<'_> {
    type State = State;

    fn start(&self, data: Buffer<f32>) -> Result<State> {
        let unknown = || Buffer::zeros(self.unknowns);
        Ok(State {
            solution: unknown()?,
            direction: unknown()?,
            v: unknown()?,
            adjoint_product: unknown()?,
            forward_product: Buffer::zeros(data.len())?,
            u: data,
            alpha: 0.0,
            first_alpha: None,
            beta: 0.0,
            rho: 1.0,
            phi_bar: 1.0,
            cosine: -1.0,
            sine: 0.0,
            set_aside: 0.0,
        })
    }

    fn adopt(&self, lane: &mut Lane<State>, guess: Guess) {
        assert!(self.damping == 0.0, "LSQR would damp only the change to a guess");
        add_scaled(&mut lane.state.u, -1.0, &guess.product);
        lane.residual = normalise(&mut lane.state.u);
        lane.state.phi_bar = lane.residual;
        lane.state.solution = guess.solution;
    }

    fn step(&self, evaluator: &mut Evaluator<'_>, lanes: &mut [Lane<State>]) -> Result<()> {
        apply(evaluator, self.adjoint, lanes, |state| (&state.u, &mut state.adjoint_product))?;
        lanes.iter_mut().par_for_each(|Lane { state, exhausted, .. }| {
            scale_and_add(&mut state.v, -state.beta, &state.adjoint_product);
            state.alpha = normalise(&mut state.v);
            let gradient = (state.phi_bar * state.alpha * state.cosine).abs();
            *exhausted = gradient <= ROUNDING * *state.first_alpha.get_or_insert(state.alpha);
            scale_and_add(&mut state.direction, -state.sine * state.alpha / state.rho, &state.v);
        });
        apply(evaluator, self.forward, lanes, |state| (&state.v, &mut state.forward_product))?;
        lanes.iter_mut().par_for_each(|Lane { state, residual, .. }| {
            scale_and_add(&mut state.u, -state.alpha, &state.forward_product);
            state.beta = normalise(&mut state.u);
            if state.alpha * state.cosine != 0.0 {
                *residual = state.advance(self.damping);
            }
        });
        Ok(())
    }

    fn solution(&self, state: State) -> Result<Buffer<f32>> {
        Ok(state.solution)
    }
}

impl State {
    /// Rotates the damping and β away, moves the solution, and returns ‖b − A x‖.
    fn advance(&mut self, damping: f64) -> f64 {
        let rho_bar = -self.cosine * self.alpha;
        let damped = rho_bar.hypot(damping);
        self.set_aside += (damping / damped * self.phi_bar).powi(2);
        self.phi_bar *= rho_bar / damped;
        self.rho = damped.hypot(self.beta);
        (self.cosine, self.sine) = (damped / self.rho, self.beta / self.rho);
        add_scaled(&mut self.solution, self.cosine * self.phi_bar / self.rho, &self.direction);
        self.phi_bar *= self.sine;
        let penalty = if damping > 0.0 { damping * damping * dot(&self.solution, &self.solution) } else { 0.0 };
        (self.phi_bar.powi(2) + self.set_aside - penalty).abs().sqrt()
    }
}
