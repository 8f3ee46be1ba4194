//! Pulls one trace of one column through the steps between two passes.

use bytemuck::{cast_slice, cast_slice_mut};
use num_complex::Complex32;
use redatum_kernel::Buffer;

use super::ahead;
use super::graph::{Action, NodeId};
use super::run::Spectra;
use super::schedule::{Plan, Source};
use crate::Domain;
use crate::expression::{Axis, Diagonal};
use crate::fft::keep_ends_real;

/// The room that a trace takes in the scratch space: whole cache lines.
pub(super) fn padded(width: usize) -> usize {
    width.next_multiple_of(16)
}

/// All that the traces of one column can be computed from.
#[derive(Clone, Copy)]
pub(super) struct Reader<'a> {
    pub plan: &'a Plan,
    /// The column's number, which selects its weights.
    pub column: usize,
    /// Its place among the columns of this application, and their number.
    pub position: usize,
    pub columns: usize,
    pub input: &'a [f32],
    pub temporaries: &'a [f32],
    pub products: &'a [Buffer<Complex32>],
}

impl Reader<'_> {
    /// Lends a trace as wide as the node's, and scratch space to compute it in.
    pub fn with_scratch(&self, node: NodeId, work: impl FnOnce(&mut [f32], &mut [f32])) {
        crate::scratch::lend(self.plan.scratch, |scratch| {
            let (values, rest) = self.take(node, scratch);
            work(values, rest);
        });
    }

    /// Writes a trace of `node` to `values`.
    pub fn read(&self, node: NodeId, trace: usize, values: &mut [f32], scratch: &mut [f32]) {
        match self.plan.sources[node] {
            Source::Computed => self.compute(node, trace, values, scratch),
            Source::Kept(block) => block.unpack(self.temporaries, trace, values),
            Source::Product { pass, direction, slot } => {
                let spectra = Spectra::of(&self.plan.passes[pass], 1, self.columns)[direction];
                let start = spectra.offset + (slot * self.columns + self.position) * spectra.traces + trace;
                let frequencies = self.products[pass][start..].chunks(spectra.stride);
                cast_slice_mut(values).iter_mut().zip(frequencies).for_each(|(value, from)| *value = from[0]);
                ahead::next_spectra(&self.products[pass][start], trace, values.len() / 2, spectra.stride);
            }
        }
    }

    /// As [`Reader::read`], but from the node's operands even if it is kept.
    pub fn compute(&self, id: NodeId, trace: usize, values: &mut [f32], scratch: &mut [f32]) {
        let node = &self.plan.nodes[id];
        match &node.action {
            Action::Input(block) => self.plan.input.blocks[*block].unpack(self.input, trace, values),
            Action::Kernel { .. } => unreachable!("a product comes from its pass"),
            Action::Mix(_) => unreachable!("a mixed field is always kept"),
            Action::Fft => {
                let (time, scratch) = self.operand(id, trace, scratch);
                self.plan.ffts[&time.len()].forward(time, cast_slice_mut(values), scratch);
            }
            Action::InverseFft => {
                let (spectrum, scratch) = self.operand(id, trace, scratch);
                self.plan.ffts[&values.len()].adjoint(cast_slice_mut(spectrum), values, scratch);
            }
            Action::Sum => self.add(node.operands.iter().map(|&operand| (operand, trace)), values, scratch),
            Action::Restrict(restriction) if restriction.axis == Axis::Traces => {
                self.read(node.operands[0], restriction.indices[trace], values, scratch);
            }
            Action::Extend(restriction) if restriction.axis == Axis::Traces => {
                let pairs = &self.plan.placements[restriction];
                let pairs =
                    pairs[pairs.partition_point(|pair| pair.0 < trace)..].iter().take_while(|pair| pair.0 == trace);
                self.add(pairs.map(|pair| (node.operands[0], pair.1)), values, scratch);
            }
            Action::Restrict(restriction) if is_leading(&restriction.indices) => {
                values.copy_from_slice(&self.operand(id, trace, scratch).0[..values.len()]);
            }
            Action::Extend(restriction) if is_leading(&restriction.indices) => {
                let (kept, rest) = values.split_at_mut(self.plan.nodes[node.operands[0]].space.width());
                self.read(node.operands[0], trace, kept, scratch);
                rest.fill(0.0);
            }
            Action::Restrict(restriction) => {
                let (whole, parts) = (self.operand(id, trace, scratch).0, values.len() / node.space.samples);
                for (sample, &index) in values.chunks_exact_mut(parts).zip(&restriction.indices) {
                    sample.iter_mut().zip(&whole[index * parts..]).for_each(|(value, from)| *value = *from);
                }
            }
            Action::Extend(restriction) => {
                let (kept, parts) = (self.operand(id, trace, scratch).0, values.len() / node.space.samples);
                values.fill(0.0);
                for (sample, &index) in kept.chunks_exact(parts).zip(&restriction.indices) {
                    values[index * parts..].iter_mut().zip(sample).for_each(|(value, from)| *value += from);
                }
            }
            Action::ChangeBand => {
                let (spectrum, _) = self.operand(id, trace, scratch);
                let (shared, higher) = values.split_at_mut(spectrum.len().min(values.len()));
                shared.copy_from_slice(&spectrum[..shared.len()]);
                higher.fill(0.0);
            }
            Action::Radon { radon, adjoint } => {
                values.fill(0.0);
                for input in radon.inputs(*adjoint, trace) {
                    let (spectrum, _) = self.operand(id, input, scratch);
                    radon.add_delayed(
                        cast_slice_mut(values),
                        cast_slice(spectrum),
                        radon.delay(*adjoint, input, trace),
                    );
                }
            }
            Action::KeepEndsReal(length) => {
                keep_ends_real(cast_slice_mut(self.in_place(id, trace, values, scratch)), *length)
            }
            Action::Reverse => reverse(node.space.domain, self.in_place(id, trace, values, scratch)),
            Action::Scale(bits) => {
                let factor = f32::from_bits(*bits);
                self.in_place(id, trace, values, scratch).iter_mut().for_each(|value| *value *= factor);
            }
            Action::Window(window) => window.apply(self.column, trace, self.in_place(id, trace, values, scratch)),
            Action::Gate(gate) => gate.apply(self.column, trace, self.in_place(id, trace, values, scratch)),
            Action::Diagonal { diagonal, conjugate } => {
                weigh(diagonal, *conjugate, self.column, trace, self.in_place(id, trace, values, scratch));
            }
        }
    }

    /// Reads a node's one operand into `values`, and returns them to be changed in place.
    fn in_place<'v>(&self, node: NodeId, trace: usize, values: &'v mut [f32], scratch: &mut [f32]) -> &'v mut [f32] {
        self.read(self.plan.nodes[node].operands[0], trace, values, scratch);
        values
    }

    /// Sums the traces given as (node, trace).
    fn add(&self, mut terms: impl Iterator<Item = (NodeId, usize)>, values: &mut [f32], scratch: &mut [f32]) {
        match terms.next() {
            Some((node, trace)) => self.read(node, trace, values, scratch),
            None => values.fill(0.0),
        }
        for (node, trace) in terms {
            let (term, scratch) = self.take(node, scratch);
            self.read(node, trace, term, scratch);
            values.iter_mut().zip(term).for_each(|(value, term)| *value += *term);
        }
    }

    /// Reads a node's one operand into the scratch space, and returns it with what is left.
    fn operand<'s>(&self, node: NodeId, trace: usize, scratch: &'s mut [f32]) -> (&'s mut [f32], &'s mut [f32]) {
        let operand = self.plan.nodes[node].operands[0];
        let (values, rest) = self.take(operand, scratch);
        self.read(operand, trace, values, rest);
        (values, rest)
    }

    fn take<'s>(&self, node: NodeId, scratch: &'s mut [f32]) -> (&'s mut [f32], &'s mut [f32]) {
        let width = self.plan.nodes[node].space.width();
        let (values, rest) = scratch.split_at_mut(padded(width));
        (&mut values[..width], rest)
    }
}

