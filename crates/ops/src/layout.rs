//! How a column is stored: block after block, and of each trace only the samples that can be other than zero.

use std::borrow::Cow;
use std::ops::Range;

use redatum_error::{Result, ensure};
use redatum_kernel::Buffer;

use crate::plan::ahead;
use crate::space::describe;
use crate::{Domain, Field, Space, Support};

/// One field of a column.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Block {
    pub space: Space,
    pub support: Support,
    pub offset: usize,
}

impl Block {
    pub fn floats(self) -> Range<usize> {
        self.offset..self.offset + self.space.traces * self.support.stored()
    }

    pub fn unpack(self, column: &[f32], trace: usize, values: &mut [f32]) {
        let length = self.support.stored();
        let stored = &column[self.offset + trace * length..][..length];
        self.support.unpack(stored, values);
        ahead::next_trace(stored);
    }
}

/// The blocks of a column in one run of floats, so that a solver sees a plain vector.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Layout {
    pub(crate) blocks: Vec<Block>,
}

impl Layout {
    /// One block after another.
    pub fn new(blocks: impl IntoIterator<Item = (Space, Support)>) -> Self {
        let mut layout = Self::default();
        for (space, support) in blocks {
            layout.push(space, support);
        }
        layout
    }

    /// Every sample of these spaces.
    pub fn full(spaces: &[Space]) -> Self {
        Self::new(spaces.iter().map(|&space| (space, Support::all(space.width()))))
    }

    /// The blocks of several layouts in a row.
    pub fn join(parts: &[&Self]) -> Self {
        Self::new(parts.iter().flat_map(|part| &part.blocks).map(|block| (block.space, block.support)))
    }

    /// Floats in a column.
    pub fn floats(&self) -> usize {
        self.blocks.last().map_or(0, |block| block.floats().end)
    }

    pub(crate) fn push(&mut self, space: Space, support: Support) -> Block {
        let block = Block { space, support, offset: self.floats() };
        self.blocks.push(block);
        block
    }

    pub(crate) fn spaces(&self) -> Vec<Space> {
        self.blocks.iter().map(|block| block.space).collect()
    }

    pub(crate) fn union(&self, other: &Self) -> Self {
        Self::new(self.blocks.iter().zip(&other.blocks).map(|(a, b)| (a.space, a.support.union(b.support))))
    }

    /// Copies a column of this layout into one that holds at least the same samples.
    pub(crate) fn widen(&self, column: Buffer<f32>, wider: &Self) -> Result<Buffer<f32>> {
        if self == wider {
            return Ok(column);
        }
        let mut widened = Buffer::zeros(wider.floats())?;
        for (from, to) in self.blocks.iter().zip(&wider.blocks) {
            let mut values = vec![0.0; from.space.width()];
            for (trace, stored) in widened[to.floats()].chunks_exact_mut(to.support.stored()).enumerate() {
                from.unpack(&column, trace, &mut values);
                to.support.pack(&values, stored);
            }
        }
        Ok(widened)
    }

    /// Checks a caller's fields against what an operator expects, and stores each column without its zeros.
    pub(crate) fn pack(fields: &[Field], spaces: &[Space], columns: Option<usize>) -> Result<(Self, Vec<Buffer<f32>>)> {
        let given: Vec<_> = fields.iter().map(Field::space).collect();
        ensure!(given == spaces, "the operator needs fields of {}, but got {}", describe(spaces), describe(&given));
        let columns = columns.unwrap_or(fields[0].columns());
        for (index, field) in fields.iter().enumerate() {
            ensure!(field.columns() == columns, "field {index} has {} columns, not {columns}", field.columns());
            field.check_finite().map_err(|error| error.within(format_args!("field {index}")))?;
        }
        let floats: Vec<_> = fields.iter().map(in_standard_order).collect();
        let layout = Self::new(spaces.iter().zip(&floats).map(|(&space, floats)| {
            let mut marked = vec![space.domain == Domain::Frequency; space.width()];
            for trace in floats.chunks_exact(space.width()) {
                marked.iter_mut().zip(trace).for_each(|(marked, value)| *marked |= *value != 0.0);
            }
            (space, Support::around(&marked))
        }));
        let mut packed = (0..columns).map(|_| Buffer::zeros(layout.floats())).collect::<Result<Vec<_>>>()?;
        for (block, floats) in layout.blocks.iter().zip(&floats) {
            let stored =
                packed.iter_mut().flat_map(|column| column[block.floats()].chunks_exact_mut(block.support.stored()));
            floats
                .chunks_exact(block.space.width())
                .zip(stored)
                .for_each(|(trace, stored)| block.support.pack(trace, stored));
        }
        Ok((layout, packed))
    }

    /// The fields that these columns hold.
    pub(crate) fn unpack(&self, columns: &[Buffer<f32>]) -> Vec<Field> {
        let unpack = |block: &Block| {
            let mut field = Field::zeros(columns.len(), block.space);
            let traces = field.floats_mut().expect("standard order").chunks_exact_mut(block.space.width());
            for (index, values) in traces.enumerate() {
                block.unpack(&columns[index / block.space.traces], index % block.space.traces, values);
            }
            field
        };
        self.blocks.iter().map(unpack).collect()
    }
}

fn in_standard_order(field: &Field) -> Cow<'_, [f32]> {
    match field.floats() {
        Some(floats) => Cow::Borrowed(floats),
        None => Cow::Owned(field.clone().into_standard_order().floats().expect("standard order").to_vec()),
    }
}
