//! Warnings: reasons to doubt a result, which go to the log and to the job that gave rise to them.

use std::cell::RefCell;
use std::sync::{Arc, Mutex, PoisonError};

/// Hears each warning as it is given.
pub type Listener = Arc<dyn Fn(&str) + Send + Sync>;

thread_local! {
    /// The job that this thread is running.
    static JOB: RefCell<Warner> = const { RefCell::new(Warner(None)) };
}

/// Gives warnings to one job, from whichever thread does a part of its work.
#[derive(Clone)]
pub struct Warner(Option<Listener>);

impl Warner {
    /// For the job that this thread is running, if any.
    pub fn current() -> Self {
        JOB.with_borrow(Clone::clone)
    }

    /// Logs a warning, and hands it to the job.
    pub fn warn(&self, warning: String) {
        tracing::warn!("{warning}");
        self.0.iter().for_each(|listener| listener(&warning));
    }
}

/// Logs a warning, and hands it to the job that this thread is running. It takes a format string.
#[macro_export]
macro_rules! warn {
    ($($format:tt)*) => { $crate::give_warning(format!($($format)*)) };
}

/// Logs a warning, and hands it to the job that this thread is running.
pub fn give_warning(warning: String) {
    Warner::current().warn(warning);
}

/// Runs a job on this thread, and returns its result with its warnings.
pub fn with_warnings<T>(listener: Listener, job: impl FnOnce() -> T) -> (T, Vec<String>) {
    let warnings = Arc::new(Mutex::new(Vec::new()));
    let kept = warnings.clone();
    let keep = move |warning: &str| {
        kept.lock().unwrap_or_else(PoisonError::into_inner).push(warning.to_owned());
        listener(warning);
    };
    let outer = JOB.replace(Warner(Some(Arc::new(keep))));
    let result = job();
    JOB.set(outer);
    (result, std::mem::take(&mut *warnings.lock().unwrap_or_else(PoisonError::into_inner)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_warning_from_another_thread_reaches_its_job() {
        let ((), warnings) = with_warnings(Arc::new(|_| {}), || {
            warn!("here");
            let warner = Warner::current();
            std::thread::spawn(move || warner.warn("there".into())).join().unwrap();
        });
        assert_eq!(warnings, ["here", "there"]);
    }
}
