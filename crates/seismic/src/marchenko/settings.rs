//! What a user chooses for Marchenko redatuming.

use std::fmt;

use redatum_error::{Result, ensure, ensure_not_negative, ensure_positive};
use redatum_ops::solve::SolverSettings;

use super::{Overburden, Scheme, TrueAmplitude};
use crate::Sampling;
use crate::units::check_velocity;

/// A result of Marchenko redatuming.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Wavefield {
    /// The up-going Green's function.
    GMinus,
    /// The down-going Green's function.
    GPlus,
    /// The up-going field of single scattering.
    G0Minus,
    /// The direct wave, after the edge taper.
    Direct,
    /// The up-going focusing function.
    FMinus,
    /// The down-going focusing function.
    FPlus,
}

impl Wavefield {
    /// All of them; the first four are saved by default.
    pub const ALL: [Self; 6] = [Self::GMinus, Self::GPlus, Self::G0Minus, Self::Direct, Self::FMinus, Self::FPlus];

    /// Its name in a store.
    pub fn name(self) -> &'static str {
        ["g_minus", "g_plus", "g0_minus", "direct", "f_minus", "f_plus"][self as usize]
    }

    /// Whether its time runs from −(nt − 1) dt, and not from zero.
    pub fn is_two_sided(self) -> bool {
        matches!(self, Self::FMinus | Self::FPlus)
    }

    /// Samples in a trace, for a record of `nt`.
    pub fn samples(self, nt: usize) -> usize {
        if self.is_two_sided() { 2 * nt - 1 } else { nt }
    }
}

impl fmt::Display for Wavefield {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(self.name())
    }
}

/// The settings that decide a result.
#[derive(Clone, Debug)]
pub struct Settings {
    /// The equations that suit the data.
    pub scheme: Scheme,
    /// Where the traveltimes come from.
    pub overburden: Overburden,
    /// Seconds by which the window ends before the traveltime.
    pub window_offset: f64,
    /// The half-width of the window's edge, in samples.
    pub window_taper: usize,
    /// Metres over which the direct wave fades at the survey's edge.
    pub edge_taper: f64,
    /// A point sees only the stations within this many metres of it on the map.
    pub aperture: Option<f64>,
    /// Whether the window begins an offset before −traveltime and has linear edges, and the edge taper is a sine.
    pub is_tuned: bool,
    /// The solver and its stop.
    pub solver: SolverSettings,
    /// What to return, in the order of [`Wavefield::ALL`].
    pub save: Vec<Wavefield>,
    /// A factor on the kernel.
    pub scale: f64,
    /// Set if the overburden's transmission is to be divided out of every field but the direct wave.
    pub true_amplitude: Option<TrueAmplitude>,
}

impl Settings {
    /// The default [`Settings::window_offset`].
    pub const WINDOW_OFFSET: f64 = 0.045;
    /// The default [`Settings::window_taper`].
    pub const WINDOW_TAPER: usize = 10;

    /// The defaults, in this velocity.
    pub fn new(velocity: f64) -> Self {
        Self {
            scheme: Scheme::Plain,
            overburden: Overburden::Constant(velocity),
            window_offset: Self::WINDOW_OFFSET,
            window_taper: Self::WINDOW_TAPER,
            edge_taper: 0.0,
            aperture: None,
            is_tuned: false,
            solver: SolverSettings::default(),
            save: Wavefield::ALL[..4].to_vec(),
            scale: 1.0,
            true_amplitude: None,
        }
    }

    pub(super) fn check(&self, sampling: &Sampling) -> Result<()> {
        self.overburden.velocity().map_or(Ok(()), |velocity| {
            ensure_positive("the velocity", velocity)?;
            check_velocity("the velocity", velocity)
        })?;
        ensure_not_negative("the window offset", self.window_offset)?;
        ensure_not_negative("the edge taper", self.edge_taper)?;
        let (taper, most) = (self.window_taper, (sampling.fft_length / 2).max(1));
        ensure!(taper <= most, "the window taper is {taper} samples; this kernel allows at most {most}");
        ensure!(!self.save.is_empty(), "no wavefield is to be saved");
        let scale = self.scale;
        ensure!((scale as f32).is_normal(), "the scale is {scale}; its size must lie between 1e-37 and 1e38");
        self.scheme.check_solver(&self.solver)
    }
}
