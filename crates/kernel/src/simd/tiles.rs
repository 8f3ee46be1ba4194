//! The innermost loops. Each is inlined into a function that is compiled for its instruction set.
#![allow(clippy::needless_range_loop, reason = "constant indices are what keeps the sums in registers")]

use super::Simd;
use crate::precision::Entry;
use crate::scratch::LINE;
use crate::slices::{PANEL, STEP};

/// Floats that the three-multiplication product keeps for an input value: re, im − re and re + im.
pub(super) const TERMS: usize = 3;

/// Columns in a register tile.
pub(super) const GROUP: usize = 4;

/// Memory to ask for while a tile is at work: at step k, `start + k * advance`, and more lines `spread` apart.
#[derive(Clone, Copy)]
pub(super) struct Ahead {
    pub start: *const u8,
    pub advance: usize,
    pub spread: usize,
}

impl Ahead {
    /// For four parts of 32 steps, which lie `spread` entries apart.
    #[inline(always)]
    pub fn new<E>(start: *const E, spread: usize) -> Self {
        Self { start: start.cast(), advance: LINE * size_of::<E>(), spread: spread * size_of::<E>() }
    }

    #[inline(always)]
    pub fn fetch<S: Simd>(&mut self, simd: S, lines: usize) {
        for line in 0..lines {
            simd.prefetch(self.start.wrapping_add(line * self.spread));
        }
        self.start = self.start.wrapping_add(self.advance);
    }
}

/// `sums[column][re | im] += Σₖ steps[k][re | im] terms[k][column]`, for 32 outputs.
///
/// Gauss's identity takes three real multiplications for a complex one: with t = (a + ib)(c + id),
/// Re t = (a + b) c − b (c + d) and Im t = (a + b) c + a (d − c).
#[inline(always)]
pub(super) fn outer_products<S: Simd, E: Entry, const VECTORS: usize, const COLUMNS: usize, const LINES: usize>(
    simd: S,
    steps: &[E],
    terms: &[f32],
    sums: &mut [f32],
    ahead: Ahead,
) {
    let (sums, height) = (&mut sums[..COLUMNS * STEP], VECTORS * S::LANES);
    // Few columns leave registers for several tiles at once, so that memory is read evenly and not in bursts.
    let together = (GROUP / COLUMNS).min(PANEL / height);
    let rounds = PANEL / (together * height);
    for round in 0..rounds {
        let (lane, lines) = (round * together * height, LINES.div_ceil(rounds));
        let mut ahead = Ahead { start: ahead.start.wrapping_add(round * LINES / rounds * ahead.spread), ..ahead };
        let mut partial = [[[simd.splat(0.0); TERMS]; VECTORS]; GROUP];
        for (step, terms) in steps.chunks_exact(STEP).zip(terms.chunks_exact(COLUMNS * TERMS)) {
            ahead.fetch(simd, lines);
            for tile in 0..together {
                let mut entries = [[simd.splat(0.0); TERMS]; VECTORS];
                for vector in 0..VECTORS {
                    let at = lane + tile * height + vector * S::LANES;
                    let (re, im) = (simd.widen(&step[at..]), simd.widen(&step[PANEL + at..]));
                    entries[vector] = [simd.add(re, im), re, im];
                }
                for term in [1, 2, 0] {
                    for column in 0..COLUMNS {
                        let factor = simd.splat(terms[column * TERMS + term]);
                        for vector in 0..VECTORS {
                            let sum = &mut partial[tile * COLUMNS + column][vector][term];
                            *sum = simd.mul_add(entries[vector][term], factor, *sum);
                        }
                    }
                }
            }
        }
        for place in 0..together * COLUMNS {
            for vector in 0..VECTORS {
                let at = place % COLUMNS * STEP + lane + place / COLUMNS * height + vector * S::LANES;
                let [shared, plus, minus] = partial[place][vector];
                add_to(simd, &mut sums[at..], simd.sub(shared, minus));
                add_to(simd, &mut sums[PANEL + at..], simd.add(shared, plus));
            }
        }
    }
}

/// `sums[receiver][column][re | im][lane] += Σₚ panels[p][receiver][re | im] values[p][column][re | im]`.
///
/// The transposed product of few columns, which must keep up with memory and so cannot afford to transpose.
/// `RECEIVERS` at a time share each load of the values.
#[inline(always)]
pub(super) fn inner_products<S: Simd, E: Entry, const RECEIVERS: usize, const PANELS: usize, const COLUMNS: usize>(
    simd: S,
    panels: [&[E]; PANELS],
    values: &[f32],
    sums: &mut [f32],
) {
    let (values, width) = (&values[..PANELS * COLUMNS * STEP], COLUMNS * 2 * S::LANES);
    let (count, mut blocks) = (sums.len() / width, sums.chunks_exact_mut(RECEIVERS * width));
    for (block, sums) in (&mut blocks).enumerate() {
        inner_tile::<S, E, RECEIVERS, PANELS, COLUMNS>(simd, panels, block * RECEIVERS, values, sums);
    }
    for (sums, receiver) in blocks.into_remainder().chunks_exact_mut(width).zip(count - count % RECEIVERS..) {
        inner_tile::<S, E, 1, PANELS, COLUMNS>(simd, panels, receiver, values, sums);
    }
}

