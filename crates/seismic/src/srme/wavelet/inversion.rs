//! The stages of a search for the wavelet, each of which takes products with the kernel.

use num_complex::Complex64;
use redatum_error::{Error, Result, bad_input, ensure};
use redatum_ops::RealFft;
use redatum_ops::solve::{Observer, Solver, SolverSettings};

use super::fit::{Fit, Primaries};
use super::frame::Spectrum;
use super::interbed::Interbed;
use super::scan::{Match, Scan};
use super::traces::Traces;
use super::{Earth, Estimate};
use crate::Wavelet;
use crate::feedback::{Feedback, Gathers, copy};
use crate::srme::{Srme, largest};
use crate::transform::narrow;
use crate::units::rounded;

/// The default length of a wavelet, in dominant periods of the data.
const PERIODS: f64 = 9.0;
/// The most taps of a wavelet.
const MOST_TAPS: f64 = 400.0;
pub(super) const ITERATIONS: usize = 15;
/// The matches of the scan that are tried in earnest.
const RIVALS: usize = 3;
/// A match that gains less than this happens by chance.
const LEAST_GAIN: f64 = 0.045;
/// Traces are too crowded to count as sparse above these shares of the reflections that they can tell apart: the first if
/// removing the multiples saves much, the second if it saves little, and the third for a wavelet whose shape is known.
const CROWDED: f64 = 0.7;
const CROWDED_IF_LITTLE_IS_SAVED: f64 = 0.3;
const CROWDED_IF_KNOWN: f64 = 0.5;
/// Removing the multiples saves little if it leaves more than this share of the cost.
const LITTLE_SAVED: f64 = 0.72;

impl Earth {
    /// The best wavelet must have at most this share of the cost of every rival, and of data with no multiples.
    fn clear_lead(self) -> f64 {
        match self {
            Self::Sparse => 0.9,
            Self::Dense => 0.75,
        }
    }
}

/// The best of several wavelets.
struct Choice<'a> {
    fit: Fit<'a>,
    /// Its cost over that of the traces with their multiples.
    share_left: f64,
    /// Set if it does not clearly win.
    doubt: Option<Error>,
}

/// How a search under one assumption ended.
pub(super) struct Attempt {
    pub outcome: Result<Estimate>,
    /// Whether the traces took nearly as many reflections as they can tell apart.
    pub is_crowded: bool,
}

impl From<Error> for Attempt {
    fn from(cause: Error) -> Self {
        Self { outcome: Err(cause), is_crowded: false }
    }
}

pub(super) struct Inversion<'a, 'f, 'e, 'k, 'o> {
    pub srme: &'a Srme,
    pub earth: Earth,
    pub traces: &'a Traces,
    /// The times whose internal multiples one pass predicts.
    pub times_at_once: usize,
    pub feedback: &'f mut Feedback<'e, 'k>,
    /// The gathers that the traces are from.
    pub data: Gathers,
    pub observer: Observer<'o>,
}

/// Levels that fall evenly by ratio.
fn levels(first: f64, last: f64, count: i32) -> impl Iterator<Item = f64> {
    (0..count).map(move |index| first * (last / first).powf(f64::from(index) / f64::from(count - 1)))
}

