//! Long work runs on a thread of its own, while the Python thread that asked for it shows progress and hears Ctrl-C.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex, OnceLock};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use redatum::{Error, ErrorKind, Result};

use crate::errors::{exception, exception_of_panic};
use crate::relay::{Relay, lock};

/// How often signals are checked and progress is shown.
const POLL: Duration = Duration::from_millis(50);
/// How long cancelled work is waited for. It stops between passes, and one over a large kernel takes longer.
const GRACE: Duration = Duration::from_secs(1);
/// As much as a process's first thread has, on which the binary runs the same work.
const STACK_BYTES: usize = 8 << 20;

/// Cancelled work that had not stopped in time. It may hold memory and a store, so later work waits for it.
static STOPPING: Mutex<Vec<JoinHandle<()>>> = Mutex::new(Vec::new());

/// Runs `work` without the interpreter's lock. The `Watcher` says how many threads it has, and hears of its progress.
pub fn wait<T: Send + 'static>(
    watcher: &Bound<'_, PyAny>,
    work: impl FnOnce(Arc<Relay>) -> Result<T> + Send + 'static,
) -> PyResult<T> {
    ensure_not_forked()?;
    let py = watcher.py();
    let threads: Option<usize> = watcher.getattr("threads")?.extract()?;
    let relay = Relay::new();
    let shared = relay.clone();
    let (sender, receiver) = mpsc::channel();
    let thread = thread::Builder::new().stack_size(STACK_BYTES).spawn(move || {
        let earlier = std::mem::take(&mut *lock(&STOPPING));
        earlier.into_iter().for_each(|thread| drop(thread.join()));
        let claimed = || {
            shared.claim_thread();
            work(shared)
        };
        drop(sender.send(catch_unwind(AssertUnwindSafe(|| on_threads(threads, claimed)))));
    })?;
    let receiver = Mutex::new(receiver);
    let receive = |patience| py.detach(|| lock(&receiver).recv_timeout(patience));
    loop {
        let received = receive(POLL);
        if let Err(interruption) = relay.tell(watcher).and_then(|()| py.check_signals()) {
            relay.cancel();
            if received.is_err() && receive(GRACE).is_err() {
                lock(&STOPPING).push(thread);
            }
            return Err(interruption);
        }
        match received {
            Ok(ended) => return ended.map_err(|panic| exception_of_panic(&*panic))?.map_err(|error| exception(&error)),
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => {
                return Err(PyRuntimeError::new_err("the work ended with no answer"));
            }
        }
    }
}

fn on_threads<T: Send>(threads: Option<usize>, work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
    let Some(threads) = threads else { return work() };
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).stack_size(STACK_BYTES).build();
    let failed =
        |cause| Error::new(ErrorKind::Resources, format!("threads cannot be started ({cause}); ask for fewer"));
    pool.map_err(failed)?.install(work)
}

/// A forked process has its parent's pools of threads without their threads, and would wait for them for ever.
pub fn ensure_not_forked() -> PyResult<()> {
    static OWNER: OnceLock<u32> = OnceLock::new();
    if *OWNER.get_or_init(std::process::id) == std::process::id() {
        return Ok(());
    }
    Err(PyRuntimeError::new_err(
        "redatum cannot run in a fork of a process that has used it. Start processes with \
         multiprocessing.get_context(\"spawn\"), or use threads",
    ))
}
