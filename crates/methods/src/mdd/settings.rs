//! The settings of `mdd`.

use std::path::PathBuf;

use clap::{ArgGroup, Args};
use redatum_seismic::mdd::{Method, Settings};
use serde::{Deserialize, Serialize};

use crate::kernels::{Compressing, Projecting};
use crate::reading::{Headers, order_of_axes};
use crate::saving::Saving;

/// The settings of a solve, and of fields other than f⁺ and g⁻.
const NOT_IN_DOUBLE_FOCUSING: [&str; 11] = [
    "tune",
    "iterations",
    "tolerance",
    "stabilise",
    "damping",
    "source_taper",
    "causal",
    "psf",
    "single_scattering",
    "weights",
    "down",
];
/// The names of the two forms of double focusing among the methods.
const DOUBLE_FOCUSING: &str = "double_focusing";
const ADAPTIVE: &str = "adaptive_double_focusing";

/// Deconvolve Green's functions to the reflectivity below their focal points
#[derive(Args, Serialize, Deserialize)]
#[command(group = ArgGroup::new("method"), group = ArgGroup::new("fields").required(true))]
pub(crate) struct MddSettings {
    /// Alone: run exactly N. With --tolerance: at most N [default: at most 30]
    #[arg(long, value_name = "N")]
    iterations: Option<usize>,
    /// The relative residual at which a virtual source stops [default: 0.01, or where it stalls]
    #[arg(long, value_name = "E")]
    tolerance: Option<f64>,
    /// Choose the tapers and the damping from the fields, for each virtual source. Recommended
    #[arg(long)]
    tune: bool,
    /// Damp, and taper stations far from the middle of the points, so that more iterations do no harm
    #[arg(long)]
    stabilise: bool,
    /// The damping, relative to the gain of G+ [default: 0; 0.1 with --stabilise or --per-frequency; with --tune, 0.3
    /// of the gain at each frequency]
    #[arg(long, value_name = "E")]
    damping: Option<f64>,
    /// Fade g- to zero at stations M metres from the middle of the points [default: none; 1.4 depths with --stabilise].
    /// With --tune: from each virtual source [default: 3.5 depths]
    #[arg(long, value_name = "M")]
    source_taper: Option<f64>,
    /// Hold the reflectivity to zero before t = 0 [default: only between two kernels]
    #[arg(long)]
    causal: bool,
    #[command(flatten)]
    method: MethodSwitches,
    /// Store the point-spread function too
    #[arg(long)]
    psf: bool,
    #[command(flatten)]
    #[serde(skip)]
    pub(super) files: MddFiles,
    #[command(flatten)]
    #[serde(flatten)]
    pub(super) saving: Saving,
}

/// At most one method is chosen. A store and the wire have the name of the method in their place.
#[derive(Args, Clone, Copy, Serialize, Deserialize)]
#[serde(into = "String", from = "String")]
struct MethodSwitches {
    /// Correlate, and do not solve
    #[arg(long, group = "method")]
    adjoint: bool,
    /// Solve damped least squares directly at each frequency
    #[arg(long, group = "method")]
    per_frequency: bool,
    /// Solve for all focal points at once, with r(a, b) = r(b, a)
    #[arg(long, group = "method")]
    reciprocal: bool,
    /// Convolve g- with f+, and do not solve. marchenko must --save f_plus too
    #[arg(long, group = "method", conflicts_with_all = NOT_IN_DOUBLE_FOCUSING)]
    double_focusing: bool,
    /// With --double-focusing: match the predicted multiples to the data, whose scale may then be wrong
    #[arg(long, requires = "double_focusing", conflicts_with_all = ["adjoint", "per_frequency", "reciprocal"])]
    #[arg(conflicts_with_all = NOT_IN_DOUBLE_FOCUSING)]
    adaptive: bool,
}

impl MethodSwitches {
    fn method(self) -> Method {
        let switches = [
            // Double focusing is the correlation with another kernel.
            (self.adjoint || self.double_focusing, Method::Adjoint),
            (self.per_frequency, Method::PerFrequency),
            (self.reciprocal, Method::Reciprocal),
        ];
        switches.into_iter().find_map(|(is_set, method)| is_set.then_some(method)).unwrap_or(Method::Inverse)
    }
}

