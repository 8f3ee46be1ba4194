//! The commands that build a kernel, into a store or into memory, and what they say of it.

mod compress;
mod prepare;
mod projecting;
mod separate;
mod synth;

use std::time::Instant;

use clap::Args;
use redatum_error::{Result, ensure, size, warn};
use redatum_job::build::{self, Rows};
use redatum_job::gain::Gain;
use redatum_job::{Answer, Context, InMemory, Recipe, Target};
use redatum_kernel::{Compression, Precision};
use redatum_store::kernel::{Encoding, KernelStore};
use serde_json::json;

pub(crate) use compress::Compress;
pub use prepare::Shaping;
pub(crate) use prepare::{Prepare, read_weights};
pub(crate) use projecting::{Projecting, report_projection};
pub(crate) use separate::Separate;
pub(crate) use synth::Synth;

use crate::one_of;

#[derive(Args, Default)]
#[command(next_help_heading = "Compression")]
pub(crate) struct Compressing {
    /// Of the kernel's stored numbers. Sums are always in f32
    #[arg(long, default_value_t = Precision::F32, value_parser = one_of(&Precision::ALL))]
    precision: Precision,
    /// Keep the kernel's tiles at low rank, within this relative error of each frequency slice, such as 0.01
    #[arg(long, value_name = "E")]
    compress: Option<f64>,
}

impl Compressing {
    /// Checks the settings, and warns of an unlikely tolerance.
    pub fn compression(&self) -> Result<Compression> {
        redatum_job::compress::reviewed(
            Compression { precision: self.precision, tolerance: self.compress },
            "`compress`",
        )
    }
}

/// A kernel that is about to be built.
struct Building<'a> {
    command: &'static str,
    rows: &'a dyn Rows,
    /// The same rows for workers, unless they are in the caller's memory.
    recipe: Option<Recipe>,
    encoding: Encoding,
}

impl Building<'_> {
    fn run(self, target: &Target, context: &Context<'_>) -> Result<Answer> {
        let Self { command, rows, recipe, encoding } = self;
        let compression = encoding.compression;
        let start = Instant::now();
        let survey = rows.survey();
        let shape = survey.shape();
        let mut text = format!(
            "a {}D kernel of {} sources, {} receivers and {} frequencies up to {:.1} Hz",
            survey.dimensions as u8,
            shape.sources,
            shape.receivers,
            shape.frequencies,
            survey.sampling.fmax()
        );
        let mut json = json!({
            "frequencies": shape.frequencies,
            "sources": shape.sources,
            "receivers": shape.receivers,
            "dimensions": survey.dimensions as u8,
            "fmax": survey.sampling.fmax(),
            "fft_length": survey.sampling.fft_length,
            "bytes": shape.bytes(),
            "dense_bytes": shape.bytes(),
            "error": 0.0,
        });
        let Some(destination) = target.destination() else {
            ensure!(
                context.workers.is_none(),
                "workers load a kernel from a store: give `out` or call save_kernel, with a path that they see, and then load"
            );
            ensure!(!encoding.is_tiled(), "a compressed kernel needs a store; give `out`");
            let slices = build::into_memory(rows, target.memory(), context.progress)?;
            return Ok(Answer { json, text, result: Some(InMemory::Kernel(slices, survey.clone())) });
        };

        json["sources_resumed"] =
            build::write(command, rows, recipe, &encoding, &destination, target.memory(), context)?.into();
        let store = KernelStore::open(&destination.path)?;
        text = format!("{}: {text}; {}", destination.path.display(), size(store.bytes()));
        json["bytes"] = store.bytes().into();
        if let Some(error) = store.error() {
            text += &format!(" in place of {}, with an error of {error:.1e}", size(shape.bytes()));
            json["error"] = error.into();
        }
        let dense = shape.bytes() / 4 * compression.precision.bytes() as u64;
        if compression.tolerance.is_some() && store.bytes() > dense / 10 * 9 {
            warn!(
                "low rank saves under a tenth here. Noise and aliased data have full rank; try `through` and `slowest`, or a larger tolerance"
            );
        }
        let gain = Gain::of(&store)?;
        text += &format!("; its gain is {:.2e}", gain.largest);
        json["gain"] = gain.largest.into();
        // The other commands start from a model or from a kernel that has been judged already.
        if let Some(warning) = gain.warning.filter(|_| command == "prepare") {
            warn!("{warning}");
        }
        json["seconds"] = start.elapsed().as_secs_f64().into();
        let mut answer = Answer::new(json, text);
        report_projection(&store, &mut answer).map(|()| answer)
    }
}
