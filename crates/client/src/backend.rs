//! Where an engine's work runs: in this process, or on a cluster. Every call here blocks.

use std::collections::HashMap;
use std::fmt;
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use redatum_error::{Result, ensure, with_warnings};
use redatum_job::build::{self, Rows, SMALLER_KERNEL};
use redatum_job::call::{Answer, Call};
use redatum_job::{Context, InMemory, Memory, Workers};
use redatum_kernel::Slices;
use redatum_ops::{Evaluator, KernelId, KernelSpec, LocalKernels, not_loaded};
use redatum_proto::{describe_kernel, v1};
use redatum_remote::Connection;
use redatum_seismic::Survey;
use redatum_store::kernel::KernelStore;
use redatum_store::{Progress, Silent};

use crate::kernel::Holder;
use crate::{Cluster, Iteration, Job, Kernel, Outcome};

/// Asking the system for its free memory costs more than a call of this size does.
const UNCHECKED_BYTES: u64 = 64 << 20;

#[derive(Clone)]
pub(crate) struct Backend {
    /// The kernels in this process, of which an engine on a cluster has none.
    kernels: Arc<LocalKernels>,
    remote: Option<Arc<Remote>>,
    pub progress: Arc<dyn Progress>,
}

// A listener that panics leaves nothing of the engine half changed.
impl std::panic::UnwindSafe for Backend {}
impl std::panic::RefUnwindSafe for Backend {}

impl fmt::Debug for Backend {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Backend").field("kernels", &self.kernels).field("remote", &self.remote).finish()
    }
}

#[derive(Debug)]
pub(crate) struct Remote {
    pub connection: Connection,
    /// Each kernel's store, with the number of loads that hold it. Each call names its kernels' stores, so that a
    /// restarted scheduler can load them again.
    kernels: Mutex<HashMap<KernelId, (v1::Kernel, usize)>>,
}

impl Remote {
    fn kernels(&self) -> MutexGuard<'_, HashMap<KernelId, (v1::Kernel, usize)>> {
        self.kernels.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Ends one load of a kernel, and returns whether that was the last.
    pub fn let_go(&self, id: KernelId) -> bool {
        let mut kernels = self.kernels();
        kernels.entry(id).and_modify(|(_, loads)| *loads -= 1);
        kernels.get(&id).is_some_and(|&(_, loads)| loads == 0) && kernels.remove(&id).is_some()
    }
}

impl Backend {
    pub fn local() -> Self {
        Self { kernels: Arc::default(), remote: None, progress: Arc::new(Silent) }
    }

    pub fn connect(cluster: &Cluster) -> Result<Self> {
        let connection = Connection::new(&cluster.address, cluster.access()?)?;
        Ok(Self { remote: Some(Arc::new(Remote { connection, kernels: Mutex::default() })), ..Self::local() })
    }

    pub fn with_progress(&self, progress: Arc<dyn Progress>) -> Self {
        Self { progress, ..self.clone() }
    }

    pub fn load(&self, path: &Path) -> Result<Kernel> {
        let store = KernelStore::open(path)?;
        let survey = store.survey().clone();
        let Some(remote) = &self.remote else {
            Memory::at_hand(None).ensure(store.bytes_in_memory(), "the kernel", SMALLER_KERNEL)?;
            self.progress.begin("loading frequencies", survey.sampling.frequencies as u64, 0);
            let slices = store.load(0..survey.sampling.frequencies, &*self.progress)?;
            return Ok(self.hold(slices, survey, store.fingerprint().into()));
        };
        let kernel = describe_kernel(&store)?;
        remote.connection.load(kernel.clone(), &*self.progress)?;
        let spec = store.spec();
        remote.kernels().entry(spec.id).or_insert((kernel, 0)).1 += 1;
        Ok(Kernel::new(spec, survey, Holder::Cluster(remote.clone(), Arc::new(store))))
    }

    pub fn build(&self, rows: &dyn Rows) -> Result<Kernel> {
        ensure!(
            self.remote.is_none(),
            "workers load a kernel from a store: call save_kernel with a path that they see, and then load"
        );
        let slices = build::into_memory(rows, Memory::at_hand(None), &*self.progress)?;
        Ok(self.hold(slices, rows.survey().clone(), any_fingerprint()))
    }

    pub fn run(&self, job: &Job<'_>) -> Result<Outcome> {
        let workers = self.remote.as_ref().map(|remote| &remote.connection as &dyn Workers);
        let context = Context { given: HashMap::new(), workers, loaded: &*self.kernels, progress: &*self.progress };
        let (answer, warnings) = self.listening(|| job.run(context));
        let redatum_job::Answer { json, text, result } = answer?;
        let mut outcome = Outcome::new(json, text, warnings);
        match result {
            Some(InMemory::Arrays { outline, arrays, reports }) => {
                outcome.take_arrays(&outline, arrays);
                outcome.reports = reports;
                outcome.outline = Some(outline);
            }
            Some(InMemory::Kernel(slices, survey)) => {
                outcome.kernel = Some(self.hold(slices, survey, any_fingerprint()))
            }
            None => {}
        }
        Ok(outcome)
    }

    pub fn call(&self, call: Call<'_>, mut watch: impl FnMut(Iteration) + Send) -> Result<Answer> {
        let progress = &*self.progress;
        let mut observer = |iteration| {
            watch(iteration);
            redatum_job::observe(progress, iteration)
        };
        let Some(remote) = &self.remote else {
            let bytes = call.bytes()?;
            if bytes > UNCHECKED_BYTES {
                Memory::at_hand(None).ensure(bytes, "the call", "Use fewer columns at a time")?;
            }
            return call.run(&mut Evaluator::new(&*self.kernels), &mut observer);
        };
        let find =
            |spec: KernelSpec| remote.kernels().get(&spec.id).map(|(kernel, _)| kernel.clone()).ok_or_else(not_loaded);
        let observer = Mutex::new(observer);
        let observer = |iteration| drop(observer.lock().unwrap_or_else(PoisonError::into_inner)(iteration));
        remote.connection.evaluate(call.into_owned(), find, &observer, progress)
    }

    fn hold(&self, slices: Slices, survey: Survey, fingerprint: String) -> Kernel {
        let spec = self.kernels.insert(slices, survey.sampling.fft_length);
        Kernel::new(spec, survey, Holder::Process(Arc::downgrade(&self.kernels), fingerprint))
    }

    /// The result of some work, and its warnings, each of which also goes to the progress as it is given.
    pub fn listening<T>(&self, work: impl FnOnce() -> T) -> (T, Vec<String>) {
        let progress = self.progress.clone();
        with_warnings(Arc::new(move |warning| progress.warn(warning)), work)
    }
}

/// For a kernel that has no store. No other kernel has it, so none can resume a result that this one began.
fn any_fingerprint() -> String {
    format!("{:016x} in memory", fastrand::u64(..))
}
