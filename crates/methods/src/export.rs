//! The command `export`.

use std::path::PathBuf;

use clap::Args;
use redatum_error::Result;
use redatum_job::export::export;
use redatum_job::{Answer, Context};
use redatum_store::Results;
use serde_json::json;

use crate::registry::Task;

/// Write a result as SEG-Y, SU or .npy
#[derive(Args)]
pub(crate) struct Export {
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

impl Task for Export {
    const RUNS_ON_WORKERS: bool = false;

    fn run(self, context: Context<'_>) -> Result<Answer> {
        let results = Results::open(&self.store, self.field.as_deref())?;
        let gathers = if self.gathers.is_empty() { (0..results.count()).collect() } else { self.gathers };
        export(&results, &gathers, &self.out, self.overwrite, context.progress)?;
        let field = &results.field;
        let traces = gathers.len() * results.traces.len();
        let samples = results.samples.len();
        Ok(Answer::new(
            json!({"field": field, "gathers": gathers.len(), "traces": traces, "samples": samples}),
            format!("{}: {traces} traces of {field}, each of {samples} samples", self.out.display()),
        ))
    }
}
