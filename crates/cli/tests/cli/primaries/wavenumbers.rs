//! Flat layers of different velocities under a 2D line, by wavenumber integration.

use std::f64::consts::{PI, TAU};

use ndarray::{Array2, Array3};
use num_complex::{Complex32, Complex64};
use redatum_ops::RealFft;

use crate::marine::onto::surveys::{DT, SPACING, impulse};

/// The source's copies lie this many stations apart, which no wave crosses within the record.
const PERIOD: usize = 512;
/// The circular time axis is this many records long, and a complex frequency damps it by this many powers of e.
const RECORDS: usize = 4;
const DAMPING: f64 = 5.0;

/// What a gather holds.
#[derive(Clone, Copy)]
pub enum Events {
    All,
    Primaries,
    /// Primaries without their transmission losses.
    Compensated,
}

pub struct Layers {
    /// Of each layer, the last of which has no bottom.
    pub velocities: Vec<f64>,
    pub densities: Vec<f64>,
    pub thicknesses: Vec<f64>,
    pub stations: usize,
    pub nt: usize,
}

impl Layers {
    /// The reflection response `[source, receiver, time]`.
    pub fn shots(&self) -> Array3<f32> {
        let traces = self.by_offset(Events::All, |_| Complex64::ONE);
        Array3::from_shape_fn((self.stations, self.stations, self.nt), |(source, receiver, sample)| {
            traces[[source.abs_diff(receiver), sample]]
        })
    }

    /// The middle gather, through a Ricker wavelet of 20 Hz.
    pub fn gather(&self, events: Events) -> Array2<f32> {
        let ricker = |hertz: Complex64| (hertz / 20.0).powi(2) * (-(hertz / 20.0).powi(2)).exp() / (10.0 * PI.sqrt());
        let traces = self.by_offset(events, ricker);
        Array2::from_shape_fn(traces.dim(), |(station, sample)| traces[[station.abs_diff(self.stations / 2), sample]])
    }

    /// The response to one plane wave, from the deepest interface up.
    fn reflectivity(&self, events: Events, wavenumber: f64, hertz: Complex64) -> Complex64 {
        let vertical =
            |layer: usize| -Complex64::I * (wavenumber.powi(2) - (TAU * hertz / self.velocities[layer]).powi(2)).sqrt();
        self.thicknesses.iter().enumerate().rfold(Complex64::ZERO, |below, (layer, thickness)| {
            let upper = self.densities[layer + 1] * vertical(layer);
            let lower = self.densities[layer] * vertical(layer + 1);
            let r = (upper - lower) / (upper + lower);
            let at_interface = match events {
                Events::All => (r + below) / (1.0 + r * below),
                Events::Primaries => r + (1.0 - r * r) * below,
                Events::Compensated => r + below,
            };
            at_interface * (-2.0 * Complex64::I * vertical(layer) * thickness).exp()
        })
    }

    /// `[offset, time]`, through a `wavelet` that takes complex frequencies.
    fn by_offset(&self, events: Events, wavelet: impl Fn(Complex64) -> Complex64) -> Array2<f32> {
        let fft = RealFft::new(RECORDS * self.nt);
        let duration = fft.length() as f64 * DT;
        let step = TAU / (PERIOD as f64 * SPACING);
        let plane_waves = Array2::from_shape_fn((PERIOD / 2, (60.0 * duration) as usize), |(wavenumber, frequency)| {
            let hertz = Complex64::new(frequency as f64, -DAMPING / TAU) / duration;
            let value = self.reflectivity(events, wavenumber as f64 * step, hertz) * wavelet(hertz) * impulse(hertz.re);
            Complex32::new(value.re as f32, value.im as f32)
        });
        // The response is even, so each wavenumber but zero stands for its negative too.
        let waves = Array2::from_shape_fn((self.stations, PERIOD / 2), |(offset, wavenumber)| {
            let weight = if wavenumber == 0 { step / TAU } else { step / PI };
            Complex32::from((weight * (wavenumber as f64 * step * offset as f64 * SPACING).cos()) as f32)
        });
        let mut whole = vec![0.0; fft.length()];
        let mut scratch = vec![0.0; fft.scratch_len()];
        let mut traces = Array2::zeros((self.stations, self.nt));
        for (mut trace, spectrum) in traces.outer_iter_mut().zip(waves.dot(&plane_waves).outer_iter()) {
            fft.inverse_dft(&spectrum.to_vec(), &mut whole, &mut scratch);
            for (sample, value) in trace.indexed_iter_mut() {
                *value = whole[sample] * ((DAMPING * sample as f64 * DT / duration).exp() / duration) as f32;
            }
        }
        traces
    }
}
