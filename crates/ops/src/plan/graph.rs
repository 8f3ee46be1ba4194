//! Unfolds an operator into single steps on single fields, sharing equal steps and cancelling opposite ones.

use std::collections::HashMap;
use std::hash::{Hash, Hasher};
use std::ops::Deref;
use std::sync::Arc;

use redatum_error::{Result, ensure};

use crate::expression::{Axis, Diagonal, Expression, Restriction};
use crate::{Domain, Gate, KernelSpec, Layout, Operator, Radon, Space, Support, Window};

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
    /// Cuts a spectrum to the frequencies of the node's space, or pads it with zeros.
    ChangeBand,
    Reverse,
    /// The bits of the factor.
    Scale(u32),
    Window(Shared<Window>),
    Gate(Shared<Gate>),
    Diagonal {
        diagonal: Shared<Diagonal>,
        conjugate: bool,
    },
    Restrict(Shared<Restriction>),
    Extend(Shared<Restriction>),
    Radon {
        radon: Shared<Radon>,
        adjoint: bool,
    },
    Mix(Mixing),
    Sum,
}

/// An action that needs all of its operand at once, and so is done in place on a stored copy of it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Mixing {
    SpatialFft { lines: usize, inverse: bool },
    SwapColumnsAndTraces,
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
        graph.check_frequency_steps()?;
        Ok((graph, outputs))
    }

    fn unfold(&mut self, operator: &Operator, adjoint: bool, inputs: &[Value]) -> Result<Vec<Value>> {
        ensure!(
            self.nodes.len() <= MAX_STEPS,
            "the operator unfolds into more than {MAX_STEPS} steps; apply it in parts"
        );
        let space = if adjoint { operator.domain()?[0] } else { operator.range()?[0] };
        // Most operators take one field and give one, and give zeros for zeros.
        let input = inputs[0];
        let mut single = |action: Action| vec![input.map(|input| self.node(action, vec![input], space))];
        Ok(match operator.expression()? {
            Expression::Identity(_) => vec![input],
            Expression::Zero(..) => vec![None],
            &Expression::Kernel(kernel) if adjoint => {
                vec![input.map(|input| self.adjoint_product(kernel, input, space))]
            }
            &Expression::Kernel(kernel) => single(Action::Kernel { kernel, transposed: false }),
            Expression::Fft(..) if adjoint => single(Action::InverseFft),
            Expression::Fft(..) => vec![input.map(|input| self.fft(input, space))],
            Expression::Reverse(_) => vec![input.map(|input| self.reverse(input))],
            Expression::Window(window) => single(Action::Window(Shared(window.clone()))),
            Expression::Gate(gate) => single(Action::Gate(Shared(gate.clone()))),
            Expression::Diagonal(diagonal) => {
                single(Action::Diagonal { diagonal: Shared(diagonal.clone()), conjugate: adjoint })
            }
            Expression::Restriction(restriction) if adjoint => single(Action::Extend(Shared(restriction.clone()))),
            Expression::Restriction(restriction) => single(Action::Restrict(Shared(restriction.clone()))),
            &Expression::SpatialFft(_, lines) => single(Action::Mix(Mixing::SpatialFft { lines, inverse: adjoint })),
            Expression::Radon(radon) => single(Action::Radon { radon: Shared(radon.clone()), adjoint }),
            Expression::SwapColumnsAndTraces(_) => single(Action::Mix(Mixing::SwapColumnsAndTraces)),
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

    /// Kᴴ x = conj(Kᵀ conj x)
    fn adjoint_product(&mut self, kernel: KernelSpec, input: NodeId, space: Space) -> NodeId {
        let conjugate = self.reverse(input);
        let product = self.node(Action::Kernel { kernel, transposed: true }, vec![conjugate], space);
        self.reverse(product)
    }

    fn fft(&mut self, input: NodeId, space: Space) -> NodeId {
        let Node { action, operands, space: time, .. } = &self.nodes[input];
        let inner = operands.first().copied().unwrap_or(input);
        let length = time.samples;
        // Reversals and factors move behind the FFT, where they are cheaper and hide no inverse FFT from it.
        if *action == Action::InverseFft {
            let spectrum = self.change_band(inner, space);
            self.node(Action::KeepEndsReal(length), vec![spectrum], space)
        } else if *action == Action::Reverse {
            let spectrum = self.fft(inner, space);
            self.reverse(spectrum)
        } else if let Action::Scale(factor) = *action {
            let spectrum = self.fft(inner, space);
            self.scale(f32::from_bits(factor), spectrum)
        } else {
            self.node(Action::Fft, vec![input], space)
        }
    }

    fn change_band(&mut self, spectrum: NodeId, space: Space) -> NodeId {
        if self.nodes[spectrum].space == space {
            spectrum
        } else {
            self.node(Action::ChangeBand, vec![spectrum], space)
        }
    }

    fn reverse(&mut self, input: NodeId) -> NodeId {
        let Node { action, operands, space, .. } = &self.nodes[input];
        if *action == Action::Reverse {
            operands[0]
        } else if let Action::Scale(factor) = *action {
            // Factors stay outermost, so that a run of factors and reversals is never more than two steps.
            let reversed = self.reverse(operands[0]);
            self.scale(f32::from_bits(factor), reversed)
        } else {
            self.node(Action::Reverse, vec![input], *space)
        }
    }

    fn scale(&mut self, factor: f32, input: NodeId) -> NodeId {
        let Node { action, operands, space, .. } = &self.nodes[input];
        if let Action::Scale(earlier) = *action {
            self.scale(factor * f32::from_bits(earlier), operands[0])
        } else if factor == 1.0 {
            input
        } else {
            self.node(Action::Scale(factor.to_bits()), vec![input], *space)
        }
    }

    /// Adds lists of values, place by place.
    fn sum(&mut self, terms: &[Vec<Value>]) -> Vec<Value> {
        (0..terms[0].len()).map(|place| self.add(terms.iter().filter_map(|term| term[place]).collect())).collect()
    }

    fn add(&mut self, terms: Vec<NodeId>) -> Value {
        let first = *terms.first()?;
        let space = self.nodes[first].space;
        if terms.len() == 1 {
            return Some(first);
        }
        // Terms that all come from spectra, as a filter minus a convolution does, share one inverse FFT.
        let Some(spectra) = terms.iter().map(|&term| self.spectrum_of(term)).collect::<Option<Vec<_>>>() else {
            return Some(self.node(Action::Sum, terms, space));
        };
        let band = spectra.iter().map(|&spectrum| self.nodes[spectrum].space).max_by_key(|band| band.samples)?;
        let spectra = spectra.into_iter().map(|spectrum| self.change_band(spectrum, band)).collect();
        let sum = self.node(Action::Sum, spectra, band);
        Some(self.node(Action::InverseFft, vec![sum], space))
    }

    /// The spectrum of which a node is the inverse FFT, if it has one.
    fn spectrum_of(&mut self, node: NodeId) -> Option<NodeId> {
        let Node { action, operands, .. } = &self.nodes[node];
        let inner = *operands.first()?;
        if *action == Action::InverseFft {
            Some(inner)
        } else if *action == Action::Reverse {
            self.spectrum_of(inner).map(|spectrum| self.reverse(spectrum))
        } else if let Action::Scale(factor) = *action {
            self.spectrum_of(inner).map(|spectrum| self.scale(f32::from_bits(factor), spectrum))
        } else {
            None
        }
    }

    /// Refuses to join the spectra of kernels whose FFT lengths differ, since their frequencies then differ too.
    fn check_frequency_steps(&self) -> Result<()> {
        let mut fft_lengths: Vec<Option<usize>> = Vec::new();
        for Node { action, operands, space, .. } in &self.nodes {
            let mut own = if let Action::Kernel { kernel, .. } = action { Some(kernel.fft_length) } else { None };
            for theirs in operands.iter().filter_map(|&operand| fft_lengths[operand]) {
                let ours = *own.get_or_insert(theirs);
                ensure!(
                    ours == theirs,
                    "the operator joins the spectra of kernels with FFT lengths of {ours} and {theirs}, whose \
                     frequencies differ; prepare both with one FFT length"
                );
            }
            // A choice of samples may well be what makes two axes agree.
            let picks_samples = matches!(action, Action::Restrict(by) | Action::Extend(by) if by.axis == Axis::Samples);
            fft_lengths.push(own.filter(|_| space.domain == Domain::Frequency && !picks_samples));
        }
        Ok(())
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
        if space.domain == Domain::Frequency {
            return Support::all(space.width());
        }
        let first = self.nodes[operands[0]].support;
        match action {
            Action::Reverse => first.reversed(),
            Action::Scale(_) | Action::Diagonal { .. } | Action::Mix(Mixing::SwapColumnsAndTraces) => first,
            Action::Window(window) => first.intersection(window.support()),
            Action::Gate(gate) => first.intersection(gate.support()),
            Action::Restrict(restriction) | Action::Extend(restriction) if restriction.axis == Axis::Traces => first,
            Action::Extend(restriction) => {
                let mut marked = vec![false; space.samples];
                restriction.indices.iter().for_each(|&index| marked[index] = true);
                Support::around(&marked)
            }
            Action::Sum => operands.iter().fold(first, |support, &operand| support.union(self.nodes[operand].support)),
            Action::Input(_)
            | Action::Kernel { .. }
            | Action::Fft
            | Action::InverseFft
            | Action::KeepEndsReal(_)
            | Action::ChangeBand
            | Action::Restrict(_)
            | Action::Radon { .. }
            | Action::Mix(Mixing::SpatialFft { .. }) => Support::all(space.width()),
        }
    }
}
