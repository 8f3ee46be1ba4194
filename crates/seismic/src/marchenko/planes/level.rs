//! The direct waves of one level of points: summing them into plane waves, and correlating fields with each of them.

use std::ops::Range;

use ndarray::{Array2, Array3, ArrayView2, Axis, s};
use num_complex::Complex32;
use rayon::prelude::*;
use redatum_error::Result;
use redatum_ops::RealFft;
use redatum_ops::parallel::InParallel;

use super::slowness::distinct;
use super::{PlaneWaves, Slowness, given};
use crate::direct::Ray;
use crate::geometry::Position;
use crate::marchenko::{Marchenko, Overburden};
use crate::{DirectWave, Sampling};

/// The points whose rays one thread traces at a time. Their arrivals at a station then share no cache line with another's.
const POINTS: usize = 8;

/// Where the direct waves of a level's points come from.
#[derive(Clone, Copy)]
pub enum DirectWaves<'a> {
    /// They are drawn along the overburden's rays.
    Analytic(&'a DirectWave),
    /// This reads `[point, station, time]` for a range of the job's points.
    Given(&'a (dyn Fn(Range<usize>) -> Result<Array3<f32>> + Sync)),
}

/// How the direct wave of a point arrives at a station.
#[derive(Clone, Copy, Default)]
pub(super) struct Arrival {
    pub traveltime: f32,
    /// The factor on [`DirectWave::shape`]. It is zero for a wave that is given, or that arrives after the record.
    pub strength: f32,
}

/// One level of focal points, with their rays to the stations.
pub struct Level<'a> {
    pub(super) planes: &'a PlaneWaves,
    pub(super) sampling: Sampling,
    pub(super) fft: RealFft,
    /// `[station, point]`
    pub(super) arrivals: Array2<Arrival>,
    /// The index of its first point among those of the job.
    pub(super) first: usize,
    waves: DirectWaves<'a>,
    /// The `traveltimes[1, station]` and the `direct[1, station, time]` of a point that looks for surface multiples. A
    /// dipping wave cannot do that, since it is not its own reciprocal.
    pub examiner: Option<(Array2<f64>, Array3<f32>)>,
}

/// The sum of a level's direct waves, each times its area and delayed by p·x.
pub(super) struct PlaneWave {
    pub slowness: Slowness,
    /// `[station, time]`, on the whole circular axis.
    pub traces: Array2<f32>,
    /// The seconds at which it begins at each station.
    pub onsets: Vec<f64>,
}

/// The plane waves of some slownesses, and those of their opposites.
pub(super) struct Sums<'a> {
    pub waves: Vec<PlaneWave>,
    level: &'a Level<'a>,
}

/// All that one solve starts from.
#[derive(Clone, Copy)]
pub(super) struct Column<'a> {
    /// The direct wave of the equations, with which g⁺ begins.
    pub incident: &'a PlaneWave,
    /// That of the opposite slowness. A reflector at the level gives g⁻ its shape.
    pub mirrored: &'a PlaneWave,
    pub level: &'a Level<'a>,
}

impl Sums<'_> {
    pub fn index_of(&self, slowness: Slowness) -> usize {
        self.waves.iter().position(|wave| wave.slowness == slowness).expect("it was summed")
    }

    pub fn of(&self, slowness: Slowness) -> &PlaneWave {
        &self.waves[self.index_of(slowness)]
    }

    pub fn column(&self, slowness: Slowness) -> Column<'_> {
        Column { incident: self.of(slowness), mirrored: self.of(-slowness), level: self.level }
    }
}

impl<'a> Level<'a> {
    /// Traces the rays of the level that begins at the index `first` among the job's `points`.
    pub fn new(
        marchenko: &Marchenko,
        planes: &'a PlaneWaves,
        points: &[Position],
        first: usize,
        waves: DirectWaves<'a>,
    ) -> Self {
        let sampling = marchenko.survey.sampling;
        let stations = &marchenko.survey.receivers;
        let overburden = &marchenko.settings.overburden;
        let arrivals_of = |index: usize| -> Vec<Arrival> {
            let DirectWaves::Analytic(wave) = waves else {
                let times = marchenko.traveltimes(index, points[index]);
                return times.into_iter().map(|time| Arrival { traveltime: time as f32, strength: 0.0 }).collect();
            };
            let arrival = |ray: Ray| Arrival {
                traveltime: ray.traveltime as f32,
                strength: if ray.traveltime <= sampling.duration() { wave.strength(&ray) as f32 } else { 0.0 },
            };
            overburden.rays(stations, index, points[index]).into_iter().map(arrival).collect()
        };
        let mut arrivals = Array2::default((stations.len(), planes.points()));
        arrivals.axis_chunks_iter_mut(Axis(1), POINTS).enumerate().par_for_each(|(part, mut arrivals)| {
            for (mut of_point, index) in arrivals.columns_mut().into_iter().zip(first + part * POINTS..) {
                of_point.assign(&ndarray::aview1(&arrivals_of(index)));
            }
        });
        Self { planes, sampling, fft: RealFft::new(sampling.fft_length), arrivals, first, waves, examiner: None }
    }

