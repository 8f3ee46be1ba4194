//! The gain of G⁺, which a damping is relative to. It is taken on fixed probes, so that it depends on no batch.

use ndarray::{Array3, ArrayView2, Axis};
use num_complex::Complex32;
use redatum_error::{Result, ensure};
use redatum_kernel::Buffer;
use redatum_ops::{Evaluator, KernelSpec, Operator, Space, vector};

use super::{Mdd, Method, apply};
use crate::geometry::{middle, nearest_in_plan};

/// Below this share of the greatest gain, a frequency is not lifted further: it holds more noise than wavelet.
pub(crate) const WATER_LEVEL: f32 = 0.1;

/// How the equations are weighted and damped.
#[derive(Clone, Default)]
pub(super) struct Balance {
    /// In the units of the weighted G⁺.
    pub damping: f64,
    /// `[1, 1, frequency]`: a factor on both fields, if the damping follows the spectrum.
    whitening: Option<Array3<Complex32>>,
}

impl Balance {
    /// What planning needs to know of the balance that these settings will have.
    pub fn unmeasured(mdd: &Mdd) -> Self {
        let ones = || Array3::from_elem((1, 1, mdd.survey.sampling.frequencies), Complex32::ONE);
        Self { damping: 0.0, whitening: mdd.whitens().then(ones) }
    }

    /// The weighted G⁺, from spectra to spectra.
    pub fn down(&self, kernel: KernelSpec) -> Operator {
        let points = Space::frequency(kernel.shape.receivers, kernel.shape.frequencies);
        self.whitening.iter().fold(kernel.product(), |down, weights| down * Operator::diagonal(points, weights.clone()))
    }

    /// From g⁻ to its weighted spectra.
    ///
    /// A damping λ shrinks a wave of unit gain by 1 + λ². Whitened, that is the vertical one, which gets it back here.
    pub fn up(&self, kernel: KernelSpec) -> Operator {
        let stations = Space::frequency(kernel.shape.sources, kernel.shape.frequencies);
        let restored = (1.0 + self.damping.powi(2)) as f32;
        let weigh = |up: Operator, weights: &Array3<Complex32>| {
            Operator::diagonal(stations, weights.mapv(|weight| weight * restored)) * up
        };
        self.whitening.iter().fold(kernel.fft(kernel.shape.sources), weigh)
    }
}

impl Mdd {
    /// Measured in the first batch.
    pub(super) fn balance(&self, evaluator: &mut Evaluator<'_>, kernel: KernelSpec) -> Result<&Balance> {
        if let Some(balance) = self.balance.get() {
            return Ok(balance);
        }
        let relative = if self.settings.method == Method::Adjoint { 0.0 } else { self.settings.relative_damping() };
        let balance = if self.whitens() {
            Balance { damping: relative, whitening: Some(whitening(evaluator, kernel)?) }
        } else if relative > 0.0 {
            Balance { damping: relative * self.gain(evaluator, kernel)?, whitening: None }
        } else {
            Balance::default()
        };
        Ok(self.balance.get_or_init(|| balance))
    }

    fn whitens(&self) -> bool {
        self.settings.tune && self.settings.method != Method::Adjoint
    }

    /// On the spread of the middle point, which holds mostly the strongest frequencies.
    fn gain(&self, evaluator: &mut Evaluator<'_>, kernel: KernelSpec) -> Result<f64> {
        let points = &self.survey.receivers;
        let mut probe = self.spread(evaluator, kernel, &[nearest_in_plan(points, middle(points))])?;
        vector::normalise(&mut probe[0]);
        let gain = vector::norm(&apply(evaluator, &kernel.product(), &probe)?[0]);
        ensure!(
            gain.is_normal(),
            "G⁺ is zero or overflows at the middle focal point, so no damping can be scaled to it"
        );
        Ok(gain)
    }
}

/// The inverse of the gain at each frequency, for a wave that leaves all focal points at once.
fn whitening(evaluator: &mut Evaluator<'_>, kernel: KernelSpec) -> Result<Array3<Complex32>> {
    let shape = kernel.shape;
    let mut wave = Buffer::zeros(2 * shape.receivers * shape.frequencies)?;
    bytemuck::cast_slice_mut::<f32, Complex32>(&mut wave).fill(Complex32::from((shape.receivers as f32).powf(-0.5)));
    let product = apply(evaluator, &kernel.product(), &[wave])?;
    let spectra: &[Complex32] = bytemuck::cast_slice(&product[0]);
    let spectra = ArrayView2::from_shape((shape.sources, shape.frequencies), spectra).expect("whole traces");
    let power = |value: &Complex32| f64::from(value.re).powi(2) + f64::from(value.im).powi(2);
    let gains = spectra.map_axis(Axis(0), |values| values.iter().map(power).sum::<f64>().sqrt() as f32);
    let floor = WATER_LEVEL * gains.fold(0.0_f32, |greatest, &gain| greatest.max(gain));
    ensure!(floor.is_normal(), "G⁺ is zero or overflows, so no damping can be scaled to it");
    Ok(Array3::from_shape_fn((1, 1, gains.len()), |(_, _, frequency)| gains[frequency].hypot(floor).recip().into()))
}
