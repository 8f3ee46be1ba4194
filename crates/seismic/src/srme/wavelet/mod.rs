//! The wavelet at its true scale, by sparse inversion of a few traces.
//!
//! As in the estimation of primaries by sparse inversion (EPSI; van Groenestijn and Verschuur), the primaries are a few
//! reflections through one wavelet, and ever weaker ones are let in. Their shape gives that of the wavelet. Its size,
//! sign and delay come from the multiples, which vanish only if all three are right.

mod fit;
mod frame;
mod interbed;
mod scan;
mod spikes;
mod traces;

use ndarray::Array3;
use num_complex::Complex64;
use redatum_error::{Result, bad_input, ensure};
use redatum_ops::solve::{Observer, Solver, SolverSettings};
use redatum_ops::{Evaluator, KernelSpec, RealFft};
use serde::{Deserialize, Serialize};

use super::feedback::{Feedback, bytes_per_column};
use super::{Srme, largest};
use crate::transform::narrow;
use crate::units::rounded;
use crate::{Sampling, Survey, Wavelet};
use fit::{Fit, Primaries};
use frame::Spectrum;
use interbed::Interbed;
use scan::{Match, Scan};
use traces::Traces;

/// The default length of a wavelet, in dominant periods of the data.
const PERIODS: f64 = 9.0;
/// The most taps of a wavelet.
const MOST_TAPS: f64 = 400.0;
const ITERATIONS: usize = 15;
/// The most times whose internal multiples one pass predicts.
const TIMES_AT_ONCE: u64 = 4;
/// The bounces fade over this share of the survey's width, or else its edge would diffract into the traces.
const EDGE_TAPER: f64 = 0.25;
/// The matches of the scan that are tried in earnest.
const RIVALS: usize = 3;
/// A match that gains less than this happens by chance.
const LEAST_GAIN: f64 = 0.045;
/// The best wavelet must have at most this share of the cost of every rival, and of data with no multiples.
const CLEAR_LEAD: f64 = 0.9;

/// What is to be found of a wavelet.
#[derive(Clone, Copy, Debug)]
pub struct Search<'a> {
    /// The spectrum of a wavelet of which only the scale is wanted.
    pub known: Option<&'a [Complex64]>,
    /// The seconds that an unknown one lasts, or by default nine periods of the data.
    pub length: Option<f64>,
    /// Whether a rough answer serves, as for an adaptive subtraction or to confirm a given scale.
    pub is_rough: bool,
    /// The memory that it may take.
    pub room: u64,
}

/// What a search found.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Estimate {
    /// The wavelet that the data has, on the kernel's circular time axis.
    pub wavelet: Wavelet,
    /// Of a wavelet that was given: the factor on the data that fits it.
    pub scale: f64,
    /// The share of the traces that is neither a reflection nor a multiple of one.
    pub misfit: f64,
    /// The seconds of the first reflection's two-way path.
    pub first_reflection: f64,
    /// The dominant period of the data.
    pub period: f64,
}

/// Levels that fall evenly by ratio.
fn levels(first: f64, last: f64, count: i32) -> impl Iterator<Item = f64> {
    (0..count).map(move |index| first * (last / first).powf(f64::from(index) / f64::from(count - 1)))
}

impl Srme {
    /// The memory that [`Srme::search`] takes.
    pub fn search_bytes(&self) -> u64 {
        2 * self.gathers_bytes() + (32 << 20)
    }

