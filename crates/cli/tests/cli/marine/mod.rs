//! Marine surveys as they are recorded, against exact answers.

mod free_surface;
pub mod onto;
mod overburdens;
mod rayleigh;
mod separate;
mod srme;
mod synth;
