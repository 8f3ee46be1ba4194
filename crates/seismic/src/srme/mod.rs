//! Surface-related multiple elimination: by inversion, or by one prediction and an adaptive subtraction.
//!
//! A sea surface reflects with −1, so the kernel P of the data and the response R with no such surface obey
//! P = S R − R P, where S is the spectrum of the wavelet. Each source's row of that equation is a problem of its own.

mod subtraction;
mod wavelet;

use std::ops::RangeInclusive;

use ndarray::Array3;
use num_complex::Complex64;
use redatum_error::{Result, ensure};
use redatum_ops::solve::{Observer, Report, Solver, SolverSettings, Stop};
use redatum_ops::vector::add_scaled;
use redatum_ops::{Evaluator, KernelSpec};

use crate::feedback::{self, Feedback, ensure_no_wrap_around, ensure_square};
use crate::geometry::{Footprint, median_depth};
use crate::units::rounded;
use crate::{Survey, Wavelet};
pub use wavelet::{Estimate, Search};

/// The depths at which sources and cables are towed, in metres.
const TOWED: RangeInclusive<f64> = 0.5..=50.0;

/// Values on frequencies from zero up.
pub type Spectrum = Vec<Complex64>;

/// What comes out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Part {
    /// The reflection response at true amplitude, free of the multiples and the wavelet.
    Response,
    /// The data without its surface multiples.
    Primaries,
    /// Those multiples.
    Multiples,
}

/// How the multiples are removed.
#[derive(Clone, Copy, Debug)]
pub struct Settings {
    /// What comes out.
    pub part: Part,
    /// Whether one prediction is subtracted adaptively, in the place of the inversion.
    pub is_classic: bool,
    /// The share of the wavelet's largest amplitude below which its removal is damped.
    pub stabilisation: f64,
    /// The most iterations of GMRES.
    pub iterations: usize,
    /// The relative residual at which a source stops, if any.
    pub tolerance: Option<f64>,
}

/// The removal of surface multiples from the kernel of one survey.
pub struct Srme {
    /// With the time axis on which the work is done.
    survey: Survey,
    /// That of the result.
    result: Survey,
    footprint: Footprint,
    settings: Settings,
}

impl Srme {
    /// Checks the survey and the settings.
    ///
    /// # Errors
    /// If sources and receivers are not co-located, or a setting is out of range.
    pub fn new(survey: Survey, settings: Settings) -> Result<Self> {
        let footprint = Footprint::new(&survey.receivers, survey.dimensions)?;
        ensure_square(&survey, &footprint, "srme")?;
        let stabilisation = settings.stabilisation;
        ensure!(
            stabilisation > 0.0 && stabilisation < 1.0,
            "`stabilisation` is {stabilisation}; a share of the wavelet's amplitude lies above 0 and below 1"
        );
        let sampling = survey.sampling;
        ensure_no_wrap_around(&sampling)?;
        let mut result = survey.clone();
        if settings.part == Part::Response && TOWED.contains(&median_depth(&survey.receivers)) {
            result.sources.iter_mut().chain(&mut result.receivers).for_each(|station| station[2] = 0.0);
        }
        let survey = Survey { sampling: feedback::coarsest(sampling), ..survey };
        let srme = Self { survey, result, footprint, settings };
        srme.solver().check().map(|()| srme)
    }

    /// The survey of the result.
    ///
    /// The multiples are timed by the sea surface, and the wavelet takes up the ghosts and the depth of the stations. So
    /// the response of towed stations is that at z = 0.
    pub fn result(&self) -> &Survey {
        &self.result
    }

    /// A warning if the stations cannot be towed under a sea surface at z = 0.
    pub fn depth_warning(&self) -> Option<String> {
        let depth = median_depth(&self.survey.receivers);
        (depth.abs() > *TOWED.end()).then(|| {
            format!(
                "the stations lie at z = {} m, and are taken to be at the sea surface. If they are on the sea bed, use \
                 `redatum separate` instead",
                rounded(depth)
            )
        })
    }

    /// The solver of each source's equation.
    pub fn solver(&self) -> SolverSettings {
        let mut solver = SolverSettings::new(Solver::Gmres).iterations(self.settings.iterations);
        solver.tolerance = self.settings.tolerance;
        solver
    }

    /// The most memory that one source takes.
    pub fn bytes_per_source(&self) -> u64 {
        let iterations = if self.settings.is_classic { 0 } else { self.settings.iterations };
        feedback::bytes_per_column(&self.survey, iterations)
    }

    /// S, on the kernel's frequencies. With no wavelet, it is one.
    ///
    /// # Errors
    /// If the wavelet cannot be sampled at the kernel's dt, or has nothing in its band.
    pub fn spectrum(&self, wavelet: Option<&Wavelet>) -> Result<Spectrum> {
        let sampling = &self.result.sampling;
        let Some(wavelet) = wavelet else { return Ok(vec![Complex64::ONE; sampling.frequencies]) };
        Ok(wavelet.spectrum_in_band(sampling)?.0)
    }

    /// The rows `[source, frequency, receiver]` of the result, with real and imaginary parts in turn, for data whose
    /// wavelet has the `spectrum` S.
    ///
    /// # Errors
    /// If a product fails or overflows, or the observer stops the solve.
    pub fn solve(
        &self,
        evaluator: &mut Evaluator<'_>,
        kernel: KernelSpec,
        spectrum: &[Complex64],
        sources: &[usize],
        observer: Observer<'_>,
    ) -> Result<(Array3<f32>, Vec<Report>)> {
        let inverse = inverse(spectrum, self.settings.stabilisation);
        let mut feedback = Feedback { evaluator, kernel, sampling: self.survey.sampling, taper: None };
        let data = feedback.rows(sources)?;
        let Settings { part, is_classic, .. } = self.settings;
        let mut recorded = if part == Part::Multiples { feedback::copy(&data)? } else { Vec::new() };
        let (primaries, reports) = if is_classic {
            let mut models = feedback.bounce(&data, &inverse)?;
            let matching = subtraction::Matching::new(&self.survey, spectrum);
            for (model, data) in models.iter_mut().zip(&data) {
                matching.adapt(model, data);
                add_scaled(model, 1.0, data);
            }
            (models, vec![Report::new(Vec::new(), Stop::Converged); sources.len()])
        } else {
            feedback.solve(data, &inverse, self.solver(), observer)?
        };
        let sampling = &self.survey.sampling;
        let rows = match part {
            Part::Response => feedback::to_rows(&primaries, Some(&inverse), sampling),
            Part::Primaries => feedback::to_rows(&primaries, None, sampling),
            Part::Multiples => {
                recorded.iter_mut().zip(&primaries).for_each(|(data, primaries)| add_scaled(data, -1.0, primaries));
                feedback::to_rows(&recorded, None, sampling)
            }
        };
        Ok((rows, reports))
    }
}

fn largest(spectrum: &[Complex64]) -> f64 {
    spectrum.iter().map(|value| value.norm()).fold(0.0, f64::max)
}

/// 1/S, which fades where S is below `stabilisation` times its largest value.
///
/// With fourth powers the damping leaves the strong frequencies alone, whose multiples would otherwise not cancel.
fn inverse(spectrum: &[Complex64], stabilisation: f64) -> Spectrum {
    let peak = largest(spectrum);
    let invert = |value: &Complex64| {
        let value = value / peak;
        value.conj() / (value.norm_sqr().powi(2) + stabilisation.powi(4)).sqrt() / peak
    };
    spectrum.iter().map(invert).collect()
}
