//! How the solves of all points ended, and what they say of the data.

use ndarray::Array3;
use redatum_error::{Result, give_warning};
use redatum_job::{Answer, Finished};
use redatum_ops::solve::{Report, SolverSettings, Stop};
use redatum_seismic::geometry::median;
use redatum_seismic::marchenko::{Diagnosis, ScaleEstimate, Scheme};
use redatum_store::{Axis, Coordinate, Output};
use serde_json::json;

use super::Focusing;

/// Each stop with its key in the JSON and its words. A store holds a stop's place in this list, which never changes.
const STOPS: [(Stop, &str, &str); 5] = [
    (Stop::Converged, "tolerance", "at the tolerance"),
    (Stop::IterationLimit, "iteration_limit", "at the last iteration"),
    (Stop::Exhausted, "precision", "at the limit of single precision"),
    (Stop::Diverged, "diverged", "diverging"),
    (Stop::NoGain, "no_gain", "where more iterations stopped helping"),
];
/// A found scale that may be off by more than this share draws a warning.
const UNSURE: f64 = 0.1;
/// A solve that the default stop ends above this residual has left part of the data unexplained.
const ALARMING_RESIDUAL: f32 = 0.05;
/// That of Rayleigh-Marchenko lingers at the survey's edges after the fields have settled.
const ALARMING_RAYLEIGH_RESIDUAL: f32 = 0.1;
/// An earth returns between these shares of a wave. The upper one allows for an FFT's leakage.
const LEAST_GAIN: f64 = 0.003;
const GREATEST_GAIN: f64 = 1.05;
/// A sea surface sends the wave down again, so the stations see it more than once.
const GREATEST_GAIN_UNDER_A_SURFACE: f64 = 2.0;
/// A point's own best factor strays between these on data of the right scale.
const LEAST_FACTOR: f64 = 0.7;
const GREATEST_FACTOR: f64 = 1.6;
/// The first arrival of g⁺ may exceed the direct wave by this much through rounding and the aperture.
const GREATEST_TRANSMISSION: f64 = 1.05;

/// The axis of a unit's diagnostics: its stop, its gain, and its best factor.
pub(crate) fn diagnostics_axis() -> Axis {
    Axis { name: "diagnostic", coordinate: Coordinate::Count(3) }
}

/// `[unit, 1, diagnostic]`
fn diagnostics_of(reports: &[Report], diagnoses: &[Diagnosis]) -> Array3<f32> {
    Array3::from_shape_fn((reports.len(), 1, 3), |(unit, _, column)| {
        let stop = STOPS.iter().position(|&(stop, ..)| stop == reports[unit].stop).unwrap_or(STOPS.len());
        [stop as f64, diagnoses[unit].gain, diagnoses[unit].best_factor.unwrap_or(f64::NAN)][column] as f32
    })
}

impl Focusing {
    /// The arrays that tell how the solves of these units went.
    pub fn finding_outputs(&self, units: &'static str) -> Vec<Output> {
        let diagnostics = Output::new("diagnostics", "stop, gain and best scale", &[units, "diagnostic"]);
        [diagnostics].into_iter().chain(self.surface_output(units)).collect()
    }

    /// The values of [`Focusing::finding_outputs`].
    pub fn findings_of(&self, reports: &[Report], diagnoses: &[Diagnosis]) -> Vec<Array3<f32>> {
        [diagnostics_of(reports, diagnoses)].into_iter().chain(self.surface_values(diagnoses)).collect()
    }

