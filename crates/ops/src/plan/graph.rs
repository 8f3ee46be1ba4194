//! Unfolds an operator into single steps on single fields, sharing equal steps and cancelling opposite ones.

use std::collections::HashMap;
use std::hash::{Hash, Hasher};
use std::ops::Deref;
use std::sync::Arc;

use redatum_error::{Result, ensure};

use crate::expression::{Axis, Diagonal, Expression, Restriction};
use crate::{Domain, KernelSpec, Layout, Operator, Space, Support, Window};

/// The most steps that an operator may unfold into.
const MAX_STEPS: usize = 1 << 16;

pub(super) type NodeId = usize;
/// A field, or `None` for zeros.
pub(super) type Value = Option<NodeId>;

/// Weights that are equal only to themselves, so that comparing two steps does not read them.
#[derive(Debug)]
pub(super) struct Shared<T>(Arc<T>);

impl<T> Clone for Shared<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T> PartialEq for Shared<T> {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl<T> Eq for Shared<T> {}

impl<T> Hash for Shared<T> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        Arc::as_ptr(&self.0).hash(state);
    }
}

impl<T> Deref for Shared<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum Action {
    Input(usize),
    Kernel {
        kernel: KernelSpec,
        transposed: bool,
    },
    Fft,
    InverseFft,
    /// All that is left of an inverse FFT of this length and the forward one after it.
    KeepEndsReal(usize),
    Reverse,
    /// The bits of the factor.
    Scale(u32),
    Window(Shared<Window>),
    Diagonal {
        diagonal: Shared<Diagonal>,
        conjugate: bool,
    },
    Restrict(Shared<Restriction>),
    Extend(Shared<Restriction>),
    Sum,
}

#[derive(Debug)]
pub(super) struct Node {
    pub action: Action,
    /// Always earlier nodes.
    pub operands: Vec<NodeId>,
    pub space: Space,
    pub support: Support,
}

#[derive(Default)]
pub(super) struct Graph {
    pub nodes: Vec<Node>,
    known: HashMap<(Action, Vec<NodeId>, Space), NodeId>,
}

impl Graph {
    /// The steps of `operator` on columns stored as `input`, and the values that they end in.
    pub fn of(operator: &Operator, input: &Layout) -> Result<(Self, Vec<Value>)> {
        assert_eq!(operator.domain()?, input.spaces(), "the layout does not fit the operator");
        let mut graph = Self::default();
        for (index, block) in input.blocks.iter().enumerate() {
            let (space, support) = (block.space, block.support);
            graph.nodes.push(Node { action: Action::Input(index), operands: Vec::new(), space, support });
        }
        let inputs: Vec<_> = (0..input.blocks.len()).map(Some).collect();
        let outputs = graph.unfold(operator, false, &inputs)?;
        Ok((graph, outputs))
    }

    fn unfold(&mut self, operator: &Operator, adjoint: bool, inputs: &[Value]) -> Result<Vec<Value>> {
        ensure!(
            self.nodes.len() <= MAX_STEPS,
            "the operator unfolds into more than {MAX_STEPS} steps; apply it in parts"
        );
        let spaces = if adjoint { operator.domain()? } else { operator.range()? };
        Ok(match operator.expression()? {
            Expression::Adjoint(operand) => self.unfold(operand, !adjoint, inputs)?,
            Expression::Scale(factor, operand) => {
                let values = self.unfold(operand, adjoint, inputs)?;
                values.into_iter().map(|value| Some(self.scale(*factor, value?))).collect()
            }
            Expression::Sum(terms) => {
                let terms = terms.iter().map(|term| self.unfold(term, adjoint, inputs)).collect::<Result<Vec<_>>>()?;
                self.sum(&terms)
            }
            Expression::Product(factors) => {
                let step = |values: Vec<Value>, factor| self.unfold(factor, adjoint, &values);
                if adjoint {
                    factors.iter().try_fold(inputs.to_vec(), step)?
                } else {
                    factors.iter().rev().try_fold(inputs.to_vec(), step)?
                }
            }
            Expression::Blocks(rows) => self.unfold_blocks(rows, adjoint, inputs)?,
            single => vec![inputs[0].and_then(|input| self.unfold_single(single, adjoint, input, spaces[0]))],
        })
    }

    fn unfold_blocks(&mut self, rows: &[Vec<Operator>], adjoint: bool, inputs: &[Value]) -> Result<Vec<Value>> {
        let (height, width) = if adjoint { (rows[0].len(), rows.len()) } else { (rows.len(), rows[0].len()) };
        let block_at = |row: usize, column: usize| if adjoint { &rows[column][row] } else { &rows[row][column] };
        let mut outputs = Vec::new();
        for row in 0..height {
            let (mut terms, mut rest) = (Vec::new(), inputs);
            for column in 0..width {
                let block = block_at(row, column);
                let taken;
                (taken, rest) = rest.split_at(if adjoint { block.range()? } else { block.domain()? }.len());
                terms.push(self.unfold(block, adjoint, taken)?);
            }
            outputs.extend(self.sum(&terms));
        }
        Ok(outputs)
    }