impl<'a> Inversion<'a, '_, '_, '_, '_> {
    pub fn wavelet(&mut self, length: Option<f64>, is_rough: bool) -> Result<Attempt> {
        let frame = &self.traces.frame;
        let shortest = 2.0 * frame.period;
        let longest = (MOST_TAPS * frame.step).min(self.srme.survey.sampling.duration());
        if let Some(length) = length {
            ensure!(
                (shortest..=longest).contains(&length),
                "`wavelet_length` is {length} s; for this data it must be {} to {} s",
                rounded(shortest),
                rounded(longest)
            );
        }
        let length = length.unwrap_or(longest.min(PERIODS * frame.period));
        let mut shape = Fit::of_any_shape(self.traces, length, self.earth, self.srme.settings.stabilisation);
        for level in levels(0.5, 0.15, 5) {
            shape.measure_noise();
            shape.improve(&self.recorded(), level);
        }
        // The wavelet cannot come later than the first arrival, which takes some time of its own.
        let latest = (6.0 * frame.period).min(self.traces.first_arrival - frame.period);
        let matches = self.scan(&shape)?.matches(-1.5 * frame.period, latest);
        let Some(best) = matches.first().filter(|best| best.gain > if is_rough { 0.0 } else { LEAST_GAIN }) else {
            return Ok(no_multiples().into());
        };
        if is_rough {
            return Ok(Attempt {
                outcome: Ok(self.estimate(&shape.altered(best.factor, best.delay), 1.0)),
                is_crowded: false,
            });
        }
        let Choice { fit, share_left, doubt } = self.choose(&shape, &matches[..RIVALS.min(matches.len())])?;
        let fit = self.refine(fit, doubt.is_none())?;
        let is_crowded = fit.crowding() > if share_left > LITTLE_SAVED { CROWDED_IF_LITTLE_IS_SAVED } else { CROWDED };
        Ok(Attempt { outcome: doubt.map_or_else(|| Ok(self.estimate(&fit, 1.0)), Err), is_crowded })
    }

    pub fn scale(&mut self, spectrum: &[Complex64], is_rough: bool) -> Result<Attempt> {
        let frame = &self.traces.frame;
        // With no time to see whether the earth is sparse, a rough search must not count on it.
        let earth = if is_rough { Earth::Dense } else { self.earth };
        let given =
            Fit::of_known_shape(self.traces, &spectrum[..frame.omega.len()], earth, self.srme.settings.stabilisation);
        let scan = self.scan(&given)?;
        let stated = scan.best_at(0.0);
        let best = scan.matches(-4.0 * frame.period, 4.0 * frame.period).first().copied().unwrap_or(stated);
        if best.gain < LEAST_GAIN {
            return Ok(no_multiples().into());
        }
        if stated.gain < 0.6 * best.gain {
            let side = if best.delay > 0.0 { "later" } else { "earlier" };
            let cause = bad_input!(
                "the multiples match best if the wavelet is {:.3} s {side}. Check its zero time, which `wavelet_zero` sets",
                best.delay.abs()
            );
            return Ok(cause.into());
        }
        let mut fit = given.altered(stated.factor, 0.0);
        self.descend(&mut fit, levels(0.1, 0.04, 2))?;
        if !is_rough {
            fit = self.refine(fit, true)?;
        }
        let scale = stated.factor.signum() * largest(&given.wavelet()) / largest(&fit.wavelet());
        Ok(Attempt {
            outcome: Ok(self.estimate(&fit, scale)),
            is_crowded: !is_rough && fit.crowding() > CROWDED_IF_KNOWN,
        })
    }