/// Whether these are the first so many indices in order, as those of a record on the circular axis are.
fn is_leading(indices: &[usize]) -> bool {
    // With no early exit, the comparison takes vector instructions.
    indices.iter().enumerate().fold(0, |differences, (place, index)| differences | (place ^ index)) == 0
}

fn reverse(domain: Domain, values: &mut [f32]) {
    match domain {
        Domain::Time => values[1..].reverse(),
        Domain::Frequency => cast_slice_mut::<_, Complex32>(values).iter_mut().for_each(|value| *value = value.conj()),
    }
}

fn weigh(diagonal: &Diagonal, conjugate: bool, column: usize, trace: usize, values: &mut [f32]) {
    let (columns, traces) = (diagonal.weights.columns(), diagonal.weights.space().traces);
    let row = column % columns * traces + trace % traces;
    let weights = &diagonal.weights.floats().expect("standard order")[row * values.len()..][..values.len()];
    if diagonal.space.domain == Domain::Time {
        values.iter_mut().zip(weights).for_each(|(value, weight)| *value *= weight);
    } else {
        for (value, weight) in
            cast_slice_mut::<_, Complex32>(values).iter_mut().zip(cast_slice::<_, Complex32>(weights))
        {
            *value *= if conjugate { weight.conj() } else { *weight };
        }
    }
}
