//! The command `separate`.

use clap::Args;
use redatum_error::{Result, bad_input};
use redatum_job::{Answer, Context};

use crate::registry::Task;

/// Split pressure and vertical velocity into down- and up-going kernels
#[derive(Args)]
pub(crate) struct Separate {}

impl Task for Separate {
    const RUNS_ON_WORKERS: bool = true;

    fn run(self, _: Context<'_>) -> Result<Answer> {
        Err(bad_input!("this build cannot separate wavefields"))
    }
}
