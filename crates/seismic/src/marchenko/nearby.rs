//! The traces straight above a focal point, by which its solve is judged.
//!
//! Removing a multiple makes g⁻ sparser there, and fitting noise or aliasing makes it denser. So the sum of its
//! absolute values tells when to stop, and which scale of the kernel is right.

use std::ops::Range;

use ndarray::{ArrayView1, ArrayView2, ArrayView3};
use num_complex::Complex32;
use redatum_ops::RealFft;
use redatum_ops::parallel::InParallel;
use redatum_ops::solve::{Measure, Monitor};
use redatum_ops::vector::dot;

use super::Marchenko;

/// Stations count as near while their traveltime is within this factor of the least: a cone of 22 degrees.
const CONE: f64 = 1.077;
/// The fewest and the most stations that judge a point.
const STATIONS: Range<usize> = 8..32;
/// The share of the window's offset by which a wavelet that the record's end cuts reaches back.
const GUARD: f64 = 0.7;
/// A plane wave is bright where it has this share of its greatest energy.
const BRIGHT: f64 = 0.5;

/// The stations near a focal point that its direct wave `[station, time]` reaches, nearest first.
pub(super) fn near_stations(traveltimes: ArrayView1<'_, f64>, direct: ArrayView2<'_, f32>) -> Vec<usize> {
    let mut stations = Vec::from_iter(0..traveltimes.len());
    stations.sort_by(|&a, &b| traveltimes[a].total_cmp(&traveltimes[b]));
    let mut live = stations.into_iter().filter(|&station| direct.row(station).iter().any(|&value| value != 0.0));
    let mut near: Vec<_> = live.by_ref().take(STATIONS.start).collect();
    let latest = near.first().map_or(0.0, |&nearest| CONE * traveltimes[nearest]);
    near.extend(live.take_while(|&station| traveltimes[station] <= latest));
    let step = near.len().div_ceil(STATIONS.end).max(1);
    near.into_iter().step_by(step).collect()
}

/// A plane wave's counterpart of the near stations: a spread of those at which `wave[station, time]`, times the
/// station's factor, is bright.
pub(super) fn bright_stations(wave: ArrayView2<'_, f32>, factors: &[f64]) -> Vec<usize> {
    let energy = |(trace, factor): (ArrayView1<'_, f32>, &f64)| {
        let trace = trace.to_slice().expect("standard order");
        factor * factor * dot(trace, trace)
    };
    let energies: Vec<_> = wave.outer_iter().zip(factors).map(energy).collect();
    let least = BRIGHT * energies.iter().copied().fold(0.0, f64::max);
    let bright: Vec<_> = (0..energies.len()).filter(|&station| energies[station] > least).collect();
    bright.iter().copied().step_by(bright.len().div_ceil(STATIONS.end).max(1)).collect()
}

/// A near station, with the samples of g⁻ that are past the window and that the record's end does not touch.
pub(super) type Stretch = (usize, Range<usize>);

/// The near traces of each point of a batch.
pub(super) struct Nearby {
    fft: RealFft,
    frequencies: usize,
    warm_up: usize,
    points: Vec<Point>,
}

struct Point {
    stretches: Vec<Stretch>,
    /// Those samples of g₀⁻.
    single_scattering: Vec<f32>,
    is_aliased: bool,
}

impl Nearby {
    /// Takes `traveltimes[point, station]`, `direct[point, station, time]`, and for each point the spectra of R d(−t) and
    /// whether its receivers are aliased. The stations are the sources.
    pub fn new(
        marchenko: &Marchenko,
        traveltimes: ArrayView2<'_, f64>,
        direct: ArrayView3<'_, f32>,
        single_scattering: &[impl AsRef<[f32]> + Sync],
        is_aliased: &[bool],
    ) -> Self {
        let window = marchenko.window(traveltimes);
        let of_point = |column: usize| {
            let stretch = |station: usize| {
                Self::stretch(marchenko, station, window.half_widths[[column, station]], traveltimes[[column, station]])
            };
            let direct = direct.index_axis(ndarray::Axis(0), column);
            near_stations(traveltimes.row(column), direct).into_iter().map(stretch).collect()
        };
        let stretches = (0..traveltimes.nrows()).par_map(of_point).collect();
        Self::along(marchenko, stretches, single_scattering, is_aliased)
    }

    /// The stretch of a station whose window ends at the sample `edge`, and whose direct wave has this traveltime.
    pub fn stretch(marchenko: &Marchenko, station: usize, edge: usize, traveltime: f64) -> Stretch {
        let sampling = marchenko.survey.sampling;
        // f⁺ begins a traveltime before zero, so g⁻ needs the record that much beyond its own time.
        let lost = (traveltime + GUARD * marchenko.settings.window_offset) / sampling.dt;
        let end = sampling.nt.saturating_sub(lost.ceil() as usize);
        (station, edge.saturating_add(marchenko.settings.window_taper).min(end)..end)
    }

    /// As [`Nearby::new`], with these stretches of each column.
    pub fn along(
        marchenko: &Marchenko,
        stretches: Vec<Vec<Stretch>>,
        single_scattering: &[impl AsRef<[f32]> + Sync],
        is_aliased: &[bool],
    ) -> Self {
        let sampling = marchenko.survey.sampling;
        let warm_up = marchenko.settings.scheme.warm_up(marchenko.settings.solver.solver);
        let mut nearby = Self {
            fft: RealFft::new(sampling.fft_length),
            frequencies: sampling.frequencies,
            warm_up,
            points: Vec::new(),
        };
        let point = |(column, stretches): (usize, Vec<Stretch>)| Point {
            single_scattering: nearby.cut(&stretches, single_scattering[column].as_ref()),
            stretches,
            is_aliased: is_aliased[column],
        };
        nearby.points = stretches.into_iter().enumerate().par_map(point).collect();
        nearby
    }

    /// The sum of |g₀⁻ + coda| over a point's near traces. An empty `coda` is zero.
    pub fn size(&self, column: usize, coda: &[f32]) -> f64 {
        let coda = coda.iter().chain(std::iter::repeat(&0.0));
        self.points[column].single_scattering.iter().zip(coda).map(|(a, b)| f64::from((a + b).abs())).sum()
    }

    /// The samples that a point is judged by on its nearest trace.
    pub fn span(&self, column: usize) -> usize {
        self.points[column].stretches.first().map_or(0, |(_, samples)| samples.len())
    }

    /// The stretches of `spectra[station, frequency]` in time, one after another, up to a constant factor.
    fn cut(&self, stretches: &[Stretch], spectra: &[f32]) -> Vec<f32> {
        let spectra: &[Complex32] = bytemuck::cast_slice(spectra);
        let mut trace = vec![0.0; self.fft.length()];
        let mut scratch = vec![0.0; self.fft.scratch_len()];
        let mut samples = Vec::new();
        for (station, times) in stretches {
            self.fft.inverse_dft(&spectra[station * self.frequencies..][..self.frequencies], &mut trace, &mut scratch);
            samples.extend_from_slice(&trace[times.clone()]);
        }
        samples
    }
}

impl Monitor for Nearby {
    fn samples(&self, column: usize, product: &[f32]) -> Vec<f32> {
        self.cut(&self.points[column].stretches, product)
    }

    fn measure(&self, column: usize, samples: &[f32]) -> Option<Measure> {
        let size = self.size(column, samples);
        (size > 0.0).then_some(Measure { size, is_suspect: self.points[column].is_aliased })
    }

    fn warm_up(&self) -> usize {
        self.warm_up
    }
}
