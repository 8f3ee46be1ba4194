//! The command `synth`.

use std::path::PathBuf;

use clap::Args;
use redatum_error::Result;
use redatum_job::build::Rows;
use redatum_job::synth::Synthesis;
use redatum_job::{Answer, Context, Recipe, Target};
use redatum_seismic::layered::Component;
use redatum_store::read_model;

use super::{Building, Compressing, Projecting};
use crate::one_of;
use crate::registry::Task;

/// Compute the exact kernel of a layered model
#[derive(Args)]
pub(crate) struct Synth {
    /// The layers and the survey, in TOML
    model: PathBuf,
    /// What the receivers record [default: the model's, or else up]
    #[arg(long, value_parser = one_of(&Component::ALL))]
    component: Option<Component>,
    #[command(flatten)]
    target: Target,
    #[command(flatten)]
    compressing: Compressing,
    #[command(flatten)]
    projecting: Projecting,
}

impl Task for Synth {
    const RUNS_ON_WORKERS: bool = true;

    fn run(self, context: Context<'_>) -> Result<Answer> {
        let mut model = read_model(&self.model)?;
        model.survey.component = self.component.unwrap_or(model.survey.component);
        let rows = Synthesis::reviewed(model).map_err(|error| error.within(self.model.display()))?;
        let recipe = Some(Recipe::Synthesis(rows.model().clone()));
        let encoding = self.projecting.encoding(self.compressing.compression()?, &rows.survey().sampling)?;
        Building { command: "synth", rows: &rows, recipe, encoding }.run(&self.target, &context)
    }
}
