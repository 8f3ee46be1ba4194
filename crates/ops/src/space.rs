//! The shape of one column of a field.

use std::fmt;

use redatum_error::{Result, ensure};

/// The most traces in a space.
pub const MAX_TRACES: usize = 1 << 24;
/// The most samples in a trace, which is also the longest FFT.
pub const MAX_SAMPLES: usize = 1 << 20;

/// What the samples of a trace are.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Domain {
    /// Real samples on a circular axis: sample 0 is t = 0, and negative times sit at the end.
    Time,
    /// Complex samples from zero frequency up.
    Frequency,
}

/// The shape `[trace, sample]` of what an operator takes or gives, for one column.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Space {
    /// Whether the samples are times or frequencies.
    pub domain: Domain,
    /// Number of traces.
    pub traces: usize,
    /// Number of samples in a trace.
    pub samples: usize,
}

impl Space {
    /// Real traces in time.
    pub fn time(traces: usize, samples: usize) -> Self {
        Self { domain: Domain::Time, traces, samples }
    }

    /// Complex spectra.
    pub fn frequency(traces: usize, frequencies: usize) -> Self {
        Self { domain: Domain::Frequency, traces, samples: frequencies }
    }

    /// Floats in a trace.
    pub(crate) fn width(self) -> usize {
        match self.domain {
            Domain::Time => self.samples,
            Domain::Frequency => 2 * self.samples,
        }
    }

    /// Bytes in this many columns.
    #[doc(hidden)]
    pub fn bytes(self, columns: usize) -> u64 {
        [self.traces, self.width(), columns].iter().fold(4, |bytes, &length| bytes.saturating_mul(length as u64))
    }

    #[doc(hidden)]
    pub fn check(self) -> Result<()> {
        ensure!(
            (1..=MAX_TRACES).contains(&self.traces) && (1..=MAX_SAMPLES).contains(&self.samples),
            "a space of {self} is out of range: it takes 1 to {MAX_TRACES} traces of 1 to {MAX_SAMPLES} samples"
        );
        Ok(())
    }
}

impl fmt::Display for Space {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let unit = if self.domain == Domain::Time { "time samples" } else { "frequencies" };
        write!(formatter, "{} traces by {} {unit}", self.traces, self.samples)
    }
}

/// Spaces as a message lists them.
pub(crate) fn describe(spaces: &[Space]) -> String {
    format!("[{}]", spaces.iter().map(Space::to_string).collect::<Vec<_>>().join("; "))
}
