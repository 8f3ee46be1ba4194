//! What `primaries` says of its kernel and of its result.

use redatum_error::{Error, ErrorKind, Result, bad_input, ensure, give_warning};
use redatum_job::{Answer, Finished};
use redatum_seismic::primaries::Examination;
use redatum_seismic::units::rounded;
use serde_json::json;

use super::MultipleElimination;

/// No earth returns more of a wave than it is sent. Uneven stations and the ends of the band add a little to that.
const GAIN_DOUBT: f64 = 1.15;
const GAIN_REFUSAL: f64 = 1.5;
/// A multiple is smaller than its primary by the square of the gain, so below these it changes nothing.
const WEAK_DOUBT: f64 = 0.1;
const WEAK_REFUSAL: f64 = 0.01;
/// A scale that is off by this share leaves twice that share of the multiples.
const SCALE_DOUBT: f64 = 0.12;
/// A share of surface multiples that can be told lies well above this for marine data, and well below it for any other.
const MARINE: f64 = 0.35;
/// Below this correlation of neighbouring traces, the sums over stations are aliased.
const LEAST_COHERENCE: f64 = 0.3;
/// With more of its energy before the windows open, a gather has a direct wave.
const EARLY_ENERGY: f64 = 0.02;
/// A window that keeps more of its residual has not been solved.
const RESIDUAL_DOUBT: f32 = 0.3;

const SURFACE: &str = "the data has the multiples of a sea surface, which the equations take for primaries. Remove them \
                       first with `redatum srme`";

fn is_marine(examination: &Examination) -> bool {
    examination.surface_multiples.is_some_and(|share| share.abs() > MARINE)
}

/// The scale that is `given`, or else the one that was found. Refuses one at which the equations cannot work.
pub(super) fn scale_in_force(examination: &Examination, given: Option<f64>) -> Result<f64> {
    let found = examination.estimate.as_ref().map(|found| found.scale);
    let scale = given.map_or(found, Ok).map_err(|cause| bad_input!("{cause}"))?;
    let gain = examination.gain * scale.abs();
    let way_out = match (given, found) {
        _ if is_marine(examination) => format!("Besides, {SURFACE}"),
        (Some(_), Ok(found)) => format!("Its multiples cancel at a `scale` of {found:.3e}; give that or auto"),
        (Some(_), Err(_)) => "Check `scale`, and that the data is free of its wavelet".into(),
        (None, _) => "Its scale cannot be found. Check that it is free of its wavelet".into(),
    };
    if gain > GAIN_REFUSAL {
        let message = format!(
            "the equations diverge: at a scale of {scale:.3e} the data returns {gain:.3e} times a wave, and no earth returns \
             more than 1. {way_out}. Surface multiples, a direct wave, heavy noise and aliasing do this too"
        );
        return Err(Error::new(ErrorKind::Diverged, message));
    }
    ensure!(
        gain >= WEAK_REFUSAL,
        "the data is too weak for a reflection response: it returns {gain:.1e} of a wave, where an earth returns 0.01 to 1, \
         so no multiple would be removed. {way_out}"
    );
    Ok(scale)
}

