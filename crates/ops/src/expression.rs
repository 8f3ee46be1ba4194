//! The nodes of an operator graph, and the rules that give each its shape.

use std::sync::Arc;

use redatum_error::{Result, bad_input, ensure};

use crate::space::{Space, describe};
use crate::{Field, Gate, KernelSpec, Operator, Radon, Window, spatial_fft};

/// One node of a graph. It holds plain data: a kernel appears by name alone.
#[derive(Clone, Debug)]
pub enum Expression {
    /// x
    Identity(Space),
    /// 0, from the first space to the second.
    Zero(Space, Space),
    /// The kernel's matrix at each frequency, from receivers to sources.
    Kernel(KernelSpec),
    /// The orthonormal real FFT of a time space, cut to this many frequencies.
    Fft(Space, usize),
    /// f(−t), which in frequency is the conjugate.
    Reverse(Space),
    /// Multiplication by a window or its mute.
    Window(Arc<Window>),
    /// Multiplication by a window with two edges.
    Gate(Arc<Gate>),
    /// Multiplication sample by sample.
    Diagonal(Arc<Diagonal>),
    /// A choice of traces or samples.
    Restriction(Arc<Restriction>),
    /// The orthonormal FFT across the traces of spectra, which make this many lines.
    SpatialFft(Space, usize),
    /// Sums of delayed spectra.
    Radon(Arc<Radon>),
    /// r(a, b) to r(b, a), where a counts columns and b traces.
    SwapColumnsAndTraces(Space),
    /// a A
    Scale(f32, Operator),
    /// A + B + …
    Sum(Vec<Operator>),
    /// A B …, of which the last acts first.
    Product(Vec<Operator>),
    /// Rows of a block matrix.
    Blocks(Vec<Vec<Operator>>),
    /// Aᴴ
    Adjoint(Operator),
}

/// Weights for each sample of a space.
#[derive(Clone, Debug)]
pub struct Diagonal {
    /// The space that it acts on.
    pub space: Space,
    /// `[column, trace, sample]` in standard order. A single column or trace serves them all.
    pub weights: Field,
}

/// An axis of a space.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Axis {
    /// Whole traces.
    Traces,
    /// The same samples of each trace.
    Samples,
}

/// Keeps these positions along an axis, in this order.
#[derive(Clone, Debug)]
pub struct Restriction {
    /// The space that it takes.
    pub space: Space,
    /// What the indices count.
    pub axis: Axis,
    /// The positions kept.
    pub indices: Vec<usize>,
}

impl Restriction {
    pub(crate) fn range(&self) -> Space {
        match self.axis {
            Axis::Traces => Space { traces: self.indices.len(), ..self.space },
            Axis::Samples => Space { samples: self.indices.len(), ..self.space },
        }
    }
}

impl Expression {
    /// The operators that it is made of.
    pub fn operands(&self) -> Vec<&Operator> {
        match self {
            Self::Scale(_, operand) | Self::Adjoint(operand) => vec![operand],
            Self::Sum(operands) | Self::Product(operands) => operands.iter().collect(),
            Self::Blocks(rows) => rows.iter().flatten().collect(),
            Self::Identity(_)
            | Self::Zero(..)
            | Self::Kernel(_)
            | Self::Fft(..)
            | Self::Reverse(_)
            | Self::Window(_)
            | Self::Gate(_)
            | Self::Diagonal(_)
            | Self::Restriction(_)
            | Self::SpatialFft(..)
            | Self::Radon(_)
            | Self::SwapColumnsAndTraces(_) => Vec::new(),
        }
    }

    /// The number of columns that this node itself needs, unless it serves any number.
    pub(crate) fn columns(&self) -> Option<usize> {
        let unless_shared = |columns: usize| (columns != 1).then_some(columns);
        match self {
            Self::Window(window) => unless_shared(window.half_widths.nrows()),
            Self::Gate(gate) => unless_shared(gate.edges.columns()),
            Self::Diagonal(diagonal) => unless_shared(diagonal.weights.columns()),
            Self::SwapColumnsAndTraces(space) => Some(space.traces),
            Self::Identity(_)
            | Self::Zero(..)
            | Self::Kernel(_)
            | Self::Fft(..)
            | Self::Reverse(_)
            | Self::Restriction(_)
            | Self::SpatialFft(..)
            | Self::Radon(_)
            | Self::Scale(..)
            | Self::Sum(_)
            | Self::Product(_)
            | Self::Blocks(_)
            | Self::Adjoint(_) => None,
        }
    }

