//! The sources, at which the Green's functions are found, and whether they suit the scheme.

use redatum_error::{Result, ensure};

use super::{Marchenko, Scheme};
use crate::Survey;
use crate::geometry::{Footprint, Position, median, show};
use crate::units::rounded;

/// A source beside a gap stands for no more than this many usual cells.
const LARGEST_CELL: f64 = 3.0;
/// Depths that differ by no more than this many metres are the same.
const LEVEL: f64 = 1.0;
/// A source that is lower above the receivers than this share of their spacing sends them an aliased direct wave.
const LEAST_HEIGHT: f64 = 0.6;
/// The most wavelengths between sources. Sparsity bridges more than least squares does.
const WIDEST_SPACING: f64 = 0.5;
const WIDEST_SPARSE_SPACING: f64 = 0.75;

pub(super) struct Sources {
    /// In a sparse inversion, the receiver at which each stands.
    pub receivers: Option<Vec<usize>>,
    /// Their own footprint, unless they are co-located or span less than the receivers' dimensions.
    footprint: Option<Footprint>,
    /// The length or area that each stands for.
    weights: Vec<f64>,
}

impl Sources {
    /// A source stands at a receiver if it is within `tolerance` metres of it.
    pub fn new(survey: &Survey, scheme: Scheme, tolerance: f64) -> Result<Self> {
        let receivers = match scheme {
            Scheme::Plain | Scheme::FreeSurface => {
                survey.ensure_colocated(tolerance)?;
                return Ok(Self { receivers: None, footprint: None, weights: survey.weights.clone() });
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
        Ok(Self { receivers, footprint, weights })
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

    /// Warnings about the depth of the sources, and about focal `points` that they do not cover.
    pub(super) fn doubt_sources(&self, points: &[Position]) -> Vec<String> {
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
        let depth = median(survey.receivers.iter().map(|station| station[2]).collect());
        if scheme.has_free_surface() && depth > LEVEL {
            doubts.push(format!(
                "`free_surface` takes the surface to lie at the stations, but they are at z = {}. If that is their depth \
                 in the water, every multiple is mistimed: remove the ghosts and shift the data to the surface first",
                rounded(depth)
            ));
        }
        if let Some(footprint) = &self.sources.footprint {
            let spacing = footprint.spacing(&survey.sources)[1];
            let is_uncovered = |&index: &usize| {
                footprint.distance_outside(points[index], spacing).is_some()
                    && self.footprint.distance_outside(points[index], self.spacing[1]).is_none()
            };
            let uncovered: Vec<_> = (0..points.len()).filter(is_uncovered).collect();
            doubts.extend(uncovered.first().map(|&first| {
                format!(
                    "{} focal point(s) have no source above them, first point {first} at {}, so their fields are not to \
                     be trusted",
                    uncovered.len(),
                    show(points[first])
                )
            }));
        }
        doubts
    }

    /// A warning if the sources are too few to determine the focusing functions of this dominant `wavelength`.
    pub(super) fn doubt_source_spacing(&self, wavelength: f64) -> Option<String> {
        let (widest, way_out) = match self.settings.scheme {
            Scheme::Plain | Scheme::FreeSurface => return None,
            Scheme::Rayleigh => (WIDEST_SPACING * wavelength, "use more sources or a lower wavelet"),
            Scheme::Sparse { .. } => {
                (WIDEST_SPARSE_SPACING * wavelength, "use a lower wavelet, or prepare it with `onto`")
            }
        };
        let footprint = self.sources.footprint.as_ref();
        let spacing = footprint.map_or(0.0, |footprint| footprint.spacing(&self.survey.sources)[1]);
        if spacing == 0.0 {
            return Some(
                "the sources do not spread over the receivers' line or area, so they cannot determine the focusing \
                 functions. Expect multiples to stay, however small the residual"
                    .into(),
            );
        }
        (spacing > widest).then(|| {
            format!(
                "the sources are too far apart to determine the focusing functions: {spacing:.0} m, where the direct \
                 wave needs at most {widest:.0} m. Expect multiples to stay, however small the residual; {way_out}"
            )
        })
    }
}
