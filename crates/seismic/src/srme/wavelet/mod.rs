//! The wavelet at its true scale, by sparse inversion of a few traces.
//!
//! As in the estimation of primaries by sparse inversion (EPSI; van Groenestijn and Verschuur), the primaries are a few
//! reflections through one wavelet, and ever weaker ones are let in. Their shape gives that of the wavelet. Its size,
//! sign and delay come from the multiples, which vanish only if all three are right.
//!
//! That overfits an earth whose reflections crowd each other. There, all but the strongest count as noise.

mod fit;
mod frame;
mod interbed;
mod inversion;
mod scan;
mod spikes;
mod traces;

use num_complex::Complex64;
use redatum_error::Result;
use redatum_ops::solve::Observer;
use redatum_ops::{Evaluator, KernelSpec};
use serde::{Deserialize, Serialize};

use super::Srme;
use crate::Wavelet;
use crate::feedback::{Feedback, bytes_per_column};
use inversion::{Attempt, ITERATIONS, Inversion};
use traces::Traces;

/// The most columns in a pass, when internal multiples are predicted.
const COLUMNS: u64 = 12;
/// The bounces fade over this share of the survey's width, or else its edge would diffract into the traces.
const EDGE_TAPER: f64 = 0.25;

/// What is to be found of a wavelet.
#[derive(Clone, Copy, Debug)]
pub struct Search<'a> {
    /// The spectrum of a wavelet of which only the scale is wanted.
    pub known: Option<&'a [Complex64]>,
    /// The seconds that an unknown one lasts, or by default nine periods of the data.
    pub length: Option<f64>,
    /// Whether a rough answer serves, as for an adaptive subtraction or to confirm a given scale.
    pub is_rough: bool,
    /// The memory that it may take.
    pub room: u64,
}

/// What a search found.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Estimate {
    /// The wavelet that the data has, on the kernel's circular time axis.
    pub wavelet: Wavelet,
    /// Of a wavelet that was given: the factor on the data that fits it.
    pub scale: f64,
    /// The share of the traces that is neither a reflection nor a multiple of one.
    pub misfit: f64,
    /// Whether the reflections are too dense to be told apart, so that only the strongest were fitted.
    pub is_dense: bool,
    /// The seconds of the first reflection's two-way path.
    pub first_reflection: f64,
}

/// What is assumed of the primaries.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Earth {
    /// They are a few reflections, and quiet between those.
    Sparse,
    /// A few stand out of many. Only more gathers, over other ground, make up for that.
    Dense,
}

impl Earth {
    fn gathers(self) -> usize {
        match self {
            Self::Sparse => 3,
            Self::Dense => 9,
        }
    }
}

impl Srme {
    /// The memory that [`Srme::search`] takes.
    pub fn search_bytes(&self) -> u64 {
        Earth::Dense.gathers() as u64 * self.column_bytes() + (32 << 20)
    }

    /// Estimates the wavelet, or its scale.
    ///
    /// # Errors
    /// Of the inner kind if the data cannot tell it, with the cause. Of the outer if a product fails, or the observer
    /// stops it.
    pub fn search(
        &self,
        evaluator: &mut Evaluator<'_>,
        kernel: KernelSpec,
        search: Search<'_>,
        observer: Observer<'_>,
    ) -> Result<Result<Estimate>> {
        let survey = &self.survey;
        let taper = self.footprint.edge_taper(&survey.receivers, EDGE_TAPER * survey.width());
        // A swath can be so narrow that every station lies near its edge.
        let highest = taper.iter().copied().fold(0.0, f64::max);
        let taper = (highest > 0.9).then_some(taper);
        let mut feedback = Feedback { evaluator, kernel, sampling: survey.sampling, taper };
        let sparse = self.attempt(Earth::Sparse, &mut feedback, search, observer)?;
        if !sparse.is_crowded {
            return Ok(sparse.outcome);
        }
        Ok(self.attempt(Earth::Dense, &mut feedback, search, observer)?.outcome)
    }

    fn attempt(
        &self,
        earth: Earth,
        feedback: &mut Feedback<'_, '_>,
        search: Search<'_>,
        observer: Observer<'_>,
    ) -> Result<Attempt> {
        let sources = traces::sources(&self.survey, earth.gathers());
        let data = feedback.rows(&sources)?;
        let traces = match Traces::new(&self.survey, &sources, &data) {
            Ok(traces) => traces,
            Err(cause) => return Ok(cause.into()),
        };
        let times_at_once = ((search.room / self.column_bytes()).min(COLUMNS) as usize / sources.len()).max(1);
        let mut inversion = Inversion { srme: self, earth, traces: &traces, times_at_once, feedback, data, observer };
        match search.known {
            None => inversion.wavelet(search.length, search.is_rough),
            Some(spectrum) => inversion.scale(spectrum, search.is_rough),
        }
    }

    fn column_bytes(&self) -> u64 {
        bytes_per_column(&self.survey, ITERATIONS + 2)
    }
}
