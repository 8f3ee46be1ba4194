//! How long work reports on itself.

/// Hears how far a task has come. Threads call it at once.
pub trait Progress: Sync {
    /// Starts a task of `total` units, of which an earlier run did `done`. It ends the task before it.
    fn begin(&self, task: &str, total: u64, done: u64);
    /// Counts finished units.
    fn advance(&self, units: u64);
    /// Says what is going on within a unit.
    fn note(&self, text: &str);
}

/// Reports nothing.
pub struct Silent;

impl Progress for Silent {
    fn begin(&self, _: &str, _: u64, _: u64) {}
    fn advance(&self, _: u64) {}
    fn note(&self, _: &str) {}
}