impl From<MethodSwitches> for String {
    fn from(switches: MethodSwitches) -> Self {
        match (switches.double_focusing, switches.adaptive) {
            (true, true) => ADAPTIVE.into(),
            (true, false) => DOUBLE_FOCUSING.into(),
            (false, _) => switches.method().to_string(),
        }
    }
}

impl From<String> for MethodSwitches {
    fn from(name: String) -> Self {
        let is = |method: Method| method.to_string() == name;
        Self {
            adjoint: is(Method::Adjoint),
            per_frequency: is(Method::PerFrequency),
            reciprocal: is(Method::Reciprocal),
            double_focusing: name == DOUBLE_FOCUSING || name == ADAPTIVE,
            adaptive: name == ADAPTIVE,
        }
    }
}

impl MddSettings {
    pub(super) fn is_double_focusing(&self) -> bool {
        self.method.double_focusing
    }

    pub(super) fn is_adaptive(&self) -> bool {
        self.method.adaptive
    }

    pub(super) fn physics(&self) -> Settings {
        let Self { iterations, tolerance, stabilise, tune, damping, source_taper, causal, psf, .. } = *self;
        Settings {
            method: self.method.method(),
            iterations,
            tolerance,
            stabilise,
            tune,
            damping,
            source_taper,
            causal,
            psf,
        }
    }
}

/// The two fields and the virtual sources, and how they are read. A store knows each by a digest of what was read.
#[derive(Args, Default)]
pub(super) struct MddFiles {
    /// The store that `marchenko` wrote
    #[arg(group = "fields")]
    pub greens: Option<PathBuf>,
    /// Virtual sources: a table of some of the focal points [default: all]
    #[arg(long, value_name = "FILE")]
    pub sources_at: Option<PathBuf>,
    /// Take direct and g0_minus in the place of g_plus and g_minus
    #[arg(long, conflicts_with = "down")]
    pub single_scattering: bool,
    /// The highest frequency to keep [default: that of the Green's functions]
    #[arg(long, value_name = "HZ")]
    pub fmax: Option<f64>,
    /// [default: a fast length of at least 2 nt - 1]
    #[arg(long, value_name = "N")]
    pub fft_length: Option<usize>,
    /// The area, or in 2D the length, that each focal point stands for [default: its Voronoi cell]
    #[arg(long, value_name = "NUMBER|FILE")]
    pub weights: Option<PathBuf>,
    /// The folder in which G+ is kept for later runs [default: GREENS.kernels]
    #[arg(long, value_name = "DIR")]
    pub kernels: Option<PathBuf>,
    #[command(flatten)]
    pub own: OwnFields,
    #[command(flatten)]
    pub compressing: Compressing,
    #[command(flatten)]
    pub projecting: Projecting,
}

#[derive(Args, Default)]
#[command(next_help_heading = "Fields made elsewhere")]
pub(super) struct OwnFields {
    /// The down-going field: a kernel from `separate`, an array, or SEG-Y or SU files whose deeper positions are the focal points
    #[arg(long, value_name = "FILE", num_args = 1.., group = "fields", requires = "up")]
    pub down: Vec<PathBuf>,
    /// The up-going field, likewise
    #[arg(long, value_name = "FILE", num_args = 1.., requires = "down")]
    pub up: Vec<PathBuf>,
    /// Seconds between samples [default: from the headers]
    #[arg(long, value_name = "S", requires = "down")]
    pub dt: Option<f64>,
    /// The focal points: a table of x,y,z, or of x,z [default: from the headers]
    #[arg(long, value_name = "FILE", requires = "down")]
    pub points: Option<PathBuf>,
    /// The stations, likewise
    #[arg(long, value_name = "FILE", requires = "down")]
    pub stations: Option<PathBuf>,
    /// The order of the arrays' axes [default: point,station,time]
    #[arg(long, value_name = "LIST", requires = "down")]
    #[arg(value_parser = |list: &str| order_of_axes(list, ["station", "point", "time"]))]
    pub axes: Option<[usize; 3]>,
    #[command(flatten)]
    pub headers: Headers,
}
