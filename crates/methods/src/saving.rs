//! Storing less of a result than was solved for: its first seconds alone, or fewer of its digits.

use clap::Args;
use ndarray::{Array3, ArrayView2, ArrayViewMut2, Axis};
use redatum_error::{Result, ensure, give_warning};
use redatum_job::{Answer, Finished};
use redatum_ops::parallel::InParallel;
use redatum_ops::vector::dot;
use redatum_seismic::Sampling;
use redatum_seismic::units::{check_share, rounded};
use redatum_store::Output;
use serde::{Deserialize, Serialize};

/// The arrays that hold, for each unit, the largest relative size of what was cut off and of what rounding changed.
const CUT_OFF: &str = "cut_off";
const ROUNDING: &str = "rounding_error";
/// Single precision has no digits to spare below this.
const LEAST_ERROR: f64 = 1e-6;
/// A rounded sample takes about this many bits more than its error calls for.
const SPARE_BITS: f64 = 3.0;

#[derive(Args, Clone, Copy, Default, Serialize, Deserialize)]
#[command(next_help_heading = "A smaller result")]
pub(crate) struct Saving {
    /// Store only the samples up to this time [default: the whole record]
    #[arg(long, value_name = "S")]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    save_until: Option<f64>,
    /// Round each gather to within this relative error, such as 0.003, and compress it [default: exact]
    #[arg(long, value_name = "E")]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    save_error: Option<f64>,
}

impl Saving {
    /// Refuses values that are out of range, and doubts unlikely ones.
    pub fn check(&self, sampling: &Sampling) -> Result<()> {
        if let Some(time) = self.save_until {
            ensure!(
                (sampling.dt..=2.0 * sampling.duration()).contains(&time),
                "`save_until` is {time}, but the record lasts {} s. Give seconds",
                rounded(sampling.duration())
            );
        }
        if let Some(error) = self.save_error {
            ensure!(
                (LEAST_ERROR..1.0).contains(&error),
                "`save_error` is {error}; give at least {LEAST_ERROR} and below 1"
            );
            check_share("`save_error`", error)?.into_iter().for_each(give_warning);
        }
        Ok(())
    }

    /// The time axis that is stored.
    pub fn sampling(&self, solved: Sampling) -> Sampling {
        let nt = self.save_until.map_or(solved.nt, |time| (time / solved.dt + 1.000_001) as usize);
        Sampling { nt: nt.min(solved.nt), ..solved }
    }

    /// An array of gathers as it is stored, if this `share` of its traces are not zero.
    pub fn stored(&self, gathers: Output, share: f64) -> Output {
        let of_bits = self.save_error.map_or(1.0, |error| (SPARE_BITS - error.log2()) / 32.0);
        if share < 1.0 || self.save_error.is_some() { gathers.compressed_to(share * of_bits) } else { gathers }
    }

    /// The arrays of what each unit lost.
    pub fn outputs(&self, units: &'static str) -> impl Iterator<Item = Output> {
        let cut = self.save_until.map(|_| Output::new(CUT_OFF, "relative size of what was not stored", &[units]));
        cut.into_iter().chain(self.save_error.map(|_| Output::new(ROUNDING, "relative error of rounding", &[units])))
    }

    /// Cuts and rounds `fields[unit, trace, time]` of the `solved` record, or of both sides of t = 0. Returns the values
    /// of [`Saving::outputs`].
    pub fn apply(&self, solved: Sampling, fields: &mut [Array3<f32>]) -> Vec<Array3<f32>> {
        let units = fields.first().map_or(0, |field| field.dim().0);
        let mut cut_off = Array3::<f32>::zeros((units, 1, 1));
        let mut rounding = cut_off.clone();
        let dropped = solved.nt - self.sampling(solved).nt;
        let note = |largest: &mut Array3<f32>, shares: Vec<f32>| {
            largest.iter_mut().zip(shares).for_each(|(largest, share)| *largest = largest.max(share));
        };
        for field in fields {
            if dropped > 0 {
                let samples = field.dim().2;
                let first = if samples > solved.nt { dropped } else { 0 };
                let kept =
                    field.slice_axis(Axis(2), (first..samples - dropped).into()).as_standard_layout().into_owned();
                let gathers = field.outer_iter().zip(kept.outer_iter());
                note(
                    &mut cut_off,
                    gathers.par_map(|(all, kept)| relative(energy(all) - energy(kept), energy(all))).collect(),
                );
                *field = kept;
            }
            if let Some(error) = self.save_error {
                note(&mut rounding, field.outer_iter_mut().par_map(|gather| round(gather, error)).collect());
            }
        }
        self.save_until.map(|_| cut_off).into_iter().chain(self.save_error.map(|_| rounding)).collect()
    }

    /// States the most that any unit lost.
    pub fn report(&self, finished: &Finished<'_>, answer: &mut Answer) -> Result<()> {
        for (name, is_set, words) in [
            (CUT_OFF, self.save_until.is_some(), "What was cut off in time has up to"),
            (ROUNDING, self.save_error.is_some(), "Rounding changed up to"),
        ] {
            if is_set {
                let largest = finished.rows(name)?.concat().into_iter().fold(0.0, f32::max);
                answer.json[name] = largest.into();
                answer.text += &format!("\n{words} {largest:.1e} of a gather's size");
            }
        }
        Ok(())
    }
}

fn energy(gather: ArrayView2<'_, f32>) -> f64 {
    let values = gather.to_slice().expect("standard order");
    dot(values, values)
}

fn relative(part: f64, whole: f64) -> f32 {
    if whole > 0.0 { (part.max(0.0) / whole).sqrt() as f32 } else { 0.0 }
}

/// Rounds to multiples of a power of two, which leaves the last bytes of each float zero. Returns the relative error.
fn round(gather: ArrayViewMut2<'_, f32>, most_error: f64) -> f32 {
    let values = gather.into_slice().expect("standard order");
    let whole = dot(values, values);
    // No value moves by more than half a step, so the error stays within its bound whatever the values are.
    let live = values.iter().filter(|&&value| value != 0.0).count();
    let step = (2.0 * most_error * (whole / live as f64).sqrt()).log2().floor().exp2() as f32;
    if !step.is_normal() || !step.recip().is_normal() {
        return 0.0;
    }
    let lost = redatum_kernel::Isa::best().vectorise(
        #[inline(always)]
        || {
            let mut changes = [0.0; 1024];
            let mut lost = 0.0;
            for piece in values.chunks_mut(changes.len()).filter(|piece| piece.iter().any(|&value| value != 0.0)) {
                for (value, change) in piece.iter_mut().zip(&mut changes) {
                    // Adding zero turns −0 into 0.
                    let nearest = (*value * step.recip()).round_ties_even() * step + 0.0;
                    *change = nearest - *value;
                    *value = nearest;
                }
                lost += dot(&changes[..piece.len()], &changes[..piece.len()]);
            }
            lost
        },
    );
    relative(lost, whole)
}
