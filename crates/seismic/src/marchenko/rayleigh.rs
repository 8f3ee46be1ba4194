//! What only Rayleigh-Marchenko needs: two kernels that agree, its windows, and a preconditioner.
//!
//! Its equations have the matrix [D, −U J; −U J, D]. The adjoint of that matrix with the sign of U turned cancels the
//! coupling of the two unknowns, and leaves Dᴴ D − Uᴴ U, the net flux down through the receivers. GMRES with that
//! adjoint as its right preconditioner needs a third of the iterations that the normal equations do.

use ndarray::{Array3, ArrayView2, ArrayView3, Axis};
use num_complex::Complex32;
use redatum_error::{Result, bad_input, ensure};
use redatum_kernel::Buffer;
use redatum_ops::parallel::InParallel;
use redatum_ops::{Operator, Space};

use super::fields::{on_both, parts, stack};
use super::representation::{Representation, Windows};
use super::{Marchenko, diagnosis};
use crate::Survey;
use crate::geometry::{Position, colocation_tolerance, distance, median, show};

/// No earth returns this share of a down-going wave. One kernel that is given twice does.
const GREATEST_SHARE: f64 = 0.999;
/// Hertz over which the wavelet's spectrum is smoothed before it is evened out.
const SMOOTHING: f64 = 2.5;
/// The share of the mean power below which the spectrum is not lifted. Less speeds up no solve.
const WATER_LEVEL: f64 = 0.5;
/// The most traces of a direct wave that its spectrum is taken from.
const SAMPLED_TRACES: usize = 64;

/// Refuses an up- and a down-going kernel that were not recorded and prepared alike.
///
/// # Errors
/// Naming the first difference.
pub fn ensure_one_survey(up: &Survey, down: &Survey) -> Result<()> {
    let differ = |what: &str, of_up: String, of_down: String, way_out: &str| {
        Err(bad_input!(
            "the two kernels differ in {what}: the up-going one has {of_up}, and `down` {of_down}. {way_out}"
        ))
    };
    let (one, other) = (up.sampling, down.sampling);
    if (one.dt / other.dt - 1.0).abs() > 1e-6 {
        return differ("dt", format!("{} s", one.dt), format!("{} s", other.dt), "Prepare both with one dt");
    }
    if (one.nt, one.fft_length) != (other.nt, other.fft_length) {
        let [of_up, of_down] = [one, other].map(|axis| format!("{} samples in an FFT of {}", axis.nt, axis.fft_length));
        return differ("length", of_up, of_down, "Prepare both with one record and one `fft_length`");
    }
    if one.frequencies != other.frequencies {
        let [of_up, of_down] = [one, other].map(|axis| format!("frequencies up to {:.1} Hz", axis.fmax()));
        return differ("band", of_up, of_down, "Prepare both with one `fmax`, or give the lower one as `fmax` here");
    }
    const SAME_STATIONS: &str = "Prepare both from the same stations, in the same order";
    let tolerance = colocation_tolerance(&up.receivers);
    let roles: [(&str, &[Position], &[Position]); 2] =
        [("source", &up.sources, &down.sources), ("receiver", &up.receivers, &down.receivers)];
    for (role, ours, theirs) in roles {
        if ours.len() != theirs.len() {
            let [of_up, of_down] = [ours, theirs].map(|stations| format!("{} {role}s", stations.len()));
            return differ("their stations", of_up, of_down, SAME_STATIONS);
        }
        if let Some(index) = (0..ours.len()).find(|&index| distance(ours[index], theirs[index]) > tolerance) {
            let [of_up, of_down] =
                [ours, theirs].map(|stations| format!("{role} {index} at {}", show(stations[index])));
            return differ("their stations", of_up, of_down, SAME_STATIONS);
        }
    }
    let is_apart = |(ours, theirs): (&f64, &f64)| (ours - theirs).abs() > 0.01 * ours.max(*theirs);
    if let Some(index) = up.weights.iter().zip(&down.weights).position(is_apart) {
        let [of_up, of_down] = [up, down].map(|survey| format!("{} for receiver {index}", survey.weights[index]));
        return differ("their weights", of_up, of_down, "Prepare both with the same `weights` and `dimensions`");
    }
    Ok(())
}

