//! A standing beam of sound that is zero all over the sea surface, and narrow on its way to the receivers.
//!
//! The wave F(kR), with F = J₀ in 2D and sin(x)/x in 3D, solves the wave equation everywhere. That holds too for the
//! complex distance R² = r² + (z + ib)², which makes it a beam along z (Deschamps' complex source point). Its imaginary
//! part is odd in z.

use std::f64::consts::{FRAC_2_PI, FRAC_PI_4};

use num_complex::Complex64;

use crate::geometry::Dimensions;

/// The least kb. The beam's waves at 90° are exp(−kb) of those along its axis.
const NARROWNESS: f64 = 4.0;
/// Below this size of their argument, Bessel functions are summed as their power series.
const SERIES: f64 = 8.0;

/// The beam at one wavenumber, with its axis at r = 0.
pub(super) struct Beam {
    dimensions: Dimensions,
    wavenumber: f64,
    /// b, the metres over which the beam stays narrow.
    reach: f64,
    /// The radius at the receivers' depth at which its amplitude has fallen to 1/e.
    pub radius: f64,
}

impl Beam {
    /// The beam that is about as narrow at this `depth` as any can be.
    pub fn new(dimensions: Dimensions, wavenumber: f64, depth: f64) -> Self {
        let reach = depth + NARROWNESS / wavenumber;
        let radius = (2.0 * (depth * depth + reach * reach) / (wavenumber * reach)).sqrt();
        Self { dimensions, wavenumber, reach, radius }
    }

    /// Its value g and its slope ∂g/∂z over k, at a distance from the axis and a depth. Their integrals over a level
    /// are of the same size at any wavenumber.
    pub fn at(&self, distance: f64, depth: f64) -> [f64; 2] {
        let height = Complex64::new(depth, self.reach);
        let range = root(height * height + distance * distance);
        let x = self.wavenumber * range;
        // Without the factor exp(−kb), the sine and the cosine would overflow.
        let fade = self.wavenumber * self.reach;
        let sin_cos = |angle: Complex64| {
            let (sine, cosine) = angle.re.sin_cos();
            let [rising, falling] = [angle.im, -angle.im].map(|power| 0.5 * (power - fade).exp());
            let (cosh, sinh) = (rising + falling, rising - falling);
            (Complex64::new(sine * cosh, cosine * sinh), Complex64::new(cosine * cosh, -sine * sinh))
        };
        let (wave, slope) = match self.dimensions {
            Dimensions::Three => {
                let (sine, cosine) = sin_cos(x);
                (sine / x * self.wavenumber, (cosine - sine / x) / x * self.wavenumber)
            }
            Dimensions::Two if x.norm_sqr() < SERIES * SERIES => {
                let (j0, j1) = bessel_series(x);
                (j0 * (-fade).exp(), -j1 * (-fade).exp())
            }
            Dimensions::Two => {
                let (sine, cosine) = sin_cos(x - FRAC_PI_4);
                let size = root(FRAC_2_PI / x);
                (size * (cosine + sine / (8.0 * x)), -size * (sine + 3.0 * cosine / (8.0 * x)))
            }
        };
        [wave, slope * height / range].map(|value| value.im * self.wavenumber)
    }
}

/// The principal root, with no trigonometry.
fn root(value: Complex64) -> Complex64 {
    let size = value.norm_sqr().sqrt();
    let [re, im] = [size + value.re, size - value.re].map(|twice| (twice / 2.0).max(0.0).sqrt());
    Complex64::new(re, im.copysign(value.im))
}

/// J₀ and J₁.
fn bessel_series(x: Complex64) -> (Complex64, Complex64) {
    let ratio = -x * x / 4.0;
    let mut term = Complex64::ONE;
    let (mut j0, mut j1) = (term, term);
    for order in (1..20).map(f64::from) {
        term *= ratio / (order * order);
        j0 += term;
        j1 += term / (order + 1.0);
    }
    (j0, j1 * x / 2.0)
}
