//! The samples of a trace that can be other than zero.

use std::cmp::min_by_key;
use std::ops::Range;

/// A run of floats on the circular axis of a trace. It may pass the end and go on at the start, as the times around
/// zero do. It is never empty, and its floats are stored in the order that they have in the trace.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Support {
    start: usize,
    length: usize,
    width: usize,
}

impl Support {
    /// The first `head` and the last `tail` floats of a trace of `width` floats. It always holds t = 0.
    pub fn new(head: usize, tail: usize, width: usize) -> Self {
        Self::run(width.saturating_sub(tail), head.max(1) + tail, width)
    }

    /// A whole trace.
    pub fn all(width: usize) -> Self {
        Self { start: 0, length: width, width }
    }

    /// These signed times, in samples.
    pub(crate) fn of_times(times: Range<isize>, width: usize) -> Self {
        Self::run(times.start.rem_euclid(width as isize) as usize, times.len(), width)
    }

    /// The shortest run that holds every marked sample.
    pub(crate) fn around(marked: &[bool]) -> Self {
        let width = marked.len();
        let indices: Vec<_> = (0..width).filter(|&index| marked[index]).collect();
        let next_indices = indices.iter().cycle().skip(1);
        // Each candidate leaves out the gap between two neighbouring marks.
        let candidates = indices
            .iter()
            .zip(next_indices)
            .map(|(last, &next)| Self::run(next, (last + width - next) % width + 1, width));
        candidates.min_by_key(|support| support.length).unwrap_or(Self::run(0, 1, width))
    }

    /// Floats stored for a trace.
    pub fn stored(self) -> usize {
        self.length
    }

    pub(crate) fn union(self, other: Self) -> Self {
        let starting_with = |first: Self, second: Self| {
            Self::run(first.start, first.length.max(first.distance_to(second) + second.length), self.width)
        };
        shorter(starting_with(self, other), starting_with(other, self))
    }

    pub(crate) fn intersection(self, other: Self) -> Self {
        let overlap = |first: Self, second: Self| {
            let left = first.length.checked_sub(first.distance_to(second)).filter(|&left| left > 0)?;
            Some(Self::run(second.start, second.length.min(left), self.width))
        };
        if self.is_all() || other.is_all() {
            return shorter(self, other);
        }
        match (overlap(self, other), overlap(other, self)) {
            // They start together, or they overlap at both ends, which one run cannot state.
            (Some(_), Some(_)) => shorter(self, other),
            (Some(overlap), None) | (None, Some(overlap)) => overlap,
            (None, None) => Self::run(other.start, 1, self.width),
        }
    }

    /// The support of f(−t).
    pub(crate) fn reversed(self) -> Self {
        let last = self.start + self.length - 1;
        Self::run(2 * self.width - last, self.length, self.width)
    }

    pub(crate) fn is_all(self) -> bool {
        self.length == self.width
    }

    pub(crate) fn pack(self, trace: &[f32], stored: &mut [f32]) {
        let (wrapped, rest) = stored.split_at_mut(self.wrapped());
        wrapped.copy_from_slice(&trace[..wrapped.len()]);
        rest.copy_from_slice(&trace[self.start..][..rest.len()]);
    }

    pub(crate) fn unpack(self, stored: &[f32], trace: &mut [f32]) {
        let (wrapped, rest) = stored.split_at(self.wrapped());
        let end = self.start + rest.len();
        trace[..wrapped.len()].copy_from_slice(wrapped);
        trace[wrapped.len()..self.start].fill(0.0);
        trace[self.start..end].copy_from_slice(rest);
        trace[end..].fill(0.0);
    }

    fn run(start: usize, length: usize, width: usize) -> Self {
        if length >= width { Self::all(width) } else { Self { start: start % width, length: length.max(1), width } }
    }

    /// Floats that lie past the end of the trace, and so at its start.
    fn wrapped(self) -> usize {
        (self.start + self.length).saturating_sub(self.width)
    }

    /// Floats from its start forward to the start of the other.
    fn distance_to(self, other: Self) -> usize {
        (other.start + self.width - self.start) % self.width
    }
}

fn shorter(one: Support, other: Support) -> Support {
    min_by_key(one, other, |support| support.length)
}