pub(super) fn report(method: &MultipleElimination, finished: &Finished<'_>, answer: &mut Answer) -> Result<()> {
    let Some((examination, scale)) = &method.examined else { return Ok(()) };
    let products = finished.rows("products")?.concat().into_iter().map(f64::from).sum::<f64>();
    let samples = method.sources.len() * method.primaries.survey().sampling.nt;
    let products_per_sample = (products + examination.products as f64) / samples as f64;
    let gains = finished.rows("gains")?.concat().into_iter().map(f64::from);
    let gain = gains.fold(examination.gain * scale.abs(), f64::max);
    let estimate = examination.estimate.as_ref().ok();

    answer.text += &format!(" in a window\nIt took {products_per_sample:.2} products with the kernel for each sample");
    if let (None, Some(estimate)) = (method.given, estimate) {
        answer.text += &format!("\nThe scale is {scale:.3e}, to within {:.1}%", 100.0 * estimate.uncertainty);
    }
    answer.json["products_per_sample"] = products_per_sample.into();
    answer.json["window_offset"] = method.primaries.window_offset().into();
    answer.json["edge_taper"] = method.primaries.edge_taper().into();
    answer.json["gain"] = gain.into();
    answer.json["scale"] = json!(scale);
    answer.json["best_scale"] = json!(estimate.map(|estimate| estimate.scale));
    answer.json["scale_uncertainty"] = json!(estimate.map(|estimate| estimate.uncertainty));
    answer.json["surface_multiples"] = json!(examination.surface_multiples);
    answer.json["coherence"] = examination.coherence.into();

    // No scale cancels multiples that the equations do not expect.
    let strength = if is_marine(examination) {
        Some(SURFACE.into())
    } else {
        doubt_scale(examination, method.given).or_else(|| doubt_gain(gain))
    };
    let doubts = [strength, doubt_coherence(examination), doubt_early_energy(examination), doubt_residuals(finished)];
    doubts.into_iter().flatten().for_each(give_warning);
    Ok(())
}

fn doubt_scale(examination: &Examination, given: Option<f64>) -> Option<String> {
    let found = examination.estimate.as_ref().ok()?;
    let Some(given) = given else {
        return (found.uncertainty > SCALE_DOUBT).then(|| {
            format!(
                "the scale is unsure: factors up to {:.0}% from it cancel the multiples nearly as well. Weak multiples, \
                 noise and aliasing do this",
                100.0 * found.uncertainty
            )
        });
    };
    let ratio = found.scale / given.abs();
    (ratio.max(1.0 / ratio) - 1.0 > SCALE_DOUBT.max(found.uncertainty)).then(|| {
        format!(
            "the multiples cancel best at a `scale` of {}, and not at {given}, so {}. Give auto, unless you know the \
             data's size better",
            rounded(found.scale.copysign(given)),
            if ratio > 1.0 { "part of them is left" } else { "they come back with the other sign" }
        )
    })
}

fn doubt_gain(gain: f64) -> Option<String> {
    if gain < WEAK_DOUBT {
        return Some(format!(
            "the data returns only {gain:.3} of a wave, so next to nothing is removed. Unless the earth's contrasts are \
             that weak, check `scale`, and that the data is free of its wavelet"
        ));
    }
    (gain > GAIN_DOUBT).then(|| {
        format!(
            "the data returns up to {gain:.2} times a wave, and no earth returns more than 1, so the result is not to be \
             trusted. Too large a `scale`, surface multiples, bad traces, heavy noise and aliasing do this"
        )
    })
}

fn doubt_coherence(&Examination { coherence, .. }: &Examination) -> Option<String> {
    (coherence < LEAST_COHERENCE).then(|| {
        format!(
            "neighbouring traces correlate by only {coherence:.2}, so the data is aliased or very noisy, and so are the \
             predicted multiples. Use closer stations, or a lower `wavelet`"
        )
    })
}

fn doubt_early_energy(&Examination { early_energy, .. }: &Examination) -> Option<String> {
    (early_energy > EARLY_ENERGY).then(|| {
        format!(
            "{:.0}% of the middle gather's energy arrives within a wavelet's length of the shot. A direct wave predicts \
             false multiples: prepare the kernel with `mute_velocity`. A reflector that shallow needs a shorter `wavelet`",
            100.0 * early_energy
        )
    })
}

fn doubt_residuals(finished: &Finished<'_>) -> Option<String> {
    let unsolved = finished.above_tolerance.iter().filter(|&&unit| finished.endings[unit].residual > RESIDUAL_DOUBT);
    let first = unsolved.clone().next()?;
    Some(format!(
        "{} gather(s), first {first}, have a window that kept over {RESIDUAL_DOUBT} of its residual, and so some of their \
         multiples. Very strong contrasts need more `iterations`; too large a `scale` does this too",
        unsolved.count()
    ))
}
