//! What `srme` says of its wavelet and its result.

use redatum_error::{Result, ensure, warn};
use redatum_job::{Answer, Finished};
use redatum_seismic::units::rounded;

use super::{Finding, MultipleRemoval};
use crate::scale::Scale;

/// A given scale draws a warning if the multiples speak for one that differs by more than this share.
const SCALE_DOUBT: f64 = 0.15;
/// Beyond this factor, or with the other sign, the result would have more multiples than the data.
const SCALE_REFUSAL: f64 = 2.5;
/// Where much of the traces is unexplained, the user may know better, and only this factor is refused.
const UNSURE_SCALE_REFUSAL: f64 = 10.0;
/// With more of the traces unexplained, an estimated wavelet can be off by a tenth.
const MISFIT_DOUBT: f64 = 0.15;
/// A source that ends above this residual keeps much of its multiples.
const RESIDUAL_DOUBT: f32 = 0.02;

/// Refuses a given scale that the data's multiples clearly contradict.
pub(super) fn ensure_scale_can_work(finding: &Finding, scale: f64) -> Result<()> {
    let Finding::Estimate(found) = finding else { return Ok(()) };
    let ratio = found.scale / scale;
    let (ratio, most) =
        if found.misfit > MISFIT_DOUBT { (ratio.abs(), UNSURE_SCALE_REFUSAL) } else { (ratio, SCALE_REFUSAL) };
    ensure!(
        (1.0 / most..=most).contains(&ratio),
        "the data does not have this wavelet at a `scale` of {scale}: its multiples cancel at {:.3e}{}. Give that or auto, \
         or leave out `wavelet` to have it estimated",
        found.scale,
        if found.scale * scale < 0.0 { ", which has the other polarity" } else { "" }
    );
    Ok(())
}

pub(super) fn report(method: &MultipleRemoval, finished: &Finished<'_>, answer: &mut Answer) {
    let unsolved =
        finished.above_tolerance.iter().filter(|&&source| finished.endings[source].residual > RESIDUAL_DOUBT);
    if let count @ 1.. = unsolved.count() {
        warn!(
            "{count} source(s) ended with a residual above {RESIDUAL_DOUBT}, and keep some of their multiples. Shallow \
             water needs more `iterations`. Noise, aliasing or a direct wave in the data needs more `stabilisation`, or a \
             lower `fmax`"
        );
    }
    let Some((finding, _)) = &method.found else { return };
    let found = match finding {
        Finding::Estimate(found) => found,
        Finding::Cause(cause) => return warn!("the wavelet could not be confirmed against the data: {cause}"),
    };
    answer.json["first_reflection"] = found.first_reflection.into();
    if method.given.is_some() {
        let scale = if let Scale::Given(scale) = method.scale { scale } else { found.scale };
        answer.json["scale"] = scale.into();
        answer.json["best_scale"] = found.scale.into();
        if method.scale == Scale::Auto {
            answer.text += &format!("; the scale is {scale:.3e}");
        }
        if (found.scale / scale - 1.0).abs() > SCALE_DOUBT.max(found.misfit) {
            warn!(
                "the multiples cancel best at a `scale` of {}, and not at {scale}, by a quick check that can be off \
                 by a fifth. Give auto, which looks closer, unless you know the wavelet's size",
                rounded(found.scale)
            );
        }
    }
    if method.is_classic {
        return;
    }
    answer.json["misfit"] = found.misfit.into();
    if method.given.is_none() {
        answer.text +=
            &format!("; the estimated wavelet leaves {:.1}% of its traces unexplained", 100.0 * found.misfit);
    }
    let sought = match method.given {
        None => "wavelet",
        Some(_) if method.scale == Scale::Auto => "scale",
        Some(_) => return,
    };
    const WAY_OUT: &str = "Look at what is removed, with `keep` multiples";
    if found.is_dense {
        warn!(
            "the reflections are too dense to be told apart, so the {sought} rests on the strongest and may be off by \
             {:.0}% or more. {WAY_OUT}, and give the {sought} if you know it",
            100.0 * found.misfit.max(MISFIT_DOUBT)
        );
    } else if found.misfit > MISFIT_DOUBT {
        warn!(
            "{:.0}% of the traces that the {sought} was estimated from are neither reflections nor their multiples, so it \
             may be off by as much. Noise, dense layers, and a wavelet that is wrong or varies with offset do this. \
             {WAY_OUT}",
            100.0 * found.misfit
        );
    }
}
