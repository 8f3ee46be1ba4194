//! First-arrival traveltimes in a gridded velocity model, by fast marching on the factored eikonal equation.

mod front;
mod march;
mod model;
mod plausibility;
mod stencil;

pub use model::VelocityModel;
pub use plausibility::FASTEST_ROCK;
pub(crate) use plausibility::RADAR;
