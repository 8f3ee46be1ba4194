use clap::Args;
use redatum_error::{Result, bad_input};

use super::Answer;

#[derive(Args)]
pub struct Flags {}

pub fn run(_: &Flags) -> Result<Answer> {
    Err(bad_input!("not built yet"))
}
