use std::path::PathBuf;

use clap::Args;
use redatum_error::Result;
use redatum_job::synth::Synthesis;
use redatum_proto::v1::Recipe;
use redatum_store::read_model;

use super::Answer;
use crate::building::Building;
use crate::connection::OnCluster;
use crate::console::Console;
use crate::flags::{Compressing, Output};

#[derive(Args)]
#[command(allow_negative_numbers = true)]
pub struct Flags {
    /// The layers and the survey, in TOML
    model: PathBuf,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    compressing: Compressing,
    #[command(flatten)]
    cluster: OnCluster,
}

pub fn run(flags: Flags, console: &Console) -> Result<Answer> {
    let synthesis =
        Synthesis::reviewed(read_model(&flags.model)?).map_err(|error| error.within(flags.model.display()))?;
    let (compression, connection) = (flags.compressing.reviewed()?, flags.cluster.connect()?);
    let building = Building::new("synth", &synthesis, compression, &flags.output, connection.as_ref(), console);
    building.answer(|| Recipe::synthesis(&synthesis))
}