    fn scan(&mut self, fit: &Fit<'_>) -> Result<Scan<'a>> {
        let bounced = self.feedback.bounce(&self.data, &self.to_unit())?;
        Ok(Scan::new(self.traces, &self.traces.of(&bounced, &self.srme.survey), &fit.inverse()))
    }

    /// Takes each match a few steps further, and chooses the one that leaves the sparsest traces.
    fn choose(&mut self, shape: &Fit<'a>, matches: &[Match]) -> Result<Choice<'a>> {
        let mut untouched = shape.clone();
        let mut rivals: Vec<_> = matches.iter().map(|found| shape.altered(found.factor, found.delay)).collect();
        for level in levels(0.12, 0.05, 3) {
            untouched.improve(&self.recorded(), level);
            rivals.iter_mut().try_for_each(|fit| self.improve(fit, level, false))?;
        }
        rivals.sort_by(|a, b| a.cost.total_cmp(&b.cost));
        let best = rivals.remove(0);
        // Rivals often end at the same wavelet.
        let differs = |rival: &&Fit<'_>| {
            let gaps = rival.wavelet().into_iter().zip(best.wavelet()).map(|(one, other)| one - other);
            self.traces.frame.energy(gaps) > 0.25 * self.traces.frame.energy(best.wavelet().into_iter())
        };
        let share_left = best.cost / untouched.cost;
        let doubt = if share_left > self.earth.clear_lead() {
            Some(no_multiples())
        } else {
            rivals.iter().filter(differs).any(|rival| best.cost > self.earth.clear_lead() * rival.cost).then(|| {
                bad_input!(
                    "wavelets of different delays explain the data about equally well, since its reflections are too \
                     dense or its multiples too few"
                )
            })
        };
        Ok(Choice { fit: best, share_left, doubt })
    }

    fn descend(&mut self, fit: &mut Fit<'_>, levels: impl Iterator<Item = f64>) -> Result<()> {
        for level in levels {
            fit.measure_noise();
            self.improve(fit, level, false)?;
        }
        Ok(())
    }

    /// Lets in the weakest reflections. Aliasing or a small survey can spoil the prediction of internal multiples, so it
    /// is used only if it leaves sparser traces.
    fn refine(&mut self, mut fit: Fit<'a>, tries_interbed: bool) -> Result<Fit<'a>> {
        if self.earth == Earth::Dense {
            return self.descend(&mut fit, levels(0.06, 0.04, 2)).map(|()| fit);
        }
        self.descend(&mut fit, levels(0.06, 0.015, 5))?;
        fit.measure_noise();
        let mut plain = fit.clone();
        levels(0.03, 0.008, 5).try_for_each(|level| self.improve(&mut plain, level, false))?;
        if !tries_interbed {
            return Ok(plain);
        }
        levels(0.03, 0.008, 5).try_for_each(|level| self.improve(&mut fit, level, true))?;
        Ok(if fit.cost < plain.cost { fit } else { plain })
    }

    /// The filter that takes the kernel to the unit of the traces, so that products stay within single precision.
    fn to_unit(&self) -> Spectrum {
        vec![(1.0 / self.traces.unit).into(); self.srme.survey.sampling.frequencies]
    }

    /// The traces as if they had no multiples.
    fn recorded(&self) -> Primaries<'a> {
        Primaries { spectra: &self.traces.spectra, change: None }
    }

    /// Finds the primaries u for the wavelet so far, and improves it. With A its inverse, u changes with A as the
    /// solution of the same equation for the data u P.
    fn improve(&mut self, fit: &mut Fit<'_>, level: f64, without_interbed: bool) -> Result<()> {
        let Self { srme: Srme { survey, .. }, traces, ref data, times_at_once, .. } = *self;
        let inverse: Spectrum = fit.inverse().iter().map(|value| value / traces.unit).collect();
        let solver = SolverSettings::new(Solver::Gmres).iterations(ITERATIONS);
        let (primaries, _) = self.feedback.solve(copy(data)?, &inverse, solver.tolerance(2e-3), self.observer)?;
        let bounced = self.feedback.bounce(&primaries, &self.to_unit())?;
        let (change, _) = self.feedback.solve(bounced, &inverse, solver.tolerance(2e-2), self.observer)?;
        let [mut spectra, change] = [primaries, change].map(|gathers| traces.of(&gathers, survey));
        if without_interbed {
            Interbed { survey, traces, data, times_at_once }.remove(self.feedback, fit, &mut spectra, self.observer)?;
        }
        fit.improve(&Primaries { spectra: &spectra, change: Some(&change) }, level);
        Ok(())
    }

    fn estimate(&self, fit: &Fit<'_>, scale: f64) -> Estimate {
        let sampling = &self.srme.result.sampling;
        let fft = RealFft::new(sampling.fft_length);
        let factor = self.traces.unit / (fft.length() as f64 * sampling.dt);
        let spectrum: Vec<_> = fit.wavelet().into_iter().map(|value| narrow(value * factor)).collect();
        let mut samples = vec![0.0; fft.length()];
        fft.inverse_dft(&spectrum, &mut samples, &mut vec![0.0; fft.scratch_len()]);
        let negative = fft.length() / 2;
        samples.rotate_right(negative);
        Estimate {
            wavelet: Wavelet::Timed { samples, dt: sampling.dt, start: -(negative as f64) * sampling.dt },
            scale,
            misfit: fit.misfit(),
            first_reflection: self.traces.first_arrival - fit.lateness(),
            is_dense: self.earth == Earth::Dense,
        }
    }
}

fn no_multiples() -> Error {
    bad_input!(
        "no surface multiples can be told in the data. They may have been removed already, be too weak beside dense \
         reflections or noise, or be aliased"
    )
}
