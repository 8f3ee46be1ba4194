//! The few traces from which a wavelet is estimated: short offsets of gathers in the middle of the survey.

use std::f64::consts::PI;

use nalgebra::DVector;
use num_complex::Complex64;
use redatum_error::{Result, ensure};
use redatum_kernel::Buffer;
use redatum_ops::RealFft;

use super::frame::{Frame, Spectrum, smoothed, times, widen};
use crate::feedback::fade_end;
use crate::geometry::{distance, middle, nearest_in_plan};
use crate::pulse::halving_index;
use crate::units::rounded;
use crate::{Sampling, Survey};

const TRACES_PER_GATHER: usize = 4;
/// The step between the gathers, as a share of the way from the middle of the survey to its far end.
const GATHER_STEP: f64 = 0.1;
/// The longest offset as a share of the survey's width. Reflections and multiples move apart with offset, but the
/// bounces of longer ones lie near the survey's edge.
const LONGEST_OFFSET: f64 = 0.3;
/// In m/s. Offsets stay below what this covers until the first arrival, so that ghosts and the source's directivity
/// leave one wavelet in all traces.
const WATER: f64 = 1500.0;
/// The band ends where the amplitude falls below this share of its largest.
const BAND_END: f64 = 0.005;
/// Whitening lifts no frequency that is weaker than this share of the strongest.
const WHITENING: f64 = 0.1;

/// The source in the middle of the survey, and others to both sides of it in turn.
pub(super) fn sources(survey: &Survey, count: usize) -> Vec<usize> {
    let stations = &survey.sources;
    let centre = stations[nearest_in_plan(stations, middle(stations))];
    let farthest = stations.iter().max_by(|a, b| distance(**a, centre).total_cmp(&distance(**b, centre)));
    let end = *farthest.expect("a survey has stations");
    let beside =
        |share: f64| nearest_in_plan(stations, [0, 1, 2].map(|axis| centre[axis] + share * (end[axis] - centre[axis])));
    let share =
        |index: usize| GATHER_STEP * index.div_ceil(2) as f64 * if index.is_multiple_of(2) { -1.0 } else { 1.0 };
    (0..count).map(share).map(beside).collect()
}

pub(super) struct Traces {
    pub frame: Frame,
    /// The gather and the receiver of each. The first has the shortest offset.
    chosen: Vec<(usize, usize)>,
    /// What the traces were divided by, to be of a size near one.
    pub unit: f64,
    pub spectra: Vec<Spectrum>,
    /// Their smoothed amplitude spectrum.
    pub amplitudes: Vec<f64>,
    /// The filter that flattens it, through which every trace is fitted.
    pub whitening: Spectrum,
    /// The power of frequency in a reflection's far field.
    pub far_field_power: f64,
    /// The time of the first strong event of the first trace.
    pub first_arrival: f64,
    /// The energy of the strongest filtered event, with the frame's gain.
    pub strongest: f64,
}

impl Traces {
    /// Chooses among the `gathers` of these `sources`.
    pub fn new(survey: &Survey, sources: &[usize], gathers: &[Buffer<f32>]) -> Result<Self> {
        // The first arrival limits the offsets, and is itself found on the chosen traces.
        let longest = LONGEST_OFFSET * survey.width();
        let first = Self::within(survey, sources, gathers, longest)?;
        let reach = WATER * first.first_arrival.max(8.0 * first.frame.period);
        if reach < longest { Self::within(survey, sources, gathers, reach) } else { Ok(first) }
    }

    fn within(survey: &Survey, sources: &[usize], gathers: &[Buffer<f32>], longest: f64) -> Result<Self> {
        let sampling = &survey.sampling;
        let chosen = choose(survey, sources, gathers, longest);
        ensure!(!chosen.is_empty(), "the gathers in the middle of the survey are all zeros");
        let mut spectra = transform(&chosen, gathers, survey, sampling.frequencies);
        let unit = spectra.iter().flatten().map(|value| value.norm()).fold(0.0, f64::max);
        let power = |index: usize| spectra.iter().map(|one| (one[index] / unit).norm_sqr()).sum::<f64>();
        let power: Vec<_> = (0..sampling.frequencies).map(power).collect();
        let dominant = halving_index(&power);
        ensure!(dominant >= 12, "the record holds only {} periods of the data's waves", dominant / 2);
        let power = smoothed(&power, dominant as f64 / 9.0);
        let peak = power.iter().copied().fold(0.0, f64::max);
        let count =
            power.iter().rposition(|&power| power > BAND_END.powi(2) * peak).map_or(power.len(), |last| last + 1);
        for spectrum in &mut spectra {
            spectrum.truncate(count);
            spectrum.iter_mut().for_each(|value| *value /= unit);
        }
        let whiten = |(index, power): (usize, &f64)| {
            let edges = (PI * index as f64 / count as f64).sin().sqrt();
            Complex64::from(edges * power.sqrt() / (power + WHITENING.powi(2) * peak))
        };
        let mut traces = Self {
            frame: Frame::new(sampling, count, 1.0 / sampling.frequency(dominant), survey.dimensions),
            chosen,
            unit,
            spectra,
            amplitudes: power[..count].iter().map(|power| power.sqrt()).collect(),
            whitening: power[..count].iter().enumerate().map(whiten).collect(),
            far_field_power: f64::from(survey.dimensions as u8 - 1) / 2.0,
            first_arrival: 0.0,
            strongest: 0.0,
        };
        traces.find_window(sampling)?;
        Ok(traces)
    }

