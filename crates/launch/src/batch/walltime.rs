//! How long a batch job may run.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use redatum_error::{Error, Result, bad_input};

/// Seconds before the limit. A worker needs up to 15 of them, and the job's clock starts before the worker does.
const MARGIN: u64 = 60;

/// `HOURS:MM:SS`. The shorter forms mean different things to Slurm and to PBS.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Walltime(u64);

impl Walltime {
    /// When a worker should hand back its work.
    pub fn drain_after(self) -> Duration {
        Duration::from_secs(self.0 - MARGIN.min(self.0 / 2))
    }
}

impl FromStr for Walltime {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let parts: Option<Vec<u16>> = text.split(':').map(|part| part.parse().ok()).collect();
        match parts.as_deref() {
            Some(&[hours, minutes @ 0..60, seconds @ 0..60]) if (hours, minutes, seconds) >= (0, 0, 10) => {
                Ok(Self(3600 * u64::from(hours) + u64::from(60 * minutes + seconds)))
            }
            _ => {
                Err(bad_input!("{text:?} is not a walltime; write HOURS:MM:SS, such as 48:00:00, and at least 0:00:10"))
            }
        }
    }
}

impl fmt::Display for Walltime {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{:02}:{:02}:{:02}", self.0 / 3600, self.0 / 60 % 60, self.0 % 60)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_worker_drains_a_minute_early_or_half_way() {
        for (text, seconds) in [("100:02:03", 360_063), ("00:02:00", 60), ("00:01:00", 30)] {
            let walltime: Walltime = text.parse().unwrap();
            assert_eq!((walltime.to_string().as_str(), walltime.drain_after().as_secs()), (text, seconds));
        }
    }

    #[test]
    fn other_forms_are_refused() {
        for text in ["", "30", "1:30", "1:60:00", "0:00:00", "-1:00:00", "1-00:00:00", "99999999:00:00"] {
            assert!(text.parse::<Walltime>().is_err(), "{text}");
        }
    }
}
