//! The window Θ, kept as one number a trace and drawn where it is needed.

use ndarray::Array2;
use redatum_error::{Result, ensure};

use crate::{Space, Support};

/// One for lags below a half-width and zero beyond, smoothed by a triangle; or one minus that.
#[derive(Clone, Debug, PartialEq)]
pub struct Window {
    /// `[column, trace]`, in samples. A single column serves every column.
    pub half_widths: Array2<usize>,
    /// The length of the circular time axis.
    pub samples: usize,
    /// The half-width of the triangle, in samples. Below 2 the edge is sharp.
    pub taper: usize,
    /// Whether this is the mute 1 − Θ.
    pub inverted: bool,
}

impl Window {
    pub(crate) fn space(&self) -> Space {
        Space::time(self.half_widths.ncols(), self.samples)
    }

    pub(crate) fn check(&self) -> Result<()> {
        let Self { taper, samples, .. } = self;
        ensure!(
            *taper <= (samples / 2).max(1),
            "a window taper of {taper} samples is longer than half of the {samples} samples"
        );
        Ok(())
    }

    /// The samples that it lets through on any trace.
    pub fn support(&self) -> Support {
        match self.half_widths.iter().max() {
            _ if self.inverted => Support::all(self.samples),
            Some(&widest) if widest > 0 => {
                let reach = widest.min(self.samples) + self.taper.max(1) - 1;
                Support::new(reach, reach - 1, self.samples)
            }
            _ => Support::new(1, 0, self.samples),
        }
    }

    /// Multiplies a trace by the window.
    pub(crate) fn apply(&self, column: usize, trace: usize, values: &mut [f32]) {
        let (length, taper) = (self.samples, self.taper.max(1));
        let half_width = self.half_widths[[column % self.half_widths.nrows(), trace]].min(length);
        // The window is one for lags below `flat`, and zero from `reach` on.
        let (flat, reach) = match half_width {
            0 => (0, 0),
            _ if 2 * half_width > length => (length, length),
            _ => ((half_width + 1).saturating_sub(taper), half_width + taper - 1),
        };
        let last_lag = length / 2;
        for lag in flat..reach.min(last_lag + 1) {
            let inside = self.smoothed(half_width, lag);
            let weight = if self.inverted { 1.0 - inside } else { inside } as f32;
            values[lag] *= weight;
            if lag > 0 && 2 * lag != length {
                values[length - lag] *= weight;
            }
        }
        if self.inverted {
            values[..flat].fill(0.0);
            values[length - flat.saturating_sub(1)..].fill(0.0);
        } else if reach <= last_lag {
            values[reach..length - reach.saturating_sub(1)].fill(0.0);
        }
    }

    /// The box convolved with the triangle, on the circular axis: its copy one period on counts too.
    fn smoothed(&self, half_width: usize, lag: usize) -> f64 {
        let taper = self.taper.max(1) as i64;
        let area_up_to = |shift: i64| {
            let tail = |steps: i64| steps.max(0) * (steps.max(0) + 1) / 2;
            if shift < 0 { tail(taper + shift) } else { taper * taper - tail(taper - shift - 1) }
        };
        let (half_width, lag) = (half_width as i64, lag as i64);
        let boxed = |lag: i64| area_up_to(half_width - 1 - lag) - area_up_to(-half_width - lag);
        (boxed(lag) + boxed(lag - self.samples as i64)) as f64 / (taper * taper) as f64
    }
}
