//! One pass over a kernel, and how threads share it.

use ndarray::{ArrayView2, ArrayView3, ArrayViewMut2, ArrayViewMut3, Axis};
use num_complex::Complex32;

use crate::slices::{Form, PANEL, Slice};
use crate::{Isa, Slices};

/// Spectra that go in and come out, each `[frequency, column, trace]` with adjacent traces.
#[derive(Debug)]
pub struct Columns<'a> {
    /// What the kernel multiplies.
    pub input: ArrayView3<'a, Complex32>,
    /// Overwritten with the product.
    pub output: ArrayViewMut3<'a, Complex32>,
}

impl<'a> Columns<'a> {
    /// No columns, for the direction that a pass does not use.
    pub fn none(frequencies: usize) -> Self {
        Self {
            input: ArrayView3::from_shape((frequencies, 0, 0), &[]).expect("an empty view"),
            output: ArrayViewMut3::from_shape((frequencies, 0, 0), &mut []).expect("an empty view"),
        }
    }

    /// The number of columns.
    pub fn count(&self) -> usize {
        self.input.len_of(Axis(1))
    }

    fn reborrow(&mut self) -> Columns<'_> {
        Columns { input: self.input.view(), output: self.output.view_mut() }
    }

    fn split_frequencies(self, at: usize) -> (Self, Self) {
        let (input, output) = (self.input.split_at(Axis(0), at), self.output.split_at(Axis(0), at));
        (Self { input: input.0, output: output.0 }, Self { input: input.1, output: output.1 })
    }

    /// The first half of the columns, rounded up, and the rest.
    pub fn halve(self) -> (Self, Self) {
        let at = self.count().div_ceil(2);
        let (input, output) = (self.input.split_at(Axis(1), at), self.output.split_at(Axis(1), at));
        (Self { input: input.0, output: output.0 }, Self { input: input.1, output: output.1 })
    }

    fn check(&self, frequencies: usize, inputs: usize, outputs: usize) {
        let (inputs, outputs) =
            if self.count() == 0 { (self.input.dim().2, self.output.dim().2) } else { (inputs, outputs) };
        assert_eq!(self.input.dim(), (frequencies, self.count(), inputs), "the input does not fit the kernel");
        assert_eq!(self.output.dim(), (frequencies, self.count(), outputs), "the output does not fit the kernel");
    }

    fn into_part(self) -> Part<'a> {
        let Self { input, output } = if self.count() == 0 { Self::none(1) } else { self };
        Part { input: input.index_axis_move(Axis(0), 0), output: output.index_axis_move(Axis(0), 0), first: 0 }
    }
}

/// All the products that one reading of a kernel K serves. K* and the adjoint follow by conjugating the columns.
#[derive(Debug)]
pub struct Pass<'a> {
    /// K x: receivers in, sources out.
    pub forward: Columns<'a>,
    /// Kᵀ x: sources in, receivers out.
    pub transposed: Columns<'a>,
}

impl Pass<'_> {
    /// The same pass, for a while.
    pub fn reborrow(&mut self) -> Pass<'_> {
        Pass { forward: self.forward.reborrow(), transposed: self.transposed.reborrow() }
    }

    /// The passes over the frequencies below `at`, and over the rest.
    pub fn split_frequencies(self, at: usize) -> (Self, Self) {
        let (forward, transposed) = (self.forward.split_frequencies(at), self.transposed.split_frequencies(at));
        (Self { forward: forward.0, transposed: transposed.0 }, Self { forward: forward.1, transposed: transposed.1 })
    }
}

/// A run of output traces at one frequency: `[column, trace]`, starting at trace `first`, a multiple of the panel.
pub(crate) struct Part<'a> {
    pub input: ArrayView2<'a, Complex32>,
    pub output: ArrayViewMut2<'a, Complex32>,
    pub first: usize,
}

impl Part<'_> {
    fn halve(self) -> (Self, Self) {
        let at = self.output.ncols().div_ceil(PANEL) / 2 * PANEL;
        let (low, high) = self.output.split_at(Axis(1), at);
        (Self { output: low, ..self }, Self { output: high, first: self.first + at, ..self })
    }
}

