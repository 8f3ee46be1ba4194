//! The handle to a checked graph, and the operators that graphs are built from.

use std::fmt::Debug;
use std::panic::RefUnwindSafe;
use std::sync::Arc;

use ndarray::{Array1, Array2};
use num_complex::Complex32;
use redatum_error::{Result, ensure};

use crate::expression::{Axis, Diagonal, Expression, Restriction};
use crate::{Field, KernelSpec, Space, Window};

/// The deepest nesting of a graph. A run of sums, or of products, counts as one level.
pub const MAX_DEPTH: usize = 64;
/// The most nodes in a graph, counting a shared part each time that it is used.
pub const MAX_NODES: usize = 4096;
/// The share by which two sample intervals may differ, as when one was stored in single precision.
const DT_TOLERANCE: f64 = 1e-6;

/// A linear operator: a graph of plain data that is cheap to clone.
///
/// Combine operators with `+`, `-`, `*`, a factor, [`adjoint`](Self::adjoint) and [`blocks`](Self::blocks). Shapes
/// are checked at each step. Since `a * b` cannot return an error, an operator that does not fit together carries
/// its first error along, and [`domain`](Self::domain) or any use of it returns that.
///
/// Operators are linear over the reals: a complex sample counts as two numbers.
#[derive(Clone, Debug)]
pub struct Operator(Result<Arc<Checked>>);

#[derive(Clone, Debug)]
struct Checked {
    expression: Expression,
    domain: Vec<Space>,
    range: Vec<Space>,
    columns: Option<usize>,
    mixes_columns: bool,
    /// The seconds between samples, if any of its parts knows them.
    dt: Option<f64>,
    nodes: usize,
    depth: usize,
    /// Whatever must live for as long as this node does, such as the memory of its kernel.
    owner: Option<Arc<dyn Debug + Send + Sync + RefUnwindSafe>>,
}

impl Checked {
    fn new(expression: Expression) -> Result<Self> {
        let mut columns = expression.columns();
        let mut mixes_columns = matches!(expression, Expression::SwapColumnsAndTraces(_));
        let mut dt = None;
        let mut nodes = 1;
        let mut depth = 1;
        ensure!(columns != Some(0), "weights need at least one column");
        for operand in expression.operands() {
            let operand = operand.checked()?;
            if let (Some(ours), Some(theirs)) = (columns, operand.columns) {
                ensure!(ours == theirs, "one part of the operator is made for {ours} columns, another for {theirs}");
            }
            columns = columns.or(operand.columns);
            mixes_columns |= operand.mixes_columns;
            dt = common_dt(dt, operand.dt)?;
            nodes += operand.nodes;
            depth = depth.max(operand.depth + 1);
            ensure!(nodes <= MAX_NODES, "the operator has more than {MAX_NODES} nodes; apply it in parts");
            ensure!(depth <= MAX_DEPTH, "the operator is nested more than {MAX_DEPTH} deep; apply it in parts");
        }
        let (domain, range) = expression.spaces()?;
        Ok(Self { expression, domain, range, columns, mixes_columns, dt, nodes, depth, owner: None })
    }
}

fn common_dt(one: Option<f64>, other: Option<f64>) -> Result<Option<f64>> {
    if let (Some(one), Some(other)) = (one, other) {
        ensure!(
            (one - other).abs() <= DT_TOLERANCE * one,
            "one part of the operator has a dt of {one} s, and another of {other} s; resample the data to one dt"
        );
    }
    Ok(one.or(other))
}

impl Operator {
    /// Leaves a field as it is.
    pub fn identity(space: Space) -> Self {
        Self::new(Expression::Identity(space))
    }

    /// Gives zeros: an empty place among [`blocks`](Self::blocks).
    pub fn zero(domain: Space, range: Space) -> Self {
        Self::new(Expression::Zero(domain, range))
    }

    /// The orthonormal real FFT of traces in time, cut to their lowest `frequencies`.
    pub fn fft(space: Space, frequencies: usize) -> Self {
        Self::new(Expression::Fft(space, frequencies))
    }

    /// Filters every trace along time, on the circular axis: its DFT is multiplied by `spectrum`, which runs from zero
    /// frequency up. Higher frequencies are removed, and a spectrum of ones leaves the others as they are.
    ///
    /// Before or after a kernel or another filter, it takes no FFT of its own.
    pub fn filter(space: Space, spectrum: Array1<Complex32>) -> Self {
        let fft = Self::fft(space, spectrum.len());
        let spectra = Space::frequency(space.traces, spectrum.len());
        let weights = spectrum.insert_axis(ndarray::Axis(0)).insert_axis(ndarray::Axis(0));
        fft.adjoint() * Self::diagonal(spectra, weights) * fft
    }

    /// f(t) to f(−t), on the circular time axis or in frequency.
    pub fn time_reversal(space: Space) -> Self {
        Self::new(Expression::Reverse(space))
    }

    /// Keeps the lags |t| below `half_widths[column, trace]` samples, with edges smoothed by a triangle of
    /// half-width `taper`. A single column of half-widths serves any number of columns.
    ///
    /// Solvers store only the samples that a window lets through.
    pub fn window(half_widths: Array2<usize>, samples: usize, taper: usize) -> Self {
        Self::new(Expression::Window(Arc::new(Window { half_widths, samples, taper, inverted: false })))
    }

