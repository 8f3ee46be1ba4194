//! Whether a reflection response has surface multiples, told with no further pass over the kernel.
//!
//! Under a sea surface R = R₀ − R₀ R, so R holds its own autoconvolution with the opposite sign. Focus both the sources
//! and the receivers with x = d(−t). The data is then the one trace xᵀ R x, and by reciprocity its predicted multiples
//! are (R x)ᵀ (R x). Both need only the single scattering R x, which every solve begins with.

use ndarray::{ArrayView1, ArrayView2};
use num_complex::{Complex32, Complex64};
use redatum_ops::RealFft;

use super::Marchenko;

/// The shares that marine data has. The prediction counts a multiple of order n n times, so they are mostly below 1.
const MARINE: std::ops::Range<f64> = 0.4..1.3;
/// Such a share is believed if it is this many standard errors from zero.
const MARINE_ERRORS: f64 = 3.5;
/// Data has no surface multiples if its share lies this many standard errors below that bound.
const ABSENT: f64 = 0.35;
const ABSENT_ERRORS: f64 = 2.5;
/// Events with less than these shares of the largest power of their trace count for little.
const FAINT_MULTIPLE: f64 = 1e-2;
const FAINT_EVENT: f64 = 1e-4;

impl Marchenko {
    /// The share of its predicted surface multiples that the data holds, if one point's `direct[source, time]` and the
    /// spectra of its `single_scattering` can tell. It is negative for data of the opposite polarity.
    pub(super) fn surface_multiples(
        &self,
        traveltimes: ArrayView1<'_, f64>,
        direct: ArrayView2<'_, f32>,
        single_scattering: &[f32],
    ) -> Option<f64> {
        let sampling = self.survey.sampling;
        let (length, frequencies) = (sampling.fft_length, sampling.frequencies);
        if length < 2 * sampling.nt - 1 {
            return None;
        }
        let fft = RealFft::new(length);
        let mut padded = vec![0.0; length];
        let mut scratch = vec![0.0; fft.scratch_len()];
        let mut data = vec![Complex64::ZERO; frequencies];
        let mut predicted = data.clone();
        let mut power = vec![0.0; frequencies];
        // The single scattering has the scale of the orthonormal transform.
        let orthonormal = (2.0 / length as f64).sqrt();
        let reflections = single_scattering.as_chunks::<2>().0.chunks_exact(frequencies);
        for ((trace, reflection), weight) in direct.rows().into_iter().zip(reflections).zip(self.station_weights()) {
            padded.fill(0.0);
            ndarray::aview_mut1(&mut padded[..sampling.nt]).assign(&trace);
            for (index, (wave, &[real, imaginary])) in
                fft.dft(&mut padded, &mut scratch).iter().zip(reflection).enumerate()
            {
                let reversed = orthonormal * Complex64::new(wave.re.into(), (-wave.im).into());
                let reflected = Complex64::new(real.into(), imaginary.into());
                data[index] += weight * reversed * reflected;
                predicted[index] += weight * reflected * reflected;
                power[index] += weight * reversed.norm_sqr();
            }
        }

        // Both traces hold the direct wave twice. With it only once, their events are shorter and coincide less.
        let strongest = power.iter().copied().fold(0.0, f64::max);
        let filter: Vec<_> = power.iter().map(|power| 1.0 / (strongest * (power + 0.01 * strongest)).sqrt()).collect();
        let amplitudes: Vec<_> = power.iter().zip(&filter).map(|(power, filter)| (power * filter).powi(2)).collect();
        let bandwidth =
            amplitudes.iter().sum::<f64>().powi(2) / amplitudes.iter().map(|value| value * value).sum::<f64>();
        let event_samples = length as f64 / bandwidth;

        // The record begins two traveltimes before the focus, and its end cuts the last events.
        let earliest = traveltimes.iter().copied().filter(|time| time.is_finite()).fold(f64::INFINITY, f64::min);
        let start = length - (2.0 * earliest / sampling.dt) as usize % length;
        let samples = sampling.nt.saturating_sub(event_samples as usize);
        let mut analytic = |spectrum: &[Complex64]| {
            let [real, imaginary] = [Complex64::ONE, -Complex64::I].map(|turn| {
                let shaped = spectrum.iter().zip(&filter).map(|(value, filter)| value * filter * turn);
                let shaped: Vec<_> = shaped.map(|value| Complex32::new(value.re as f32, value.im as f32)).collect();
                fft.inverse_dft(&shaped, &mut padded, &mut scratch);
                Vec::from_iter((start..start + samples).map(|sample| f64::from(padded[sample % length])))
            });
            Vec::from_iter(real.into_iter().zip(imaginary).map(|(real, imaginary)| Complex64::new(real, imaginary)))
        };
        share_of(&analytic(&predicted), &analytic(&data), event_samples)
    }
}

/// The factor with which `predicted` cancels in `data`, if it is clearly that of marine data or clearly not.
///
/// Each event has the same weight whatever its size, so that one primary at the time of a multiple decides nothing.
pub(crate) fn share_of(predicted: &[Complex64], data: &[Complex64], event_samples: f64) -> Option<f64> {
    let local_power = |trace: &[Complex64]| {
        let reach = (event_samples / 2.0) as usize;
        let around = |centre: usize| {
            let stretch = &trace[centre.saturating_sub(reach)..trace.len().min(centre + reach + 1)];
            stretch.iter().map(Complex64::norm_sqr).sum::<f64>() / (2 * reach + 1) as f64
        };
        Vec::from_iter((0..trace.len()).map(around))
    };
    let (of_predicted, of_data) = (local_power(predicted), local_power(data));
    let largest = |powers: &[f64]| powers.iter().copied().fold(0.0, f64::max);
    let floor = FAINT_MULTIPLE * largest(&of_predicted) + FAINT_EVENT * largest(&of_data);
    let weights: Vec<_> = of_predicted.iter().zip(&of_data).map(|(a, b)| 1.0 / (a + b + floor)).collect();
    let sum = |term: &dyn Fn(f64, Complex64, Complex64) -> f64| {
        (0..data.len()).map(|sample| term(weights[sample], predicted[sample], data[sample])).sum::<f64>()
    };
    let evidence = sum(&|weight, multiple, _| weight * multiple.norm_sqr());
    let share = -sum(&|weight, multiple, value| weight * (value * multiple.conj()).re) / evidence;
    let scatter = sum(&|weight, multiple, value| (weight * multiple * (value + share * multiple)).norm_sqr());
    let error = (scatter * event_samples / 2.0).sqrt() / evidence;

    let is_marine = MARINE.contains(&share.abs()) && share.abs() > MARINE_ERRORS * error;
    let is_absent = share.abs() + ABSENT_ERRORS * error < ABSENT;
    (evidence > event_samples && (is_marine || is_absent)).then_some(share)
}
