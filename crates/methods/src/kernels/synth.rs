//! The command `synth`.

use std::path::PathBuf;

use clap::Args;
use redatum_error::Result;
use redatum_job::synth::Synthesis;
use redatum_job::{Answer, Context, Recipe, Target};
use redatum_store::read_model;

use super::{Building, Compressing};
use crate::registry::Task;

/// Compute the exact kernel of a layered model
#[derive(Args)]
pub(crate) struct Synth {
    /// The layers and the survey, in TOML
    model: PathBuf,
    #[command(flatten)]
    target: Target,
    #[command(flatten)]
    compressing: Compressing,
}

impl Task for Synth {
    const RUNS_ON_WORKERS: bool = true;

    fn run(self, context: Context<'_>) -> Result<Answer> {
        let rows = Synthesis::reviewed(read_model(&self.model)?).map_err(|error| error.within(self.model.display()))?;
        let recipe = Some(Recipe::Synthesis(rows.model().clone()));
        Building { command: "synth", rows: &rows, recipe, compression: self.compressing.compression()? }
            .run(&self.target, &context)
    }
}
