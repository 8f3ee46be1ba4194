//! First-arrival traveltimes in a gridded velocity model, by fast marching on the factored eikonal equation.

mod front;
mod march;
mod model;
mod plausibility;
mod stencil;

pub use model::VelocityModel;
pub(crate) use plausibility::RADAR;
pub use plausibility::{FASTEST_ROCK, WATER_IN_FEET};
