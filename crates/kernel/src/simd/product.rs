//! Blocks a task for the caches, packs its columns and runs the tiles.

use std::cell::RefCell;
use std::ops::Range;

use ndarray::{ArrayView2, Axis};
use num_complex::Complex32;

use super::tiles::{Ahead, GROUP, TERMS, inner_products, outer_products, transpose_square};
use super::{Simd, terms as by_terms};
use crate::pass::{Part, Task};
use crate::precision::Entry;
use crate::scratch::carve;
use crate::slices::{PANEL, STEP, Slice};

/// Panels that are read together. Both directions use a stripe before the next, so memory is read once.
const STRIPE: usize = 4;
/// Terms of a sum that stay in registers at a time.
const DEPTH: usize = STRIPE * PANEL;
/// With up to this many columns, the transposed product is made of inner products.
const FEW: usize = 2;

/// Lends this thread's scratch space, which grows to fit the largest task and is then reused.
pub(super) fn with_scratch(work: impl FnOnce(&mut Vec<f32>)) {
    thread_local!(static SCRATCH: RefCell<Vec<f32>> = const { RefCell::new(Vec::new()) });
    SCRATCH.with_borrow_mut(work);
}

#[inline(always)]
pub(super) fn multiply<S: Simd, E: Entry, const VECTORS: usize>(simd: S, task: Task<'_, E>, scratch: &mut Vec<f32>) {
    let Task { slice, mut forward, mut transposed } = task;
    let (padded_sources, receivers) = (slice.panels() * PANEL, transposed.output.ncols());
    let (forward_columns, columns) = (forward.input.nrows(), transposed.input.nrows());
    let few = columns <= FEW;
    let [forward_terms, forward_sums, packed, sums, square, room] = carve(
        scratch,
        [
            forward_columns * slice.receivers * TERMS,
            forward_columns * STEP,
            columns * padded_sources * TERMS,
            columns * if few { receivers * 2 * S::LANES } else { receivers.div_ceil(PANEL) * STEP },
            (PANEL + DEPTH) * STEP,
            by_terms::room(DEPTH, columns.max(forward_columns)),
        ],
    );
    pack_terms::<S>(forward.input, slice.receivers, forward_terms);
    if few {
        pack_panels(transposed.input, packed);
    } else {
        pack_terms::<S>(transposed.input, padded_sources, packed);
    }
    sums.fill(0.0);

    let forward_panels = forward.first / PANEL..(forward.first + forward.output.ncols()).div_ceil(PANEL);
    for first in (0..slice.panels()).step_by(STRIPE) {
        let stripe = first..slice.panels().min(first + STRIPE);
        for panel in stripe.start.max(forward_panels.start)..stripe.end.min(forward_panels.end) {
            forward_panel::<S, E, VECTORS>(simd, slice.panel(panel), forward_terms, forward_sums, room);
            let first_trace = panel * PANEL - forward.first;
            unpack_panel(forward_sums, &mut forward, first_trace);
        }
        match columns {
            0 => {}
            1 => inner_stripe::<S, E, VECTORS, 1>(simd, slice, stripe, transposed.first, packed, sums),
            2 => inner_stripe::<S, E, VECTORS, 2>(simd, slice, stripe, transposed.first, packed, sums),
            _ => outer_stripe::<S, E, VECTORS>(simd, slice, stripe, &transposed, packed, [square, room], sums),
        }
    }

    if few {
        for ((column, receiver), value) in transposed.output.indexed_iter_mut() {
            let sum = &sums[(receiver * columns + column) * 2 * S::LANES..];
            *value = Complex32::new(simd.add_lanes(simd.load(sum)), simd.add_lanes(simd.load(&sum[S::LANES..])));
        }
    } else {
        for (block, sums) in sums.chunks_exact(columns * STEP).enumerate() {
            unpack_panel(sums, &mut transposed, block * PANEL);
        }
    }
}

#[inline(always)]
fn forward_panel<S: Simd, E: Entry, const VECTORS: usize>(
    simd: S,
    panel: &[E],
    terms: &[f32],
    sums: &mut [f32],
    room: &mut [f32],
) {
    sums.fill(0.0);
    for (block, steps) in panel.chunks(DEPTH * STEP).enumerate() {
        let next = Ahead::new(steps.as_ptr_range().end, PANEL * STEP);
        all_groups::<S, E, VECTORS>(simd, steps, terms, block * DEPTH, sums, next, room);
    }
}

/// The transposed product of many columns: each square of the stripe is transposed once, for all of them.
#[inline(always)]
fn outer_stripe<S: Simd, E: Entry, const VECTORS: usize>(
    simd: S,
    slice: Slice<'_, E>,
    stripe: Range<usize>,
    part: &Part<'_>,
    terms: &[f32],
    [square, room]: [&mut [f32]; 2],
    sums: &mut [f32],
) {
    let (whole, steps) = square[..(1 + stripe.len()) * PANEL * STEP].split_at_mut(PANEL * STEP);
    for (block, sums) in sums.chunks_exact_mut(part.input.nrows() * STEP).enumerate() {
        let start = (part.first + block * PANEL) * STEP;
        let end = slice.floats_per_panel().min(start + PANEL * STEP);
        for (panel, to) in stripe.clone().zip(steps.chunks_exact_mut(PANEL * STEP)) {
            transpose_square(simd, &slice.panel(panel)[start..end], whole, to);
        }
        let to_next_stripe = if end == slice.floats_per_panel() { (STRIPE - 1) * end } else { 0 };
        let start = slice.panel(stripe.start).as_ptr().wrapping_add(end + to_next_stripe);
        let next = Ahead::new(start, slice.floats_per_panel());
        all_groups::<S, f32, VECTORS>(simd, steps, terms, stripe.start * PANEL, sums, next, room);
    }
}

