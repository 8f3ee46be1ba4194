//! The band in which a reflectivity is trusted, and the pulse that a unit reflector has in it.

use std::f64::consts::TAU;

use num_complex::{Complex32, Complex64};
use redatum_error::{Result, ensure};

use super::Illumination;
use super::illumination::interpolate;
use crate::Sampling;
use crate::double_focusing::FADING_BAND;
use crate::geometry::Dimensions;
use crate::layered::ricker;
use crate::transform::{narrow, ramp};

/// Frequencies at which the wavelet has less than the first share of its largest amplitude are left out, and those
/// with more than the second count in full.
const WEAK: f64 = 0.1;
const STRONG: f64 = 0.4;
/// An unknown wavelet is taken as a Ricker wavelet whose peak is at this share of the highest frequency.
const ASSUMED_PEAK: f64 = 1.0 / 3.0;
/// The table of the pulse has so many samples in a dominant period, for so many periods.
const SAMPLES_IN_PERIOD: usize = 128;
const PERIODS: usize = 4;

/// A zero-phase filter that turns a reflection into a pulse whose peak is its coefficient.
pub(super) struct Band {
    /// At each frequency from zero up. It also undoes the damping.
    pub filter: Vec<f64>,
    /// The mean frequency of the pulse.
    pub dominant: f64,
    /// The highest frequency at which the pulse has half of its largest amplitude.
    pub highest: f64,
    /// The far and the near field of a dipole through the filter, as analytic signals back in time from their arrival.
    dipole: Vec<[Complex32; 2]>,
}

impl Band {
    pub fn new(
        illumination: &Illumination,
        sampling: &Sampling,
        dimensions: Dimensions,
        velocity: f64,
    ) -> Result<Self> {
        let fmax = sampling.fmax();
        let assumed = ricker(ASSUMED_PEAK * fmax);
        let wavelet = |frequency: f64| match &illumination.direct_wave {
            Some(wave) => interpolate(&wave.spectrum, frequency / wave.fmax),
            None => assumed(frequency).re / assumed(ASSUMED_PEAK * fmax).re,
        };
        let frequencies: Vec<_> = (0..sampling.frequencies).map(|index| sampling.frequency(index)).collect();
        let shape = |&frequency: &f64| {
            let below_end = ramp((1.0 - FADING_BAND) * fmax - frequency, FADING_BAND * fmax);
            let is_wave = f64::from(frequency > 0.0);
            is_wave * wavelet(frequency) * ramp(wavelet(frequency) - WEAK, STRONG - WEAK) * below_end
        };
        let mut pulse: Vec<_> = frequencies.iter().map(shape).collect();
        let sum: f64 = pulse.iter().sum();
        ensure!(sum > 0.0, "the band up to {fmax:.1} Hz holds too little of the wavelet; run mdd with a higher `fmax`");
        pulse.iter_mut().for_each(|value| *value /= sum);

        let spectrum = || frequencies.iter().copied().zip(pulse.iter().copied()).filter(|(_, value)| *value > 0.0);
        let dominant: f64 = spectrum().map(|(frequency, value)| frequency * value).sum();
        let largest = pulse.iter().copied().fold(0.0, f64::max);
        let highest = spectrum().rfind(|(_, value)| *value >= largest / 2.0).map_or(dominant, |pair| pair.0);
        let dipole_at = |sample: usize| {
            let time = -(sample as f64) / (SAMPLES_IN_PERIOD as f64 * dominant);
            let mut fields = [Complex64::ZERO; 2];
            for (frequency, value) in spectrum() {
                let wavenumber = Complex64::new(0.0, TAU * frequency / velocity);
                let [far, near] = match dimensions {
                    Dimensions::Two => [wavenumber.sqrt(), 0.375 / wavenumber.sqrt()],
                    Dimensions::Three => [wavenumber, Complex64::ONE],
                };
                let wave = value * Complex64::cis(TAU * frequency * time);
                fields = [fields[0] + far * wave, fields[1] + near * wave];
            }
            fields.map(narrow)
        };
        let dipole = (0..SAMPLES_IN_PERIOD * PERIODS).map(dipole_at).collect();
        let undamped = |(&frequency, &value): (&f64, &f64)| {
            if value > 0.0 { value * (1.0 + (illumination.damping / wavelet(frequency)).powi(2)) } else { 0.0 }
        };
        Ok(Self { filter: frequencies.iter().zip(&pulse).map(undamped).collect(), dominant, highest, dipole })
    }

    /// A dipole's wave so many seconds before it arrives, less its obliquity and its spreading. `nearness` is one over
    /// the distance.
    pub fn dipole(&self, early: f64, nearness: f32) -> Complex32 {
        let sample = (early * self.dominant * SAMPLES_IN_PERIOD as f64 + 0.5) as usize;
        self.dipole.get(sample).map_or(Complex32::ZERO, |[far, near]| far + near * nearness)
    }
}
