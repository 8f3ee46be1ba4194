//! The factor on the kernel that makes it a reflection response.
//!
//! The equations predict each multiple from a product of primaries, so they cancel it only at the true scale, and g⁻ is
//! then sparsest. Every factor has the same Krylov space, so the search takes no product beyond one solve.
//! Its sign stays unknown: the opposite polarity only negates g⁻.

use ndarray::{Array2, Array3};
use redatum_error::Result;
use redatum_ops::solve::{Krylov, Observer, SolverSettings};
use redatum_ops::{Evaluator, KernelSpec};
use serde::{Deserialize, Serialize};

use super::nearby::Nearby;
use super::{Marchenko, Scheme, Settings};
use crate::geometry::{Position, distance, middle, nearest_in_plan};
pub use crate::scale_search::ScaleEstimate;
use crate::scale_search::{Curve, RESOLUTION, estimate, search_widely};
use crate::{DirectWave, Survey, Wavelet};

/// The two-way times of the probes, as shares of the record. Below a deep point, multiples stand nearly alone.
const DEPTHS: [f64; 8] = [0.4, 0.52, 0.62, 0.7, 0.77, 0.83, 0.88, 0.93];
const ITERATIONS: usize = 8;
/// A user's own point is shallower than the probes, and is believed only if another factor shrinks g⁻ by this share.
const CLEAR_GAIN: f64 = 0.12;
/// It also needs this share of the record to judge by, since a few events may cancel by chance.
const LEAST_SPAN: f64 = 0.15;

/// Deep points under the middle of a survey, which serve only to find the scale.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Probes {
    /// The velocity that curves their direct waves. It need not be right, since their focus is not used.
    pub velocity: f64,
    /// The peak frequency of their Ricker wavelet.
    pub peak: f64,
    /// The most probes in one pass over the kernel.
    pub batch: usize,
    /// Whether the kernel has its surface multiples.
    pub free_surface: bool,
}

impl Probes {
    /// The number of probes.
    pub const COUNT: usize = DEPTHS.len();

    /// The most memory that one probe takes.
    ///
    /// # Errors
    /// If the survey is unfit for Marchenko redatuming.
    pub fn bytes_per_probe(&self, survey: &Survey) -> Result<u64> {
        self.marchenko(survey)?.bytes_per_point(survey.sampling.duration())
    }

    /// Solves for the probes, and searches the factor.
    ///
    /// # Errors
    /// If the data has too few multiples to tell, a product fails, or the observer stops the solve.
    pub fn find_scale(
        &self,
        survey: &Survey,
        evaluator: &mut Evaluator<'_>,
        kernel: KernelSpec,
        observer: Observer<'_>,
    ) -> Result<ScaleEstimate> {
        let marchenko = self.marchenko(survey)?;
        let wave = DirectWave::new(&Wavelet::Ricker(self.peak), survey.dimensions, &survey.sampling)?;
        let stations = &survey.receivers;
        let [x, y, top] = stations[nearest_in_plan(stations, middle(stations))];
        let points = DEPTHS.map(|share| [x, y, top + share * survey.sampling.duration() * self.velocity / 2.0]);
        let mut batches = Vec::new();
        for points in points.chunks(self.batch.max(1)) {
            let lengths = |point: Position| stations.iter().map(move |&station| distance(station, point));
            let mut direct = Array3::zeros((points.len(), stations.len(), survey.sampling.nt));
            for (traces, &point) in direct.outer_iter_mut().zip(points) {
                wave.add(1.0, &Vec::from_iter(lengths(point).map(|length| (length / self.velocity, length))), traces);
            }
            let traveltimes = Array2::from_shape_fn((points.len(), stations.len()), |(point, station)| {
                distance(stations[station], points[point]) / self.velocity
            });
            let focused = marchenko.focus(evaluator, &[kernel], traveltimes.view(), &mut direct, observer)?;
            batches.push((focused.nearby, focused.spaces));
        }
        let curves = batches.iter().flat_map(|(nearby, spaces)| {
            spaces.iter().enumerate().filter_map(move |(column, space)| PointCurve::new(nearby, column, space))
        });
        estimate(&curves.collect::<Vec<_>>(), "without `free_surface`")
    }

    fn marchenko(&self, survey: &Survey) -> Result<Marchenko> {
        let settings = Settings {
            scheme: if self.free_surface { Scheme::FreeSurface } else { Scheme::Plain },
            window_offset: 0.9 / self.peak,
            window_taper: ((0.25 / (self.peak * survey.sampling.dt)) as usize).min(survey.sampling.fft_length / 2),
            edge_taper: 0.2 * survey.width(),
            solver: SolverSettings::default().iterations(ITERATIONS),
            ..Settings::new(self.velocity)
        };
        // A swath can be so narrow that every station lies on its edge.
        Marchenko::new(survey.clone(), settings.clone())
            .or_else(|_| Marchenko::new(survey.clone(), Settings { edge_taper: 0.0, ..settings }))
    }
}

/// The size of one point's g⁻, over that of its g₀⁻, at any factor on the kernel.
struct PointCurve<'a> {
    nearby: &'a Nearby,
    column: usize,
    space: &'a Krylov,
    single_scattering: f64,
    norm: f64,
}

impl<'a> PointCurve<'a> {
    /// `None` if the point has nothing to judge by.
    fn new(nearby: &'a Nearby, column: usize, space: &'a Krylov) -> Option<Self> {
        let single_scattering = nearby.size(column, &[]);
        let norm = space.norm();
        (single_scattering.is_normal() && norm.is_normal() && space.steps() > 1).then_some(Self {
            nearby,
            column,
            space,
            single_scattering,
            norm,
        })
    }
}

impl Curve for PointCurve<'_> {
    fn norm(&self) -> f64 {
        self.norm
    }

    fn at(&self, factor: f64) -> Result<f64> {
        Ok(self.nearby.size(self.column, &self.space.samples_at(factor)?) / self.single_scattering)
    }
}

/// The factor that a point's own solve speaks for, if it speaks clearly. `nt` is the length of the record.
pub(super) fn best_factor(nearby: &Nearby, column: usize, space: &Krylov, nt: usize) -> Result<Option<f64>> {
    let is_long = nearby.span(column) as f64 >= LEAST_SPAN * nt as f64;
    let Some(curve) = PointCurve::new(nearby, column, space).filter(|_| is_long) else { return Ok(None) };
    let (factor, least) = search_widely(curve.norm, |at| curve.at(at))?;
    let is_better = least < (1.0 - CLEAR_GAIN / 2.0) * curve.at(1.0)? && least < 1.0 - RESOLUTION && factor < 1.0;
    // Overlapping primaries pull the best factor upwards, so a smaller one needs less proof than a larger one.
    Ok((is_better || least < 1.0 - CLEAR_GAIN).then_some(factor))
}
