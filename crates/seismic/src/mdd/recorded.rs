//! Up/down deconvolution (Amundsen, 2001): u = D r, between two kernels that were recorded at the same receivers.
//!
//! All that lies above the receivers is in both fields, so r has no sea surface, no ghost and no wavelet.

use ndarray::{Array3, Axis, Zip};
use redatum_error::{Result, ensure};
use redatum_kernel::Buffer;
use redatum_ops::{Evaluator, KernelSpec, Layout, Space, Support};

use super::{Mdd, Method, Settings, to_traces};
use crate::Survey;

impl Mdd {
    /// For a down-going field that was recorded, and whose multiples go on after the record's end.
    ///
    /// The iteration then fits only the record, with a causal r. Each of the two makes r worse without the other. No
    /// source is tapered unless that is asked for, since the receivers reach about as far as the sources.
    ///
    /// # Errors
    /// As [`Mdd::new`].
    pub fn of_recorded(survey: Survey, settings: Settings) -> Result<Self> {
        ensure!(
            !settings.tune,
            "`tune` is for the fields of focal points. Two kernels have defaults of their own, so leave it out"
        );
        let fits_record_only = settings.method == Method::Inverse;
        let causal = settings.causal || fits_record_only;
        let source_taper = settings.source_taper.or(Some(0.0));
        Ok(Self { fits_record_only, ..Self::new(survey, Settings { causal, source_taper, ..settings })? })
    }

    /// `[receiver, source, time]`: the traces that these `receivers` have in the kernel `up`, without its `weights`.
    ///
    /// A store holds a kernel by source, so they are taken as its products with unit samples, wherever it is loaded.
    ///
    /// # Errors
    /// If a product fails, or memory is refused.
    pub fn receiver_gathers(
        &self,
        evaluator: &mut Evaluator<'_>,
        up: KernelSpec,
        weights: &[f64],
        receivers: &[usize],
    ) -> Result<Array3<f32>> {
        let length = up.fft_length;
        let unit = |&receiver: &usize| {
            let mut column = Buffer::zeros(weights.len())?;
            column[receiver] = 1.0;
            Ok(column)
        };
        let units: Vec<Buffer<f32>> = receivers.iter().map(unit).collect::<Result<_>>()?;
        let first_sample = Layout::new([(Space::time(weights.len(), length), Support::new(1, 0, length))]);
        let mut gathers = to_traces(evaluator, &up.convolution(), &first_sample, &units, 0..self.survey.sampling.nt)?;
        Zip::from(gathers.axis_iter_mut(Axis(0))).and(receivers).for_each(|mut gather, &receiver| {
            let held = weights[receiver] * self.survey.sampling.dt;
            gather *= if held > 0.0 { held.recip() as f32 } else { 0.0 };
        });
        Ok(gathers)
    }
}
