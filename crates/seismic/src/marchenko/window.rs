//! The window Θ, inside which the Green's functions vanish.

use std::f64::consts::SQRT_2;
use std::sync::Arc;

use ndarray::ArrayView2;
use redatum_ops::{Expression, Operator, Space, Window};

use super::Marchenko;

impl Marchenko {
    /// Θ at co-located stations, for their `traveltimes[point, station]`.
    pub(super) fn theta(&self, traveltimes: ArrayView2<'_, f64>) -> Operator {
        if self.settings.is_tuned {
            return self.gate(traveltimes, traveltimes);
        }
        Operator::new(Expression::Window(Arc::new(self.window(traveltimes))))
    }

    /// 1 − Θ
    pub(super) fn mute(&self, traveltimes: ArrayView2<'_, f64>) -> Operator {
        if self.settings.is_tuned {
            return Operator::identity(self.time_of(traveltimes)) - self.theta(traveltimes);
        }
        Operator::new(Expression::Window(Arc::new(Window { inverted: true, ..self.window(traveltimes) })))
    }

    /// The symmetric window: one for |t| < traveltime − offset.
    pub(super) fn window(&self, traveltimes: ArrayView2<'_, f64>) -> Window {
        let (sampling, offset) = (self.survey.sampling, self.settings.window_offset);
        let half_widths =
            traveltimes.mapv(|traveltime| ((traveltime - offset) / sampling.dt).round_ties_even() as usize);
        Window { half_widths, samples: sampling.fft_length, taper: self.settings.window_taper, inverted: false }
    }

    /// One from −before − offset to after − offset, for times that are `[point, station]`.
    pub(super) fn gate(&self, before: ArrayView2<'_, f64>, after: ArrayView2<'_, f64>) -> Operator {
        let dt = self.survey.sampling.dt;
        let offset = self.settings.window_offset;
        // This ramp is as wide as the triangle of the symmetric window, by its variance.
        let ramp = SQRT_2 * self.settings.window_taper as f64 * dt;
        let first = before.mapv(|time| -time - offset);
        Operator::window_between(self.time_of(after), dt, first, after.mapv(|time| time - offset), ramp)
    }

    fn time_of(&self, traveltimes: ArrayView2<'_, f64>) -> Space {
        Space::time(traveltimes.ncols(), self.survey.sampling.fft_length)
    }
}
