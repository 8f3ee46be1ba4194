//! The command `compress`.

use std::path::PathBuf;

use clap::Args;
use redatum_error::{Result, ensure};
use redatum_job::compress::{Original, reviewed};
use redatum_job::{Answer, Context, Recipe, Target};
use redatum_kernel::{Compression, Precision};

use super::{Building, Projecting};
use crate::one_of;
use crate::registry::Task;

/// Make a kernel smaller, by half precision and tiles of low rank
#[derive(Args)]
pub(crate) struct Compress {
    /// A dense kernel's store
    kernel: PathBuf,
    /// Of the stored numbers. Sums are always in f32
    #[arg(long, default_value_t = Precision::F32, value_parser = one_of(&Precision::ALL))]
    precision: Precision,
    /// Keep tiles at low rank, within this relative error of each frequency slice, such as 0.01
    #[arg(long, value_name = "E")]
    tolerance: Option<f64>,
    #[command(flatten)]
    target: Target,
    #[command(flatten)]
    projecting: Projecting,
}

impl Task for Compress {
    const RUNS_ON_WORKERS: bool = true;

    fn run(self, context: Context<'_>) -> Result<Answer> {
        let compression =
            reviewed(Compression { precision: self.precision, tolerance: self.tolerance }, "`tolerance`")?;
        ensure!(compression.is_tiled() || self.projecting.is_set(), "give `precision` f16, `tolerance` E, or both");
        let rows = Original::open(&self.kernel)?;
        self.target.ensure_apart_from(&self.kernel)?;
        let encoding = self.projecting.encoding(compression, &rows.store().survey().sampling)?;
        let recipe = Some(Recipe::Compression(self.kernel, rows.store().id()));
        Building { command: "compress", rows: &rows, recipe, encoding }.run(&self.target, &context)
    }
}
