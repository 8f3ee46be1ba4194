//! Trace identification codes: those of the SEG-Y standard, and those that Seismic Unix adds.

use std::fmt;

use crate::{Container, Layout, Role};

/// What the code at byte 29 of a trace's header says that the trace holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TraceCode {
    /// The code, which Seismic Unix calls `trid`.
    pub number: i16,
    /// What the code means for a survey.
    pub content: Content,
    name: &'static str,
}

/// The kinds of trace that codes tell apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Content {
    /// One component of a wavefield in time.
    Wavefield,
    /// A dead or dummy trace.
    Dead,
    /// A time break, a sweep, a signature or the like.
    Auxiliary,
    /// Anything that is no seismic time series: depths, spectra, attributes or other physics.
    Other,
}

impl TraceCode {
    pub(crate) fn new(number: i16, layout: &Layout) -> Self {
        use Content::{Auxiliary, Dead, Other, Wavefield};
        let (content, name) = match number {
            -1..=1 => (Wavefield, "seismic data"),
            2 | 3 => (Dead, "dead"),
            4 | 5 | 7 | 8 => (Auxiliary, "timing"),
            6 | 18..=21 => (Auxiliary, "a vibrator's signal"),
            9 | 10 => (Auxiliary, "a gun's signature"),
            11 => (Wavefield, "pressure"),
            12 => (Wavefield, "vertical"),
            13 => (Wavefield, "cross-line"),
            14 => (Wavefield, "in-line"),
            15 => (Wavefield, "rotated vertical"),
            16 => (Wavefield, "transverse"),
            17 => (Wavefield, "radial"),
            22 => (Auxiliary, "time-velocity pairs"),
            23 => (Other, "time-depth pairs"),
            24 => (Other, "depth-velocity pairs"),
            25 | 130 => (Other, "depth-domain data"),
            // Early Seismic Unix, and programs that kept its header, number their own codes 100 lower.
            30 if layout.container == Container::Su => (Other, "depth-domain data"),
            26..=38 if layout.revision == 2 => (Other, "a gravity, electric or magnetic field"),
            109 => (Other, "an autocorrelation"),
            110..=112 | 114 | 116..=119 => (Other, "a spectrum, in the frequency domain"),
            113 | 115 => (Other, "a complex trace"),
            121 | 122 => (Other, "data in the wavenumber domain"),
            123..=125 => (Other, "an envelope, or an instantaneous phase or frequency"),
            126 | 127 => (Other, "a logarithm of amplitudes, or a cepstrum"),
            201 | 202 => (Other, "samples packed by supack"),
            _ => (Wavefield, "no standard meaning"),
        };
        Self { number, content, name }
    }

    /// Whether two traces of a wavefield are of one component. The codes that say nothing of it count as one.
    pub fn is_same_component(self, other: Self) -> bool {
        self.number == other.number || [self, other].iter().all(|code| (-1..=1).contains(&code.number))
    }

    /// Models are read as traces too, so what is no wavefield still counts as live here.
    pub(crate) fn role(self) -> Role {
        match self.content {
            Content::Wavefield | Content::Other => Role::Live,
            Content::Dead => Role::Dead,
            Content::Auxiliary => Role::Auxiliary,
        }
    }
}

impl fmt::Display for TraceCode {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "trid={} ({})", self.number, self.name)
    }
}
