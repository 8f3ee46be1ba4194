//! The systems of equations that one Krylov space of A and b can solve.

use redatum_error::Result;

use super::projection::Projection;

/// How the operator A stands in a system.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Form {
    /// A u = b
    #[default]
    Plain,
    /// u − A u = b
    Shifted,
    /// u − A v = b and v − A u = 0.
    ///
    /// The sum and the difference of u and v solve (I − A) x = b and (I + A) x = b. Both of these have the Krylov
    /// space of A and b, so an iteration still costs one application of A.
    Paired,
}

impl Form {
    /// The number of unknowns.
    pub(super) fn unknowns(self) -> usize {
        match self {
            Self::Plain | Self::Shifted => 1,
            Self::Paired => 2,
        }
    }

    /// The small problems of the system in which A is multiplied by `factor`.
    pub(super) fn projections(self, factor: f64, iterations: usize) -> Result<Vec<Projection>> {
        let shifts_and_signs: &[_] = match self {
            Self::Plain => &[(0.0, 1.0)],
            Self::Shifted => &[(1.0, -1.0)],
            Self::Paired => &[(1.0, -1.0), (1.0, 1.0)],
        };
        shifts_and_signs.iter().map(|&(shift, sign)| Projection::new(shift, sign * factor, iterations)).collect()
    }
}

/// For each unknown, the weights of the first `steps` basis vectors.
pub(super) fn weights_of(projections: &[Projection], steps: usize) -> Vec<Vec<f64>> {
    let mut weights: Vec<_> = projections.iter().map(|projection| projection.weights(steps)).collect();
    if let [sum, difference] = &mut weights[..] {
        sum.iter_mut().zip(difference).for_each(|(a, b)| (*a, *b) = ((*a + *b) / 2.0, (*a - *b) / 2.0));
    }
    weights
}