#[inline(always)]
fn inner_stripe<S: Simd, E: Entry, const RECEIVERS: usize, const COLUMNS: usize>(
    simd: S,
    slice: Slice<'_, E>,
    stripe: Range<usize>,
    first_receiver: usize,
    values: &[f32],
    sums: &mut [f32],
) {
    let panel = |index: usize| &slice.panel(index)[first_receiver * STEP..];
    if stripe.len() == STRIPE {
        let panels = std::array::from_fn(|index| panel(stripe.start + index));
        inner_products::<S, E, RECEIVERS, STRIPE, COLUMNS>(
            simd,
            panels,
            &values[stripe.start * COLUMNS * STEP..],
            sums,
        );
    } else {
        for index in stripe {
            inner_products::<S, E, RECEIVERS, 1, COLUMNS>(
                simd,
                [panel(index)],
                &values[index * COLUMNS * STEP..],
                sums,
            );
        }
    }
}

/// Runs `steps`, which begin at input trace `first`, against every group of columns, while the four parts of the
/// `next` block arrive from memory.
#[inline(always)]
fn all_groups<S: Simd, E: Entry, const VECTORS: usize>(
    simd: S,
    steps: &[E],
    terms: &[f32],
    first: usize,
    sums: &mut [f32],
    next: Ahead,
    room: &mut [f32],
) {
    let columns = sums.len() / STEP;
    if by_terms::suits::<S>(columns) {
        return by_terms::multiply(simd, steps, terms, first, sums, next, room);
    }
    let (length, many) = (terms.len() / columns, columns >= STRIPE * GROUP);
    for (group, (terms, sums)) in terms.chunks(GROUP * length).zip(sums.chunks_mut(GROUP * STEP)).enumerate() {
        let width = sums.len() / STEP;
        let terms = &terms[first * width * TERMS..];
        let one_part = Ahead { start: next.start.wrapping_add(group * next.spread), ..next };
        match (width, many, group) {
            (1, ..) if S::LANES < 16 => outer_products::<S, E, VECTORS, 1, 4>(simd, steps, terms, sums, next),
            (2, ..) if S::LANES < 16 => outer_products::<S, E, VECTORS, 2, 4>(simd, steps, terms, sums, next),
            // With the widest vectors, few columns read so fast that the processor's own prefetching does better.
            (1, ..) => outer_products::<S, E, VECTORS, 1, 0>(simd, steps, terms, sums, next),
            (2, ..) => outer_products::<S, E, VECTORS, 2, 0>(simd, steps, terms, sums, next),
            (3, ..) => outer_products::<S, E, VECTORS, 3, 4>(simd, steps, terms, sums, next),
            (_, false, 0) => outer_products::<S, E, VECTORS, GROUP, 4>(simd, steps, terms, sums, next),
            (_, true, ..STRIPE) => outer_products::<S, E, VECTORS, GROUP, 1>(simd, steps, terms, sums, one_part),
            _ => outer_products::<S, E, VECTORS, GROUP, 0>(simd, steps, terms, sums, next),
        }
    }
}

/// Writes `input[column, trace]` as `terms[group][trace][column][term]`, with zeros up to `length` traces.
#[inline(always)]
fn pack_terms<S: Simd>(input: ArrayView2<'_, Complex32>, length: usize, terms: &mut [f32]) {
    if by_terms::suits::<S>(input.nrows()) {
        return by_terms::pack(input, length, terms);
    }
    for (group, terms) in input.axis_chunks_iter(Axis(0), GROUP).zip(terms.chunks_mut(GROUP * length * TERMS)) {
        let width = group.nrows() * TERMS;
        for (column, values) in group.rows().into_iter().enumerate() {
            for (terms, value) in terms.chunks_exact_mut(width).zip(values.as_slice().expect("adjacent traces")) {
                terms[column * TERMS..][..TERMS].copy_from_slice(&[value.re, value.im - value.re, value.re + value.im]);
            }
        }
        terms[input.ncols() * width..].fill(0.0);
    }
}

/// Writes `input[column, source]` as `values[panel][column][re | im]`.
#[inline(always)]
fn pack_panels(input: ArrayView2<'_, Complex32>, values: &mut [f32]) {
    values.fill(0.0);
    for ((column, source), value) in input.indexed_iter() {
        let at = (source / PANEL * input.nrows() + column) * STEP + source % PANEL;
        (values[at], values[at + PANEL]) = (value.re, value.im);
    }
}

/// Copies `sums[column][re | im]` to the output traces from `first` on.
#[inline(always)]
fn unpack_panel(sums: &[f32], part: &mut Part<'_>, first: usize) {
    for (mut output, sums) in part.output.rows_mut().into_iter().zip(sums.chunks_exact(STEP)) {
        let output = &mut output.as_slice_mut().expect("adjacent traces")[first..];
        for (value, (&re, &im)) in output.iter_mut().zip(sums[..PANEL].iter().zip(&sums[PANEL..])) {
            *value = Complex32::new(re, im);
        }
    }
}
