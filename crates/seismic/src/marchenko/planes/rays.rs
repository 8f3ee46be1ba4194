//! Sums and correlations of analytic direct waves, none of which is ever drawn.
//!
//! The waves of a level differ only in their time and strength. So a sum is a spike for each ray, filtered once for each
//! station, and a correlation is the transpose of that. A ray then costs two samples.

use std::f64::consts::PI;

use ndarray::{Array2, Array3, ArrayView2, Axis};
use num_complex::Complex32;
use rayon::prelude::*;
use redatum_ops::RealFft;
use redatum_ops::parallel::InParallel;

use super::level::{Arrival, Level};
use crate::DirectWave;

/// Spikes lie on an axis that is this much finer than the record's. Sharing one between two samples then errs by
/// 0.2% at a third of the Nyquist frequency.
const FINER: usize = 4;
/// The stations whose correlations one thread sums. It is fixed, so that no result depends on the threads.
const STATIONS: usize = 32;

/// The circular axis that spikes lie on, and the wave that each stands for.
struct FineAxis {
    fft: RealFft,
    samples_a_second: f64,
    /// The DFT of a wave of unit strength, less the smoothing that sharing between samples brings.
    shape: Vec<Complex32>,
}

impl FineAxis {
    fn new(level: &Level<'_>, wave: &DirectWave) -> Self {
        let fft = RealFft::new(FINER * level.fft.length());
        // The shortest rays make up the plane wave. The others cancel, but for the diffractions of the level's edges.
        let shortest = level.arrivals.iter().map(|arrival| arrival.traveltime).fold(f32::INFINITY, f32::min);
        let sharpened = wave.shape(&level.fft, shortest.into()).into_iter().enumerate().map(|(index, value)| {
            let angle = PI * index as f64 / fft.length() as f64;
            let value = if index == 0 { value } else { value * (angle / angle.sin()).powi(2) };
            Complex32::new(value.re as f32, value.im as f32)
        });
        Self { shape: sharpened.collect(), samples_a_second: FINER as f64 / level.sampling.dt, fft }
    }

    /// A trace, and the scratch space of its transform.
    fn buffers(&self) -> (Vec<f32>, Vec<f32>) {
        (vec![0.0; self.fft.length()], vec![0.0; self.fft.scratch_len()])
    }

    /// The two samples around a delayed arrival, each with its share of the strength.
    fn shares(&self, arrival: Arrival, delay: f64) -> [(usize, f32); 2] {
        let length = self.fft.length();
        let place = (f64::from(arrival.traveltime) + delay) * self.samples_a_second + length as f64;
        let wrapped = |sample: usize| if sample < length { sample } else { sample - length };
        let before = place as usize;
        let later = (place - before as f64) as f32 * arrival.strength;
        [(wrapped(before), arrival.strength - later), (wrapped(wrapped(before) + 1), later)]
    }
}

impl Level<'_> {
    /// The DFTs `[station, wave, frequency]` of the sums with these delays of the points.
    pub(super) fn sum_rays(&self, wave: &DirectWave, delays: &[Vec<f64>]) -> Array3<Complex32> {
        let axis = FineAxis::new(self, wave);
        let mut spectra = Array3::zeros((self.arrivals.nrows(), delays.len(), axis.shape.len()));
        let stations = spectra.outer_iter_mut().into_par_iter().zip(self.arrivals.outer_iter());
        stations.for_each_init(
            || axis.buffers(),
            |(spikes, scratch), (mut spectra, arrivals)| {
                let arrivals = arrivals.to_slice().expect("standard order");
                for (mut spectrum, delays) in spectra.outer_iter_mut().zip(delays) {
                    spikes.fill(0.0);
                    let rays = arrivals.iter().zip(delays).zip(&self.planes.areas);
                    for ((&arrival, &delay), &area) in rays.filter(|((arrival, _), _)| arrival.strength != 0.0) {
                        for (sample, share) in axis.shares(arrival, delay) {
                            spikes[sample] += share * area as f32;
                        }
                    }
                    let filtered = axis.fft.dft(spikes, scratch).iter().zip(&axis.shape);
                    spectrum.iter_mut().zip(filtered).for_each(|(value, (spikes, shape))| *value = spikes * shape);
                }
            },
        );
        spectra
    }

    /// [`Level::correlate`], with each field's delays of the points.
    pub(super) fn correlate_rays(
        &self,
        wave: &DirectWave,
        fields: &[(Vec<f64>, ArrayView2<'_, Complex32>)],
    ) -> Array2<f64> {
        let axis = FineAxis::new(self, wave);
        let of_stations = |(part, arrivals): (usize, ArrayView2<'_, Arrival>), (delays, spectra): &(Vec<f64>, _)| {
            let spectra: &ArrayView2<'_, Complex32> = spectra;
            let (mut trace, mut scratch) = axis.buffers();
            let mut filtered = Vec::new();
            let mut sums = vec![0.0; delays.len()];
            for (arrivals, station) in arrivals.outer_iter().zip(part * STATIONS..) {
                filtered.clear();
                filtered
                    .extend(spectra.row(station).iter().zip(&axis.shape).map(|(value, shape)| value * shape.conj()));
                axis.fft.inverse_dft(&filtered, &mut trace, &mut scratch);
                let rays = arrivals.to_slice().expect("standard order").iter().zip(delays).zip(&mut sums);
                for ((&arrival, &delay), sum) in rays.filter(|((arrival, _), _)| arrival.strength != 0.0) {
                    let [before, after] = axis.shares(arrival, delay).map(|(sample, share)| trace[sample] * share);
                    *sum += f64::from(before) + f64::from(after);
                }
            }
            sums
        };
        let mut products = Array2::zeros((fields.len(), self.planes.points()));
        for (mut products, field) in products.outer_iter_mut().zip(fields) {
            let parts = self.arrivals.axis_chunks_iter(Axis(0), STATIONS).enumerate();
            for sums in parts.par_map(|stations| of_stations(stations, field)).collect::<Vec<_>>() {
                products += &ndarray::aview1(&sums);
            }
        }
        products
    }
}
