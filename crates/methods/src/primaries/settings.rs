//! The settings of `primaries`.

use std::path::PathBuf;

use clap::{Args, ValueEnum};
use redatum_error::{Result, ensure};
use redatum_seismic::primaries::Settings;
use serde::{Deserialize, Serialize};

use crate::scale::Scale;

const ITERATIONS: usize = 8;
/// What a window leaves of its residual is not lost, since the next one begins with it.
const TOLERANCE: f64 = 0.1;

/// Remove the internal multiples from shot gathers, with no model
#[derive(Args, Serialize, Deserialize)]
pub(crate) struct PrimariesSettings {
    #[command(flatten)]
    #[serde(skip)]
    pub files: PrimariesFiles,
    /// Undo the transmission losses too, so that each primary has the size of its reflection coefficient
    #[arg(long)]
    pub compensate: bool,
    /// A factor on the kernel. `auto` finds the one at which the multiples cancel
    #[arg(long, value_name = "X|auto", default_value = "1", value_parser = Scale::parse)]
    pub scale: Scale,
    /// The gathers to store. The first two sum to the data
    #[arg(long, value_name = "LIST", value_enum, value_delimiter = ',', default_value = "primaries")]
    save: Vec<Field>,
    /// Seconds by which a window stays clear of each event. Thinner layers keep their multiples [default: the
    /// wavelet's reach]
    #[arg(long, value_name = "S")]
    window_offset: Option<f64>,
    /// Fade the bounces over M metres at the survey's edge [default: a twentieth of its width]
    #[arg(long, value_name = "M")]
    edge_taper: Option<f64>,
    /// In each window. Alone: run exactly N. With --tolerance: at most N [default: at most 8]
    #[arg(long, value_name = "N")]
    iterations: Option<usize>,
    /// The share of its first residual at which a window stops [default: 0.1]
    #[arg(long, value_name = "E")]
    tolerance: Option<f64>,
}

/// The files, and how they are read. A store knows each by a digest of what was read.
#[derive(Args, Default)]
pub(crate) struct PrimariesFiles {
    /// A reflection response with no wavelet and no sea surface, and a source at every receiver
    pub kernel: PathBuf,
    /// The wavelet that the result is to have: a table, an array, SEG-Y or SU
    #[arg(long, value_name = "ricker:HZ|FILE")]
    pub wavelet: PathBuf,
    /// The time in the wavelet's file that is t = 0 [default: by its own time axis, or else its largest sample]
    #[arg(long, value_name = "S")]
    pub wavelet_zero: Option<f64>,
    /// The gathers to solve: a table of some of the sources [default: all]
    #[arg(long, value_name = "FILE")]
    pub sources_at: Option<PathBuf>,
    /// Load and use the kernel only up to this frequency [default: all of it]
    #[arg(long, value_name = "HZ")]
    pub fmax: Option<f64>,
}

/// Gathers that a store can hold.
#[derive(Clone, Copy, PartialEq, ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Field {
    /// The data without its internal multiples
    Primaries,
    /// Those multiples
    Multiples,
    /// The data through the wavelet
    Data,
}

impl PrimariesSettings {
    /// The fields to store, each once and the primaries first.
    pub(super) fn fields(&self) -> Result<Vec<Field>> {
        ensure!(!self.save.is_empty(), "`save` names no gathers");
        ensure!(
            !self.compensate || !self.save.contains(&Field::Multiples),
            "compensated primaries differ from the data by more than its multiples, so `save` cannot have those. Leave \
             out `compensate`"
        );
        Ok(Field::value_variants().iter().copied().filter(|field| self.save.contains(field)).collect())
    }

    pub(super) fn physics(&self) -> Result<Settings> {
        if let Scale::Given(scale) = self.scale {
            ensure!((scale as f32).is_normal(), "`scale` is {scale}; it must be a finite number other than zero");
        }
        Ok(Settings {
            compensate: self.compensate,
            window_offset: self.window_offset,
            edge_taper: self.edge_taper,
            iterations: self.iterations.unwrap_or(ITERATIONS),
            tolerance: self.tolerance.or(self.iterations.is_none().then_some(TOLERANCE)),
        })
    }
}