    /// Says why the solves stopped and what they found of the data, and warns of what is wrong with it.
    /// The warnings call a unit by this `noun`.
    pub fn report(&self, noun: &str, finished: &Finished<'_>, answer: &mut Answer) -> Result<()> {
        let findings = Findings {
            noun,
            finished,
            scheme: self.marchenko.settings().scheme,
            diagnostics: finished.rows("diagnostics")?,
            transmissions: finished.rows("transmission")?.concat(),
        };
        let settings = self.marchenko.settings();
        let count = |stop| (0..findings.diagnostics.len()).filter(|&unit| findings.stop(unit) == Some(stop)).count();
        let reasons = STOPS.into_iter().filter(|&(stop, ..)| count(stop) > 0);
        let reasons: Vec<_> = reasons.map(|(stop, _, words)| format!("{} {words}", count(stop))).collect();
        if !reasons.is_empty() {
            answer.text += &format!("\nStopped: {}", reasons.join(", "));
        }
        self.report_tuning(answer);
        if let Some(ScaleEstimate { scale, uncertainty, multiples }) = self.estimate {
            answer.text += &format!(
                "\nThe scale is {scale:.3e}, to within {:.1}%: it removes {:.0}% of the field at deep points as multiples",
                100.0 * uncertainty,
                100.0 * multiples
            );
        }
        if let Some(gain) = findings.gain() {
            answer.text += &format!("\nThe data returns {gain:.2e} of the direct wave");
        }
        let transmission = median_of(findings.transmissions.iter().copied());
        if let Some(transmission) = transmission {
            answer.text += &format!("\nThe overburden's transmission, {transmission:.3}, is divided out");
        }
        // A run in which a point diverges has no answer.
        let stops = STOPS.into_iter().filter(|&(stop, ..)| stop != Stop::Diverged);
        answer.json["stops"] = stops.map(|(stop, key, _)| (key, count(stop))).collect();
        answer.json["gain"] = json!(findings.gain());
        answer.json["scale"] = json!(settings.scale);
        answer.json["scale_uncertainty"] = json!(self.estimate.map(|estimate| estimate.uncertainty));
        answer.json["transmission"] = json!(transmission);

        // Probes that found the scale know it better than the points do.
        let scale = self.estimate.map_or_else(|| findings.doubt_scale(settings.scale), doubt_estimate);
        let surface = self.report_surface(finished, answer)?;
        // No scale cancels multiples that the equations do not expect.
        let scale = scale.filter(|_| surface.is_none() || settings.scheme == Scheme::FreeSurface);
        let doubts = [
            surface,
            findings.doubt_gain().or(scale),
            findings.doubt_residuals(&settings.solver),
            findings.doubt_transmission(),
        ];
        doubts.into_iter().flatten().for_each(give_warning);
        Ok(())
    }
}

fn doubt_estimate(estimate: ScaleEstimate) -> Option<String> {
    (estimate.uncertainty > UNSURE).then(|| {
        format!(
            "the scale is unsure: factors up to {:.0}% from it cancel the multiples nearly as well. Weak multiples \
             do this. So do noise and aliasing, which may also make the scale too small",
            100.0 * estimate.uncertainty
        )
    })
}

/// The median of those values that are not NaN.
fn median_of(values: impl Iterator<Item = f32>) -> Option<f64> {
    let known: Vec<_> = values.filter(|value| !value.is_nan()).map(f64::from).collect();
    (!known.is_empty()).then(|| median(known))
}

/// What a finished result holds of its solves. A list is empty if its store has no such array.
struct Findings<'a> {
    noun: &'a str,
    finished: &'a Finished<'a>,
    scheme: Scheme,
    diagnostics: Vec<Vec<f32>>,
    transmissions: Vec<f32>,
}

