use std::path::PathBuf;

use clap::Args;
use redatum_error::Result;
use redatum_job::export::export;
use redatum_store::Results;
use serde_json::json;

use super::Answer;
use crate::console::Console;

#[derive(Args)]
pub struct Flags {
    /// Any finished store
    store: PathBuf,
    /// A name that ends in .sgy, .segy, .su or .npy
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
    /// The field to write, such as g_plus, or g_total for g_minus + g_plus [default: the store's first]
    #[arg(long, value_name = "NAME")]
    field: Option<String>,
    /// The focal points or sources to write, counting from 0 [default: all]
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    gathers: Vec<usize>,
    /// Replace the file, once the new one is complete
    #[arg(long)]
    overwrite: bool,
}

pub fn run(flags: Flags, console: &Console) -> Result<Answer> {
    let results = Results::open(&flags.store, flags.field.as_deref())?;
    let gathers = if flags.gathers.is_empty() { (0..results.count()).collect() } else { flags.gathers };
    export(&results, &gathers, &flags.out, flags.overwrite, console)?;
    let (field, traces, samples) = (&results.field, gathers.len() * results.traces.len(), results.samples.len());
    Ok(Answer {
        json: json!({"field": field, "gathers": gathers.len(), "traces": traces, "samples": samples}),
        text: format!("{}: {traces} traces of {field}, each of {samples} samples", flags.out.display()),
    })
}
