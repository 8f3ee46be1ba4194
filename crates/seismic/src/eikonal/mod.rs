//! First-arrival traveltimes in a gridded velocity model, by fast marching on the factored eikonal equation.

mod front;
mod march;
mod model;
mod stencil;

pub use model::VelocityModel;
