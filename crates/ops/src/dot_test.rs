//! The proof that an operator and its adjoint belong together.

use redatum_error::Result;

use crate::vector::{dot, norm};
use crate::{Evaluator, Field, Operator, Space};

impl Evaluator<'_> {
    /// |⟨Ax, y⟩ − ⟨x, Aᴴy⟩| for random x and y, over the size that either product is expected to have.
    ///
    /// That size is ‖Ax‖ ‖y‖ / √n, and not the product itself, which can come out near zero by chance. Rounding
    /// gives about 1e-6, and a wrong adjoint about 1.
    ///
    /// # Errors
    /// As [`Evaluator::apply`].
    pub fn dot_test(&mut self, operator: &Operator, seed: u64) -> Result<f64> {
        let (mut rng, columns) = (fastrand::Rng::with_seed(seed), operator.columns()?.unwrap_or(1));
        let mut random = |&space: &Space| {
            let mut field = Field::zeros(columns, space);
            field.floats_mut().expect("standard order").fill_with(|| 2.0 * rng.f32() - 1.0);
            field
        };
        let x: Vec<_> = operator.domain()?.iter().map(&mut random).collect();
        let y: Vec<_> = operator.range()?.iter().map(&mut random).collect();
        let (forward, forward_size) = inner_product(&self.apply(operator, &x)?, &y);
        let (adjoint, adjoint_size) = inner_product(&self.apply(&operator.adjoint(), &y)?, &x);
        Ok((forward - adjoint).abs() / forward_size.max(adjoint_size).max(f64::MIN_POSITIVE))
    }
}

/// The inner product, and its standard deviation over random signs.
fn inner_product(products: &[Field], random: &[Field]) -> (f64, f64) {
    let mut sum = 0.0;
    let mut variance = 0.0;
    for (product, random) in products.iter().filter_map(Field::floats).zip(random.iter().filter_map(Field::floats)) {
        sum += dot(product, random);
        variance += (norm(product) * norm(random)).powi(2) / product.len() as f64;
    }
    (sum, variance.sqrt())
}
