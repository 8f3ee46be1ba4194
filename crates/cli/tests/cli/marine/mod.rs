//! Marine surveys as they are recorded, against exact answers.

pub mod free_surface;
pub mod onto;
mod overburdens;
mod rayleigh;
mod separate;
mod srme;
mod synth;
