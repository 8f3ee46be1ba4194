//! What a job asks of a cluster.

use std::ops::RangeInclusive;
use std::path::PathBuf;

use ndarray::Array3;
use redatum_error::Result;
use redatum_seismic::Survey;
use redatum_seismic::geometry::Position;
use redatum_seismic::layered::Model;
use redatum_storage::absolute;
use redatum_store::kernel::KernelStore;
use redatum_store::{Batch, Progress, Writer};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::Order;
use crate::build::Rows;
use crate::input::Input;
use crate::prepare::{Preparation, Settings};
use crate::separate::SeparationRecipe;

/// A cluster. Both calls block until the work is done, or until the progress cancels it.
pub trait Workers: Sync {
    /// Has the workers commit every unit that the store lacks.
    ///
    /// # Errors
    /// If the job fails or is cancelled, or the scheduler stays away. Finished batches stay.
    fn fill(&self, writer: &mut Writer, job: StoreJob<'_>, progress: &dyn Progress) -> Result<Summary>;

    /// Has one worker solve a batch, and send it back.
    ///
    /// # Errors
    /// As the batch would fail in this process, or if it is too large for any worker.
    fn call(&self, call: MethodCall<'_>, progress: &dyn Progress) -> Result<Reply>;
}

/// The work of a store.
pub struct StoreJob<'a> {
    /// The command, for the list of jobs.
    pub command: &'a str,
    /// What the progress counts, in the plural.
    pub units: String,
    /// What the workers must hold.
    pub kernels: &'a [&'a KernelStore],
    /// What they compute.
    pub recipe: Recipe,
    /// The memory that a unit takes.
    pub bytes_per_unit: u64,
    /// The units in a batch.
    pub batch: RangeInclusive<usize>,
}

/// One batch of a method, whose result comes back to the caller.
pub struct MethodCall<'a> {
    /// The method, with its settings.
    pub order: &'a Order,
    /// What the workers must hold.
    pub kernels: &'a [&'a KernelStore],
    /// The units to solve. With none, the method is calibrated.
    pub units: &'a [usize],
    /// The part of each input in memory that those units read, as `[gather, trace, time]`.
    pub gathers: Vec<Array3<f32>>,
    /// The memory that it takes.
    pub bytes: u64,
}

/// What a batch or a calibration gave.
#[derive(Default)]
pub struct Reply {
    /// The units' arrays and reports.
    pub batch: Batch,
    /// What a calibration found.
    pub calibration: Value,
    /// The passes over the kernels that it took.
    pub passes: u64,
}

/// What a run did.
#[derive(Clone, Debug, Default)]
pub struct Summary {
    /// Columns in a batch.
    pub batch: usize,
    /// Passes over the kernels.
    pub kernel_passes: u64,
    /// Getting the kernels into RAM.
    pub load_seconds: f64,
    /// From the inputs to the results.
    pub solve_seconds: f64,
    /// Writing the results.
    pub write_seconds: f64,
    /// What each pass read from the kernels' stores, for lack of memory.
    pub streamed_bytes: u64,
    /// The part of the solve that was spent waiting for that.
    pub waiting_seconds: f64,
}

/// What the units of a store are made from. It lies in the store, for the workers that fill it.
#[derive(Clone, Serialize, Deserialize)]
pub enum Recipe {
    /// A method's units.
    Method(Order),
    /// The rows of a kernel, from recorded traces.
    Preparation {
        /// The files, and where each trace lies in them.
        traces: Input,
        /// One for each gather.
        sources: Vec<Position>,
        /// One for each trace of a gather.
        receivers: Vec<Position>,
        /// With every default resolved.
        settings: Box<Settings>,
    },
    /// The rows of a layered model's kernel.
    Synthesis(Model),
    /// The rows of the dense kernel that has this path and this id.
    Compression(PathBuf, u64),
    /// The rows of a down-going or an up-going kernel.
    Separation(Box<SeparationRecipe>),
}

impl Recipe {
    /// For the kernel of some traces, which workers read from `traces`. There is none if they cannot.
    pub fn preparation(preparation: &Preparation<'_>, traces: Input) -> Option<Self> {
        let settings = Box::new(preparation.resolved());
        let Survey { sources, receivers, .. } = preparation.survey().clone();
        (!traces.is_lent()).then_some(Self::Preparation { traces, sources, receivers, settings })
    }

    /// With paths that a process in another folder finds. Those of an order are so already.
    pub(crate) fn absolute(self) -> Result<Self> {
        Ok(match self {
            Self::Preparation { traces, sources, receivers, settings } => {
                Self::Preparation { traces: traces.absolute()?, sources, receivers, settings }
            }
            Self::Compression(path, id) => Self::Compression(absolute(&path)?, id),
            Self::Separation(recipe) => Self::Separation(Box::new(recipe.absolute()?)),
            Self::Method(_) | Self::Synthesis(_) => self,
        })
    }
}
