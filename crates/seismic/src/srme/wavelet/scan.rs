//! The factor and the delay at which one prediction of the multiples leaves the sparsest traces.
//!
//! Least energy would rather cancel a strong primary with a weak multiple. The logarithm here charges for every
//! multiple that is predicted where the trace is quiet.

use num_complex::Complex64;
use redatum_ops::parallel::InParallel;

use super::frame::{FINER, Spectrum, peaks, quantile, times};
use super::traces::Traces;

/// The factors that are tried, as shares of the one that makes the prediction as strong as the data.
const WEAKEST: f64 = 0.02;
const STRONGEST: f64 = 0.8;
const FACTORS: i32 = 14;

/// A way to match the prediction to the data.
#[derive(Clone, Copy, Debug)]
pub(super) struct Match {
    /// On the inverse wavelet.
    pub factor: f64,
    /// The seconds by which the wavelet is later.
    pub delay: f64,
    /// The mean fall in the logarithm of the traces' energy.
    pub gain: f64,
}

/// Traces with their predicted multiples.
pub(super) struct Scan<'a> {
    traces: &'a Traces,
    roots: Vec<f64>,
    /// All traces end to end, analytic and with the gain.
    data: Vec<Complex64>,
    predicted: Vec<Spectrum>,
    /// The energy below which a sample counts as quiet.
    floor: f64,
}

impl<'a> Scan<'a> {
    /// `bounced` are the traces after one more trip, and `inverse` is that of a wavelet.
    pub fn new(traces: &'a Traces, bounced: &[Spectrum], inverse: &[Complex64]) -> Self {
        // Without the wavelet's phase, the events are at their shortest.
        let phase = inverse.iter().map(|value| Complex64::cis(value.arg()));
        let shaping: Spectrum = times(&traces.whitening, phase).collect();
        let shape = |spectrum: &Spectrum| Vec::from_iter(times(&shaping, spectrum.iter().copied()));
        let predict = |spectrum: &Spectrum| times(inverse, shape(spectrum)).collect();
        let roots = traces.frame.gain().iter().map(|gain| gain.sqrt()).collect();
        let mut scan =
            Self { traces, roots, data: Vec::new(), predicted: bounced.iter().map(predict).collect(), floor: 0.0 };
        scan.data = scan.in_time(traces.spectra.iter().map(shape));
        let energies: Vec<_> = scan.data.iter().map(Complex64::norm_sqr).collect();
        scan.floor = 0.1 * energies.iter().sum::<f64>() / energies.len() as f64 + quantile(energies, 0.3);
        scan
    }

    /// The best matches with delays from `earliest` to `latest`, the best first.
    pub fn matches(&self, earliest: f64, latest: f64) -> Vec<Match> {
        let step = self.traces.frame.step / FINER as f64;
        let delays = Vec::from_iter((earliest / step) as i32..=(latest / step) as i32);
        let all: Vec<_> = delays.into_iter().par_map(|delay| self.best_at(f64::from(delay) * step)).collect();
        let gains: Vec<_> = all.iter().map(|found| found.gain).collect();
        peaks(&gains, 2).into_iter().map(|place| all[place]).collect()
    }

    /// The best factor at one delay.
    pub fn best_at(&self, delay: f64) -> Match {
        let advance = |spectrum: &Spectrum| times(spectrum, self.traces.frame.delay(-delay)).collect();
        let predicted = self.in_time(self.predicted.iter().map(advance));
        let energy = |traces: &[Complex64]| traces.iter().map(Complex64::norm_sqr).sum::<f64>();
        let equal = (energy(&self.data) / energy(&predicted)).sqrt();
        let size = |factor: f64| {
            let energy =
                |(data, predicted): (&Complex64, &Complex64)| (data + factor * predicted).norm_sqr() / self.floor + 1.0;
            // One logarithm serves a run of samples, whose product cannot overflow.
            let runs = self.data.chunks(16).zip(predicted.chunks(16));
            runs.map(|(data, predicted)| data.iter().zip(predicted).map(energy).product::<f64>().ln()).sum::<f64>()
        };
        let untouched = size(0.0);
        let shares =
            (0..FACTORS).map(|index| WEAKEST * (STRONGEST / WEAKEST).powf(f64::from(index) / f64::from(FACTORS - 1)));
        let factors = shares.flat_map(|share| [share * equal, -share * equal]).filter(|factor| factor.is_normal());
        let tried =
            factors.map(|factor| Match { factor, delay, gain: (untouched - size(factor)) / self.data.len() as f64 });
        tried.max_by(|a, b| a.gain.total_cmp(&b.gain)).unwrap_or(Match { factor: 1.0, delay, gain: 0.0 })
    }

    fn in_time(&self, spectra: impl Iterator<Item = Spectrum>) -> Vec<Complex64> {
        let trace = |spectrum: Spectrum| self.traces.frame.analytic(&spectrum).into_iter().zip(&self.roots);
        spectra.flat_map(trace).map(|(value, root)| value * root).collect()
    }
}
