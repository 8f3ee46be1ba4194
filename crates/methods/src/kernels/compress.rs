use std::path::PathBuf;

use clap::Args;
use redatum_error::{Result, ensure};
use redatum_job::compress::{Original, reviewed};
use redatum_kernel::{Compression, Precision};
use redatum_proto::v1::Recipe;

use super::Answer;
use crate::building::Building;
use crate::connection::OnCluster;
use crate::console::Console;
use crate::flags::{Output, one_of};

#[derive(Args)]
#[command(allow_negative_numbers = true)]
pub struct Flags {
    /// A dense kernel's store
    kernel: PathBuf,
    /// Of the stored numbers. Sums are always in f32
    #[arg(long, default_value_t = Precision::F32, value_parser = one_of(&Precision::ALL))]
    precision: Precision,
    /// Keep tiles at low rank, within this relative error of each frequency slice, such as 0.01
    #[arg(long, value_name = "E")]
    tolerance: Option<f64>,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    cluster: OnCluster,
}

pub fn run(flags: &Flags, console: &Console) -> Result<Answer> {
    let compression = reviewed(Compression { precision: flags.precision, tolerance: flags.tolerance }, "--tolerance")?;
    ensure!(compression.is_tiled(), "give --precision f16, --tolerance E, or both");
    let (original, connection) = (Original::open(&flags.kernel)?, flags.cluster.connect()?);
    flags.output.ensure_apart_from(&flags.kernel)?;
    let building = Building::new("compress", &original, compression, &flags.output, connection.as_ref(), console);
    building.answer(|| Recipe::compression(&original, &flags.kernel))
}
