//! Operator graphs on the wire: a flat list in which a node refers only to earlier ones, so no cycle can be stated.

#![deny(clippy::wildcard_enum_match_arm, clippy::match_wildcard_for_single_variants)]

use std::collections::HashMap;
use std::sync::Arc;

use bytes::Bytes;
use ndarray::Array2;
use redatum_error::{Result, bad_input, ensure};
use redatum_ops::{Axis, Diagonal, Expression, Gate, KernelSpec, MAX_NODES, Operator, Radon, Restriction, Window};

use crate::arrays::{Inflow, bytes_of, narrow, space};
use crate::v1::node::Kind;
use crate::v1::{self, Empty, Node};

#[derive(Default)]
pub(crate) struct Encoder {
    pub nodes: Vec<Node>,
    pub weights: Vec<Bytes>,
    pub kernels: Vec<KernelSpec>,
    /// By address, so that a shared part travels once and stays shared.
    known: HashMap<usize, u32>,
}

impl Encoder {
    pub fn add(&mut self, operator: &Operator) -> Result<u32> {
        let expression = operator.expression()?;
        let address = std::ptr::from_ref(expression).addr();
        if let Some(&index) = self.known.get(&address) {
            return Ok(index);
        }
        let operands = expression.operands().into_iter().map(|operand| self.add(operand)).collect::<Result<_>>()?;
        let kind = match expression {
            Expression::Identity(_) => Kind::Identity(Empty {}),
            &Expression::Zero(_, range) => Kind::Zero(range.into()),
            &Expression::Kernel(kernel) => {
                self.kernels.extend(Some(kernel).filter(|kernel| !self.kernels.contains(kernel)));
                Kind::Kernel(kernel.into())
            }
            &Expression::Fft(_, frequencies) => Kind::Fft(narrow(frequencies)),
            Expression::Reverse(_) => Kind::TimeReversal(Empty {}),
            Expression::Window(window) => Kind::Window(v1::Window {
                half_widths: window.half_widths.iter().copied().map(narrow).collect(),
                taper: narrow(window.taper),
                inverted: window.inverted,
            }),
            Expression::Diagonal(diagonal) => {
                self.weights.push(bytes_of(diagonal.clone(), |diagonal| &diagonal.weights));
                Kind::Diagonal((&diagonal.weights).into())
            }
            Expression::Restriction(restriction) => Kind::Restriction(v1::Restriction {
                of_samples: restriction.axis == Axis::Samples,
                indices: restriction.indices.iter().copied().map(narrow).collect(),
            }),
            Expression::Gate(gate) => {
                self.weights.push(bytes_of(gate.clone(), |gate| &gate.edges));
                Kind::Gate(v1::Gate { edges: Some((&gate.edges).into()), ramp: gate.ramp })
            }
            &Expression::SpatialFft(_, lines) => Kind::SpatialFft(narrow(lines)),
            Expression::Radon(radon) => {
                self.weights.push(bytes_of(radon.clone(), |radon| &radon.delays));
                Kind::Radon(v1::Radon { delays: Some((&radon.delays).into()), fft_length: narrow(radon.fft_length) })
            }
            Expression::SwapColumnsAndTraces(_) => Kind::SwapColumnsAndTraces(Empty {}),
            &Expression::Scale(factor, _) => Kind::Scale(factor),
            Expression::Sum(_) => Kind::Sum(Empty {}),
            Expression::Product(_) => Kind::Product(Empty {}),
            Expression::Blocks(rows) => Kind::Blocks(narrow(rows[0].len())),
            Expression::Adjoint(_) => Kind::Adjoint(Empty {}),
        };
        self.nodes.push(Node { space: Some(operator.domain()?[0].into()), operands, kind: Some(kind) });
        Ok(*self.known.entry(address).or_insert(narrow(self.nodes.len() - 1)))
    }
}

/// The arrays that come with a graph.
pub(crate) fn weights_of(nodes: &[Node]) -> impl Iterator<Item = &v1::Array> {
    nodes.iter().filter_map(|node| match node.kind.as_ref()? {
        Kind::Diagonal(weights) => Some(weights),
        Kind::Gate(gate) => gate.edges.as_ref(),
        Kind::Radon(radon) => radon.delays.as_ref(),
        Kind::Identity(_)
        | Kind::Zero(_)
        | Kind::Kernel(_)
        | Kind::Fft(_)
        | Kind::TimeReversal(_)
        | Kind::Window(_)
        | Kind::Restriction(_)
        | Kind::SpatialFft(_)
        | Kind::SwapColumnsAndTraces(_)
        | Kind::Scale(_)
        | Kind::Sum(_)
        | Kind::Product(_)
        | Kind::Blocks(_)
        | Kind::Adjoint(_) => None,
    })
}

