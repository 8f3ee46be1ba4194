//! The search for the factor on a kernel at which its multiples cancel, and so leave the sparsest field.

use redatum_error::{Result, ensure};
use serde::{Deserialize, Serialize};

/// The search covers the factors that give the windowed kernel a norm in this range. An earth has at most 1.
const LEAST_NORM: f64 = 0.02;
const GREATEST_NORM: f64 = 2.0;
/// The ratios between neighbouring factors in the wide search, and in the narrow one.
const COARSE: f64 = 1.1;
const FINE: f64 = 1.005;
/// The least share of their field that the three best probes must lose as multiples. Less than that happens by chance.
const LEAST_MULTIPLES: f64 = 0.15;
/// Factors that leave a field larger by less than this share cannot be told from the best.
pub(crate) const RESOLUTION: f64 = 0.02;

/// The factor that a kernel needs.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct ScaleEstimate {
    /// The factor.
    pub scale: f64,
    /// By what share it may be off: the reach of the factors that do nearly as well.
    pub uncertainty: f64,
    /// The share of the single-scattering field that it removes as multiples, at the three best probes.
    pub multiples: f64,
}

/// What one probe says of every factor.
pub(crate) trait Curve {
    /// The most that its windowed kernel amplifies a wave, at a factor of one.
    fn norm(&self) -> f64;

    /// The size of its field at this factor, over that with all its multiples.
    fn at(&self, factor: f64) -> Result<f64>;
}

/// The factor between `first` and `last`, in steps of a `ratio`, with the least size; and that size.
fn search(first: f64, last: f64, ratio: f64, size: impl Fn(f64) -> Result<f64>) -> Result<(f64, f64)> {
    let mut best = (first, f64::INFINITY);
    for factor in std::iter::successors(Some(first), |factor| Some(factor * ratio)).take_while(|&at| at <= last) {
        let found = size(factor)?;
        best = if found < best.1 { (factor, found) } else { best };
    }
    Ok(best)
}

/// The best of a coarse choice of all factors that suit a windowed kernel of this `norm`, with its size.
pub(crate) fn search_widely(norm: f64, size: impl Fn(f64) -> Result<f64>) -> Result<(f64, f64)> {
    search(LEAST_NORM / norm, GREATEST_NORM / norm, COARSE, size)
}

/// The factor that suits all probes. `unless` ends the sentence that blames surface multiples, with their remedy.
pub(crate) fn estimate(curves: &[impl Curve], unless: &str) -> Result<ScaleEstimate> {
    const WAY_OUT: &str = "Give the scale as a number, or prepare a longer record";
    ensure!(
        !curves.is_empty(),
        "the scale cannot be found: the kernel is zero, or its record is too short to hold any multiples. {WAY_OUT}"
    );
    // In a geometric mean, a probe whose multiples cancel wholly outweighs those whose primaries hide them.
    let size = |factor: f64| {
        let logarithms: Result<f64> = curves.iter().map(|curve| Ok(curve.at(factor)?.ln())).sum();
        Ok((logarithms? / curves.len() as f64).exp())
    };
    let norm = curves.iter().map(Curve::norm).fold(0.0, f64::max);
    let (rough, _) = search_widely(norm, size)?;
    let (scale, least) = search(rough / COARSE, rough * COARSE, FINE, size)?;

    let mut sizes = curves.iter().map(|curve| curve.at(scale)).collect::<Result<Vec<_>>>()?;
    sizes.sort_by(f64::total_cmp);
    sizes.truncate(3);
    let multiples = 1.0 - sizes.iter().sum::<f64>() / sizes.len() as f64;
    ensure!(
        multiples >= LEAST_MULTIPLES,
        "the data has too few multiples to tell its scale: no factor removes more than {:.0}% of the field at deep \
         points, and {:.0}% are needed. Weak contrasts, noise, a wavelet that is still in the data, and a short record \
         do this. So do surface multiples {unless}. {WAY_OUT}",
        100.0 * multiples.max(0.0),
        100.0 * LEAST_MULTIPLES
    );
    let mut reach = FINE;
    while reach < 2.0 && size(scale * reach)?.min(size(scale / reach)?) < least + RESOLUTION {
        reach *= FINE;
    }
    Ok(ScaleEstimate { scale, uncertainty: reach - 1.0, multiples })
}
