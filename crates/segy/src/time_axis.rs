//! When a trace's samples were taken. SEG-Y states that in whole milli- and microseconds, and Seismic Unix also as the
//! floats `d1` and `f1`.

use crate::header::scaled;
use crate::{Container, Layout};

/// A step of this size or more is in metres or hertz: no seismic record is sampled so coarsely in seconds.
pub(crate) const COARSEST_DT: f64 = 0.1;
/// A file that was converted from SEG-Y may keep whole numbers in `d1` and `f1`, which read as floats outside this.
const BELIEVED: std::ops::Range<f64> = 1e-9..1e6;

/// The fields of one trace's header that tell of its time axis. Those that it does not give are `None`.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct TimeFields {
    /// Seconds between samples, from byte 117.
    pub dt: Option<f64>,
    /// The recording delay at byte 109, before its scalar.
    pub milliseconds: i16,
    /// The scalar at byte 215 of SEG-Y.
    pub scalar: i16,
    /// SU's step along the trace, in any unit.
    pub d1: Option<f64>,
    /// SU's place of the first sample, in the same unit.
    pub f1: Option<f64>,
}

impl TimeFields {
    pub fn read(header: &[u8], layout: &Layout) -> Self {
        let short = |byte| i16::from_be_bytes(layout.byte_order.word(header, byte));
        let float = |byte| f64::from(f32::from_be_bytes(layout.byte_order.word(header, byte)));
        let believed = |byte| Some(float(byte)).filter(|value| BELIEVED.contains(&value.abs())).map(without_rounding);
        let dt = Some(f64::from(short(117) as u16) / 1e6).filter(|&dt| dt > 0.0);
        let common = Self { dt, milliseconds: short(109), ..Self::default() };
        match layout.container {
            Container::Segy => Self { scalar: short(215), ..common },
            Container::Su => {
                let d1 = believed(181).filter(|&d1| d1 > 0.0);
                Self { d1, f1: believed(185).filter(|_| d1.is_some() || float(181) == 0.0), ..common }
            }
        }
    }

    /// Seconds between samples. `d1` counts where `dt` is missing, or is `d1` cut to whole microseconds.
    pub fn interval(self) -> Option<f64> {
        let d1 = self.d1.filter(|&d1| d1 < COARSEST_DT);
        let Some(dt) = self.dt else { return d1 };
        let is_finer = |d1: &f64| (d1 - dt).abs() <= 1.001e-6 && (d1 / dt - 1.0).abs() > 1e-5;
        Some(d1.filter(is_finer).unwrap_or(dt))
    }

    /// `d1`, if it says something else than `dt`.
    pub fn contradicting_d1(self) -> Option<f64> {
        self.d1.filter(|d1| self.dt.is_some_and(|dt| (d1 - dt).abs() > 1.001e-6))
    }

    /// The time of the first sample. `f1` counts where the recording delay is missing, or is `f1` cut to milliseconds.
    pub fn start(self) -> f64 {
        let is_in_seconds = self.d1.is_none_or(|d1| d1 < COARSEST_DT);
        self.f1.filter(|_| is_in_seconds && self.contradicting_f1().is_none()).unwrap_or(self.recording_delay())
    }

    /// `f1`, if it says something else than the recording delay.
    pub fn contradicting_f1(self) -> Option<f64> {
        self.f1.filter(|f1| self.milliseconds != 0 && (f1 - self.recording_delay()).abs() > 1.001e-3)
    }

    /// Revision 0 left the scalar's bytes free, but segyio writes that revision and applies them. A power of ten is
    /// unlikely to be anything else.
    pub fn has_valid_scalar(self) -> bool {
        [0, 1, 10, 100, 1000, 10000].contains(&self.scalar.unsigned_abs())
    }

    /// The seconds that byte 109 states.
    pub fn recording_delay(self) -> f64 {
        scaled(self.milliseconds.into(), if self.has_valid_scalar() { self.scalar } else { 1 }) / 1e3
    }
}

/// The decimal number that a single-precision time stands for, so that 0.004 is the same here as in `dt`.
fn without_rounding(value: f64) -> f64 {
    let mut decimals = [1e3, 1e6, 1e9].into_iter().map(|parts| (value * parts).round() / parts);
    decimals.find(|decimal| (decimal - value).abs() <= 3e-7 * value.abs()).unwrap_or(value)
}
