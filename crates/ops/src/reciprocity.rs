//! Reciprocity ties trace b of column a to trace a of column b.

use std::ops::Range;

use rayon::prelude::*;

use crate::{Expression, Operator, Space};

impl Operator {
    /// r(a, b) to r(b, a), for fields with as many columns as traces. Half of the sum of this and the identity
    /// projects a field onto those that obey reciprocity.
    ///
    /// It mixes columns, so any solve with it is [coupled](crate::solve::SolverSettings::coupled()).
    pub fn swap_columns_and_traces(space: Space) -> Self {
        Self::new(Expression::SwapColumnsAndTraces(space))
    }
}

/// Calls `visit` once with each pair of traces (a, b) and (b, a), for a ≠ b.
///
/// `columns` holds `count` columns of one length, and the floats `traces` of each are its `count` traces.
pub(crate) fn for_each_pair(
    columns: &mut [f32],
    count: usize,
    traces: Range<usize>,
    visit: impl Fn(&mut [f32], &mut [f32]) + Sync,
) {
    let per_column = columns.len() / count;
    let per_trace = traces.len() / count;
    for index in 1..count {
        let (earlier, column) = columns.split_at_mut(index * per_column);
        let own_traces = column[traces.clone()].par_chunks_mut(per_trace);
        earlier.par_chunks_mut(per_column).zip(own_traces).for_each(|(other, trace)| {
            visit(trace, &mut other[traces.start + index * per_trace..][..per_trace]);
        });
    }
}
