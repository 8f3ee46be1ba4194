//! The exact reflectivity below a datum, and how near an estimate comes to it.

use ndarray::{Array2, ArrayView1, ArrayView2, Axis, s};
use num_complex::Complex32;
use redatum_error::{Result, ensure};
use redatum_ops::RealFft;

use super::{Component, Model, Reflection, SurveyGrid};
use crate::geometry::{Position, distance};
use crate::transform::narrow;
use crate::{Sampling, Survey, Wavelet};

/// Seconds on each side of a reflection that count as part of it.
const EVENT: f64 = 0.04;

/// The truth for one virtual source, seen through a wavelet.
pub struct LocalTruth {
    /// `[point, time]`
    pub traces: Array2<f32>,
    /// The points that are judged, and the virtual source among all.
    near: Vec<usize>,
    source: usize,
    /// `[reflector][point]`, in seconds.
    primaries: Vec<Vec<f64>>,
    wavelet: Vec<Complex32>,
    sampling: Sampling,
}

/// How an estimate compares.
#[derive(Clone, Debug, PartialEq)]
pub struct LocalScore {
    /// The relative error at true amplitude.
    pub error: f64,
    /// The factor that makes the error least, and that error.
    pub best_fit: (f64, f64),
    /// The largest amplitude away from the primaries, over that of the first.
    pub ghost: f64,
    /// For each primary at zero offset: its amplitude over the true one, and the samples by which it is late.
    pub reflectors: Vec<(f64, isize)>,
}

impl Model {
    /// For the level `points`, of which `source` is the virtual source and those within `radius` of it are judged.
    ///
    /// # Errors
    /// If the layers dip, or none lies below the points.
    pub fn local_truth(
        &self,
        points: &[Position],
        (source, radius): (usize, f64),
        wavelet: &Wavelet,
        sampling: Sampling,
    ) -> Result<LocalTruth> {
        let datum = points[source][2];
        let layer = self.depths.partition_point(|&interface| interface < datum);
        ensure!(self.dip == 0.0 && layer < self.depths.len(), "the model must be flat, with a layer below {datum} m");
        let depths = self.depths[layer..].iter().map(|depth| depth - datum).collect();
        let densities = self.densities[layer..].into();
        let survey = SurveyGrid { component: Component::Up, ..self.survey.clone() };
        let below = Self { depths, densities, free_surface: false, survey, ..*self };
        let receivers: Vec<_> = points.iter().map(|&[x, y, _]| [x, y, 0.0]).collect();
        let (sources, weights) = (vec![receivers[source]], vec![1.0; points.len()]);
        let survey = Survey { sources, receivers, dimensions: self.dimensions(), weights, sampling };
        let mut spectra = Array2::zeros((sampling.frequencies, points.len()));
        Reflection::new(&below, &survey)?.row(0, spectra.view_mut())?;

        let offset = |point: usize| distance(points[point], points[source]);
        let times =
            |depth: &f64| (0..points.len()).map(|point| offset(point).hypot(2.0 * depth) / self.velocity).collect();
        let mut truth = LocalTruth {
            traces: Array2::default((0, 0)),
            near: (0..points.len()).filter(|&point| offset(point) <= radius).collect(),
            source,
            primaries: below.depths.iter().map(times).collect(),
            wavelet: wavelet.spectrum(&sampling)?[..sampling.frequencies].iter().copied().map(narrow).collect(),
            sampling,
        };
        truth.traces =
            truth.shape(points.len(), |point| spectra.column(point).mapv(|value| value / sampling.dt as f32).to_vec());
        Ok(truth)
    }
}

impl LocalTruth {
    /// `traces[trace, time]` convolved with the wavelet, within the band.
    pub fn band_limit(&self, traces: ArrayView2<'_, f32>) -> Array2<f32> {
        let fft = RealFft::new(self.sampling.fft_length);
        self.shape(traces.nrows(), |trace| {
            let mut padded = traces.row(trace).to_vec();
            padded.resize(fft.length(), 0.0);
            fft.dft(&mut padded, &mut vec![0.0; fft.scratch_len()]).to_vec()
        })
    }

    /// Judges the band-limited `found[point, time]`.
    pub fn score(&self, found: ArrayView2<'_, f32>) -> LocalScore {
        let Sampling { dt, nt, .. } = self.sampling;
        let [near, exact] =
            [found, self.traces.view()].map(|traces| traces.select(Axis(0), &self.near).mapv(f64::from));
        let error = |factor: f64| ((&near * factor - &exact).pow2().sum() / exact.pow2().sum()).sqrt();
        let factor = (&near * &exact).sum() / near.pow2().sum();
        let (mut first, mut ghost) = (0.0_f64, 0.0_f64);
        for ((place, sample), value) in near.indexed_iter() {
            let is_within = |times: &Vec<f64>| (sample as f64 * dt - times[self.near[place]]).abs() <= EVENT;
            match self.primaries.iter().position(is_within) {
                Some(0) => first = first.max(value.abs()),
                None => ghost = ghost.max(value.abs()),
                _ => {}
            }
        }
        let (trace, true_trace, reach) = (found.row(self.source), self.traces.row(self.source), (EVENT / dt) as isize);
        let reflector = |times: &Vec<f64>| {
            let centre = (times[self.source] / dt).round() as isize;
            let around = |trace: ArrayView1<'_, f32>, lag: isize| {
                trace.slice(s![centre + lag - reach..=centre + lag + reach]).to_owned()
            };
            (2 * reach <= centre && centre + 2 * reach < nt as isize).then(|| {
                let event = around(true_trace, 0);
                let fit = |lag: isize| f64::from(around(trace, lag).dot(&event) / event.dot(&event));
                (fit(0), (-reach..=reach).max_by(|&a, &b| fit(a).abs().total_cmp(&fit(b).abs())).unwrap_or(0))
            })
        };
        let reflectors = self.primaries.iter().filter_map(reflector).collect();
        LocalScore { error: error(1.0), best_fit: (factor, error(factor)), ghost: ghost / first, reflectors }
    }

    /// Traces from their DFTs, times the wavelet's spectrum.
    fn shape(&self, count: usize, dft: impl Fn(usize) -> Vec<Complex32>) -> Array2<f32> {
        let (fft, mut traces) = (RealFft::new(self.sampling.fft_length), Array2::zeros((count, self.sampling.nt)));
        let (mut whole, mut scratch) = (vec![0.0; fft.length()], vec![0.0; fft.scratch_len()]);
        for (index, mut trace) in traces.rows_mut().into_iter().enumerate() {
            let spectrum: Vec<_> =
                dft(index).iter().zip(&self.wavelet).map(|(value, wavelet)| value * wavelet).collect();
            fft.inverse_dft(&spectrum, &mut whole, &mut scratch);
            trace.iter_mut().zip(&whole).for_each(|(sample, value)| *sample = value / fft.length() as f32);
        }
        traces
    }
}
