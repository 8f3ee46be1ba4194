//! Matching the predicted multiples of the overburden to those in the data.
//!
//! Split f⁺ into the direct wave and its coda, and g⁻ into single scattering and the rest. Each second part predicts
//! multiples from two more reflections, so data that is a times too strong makes both about a² times too strong. One
//! factor on both puts that right. It is the one that leaves the sparsest traces: least squares would use a multiple
//! to cancel a primary that it overlaps.

use ndarray::ArrayView1;
use num_complex::{Complex32, Complex64};
use redatum_ops::RealFft;
use serde::{Deserialize, Serialize};

use super::{DoubleFocusing, Fields, damped_inverse};
use crate::arrival::Arrival;
use crate::geometry::Position;
use crate::transform::narrow;

/// The factors that are tried lie between this and its inverse, which covers a scale that is wrong by half.
const LARGEST_FACTOR: f64 = 6.0;
/// The steps from one to each end of that range.
const STEPS: i32 = 180;
/// Multiples that make up less than this share of the traces tell no factor.
const LEAST_REMOVED: f64 = 0.02;

/// The trace of zero offset at one point, as the coefficients of a polynomial in the factor.
pub(super) struct Terms(Vec<[f32; 3]>);

impl Terms {
    /// `in_f_plus` is the factor that f⁺ has on its direct wave. There are none without both first parts.
    pub fn of(
        focusing: &DoubleFocusing,
        point: Position,
        fields: &Fields,
        arrival: &Arrival,
        in_f_plus: f64,
    ) -> Option<Self> {
        let direct = fields.direct.as_ref()?;
        let g0_minus = fields.g0_minus.as_ref()?;
        let sampling = &focusing.survey.sampling;
        let fft = RealFft::new(sampling.fft_length);
        let mut padded = vec![0.0; fft.length()];
        let mut scratch = vec![0.0; fft.scratch_len()];
        let mut spectrum = |trace: ArrayView1<'_, f32>| -> Vec<Complex64> {
            padded.fill(0.0);
            trace.iter().enumerate().for_each(|(sample, value)| padded[sample % fft.length()] += value);
            let kept = &fft.dft(&mut padded, &mut scratch)[..sampling.frequencies];
            kept.iter().map(|value| Complex64::new(value.re.into(), value.im.into())).collect()
        };
        let advances: Vec<_> = (0..sampling.frequencies).map(|index| focusing.delay_to_zero(index).conj()).collect();
        let mut sums = vec![[Complex64::ZERO; 3]; sampling.frequencies];
        for station in 0..direct.nrows() {
            let weight = focusing.weight(station, point);
            let [f_plus, direct, g_minus, g0_minus] =
                [&fields.f_plus, direct, &fields.g_minus, g0_minus].map(|field| spectrum(field.row(station)));
            for (index, sum) in sums.iter_mut().enumerate() {
                let first = in_f_plus * direct[index].conj();
                let coda = f_plus[index] * advances[index] - first;
                let rest = g_minus[index] - g0_minus[index];
                sum[0] += weight * first * g0_minus[index];
                sum[1] += weight * (first * rest + coda * g0_minus[index]);
                sum[2] += weight * coda * rest;
            }
        }

        // The traces keep the wavelet once, which is short and does not raise the noise.
        let power = arrival.plane_wave_power(focusing.survey.dimensions, sampling);
        let largest = power.iter().copied().fold(0.0, f64::max);
        let inverse = damped_inverse(&power, sampling);
        let traces = [0, 1, 2].map(|term| {
            let shaped = |index: usize| narrow(sums[index][term] * inverse[index] * (power[index] / largest).sqrt());
            let shaped: Vec<Complex32> = (0..sampling.frequencies).map(shaped).collect();
            let mut trace = vec![0.0; fft.length()];
            fft.inverse_dft(&shaped, &mut trace, &mut scratch);
            trace
        });
        // Later samples would need more of the record than there is.
        let recorded = sampling.nt.saturating_sub((2.0 * arrival.traveltime / sampling.dt) as usize);
        Some(Self((0..recorded).map(|sample| traces.each_ref().map(|trace| trace[sample])).collect()))
    }

    /// The sum of the trace's absolute values.
    fn size(&self, factor: f64) -> f64 {
        let value = |terms: &[f32; 3]| terms.iter().rev().fold(0.0, |sum, &term| sum * factor + f64::from(term));
        self.0.iter().map(|terms| value(terms).abs()).sum()
    }
}

/// The factor on the predicted multiples that cancels those of the data best.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Match {
    /// It is one for data at its true scale.
    pub factor: f64,
    /// The share by which it makes the traces smaller than they are with their multiples.
    pub removed: f64,
}

impl Match {
    /// There is none if too few multiples cancel, or if the best factor lies outside the range.
    pub(super) fn find(probes: &[&Terms]) -> Option<Self> {
        let size = |factor: f64| probes.iter().map(|terms| terms.size(factor)).sum::<f64>();
        let factor_at = |step: i32| LARGEST_FACTOR.powf(f64::from(step) / f64::from(STEPS));
        let sizes = (-STEPS..=STEPS).map(|step| (step, size(factor_at(step))));
        let (step, least) = sizes.min_by(|a, b| a.1.total_cmp(&b.1))?;
        let removed = 1.0 - least / size(0.0);
        (step.abs() < STEPS && removed >= LEAST_REMOVED).then(|| Self { factor: factor_at(step), removed })
    }

    /// The further factor on the data that it speaks for.
    pub fn scale(self) -> f64 {
        self.factor.sqrt()
    }
}
