//! Running any method: its inputs, its batches, the memory budget, streaming, and a sink that is memory or a store.
//!
//! This crate is internal: depend on `redatum`. It knows no particular method, and no terminal or socket.

mod answer;
mod batches;
pub mod build;
pub mod call;
pub mod compress;
mod context;
pub mod export;
pub mod gain;
mod identity;
pub mod input;
mod inputs;
mod memory;
mod method;
mod order;
pub mod overburden;
pub mod prepare;
pub mod raw;
mod reach;
mod run;
pub mod separate;
mod sink;
mod streaming;
pub mod synth;
mod threads;
pub mod wavelet;
mod workers;

pub use answer::{Answer, InMemory};
pub use batches::USUAL_BATCH;
pub use context::{Context, Given, Kernel, KernelValues, Target};
pub use inputs::Inputs;
pub use memory::Memory;
pub use method::{Batching, Ending, Finished, Method, Solving};
pub use order::{Order, Plan, Planned, SomeGathers, plan_of};
pub use run::{observe, run};
pub use workers::{MethodCall, Recipe, Reply, StoreJob, Summary, Workers};
