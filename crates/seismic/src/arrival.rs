//! The direct wave from a focal point to the station above it, as a measure of the wavelet and of the overburden.

use ndarray::{ArrayView1, ArrayView2};

use crate::Sampling;
use crate::geometry::{Dimensions, Position, distance, nearest_in_plan};
use crate::pulse::halving_index;
use crate::transform::ramp;

/// The dominant periods from its peak within which the wave is kept whole, and over which it then fades.
const WHOLE_PERIODS: f64 = 1.0;
const FADING_PERIODS: f64 = 0.6;

/// The strongest event at the station that is nearest to a point.
pub(crate) struct Arrival {
    /// The index of that station.
    pub station: usize,
    /// Its trace, with all other events muted.
    pub wave: Vec<f32>,
    /// The time of the middle of its energy, which no rotation of its phase moves.
    pub traveltime: f64,
    /// The straight distance to the point.
    pub length: f64,
}

impl Arrival {
    /// Picks it from the point's `gather[station, time]`. There is none in a trace that is zero or not finite.
    pub fn pick(
        gather: ArrayView2<'_, f32>,
        stations: &[Position],
        point: Position,
        sampling: &Sampling,
    ) -> Option<Self> {
        let station = nearest_in_plan(stations, point);
        let trace = gather.row(station);
        let peak = (0..trace.len()).max_by(|&a, &b| trace[a].abs().total_cmp(&trace[b].abs()))?;
        let mut power = Vec::new();
        sampling.add_power(trace.insert_axis(ndarray::Axis(0)), &mut power);
        let period = sampling.fft_length as f64 / halving_index(&power).max(1) as f64;
        let muted = |(sample, &value): (usize, &f32)| {
            let periods = sample.abs_diff(peak) as f64 / period;
            value * ramp(WHOLE_PERIODS + FADING_PERIODS - periods, FADING_PERIODS) as f32
        };
        let wave: Vec<_> = trace.iter().enumerate().map(muted).collect();
        let energies = || wave.iter().map(|&value| f64::from(value).powi(2));
        let moment: f64 = energies().zip(0..).map(|(energy, sample)| energy * f64::from(sample)).sum();
        let traveltime = sampling.dt * moment / energies().sum::<f64>();
        let length = distance(stations[station], point);
        (traveltime > 0.0 && length > 0.0).then_some(Self { station, wave, traveltime, length })
    }

    /// The overburden's average velocity.
    pub fn velocity(&self) -> f64 {
        self.length / self.traveltime
    }

    /// How many times this wave a trace of the same station holds.
    pub fn share_of(&self, trace: ArrayView1<'_, f32>) -> f64 {
        let product = |(&own, &other): (&f32, &f32)| f64::from(own) * f64::from(other);
        self.wave.iter().zip(trace).map(product).sum::<f64>()
            / self.wave.iter().zip(&self.wave).map(product).sum::<f64>()
    }

    /// The power of the vertical plane wave in it, at each kept frequency. That is c² |W|² / 4 for the wavelet W.
    pub fn plane_wave_power(&self, dimensions: Dimensions, sampling: &Sampling) -> Vec<f64> {
        let mut power = Vec::new();
        sampling.add_power(ndarray::aview1(&self.wave).insert_axis(ndarray::Axis(0)), &mut power);
        let unspread = |index: usize| {
            let fresnel_area = self.velocity() * self.length / sampling.frequency(index);
            if index == 0 { 0.0 } else { power[index] * sampling.dt.powi(2) * fresnel_area.powi(dimensions as i32 - 1) }
        };
        (0..sampling.frequencies).map(unspread).collect()
    }
}
