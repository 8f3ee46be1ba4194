//! How many columns go through the kernels at once.

use redatum_error::{Result, ensure};

use crate::build::SMALLER_KERNEL;
use crate::{Batching, Memory, Method};

/// Columns that make a pass on a few threads bound by arithmetic.
pub const USUAL_BATCH: usize = 20;
/// The same for a kernel whose product has the columns in the lanes of its vectors, and the lanes of the widest.
const BATCH_IN_LANES: usize = 32;
const LANES: usize = 16;
/// The most columns in a pass over a streamed kernel.
const STREAMED_BATCH: usize = 8 * USUAL_BATCH;

/// Of what a unit is called.
pub(crate) fn plural(noun: &str) -> String {
    format!("{noun}{}", if noun.ends_with('s') { "es" } else { "s" })
}

impl Batching {
    /// The columns of this many units.
    pub(crate) fn columns(self, units: usize) -> usize {
        match self {
            Self::ByUnit | Self::AllAtOnce => units,
            Self::ByPoint(points) => units * points,
        }
    }

    /// The units that are committed together, with this many columns in a pass.
    pub(crate) fn units(self, columns: usize) -> usize {
        (columns / self.columns(1)).max(1)
    }
}

/// The columns that a run has yet to solve.
pub(crate) struct Workload<'a> {
    pub method: &'a dyn Method,
    /// What one column is called.
    pub noun: String,
    total: usize,
    /// The fewest columns in a batch.
    pub least: usize,
    /// The columns in a batch, if the user chose.
    requested: Option<usize>,
    /// The columns that make a pass bound by arithmetic, and the number that they should be a multiple of.
    usual: usize,
    grain: usize,
}

impl<'a> Workload<'a> {
    /// For this many `units`, each of which is called a `unit_noun`.
    pub fn new(method: &'a dyn Method, unit_noun: &str, units: usize, requested: Option<usize>) -> Result<Self> {
        let total = method.batching().columns(units).max(1);
        let (noun, least) = match method.batching() {
            Batching::ByUnit => (unit_noun, 1),
            Batching::ByPoint(_) => ("point", 1),
            Batching::AllAtOnce => (unit_noun, total),
        };
        ensure!(requested != Some(0), "a batch needs at least one {noun}");
        Ok(Self {
            method,
            noun: noun.into(),
            total,
            least,
            requested: requested.map(|batch| batch.clamp(least, total)),
            usual: USUAL_BATCH,
            grain: 4,
        })
    }

    /// For a kernel of format 2, whose product is quickest when the columns fill its vectors.
    pub fn in_lanes(self) -> Self {
        Self { usual: BATCH_IN_LANES, grain: LANES, ..self }
    }

    /// The columns in a batch on a worker, whose memory the scheduler minds.
    pub fn on_workers(&self) -> usize {
        self.requested.unwrap_or(self.usual.clamp(self.least, self.total))
    }

    /// The columns in a batch: as requested, or what fits beside `resident` bytes and still makes a pass faster.
    pub fn beside(&self, resident: u64, memory: Memory) -> Result<usize> {
        let Self { noun, total, least, .. } = self;
        let needed = |columns: usize| self.method.bytes(columns).saturating_add(resident);
        let smallest = if *least == 1 { format!("one {noun}") } else { format!("{least} {} at once", plural(noun)) };
        if resident > memory.usable() {
            memory.ensure(needed(*least), &format!("the kernel, with {smallest},"), SMALLER_KERNEL)?;
        }
        let way_out = "Allow more, or ask for fewer iterations or another method";
        memory.ensure(needed(*least), &format!("solving for {smallest}"), way_out)?;
        let fitting = Vec::from_iter(1..=*total).partition_point(|&columns| needed(columns) <= memory.usable());
        if let Some(batch) = self.requested {
            let way_out = format!("Use a batch of at most {fitting}");
            return memory
                .ensure(needed(batch), &format!("a batch of {batch} {}", plural(noun)), &way_out)
                .map(|()| batch);
        }
        // Beyond this a pass is bound by arithmetic, and a larger batch only costs memory and work lost to a kill.
        let most = fitting.min((2 * rayon::current_num_threads()).clamp(self.usual, 64));
        let most =
            if self.grain == LANES && most < *total && most > LANES / 2 { most - most % (LANES / 2) } else { most };
        Ok(match self.method.batching() {
            Batching::ByUnit => total.div_ceil(total.div_ceil(most)).next_multiple_of(self.grain).min(most),
            Batching::ByPoint(_) => most,
            Batching::AllAtOnce => *total,
        })
    }

    /// The same where the kernel is streamed. A pass then costs as much for few columns as for many, so batches get up
    /// to half of the memory.
    pub fn streamed(&self, resident: u64, memory: Memory) -> Result<usize> {
        let checked = self.beside(resident, memory)?;
        let fits = |&columns: &usize| self.method.bytes(columns) <= (memory.usable() - resident) / 2;
        let widest = || (1..=self.total.min(STREAMED_BATCH)).rev().find(fits).unwrap_or(1).max(self.least);
        Ok(if self.requested.is_some() { checked } else { widest() })
    }
}
