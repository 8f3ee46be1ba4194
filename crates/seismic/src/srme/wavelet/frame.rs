//! The frequencies and the times on which a few traces are fitted.

use std::f64::consts::{PI, TAU};
use std::ops::Range;

use nalgebra::DVector;
use num_complex::{Complex32, Complex64};
use redatum_ops::{RealFft, fast_length};

use crate::Sampling;
use crate::geometry::Dimensions;
pub(super) use crate::srme::Spectrum;
use crate::transform::narrow;

/// Places between two samples at which an event is looked for.
pub(super) const FINER: usize = 4;

/// The data's band, with a time axis that has just enough samples for it.
pub(super) struct Frame {
    /// The angular frequencies, from zero up.
    pub omega: Vec<f64>,
    /// Seconds between the samples.
    pub step: f64,
    /// The samples that are fitted.
    pub window: Range<usize>,
    /// The data's dominant period, by which all lengths of time are measured.
    pub period: f64,
    /// A reflection's spectrum in the far field: √(iω) in 2D, and iω in 3D.
    pub far_field: Spectrum,
    /// The next term, which is divided by the traveltime.
    near_field: Spectrum,
    /// The power of time by which a reflection's energy falls.
    spreading: i32,
    fft: RealFft,
    fine: RealFft,
}

impl Frame {
    /// For the lowest `frequencies` of a kernel, and its whole record.
    pub fn new(sampling: &Sampling, frequencies: usize, period: f64, dimensions: Dimensions) -> Self {
        let length = fast_length(2 * frequencies);
        let step = sampling.fft_length as f64 * sampling.dt / length as f64;
        let omega: Vec<_> = (0..frequencies).map(|index| TAU * sampling.frequency(index)).collect();
        let (power, factor) = match dimensions {
            Dimensions::Two => (0.5, 3.0 / 8.0),
            Dimensions::Three => (1.0, 1.0),
        };
        let derivative = |power: f64, factor: f64| {
            let value = |&omega: &f64| Complex64::from_polar(factor * omega.powf(power), power * PI / 2.0);
            [Complex64::ZERO].into_iter().chain(omega[1..].iter().map(value)).collect()
        };
        Self {
            far_field: derivative(power, 1.0),
            near_field: derivative(power - 1.0, factor),
            omega,
            step,
            window: 0..(sampling.duration() / step) as usize,
            period,
            spreading: dimensions as i32 - 1,
            fft: RealFft::new(length),
            fine: RealFft::new(FINER * length),
        }
    }

    /// The times of the window's samples.
    pub fn times(&self) -> impl Iterator<Item = f64> {
        self.window.clone().map(|sample| sample as f64 * self.step)
    }

    /// For each of them, the factor on energy that makes up for spreading.
    pub fn gain(&self) -> DVector<f64> {
        DVector::from_iterator(
            self.window.len(),
            self.times().map(|time| (time + 1.5 * self.period).powi(self.spreading)),
        )
    }

    /// exp(−iωt)
    pub fn delay(&self, time: f64) -> impl Iterator<Item = Complex64> {
        let turn = Complex64::cis(-self.omega[1] * time);
        std::iter::successors(Some(Complex64::ONE), move |value| Some(value * turn)).take(self.omega.len())
    }

    /// A reflection that arrives at a time, through a wavelet that has delayed it by `lateness`.
    pub fn event(&self, arrival: f64, lateness: f64) -> impl Iterator<Item = Complex64> {
        let traveltime = (arrival - lateness).max(1.5 * self.period);
        let terms = self.far_field.iter().zip(&self.near_field);
        terms.zip(self.delay(arrival)).map(move |((far, near), delay)| (far + near / traveltime) * delay)
    }

    /// The window's samples of a spectrum.
    pub fn samples(&self, spectrum: impl Iterator<Item = Complex64>) -> DVector<f64> {
        self.inverse(&self.fft, spectrum, self.window.clone())
    }