    /// Its domain and range, if its parts fit together.
    pub(crate) fn spaces(&self) -> Result<(Vec<Space>, Vec<Space>)> {
        let (domain, range) = match self {
            Self::Identity(space) | Self::Reverse(space) | Self::SwapColumnsAndTraces(space) => (*space, *space),
            Self::Zero(domain, range) => (*domain, *range),
            Self::Kernel(KernelSpec { shape, .. }) => (
                Space::frequency(shape.receivers, shape.frequencies),
                Space::frequency(shape.sources, shape.frequencies),
            ),
            Self::Fft(space, frequencies) => {
                let most = space.samples / 2 + 1;
                ensure!(*space == Space::time(space.traces, space.samples), "an FFT takes time samples, not {space}");
                ensure!(*frequencies <= most, "an FFT of {space} gives {most} frequencies, not {frequencies}");
                (*space, Space::frequency(space.traces, *frequencies))
            }
            Self::Window(window) => window.check().map(|()| (window.space(), window.space()))?,
            Self::Gate(gate) => gate.check().map(|()| (gate.space, gate.space))?,
            Self::SpatialFft(space, lines) => spatial_fft::check(*space, *lines).map(|()| (*space, *space))?,
            Self::Radon(radon) => radon.check().map(|()| (radon.domain(), radon.range()))?,
            Self::Diagonal(diagonal) => {
                let (space, given) = (diagonal.space, diagonal.weights.space());
                ensure!(
                    given == space || given == Space { traces: 1, ..space },
                    "weights of {given} do not fit {space}"
                );
                diagonal.weights.check_finite().map_err(|error| error.within("weights"))?;
                (space, space)
            }
            Self::Restriction(restriction) => {
                let Restriction { space, axis, indices } = &**restriction;
                let length = if *axis == Axis::Traces { space.traces } else { space.samples };
                if let Some(index) = indices.iter().find(|&&index| index >= length) {
                    return Err(bad_input!("a restriction to index {index} lies outside {space}"));
                }
                (*space, restriction.range())
            }
            Self::Scale(factor, operand) => {
                ensure!(factor.is_finite(), "an operator cannot be scaled by {factor}");
                return Ok((operand.domain()?.to_vec(), operand.range()?.to_vec()));
            }
            Self::Adjoint(operand) => return Ok((operand.range()?.to_vec(), operand.domain()?.to_vec())),
            Self::Sum(terms) => {
                let what = "the terms of a sum";
                return Ok((shared(terms, Operator::domain, what)?, shared(terms, Operator::range, what)?));
            }
            Self::Product(factors) => return product_spaces(factors),
            Self::Blocks(rows) => return block_spaces(rows),
        };
        domain.check()?;
        range.check()?;
        Ok((vec![domain], vec![range]))
    }
}

fn product_spaces(factors: &[Operator]) -> Result<(Vec<Space>, Vec<Space>)> {
    ensure!(!factors.is_empty(), "a product needs at least one factor");
    for pair in factors.windows(2) {
        let (takes, gives) = (pair[0].domain()?, pair[1].range()?);
        ensure!(
            takes == gives,
            "in a product, the left takes {} but the right gives {}",
            describe(takes),
            describe(gives)
        );
    }
    Ok((factors[factors.len() - 1].domain()?.to_vec(), factors[0].range()?.to_vec()))
}

fn block_spaces(rows: &[Vec<Operator>]) -> Result<(Vec<Space>, Vec<Space>)> {
    let width = rows.first().map_or(0, Vec::len);
    ensure!(
        width > 0 && rows.iter().all(|row| row.len() == width),
        "blocks need rows of one length, and at least one block"
    );
    let (mut domain, mut range) = (Vec::new(), Vec::new());
    for column in 0..width {
        let blocks = rows.iter().map(|row| &row[column]);
        domain.extend(shared(blocks, Operator::domain, &format!("the blocks of column {column}"))?);
    }
    for (index, row) in rows.iter().enumerate() {
        range.extend(shared(row, Operator::range, &format!("the blocks of row {index}"))?);
    }
    Ok((domain, range))
}

/// The one side that all these operators have.
fn shared<'a>(
    operators: impl IntoIterator<Item = &'a Operator>,
    side: fn(&Operator) -> Result<&[Space]>,
    what: &str,
) -> Result<Vec<Space>> {
    let mut sides = operators.into_iter().map(side);
    let first = sides.next().ok_or_else(|| bad_input!("{what} are missing"))??;
    for other in sides {
        let other = other?;
        ensure!(other == first, "{what} differ in shape: {} and {}", describe(first), describe(other));
    }
    Ok(first.to_vec())
}
