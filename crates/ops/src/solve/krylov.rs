//! What a factored solve has learnt of its operator. One Krylov space serves every factor on that operator.

use redatum_error::Result;

use super::form::{Form, weights_of};
use crate::vector::add_scaled;

/// Power iterations for the norm of a Hessenberg matrix, of which two digits are enough.
const POWER_ITERATIONS: usize = 30;

/// The Krylov space of A and b for one column of a [`FactoredSystem`](super::FactoredSystem), as its monitor sees it.
#[derive(Clone, Debug, Default)]
pub struct Krylov {
    /// The form of the system that it serves.
    pub(super) form: Form,
    /// The length of the data b.
    pub(super) length: f64,
    /// The columns of the Hessenberg matrix, which is A in the basis of the space.
    pub(super) hessenberg: Vec<Vec<f64>>,
    /// The monitor's samples of the inner operator's product with each basis vector.
    pub(super) samples: Vec<Vec<f32>>,
    /// The steps that were taken, those that are discarded or not recorded here included.
    pub(super) steps_taken: usize,
}

impl Krylov {
    /// The number of basis vectors.
    pub fn steps(&self) -> usize {
        self.hessenberg.len()
    }

    /// The most that A amplifies a vector of the space.
    pub fn norm(&self) -> f64 {
        let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
        let mut vector = vec![1.0; self.steps()];
        let mut norm = 0.0;
        for _ in 0..POWER_ITERATIONS {
            let mut product = vec![0.0; self.steps() + 1];
            for (column, weight) in self.hessenberg.iter().zip(&vector) {
                product.iter_mut().zip(column).for_each(|(sum, entry)| *sum += weight * entry);
            }
            let length = dot(&product, &product).sqrt();
            if length == 0.0 {
                return 0.0;
            }
            norm = length / dot(&vector, &vector).sqrt();
            vector = self.hessenberg.iter().map(|column| dot(column, &product) / length).collect();
        }
        norm
    }

    /// The monitor's samples of inner v, where v is the last unknown of the system with A and b times `factor`.
    /// They are empty if no step was taken.
    ///
    /// # Errors
    /// If memory is refused.
    pub fn samples_at(&self, factor: f64) -> Result<Vec<f32>> {
        let mut projections = self.form.projections(factor, self.steps())?;
        for projection in &mut projections {
            for column in &self.hessenberg {
                projection.extend(column);
            }
        }
        let weights = weights_of(&projections, self.steps()).pop().unwrap_or_default();
        let mut samples = vec![0.0; self.samples.first().map_or(0, Vec::len)];
        for (weight, vector) in weights.iter().zip(&self.samples) {
            add_scaled(&mut samples, factor * self.length * weight, vector);
        }
        Ok(samples)
    }
}
