//! The time or depth axis of a new file, and whether headers can state it so that other programs read it right.

use redatum_error::{Result, bad_input, ensure};

use crate::Container;

/// The largest interval and delay in a header. The standard makes both signed, and segyio reads them so.
const LARGEST: f64 = i16::MAX as f64;

/// What the samples of a trace run along.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Domain {
    /// Seconds.
    Time,
    /// Metres, which the fields for time state as milliseconds.
    Depth,
}

/// Evenly spaced samples, in the unit of their domain.
#[derive(Clone, Copy, Debug)]
pub struct SampleAxis {
    /// Time or depth.
    pub domain: Domain,
    /// The samples in a trace.
    pub count: usize,
    /// The time or depth of the first sample.
    pub first: f64,
    /// From one sample to the next.
    pub step: f64,
}

/// The first sample as a trace header states it.
#[derive(Clone, Copy)]
pub(crate) struct Delay {
    pub value: i16,
    /// A divisor if it is negative.
    pub scalar: i16,
}

impl SampleAxis {
    /// The step in the header's unit: microseconds, or millimetres.
    pub(crate) fn interval(&self) -> f64 {
        1e3 * self.in_milliseconds(self.step)
    }

    /// By how many samples the header's rounded step misplaces the last one.
    pub fn drift(&self) -> f64 {
        let interval = self.interval();
        if is_whole(interval) { 0.0 } else { (interval.round() / interval - 1.0).abs() * self.count as f64 }
    }

    /// Refuses a step that the two bytes of the interval would wrap or round, but for a dt that is rounded by less
    /// than half a sample in a whole trace. Revision 2 has a longer field for it, but segyio does not read that.
    pub(crate) fn ensure_step_fits(&self, container: Container) -> Result<()> {
        let interval = self.interval();
        let is_close = is_whole(interval) || (self.domain == Domain::Time && self.drift() < 0.5);
        if is_close && (1.0..=LARGEST).contains(&interval.round()) {
            return Ok(());
        }
        let step = shown(self.step);
        Err(match self.domain {
            Domain::Time => bad_input!(
                "{container} cannot state a dt of {step} s: its header holds whole microseconds, up to 0.032767 s. \
                 Export to .npy, or resample the data"
            ),
            Domain::Depth => bad_input!(
                "{container} cannot state a depth step of {step} m: its header holds whole millimetres, up to 32.767 m. \
                 Export to .npy, or make the image with such a step in `grid`"
            ),
        })
    }

    /// Refuses a first sample that the header would wrap or round.
    pub(crate) fn delay(&self, container: Container) -> Result<Delay> {
        ensure!(self.first.is_finite(), "the first sample is at {}", self.first);
        self.exact_delay(container).ok_or_else(|| {
            let (unit, whole, largest) = match self.domain {
                Domain::Time => ("s", "milliseconds", "32.767 s"),
                Domain::Depth => ("m", "metres", "32767 m"),
            };
            let holds = match container {
                Container::Su => format!("whole {whole}, up to {largest}"),
                Container::Segy => format!("a number of {whole} whose digits make at most 32767"),
            };
            let others = if self.exact_delay(Container::Segy).is_some() { "SEG-Y or .npy" } else { ".npy" };
            bad_input!(
                "{container} cannot state a first sample at {} {unit}: its header holds {holds}. Export to {others}",
                shown(self.first)
            )
        })
    }

    fn exact_delay(&self, container: Container) -> Option<Delay> {
        let divisors: &[i16] = match container {
            Container::Su => &[1],
            Container::Segy => &[1, 10, 100, 1000, 10_000],
        };
        divisors.iter().find_map(|&divisor| {
            let value = self.in_milliseconds(self.first) * f64::from(divisor);
            let scalar = if divisor == 1 { 1 } else { -divisor };
            (is_whole(value) && value.round().abs() <= LARGEST).then(|| Delay { value: value.round() as i16, scalar })
        })
    }

    fn in_milliseconds(&self, value: f64) -> f64 {
        match self.domain {
            Domain::Time => 1e3 * value,
            Domain::Depth => value,
        }
    }
}

/// Allows for a value that was once kept in single precision.
pub(crate) fn is_whole(value: f64) -> bool {
    (value - value.round()).abs() < 1e-6 + 1e-7 * value.abs()
}

/// Drops the last digits, which only show the rounding of sums.
fn shown(value: f64) -> f32 {
    value as f32
}