    /// Multiplies by `weights[column, trace, sample]`, where a single column or trace serves them all.
    pub fn diagonal(space: Space, weights: impl Into<Field>) -> Self {
        Self::new(Expression::Diagonal(Arc::new(Diagonal { space, weights: weights.into().into_standard_order() })))
    }

    /// Keeps these traces, in this order. Its adjoint puts them back among zeros.
    pub fn restrict_traces(space: Space, traces: impl IntoIterator<Item = usize>) -> Self {
        Self::restriction(space, Axis::Traces, traces)
    }

    /// Keeps these samples of each trace, in this order. Its adjoint pads with zeros.
    pub fn restrict_samples(space: Space, samples: impl IntoIterator<Item = usize>) -> Self {
        Self::restriction(space, Axis::Samples, samples)
    }

    /// A block matrix, row by row. It takes one field for each column of blocks, and gives one for each row.
    pub fn blocks<Row: IntoIterator<Item = Self>>(rows: impl IntoIterator<Item = Row>) -> Self {
        Self::new(Expression::Blocks(rows.into_iter().map(|row| row.into_iter().collect()).collect()))
    }

    /// The adjoint.
    #[must_use]
    pub fn adjoint(&self) -> Self {
        Self::new(Expression::Adjoint(self.clone()))
    }

    /// The spaces of the fields that it takes.
    ///
    /// # Errors
    /// If its parts do not fit together.
    pub fn domain(&self) -> Result<&[Space]> {
        Ok(&self.checked()?.domain)
    }

    /// The spaces of the fields that it gives.
    ///
    /// # Errors
    /// If its parts do not fit together.
    pub fn range(&self) -> Result<&[Space]> {
        Ok(&self.checked()?.range)
    }

    #[doc(hidden)]
    pub fn new(expression: Expression) -> Self {
        Self(Checked::new(expression).map(Arc::new))
    }

    #[doc(hidden)]
    pub fn expression(&self) -> Result<&Expression> {
        Ok(&self.checked()?.expression)
    }

    /// The number of columns that its weights are for, unless they serve any number.
    #[doc(hidden)]
    pub fn columns(&self) -> Result<Option<usize>> {
        Ok(self.checked()?.columns)
    }

    /// The same operator, known to act on samples that lie `dt` seconds apart. A graph whose parts disagree on that
    /// is refused.
    #[doc(hidden)]
    #[must_use]
    pub fn sampled_at(self, dt: f64) -> Self {
        Self(self.0.and_then(|mut checked| {
            let dt = common_dt(checked.dt, Some(dt))?;
            if checked.dt != dt {
                Arc::make_mut(&mut checked).dt = dt;
            }
            Ok(checked)
        }))
    }

    /// Keeps `owner` alive for as long as any graph has this node.
    #[doc(hidden)]
    #[must_use]
    pub fn holding(self, owner: Arc<dyn Debug + Send + Sync + RefUnwindSafe>) -> Self {
        Self(self.0.map(|mut checked| {
            Arc::make_mut(&mut checked).owner = Some(owner);
            checked
        }))
    }

    /// Takes over the dt of an operator that was taken apart to make this one.
    pub(crate) fn sampled_like(self, other: &Self) -> Self {
        match other.checked().ok().and_then(|other| other.dt) {
            Some(dt) => self.sampled_at(dt),
            None => self,
        }
    }

    /// A node whose times `convert` turns from seconds into samples, once `dt` has been checked.
    pub(crate) fn with_times_in_seconds(dt: f64, convert: impl FnOnce() -> Result<Expression>) -> Self {
        let checked = || {
            ensure!(dt.is_finite() && dt > 0.0, "dt is {dt}; it must be a positive number of seconds");
            Checked::new(convert()?)
        };
        Self(checked().map(Arc::new)).sampled_at(dt)
    }

    /// Whether a column of its product depends on other columns.
    #[doc(hidden)]
    pub fn mixes_columns(&self) -> Result<bool> {
        Ok(self.checked()?.mixes_columns)
    }

    fn restriction(space: Space, axis: Axis, indices: impl IntoIterator<Item = usize>) -> Self {
        // One more than fits, so that an endless range is refused instead of collected.
        let indices = indices.into_iter().take(crate::MAX_TRACES + 1).collect();
        Self::new(Expression::Restriction(Arc::new(Restriction { space, axis, indices })))
    }

    fn checked(&self) -> Result<&Checked> {
        self.0.as_deref().map_err(Clone::clone)
    }
}

impl KernelSpec {
    /// K f, from spectra to spectra.
    pub fn product(self) -> Operator {
        Operator::new(Expression::Kernel(self))
    }

    /// K* f = conj(K conj f), from spectra to spectra.
    pub fn conjugate_product(self) -> Operator {
        let conjugate = |traces| Operator::time_reversal(Space::frequency(traces, self.shape.frequencies));
        conjugate(self.shape.sources) * self.product() * conjugate(self.shape.receivers)
    }

    /// The FFT from this many traces to the kernel's frequencies.
    pub fn fft(self, traces: usize) -> Operator {
        Operator::fft(Space::time(traces, self.fft_length), self.shape.frequencies)
    }

    /// The multi-dimensional convolution, from time to time.
    pub fn convolution(self) -> Operator {
        self.in_time(self.product())
    }

    /// The multi-dimensional correlation, from time to time.
    pub fn correlation(self) -> Operator {
        self.in_time(self.conjugate_product())
    }

    fn in_time(self, product: Operator) -> Operator {
        self.fft(self.shape.sources).adjoint() * product * self.fft(self.shape.receivers)
    }
}