    /// The most memory that so many levels take, with what it takes to make or to use one of them.
    pub fn bytes(marchenko: &Marchenko, planes: &PlaneWaves, levels: usize) -> u64 {
        let stations = marchenko.survey.receivers.len() as u64;
        let gather = 4 * stations * marchenko.survey.sampling.fft_length as u64;
        let held = stations * (planes.points() * size_of::<Arrival>()) as u64 + 2 * gather;
        let tracing = match &marchenko.settings.overburden {
            Overburden::Model(model, _) => model.working_bytes() * rayon::current_num_threads() as u64,
            Overburden::Constant(_) | Overburden::Traveltimes(..) => 0,
        };
        held.saturating_mul(levels as u64).saturating_add(tracing.max(given::POINTS as u64 * gather))
    }

    /// The plane waves of these slownesses and of their opposites.
    pub(super) fn sum(&self, slownesses: &[Slowness]) -> Result<Sums<'_>> {
        let slownesses = distinct(slownesses.iter().flat_map(|&slowness| [slowness, -slowness]));
        let delays: Vec<_> = slownesses.iter().map(|&slowness| self.planes.delays(slowness)).collect();
        let spectra = match self.waves {
            DirectWaves::Analytic(wave) => self.sum_rays(wave, &delays),
            DirectWaves::Given(read) => self.sum_given(read, &delays)?,
        };
        let wave = |((slowness, delays), spectra): ((Slowness, &Vec<f64>), ArrayView2<'_, Complex32>)| PlaneWave {
            slowness,
            traces: self.traces_of(spectra),
            onsets: self.onsets(delays),
        };
        let waves = slownesses.into_iter().zip(&delays).zip(spectra.axis_iter(Axis(1))).map(wave).collect();
        Ok(Sums { waves, level: self })
    }

    /// For each field, and each point, the inner product of the field with the point's direct wave, delayed by p·x.
    /// A field is given as its slowness and its `spectra[station, frequency]`. All products share one unknown factor.
    pub(super) fn correlate(&self, fields: &[(Slowness, Array2<Complex32>)]) -> Result<Array2<f64>> {
        let delayed = fields.iter().map(|(slowness, spectra)| (self.planes.delays(*slowness), spectra.view()));
        let delayed: Vec<_> = delayed.collect();
        match self.waves {
            DirectWaves::Analytic(wave) => Ok(self.correlate_rays(wave, &delayed)),
            DirectWaves::Given(read) => self.correlate_given(read, &delayed),
        }
    }

    /// The samples after the record's end, up to where negative times begin. Nothing there is known.
    pub(super) fn unrecorded(&self) -> Range<usize> {
        let Sampling { nt, fft_length, .. } = self.sampling;
        nt..fft_length - (fft_length - nt) / 2
    }

    fn onsets(&self, delays: &[f64]) -> Vec<f64> {
        let onset = |arrivals: ndarray::ArrayView1<'_, Arrival>| {
            let times = arrivals.iter().zip(delays).map(|(arrival, delay)| f64::from(arrival.traveltime) + delay);
            times.fold(f64::INFINITY, f64::min)
        };
        self.arrivals.outer_iter().par_map(onset).collect()
    }

    /// `[station, time]` of plain DFTs `[station, frequency]`.
    fn traces_of(&self, spectra: ArrayView2<'_, Complex32>) -> Array2<f32> {
        let length = self.fft.length();
        let mut traces = Array2::zeros((spectra.nrows(), length));
        let rows = traces.outer_iter_mut().into_par_iter().zip(spectra.outer_iter());
        rows.for_each_init(
            || vec![0.0; self.fft.scratch_len()],
            |scratch, (mut trace, spectrum)| {
                let samples = trace.as_slice_mut().expect("standard order");
                self.fft.inverse_dft(spectrum.to_slice().expect("standard order"), samples, scratch);
                trace /= length as f32;
                trace.slice_mut(s![self.unrecorded()]).fill(0.0);
            },
        );
        traces
    }
}
