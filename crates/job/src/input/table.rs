//! Which trace belongs to each pair of source and receiver.

use redatum_error::{Error, Result, ensure};
use redatum_ops::MAX_TRACES;
use serde::{Deserialize, Serialize};

use crate::Memory;

const MISSING: u32 = u32::MAX;

/// `[source, receiver]`
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(into = "Runs", try_from = "Runs")]
pub(super) struct TraceTable {
    receivers: usize,
    cells: Vec<u32>,
}

/// How many pairs of source and receiver have a trace.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Coverage {
    /// All pairs.
    pub pairs: usize,
    /// Those with a live trace of their own.
    pub recorded: usize,
    /// Those that took the trace of the opposite pair.
    pub reciprocal: usize,
}

impl Coverage {
    /// Pairs that are zeros.
    pub fn missing(self) -> usize {
        self.pairs - self.recorded - self.reciprocal
    }

    /// The share of pairs that are not.
    pub fn share(self) -> f64 {
        1.0 - self.missing() as f64 / self.pairs as f64
    }
}

impl TraceTable {
    pub fn empty(sources: usize, receivers: usize, memory: Memory) -> Result<Self> {
        // It is copied as stations are chosen.
        let what = format!("the index of {sources} sources by {receivers} receivers");
        memory.ensure(8 * sources as u64 * receivers as u64, &what, "Allow more, or give fewer files")?;
        Ok(Self { receivers, cells: vec![MISSING; sources * receivers] })
    }

    /// The table in which each of these traces, of which there must be one, is a gather of its own.
    pub fn column(traces: Vec<u32>) -> Self {
        Self { receivers: 1, cells: traces }
    }

    pub fn shape(&self) -> [usize; 2] {
        [self.cells.len() / self.receivers, self.receivers]
    }

    /// Returns the trace that was there.
    pub fn insert(&mut self, source: usize, receiver: usize, trace: u32) -> Option<u32> {
        present(std::mem::replace(&mut self.cells[source * self.receivers + receiver], trace))
    }

    pub fn row(&self, source: usize) -> impl Iterator<Item = Option<u32>> + Clone {
        self.cells[source * self.receivers..][..self.receivers].iter().copied().map(present)
    }

    pub fn cells(&self) -> &[u32] {
        &self.cells
    }

    pub fn traces(&self) -> impl Iterator<Item = u32> {
        self.cells.iter().copied().filter_map(present)
    }

    /// The table of these sources and receivers. `None` stands for one with no traces.
    pub fn select(&self, sources: &[Option<usize>], receivers: &[Option<usize>], memory: Memory) -> Result<Self> {
        let mut table = Self::empty(sources.len(), receivers.len(), memory)?;
        for (row, source) in table.cells.chunks_mut(receivers.len()).zip(sources) {
            for (cell, receiver) in row.iter_mut().zip(receivers) {
                *cell = source.zip(*receiver).map_or(MISSING, |pair| self.cells[pair.0 * self.receivers + pair.1]);
            }
        }
        Ok(table)
    }

    pub fn transposed(&self, memory: Memory) -> Result<Self> {
        let [sources, receivers] = self.shape();
        let mut table = Self::empty(receivers, sources, memory)?;
        table
            .cells
            .iter_mut()
            .enumerate()
            .for_each(|(cell, trace)| *trace = self.cells[cell % sources * receivers + cell / sources]);
        Ok(table)
    }

    /// R(a, b) = R(b, a), in a table whose sources are its receivers.
    pub fn fill_from_reciprocity(&mut self) {
        for cell in 0..self.cells.len() {
            if self.cells[cell] == MISSING {
                self.cells[cell] = self.cells[cell % self.receivers * self.receivers + cell / self.receivers];
            }
        }
    }
}

fn present(cell: u32) -> Option<u32> {
    (cell != MISSING).then_some(cell)
}

/// The cells as (first, step, count), of which sorted data needs few.
#[derive(Serialize, Deserialize)]
struct Runs {
    receivers: usize,
    runs: Vec<(u32, u32, u32)>,
}

impl From<TraceTable> for Runs {
    fn from(TraceTable { receivers, cells }: TraceTable) -> Self {
        let mut runs: Vec<(u32, u32, u32)> = Vec::new();
        for cell in cells {
            match runs.last_mut() {
                Some((first, step, count @ 1)) => (*step, *count) = (cell.wrapping_sub(*first), 2),
                Some((first, step, count))
                    if *count < u32::MAX && first.wrapping_add(step.wrapping_mul(*count)) == cell =>
                {
                    *count += 1;
                }
                _ => runs.push((cell, 0, 1)),
            }
        }
        Self { receivers, runs }
    }
}

impl TryFrom<Runs> for TraceTable {
    type Error = Error;

    fn try_from(Runs { receivers, runs }: Runs) -> Result<Self> {
        let count: usize = runs.iter().map(|run| run.2 as usize).sum();
        let most = if receivers == 1 { MISSING as usize } else { MAX_TRACES };
        let fits = receivers > 0 && count.is_multiple_of(receivers) && (1..=most).contains(&(count / receivers));
        ensure!(fits, "the index of traces is damaged");
        let expand =
            |(first, step, count): (u32, u32, u32)| (0..count).map(move |n| first.wrapping_add(step.wrapping_mul(n)));
        Ok(Self { receivers, cells: runs.into_iter().flat_map(expand).collect() })
    }
}