    /// Estimates the wavelet, or its scale.
    ///
    /// # Errors
    /// Of the inner kind if the data cannot tell it, with the cause. Of the outer if a product fails, or the observer
    /// stops it.
    pub fn search(
        &self,
        evaluator: &mut Evaluator<'_>,
        kernel: KernelSpec,
        search: Search<'_>,
        observer: Observer<'_>,
    ) -> Result<Result<Estimate>> {
        let survey = &self.survey;
        let taper = self.footprint.edge_taper(&survey.receivers, EDGE_TAPER * traces::width(survey));
        // A swath can be so narrow that every station lies near its edge.
        let highest = taper.iter().copied().fold(0.0, f64::max);
        let mut feedback =
            Feedback { evaluator, kernel, sampling: survey.sampling, taper: (highest > 0.9).then_some(taper) };
        let sources = traces::sources(survey);
        let data = feedback.rows(&sources)?;
        let traces = match Traces::new(survey, &sources, &data) {
            Ok(traces) => traces,
            Err(cause) => return Ok(Err(cause)),
        };
        // The product of two gathers must stay within single precision, whatever their unit.
        let bounced = traces.of(feedback.bounce(&data, &flat(survey, &traces))?.view(), survey);
        let stabilisation = self.settings.stabilisation;
        let times_at_once = (search.room / self.gathers_bytes()).clamp(1, TIMES_AT_ONCE) as usize;
        let mut inversion = Inversion {
            survey,
            sampling: self.result.sampling,
            traces: &traces,
            stabilisation,
            times_at_once,
            feedback,
            data,
            bounced,
            observer,
        };
        match search.known {
            None => inversion.wavelet(search.length, search.is_rough),
            Some(spectrum) => inversion.scale(spectrum, search.is_rough),
        }
    }

    fn gathers_bytes(&self) -> u64 {
        traces::GATHERS as u64 * bytes_per_column(&self.survey, ITERATIONS + 2)
    }
}

/// The filter that takes the kernel to the unit of the traces.
fn flat(survey: &Survey, traces: &Traces) -> Spectrum {
    vec![(1.0 / traces.unit).into(); survey.sampling.frequencies]
}

struct Inversion<'a, 'e, 'k, 'o> {
    survey: &'a Survey,
    /// The kernel's own time axis.
    sampling: Sampling,
    traces: &'a Traces,
    stabilisation: f64,
    times_at_once: usize,
    feedback: Feedback<'e, 'k>,
    /// The gathers that the traces are from.
    data: Array3<f32>,
    /// The traces after one more trip from the surface.
    bounced: Vec<Spectrum>,
    observer: Observer<'o>,
}

