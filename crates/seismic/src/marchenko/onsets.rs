//! The traveltimes to the sources of Rayleigh-Marchenko, picked from the direct wave that D carries there.
//!
//! So they need no velocity of the water, and they include whatever delay the unknown wavelet has.

use ndarray::{Array2, Array3, ArrayView1, ArrayView2, ArrayView3, ArrayViewMut1, Axis, CowArray, Ix2, s};
use num_complex::Complex32;
use redatum_ops::RealFft;
use redatum_ops::parallel::InParallel;

use super::nearby::near_stations;
use super::{Marchenko, Scheme};
use crate::geometry::median;

/// The first arrival is the first event whose envelope reaches this share of the trace's largest.
const ARRIVAL: f32 = 0.35;
/// It begins where its envelope rises through this share.
const ONSET: f32 = 0.2;
/// A trace with less than this share of the strongest one's amplitude may be only noise.
const STRONG: f32 = 0.2;
/// The window offsets that a first arrival lasts.
const DURATION: f64 = 2.0;

/// Each is `[point, source]`, in seconds.
pub(super) struct Picks {
    pub traveltimes: Array2<f64>,
    /// The same, but infinite on weak traces.
    pub where_strong: Array2<f64>,
}

/// Where a trace's first arrival begins.
#[derive(Clone, Copy)]
struct Onset {
    seconds: f64,
    /// The largest value of the trace's envelope.
    peak: f32,
}

struct Picker {
    fft: RealFft,
    dt: f64,
}

impl Picker {
    fn pick(&self, trace: ArrayView1<'_, f32>) -> Onset {
        let length = self.fft.length();
        let mut padded = vec![0.0; length];
        let mut scratch = vec![0.0; self.fft.scratch_len()];
        ndarray::aview_mut1(&mut padded[..trace.len()]).assign(&trace);
        let turn = Complex32::I / length as f32;
        let turned: Vec<_> = self.fft.dft(&mut padded, &mut scratch).iter().map(|value| value * turn).collect();
        self.fft.inverse_dft(&turned, &mut padded, &mut scratch);
        let square = |value: f32| f64::from(value).powi(2);
        let envelope: Vec<_> = trace.iter().zip(padded).map(|(&a, b)| (square(a) + square(b)).sqrt() as f32).collect();

        let peak = envelope.iter().copied().fold(0.0, f32::max);
        let arrival = envelope.iter().position(|&value| value > ARRIVAL * peak).unwrap_or(0);
        let level = ONSET * peak;
        let sample = envelope[..arrival].iter().rposition(|&value| value <= level).map_or(0.0, |below| {
            below as f64 + f64::from((level - envelope[below]) / (envelope[below + 1] - envelope[below]))
        });
        Onset { seconds: sample * self.dt, peak }
    }
}

impl Marchenko {
    /// Picks `at_sources[point, source, time]`, and leaves only its first arrivals in it. A pick follows its onset by as
    /// much as `traveltimes[point, receiver]` follow the onsets of `direct[point, receiver, time]`.
    pub(super) fn pick_at_sources(
        &self,
        traveltimes: ArrayView2<'_, f64>,
        direct: ArrayView3<'_, f32>,
        at_sources: &mut Array3<f32>,
    ) -> Picks {
        let picker = self.picker();
        let mut picked = Array2::zeros((at_sources.dim().0, at_sources.dim().1));
        let mut where_strong = picked.clone();
        for (column, mut waves) in at_sources.outer_iter_mut().enumerate() {
            let wave = direct.index_axis(Axis(0), column);
            let lead = |receiver: usize| traveltimes[[column, receiver]] - picker.pick(wave.row(receiver)).seconds;
            let lead = median(near_stations(traveltimes.row(column), wave).into_iter().map(lead).collect());
            let traces = waves.outer_iter_mut();
            let onsets: Vec<_> = traces.par_map(|trace| self.keep_first_arrival(&picker, trace)).collect();
            let strongest = onsets.iter().map(|onset| onset.peak).fold(0.0, f32::max);
            for (source, onset) in onsets.into_iter().enumerate() {
                let time = (onset.seconds + lead).min(self.survey.sampling.duration());
                picked[[column, source]] = time;
                where_strong[[column, source]] = if onset.peak > STRONG * strongest { time } else { f64::INFINITY };
            }
        }
        Picks { traveltimes: picked, where_strong }
    }

    /// The first arrivals of a point's wavefield `direct[station, time]`. That of Rayleigh-Marchenko also has the
    /// reverberations of the water.
    pub fn first_arrivals<'a>(&self, direct: ArrayView2<'a, f32>) -> CowArray<'a, f32, Ix2> {
        if self.settings.scheme != Scheme::Rayleigh {
            return direct.into();
        }
        let picker = self.picker();
        let mut arrivals = direct.to_owned();
        arrivals.outer_iter_mut().par_for_each(|trace| {
            self.keep_first_arrival(&picker, trace);
        });
        arrivals.into()
    }

    fn keep_first_arrival(&self, picker: &Picker, mut trace: ArrayViewMut1<'_, f32>) -> Onset {
        let onset = picker.pick(trace.view());
        let end = (onset.seconds + DURATION * self.settings.window_offset) / picker.dt;
        let end = (end.ceil() as usize).saturating_add(1).min(trace.len());
        trace.slice_mut(s![end..]).fill(0.0);
        onset
    }

    fn picker(&self) -> Picker {
        Picker { fft: RealFft::new(self.survey.sampling.fft_length), dt: self.survey.sampling.dt }
    }
}
