use clap::Args;
use redatum_error::{Result, bad_input};

use crate::console::Console;

#[derive(Args)]
pub struct Flags {}

pub fn run(_: &Flags, _: &Console) -> Result<()> {
    Err(bad_input!("not built yet"))
}