    /// Picks the first arrival, and narrows the frame to the times from there to a few orders of its multiples.
    fn find_window(&mut self, sampling: &Sampling) -> Result<()> {
        let filtered: Spectrum = times(&self.whitening, self.spectra[0].iter().copied()).collect();
        let envelope: Vec<_> = self.frame.analytic(&filtered).iter().map(|value| value.norm()).collect();
        let largest = envelope.iter().copied().fold(0.0, f64::max);
        let mut first = envelope.iter().position(|&size| size > 0.4 * largest).unwrap_or(0);
        while envelope.get(first + 1).is_some_and(|&next| next > envelope[first]) {
            first += 1;
        }
        let Frame { step, period, .. } = self.frame;
        let arrival = first as f64 * step;
        ensure!(
            arrival > 1.5 * period,
            "the first event comes at {} s, within a wavelet's length of the shot. If it is the direct wave, mute it with \
             `mute_velocity` in prepare. If it is the sea bed, the water is too shallow to tell it from its multiples",
            rounded(arrival)
        );
        let end = sampling.duration() - 2.5 * period;
        ensure!(
            end > 2.0 * arrival,
            "the first reflection comes at {} s, so the record of {} s ends before its first multiple is whole",
            rounded(arrival),
            rounded(sampling.duration())
        );
        let end = end.min(3.5 * arrival + 30.0 * period);
        self.frame.window = ((arrival - 7.0 * period).max(0.0) / step) as usize..(end / step) as usize;
        self.first_arrival = arrival;
        let gain = self.frame.gain();
        let energy =
            |spectrum: &Spectrum| self.filtered(spectrum).map(|value| value * value).component_mul(&gain).max();
        self.strongest = 2.0 * self.spectra.iter().map(energy).fold(0.0, f64::max);
        Ok(())
    }

    /// The same traces of other gathers, such as their primaries.
    pub fn of(&self, gathers: &[Buffer<f32>], survey: &Survey) -> Vec<Spectrum> {
        let mut spectra = transform(&self.chosen, gathers, survey, self.frame.omega.len());
        spectra.iter_mut().flatten().for_each(|value| *value /= self.unit);
        spectra
    }

    /// The window's samples of a spectrum, whitened.
    pub fn filtered(&self, spectrum: &[Complex64]) -> DVector<f64> {
        self.frame.samples(times(&self.whitening, spectrum.iter().copied()))
    }
}

/// Live traces at evenly spread offsets, from the gathers in turn, on the side of each that is nearer the middle.
fn choose(survey: &Survey, sources: &[usize], gathers: &[Buffer<f32>], longest: f64) -> Vec<(usize, usize)> {
    let centre = middle(&survey.receivers);
    let mut chosen = Vec::new();
    let count = TRACES_PER_GATHER * sources.len();
    for index in 0..count {
        let gather = index % sources.len();
        let offset = longest * index as f64 / (count - 1) as f64;
        let misfit = |&receiver: &usize| {
            let place = survey.receivers[receiver];
            (distance(place, survey.sources[sources[gather]]) - offset).abs() + 0.01 * distance(place, centre)
        };
        let is_free = |&receiver: &usize| {
            survey.weights[receiver] > 0.0
                && !chosen.contains(&(gather, receiver))
                && trace_of(&gathers[gather], receiver, survey).iter().any(|&sample| sample != 0.0)
        };
        let best = (0..survey.receivers.len()).filter(is_free).min_by(|a, b| misfit(a).total_cmp(&misfit(b)));
        chosen.extend(best.map(|receiver| (gather, receiver)));
    }
    chosen
}

/// The spectra of the chosen traces, without their weights.
fn transform(chosen: &[(usize, usize)], gathers: &[Buffer<f32>], survey: &Survey, frequencies: usize) -> Vec<Spectrum> {
    let sampling = &survey.sampling;
    let fft = RealFft::new(sampling.fft_length);
    let mut scratch = vec![0.0; fft.scratch_len()];
    let spectrum = |&(gather, receiver): &(usize, usize)| {
        let mut whole = vec![0.0; fft.length()];
        whole[..sampling.nt].copy_from_slice(trace_of(&gathers[gather], receiver, survey));
        fade_end(&mut whole, sampling);
        fft.dft(&mut whole, &mut scratch)[..frequencies]
            .iter()
            .map(|&value| widen(value) / survey.weights[receiver])
            .collect()
    };
    chosen.iter().map(spectrum).collect()
}

fn trace_of<'a>(gather: &'a [f32], receiver: usize, survey: &Survey) -> &'a [f32] {
    &gather[receiver * survey.sampling.nt..][..survey.sampling.nt]
}