/// Refuses kernels for which these `shares` of the down-going wave come up again.
pub(super) fn ensure_up_is_weaker(shares: &[f64]) -> Result<()> {
    let share = median(shares.into());
    ensure!(
        share < GREATEST_SHARE,
        "the up-going field is {share:.3e} times as strong as the down-going one, but an earth returns less than it is \
         sent. The kernels seem to be swapped: the first is the up-going one, and `down` the down-going one. Otherwise \
         they are the same field or are in different units; `redatum separate` makes both from pressure and velocity"
    );
    Ok(())
}

/// The size and the spectrum of the unknown wavelet, as each point's direct wave shows them.
pub(super) struct Balance {
    /// `[point, 1, frequency]`: the inverse of the size of D, which is the same at every frequency.
    normalising: Array3<Complex32>,
    /// That, times a filter that evens out the spectrum of D.
    whitening: Array3<Complex32>,
}

impl Balance {
    /// Ones, which serve any number of points.
    pub fn none(marchenko: &Marchenko) -> Self {
        let ones = Array3::from_elem((1, 1, marchenko.survey.sampling.frequencies), Complex32::ONE);
        Self { normalising: ones.clone(), whitening: ones }
    }

    /// Compares `direct[point, receiver, time]` with D d, the second half of each point's `products`.
    pub fn new(marchenko: &Marchenko, direct: ArrayView3<'_, f32>, products: &[Buffer<f32>]) -> Self {
        let sampling = marchenko.survey.sampling;
        let reach = SMOOTHING / sampling.frequency(1);
        let of_point = |(wave, products): (ArrayView2<'_, f32>, &Buffer<f32>)| {
            let carried = &products[products.len() / 2..];
            let energy = diagnosis::energy(wave.to_slice().expect("standard order"), &marchenko.survey.weights);
            let size = (diagnosis::energy(carried, marchenko.station_weights()) / energy).sqrt();

            let mut sent = Vec::new();
            let sampled = Vec::from_iter((0..wave.nrows()).step_by(wave.nrows().div_ceil(SAMPLED_TRACES)));
            sampling.add_power(wave.select(Axis(0), &sampled).view(), &mut sent);
            sent.truncate(sampling.frequencies);
            let mut arrived = vec![0.0; sampling.frequencies];
            for spectrum in carried.as_chunks::<2>().0.chunks_exact(sampling.frequencies) {
                for (power, [real, imaginary]) in arrived.iter_mut().zip(spectrum) {
                    *power += f64::from(*real).powi(2) + f64::from(*imaginary).powi(2);
                }
            }
            // Kernels or waves of zeros leave nothing to solve, and need only a finite filter.
            let finite = |factor: f64| Complex32::from(if (factor as f32).is_normal() { factor as f32 } else { 1.0 });
            let whitening = whitening(&sent, &arrived, reach).into_iter().map(|factor| finite(factor / size));
            (vec![finite(1.0 / size); sampling.frequencies], Vec::from_iter(whitening))
        };
        let (normalising, whitening): (Vec<_>, Vec<_>) = direct.outer_iter().zip(products).par_map(of_point).unzip();
        let table = |rows: Vec<Vec<_>>| {
            Array3::from_shape_vec((products.len(), 1, sampling.frequencies), rows.concat()).expect("whole spectra")
        };
        Self { normalising: table(normalising), whitening: table(whitening) }
    }

    /// Divides spectra by the size of D.
    pub fn normalising(&self, space: Space) -> Operator {
        Operator::diagonal(space, self.normalising.clone())
    }
}