/// What one thread does at a time. Outputs are split and sums never are, so threads cannot change an answer.
pub(crate) struct Task<'a, E> {
    pub slice: Slice<'a, E>,
    pub forward: Part<'a>,
    pub transposed: Part<'a>,
}

impl<'a, E> Task<'a, E> {
    /// A whole product in one direction.
    pub fn one<'i: 'a, 'o: 'a>(
        slice: Slice<'a, E>,
        transposed: bool,
        input: ArrayView2<'i, Complex32>,
        output: ArrayViewMut2<'o, Complex32>,
    ) -> Self {
        let (used, unused) =
            (Part { input: input.reborrow(), output: output.reborrow(), first: 0 }, Columns::none(1).into_part());
        if transposed {
            Self { slice, forward: unused, transposed: used }
        } else {
            Self { slice, forward: used, transposed: unused }
        }
    }
}

impl Slices {
    /// Computes the products of a pass on all threads.
    ///
    /// # Panics
    /// If the columns do not fit the slices.
    pub fn multiply(&self, pass: Pass<'_>) {
        self.multiply_with(Isa::best(), pass);
    }

    /// [`Slices::multiply`] on a chosen instruction set.
    pub fn multiply_with(&self, isa: Isa, pass: Pass<'_>) {
        self.multiply_among(isa, pass, self.shape().frequencies);
    }

    /// [`Slices::multiply_with`], as a part of the `frequencies` that the threads are given at this time.
    pub fn multiply_among(&self, isa: Isa, mut pass: Pass<'_>, frequencies: usize) {
        let shape = self.shape();
        pass.forward.check(shape.frequencies, shape.receivers, shape.sources);
        pass.transposed.check(shape.frequencies, shape.sources, shape.receivers);
        // With few slices for the threads, each slice is shared too.
        let threads = rayon::current_num_threads();
        let parts = if threads == 1 { 1 } else { (4 * threads).div_ceil(frequencies.max(1)) };
        self.share_frequencies(isa, 0, pass.reborrow(), parts);
    }

    fn share_frequencies<'a>(&'a self, isa: Isa, first: usize, pass: Pass<'a>, parts: usize) {
        let half = pass.forward.input.len_of(Axis(0)) / 2;
        if half == 0 {
            let (forward, transposed) = (pass.forward.into_part(), pass.transposed.into_part());
            return match &self.form {
                Form::Dense(values) => {
                    let floats = self.shape().floats_per_slice();
                    let slice =
                        Slice { receivers: self.shape().receivers, values: &values[first * floats..][..floats] };
                    share_slice(isa, Task { slice, forward, transposed }, parts)
                }
                Form::Tiled(slices) => {
                    slices[first].multiply(isa, 0, forward.input, forward.output);
                    slices[first].multiply(isa, 1, transposed.input, transposed.output);
                }
                Form::Projected(slices) => {
                    slices[first].multiply(isa, 0, forward.input, forward.output);
                    slices[first].multiply(isa, 1, transposed.input, transposed.output);
                }
            };
        }
        let (low, high) = pass.split_frequencies(half);
        rayon::join(
            || self.share_frequencies(isa, first, low, parts),
            || self.share_frequencies(isa, first + half, high, parts),
        );
    }
}

fn share_slice(isa: Isa, task: Task<'_, f32>, parts: usize) {
    if parts <= 1 || task.forward.output.ncols().max(task.transposed.output.ncols()) <= 2 * PANEL {
        return isa.multiply(task);
    }
    let (slice, forward, transposed) = (task.slice, task.forward.halve(), task.transposed.halve());
    rayon::join(
        || share_slice(isa, Task { slice, forward: forward.0, transposed: transposed.0 }, parts.div_ceil(2)),
        || share_slice(isa, Task { slice, forward: forward.1, transposed: transposed.1 }, parts.div_ceil(2)),
    );
}
