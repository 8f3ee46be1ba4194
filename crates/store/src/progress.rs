//! How long work reports on itself, and learns that it is no longer wanted.

use redatum_error::{Error, ErrorKind, Result};

/// Hears how far the work has come, and may cancel it. Threads call it at once. By default each method does nothing.
pub trait Progress: Send + Sync {
    /// Starts a task of `total` units, of which an earlier run did `done`. It ends the task before it.
    fn begin(&self, _task: &str, _total: u64, _done: u64) {}

    /// Counts finished units.
    fn advance(&self, _units: u64) {}

    /// Says what is going on within a unit, such as the latest iteration.
    fn note(&self, _text: &str) {}

    /// Gives a reason to doubt the result, as soon as it is known.
    fn warn(&self, _warning: &str) {}

    /// Whether to stop. The work asks between iterations and between units, and then fails with
    /// [`ErrorKind::Cancelled`]. What it has committed to a store stays.
    fn is_cancelled(&self) -> bool {
        false
    }

    #[doc(hidden)]
    fn check(&self) -> Result<()> {
        if self.is_cancelled() { Err(Error::new(ErrorKind::Cancelled, "the work was cancelled")) } else { Ok(()) }
    }
}

/// Reports nothing.
pub struct Silent;

impl Progress for Silent {}