/// The amplitudes that even out the ratio of two power spectra, which are smoothed over `reach` frequencies.
fn whitening(sent: &[f64], arrived: &[f64], reach: f64) -> Vec<f64> {
    let smooth = |power: &[f64]| {
        let total: f64 = power.iter().sum();
        let around = |centre: usize| {
            let weight = |index: usize| (-0.5 * (index.abs_diff(centre) as f64 / reach).powi(2)).exp();
            let span = (3.0 * reach) as usize;
            let indices = centre.saturating_sub(span)..power.len().min(centre + span + 1);
            indices.map(|index| weight(index) * power[index] / total).sum()
        };
        (0..power.len()).map(around).collect::<Vec<f64>>()
    };
    let (sent, arrived) = (smooth(sent), smooth(arrived));
    let floor = 1e-3 * sent.iter().copied().fold(0.0, f64::max);
    sent.iter().zip(arrived).map(|(sent, arrived)| (arrived / (sent + floor) + WATER_LEVEL).powf(-0.5)).collect()
}

impl Marchenko {
    /// For each point, the size of U d over that of D d, from the three products of its first pass.
    pub(super) fn upgoing_shares(&self, products: &[Buffer<f32>]) -> Vec<f64> {
        let share = |products: &Buffer<f32>| {
            let (down, up) = products[products.len() / 3..].split_at(products.len() / 3);
            diagnosis::gain(up, down, self.station_weights())
        };
        products.iter().par_map(share).collect()
    }

    /// The windows for these `[point, station]` traveltimes.
    ///
    /// Each runs from −traveltime − offset to traveltime − offset. A symmetric one would lose the reflection of the
    /// sea bed, which lies just below the receivers and so comes in f⁻ at the time of the direct wave in f⁺.
    pub(super) fn gates(&self, at_sources: ArrayView2<'_, f64>, at_receivers: ArrayView2<'_, f64>) -> Windows {
        // Nothing reaches a source before the focusing functions begin.
        let mut earliest = at_sources.to_owned();
        for (mut times, at_receivers) in earliest.rows_mut().into_iter().zip(at_receivers.rows()) {
            let longest = at_receivers.iter().copied().fold(0.0, f64::max);
            times.mapv_inplace(|time| time.min(longest));
        }
        Windows {
            sources: self.gate(earliest.view(), at_sources),
            receivers: self.gate(at_receivers, at_receivers),
            coda: None,
        }
    }

    /// From the residuals of the two equations to f⁻ and the coda of h that would roughly cancel them.
    pub(super) fn preconditioner(
        &self,
        representation: &Representation,
        windows: &Windows,
        balance: &Balance,
    ) -> Operator {
        let Representation { sources, receivers, up, down, .. } = representation;
        let down = down.as_ref().expect("Rayleigh-Marchenko has two kernels");
        let reverse = Operator::time_reversal(receivers.frequency);
        let [f_minus, h] = parts([receivers.frequency; 2]);
        let turned = stack([down * &f_minus + up * &reverse * &h, down * &h + up * &reverse * &f_minus]);

        // An adjoint sums over the sources, and still holds the receivers' weights. An integral needs the opposite.
        let weighted = |space: Space, weight: &dyn Fn(usize) -> f64| {
            let weights = Array3::from_shape_fn((1, space.traces, space.samples), |(_, station, _)| {
                Complex32::from(weight(station) as f32)
            });
            Operator::diagonal(space, weights) * Operator::diagonal(space, balance.whitening.clone())
        };
        let inverse = |weight: f64| if weight > 0.0 { 1.0 / weight } else { 0.0 };
        let before = weighted(sources.frequency, &|source| self.station_weights()[source]) * &sources.fft;
        let after = weighted(receivers.frequency, &|receiver| inverse(self.survey.weights[receiver]));
        on_both(&(&windows.receivers * receivers.fft.adjoint() * after)) * turned.adjoint() * on_both(&before)
    }
}
