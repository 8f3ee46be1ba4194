//! A user's own direct waves: when they arrive, and whether they are what the equations need.

use std::f64::consts::{FRAC_PI_2, FRAC_PI_4, PI};

use ndarray::{ArrayView1, ArrayView2};
use num_complex::Complex32;
use redatum_ops::{RealFft, fast_length};

use super::Marchenko;
use super::nearby::near_stations;
use crate::geometry::{Dimensions, Position, distance};
use crate::wavelet::peak_of;

/// A trace whose arrival is below this share of the strongest is taken to have none.
const FAINTEST: f32 = 1e-3;
/// Beyond this turn of the wavelet's phase, g⁻ is nearer to minus the truth than to it.
const PHASE_LIMIT: f64 = 55.0;
/// A first arrival has less than this share of its energy over one and a half periods from its peak.
const CODA_LIMIT: f64 = 0.1;

/// The strongest event of a trace.
#[derive(Clone, Copy)]
struct Peak {
    /// When its envelope peaks, in samples.
    time: f64,
    height: f32,
    /// Its phase at that time, in radians.
    phase: f64,
}

/// Finds peaks by their envelope, which does not depend on the wavelet's phase.
struct Picker {
    fft: RealFft,
    trace: Vec<f32>,
    scratch: Vec<f32>,
    /// The number of samples up to the last that is not zero on any trace.
    end: usize,
}

impl Picker {
    /// For the traces of `gather[station, time]`.
    fn new(gather: ArrayView2<'_, f32>) -> Self {
        let fft = RealFft::new(fast_length(2 * gather.ncols()));
        let ends = gather.rows().into_iter().filter_map(|trace| trace.iter().rposition(|&value| value != 0.0));
        let end = ends.max().map_or(0, |last| last + 1);
        Self { trace: vec![0.0; fft.length()], scratch: vec![0.0; fft.scratch_len()], fft, end }
    }

    /// `None` for a dead trace, and for one whose event is cut by the gather's end.
    fn peak(&mut self, samples: ArrayView1<'_, f32>) -> Option<Peak> {
        self.trace.fill(0.0);
        ndarray::aview_mut1(&mut self.trace[..samples.len()]).assign(&samples);
        let largest = self.trace[peak_of(&self.trace)].abs();
        let is_cut = self.trace[self.end.saturating_sub(2)..self.end].iter().any(|value| value.abs() > 0.3 * largest);
        if largest == 0.0 || is_cut {
            return None;
        }
        let turn = Complex32::new(0.0, -1.0 / self.fft.length() as f32);
        let turned: Vec<_> = self.fft.dft(&mut self.trace, &mut self.scratch).iter().map(|bin| bin * turn).collect();
        self.fft.inverse_dft(&turned, &mut self.trace, &mut self.scratch);
        let analytic: Vec<_> = samples.iter().zip(&self.trace).map(|(&re, &im)| Complex32::new(re, im)).collect();
        let envelope: Vec<_> = analytic.iter().map(|value| value.norm()).collect();
        let at = peak_of(&envelope);
        let mut peak = Peak { time: at as f64, height: envelope[at], phase: analytic[at].arg().into() };
        if let Some(&[before, top, after]) = at.checked_sub(1).and_then(|first| envelope.get(first..at + 2)) {
            let shift = f64::from(0.5 * (before - after) / (before - 2.0 * top + after));
            let step = f64::from((analytic[at + 1] / analytic[at]).arg());
            if shift.is_finite() {
                peak.time += shift;
                peak.phase += shift * step;
            }
        }
        Some(peak)
    }
}

/// Traveltimes from a `point` to the `stations`, picked from its `direct[station, time]`; `None` if no trace has an
/// arrival. A station that has none gets the mean velocity of the one whose distance is most like its own.
pub fn pick_traveltimes(
    direct: ArrayView2<'_, f32>,
    dt: f64,
    point: Position,
    stations: &[Position],
) -> Option<Vec<f64>> {
    let mut picker = Picker::new(direct);
    let peaks: Vec<_> = direct.rows().into_iter().map(|trace| picker.peak(trace)).collect();
    let strongest = peaks.iter().flatten().map(|peak| peak.height).fold(0.0, f32::max);
    let is_clear = |peak: &Peak| peak.height >= FAINTEST * strongest && peak.time > 0.0;
    let picks: Vec<_> = peaks.into_iter().map(|peak| peak.filter(is_clear).map(|peak| peak.time * dt)).collect();
    let rays = stations.iter().zip(&picks).filter_map(|(&station, &time)| Some((distance(station, point), time?)));
    let mut rays: Vec<_> = rays.filter(|&(length, _)| length > 0.0).collect();
    rays.sort_by(|a, b| a.0.total_cmp(&b.0));
    let last = rays.len().checked_sub(1)?;
    let guess = |station: Position| {
        let length = distance(station, point);
        let (known, time) = rays[rays.partition_point(|ray| ray.0 < length).min(last)];
        time * length / known
    };
    Some(stations.iter().zip(picks).map(|(&station, pick)| pick.unwrap_or_else(|| guess(station))).collect())
}

impl Marchenko {
    /// Reasons why `direct[station, time]` is not the first arrival of a zero-phase wavelet, each as a clause.
    pub fn doubt_first_arrival(&self, direct: ArrayView2<'_, f32>, traveltimes: &[f64]) -> Vec<String> {
        let sampling = self.survey.sampling;
        let near = near_stations(traveltimes.into(), direct);
        let period = 1.0 / (self.dominant_frequency(direct, &near) * sampling.dt);
        let expected = if self.survey.dimensions == Dimensions::Two { FRAC_PI_4 } else { FRAC_PI_2 };
        let mut picker = Picker::new(direct);
        let mut turns = num_complex::Complex64::ZERO;
        let mut energy = 0.0;
        let mut coda = 0.0;
        for trace in near.iter().map(|&station| direct.row(station)) {
            let Some(peak) = picker.peak(trace) else { continue };
            // Twice the angle, since the wave's polarity does no harm.
            turns += num_complex::Complex64::cis(2.0 * (peak.phase - expected));
            for (sample, &value) in trace.iter().enumerate() {
                energy += f64::from(value).powi(2);
                coda += if (sample as f64 - peak.time).abs() > 1.5 * period { f64::from(value).powi(2) } else { 0.0 };
            }
        }
        let mut doubts = Vec::new();
        let turn = (turns.arg() * 90.0 / PI).abs();
        if turn > PHASE_LIMIT && turns.norm() > 0.5 * near.len() as f64 {
            doubts.push(format!(
                "its phase is {turn:.0} degrees from that of a zero-phase wavelet's pressure wave, so g- comes out with \
                 the wrong sign or phase. The wave must hold the time derivative of the wavelet, as that of a volume \
                 injection rate does"
            ));
        }
        if coda > CODA_LIMIT * energy {
            doubts.push(format!(
                "{:.0}% of its energy lies away from its peak, so it holds more than the first arrival. Mute the rest",
                100.0 * coda / energy
            ));
        }
        doubts
    }
}
