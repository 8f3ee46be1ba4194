//! A time gate: a window with two edges of its own on each trace.

use std::ops::Range;
use std::sync::Arc;

use ndarray::{Array2, Array3};
use redatum_error::{Result, ensure};

use crate::{Domain, Expression, Field, Operator, Space, Support};

/// One between two signed times and zero outside them, with a linear ramp centred on each edge.
#[derive(Clone, Debug)]
pub struct Gate {
    /// The space that it acts on.
    pub space: Space,
    /// `[column, trace, (first, last)]` in samples, in standard order. A single column or trace serves them all.
    pub edges: Field,
    /// The whole length of each ramp, in samples. With zero the edges are sharp, and belong to the gate.
    pub ramp: f32,
}

impl Operator {
    /// Keeps the times from `first[column, trace]` to `last[column, trace]`, in seconds, of traces sampled at `dt`.
    ///
    /// Times are signed: the second half of the circular axis is negative. An edge may be infinite, and a trace whose
    /// `last` comes before its `first` is muted. A single column or trace of edges serves them all. The weight rises
    /// linearly over `ramp` seconds centred on each edge. With a ramp of zero, a sample on an edge is kept.
    ///
    /// Solvers store only the samples from the earliest edge to the latest.
    pub fn window_between(space: Space, dt: f64, first: Array2<f64>, last: Array2<f64>, ramp: f64) -> Self {
        let gate = || {
            ensure!(
                first.dim() == last.dim(),
                "a window's first times have the shape {:?}, but its last times {:?}; give both as [column, trace]",
                first.dim(),
                last.dim()
            );
            let edges = Array3::from_shape_fn((first.nrows(), first.ncols(), 2), |(column, trace, edge)| {
                let times = if edge == 0 { &first } else { &last };
                (times[[column, trace]] / dt) as f32
            });
            Ok(Expression::Gate(Arc::new(Gate { space, edges: edges.into(), ramp: (ramp / dt) as f32 })))
        };
        Self::with_times_in_seconds(dt, gate)
    }
}

impl Gate {
    pub(crate) fn check(&self) -> Result<()> {
        let Self { space, edges, ramp } = self;
        ensure!(space.domain == Domain::Time, "a window takes time samples, not {space}");
        ensure!(
            [space.traces, 1].map(|traces| Space::time(traces, 2)).contains(&edges.space()),
            "a window has edges for {} traces, which do not fit {space}; give them as [column, trace]",
            edges.space().traces
        );
        ensure!(
            (0.0..=space.samples as f32).contains(ramp),
            "a window's ramp is {ramp} samples long; it must be 0 to {} samples, and is given in seconds",
            space.samples
        );
        ensure!(!self.all_edges().as_flattened().iter().any(|edge| edge.is_nan()), "an edge of a window is NaN");
        Ok(())
    }

    /// The samples that it lets through on any trace.
    pub(crate) fn support(&self) -> Support {
        let open = self.all_edges().iter().map(|&[first, last]| self.open_times(first, last));
        let hull = open.filter(|times| !times.is_empty()).reduce(|a, b| a.start.min(b.start)..a.end.max(b.end));
        Support::of_times(hull.unwrap_or(0..1), self.space.samples)
    }

    /// Multiplies a trace by the gate.
    pub(crate) fn apply(&self, column: usize, trace: usize, values: &mut [f32]) {
        let traces = self.edges.space().traces;
        let [first, last] = self.all_edges()[column % self.edges.columns() * traces + trace % traces];
        let axis = self.axis();
        let open = self.open_times(first, last);
        mute(axis.start..open.start, values);
        mute(open.end..axis.end, values);
        let mut weigh = |time: isize, inside: f32| {
            values[time.rem_euclid(axis.len() as isize) as usize] *= (inside / self.ramp + 0.5).clamp(0.0, 1.0);
        };
        for time in open.start..self.on_axis((first + self.ramp / 2.0).ceil()) {
            weigh(time, time as f32 - first);
        }
        for time in self.on_axis((last - self.ramp / 2.0).floor() + 1.0)..open.end {
            weigh(time, last - time as f32);
        }
    }

    fn all_edges(&self) -> &[[f32; 2]] {
        self.edges.floats().expect("standard order").as_chunks().0
    }

    /// The signed times of a trace, in samples. The middle sample of an even length counts as negative.
    fn axis(&self) -> Range<isize> {
        let samples = self.space.samples as isize;
        -(samples / 2)..samples - samples / 2
    }

    fn on_axis(&self, time: f32) -> isize {
        (time as isize).clamp(self.axis().start, self.axis().end)
    }

    /// The times at which the weight is above zero.
    fn open_times(&self, first: f32, last: f32) -> Range<isize> {
        if self.ramp == 0.0 {
            return self.on_axis(first.ceil())..self.on_axis(last.floor() + 1.0);
        }
        self.on_axis((first - self.ramp / 2.0).floor() + 1.0)..self.on_axis((last + self.ramp / 2.0).ceil())
    }
}

/// Sets the samples at these signed times to zero.
fn mute(times: Range<isize>, values: &mut [f32]) {
    let from_end = |time: isize| values.len() - time.min(0).unsigned_abs();
    let negative = from_end(times.start)..from_end(times.end);
    values[negative].fill(0.0);
    values[times.start.max(0) as usize..times.end.max(0) as usize].fill(0.0);
}
