//! The internal multiples of a few traces, which would otherwise bias the wavelet.
//!
//! The peg-legs of a thin layer follow every deeper reflection alike, so sparse inversion takes them for part of the
//! wavelet. The Marchenko equations predict them from the data alone. With X the data's kernel free of its wavelet, b a
//! gather of it, and Θ the times from just after zero to just before t, the filter u = Θ (b + u X + u X*) cancels every
//! multiple that arrives at t, so b + u X holds only primaries there.

use nalgebra::DVector;
use num_complex::Complex64;
use redatum_error::Result;
use redatum_ops::solve::{Observer, Solver, SolverSettings};

use super::fit::Fit;
use super::frame::{Spectrum, times};
use super::traces::Traces;
use crate::Survey;
use crate::feedback::{Feedback, Gate, Gathers};
use crate::srme::largest;

/// In dominant periods: the step between the times that are solved for, how far Θ stays from each and from zero, and
/// the length of its edges.
const STRIDE: f64 = 0.9;
const MARGIN: f64 = 0.8;
const RAMP: f64 = 0.45;
const ITERATIONS: usize = 8;

/// What must be known of the gathers that the traces are from.
pub(super) struct Interbed<'a> {
    pub survey: &'a Survey,
    pub traces: &'a Traces,
    pub data: &'a Gathers,
    /// The times that one pass serves.
    pub times_at_once: usize,
}

impl Interbed<'_> {
    /// Takes the internal multiples out of the `primaries` that the wavelet of `fit` leaves of the traces.
    pub fn remove(
        &self,
        feedback: &mut Feedback<'_, '_>,
        fit: &Fit<'_>,
        primaries: &mut [Spectrum],
        observer: Observer<'_>,
    ) -> Result<()> {
        let Self { survey, traces, data, .. } = *self;
        let frame = &traces.frame;
        let wavelet = fit.wavelet();
        let pulse = short_pulse(traces, &wavelet);
        let shaping: Spectrum = times(&pulse, fit.inverse()).collect();
        let gathers = feedback.filter(data, &shaping)?;
        let inverse: Spectrum = fit.inverse().iter().map(|value| value / traces.unit).collect();

        // What the filters cancel, less the surface multiples, which are gone already.
        let surface = |(recorded, primaries): (&Spectrum, &Spectrum)| {
            frame.samples(times(&shaping, recorded.iter().zip(primaries).map(|(recorded, own)| recorded - own)))
        };
        let surface: Vec<_> = traces.spectra.iter().zip(&*primaries).map(surface).collect();
        let mut corrections = vec![DVector::zeros(frame.window.len()); surface.len()];
        let stride = STRIDE * frame.period;
        let first = traces.first_arrival - fit.lateness() + stride;
        let end = frame.window.end as f64 * frame.step - fit.lateness().max(0.0) + stride;
        let centres: Vec<_> =
            (0..).map(|step| first + f64::from(step) * stride).take_while(|&time| time < end).collect();
        let solver = SolverSettings::new(Solver::Gmres).iterations(ITERATIONS).tolerance(5e-3);
        let count = data.len();
        for centres in centres.chunks(self.times_at_once) {
            let margin = MARGIN * frame.period;
            let ends = centres.iter().flat_map(|centre| std::iter::repeat_n(centre - margin, count)).collect();
            let gate = Gate { first: margin, ends, ramp: RAMP * frame.period };
            let cancelled = feedback.cancel(&gathers, &inverse, &gate, solver, observer)?;
            for (centre, cancelled) in centres.iter().zip(cancelled.chunks(count)) {
                let weights = frame.times().map(|time| (1.0 - (time - centre).abs() / stride).max(0.0));
                let weights = DVector::from_iterator(frame.window.len(), weights);
                let own = traces.of(cancelled, survey);
                for ((correction, own), surface) in corrections.iter_mut().zip(own).zip(&surface) {
                    *correction += (frame.samples(own.into_iter()) + surface).component_mul(&weights);
                }
            }
        }

        let unshape = |(pulse, wavelet): (&Complex64, &Complex64)| wavelet * pulse / (pulse.norm_sqr() + 0.01);
        let unshaping: Spectrum = pulse.iter().zip(&wavelet).map(unshape).collect();
        for (primaries, correction) in primaries.iter_mut().zip(&corrections) {
            let added = times(&unshaping, frame.spectrum(correction));
            primaries.iter_mut().zip(added).for_each(|(value, added)| *value += added);
        }
        Ok(())
    }
}

/// A zero-phase pulse with a largest amplitude of one, as short as the band allows, since Θ must not cut it.
fn short_pulse(traces: &Traces, wavelet: &[Complex64]) -> Spectrum {
    let edges = |index: usize| (std::f64::consts::PI * index as f64 / wavelet.len() as f64).sin();
    let whitened = times(&traces.whitening, wavelet.iter().copied()).enumerate();
    let pulse: Spectrum = whitened.map(|(index, value)| (value.norm() * edges(index)).into()).collect();
    let peak = largest(&pulse);
    pulse.into_iter().map(|value| value / peak).collect()
}