    /// An operator from one field to one field, which lies in `space`.
    fn unfold_single(&mut self, expression: &Expression, adjoint: bool, input: NodeId, space: Space) -> Value {
        let action = match (expression, adjoint) {
            (Expression::Identity(_), _) => return Some(input),
            (Expression::Reverse(_), _) => return Some(self.reverse(input)),
            (Expression::Fft(..), false) => return Some(self.fft(input, space)),
            (Expression::Fft(..), true) => Action::InverseFft,
            (&Expression::Kernel(kernel), false) => Action::Kernel { kernel, transposed: false },
            (&Expression::Kernel(kernel), true) => {
                let conjugate = self.reverse(input);
                let product = self.node(Action::Kernel { kernel, transposed: true }, vec![conjugate], space);
                return Some(self.reverse(product));
            }
            (Expression::Window(window), _) => Action::Window(Shared(window.clone())),
            (Expression::Diagonal(diagonal), conjugate) => {
                Action::Diagonal { diagonal: Shared(diagonal.clone()), conjugate }
            }
            (Expression::Restriction(restriction), false) => Action::Restrict(Shared(restriction.clone())),
            (Expression::Restriction(restriction), true) => Action::Extend(Shared(restriction.clone())),
            _zero => return None,
        };
        Some(self.node(action, vec![input], space))
    }

    fn fft(&mut self, input: NodeId, space: Space) -> NodeId {
        let Node { action, operands, space: time, .. } = &self.nodes[input];
        let (inner, length) = (operands.first().copied().unwrap_or(input), time.samples);
        // Reversals and factors move behind the FFT, where they are cheaper and hide no inverse FFT from it.
        match *action {
            Action::InverseFft if self.nodes[inner].space == space => {
                self.node(Action::KeepEndsReal(length), vec![inner], space)
            }
            Action::Reverse => {
                let spectrum = self.fft(inner, space);
                self.reverse(spectrum)
            }
            Action::Scale(factor) => {
                let spectrum = self.fft(inner, space);
                self.scale(f32::from_bits(factor), spectrum)
            }
            _ => self.node(Action::Fft, vec![input], space),
        }
    }

    fn reverse(&mut self, input: NodeId) -> NodeId {
        let Node { action, operands, space, .. } = &self.nodes[input];
        match *action {
            Action::Reverse => operands[0],
            // Factors stay outermost, so that a run of factors and reversals is never more than two steps.
            Action::Scale(factor) => {
                let reversed = self.reverse(operands[0]);
                self.scale(f32::from_bits(factor), reversed)
            }
            _ => self.node(Action::Reverse, vec![input], *space),
        }
    }

    fn scale(&mut self, factor: f32, input: NodeId) -> NodeId {
        let Node { action, operands, space, .. } = &self.nodes[input];
        match *action {
            Action::Scale(earlier) => self.scale(factor * f32::from_bits(earlier), operands[0]),
            _ if factor == 1.0 => input,
            _ => self.node(Action::Scale(factor.to_bits()), vec![input], *space),
        }
    }

    /// Adds lists of values, place by place.
    fn sum(&mut self, terms: &[Vec<Value>]) -> Vec<Value> {
        let add = |place: usize| {
            let operands: Vec<_> = terms.iter().filter_map(|term| term[place]).collect();
            let first = *operands.first()?;
            Some(if operands.len() == 1 { first } else { self.node(Action::Sum, operands, self.nodes[first].space) })
        };
        (0..terms[0].len()).map(add).collect()
    }

    fn node(&mut self, action: Action, operands: Vec<NodeId>, space: Space) -> NodeId {
        let key = (action, operands, space);
        if let Some(&known) = self.known.get(&key) {
            return known;
        }
        let (action, operands, space) = key.clone();
        let support = self.support(&action, &operands, space);
        self.nodes.push(Node { action, operands, space, support });
        self.known.insert(key, self.nodes.len() - 1);
        self.nodes.len() - 1
    }

    fn support(&self, action: &Action, operands: &[NodeId], space: Space) -> Support {
        let first = self.nodes[operands[0]].support;
        match action {
            _ if space.domain == Domain::Frequency => Support::all(space.width()),
            Action::Reverse => first.reversed(),
            Action::Scale(_) | Action::Diagonal { .. } => first,
            Action::Window(window) => first.intersection(window.support()),
            Action::Restrict(restriction) | Action::Extend(restriction) if restriction.axis == Axis::Traces => first,
            Action::Extend(restriction) => {
                let mut marked = vec![false; space.samples];
                restriction.indices.iter().for_each(|&index| marked[index] = true);
                Support::around(&marked)
            }
            Action::Sum => operands.iter().fold(first, |support, &operand| support.union(self.nodes[operand].support)),
            _ => Support::all(space.width()),
        }
    }
}