pub(crate) async fn decode(nodes: Vec<Node>, data: &mut Inflow) -> Result<Operator> {
    ensure!(nodes.len() <= MAX_NODES, "the graph has {} nodes; the limit is {MAX_NODES}", nodes.len());
    let mut operators = Vec::new();
    for (index, node) in nodes.into_iter().enumerate() {
        let operator = decode_node(node, &operators, data).await.map(Operator::new);
        let checked = operator.and_then(|operator| operator.domain().map(drop).map(|()| operator));
        operators.push(checked.map_err(|error| error.within(format_args!("node {index}")))?);
    }
    operators.pop().ok_or_else(|| bad_input!("the graph is empty"))
}

async fn decode_node(node: Node, earlier: &[Operator], data: &mut Inflow) -> Result<Expression> {
    ensure!(node.operands.len() <= MAX_NODES, "it has more than {MAX_NODES} operands");
    let operand = |&index: &u32| {
        let found = earlier.get(index as usize).cloned();
        found.ok_or_else(|| {
            bad_input!("it refers to node {index}, which does not come before it; a graph has no cycles")
        })
    };
    let operands = node.operands.iter().map(operand).collect::<Result<Vec<_>>>()?;
    let only = || if let [only] = &operands[..] { Ok(only.clone()) } else { Err(bad_input!("it takes one operand")) };
    Ok(match node.kind.ok_or_else(|| bad_input!("it is of no kind that this release knows"))? {
        Kind::Identity(_) => Expression::Identity(space(node.space)?),
        Kind::Zero(range) => Expression::Zero(space(node.space)?, space(Some(range))?),
        Kind::Kernel(kernel) => kernel.check().map(|()| Expression::Kernel(kernel.spec()))?,
        Kind::Fft(frequencies) => Expression::Fft(space(node.space)?, frequencies as usize),
        Kind::TimeReversal(_) => Expression::Reverse(space(node.space)?),
        Kind::Window(v1::Window { half_widths, taper, inverted }) => {
            let (space, widths) = (space(node.space)?, half_widths.iter().map(|&width| width as usize).collect());
            let half_widths = Array2::from_shape_vec((half_widths.len() / space.traces, space.traces), widths);
            let half_widths = half_widths.map_err(|_| bad_input!("its half-widths do not fill whole columns"))?;
            Expression::Window(Arc::new(Window {
                half_widths,
                samples: space.samples,
                taper: taper as usize,
                inverted,
            }))
        }
        Kind::Diagonal(array) => {
            Expression::Diagonal(Arc::new(Diagonal { space: space(node.space)?, weights: data.field(&array).await? }))
        }
        Kind::Restriction(v1::Restriction { of_samples, indices }) => Expression::Restriction(Arc::new(Restriction {
            space: space(node.space)?,
            axis: if of_samples { Axis::Samples } else { Axis::Traces },
            indices: indices.into_iter().map(|index| index as usize).collect(),
        })),
        Kind::Gate(v1::Gate { edges, ramp }) => {
            let edges = data.field(&edges.unwrap_or_default()).await?;
            Expression::Gate(Arc::new(Gate { space: space(node.space)?, edges, ramp }))
        }
        Kind::SpatialFft(lines) => Expression::SpatialFft(space(node.space)?, lines as usize),
        Kind::Radon(v1::Radon { delays, fft_length }) => {
            let delays = data.field(&delays.unwrap_or_default()).await?;
            Expression::Radon(Arc::new(Radon { fft_length: fft_length as usize, delays }))
        }
        Kind::SwapColumnsAndTraces(_) => Expression::SwapColumnsAndTraces(space(node.space)?),
        Kind::Scale(factor) => Expression::Scale(factor, only()?),
        Kind::Adjoint(_) => Expression::Adjoint(only()?),
        Kind::Sum(_) => Expression::Sum(operands),
        Kind::Product(_) => Expression::Product(operands),
        Kind::Blocks(0) => return Err(bad_input!("its rows hold no blocks")),
        Kind::Blocks(width) => Expression::Blocks(operands.chunks(width as usize).map(<[_]>::to_vec).collect()),
    })
}
