//! A cluster for callers that block. The network runs on threads of its own, so any thread may call.

use std::sync::LazyLock;
use std::time::Duration;

use redatum_error::{Error, Result, bad_input};
use redatum_job::call::{Answer, Call};
use redatum_job::{MethodCall, Reply, StoreJob, Summary, Workers, observe};
use redatum_ops::KernelSpec;
use redatum_ops::solve::Iteration;
use redatum_proto::call::{Encoded, encode, encode_fields};
use redatum_proto::v1::{self, Kernel, call};
use redatum_proto::{Access, describe_kernel};
use redatum_store::{Batch, Progress, Silent, Writer};
use serde::Serialize;
use tokio::runtime::Runtime;

use crate::Session;
use crate::shares::Request;

/// How often a caller is asked whether it has cancelled.
const POLL: Duration = Duration::from_millis(100);

/// The threads that serve the network in this process.
///
/// # Errors
/// If they cannot be started.
pub fn runtime() -> Result<&'static Runtime> {
    static RUNTIME: LazyLock<std::io::Result<Runtime>> =
        LazyLock::new(|| tokio::runtime::Builder::new_multi_thread().worker_threads(2).enable_all().build());
    RUNTIME.as_ref().map_err(|cause| Error::io("starting threads", cause))
}

/// Blocks until the work ends, or drops it when the progress is cancelled.
fn wait<T>(progress: &dyn Progress, work: impl Future<Output = Result<T>>) -> Result<T> {
    let _inside = runtime()?.enter();
    let cancelled = async {
        loop {
            tokio::time::sleep(POLL).await;
            progress.check()?;
        }
    };
    // The caller may itself be a task of another runtime, whose budget must not suspend this one.
    pollster::block_on(tokio::task::unconstrained(async {
        tokio::select! {
            result = work => result,
            result = cancelled => result,
        }
    }))
}

pub(crate) fn to_json(value: &impl Serialize) -> Result<String> {
    serde_json::to_string(value).map_err(|cause| bad_input!("a cluster cannot take this input: {cause}"))
}

/// A scheduler that has accepted our token.
#[derive(Debug)]
pub struct Connection(Session);

impl Connection {
    /// Connects at once, so that a wrong address or token shows before any work.
    ///
    /// # Errors
    /// If the scheduler cannot be reached, or refuses the token or the protocol.
    pub fn new(address: &str, access: Access) -> Result<Self> {
        wait(&Silent, Session::connect(address, access)).map(Self)
    }

    /// Waits until the workers hold a kernel.
    ///
    /// # Errors
    /// If they cannot read it, or the job is cancelled.
    pub fn load(&self, kernel: Kernel, progress: &dyn Progress) -> Result<()> {
        wait(progress, self.0.load(kernel))
    }

    /// Frees a kernel's memory, unless a job needs it.
    ///
    /// # Errors
    /// If the scheduler cannot be reached.
    pub fn release(&self, kernel: u64) -> Result<()> {
        wait(&Silent, self.0.release(kernel))
    }

    /// Frees a kernel's memory in the background. If that fails, it stays until another job needs the room.
    pub fn release_later(&self, kernel: u64) {
        let session = self.0.clone();
        drop(runtime().map(|runtime| runtime.spawn(async move { session.release(kernel).await })));
    }

    /// Runs a call of the algebra. `find` gives the store of each of its kernels.
    ///
    /// # Errors
    /// As the call would fail in this process, or if it is cancelled, too large for any worker, or keeps failing.
    pub fn evaluate(
        &self,
        call: Call<'static>,
        find: impl Fn(KernelSpec) -> Result<Kernel>,
        observer: &(dyn Fn(Iteration) + Sync),
        progress: &dyn Progress,
    ) -> Result<Answer> {
        let (action, independent_columns) = (call.action.clone(), call.independent_columns()?);
        let encoded = encode(call)?;
        let kernels = encoded.kernels.iter().copied().map(find).collect::<Result<_>>()?;
        wait(progress, self.0.share_out(&Request { action, encoded, kernels, independent_columns }, observer))
    }
}

impl Workers for Connection {
    fn fill(&self, writer: &mut Writer, job: StoreJob<'_>, progress: &dyn Progress) -> Result<Summary> {
        wait(progress, self.0.fill(writer, &job, progress))
    }

    fn call(&self, call: MethodCall<'_>, progress: &dyn Progress) -> Result<Reply> {
        let kernels = call.kernels.iter().copied().map(describe_kernel).collect::<Result<Vec<_>>>()?;
        let units = call.units.iter().map(|&unit| unit as u32).collect();
        let action =
            Some(call::Action::Method(v1::Method { order: to_json(call.order)?, kernels: kernels.clone(), units }));
        let (fields, data) = encode_fields(call.gathers.into_iter().map(Into::into).collect());
        let encoded = Encoded { call: v1::Call { graph: Vec::new(), fields, action }, data, kernels: Vec::new() };
        let observer = |iteration| drop(observe(progress, iteration));
        let (answer, header) =
            wait(progress, self.0.call(&call.order.method, kernels, call.bytes, &encoded, &observer))?;
        Ok(Reply {
            batch: Batch { arrays: redatum_proto::arrays::in_time(answer.fields)?, reports: answer.reports },
            calibration: serde_json::from_str(&header.calibration).unwrap_or_default(),
            passes: header.kernel_passes,
        })
    }
}
