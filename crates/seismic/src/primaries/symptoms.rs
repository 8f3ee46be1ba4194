//! What a gather `[station, time]` shows by itself, on the working time axis and with its stations' weights.

use num_complex::{Complex32, Complex64};
use redatum_ops::RealFft;
use redatum_ops::vector::dot;

use super::Primaries;
use crate::Sampling;
use crate::geometry::distance;
use crate::marchenko::surface::share_of;

/// A gather begins where it has had this share of its energy. Less is the ringing of its band.
const ONSET: f64 = 1e-4;
/// The traces around the source whose neighbours are compared with them.
const COMPARED: usize = 400;
/// A second neighbour lies across the first if the cosine between them is below this.
const ACROSS: f64 = 0.7;

/// The energy of all traces up to each sample.
fn running_energy(gather: &[f32], nt: usize) -> Vec<f64> {
    let mut energy = vec![0.0; nt];
    for trace in gather.chunks(nt) {
        energy.iter_mut().zip(trace).for_each(|(sum, &value)| *sum += f64::from(value).powi(2));
    }
    (1..nt).for_each(|sample| energy[sample] += energy[sample - 1]);
    energy
}

/// The time at which its first event begins, unless it is all zeros.
pub(super) fn onset(gather: &[f32], working: &Sampling) -> Option<f64> {
    let energy = running_energy(gather, working.nt);
    energy.iter().position(|&so_far| so_far > ONSET * energy[working.nt - 1]).map(|sample| sample as f64 * working.dt)
}

/// The share of its energy that arrives before the windows open.
pub(super) fn early_energy(method: &Primaries, gather: &[f32]) -> f64 {
    let Sampling { dt, nt, .. } = method.working;
    let energy = running_energy(gather, nt);
    energy[(method.window_offset / dt) as usize] / energy[nt - 1]
}

/// The correlation of each trace with its nearest neighbour, or with the nearest across that if this is less.
///
/// It is the mean of cos(k Δx), so it falls to zero where the usual wave has only four stations to its length.
pub(super) fn coherence(method: &Primaries, gather: &[f32], source: usize) -> f64 {
    let stations = &method.survey.receivers;
    let weights = &method.survey.weights;
    let trace = |station: usize| &gather[station * method.working.nt..][..method.working.nt];
    let product = |a: usize, b: usize| dot(trace(a), trace(b)) / (weights[a] * weights[b]);
    let mut live = method.stations_from(stations[source]);
    live.retain(|&station| weights[station] > 0.0 && product(station, station) > 0.0);
    // For each direction, the sums of the products and of the energies.
    let mut sums = [(0.0, 0.0); 2];
    for &station in live.iter().step_by(live.len().div_ceil(COMPARED).max(1)) {
        let here = stations[station];
        let gap = |other: usize| distance(here, stations[other]);
        let nearest = |is_allowed: &dyn Fn(usize) -> bool| {
            let others = live.iter().copied().filter(|&other| other != station && is_allowed(other));
            others.min_by(|&a, &b| gap(a).total_cmp(&gap(b)))
        };
        let Some(first) = nearest(&|_| true) else { continue };
        let is_across = |other: usize| {
            let steps = (0..3).map(|axis| (stations[first][axis] - here[axis]) * (stations[other][axis] - here[axis]));
            steps.sum::<f64>().abs() < ACROSS * gap(first) * gap(other)
        };
        for ((products, energies), other) in sums.iter_mut().zip([Some(first), nearest(&is_across)]) {
            let Some(other) = other else { continue };
            *products += 2.0 * product(station, other);
            *energies += product(station, station) + product(other, other);
        }
    }
    // The least of a number and NaN is the number, so a direction with no neighbours does not count.
    sums.iter().map(|(products, energies)| products / energies).fold(1.0, f64::min)
}

/// The share of the surface multiples that one `station` has, of those that `factor` times `bounced` predicts.
pub(super) fn surface_multiples(
    method: &Primaries,
    gather: &[f32],
    bounced: &[f32],
    factor: f64,
    station: usize,
) -> Option<f64> {
    let Sampling { dt, nt, fft_length, frequencies } = method.working;
    let fft = RealFft::new(fft_length);
    let samples = ((method.survey.sampling.duration() - method.window_offset) / dt) as usize;
    let analytic = |gather: &[f32], factor: f64| {
        let trace = &gather[station * nt..][..nt];
        let mut whole = vec![0.0; fft_length];
        let mut scratch = vec![0.0; fft.scratch_len()];
        whole[..nt].copy_from_slice(trace);
        let turn = -Complex32::I / fft_length as f32;
        let turned: Vec<_> =
            fft.dft(&mut whole, &mut scratch)[..frequencies].iter().map(|value| value * turn).collect();
        fft.inverse_dft(&turned, &mut whole, &mut scratch);
        let parts = trace.iter().zip(whole).take(samples);
        Vec::from_iter(parts.map(|(&real, imaginary)| factor * Complex64::new(real.into(), imaginary.into())))
    };
    let power: Vec<_> = method.shaping.pulse(1.0).iter().map(Complex64::norm_sqr).collect();
    let bandwidth = power.iter().sum::<f64>().powi(2) / power.iter().map(|power| power * power).sum::<f64>();
    share_of(&analytic(bounced, factor), &analytic(gather, 1.0), fft_length as f64 / bandwidth)
}
