use std::path::PathBuf;
use std::time::Instant;

use clap::Args;
use redatum_error::{Result, size};
use redatum_job::build::{self, Rows};
use redatum_job::synth::Synthesis;
use redatum_store::{Destination, read_model};
use serde_json::json;

use super::Answer;
use crate::console::Console;
use crate::flags::Output;

#[derive(Args)]
pub struct Flags {
    /// The layers and the survey, in TOML
    model: PathBuf,
    #[command(flatten)]
    output: Output,
}

pub fn run(flags: Flags, console: &Console) -> Result<Answer> {
    let synthesis = Synthesis::new(read_model(&flags.model)?).map_err(|error| error.within(flags.model.display()))?;
    write_kernel(&synthesis, &flags.output, |destination| {
        build::into_store(&synthesis, destination, flags.output.memory(), console)
    })
}

/// Builds the store through `build`, which returns the sources that it resumed, and says what it holds.
pub fn write_kernel(
    rows: &dyn Rows,
    output: &Output,
    build: impl FnOnce(&Destination) -> Result<usize>,
) -> Result<Answer> {
    let (start, destination) = (Instant::now(), output.destination());
    let resumed = build(&destination)?;
    let (survey, shape) = (rows.survey(), rows.survey().shape());
    Ok(Answer {
        json: json!({
            "frequencies": shape.frequencies,
            "sources": shape.sources,
            "receivers": shape.receivers,
            "dimensions": survey.dimensions as u8,
            "fmax": survey.sampling.fmax(),
            "fft_length": survey.sampling.fft_length,
            "sources_resumed": resumed,
            "seconds": start.elapsed().as_secs_f64(),
        }),
        text: format!(
            "{}: a {}D kernel of {} sources, {} receivers and {} frequencies up to {:.1} Hz; {}",
            destination.path.display(),
            survey.dimensions as u8,
            shape.sources,
            shape.receivers,
            shape.frequencies,
            survey.sampling.fmax(),
            size(shape.bytes())
        ),
    })
}
