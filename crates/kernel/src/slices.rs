//! The layout of a kernel in RAM.
//!
//! A slice is cut into panels of 32 sources. A panel holds, for each receiver in turn, the real parts of its
//! 32 entries and then their imaginary parts. Both directions of the product read this one copy from end to end.

use std::fmt;

use ndarray::ArrayView2;
use num_complex::Complex32;
use rayon::prelude::*;
use redatum_error::{Result, ensure};

use crate::precision::Entry;
use crate::{Buffer, Isa, ProjectedSlice, TiledSlice};

/// Sources in a panel.
pub(crate) const PANEL: usize = 32;
/// Floats that a panel holds for one receiver.
pub(crate) const STEP: usize = 2 * PANEL;

/// The size of a kernel, or of a band of its frequencies.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Shape {
    /// Number of slices.
    pub frequencies: usize,
    /// Rows of a slice.
    pub sources: usize,
    /// Columns of a slice.
    pub receivers: usize,
}

impl Shape {
    /// The size of the entries alone, as a store holds them.
    pub fn bytes(self) -> u64 {
        [self.frequencies, self.sources, self.receivers]
            .iter()
            .fold(size_of::<Complex32>() as u64, |bytes, &length| bytes.saturating_mul(length as u64))
    }

    /// The size in RAM, where the last panel is filled up with zeros.
    pub fn bytes_in_memory(self) -> u64 {
        Self { sources: self.sources.div_ceil(PANEL).saturating_mul(PANEL), ..self }.bytes()
    }

    pub(crate) fn floats_per_slice(self) -> usize {
        self.sources.div_ceil(PANEL) * self.receivers * STEP
    }
}

/// Complex matrices `[source, receiver]`, one for each of a run of frequencies.
pub struct Slices {
    shape: Shape,
    pub(crate) form: Form,
}

pub(crate) enum Form {
    Dense(Buffer<f32>),
    Tiled(Vec<TiledSlice>),
    Projected(Vec<ProjectedSlice>),
}

impl fmt::Debug for Slices {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.shape.fmt(formatter)
    }
}

impl Slices {
    /// Dense slices of zeros, to be filled through [`Slices::iter_mut`].
    ///
    /// # Errors
    /// If a dimension is zero, or the operating system refuses the memory.
    pub fn zeros(shape: Shape) -> Result<Self> {
        ensure!(shape.bytes() > 0, "a kernel needs at least one frequency, source and receiver; found {shape:?}");
        let floats = usize::try_from(shape.bytes_in_memory() / 4).unwrap_or(usize::MAX);
        Ok(Self { shape, form: Form::Dense(Buffer::zeros(floats)?) })
    }

    /// Slices of one tiling.
    ///
    /// # Panics
    /// If there is none.
    pub fn tiled(slices: Vec<TiledSlice>) -> Self {
        let [sources, receivers] = slices[0].stations();
        Self { shape: Shape { frequencies: slices.len(), sources, receivers }, form: Form::Tiled(slices) }
    }

    /// Slices whose frames have the same stations.
    ///
    /// # Panics
    /// If there is none.
    pub fn projected(slices: Vec<ProjectedSlice>) -> Self {
        let [sources, receivers] = slices[0].stations();
        Self { shape: Shape { frequencies: slices.len(), sources, receivers }, form: Form::Projected(slices) }
    }

    /// Their number and size.
    pub fn shape(&self) -> Shape {
        self.shape
    }

    /// The slices in order of frequency, for threads to fill.
    ///
    /// # Panics
    /// If they are tiled.
    pub fn iter_mut(&mut self) -> impl ExactSizeIterator<Item = SliceMut<'_>> {
        let (shape, Form::Dense(values)) = (self.shape, &mut self.form) else { panic!("tiles have no rows") };
        values.chunks_mut(shape.floats_per_slice()).map(move |values| SliceMut { shape, values })
    }

    /// Reads every byte once on all threads, and returns the sum: the yardstick for a product with few columns.
    ///
    /// Each thread follows `streams` addresses at once; which number is fastest depends on the processor.
    pub fn read_through(&self, isa: Isa, streams: usize) -> f32 {
        let sum = |values: &[f32]| isa.sum(values, streams.max(1));
        match &self.form {
            Form::Dense(values) => values.par_chunks(self.shape.floats_per_slice()).map(sum).sum(),
            Form::Tiled(slices) => slices.par_iter().map(|slice| sum(bytemuck::cast_slice(&slice.values))).sum(),
            Form::Projected(slices) => slices.par_iter().map(|slice| sum(bytemuck::cast_slice(&slice.values))).sum(),
        }
    }
}

/// One frequency, to be read.
#[derive(Clone, Copy)]
pub(crate) struct Slice<'a, E> {
    pub receivers: usize,
    pub values: &'a [E],
}

impl<'a, E: Entry> Slice<'a, E> {
    pub fn of(receivers: usize, bytes: &'a [u8]) -> Self {
        Self { receivers, values: bytemuck::cast_slice(bytes) }
    }

    pub fn panels(self) -> usize {
        self.values.len() / self.floats_per_panel()
    }

    pub fn floats_per_panel(self) -> usize {
        self.receivers * STEP
    }

    pub fn panel(self, index: usize) -> &'a [E] {
        &self.values[index * self.floats_per_panel()..][..self.floats_per_panel()]
    }
}

/// One frequency, to be written.
pub struct SliceMut<'a> {
    pub(crate) shape: Shape,
    pub(crate) values: &'a mut [f32],
}

impl SliceMut<'_> {
    /// Copies in `rows[source, receiver]`, the first of which belongs to source `first`.
    ///
    /// # Panics
    /// If the rows reach outside the slice.
    pub fn set_rows(&mut self, first: usize, rows: ArrayView2<'_, Complex32>) {
        self.set_rows_with(Isa::best(), first, rows);
    }

    /// [`SliceMut::set_rows`] on a chosen instruction set.
    pub fn set_rows_with(&mut self, isa: Isa, first: usize, rows: ArrayView2<'_, Complex32>) {
        let (receivers, end) = (self.shape.receivers, first + rows.nrows());
        assert!(end <= self.shape.sources && rows.ncols() == receivers, "the rows reach outside the slice");
        let rows = rows.as_standard_layout();
        let rows = rows.as_slice().expect("standard layout");
        for panel in first / PANEL..end.div_ceil(PANEL) {
            let values = &mut self.values[panel * receivers * STEP..][..receivers * STEP];
            let sources = first.max(panel * PANEL)..end.min((panel + 1) * PANEL);
            let rows = &rows[(sources.start - first) * receivers..][..sources.len() * receivers];
            let filled = if sources.len() == PANEL { isa.fill_panel(bytemuck::cast_slice(rows), values) } else { 0 };
            for (receiver, step) in values.chunks_exact_mut(STEP).enumerate().skip(filled) {
                for (source, row) in sources.clone().zip(rows.chunks_exact(receivers)) {
                    (step[source % PANEL], step[source % PANEL + PANEL]) = (row[receiver].re, row[receiver].im);
                }
            }
        }
    }
}
