//! Imaging conditions: how the up- and down-going fields at a focal point become one number.

use ndarray::{Array3, ArrayView2, ArrayView3, Axis};
use rayon::prelude::*;
use redatum_error::{Result, ensure};
use redatum_kernel::{Shape, Slices};
use redatum_ops::parallel::InParallel;
use redatum_ops::solve::Observer;
use redatum_ops::{Evaluator, LocalKernels, vector};

use crate::geometry::Position;
use crate::marchenko::Marchenko;
use crate::mdd::{self, Mdd, focal_areas};
use crate::{Conditioning, Survey, Transform};

/// The stations whose rows of G⁺ are transformed at a time.
const STATIONS: usize = 32;
/// The most virtual sources in one pass over G⁺.
const COLUMNS: usize = 20;

/// ⟨g⁻, d⟩ / ⟨g⁺, d⟩: the reflection coefficient that best explains the up-going field at the time of the direct wave d.
/// Each field is `[station, time]`, and each station has a weight.
pub fn correlate(
    up: ArrayView2<'_, f32>,
    down: ArrayView2<'_, f32>,
    direct: ArrayView2<'_, f32>,
    weights: &[f64],
) -> f32 {
    let along_direct = |field: ArrayView2<'_, f32>| {
        let dot = |station| {
            let trace = field.row(station);
            let wave = direct.row(station);
            vector::dot(trace.to_slice().expect("standard order"), wave.to_slice().expect("standard order"))
        };
        weights.iter().enumerate().map(|(station, weight)| weight * dot(station)).sum::<f64>()
    };
    let incident = along_direct(down);
    if incident == 0.0 { 0.0 } else { (along_direct(up) / incident) as f32 }
}

/// The stabilised MDD of one level of focal points, of which only the sample at zero offset and zero time is kept.
pub struct Level(Mdd);

impl Level {
    /// For the fields that `marchenko` finds at these points. It is tuned if they are.
    ///
    /// # Errors
    /// If the points span no surface.
    pub fn new(marchenko: &Marchenko, points: &[Position]) -> Result<Self> {
        let stations = marchenko.stations();
        let sampling = marchenko.survey().sampling;
        let tune = marchenko.settings().is_tuned;
        let down = Survey::new(stations.into(), points.into(), Some(focal_areas(points, stations)?), sampling)?;
        Mdd::new(down, mdd::Settings { stabilise: true, tune, ..mdd::Settings::default() }).map(Self)
    }

    /// The most memory that the deconvolution takes besides the two fields, with at most this many columns in a pass.
    pub fn bytes(&self, columns: usize) -> u64 {
        let shape = self.0.survey().shape();
        let rows = Shape { sources: STATIONS, ..shape }.bytes();
        self.0.bytes(columns.min(COLUMNS)).unwrap_or(u64::MAX).saturating_add(shape.bytes_in_memory() + rows)
    }

    /// r(x, x, 0) at each point, from the two fields `[point, station, time]`.
    ///
    /// # Errors
    /// If memory is refused, the fields overflow, or the observer stops the solve.
    pub fn deconvolve(
        &self,
        up: ArrayView3<'_, f32>,
        down: ArrayView3<'_, f32>,
        columns: usize,
        observer: Observer<'_>,
    ) -> Result<Vec<f32>> {
        let kernels = LocalKernels::default();
        let kernel = kernels.insert(self.kernel_of(down)?, self.0.survey().sampling.fft_length);
        let mut values = Vec::new();
        for points in Vec::from_iter(0..up.dim().0).chunks(columns.min(COLUMNS)) {
            let read = |place: usize| Ok(up.index_axis(Axis(0), points[place]).to_owned());
            let batch = self.0.solve(&mut Evaluator::new(&kernels), kernel, points, &read, observer)?;
            values.extend(batch.zero_offset(points).column(0));
        }
        Ok(values)
    }

    /// G⁺, whose sources are the stations.
    fn kernel_of(&self, down: ArrayView3<'_, f32>) -> Result<Slices> {
        let survey = self.0.survey();
        let shape = survey.shape();
        let transform = Transform::new(survey.sampling, &Conditioning::default())?;
        let mut slices = Slices::zeros(shape)?;
        for (block, gathers) in down.axis_chunks_iter(Axis(1), STATIONS).enumerate() {
            let mut rows = Array3::zeros((shape.frequencies, gathers.dim().1, shape.receivers));
            let pairs = rows.axis_iter_mut(Axis(1)).into_par_iter().zip(gathers.axis_iter(Axis(1)));
            let is_finite =
                pairs.all(|(row, gather)| transform.apply(gather, |point| (0.0, survey.weights[point]), row));
            ensure!(is_finite, "the down-going field overflows single precision; check the scale of the data");
            slices
                .iter_mut()
                .zip(rows.outer_iter())
                .par_for_each(|(mut slice, rows)| slice.set_rows(block * STATIONS, rows));
        }
        Ok(slices)
    }
}
