//! When to start a worker again, and when to give up.

use std::time::Duration;

use crate::Milestone;

/// Failures in a row. A place that has never worked is likely set up wrongly; one that has may be rebooting.
const LIMITS: (u32, u32) = (3, 12);
const LONGEST_PAUSE: Duration = Duration::from_secs(60);

/// The record of one host, or of one place in a batch queue.
#[derive(Clone, Default)]
pub(crate) struct Tries {
    has_joined: bool,
    failures: u32,
}

impl Tries {
    /// Takes note of a worker's end, and returns the pause before the next, if there is to be one.
    pub fn ended(&mut self, reached: Option<Milestone>) -> Option<Duration> {
        self.has_joined |= reached.is_some();
        self.failures = if reached == Some(Milestone::Sound) { 0 } else { self.failures + 1 };
        let limit = if self.has_joined { LIMITS.1 } else { LIMITS.0 };
        (self.failures < limit).then(|| Duration::from_secs((1 << self.failures) / 2).min(LONGEST_PAUSE))
    }
}

/// What follows an end, for the log.
pub(crate) fn outlook(pause: Option<Duration>) -> String {
    pause.map_or("Giving up on it".into(), |pause| format!("Starting another in {} s", pause.as_secs()))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn pauses(tries: &mut Tries, reached: Option<Milestone>) -> Vec<u64> {
        (0..100).map_while(|_| tries.ended(reached)).map(|pause| pause.as_secs()).collect()
    }

    #[test]
    fn a_place_that_never_worked_is_given_up_soon() {
        assert_eq!(pauses(&mut Tries::default(), None), [1, 2]);
    }

    #[test]
    fn sound_workers_are_always_replaced_and_crashing_ones_are_not() {
        let mut tries = Tries::default();
        assert_eq!(pauses(&mut tries, Some(Milestone::Sound)), [0; 100]);
        assert_eq!(pauses(&mut tries, Some(Milestone::Joined)), [1, 2, 4, 8, 16, 32, 60, 60, 60, 60, 60]);
    }
}
