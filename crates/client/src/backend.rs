//! Where an engine's work runs. Its futures run on any executor, since they bring their own threads.

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::{Arc, LazyLock, Mutex, PoisonError};

use futures::StreamExt;
use futures::channel::mpsc;
use redatum_error::{Error, ErrorKind, Result, bad_input};
use redatum_job::Memory;
use redatum_job::build::{self, Rows, SMALLER_KERNEL};
use redatum_job::call::{Answer, Call};
use redatum_ops::{Evaluator, KernelId, KernelSpec, LocalKernels};
use redatum_proto::{describe_kernel, v1};
use redatum_remote::Session;
use redatum_store::Silent;
use redatum_store::kernel::KernelStore;
use tokio::runtime::Runtime;
use tokio_util::task::AbortOnDropHandle;

use crate::{Cluster, Iteration, Kernel};

pub(crate) type Observer<'a> = &'a mut (dyn FnMut(Iteration) + Send);

#[derive(Clone, Debug)]
pub(crate) enum Backend {
    /// With `inline`, work runs in the caller's own thread and rayon pool, and borrows its input.
    Local {
        kernels: Arc<LocalKernels>,
        inline: bool,
    },
    Remote(Arc<Remote>),
}

#[derive(Debug)]
pub(crate) struct Remote {
    session: Session,
    /// Each call names its kernels' stores, so that a restarted scheduler can load them again.
    kernels: Mutex<HashMap<KernelId, v1::Kernel>>,
}

impl Remote {
    fn kernels(&self) -> std::sync::MutexGuard<'_, HashMap<KernelId, v1::Kernel>> {
        self.kernels.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Backend {
    pub fn local(inline: bool) -> Self {
        Self::Local { kernels: Arc::default(), inline }
    }

    pub async fn connect(cluster: Cluster) -> Result<Self> {
        let session = in_background(async move { Session::connect(&cluster.address, cluster.access()?).await }).await?;
        Ok(Self::Remote(Arc::new(Remote { session, kernels: Mutex::default() })))
    }

    pub async fn load(&self, path: PathBuf) -> Result<Kernel> {
        match self.clone() {
            Self::Local { kernels, inline } => {
                let load = move || {
                    let store = KernelStore::open(&path)?;
                    let (shape, survey) = (store.survey().shape(), Arc::new(store.survey().clone()));
                    Memory::at_hand(None).ensure(store.bytes_in_memory(), "the kernel", SMALLER_KERNEL)?;
                    Ok(Kernel {
                        spec: kernels.insert(store.load(0..shape.frequencies, &Silent)?, survey.sampling.fft_length),
                        survey,
                    })
                };
                if inline { load() } else { on_thread(load).await }
            }
            Self::Remote(remote) => {
                let describe = move || {
                    KernelStore::open(&path)
                        .and_then(|store| Ok((describe_kernel(&store, &path)?, store.survey().clone())))
                };
                let ((kernel, survey), session) = (on_thread(describe).await?, remote.session.clone());
                let (spec, to_load) = (kernel.spec(), kernel.clone());
                in_background(async move { session.load(to_load).await }).await?;
                remote.kernels().insert(spec.id, kernel);
                Ok(Kernel { spec, survey: Arc::new(survey) })
            }
        }
    }

    pub fn build(&self, rows: &dyn Rows) -> Result<Kernel> {
        let Self::Local { kernels, .. } = self else {
            return Err(bad_input!(
                "workers load a kernel from a store: call save_kernel with a path that they see, and then load"
            ));
        };
        let (slices, survey) =
            (build::into_memory(rows, Memory::at_hand(None), &Silent)?, Arc::new(rows.survey().clone()));
        Ok(Kernel { spec: kernels.insert(slices, survey.sampling.fft_length), survey })
    }

    pub async fn release(&self, id: KernelId) -> Result<()> {
        match self.clone() {
            Self::Local { kernels, .. } => {
                kernels.release(id);
                Ok(())
            }
            Self::Remote(remote) => {
                remote.kernels().remove(&id);
                in_background(async move { remote.session.release(id.0).await }).await
            }
        }
    }

    /// Calls that are worth having under way at once.
    pub fn concurrency(&self) -> usize {
        if let Self::Remote(_) = self { 8 } else { 1 }
    }

    pub async fn call(&self, call: Call<'_>, observer: Observer<'_>) -> Result<Answer> {
        // It holds no more than a solve has iterations.
        let (sender, iterations) = mpsc::unbounded();
        let answer = match self.clone() {
            Self::Local { kernels, inline: true } => {
                return run_here(&kernels, call, &mut |iteration| {
                    observer(iteration);
                    Ok(())
                });
            }
            Self::Local { kernels, .. } => {
                let call = call.into_owned();
                let forward = move |iteration| {
                    sender.unbounded_send(iteration).map_err(|_| Error::new(ErrorKind::Cancelled, "dropped"))
                };
                futures::future::Either::Left(on_thread(move || run_here(&kernels, call, &mut { forward })))
            }
            Self::Remote(remote) => {
                let call = call.into_owned();
                futures::future::Either::Right(in_background(async move {
                    let find =
                        |spec: KernelSpec| remote.kernels().get(&spec.id).cloned().ok_or_else(redatum_ops::not_loaded);
                    remote.session.call(call, find, &|iteration| drop(sender.unbounded_send(iteration))).await
                }))
            }
        };
        let observing = iterations.for_each(|iteration| {
            observer(iteration);
            std::future::ready(())
        });
        futures::future::join(answer, observing).await.0
    }
}

fn run_here(kernels: &LocalKernels, call: Call<'_>, observer: redatum_ops::solve::Observer<'_>) -> Result<Answer> {
    // Asking the system costs more than a small call does.
    const UNCHECKED_BYTES: u64 = 64 << 20;
    let bytes = call.bytes()?;
    if bytes > UNCHECKED_BYTES {
        Memory::at_hand(None).ensure(bytes, "the call", "Use fewer columns at a time")?;
    }
    call.run(&mut Evaluator::new(kernels), observer)
}

/// Runs on the library's own runtime, and stops if this future is dropped.
async fn in_background<T: Send + 'static>(work: impl Future<Output = Result<T>> + Send + 'static) -> Result<T> {
    static RUNTIME: LazyLock<std::io::Result<Runtime>> =
        LazyLock::new(|| tokio::runtime::Builder::new_multi_thread().worker_threads(2).enable_all().build());
    let runtime = RUNTIME.as_ref().map_err(|cause| Error::io("starting threads", cause))?;
    AbortOnDropHandle::new(runtime.spawn(work))
        .await
        .unwrap_or_else(|failure| std::panic::resume_unwind(failure.into_panic()))
}

async fn on_thread<T: Send + 'static>(work: impl FnOnce() -> Result<T> + Send + 'static) -> Result<T> {
    let blocking = async {
        tokio::task::spawn_blocking(work)
            .await
            .unwrap_or_else(|failure| std::panic::resume_unwind(failure.into_panic()))
    };
    in_background(blocking).await
}