    /// The same, at [`FINER`] times as many times.
    pub fn fine_samples(&self, spectrum: impl Iterator<Item = Complex64>) -> DVector<f64> {
        self.inverse(&self.fine, spectrum, FINER * self.window.start..FINER * self.window.end)
    }

    /// The window's samples with their Hilbert transform as the imaginary part.
    pub fn analytic(&self, spectrum: &[Complex64]) -> Vec<Complex64> {
        let real = self.samples(spectrum.iter().copied());
        let imaginary = self.samples(spectrum.iter().map(|value| -Complex64::I * value));
        real.iter().zip(&imaginary).map(|(&real, &imaginary)| Complex64::new(real, imaginary)).collect()
    }

    /// The spectrum of the window's samples, with zeros around them.
    pub fn spectrum(&self, samples: &DVector<f64>) -> Spectrum {
        let mut whole = vec![0.0; self.fft.length()];
        whole[self.window.clone()].iter_mut().zip(samples).for_each(|(place, &value)| *place = value as f32);
        let mut scratch = vec![0.0; self.fft.scratch_len()];
        self.fft.dft(&mut whole, &mut scratch)[..self.omega.len()].iter().copied().map(widen).collect()
    }

    /// The sum of the squares of all samples of a spectrum.
    pub fn energy(&self, spectrum: impl Iterator<Item = Complex64>) -> f64 {
        2.0 * spectrum.map(|value| value.norm_sqr()).sum::<f64>() / self.fft.length() as f64
    }

    fn inverse(&self, fft: &RealFft, spectrum: impl Iterator<Item = Complex64>, kept: Range<usize>) -> DVector<f64> {
        let spectrum: Vec<_> = spectrum.map(narrow).collect();
        let mut whole = vec![0.0; fft.length()];
        fft.inverse_dft(&spectrum, &mut whole, &mut vec![0.0; fft.scratch_len()]);
        let length = self.fft.length() as f64;
        DVector::from_iterator(kept.len(), whole[kept].iter().map(|&value| f64::from(value) / length))
    }
}

pub(super) fn widen(value: Complex32) -> Complex64 {
    Complex64::new(value.re.into(), value.im.into())
}

/// The product of two spectra.
pub(super) fn times<'a>(
    one: &'a [Complex64],
    other: impl IntoIterator<Item = Complex64> + 'a,
) -> impl Iterator<Item = Complex64> + 'a {
    one.iter().zip(other).map(|(one, other)| one * other)
}

/// A mean with Gaussian weights of this `width` in places, over those that exist.
pub(super) fn smoothed(values: &[f64], width: f64) -> Vec<f64> {
    let reach = (4.0 * width).ceil() as usize;
    let bell: Vec<_> = (0..=reach).map(|gap| (-0.5 * (gap as f64 / width).powi(2)).exp()).collect();
    let mean = |centre: usize| {
        let near = centre.saturating_sub(reach)..values.len().min(centre + reach + 1);
        let weight = |place: usize| bell[place.abs_diff(centre)];
        near.clone().map(|place| weight(place) * values[place]).sum::<f64>() / near.map(weight).sum::<f64>()
    };
    (0..values.len()).map(mean).collect()
}

/// The value that this share of them lies below.
pub(super) fn quantile(mut values: Vec<f64>, share: f64) -> f64 {
    values.sort_by(f64::total_cmp);
    values[(share * (values.len() - 1) as f64) as usize]
}

/// The places of the values that are the largest within `reach` places, the largest first.
pub(super) fn peaks(values: &[f64], reach: usize) -> Vec<usize> {
    let is_peak = |&place: &usize| {
        let before = &values[place.saturating_sub(reach)..place];
        let after = &values[place + 1..values.len().min(place + reach + 1)];
        before.iter().all(|&other| other < values[place]) && after.iter().all(|&other| other <= values[place])
    };
    let mut places: Vec<_> = (0..values.len()).filter(is_peak).collect();
    places.sort_by(|&a, &b| values[b].total_cmp(&values[a]));
    places
}
