//! The settings of `srme`.

use std::path::PathBuf;

use clap::{Args, ValueEnum};
use redatum_error::{Result, ensure};
use redatum_seismic::srme::{Part, Settings};
use serde::{Deserialize, Serialize};

use crate::kernels::Compressing;
use crate::scale::Scale;

const ITERATIONS: usize = 20;
/// Late multiples are a small share of a gather, but not of the primaries beside them.
const TOLERANCE: f64 = 0.002;

/// Remove the multiples of the sea surface, and the wavelet, from a kernel
#[derive(Args, Serialize, Deserialize)]
pub(crate) struct SrmeSettings {
    #[command(flatten)]
    #[serde(skip)]
    pub files: SrmeFiles,
    /// A factor on the data, which brings it to the unit of --wavelet. `auto` finds the one at which the multiples
    /// cancel
    #[arg(long, value_name = "X|auto", default_value = "1", value_parser = Scale::parse)]
    pub scale: Scale,
    /// How long the wavelet lasts that is to be estimated, with its bubble [default: nine periods of the data]
    #[arg(long, value_name = "S", conflicts_with = "wavelet")]
    pub wavelet_length: Option<f64>,
    /// The share of the wavelet's largest amplitude below which its removal is damped
    #[arg(long, value_name = "E", default_value_t = 0.02)]
    stabilisation: f64,
    /// Predict the multiples once and subtract them adaptively, in the place of the inversion
    #[arg(long, conflicts_with_all = ["iterations", "tolerance"])]
    pub classic: bool,
    /// What the result holds [default: response, or with --classic primaries]
    #[arg(long, value_enum)]
    keep: Option<Keep>,
    /// Alone: run exactly N. With --tolerance: at most N [default: at most 20]
    #[arg(long, value_name = "N")]
    iterations: Option<usize>,
    /// The relative residual at which a source stops [default: 0.002]
    #[arg(long, value_name = "E")]
    tolerance: Option<f64>,
    /// A store has these among its settings as every kernel has.
    #[command(flatten)]
    #[serde(skip)]
    pub compressing: Compressing,
}

/// The files, and how they are read. A store knows each by a digest of what was read.
#[derive(Args, Default)]
pub(crate) struct SrmeFiles {
    /// Marine data, with a source at every receiver and no direct wave
    pub kernel: PathBuf,
    /// Load and use the kernel only up to this frequency [default: all of it]
    #[arg(long, value_name = "HZ")]
    pub fmax: Option<f64>,
    /// The wavelet that the data has: a file, a store that `srme` wrote, or none [default: estimated]
    #[arg(long, value_name = "ricker:HZ|FILE|none")]
    pub wavelet: Option<PathBuf>,
    /// The time in the wavelet's file that is t = 0 [default: by its own time axis, or else its largest sample]
    #[arg(long, value_name = "S", requires = "wavelet")]
    pub wavelet_zero: Option<f64>,
}

#[derive(Clone, Copy, PartialEq, ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Keep {
    /// The reflection response at true amplitude, with no wavelet
    Response,
    /// The data without its surface multiples
    Primaries,
    /// Those multiples
    Multiples,
}

impl SrmeSettings {
    pub(super) fn physics(&self, has_wavelet: bool) -> Result<Settings> {
        ensure!(
            has_wavelet || self.scale == Scale::Given(1.0) || self.scale == Scale::Auto,
            "`scale` needs `wavelet`: one that is estimated has the scale of the data already"
        );
        if let Scale::Given(scale) = self.scale {
            ensure!(scale.is_normal(), "`scale` is {scale}; it must be a finite number other than zero");
        }
        let part = match self.keep.unwrap_or(if self.classic { Keep::Primaries } else { Keep::Response }) {
            Keep::Response => Part::Response,
            Keep::Primaries => Part::Primaries,
            Keep::Multiples => Part::Multiples,
        };
        ensure!(
            has_wavelet || !self.classic || part != Part::Response,
            "an adaptive subtraction does not find the wavelet's true size, so it gives no response. Give `wavelet`, or \
             leave out `classic`"
        );
        Ok(Settings {
            part,
            is_classic: self.classic,
            stabilisation: self.stabilisation,
            iterations: self.iterations.unwrap_or(ITERATIONS),
            tolerance: self.tolerance.or(self.iterations.is_none().then_some(TOLERANCE)),
        })
    }
}