impl Findings<'_> {
    fn stop(&self, unit: usize) -> Option<Stop> {
        STOPS.get(*self.diagnostics.get(unit)?.first()? as usize).map(|&(stop, ..)| stop)
    }

    fn gain(&self) -> Option<f64> {
        median_of(self.diagnostics.iter().filter_map(|row| row.get(1).copied()))
    }

    fn doubt_gain(&self) -> Option<String> {
        let gain = self.gain()?;
        let (greatest, way_out) = match self.scheme {
            Scheme::Plain => (GREATEST_GAIN, "Give `scale` auto"),
            Scheme::FreeSurface => (GREATEST_GAIN_UNDER_A_SURFACE, "Give `scale` auto"),
            Scheme::Sparse { free_surface: false } => (GREATEST_GAIN, "Give the `scale` that it needs"),
            Scheme::Sparse { free_surface: true } => (GREATEST_GAIN_UNDER_A_SURFACE, "Give the `scale` that it needs"),
            Scheme::Rayleigh => (GREATEST_GAIN, "Give both kernels one unit, as `redatum separate` does"),
        };
        if gain == 0.0 {
            Some("the kernel or the direct wave is zero in their common band, so g- is zero too".into())
        } else if gain < LEAST_GAIN {
            Some(format!(
                "the data is too weak for a reflection response: it returns {gain:.1e} of the direct wave, where an earth \
                 returns 0.01 to 1. No multiple is removed, however small the residual. {way_out}"
            ))
        } else {
            (gain > greatest).then(|| {
                format!(
                    "the data is too strong for a reflection response: it returns {gain:.3e} times the direct wave, and \
                     no earth returns more than 1. {way_out}; heavy noise or aliasing does this too"
                )
            })
        }
    }

    fn doubt_scale(&self, scale: f64) -> Option<String> {
        let factor = median_of(self.diagnostics.iter().filter_map(|row| row.get(2).copied()))?;
        let (fault, other_causes) =
            if factor < 1.0 { ("strong", ". Aliasing and heavy noise look like this too") } else { ("weak", "") };
        (!(LEAST_FACTOR..=GREATEST_FACTOR).contains(&factor)).then(|| {
            format!(
                "the data seems too {fault}: the multiples cancel best at a scale of about {:.1e}, not {scale}, so they \
                 are not removed. Give `scale` auto, which finds it more exactly{other_causes}",
                factor * scale
            )
        })
    }

    fn doubt_residuals(&self, solver: &SolverSettings) -> Option<String> {
        let noun = self.noun;
        let Finished { endings, above_tolerance, .. } = self.finished;
        let is_alarming = |&unit: &usize| {
            if self.scheme == Scheme::Rayleigh && solver.has_default_stop() {
                return endings[unit].residual > ALARMING_RAYLEIGH_RESIDUAL;
            }
            self.stop(unit) != Some(Stop::NoGain) || endings[unit].residual > ALARMING_RESIDUAL
        };
        let alarming: Vec<_> = above_tolerance.iter().copied().filter(is_alarming).collect();
        let &first = alarming.first()?;
        let way_out = if self.stop(first) == Some(Stop::NoGain) {
            ". More iterations would only fit those errors, so the best one is kept"
        } else {
            "; otherwise allow more iterations"
        };
        let cause = if self.scheme == Scheme::Rayleigh {
            "a poor separation of the two kernels, a narrow spread of receivers"
        } else {
            "a wrong scale of the reflection response"
        };
        Some(format!(
            "{} of {} {noun}(s), first {noun} {first}, ended above the tolerance of {}, with residuals up to {:.3e} after \
             {} iterations. They are kept. Likely causes are {cause}, dead traces, \
             noise, or stations too far apart{way_out}",
            alarming.len(),
            endings.len(),
            solver.target()?,
            endings.iter().map(|ending| ending.residual).fold(0.0, f32::max),
            endings.iter().map(|ending| ending.iterations).max()?
        ))
    }

    fn doubt_transmission(&self) -> Option<String> {
        let is_wrong = |value: &f32| value.is_nan() || f64::from(*value) > GREATEST_TRANSMISSION;
        let first = self.transmissions.iter().position(is_wrong)?;
        let noun = self.noun;
        Some(format!(
            "for {} {noun}(s), first {noun} {first}, the first arrival of g+ gives no transmission between 0 and 1, so the \
             amplitudes are not true. Check the scale of the data, and the direct wave",
            self.transmissions.iter().filter(|value| is_wrong(value)).count()
        ))
    }
}
