//! A synthetic survey whose exact answer is known.

use std::fmt;
use std::path::Path;
use std::str::FromStr;

use ndarray::Array2;
use redatum_error::{Error, Result};
use redatum_job::build::Rows;
use redatum_job::synth::Synthesis;

/// Parallel density layers of one velocity under a grid of stations. Parse it from the text of a `MODEL.toml`.
pub struct LayeredModel(Synthesis);

impl LayeredModel {
    /// The exact (g⁻, g⁺), each `[station, time]`, at `point` for a Ricker wavelet of `peak` hertz.
    ///
    /// They have the scale that Marchenko retrieves: the true field times the overburden's direct transmission.
    ///
    /// # Errors
    /// If the point is not below the surface, or the frequency is not above zero.
    pub fn exact_greens(&self, point: [f64; 3], peak: f64) -> Result<(Array2<f32>, Array2<f32>)> {
        let survey = self.0.survey();
        Ok(self.0.model().greens(&survey.receivers, point, peak, &survey.sampling)?.into())
    }

    /// Writes its kernel to a store, as [`Traces::save_kernel`](crate::Traces::save_kernel) does.
    ///
    /// # Errors
    /// If the path holds anything else, or the disk is too small.
    pub fn save_kernel(&self, path: impl AsRef<Path>) -> Result<()> {
        crate::traces::save(&self.0, path.as_ref())
    }

    pub(crate) fn synthesis(&self) -> &Synthesis {
        &self.0
    }
}

impl FromStr for LayeredModel {
    type Err = Error;

    fn from_str(toml: &str) -> Result<Self> {
        Synthesis::new(redatum_store::parse_model(toml)?).map(Self)
    }
}

impl fmt::Debug for LayeredModel {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.model().fmt(formatter)
    }
}
