//! Writing a kernel here or on a cluster, and saying what it holds.

use std::time::Instant;

use redatum_error::{Result, size};
use redatum_job::Memory;
use redatum_job::build::{self, Rows};
use redatum_job::gain::Gain;
use redatum_kernel::Compression;
use redatum_proto::v1::Recipe;
use redatum_remote::StoreJob;
use redatum_store::Destination;
use redatum_store::kernel::{KernelBlocks, KernelStore};
use serde_json::json;

use crate::commands::Answer;
use crate::connection::Connection;
use crate::console::Console;
use crate::flags::Output;

pub struct Building<'a> {
    /// For the list of jobs.
    command: &'static str,
    rows: &'a dyn Rows,
    compression: Compression,
    pub destination: Destination,
    memory: Memory,
    connection: Option<&'a Connection>,
    console: &'a Console,
}

impl<'a> Building<'a> {
    pub fn new(
        command: &'static str,
        rows: &'a dyn Rows,
        compression: Compression,
        output: &Output,
        connection: Option<&'a Connection>,
        console: &'a Console,
    ) -> Self {
        Self {
            command,
            rows,
            compression,
            destination: output.destination(),
            memory: output.memory(),
            connection,
            console,
        }
    }

    /// Returns the number of sources that an earlier run had done.
    pub fn write(&self, recipe: impl FnOnce() -> Result<Recipe>) -> Result<usize> {
        let Self { rows, compression, ref destination, memory, console, .. } = *self;
        let Some(connection) = self.connection else {
            return build::into_store(rows, compression, destination, memory, console);
        };
        let (mut writer, shape) =
            (build::open_store(rows, compression, destination, memory, console)?, rows.survey().shape());
        let blocks = KernelBlocks::new(writer.store(), shape)?;
        let resumed = shape.sources - blocks.sources_in(&writer.pending());
        let work = StoreJob {
            name: format!("{} to {}", self.command, destination.path.display()),
            unit: "blocks of sources".into(),
            kernels: Vec::new(),
            recipe: recipe()?,
            bytes_per_unit: build::unit_bytes(rows, &blocks, build::room_for_a_block(memory.usable())),
            batch: (1, 1),
        };
        connection.fill(&mut writer, &work, console)?;
        KernelBlocks::finish(writer, shape).map(|()| resumed)
    }

    pub fn answer(&self, recipe: impl FnOnce() -> Result<Recipe>) -> Result<Answer> {
        let start = Instant::now();
        let resumed = self.write(recipe)?;
        let (store, survey) = (KernelStore::open(&self.destination.path)?, self.rows.survey());
        let (shape, bytes) = (survey.shape(), store.bytes());
        let mut text = format!(
            "{}: a {}D kernel of {} sources, {} receivers and {} frequencies up to {:.1} Hz; {}",
            self.destination.path.display(),
            survey.dimensions as u8,
            shape.sources,
            shape.receivers,
            shape.frequencies,
            survey.sampling.fmax(),
            size(bytes)
        );
        if let Some(error) = store.error() {
            text += &format!(" in place of {}, with an error of {error:.1e}", size(shape.bytes()));
        }
        let gain = Gain::of(&store)?;
        text += &format!("; its gain is {:.2e}", gain.largest);
        // The other commands start from a model or from a kernel that has been judged already.
        if let Some(warning) = gain.warning.filter(|_| self.command == "prepare") {
            tracing::warn!("{warning}");
        }
        let dense = shape.bytes() / 4 * self.compression.precision.bytes() as u64;
        if self.compression.tolerance.is_some() && bytes > dense / 10 * 9 {
            tracing::warn!(
                "low rank saves under a tenth here. Noise and aliased data have full rank; try a larger tolerance"
            );
        }
        let json = json!({
            "frequencies": shape.frequencies,
            "sources": shape.sources,
            "receivers": shape.receivers,
            "dimensions": survey.dimensions as u8,
            "fmax": survey.sampling.fmax(),
            "fft_length": survey.sampling.fft_length,
            "bytes": bytes,
            "dense_bytes": shape.bytes(),
            "error": store.error().unwrap_or(0.0),
            "gain": gain.largest,
            "sources_resumed": resumed,
            "seconds": start.elapsed().as_secs_f64(),
        });
        Ok(Answer { json, text })
    }
}
