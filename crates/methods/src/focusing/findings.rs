//! How the solves of all points ended, and what they say of the data.

use rayon::prelude::*;
use redatum_error::Result;
use redatum_ops::solve::{SolverSettings, Stop};
use redatum_seismic::geometry::median;
use redatum_seismic::marchenko::{Diagnosis, Settings};
use redatum_store::{Ending, Solved, Store};

/// A solve that the default stop ends above this residual has left part of the data unexplained.
const ALARMING_RESIDUAL: f32 = 0.05;
/// An earth returns between these shares of a wave. The upper one allows for an FFT's leakage.
const LEAST_GAIN: f64 = 0.003;
const GREATEST_GAIN: f64 = 1.05;
/// A point's own best factor strays between these on data of the right scale.
const LEAST_FACTOR: f64 = 0.7;
const GREATEST_FACTOR: f64 = 1.6;
/// The first arrival of g⁺ may exceed the direct wave by this much through rounding and the aperture.
const GREATEST_TRANSMISSION: f64 = 1.05;

/// How the solves of a job ended.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Outcome {
    /// The largest relative residual that a point ended at.
    pub largest_residual: f32,
    /// The most iterations that a point took.
    pub most_iterations: usize,
    /// The points that ended above the tolerance.
    pub above_tolerance: Vec<usize>,
    endings: Vec<Ending>,
}

impl Outcome {
    /// Sums up one ending for each point.
    pub fn new(endings: Vec<Ending>, solver: &SolverSettings) -> Self {
        let tolerance = solver.target().unwrap_or(f64::INFINITY);
        Self {
            largest_residual: endings.iter().map(|ending| ending.residual).fold(0.0, f32::max),
            most_iterations: endings.iter().map(|ending| ending.iterations).max().unwrap_or(0),
            above_tolerance: (0..endings.len()).filter(|&at| f64::from(endings[at].residual) > tolerance).collect(),
            endings,
        }
    }

    /// Of all the points of a store, whichever run solved them.
    ///
    /// # Errors
    /// If a point is missing or damaged.
    pub fn of_store(store: &Store, solver: &SolverSettings) -> Result<Self> {
        let solved = Solved::new(store)?;
        let read = || (0..solved.count()).into_par_iter().map(|unit| solved.ending(unit)).collect::<Result<_>>();
        Ok(Self::new(store.in_parallel(read)?, solver))
    }

    /// How many points stopped for this reason.
    pub fn count(&self, stop: Stop) -> usize {
        self.endings.iter().filter(|ending| ending.stop == Some(stop)).count()
    }

    /// The median over the points of the share of the direct wave that the scaled kernel returns.
    pub fn gain(&self) -> Option<f64> {
        self.median_of(|diagnosis| Some(diagnosis.gain))
    }

    /// The median over the points of the overburden's transmission.
    pub fn transmission(&self) -> Option<f64> {
        self.median_of(|diagnosis| diagnosis.transmission)
    }

    fn median_of(&self, value: impl Fn(Diagnosis) -> Option<f64>) -> Option<f64> {
        let values: Vec<_> = self.endings.iter().filter_map(|ending| value(ending.diagnosis?)).collect();
        (!values.is_empty()).then(|| median(values))
    }

    /// Reasons to doubt Marchenko's result. Probes that found the scale know it better than the points do.
    pub fn warnings(&self, settings: &Settings, is_scale_found: bool) -> Vec<String> {
        let scale = self.doubt_gain().or_else(|| self.doubt_scale(settings.scale).filter(|_| !is_scale_found));
        let transmission = settings.true_amplitude.and_then(|_| self.doubt_transmission());
        [scale, self.doubt_residuals(&settings.solver), transmission].into_iter().flatten().collect()
    }

    fn doubt_gain(&self) -> Option<String> {
        let gain = self.gain()?;
        if gain == 0.0 {
            Some("the kernel or the direct wave is zero in their common band, so g- is zero too".into())
        } else if gain < LEAST_GAIN {
            Some(format!(
                "the data is too weak for a reflection response: it returns {gain:.1e} of the direct wave, where an earth \
                 returns 0.01 to 1. No multiple is removed, however small the residual. Give --scale auto"
            ))
        } else {
            (gain > GREATEST_GAIN).then(|| {
                format!(
                    "the data is too strong for a reflection response: it returns {gain:.3e} times the direct wave, and \
                     no earth returns more than 1. Give --scale auto; heavy noise or aliasing does this too"
                )
            })
        }
    }

    fn doubt_scale(&self, scale: f64) -> Option<String> {
        let factor = self.median_of(|diagnosis| diagnosis.best_factor)?;
        let fault = if factor < 1.0 { "strong" } else { "weak" };
        (!(LEAST_FACTOR..=GREATEST_FACTOR).contains(&factor)).then(|| {
            format!(
                "the data seems too {fault}: the multiples cancel best at a scale of about {:.1e}, not {scale}, so they \
                 are not removed. Give --scale auto, which finds it more exactly",
                factor * scale
            )
        })
    }

    fn doubt_residuals(&self, solver: &SolverSettings) -> Option<String> {
        let is_alarming = |&&point: &&usize| {
            let Ending { stop, residual, .. } = self.endings[point];
            stop != Some(Stop::NoGain) || residual > ALARMING_RESIDUAL
        };
        let alarming: Vec<_> = self.above_tolerance.iter().filter(is_alarming).collect();
        let &&first = alarming.first()?;
        let way_out = if self.endings[first].stop == Some(Stop::NoGain) {
            ". More iterations would only fit those errors, so the best one is kept"
        } else {
            "; otherwise allow more iterations"
        };
        Some(format!(
            "{} of {} point(s), first point {first}, ended above the tolerance of {}, with residuals up to {:.3e} after \
             {} iterations. They are kept. Likely causes are a wrong scale of the reflection response, dead traces, \
             noise, or stations too far apart{way_out}",
            alarming.len(),
            self.endings.len(),
            solver.target()?,
            self.largest_residual,
            self.most_iterations
        ))
    }

    fn doubt_transmission(&self) -> Option<String> {
        let is_wrong = |ending: &Ending| {
            ending.diagnosis.is_some_and(|found| found.transmission.is_none_or(|value| value > GREATEST_TRANSMISSION))
        };
        let first = self.endings.iter().position(is_wrong)?;
        Some(format!(
            "for {} point(s), first point {first}, the first arrival of g+ gives no transmission between 0 and 1, so the \
             amplitudes are not true. Check the scale of the data, and the direct wave",
            self.endings.iter().filter(|ending| is_wrong(ending)).count()
        ))
    }
}
