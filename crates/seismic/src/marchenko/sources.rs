//! The sources, at which the Green's functions are found, and whether they suit the scheme.

use ndarray::ArrayView2;
use rayon::prelude::*;
use redatum_error::{Result, ensure};

use super::{Marchenko, Scheme};
use crate::Survey;
use crate::geometry::{Footprint, Position, median, median_depth, show};
use crate::units::rounded;

/// A source beside a gap stands for no more than this many usual cells.
const LARGEST_CELL: f64 = 3.0;
/// Depths that differ by no more than this many metres are the same.
const LEVEL: f64 = 1.0;
/// A source that is lower above the receivers than this share of their spacing sends them an aliased direct wave.
const LEAST_HEIGHT: f64 = 0.6;
/// The most wavelengths between sources. Sparsity bridges more than least squares does.
const WIDEST_SPACING: f64 = 0.45;
const WIDEST_SPARSE_SPACING: f64 = 0.65;
/// The most wavelengths across a single gap.
const WIDEST_GAP: f64 = 1.0;
/// A gap harms the points that have it within this tangent of the vertical.
const CONE: f64 = 0.4;

pub(super) struct Sources {
    /// In a sparse inversion, the receiver at which each stands.
    pub receivers: Option<Vec<usize>>,
    /// Their usual distance in the coarsest direction, unless they are co-located. It is zero if they span less than
    /// the receivers' dimensions.
    spacing: f64,
    /// The length or area that each stands for.
    weights: Vec<f64>,
}

impl Sources {
    /// Those with these indices, of sources that stand at every receiver.
    pub fn at(&self, indices: &[usize]) -> Self {
        Self {
            receivers: None,
            spacing: self.spacing,
            weights: indices.iter().map(|&index| self.weights[index]).collect(),
        }
    }

    /// A source stands at a receiver if it is within `tolerance` metres of it.
    pub fn new(survey: &Survey, scheme: Scheme, tolerance: f64) -> Result<Self> {
        let receivers = match scheme {
            Scheme::Plain | Scheme::FreeSurface => {
                survey.ensure_colocated(tolerance)?;
                return Ok(Self { receivers: None, spacing: 0.0, weights: survey.weights.clone() });
            }
            Scheme::Sparse { .. } => Some(survey.receivers_at_sources(tolerance)?),
            Scheme::Rayleigh => {
                let height = survey.source_height();
                ensure!(
                    height >= -LEVEL,
                    "`down` needs the sources above the receivers, but they lie {} m below them. z points down; correct \
                     the depths, or swap sources and receivers if the data is sorted by reciprocity",
                    rounded(-height)
                );
                None
            }
        };
        let footprint = Footprint::new(&survey.sources, survey.dimensions).ok();
        let cells = footprint.as_ref().and_then(|footprint| footprint.weights(&survey.sources).ok());
        let even_share = survey.weights.iter().sum::<f64>() / survey.sources.len() as f64;
        let mut weights = cells.unwrap_or_else(|| vec![even_share; survey.sources.len()]);
        let largest = LARGEST_CELL * median(weights.clone());
        weights.iter_mut().for_each(|weight| *weight = weight.min(largest));
        let spacing = footprint.map_or(0.0, |footprint| footprint.spacing(&survey.sources)[1]);
        Ok(Self { receivers, spacing, weights })
    }
}

impl Marchenko {
    /// Where the Green's functions are: at the sources, which the receivers stand for if the two are co-located.
    pub fn stations(&self) -> &[Position] {
        if self.settings.scheme.is_colocated() { &self.survey.receivers } else { &self.survey.sources }
    }

    /// The length or area of each of those stations.
    pub fn station_weights(&self) -> &[f64] {
        &self.sources.weights
    }

    /// Warnings about the depths of the stations.
    pub(super) fn doubt_depths(&self) -> Vec<String> {
        let survey = &self.survey;
        let scheme = self.settings.scheme;
        let mut doubts = Vec::new();
        if let Some(rows) = &self.sources.receivers {
            let receivers = rows.iter().map(|&row| survey.receivers[row]).collect();
            doubts.extend(Survey { receivers, ..survey.clone() }.depth_warning());
        } else if scheme.is_colocated() {
            doubts.extend(survey.depth_warning());
        } else if survey.source_height() < LEAST_HEIGHT * self.spacing[1] {
            doubts.push(format!(
                "the sources lie only {} m above receivers that are {} m apart, so the direct wave in `down` is aliased. \
                 Expect errors, unless it was filtered before it was sampled or the depths are not the true ones",
                rounded(survey.source_height().max(0.0)),
                rounded(self.spacing[1])
            ));
        }
        let depth = median_depth(&survey.receivers);
        if scheme.has_free_surface() && depth > LEVEL {
            doubts.push(format!(
                "`free_surface` takes the surface to lie at the stations, but they are at z = {}. If that is their depth \
                 in the water, every multiple is mistimed: remove the ghosts and shift the data to the surface first",
                rounded(depth)
            ));
        }
        doubts
    }

    /// A warning if the sources are too few to determine the focusing functions of these `points`, the first of which
    /// has the wave `direct[receiver, time]`. Such equations are solved all the more easily, so no residual shows it.
    pub fn check_sources(&self, points: &[Position], direct: ArrayView2<'_, f32>) -> Option<String> {
        let (wavelengths, way_out) = match self.settings.scheme {
            Scheme::Plain | Scheme::FreeSurface => return None,
            Scheme::Rayleigh => (WIDEST_SPACING, "use more sources or a lower wavelet"),
            Scheme::Sparse { .. } => (WIDEST_SPARSE_SPACING, "use a lower wavelet, or prepare it with `onto`"),
        };
        let wavelength = self.mean_velocity(points[0]) / self.band_of(direct);
        let widest = wavelengths * wavelength;
        let spacing = self.sources.spacing;
        let fault = if spacing == 0.0 {
            "the sources do not spread over the receivers' line or area".into()
        } else if spacing > widest {
            format!("the sources are too far apart: {spacing:.0} m, where the direct wave needs at most {widest:.0} m")
        } else {
            let widest = WIDEST_GAP * wavelength;
            let below_gaps = self.points_below_gaps(points, widest);
            let &first = below_gaps.first()?;
            format!(
                "{} focal point(s), first point {first} at {}, lie below a gap in the sources of over {widest:.0} m",
                below_gaps.len(),
                show(points[first])
            )
        };
        Some(format!(
            "{fault}. They cannot determine the focusing functions, so expect multiples to stay, however small the \
             residual; {way_out}"
        ))
    }

    /// The points above which some receiver lies in a gap between sources that is wider than `widest` metres.
    fn points_below_gaps(&self, points: &[Position], widest: f64) -> Vec<usize> {
        let Survey { sources, receivers, .. } = &self.survey;
        let is_within =
            |a: &Position, b: &Position, metres: f64| (a[0] - b[0]).powi(2) + (a[1] - b[1]).powi(2) <= metres * metres;
        let in_gaps: Vec<_> = receivers
            .par_iter()
            .filter(|at| !sources.iter().any(|source| is_within(source, at, widest / 2.0)))
            .collect();
        let is_below_gap = |point: &Position| {
            in_gaps.iter().any(|at| is_within(at, point, (CONE * (point[2] - at[2])).max(self.spacing[1])))
        };
        (0..points.len()).into_par_iter().filter(|&index| is_below_gap(&points[index])).collect()
    }
}
