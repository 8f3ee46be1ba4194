//! Any method on a worker: its batches of a store, and the calls whose results go back to their client.

use std::path::Path;
use std::sync::Arc;

use prost::Message;
use redatum_error::{Result, bad_input, ensure};
use redatum_job::build::{Rows, commit_blocks};
use redatum_job::compress::Original;
use redatum_job::prepare::Preparation;
use redatum_job::synth::Synthesis;
use redatum_job::{Order, Planned, Recipe};
use redatum_methods::Command;
use redatum_proto::v1::{self, recipe};
use redatum_store::Store;
use redatum_store::kernel::{KernelBlocks, KernelStore};
use serde::de::DeserializeOwned;

use crate::Worker;
use crate::peers::Leader;

/// A recipe, ready to run.
pub(crate) enum Work {
    Method(Box<Planned<'static>>),
    /// Blocks of a kernel's sources.
    Rows(Box<dyn Rows>),
}

fn from_json<T: DeserializeOwned>(text: &str) -> Result<T> {
    serde_json::from_str(text).map_err(|cause| bad_input!("the recipe is damaged, or of another release: {cause}"))
}

/// Plans the method of an order that came as JSON.
pub(crate) fn plan_order(worker: &Worker, order: &str, kernels: &[v1::Kernel]) -> Result<Planned<'static>> {
    plan(worker, from_json(order)?, kernels)
}

fn plan(worker: &Worker, order: Order, kernels: &[v1::Kernel]) -> Result<Planned<'static>> {
    let stores: Result<Vec<Arc<KernelStore>>> = kernels.iter().map(|kernel| worker.shelf.store(kernel)).collect();
    let planner = Command::named(&order.method)?.planner()?;
    order.plan(planner, stores?)
}

impl Work {
    /// Opens the inputs of the recipe that a client left in a store.
    pub fn open(worker: &Worker, recipe: &[u8]) -> Result<Self> {
        let recipe = v1::Recipe::decode(recipe).map_err(|cause| bad_input!("the recipe is damaged: {cause}"))?;
        let Some(recipe::Work::Json(json)) = &recipe.work else {
            return Err(bad_input!("the job comes from another release than this worker; run the same one on both"));
        };
        Ok(match from_json(json)? {
            Recipe::Method(order) => Self::Method(Box::new(plan(worker, order, &recipe.kernels)?)),
            Recipe::Preparation { traces, sources, receivers, settings } => {
                Self::Rows(Box::new(Preparation::new(traces.open()?, sources, receivers, *settings)?))
            }
            Recipe::Synthesis(model) => Self::Rows(Box::new(Synthesis::new(model)?)),
            Recipe::Compression(path, id) => Self::Rows(Box::new(open_original(&path, id)?)),
            Recipe::Separation(recipe) => Self::Rows(Box::new(recipe.open()?)),
        })
    }

    /// Computes and commits these units, of which there is at least one.
    pub fn commit(&self, leader: &Leader<'_>, store: &Store, units: &[usize]) -> Result<()> {
        let lease = leader.lease;
        match self {
            Self::Method(planned) => {
                let (passes, write_seconds) =
                    planned.fill(store, leader, units, lease.task.bytes, &mut |iteration| lease.observe(iteration))?;
                lease.count(passes, write_seconds);
                Ok(())
            }
            Self::Rows(rows) => {
                let blocks = KernelBlocks::new(store)?;
                ensure!(
                    units.iter().all(|&unit| !blocks.sources(unit).is_empty()),
                    "the batch names a block that the kernel lacks"
                );
                commit_blocks(&**rows, &blocks, units, lease.task.bytes, |_| lease.check())
            }
        }
    }
}

fn open_original(path: &Path, id: u64) -> Result<Original> {
    let original = Original::open(path)?;
    ensure!(original.store().id() == id, "{} was replaced while it was compressed", path.display());
    Ok(original)
}
