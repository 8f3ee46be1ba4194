//! Every method and every command of the library, each with the one struct that holds its settings.
//!
//! This crate is internal: depend on `redatum`. `docs/architecture.md` shows how to add a method.

mod angles;
mod export;
mod focusing;
mod image;
mod kernels;
mod marchenko;
mod mdd;
mod primaries;
mod reading;
mod registry;
mod saving;
mod scale;
mod sources_at;
mod srme;
pub mod trial;

pub use kernels::Shaping;
pub use reading::{Reading, one_of, report};
pub use registry::{Command, commands, parse_settings, register};

/// The commands that the library has from the start, in the order of the help.
fn standard_commands() -> Vec<Command> {
    vec![
        Command::task::<kernels::Synth>("synth"),
        Command::task::<kernels::Prepare>("prepare"),
        Command::task::<kernels::Compress>("compress"),
        Command::task::<kernels::Separate>("separate"),
        Command::method::<srme::MultipleRemoval>("srme").giving_a_kernel(),
        Command::method::<primaries::MultipleElimination>("primaries"),
        Command::method::<marchenko::Redatuming>("marchenko"),
        Command::method::<mdd::Deconvolution>("mdd"),
        Command::method::<angles::AngleGathers>("angles"),
        Command::method::<image::Imaging>("image"),
        Command::task::<export::Export>("export"),
    ]
}
