//! Whether a residual is normal.
//!
//! No one number says so: exact fields leave 0.05 under a wide focal grid, and 0.98 under a small one. A reflection
//! that crosses the datum outside the grid cannot be fitted by any r on it. So the share of g⁻ that was fitted is set
//! against the share that crosses inside, by straight rays and flat reflectors.

use ndarray::ArrayView2;

use super::Mdd;
use crate::geometry::{Position, distance};

/// A normal solve fits at least this share of the energy that crosses the datum inside the grid. Good fields reach
/// 0.87 or more, and 0.7 in one iteration. With noise as strong as the signal they reach about 0.6.
const LEAST_FITTED: f64 = 0.65;
/// The share of g⁻ ahead of the direct wave from which it cannot be a reflection of G⁺.
const MOST_EARLY: f64 = 0.7;
/// The share of the direct wave's traveltime before which energy is early, which leaves room for the wavelet.
const EARLY: f64 = 0.85;

/// Where the energy of one virtual source's tapered g⁻ lies, as shares of it.
#[derive(Clone, Copy, Debug)]
pub struct Shares {
    /// What crosses the datum inside the focal grid.
    pub inside: f64,
    /// What arrives before the direct wave.
    pub early: f64,
}

/// How well some virtual sources were fitted.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Fit {
    /// The root mean square of their relative residuals.
    pub residual: f64,
    /// The largest such residual that is normal under this focal grid.
    pub normal_up_to: f64,
    /// The share of their g⁻ that crosses the datum inside the grid.
    pub inside: f64,
    /// What follows from those.
    pub verdict: Verdict,
}

/// What a residual says of the fields.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    /// Good fields leave as much.
    Normal,
    /// G⁺ explains too little of g⁻.
    High,
    /// Most of g⁻ arrives before G⁺, whatever the residual.
    UpBeforeDown,
    /// There was nothing to fit, or nothing to fit it with.
    NoSignal,
}

impl Fit {
    /// The fit of fields that are zero.
    pub const NO_SIGNAL: Self = Self { residual: 0.0, normal_up_to: 0.0, inside: 0.0, verdict: Verdict::NoSignal };

    /// Judges virtual sources by their residuals and the shares of their g⁻.
    pub fn new(sources: &[(f32, Shares)]) -> Self {
        if sources.is_empty() {
            return Self::NO_SIGNAL;
        }
        let mean = |value: fn(&(f32, Shares)) -> f64| sources.iter().map(value).sum::<f64>() / sources.len() as f64;
        let residual = mean(|(residual, _)| f64::from(*residual).powi(2)).sqrt();
        let inside = mean(|(_, shares)| shares.inside);
        let normal_up_to = (1.0 - LEAST_FITTED * inside).sqrt();
        let verdict = if mean(|(_, shares)| shares.early) > MOST_EARLY {
            Verdict::UpBeforeDown
        } else if residual <= normal_up_to {
            Verdict::Normal
        } else {
            Verdict::High
        };
        Self { residual, normal_up_to, inside, verdict }
    }

    /// What to tell the user, unless all is normal.
    pub fn warning(&self) -> Option<String> {
        let Self { residual, normal_up_to, .. } = self;
        match self.verdict {
            Verdict::Normal => None,
            Verdict::High => Some(format!(
                "the residual of {residual:.3} is not normal: under this focal grid, good fields leave at most \
                 {normal_up_to:.3}. G+ explains too little of g-, so do not trust r. Likely causes are noise, focal \
                 points more than half a wavelength apart, fields that do not belong together or list their stations in \
                 different orders, nothing to reflect below the focal points, and too few iterations. Plot both fields"
            )),
            Verdict::UpBeforeDown => Some(
                "the fields are not normal, whatever the residual: most of the up-going one arrives before the \
                 down-going one. Check that `down` and `up` are not swapped, and that both begin at t = 0"
                    .into(),
            ),
            Verdict::NoSignal => Some(
                "the residual is not normal, and means nothing: the up-going or the down-going field is zero. Plot both \
                 fields"
                    .into(),
            ),
        }
    }
}

impl Mdd {
    /// Where the energy of `up[station, time]` lies for the virtual source at the focal `point`, under an overburden
    /// of this mean `velocity`. `None` if it has none.
    pub fn shares(&self, point: usize, up: ArrayView2<'_, f32>, velocity: f64) -> Option<Shares> {
        let points = &self.survey.receivers;
        let source = points[point];
        let gaps = points.iter().map(|&other| distance(other, source));
        let spacing = gaps.filter(|&gap| gap > 0.0).reduce(f64::min).unwrap_or(0.0);
        let samples_in = |path: f64| (path / velocity / self.survey.sampling.dt).ceil() as usize;
        let mut total = 0.0;
        let mut inside = 0.0;
        let mut early = 0.0;
        for ((trace, &station), taper) in up.rows().into_iter().zip(&self.survey.sources).zip(self.source_taper(point))
        {
            let energy_of =
                |samples: usize| trace.iter().take(samples).map(|&value| f64::from(taper * value).powi(2)).sum::<f64>();
            total += energy_of(usize::MAX);
            inside += energy_of(samples_in(longest_path_inside(points, spacing, source, station)));
            early += energy_of(samples_in(EARLY * distance(source, station)));
        }
        (total > 0.0).then(|| Shares { inside: inside / total, early: early / total })
    }
}

/// The longest path from `source` to `station`, by way of a flat reflector, that comes up through the focal grid.
///
/// It comes from the source's mirror image, at a height h below the station. With the datum at a height z below that,
/// it crosses the datum at (1 − z / h) of the offset.
fn longest_path_inside(points: &[Position], spacing: f64, source: Position, station: Position) -> f64 {
    let east = station[0] - source[0];
    let north = station[1] - source[1];
    let offset = east.hypot(north);
    let along_the_ray = |point: &Position| {
        let x = point[0] - source[0];
        let y = point[1] - source[1];
        ((x * north - y * east).abs() < 0.75 * spacing * offset).then(|| (x * east + y * north) / offset)
    };
    let edge = points.iter().filter_map(along_the_ray).fold(0.0, f64::max) + spacing / 2.0;
    if offset <= edge {
        return f64::INFINITY;
    }
    let height = (source[2] - station[2]).abs() * offset / (offset - edge);
    height.hypot(offset)
}
