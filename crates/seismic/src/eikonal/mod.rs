//! First arrivals in a gridded velocity model: fast marching on the factored eikonal equation, and rays along its field.

mod cell;
mod coarse;
mod field;
mod front;
mod ground;
mod march;
mod medium;
mod model;
mod plausibility;
mod stencil;
mod tube;

pub use crate::direct::Ray;
pub use ground::Ground;
pub use medium::Medium;
pub use model::VelocityModel;
pub use plausibility::FASTEST_ROCK;
pub(crate) use plausibility::RADAR;