impl<'a> Inversion<'a, '_, '_, '_> {
    fn wavelet(&mut self, length: Option<f64>, is_rough: bool) -> Result<Result<Estimate>> {
        let frame = &self.traces.frame;
        let length = length.unwrap_or(PERIODS * frame.period);
        let [shortest, longest] = [2.0 * frame.period, (MOST_TAPS * frame.step).min(self.survey.sampling.duration())];
        ensure!(
            (shortest..=longest).contains(&length) || length == PERIODS * frame.period,
            "`wavelet_length` is {length} s; for this data it must be {} to {} s",
            rounded(shortest),
            rounded(longest)
        );
        let mut shape = Fit::of_any_shape(self.traces, length.min(longest), self.stabilisation);
        for level in levels(0.5, 0.15, 5) {
            shape.measure_noise();
            shape.improve(&self.recorded(), level);
        }
        // The wavelet cannot come later than the first arrival, which takes some time of its own.
        let latest = (6.0 * frame.period).min(self.traces.first_arrival - frame.period);
        let matches = Scan::new(self.traces, &self.bounced, &shape.inverse()).matches(-1.5 * frame.period, latest);
        let Some(best) = matches.first().filter(|best| best.gain > if is_rough { 0.0 } else { LEAST_GAIN }) else {
            return Ok(Err(no_multiples()));
        };
        if is_rough {
            return Ok(Ok(self.estimate(&shape.altered(best.factor, best.delay), 1.0)));
        }
        let mut fit = match self.choose(&shape, &matches[..RIVALS.min(matches.len())])? {
            Ok(fit) => fit,
            Err(cause) => return Ok(Err(cause)),
        };
        for level in levels(0.06, 0.015, 5) {
            fit.measure_noise();
            self.improve(&mut fit, level, false)?;
        }
        self.refine(fit).map(|fit| Ok(self.estimate(&fit, 1.0)))
    }

    fn scale(&mut self, spectrum: &[Complex64], is_rough: bool) -> Result<Result<Estimate>> {
        let frame = &self.traces.frame;
        let given = Fit::of_known_shape(self.traces, &spectrum[..frame.omega.len()], self.stabilisation);
        let scan = Scan::new(self.traces, &self.bounced, &given.inverse());
        let reach = 4.0 * frame.period;
        let stated = scan.best_at(0.0);
        let best = scan.matches(-reach, reach).first().copied().unwrap_or(stated);
        if best.gain < LEAST_GAIN {
            return Ok(Err(no_multiples()));
        }
        if stated.gain < 0.6 * best.gain {
            return Ok(Err(bad_input!(
                "the multiples match best if the wavelet is {:.3} s {}. Check its zero time, which `wavelet_zero` sets",
                best.delay.abs(),
                if best.delay > 0.0 { "later" } else { "earlier" }
            )));
        }
        let mut fit = given.altered(stated.factor, 0.0);
        for level in levels(0.12, 0.03, 3) {
            fit.measure_noise();
            self.improve(&mut fit, level, false)?;
        }
        if !is_rough {
            fit = self.refine(fit)?;
        }
        let scale = stated.factor.signum() * largest(&given.wavelet()) / largest(&fit.wavelet());
        Ok(Ok(self.estimate(&fit, scale)))
    }

    /// Takes each match a few steps further, and returns the one that clearly leaves the sparsest traces.
    fn choose(&mut self, shape: &Fit<'a>, matches: &[Match]) -> Result<Result<Fit<'a>>> {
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
        if std::env::var("TRACE").is_ok() {
            eprintln!(
                "gain {:.3} untouched {:.2} rivals {:.2?}",
                matches[0].gain,
                best.cost / untouched.cost,
                rivals.iter().filter(differs).map(|r| best.cost / r.cost).collect::<Vec<_>>()
            );
        }
        Ok(if best.cost > CLEAR_LEAD * untouched.cost {
            Err(no_multiples())
        } else if rivals.iter().filter(differs).any(|rival| best.cost > CLEAR_LEAD * rival.cost) {
            Err(bad_input!(
                "wavelets of different delays explain the data about equally well, since its reflections are too dense \
                 or its multiples too few"
            ))
        } else {
            Ok(best)
        })
    }

    /// The traces as if they had no multiples.
    fn recorded(&self) -> Primaries<'a> {
        Primaries { spectra: &self.traces.spectra, change: None }
    }

    /// Lets in the weakest reflections. Aliasing or a small survey can spoil the prediction of internal multiples, so it
    /// is used only if it leaves sparser traces.
    fn refine(&mut self, mut fit: Fit<'a>) -> Result<Fit<'a>> {
        fit.measure_noise();
        let mut plain = fit.clone();
        for level in levels(0.03, 0.008, 5) {
            self.improve(&mut plain, level, false)?;
            self.improve(&mut fit, level, true)?;
        }
        if std::env::var("TRACE").is_ok() {
            eprintln!("gain mme {:.2}", fit.cost / plain.cost);
        }
        Ok(if fit.cost < plain.cost { fit } else { plain })
    }

    /// Finds the primaries u for the wavelet so far, and improves it. With A its inverse, u changes with A as the
    /// solution of the same equation for the data u P.
    fn improve(&mut self, fit: &mut Fit<'_>, level: f64, without_interbed: bool) -> Result<()> {
        let Self { survey, traces, ref data, times_at_once, .. } = *self;
        let inverse: Spectrum = fit.inverse().iter().map(|value| value / traces.unit).collect();
        let solver = SolverSettings::new(Solver::Gmres).iterations(ITERATIONS);
        let (primaries, _) = self.feedback.solve(data.clone(), &inverse, solver.tolerance(2e-3), self.observer)?;
        let bounced = self.feedback.bounce(&primaries, &flat(survey, traces))?;
        let (change, _) = self.feedback.solve(bounced, &inverse, solver.tolerance(2e-2), self.observer)?;
        let [mut spectra, change] = [primaries, change].map(|gathers| traces.of(gathers.view(), survey));
        if without_interbed {
            Interbed { survey, traces, data, times_at_once }.remove(
                &mut self.feedback,
                fit,
                &mut spectra,
                self.observer,
            )?;
        }
        fit.improve(&Primaries { spectra: &spectra, change: Some(&change) }, level);
        Ok(())
    }

    fn estimate(&self, fit: &Fit<'_>, scale: f64) -> Estimate {
        let sampling = &self.sampling;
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
            period: self.traces.frame.period,
        }
    }
}

fn no_multiples() -> redatum_error::Error {
    bad_input!(
        "no surface multiples can be told in the data. They may have been removed already, be too weak beside dense \
         reflections or noise, or be aliased"
    )
}
