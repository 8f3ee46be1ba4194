//! Sums and correlations of a user's own direct waves, which are read a few points at a time and shifted as spectra.

use std::f64::consts::TAU;
use std::ops::Range;

use ndarray::{Array2, Array3, ArrayView1, ArrayView2, Axis, s};
use num_complex::{Complex32, Complex64};
use redatum_error::Result;
use redatum_ops::parallel::InParallel;

use super::level::Level;

/// The points that are read at a time.
pub(super) const POINTS: usize = 16;

type Read<'a> = &'a (dyn Fn(Range<usize>) -> Result<Array3<f32>> + Sync);

impl Level<'_> {
    /// The DFTs `[station, wave, frequency]` of the sums with these delays of the points.
    pub(super) fn sum_given(&self, read: Read<'_>, delays: &[Vec<f64>]) -> Result<Array3<Complex32>> {
        let frequencies = self.fft.length() / 2 + 1;
        let mut spectra = Array3::zeros((self.arrivals.nrows(), delays.len(), frequencies));
        for part in self.parts(read) {
            let (points, waves) = part?;
            let factors = |point: usize| -> Vec<_> {
                delays.iter().map(|delays| self.delaying(delays[point], self.planes.areas[point])).collect()
            };
            let factors: Vec<_> = points.map(factors).collect();
            spectra.outer_iter_mut().zip(waves.axis_iter(Axis(1))).par_for_each(|(mut sums, traces)| {
                let mut buffers = self.buffers();
                for (trace, factors) in traces.outer_iter().zip(&factors) {
                    let spectrum = self.spectrum_of(trace, &mut buffers);
                    for (sum, factors) in sums.outer_iter_mut().zip(factors) {
                        let terms = sum.into_slice().expect("standard order").iter_mut().zip(spectrum).zip(factors);
                        terms.for_each(|((sum, value), factor)| *sum += value * factor);
                    }
                }
            });
        }
        Ok(spectra)
    }

    /// [`Level::correlate`], with each field's delays of the points.
    pub(super) fn correlate_given(
        &self,
        read: Read<'_>,
        fields: &[(Vec<f64>, ArrayView2<'_, Complex32>)],
    ) -> Result<Array2<f64>> {
        let mut products = Array2::zeros((fields.len(), self.planes.points()));
        for part in self.parts(read) {
            let (points, waves) = part?;
            let mut products = products.slice_mut(s![.., points.clone()]);
            let of_points = products.axis_iter_mut(Axis(1)).zip(waves.outer_iter()).zip(points);
            of_points.par_for_each(|((mut products, traces), point)| {
                let mut buffers = self.buffers();
                let mut crossed = vec![vec![Complex32::ZERO; self.sampling.frequencies]; fields.len()];
                for (station, trace) in traces.outer_iter().enumerate() {
                    let spectrum = self.spectrum_of(trace, &mut buffers);
                    for (sums, (_, field)) in crossed.iter_mut().zip(fields) {
                        let terms = sums.iter_mut().zip(field.row(station).to_slice().expect("standard order"));
                        terms.zip(spectrum).for_each(|((sum, value), wave)| *sum += value * wave.conj());
                    }
                }
                for ((product, sums), (delays, _)) in products.iter_mut().zip(crossed).zip(fields) {
                    let advanced = sums.into_iter().zip(self.delaying(-delays[point], 1.0));
                    *product = advanced.map(|(sum, factor)| f64::from((sum * factor).re)).sum();
                }
            });
        }
        Ok(products)
    }

    /// A few of the level's points at a time, with their `waves[point, station, time]`.
    fn parts<'r>(&self, read: Read<'r>) -> impl Iterator<Item = Result<(Range<usize>, Array3<f32>)>> + use<'r> {
        let first = self.first;
        let count = self.planes.points();
        (0..count).step_by(POINTS).map(move |start| {
            let end = count.min(start + POINTS);
            Ok((start..end, read(first + start..first + end)?))
        })
    }

    /// The spectrum that delays a trace by some seconds, and multiplies it by `factor`.
    fn delaying(&self, seconds: f64, factor: f64) -> Vec<Complex32> {
        let turn = |index: usize| Complex64::from_polar(factor, -TAU * self.sampling.frequency(index) * seconds);
        (0..=self.fft.length() / 2).map(turn).map(|turn| Complex32::new(turn.re as f32, turn.im as f32)).collect()
    }

    /// What [`Level::spectrum_of`] works in.
    pub(super) fn buffers(&self) -> (Vec<f32>, Vec<f32>) {
        (vec![0.0; self.fft.length()], vec![0.0; self.fft.scratch_len()])
    }

    /// The plain DFT of a trace, without any samples that it has after the record's end.
    pub(super) fn spectrum_of<'b>(
        &self,
        trace: ArrayView1<'_, f32>,
        (padded, scratch): &'b mut (Vec<f32>, Vec<f32>),
    ) -> &'b [Complex32] {
        padded.fill(0.0);
        ndarray::aview_mut1(&mut padded[..trace.len()]).assign(&trace);
        padded[self.unrecorded()].fill(0.0);
        self.fft.dft(padded, scratch)
    }
}
