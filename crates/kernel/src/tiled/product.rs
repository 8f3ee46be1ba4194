//! The product of a tiled slice: from stations to the vectors of their side, across the tiles, and back to stations.
//!
//! Both directions use the same vectors and scales, so one is the exact transpose of the other.

use std::cell::RefCell;

use half::f16;
use ndarray::{ArrayView2, ArrayViewMut2, Axis, s};
use num_complex::Complex32;
use rayon::prelude::*;

use super::slice::{Stack, TiledSlice};
use crate::pass::Task;
use crate::slices::Slice;
use crate::{Isa, Precision};

/// The values that a group of columns aims to keep between its two rounds, and the least columns in a group.
const GROUP: (usize, usize) = (1 << 20, 8);

thread_local! {
    /// A list, since a thread that waits for others may begin another slice.
    static SPARE: RefCell<Vec<Vec<Complex32>>> = const { RefCell::new(Vec::new()) };
}

impl TiledSlice {
    /// Overwrites `output[column, station]`, whose stations are those of side `to`.
    pub(crate) fn multiply(
        &self,
        isa: Isa,
        to: usize,
        input: ArrayView2<'_, Complex32>,
        mut output: ArrayViewMut2<'_, Complex32>,
    ) {
        // A side's values are one for each vector, and then one for each station in the tiles' order.
        let widths = [0, 1].map(|side| self.vectors(side) + self.tiling.orders[side].len());
        let groups = input.nrows().div_ceil((GROUP.0 / (widths[0] + widths[1])).max(GROUP.1));
        let group = input.nrows().div_ceil(groups.max(1)).next_multiple_of(4).max(1);
        let mut scratch = SPARE.with_borrow_mut(Vec::pop).unwrap_or_default();
        for (input, output) in input.axis_chunks_iter(Axis(0), group).zip(output.axis_chunks_iter_mut(Axis(0), group)) {
            let columns = input.nrows();
            scratch.resize(scratch.len().max(columns * (widths[0] + widths[1])), Complex32::ZERO);
            let (near, far) = scratch.split_at_mut(columns * widths[0]);
            let mut sides = [(near, 0), (far, 1)]
                .map(|(values, side)| ArrayViewMut2::from_shape((columns, widths[side]), values).expect("sized above"));
            self.analyse(isa, 1 - to, input, sides[1 - to].view_mut());
            self.cross(to, &mut sides);
            self.synthesise(isa, to, sides[to].view_mut(), output);
        }
        SPARE.with_borrow_mut(|spare| spare.push(scratch));
    }

    fn vectors(&self, side: usize) -> usize {
        self.stacks[side].last().map_or(0, |stack| stack.vectors.end)
    }

    fn analyse(&self, isa: Isa, side: usize, input: ArrayView2<'_, Complex32>, values: ArrayViewMut2<'_, Complex32>) {
        let (mut rest, mut stations) = values.split_at(Axis(1), self.vectors(side));
        for (mut ordered, given) in stations.rows_mut().into_iter().zip(input.rows()) {
            let (ordered, given) = (ordered.as_slice_mut().expect("adjacent"), given.as_slice().expect("adjacent"));
            ordered.iter_mut().zip(&self.tiling.orders[side]).for_each(|(to, &from)| *to = given[from as usize]);
        }
        let mut parts = Vec::with_capacity(self.stacks[side].len());
        for (stack, input) in self.stacks[side].iter().zip(stations.axis_chunks_iter(Axis(1), super::TILE)) {
            let (output, later) = rest.split_at(Axis(1), stack.vectors.len());
            rest = later;
            parts.push((stack, input, output));
        }
        parts.into_par_iter().for_each(|(stack, input, output)| self.through(isa, stack, true, input, output));
    }

    fn cross(&self, to: usize, [near, far]: &mut [ArrayViewMut2<'_, Complex32>; 2]) {
        for (near, far) in near.rows_mut().into_iter().zip(far.rows_mut()) {
            let [near, far] = [near, far].map(|row| row.into_slice().expect("adjacent"));
            if to == 1 {
                far.fill(Complex32::ZERO);
            }
            for link in &self.links {
                let pairs = near[link.first[0]..][..link.count].iter_mut().zip(&mut far[link.first[1]..]);
                if to == 1 {
                    pairs.for_each(|(near, far)| *far += *near * link.tile.scale);
                } else {
                    pairs.for_each(|(near, far)| *near = *far * link.tile.scale);
                }
            }
        }
    }

    fn synthesise(
        &self,
        isa: Isa,
        side: usize,
        values: ArrayViewMut2<'_, Complex32>,
        mut output: ArrayViewMut2<'_, Complex32>,
    ) {
        let (vectors, mut stations) = values.split_at(Axis(1), self.vectors(side));
        let mut add_to_output = |stations: ArrayView2<'_, Complex32>, keep: bool| {
            for (ordered, mut output) in stations.rows().into_iter().zip(output.rows_mut()) {
                let output = output.as_slice_mut().expect("adjacent");
                for (value, &to) in ordered.as_slice().expect("adjacent").iter().zip(&self.tiling.orders[side]) {
                    output[to as usize] = if keep { output[to as usize] + value } else { *value };
                }
            }
        };
        // What dense tiles gave has reached the receivers already.
        if side == 1 {
            add_to_output(stations.view(), false);
        }
        let blocks = stations.axis_chunks_iter_mut(Axis(1), super::TILE).into_par_iter().zip(&self.stacks[side]);
        blocks.for_each(|(output, stack)| {
            self.through(isa, stack, false, vectors.slice(s![.., stack.vectors.clone()]), output);
        });
        add_to_output(stations.view(), side == 1);
    }

    fn through(
        &self,
        isa: Isa,
        stack: &Stack,
        transposed: bool,
        input: ArrayView2<'_, Complex32>,
        mut output: ArrayViewMut2<'_, Complex32>,
    ) {
        let (width, bytes) = (stack.vectors.len(), &self.values[stack.bytes.clone()]);
        match self.tiling.precision {
            _ if width == 0 => output.fill(Complex32::ZERO),
            Precision::F32 => isa.multiply(Task::one(Slice::<f32>::of(width, bytes), transposed, input, output)),
            Precision::F16 => isa.multiply(Task::one(Slice::<f16>::of(width, bytes), transposed, input, output)),
        }
    }
}
