//! How the solve of each source ended, in the store of a kernel that a method gave.

use redatum_error::Result;
use redatum_ops::solve::Report;

use crate::zarr::{ArraySpec, Chunked};
use crate::{Store, Writer};

/// The arrays `residual` and `iterations`, with one chunk for each block of sources.
pub struct SolvedRows {
    residual: Chunked,
    iterations: Chunked,
}

impl SolvedRows {
    /// Adds the arrays to the store of a kernel. A compressed one has blocks of `tile` sources, in its `source_order`.
    ///
    /// # Errors
    /// If the storage fails.
    pub fn add_to(writer: &mut Writer, sources: usize, tile: Option<usize>) -> Result<()> {
        let axes = match tile {
            Some(tile) => vec![("source_block", sources.div_ceil(tile), 1), ("source_in_block", tile, tile)],
            None => vec![("source", sources, writer.store().attribute("sources_per_block")?)],
        };
        writer.add_array(&ArraySpec::new::<f32>("residual", &axes))?;
        writer.add_array(&ArraySpec::new::<u32>("iterations", &axes))
    }

    /// Prepares to read or write.
    ///
    /// # Errors
    /// If an array is missing.
    pub fn new(store: &Store) -> Result<Self> {
        Ok(Self { residual: store.array("residual")?, iterations: store.array("iterations")? })
    }

    /// Writes the reports of a block's sources, before the block is committed.
    ///
    /// # Errors
    /// If the storage fails.
    pub fn write(&self, block: usize, reports: &[&Report]) -> Result<()> {
        let index = self.index(block);
        self.residual.write(&index, &Vec::from_iter(reports.iter().map(|report| report.residual())))?;
        self.iterations.write(&index, &Vec::from_iter(reports.iter().map(|report| report.residuals.len() as u32)))
    }

    /// The last residual and the iterations of each place in a finished block.
    ///
    /// # Errors
    /// If a chunk is damaged.
    pub fn read(&self, block: usize) -> Result<Vec<(f32, usize)>> {
        let index = self.index(block);
        let iterations = self.iterations.read::<u32>(&index)?.into_iter().map(|count| count as usize);
        Ok(self.residual.read::<f32>(&index)?.into_iter().zip(iterations).collect())
    }

    fn index(&self, block: usize) -> Vec<usize> {
        [block, 0].into_iter().take(self.residual.shape.len()).collect()
    }
}
