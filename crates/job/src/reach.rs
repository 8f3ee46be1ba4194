//! Whether a run stays within the wavelet that its kernel was compressed for.

use redatum_error::{Result, warn};

use crate::Inputs;

/// A run may see this many times the kernel's tolerance before it is warned.
const ALLOWED_EXCESS: f64 = 2.0;

impl Inputs<'_> {
    /// Warns of each kernel that has more than its tolerance of error through the run's wavelet, which has this `power`
    /// at each frequency from zero up. Use it only within [`Inputs::shared`].
    ///
    /// # Errors
    /// If a kernel's record of its errors is damaged.
    pub fn doubt_reach(&self, power: &[f64]) -> Result<()> {
        for store in self.kernels.iter().filter_map(|(_, kernel)| kernel.store()) {
            let Some((through, losses)) = store.through().zip(store.losses()?) else { continue };
            let error = losses.error_through(&power[..power.len().min(store.survey().sampling.frequencies)]);
            if losses.tolerance.is_some_and(|tolerance| error > ALLOWED_EXCESS * tolerance) {
                warn!(
                    "{} was compressed for the wavelet {through}, and this run reaches beyond that: in its band the \
                     kernel's error is {error:.1e}, and not {:.1e}. Make the kernel again with a `through` that covers it",
                    store.path().display(),
                    losses.error()
                );
            }
        }
        Ok(())
    }
}
