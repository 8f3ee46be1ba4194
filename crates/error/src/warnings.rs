//! Warnings: reasons to doubt a result, which go to the log and to the job that gave rise to them.

use std::cell::RefCell;
use std::sync::Arc;

/// Hears each warning as it is given.
pub type Listener = Arc<dyn Fn(&str) + Send + Sync>;

thread_local! {
    /// The job that this thread is running, and its warnings so far.
    static JOB: RefCell<Option<(Listener, Vec<String>)>> = const { RefCell::new(None) };
}

/// Logs a warning, and hands it to the job that this thread is running. It takes a format string.
#[macro_export]
macro_rules! warn {
    ($($format:tt)*) => { $crate::give_warning(format!($($format)*)) };
}

/// Logs a warning, and hands it to the job that this thread is running.
pub fn give_warning(warning: String) {
    tracing::warn!("{warning}");
    let listener = JOB.with_borrow_mut(|job| {
        let (listener, warnings) = job.as_mut()?;
        warnings.push(warning.clone());
        Some(listener.clone())
    });
    if let Some(listener) = listener {
        listener(&warning);
    }
}

/// Runs a job on this thread, and returns its result with its warnings.
pub fn with_warnings<T>(listener: Listener, job: impl FnOnce() -> T) -> (T, Vec<String>) {
    let outer = JOB.replace(Some((listener, Vec::new())));
    let result = job();
    (result, JOB.replace(outer).map(|(_, warnings)| warnings).unwrap_or_default())
}
