//! What a projected kernel has lost at each frequency.

use ndarray::Array2;
use num_complex::Complex32;
use redatum_error::Result;

use super::{Projected, SKETCH, most_tiles};
use crate::Store;

/// The share of the allowed error's energy that a reciprocal kernel leaves for its lack of symmetry.
pub(super) const RECIPROCITY_SHARE: f64 = 0.1;

/// Squared Frobenius norms of the kernel less its weights, each with one value for each frequency.
#[derive(Clone, Debug)]
pub struct Losses {
    /// Of what the bases hold.
    kept: Vec<f64>,
    /// Of the error in that, with an estimate of what reciprocity adds.
    error: Vec<f64>,
    /// Of what the bases leave out.
    too_slow: Vec<f64>,
    /// The squared amplitudes of the wavelet that the kernel was made for, if any.
    through: Option<Vec<f64>>,
    /// The tolerance that it was made with.
    pub tolerance: Option<f64>,
}

impl Losses {
    /// The share of its energy that the asymmetric half of a kernel may have, for it to be stored as reciprocal.
    pub fn allowed_asymmetry(tolerance: f64) -> f64 {
        RECIPROCITY_SHARE * tolerance * tolerance
    }

    /// The relative error that the tolerance bounds: through the kernel's wavelet, or else that of its worst slice.
    pub fn error(&self) -> f64 {
        let of_slices =
            || self.error.iter().zip(&self.kept).map(|(error, kept)| (error / kept).sqrt()).fold(0.0, f64::max);
        self.through.as_ref().map_or_else(of_slices, |power| self.error_through(power))
    }

    /// The relative error of the whole kernel, through a wavelet with this `power` at each frequency from zero up.
    pub fn error_through(&self, power: &[f64]) -> f64 {
        root_of_ratio(weighted_sum(&self.error, power), weighted_sum(&self.kept, power))
    }

    /// The size of what was dropped as too slow over that of the whole kernel, through its wavelet if it has one.
    pub fn too_slow(&self) -> f64 {
        let power = self.through.clone().unwrap_or_else(|| vec![1.0; self.kept.len()]);
        let dropped = weighted_sum(&self.too_slow, &power);
        root_of_ratio(dropped, dropped + weighted_sum(&self.kept, &power))
    }
}

fn weighted_sum(energies: &[f64], power: &[f64]) -> f64 {
    energies.iter().zip(power).map(|(energy, power)| energy * power).sum()
}

fn root_of_ratio(part: f64, whole: f64) -> f64 {
    if whole > 0.0 { (part / whole).sqrt() } else { 0.0 }
}

impl Projected {
    pub fn losses(&self, store: &Store) -> Result<Losses> {
        let mut energies = self.strips.energies()?;
        if self.is_reciprocal {
            energies.column_mut(1).iter_mut().zip(self.asymmetry(store)?).for_each(|(error, more)| *error += more);
        }
        let [kept, error, too_slow] = [0, 1, 2].map(|kind| energies.column(kind).to_vec());
        let through = self.through.as_ref().map(|_| (0..kept.len()).map(|index| self.weight_of(index)).collect());
        Ok(Losses { kept, error, too_slow, through, tolerance: self.tolerance })
    }

    /// At each frequency, an estimate of the energy by which the tiles that are left out differ from their mirror images.
    fn asymmetry(&self, store: &Store) -> Result<Vec<f64>> {
        let shape = (self.survey.sampling.frequencies, most_tiles(&self.neighbours));
        let whole = [shape.0, self.neighbours.len(), shape.1];
        let array = store.array(SKETCH)?.expect(&whole, |chunk| chunk == [shape.0, 1, shape.1])?;
        let read = |row| Ok(Array2::from_shape_vec(shape, array.read(&[0, row, 0])?).expect("a whole chunk"));
        let sketches: Vec<Array2<Complex32>> = (0..self.neighbours.len()).map(read).collect::<Result<_>>()?;
        let mut energies = vec![0.0; shape.0];
        for (row, columns) in self.neighbours.iter().enumerate() {
            for (tile, &column) in columns.iter().enumerate().filter(|(_, column)| **column < row) {
                let mirror = self.neighbours[column].partition_point(|&other| other < row);
                let differences = &sketches[row].column(tile) - &sketches[column].column(mirror);
                for (energy, difference) in energies.iter_mut().zip(differences) {
                    *energy += f64::from(difference.re).powi(2) + f64::from(difference.im).powi(2);
                }
            }
        }
        Ok(energies)
    }
}
