//! Writing one dense block while the next is computed, so that neither the disk nor the processor waits.

use redatum_error::Result;
use redatum_store::kernel::KernelBlocks;

use super::{BlockFiller, CHUNK_BYTES, Rows};
use crate::threads;

/// A worker overlaps only within its batch, whose first block is computed and whose last is written alone.
pub(super) const BLOCKS_IN_A_BATCH: usize = 16;
/// Each waits for its chunk to reach the disk, so it takes several to keep that busy.
const WRITERS: usize = 8;
/// The copies that they make of their chunks.
pub(super) const WRITING_BYTES: u64 = 4 * WRITERS as u64 * CHUNK_BYTES;

/// Commits these blocks in order, in the memory of two. A block with bad input does not cost the one before it.
pub(super) fn commit_all(
    rows: &dyn Rows,
    blocks: &KernelBlocks<'_>,
    units: &[usize],
    committed: impl Fn(usize) -> Result<()>,
) -> Result<()> {
    let writers = threads::pool(WRITERS)?;
    let [mut full, mut free] = [(); 2].map(|()| BlockFiller::new(rows, 0));
    let Some(&first) = units.first() else { return Ok(()) };
    let mut digest = full.fill(&blocks.sources(first))?;
    for (place, &unit) in units.iter().enumerate() {
        let mut written = Ok(());
        let next = writers.in_place_scope(|scope| {
            scope.spawn(|_| written = full.write(blocks, unit, digest));
            units.get(place + 1).map(|&next| free.fill(&blocks.sources(next)))
        });
        written.and_then(|()| committed(unit))?;
        digest = next.transpose()?.unwrap_or(digest);
        std::mem::swap(&mut full, &mut free);
    }
    Ok(())
}