#[inline(always)]
fn inner_tile<S: Simd, E: Entry, const RECEIVERS: usize, const PANELS: usize, const COLUMNS: usize>(
    simd: S,
    panels: [&[E]; PANELS],
    first: usize,
    values: &[f32],
    sums: &mut [f32],
) {
    let mut partial = [[[simd.splat(0.0); 4]; COLUMNS]; RECEIVERS];
    for panel in 0..PANELS {
        let steps = &panels[panel][first * STEP..][..RECEIVERS * STEP];
        for vector in 0..PANEL / S::LANES {
            for receiver in 0..RECEIVERS {
                let entry = &steps[receiver * STEP + vector * S::LANES..];
                let (a, b) = (simd.widen(entry), simd.widen(&entry[PANEL..]));
                for column in 0..COLUMNS {
                    let value = &values[(panel * COLUMNS + column) * STEP + vector * S::LANES..];
                    let (c, d, [ac, bd, ad, bc]) =
                        (simd.load(value), simd.load(&value[PANEL..]), partial[receiver][column]);
                    partial[receiver][column] = [
                        simd.mul_add(a, c, ac),
                        simd.mul_add(b, d, bd),
                        simd.mul_add(a, d, ad),
                        simd.mul_add(b, c, bc),
                    ];
                }
            }
        }
    }
    for receiver in 0..RECEIVERS {
        for column in 0..COLUMNS {
            let ([ac, bd, ad, bc], at) = (partial[receiver][column], (receiver * COLUMNS + column) * 2 * S::LANES);
            add_to(simd, &mut sums[at..], simd.sub(ac, bd));
            add_to(simd, &mut sums[at + S::LANES..], simd.add(ad, bc));
        }
    }
}

/// Turns `from[receiver][re | im][source]` into `to[source][re | im][receiver]`, for up to 32 receivers. `whole` is
/// room for one such square.
#[inline(always)]
pub(super) fn transpose_square<S: Simd, E: Entry>(simd: S, from: &[E], whole: &mut [f32], to: &mut [f32]) {
    let from = if from.len() < PANEL * STEP || size_of::<E>() == 2 {
        for (from, to) in from.chunks_exact(S::LANES).zip(whole.chunks_exact_mut(S::LANES)) {
            simd.store(to, simd.widen(from));
        }
        whole[from.len()..].fill(0.0);
        whole
    } else {
        bytemuck::cast_slice(from)
    };
    for receiver in (0..PANEL).step_by(S::LANES) {
        for part in [0, PANEL] {
            for source in (0..PANEL).step_by(S::LANES) {
                let to = &mut to[source * STEP + part + receiver..];
                simd.transpose(&from[receiver * STEP + part + source..], STEP, to, STEP);
            }
        }
    }
}

/// Turns 32 `rows[source][receiver][re | im]` into a panel, but for the last few receivers. Returns how many it did.
#[inline(always)]
pub(super) fn fill_panel<S: Simd>(simd: S, rows: &[f32], panel: &mut [f32]) -> usize {
    let width = rows.len() / PANEL;
    let whole = width - width % S::LANES;
    for float in (0..whole).step_by(S::LANES) {
        for source in (0..PANEL).step_by(S::LANES) {
            simd.transpose(&rows[source * width + float..], width, &mut panel[float * PANEL + source..], PANEL);
        }
    }
    whole / 2
}

/// Adds up whole steps, walking through `streams` parts of them side by side.
#[inline(always)]
pub(super) fn sum<S: Simd>(simd: S, values: &[f32], streams: usize) -> f32 {
    let (part, mut partial) = (values.len() / STEP / streams * STEP, [simd.splat(0.0); 4]);
    for at in (0..part).step_by(STEP) {
        for stream in 0..streams {
            let step = &values[stream * part + at..][..STEP];
            for vector in 0..STEP / S::LANES {
                partial[vector % 4] = simd.add(partial[vector % 4], simd.load(&step[vector * S::LANES..]));
            }
        }
    }
    let whole = simd.add(simd.add(partial[0], partial[1]), simd.add(partial[2], partial[3]));
    simd.add_lanes(whole) + values[streams * part..].iter().sum::<f32>()
}

#[inline(always)]
pub(super) fn add_to<S: Simd>(simd: S, sum: &mut [f32], value: S::Vector) {
    let value = simd.add(simd.load(sum), value);
    simd.store(sum, value);
}
