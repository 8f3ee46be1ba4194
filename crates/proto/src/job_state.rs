//! A job's state in words.

use redatum_error::size;

use crate::v1::JobState;
use crate::v1::job_state::Phase;

impl Phase {
    /// As status, page and metrics spell it.
    pub fn word(self) -> String {
        self.as_str_name().trim_start_matches("PHASE_").to_lowercase()
    }
}

impl JobState {
    /// Whether no other state will follow.
    pub fn has_ended(&self) -> bool {
        matches!(self.phase(), Phase::Finished | Phase::Failed | Phase::Cancelled)
    }

    /// Its phase, with the reason if it has one.
    pub fn describe(&self) -> String {
        match (&self.failure, self.phase()) {
            (Some(failure), phase) => format!("{}: {}", phase.word(), failure.message),
            (_, Phase::Waiting) => format!("waiting for workers: it lacks {} of memory", size(self.bytes_lacking)),
            (_, phase) => phase.word(),
        }
    }
}
