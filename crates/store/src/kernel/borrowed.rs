//! The optional array that says how far each trace of a regularised kernel was borrowed.

use ndarray::{Array2, ArrayView2};
use redatum_error::Result;
use redatum_kernel::Shape;

use super::{KernelBlocks, KernelStore};
use crate::zarr::ArraySpec;

pub(super) const BORROWED: &str = "borrowed";

/// With one chunk for each block of sources. Those of a compressed kernel follow its `source_order`.
pub(super) fn design(shape: Shape, block: usize, is_tiled: bool) -> ArraySpec {
    let receivers = ("receiver", shape.receivers, shape.receivers);
    let spec = if is_tiled {
        let blocks = ("source_block", shape.sources.div_ceil(block), 1);
        ArraySpec::new::<f32>(BORROWED, &[blocks, ("source_in_block", block, block), receivers])
    } else {
        let axes = [("source", shape.sources, block), receivers];
        ArraySpec::new::<f32>(BORROWED, &axes).located_by(&["source", "receiver"])
    };
    spec.with("units", "m")
}

impl KernelBlocks<'_> {
    /// The index of a block's chunk.
    fn borrowed_chunk(&self, unit: usize) -> Vec<usize> {
        if self.is_tiled() { vec![unit, 0, 0] } else { vec![unit, 0] }
    }

    /// Writes a block's `distances[source, receiver]`, before the block is committed.
    ///
    /// # Errors
    /// If the store was not made with that array, or the storage fails.
    pub fn write_borrowed(&self, unit: usize, distances: ArrayView2<'_, f32>) -> Result<()> {
        self.store.array(BORROWED)?.write(&self.borrowed_chunk(unit), distances.as_slice().expect("standard order"))
    }
}

impl KernelStore {
    /// `[source, receiver]` of some ascending sources: the metres over which each trace was borrowed, or NaN where it
    /// is empty. There is none unless the kernel was regularised.
    ///
    /// # Errors
    /// If a chunk is lost, cut or altered.
    pub fn borrowed(&self, sources: &[usize]) -> Result<Option<Array2<f32>>> {
        if !self.store.has(BORROWED) {
            return Ok(None);
        }
        let shape = self.survey.shape();
        let blocks = KernelBlocks::new(&self.store)?;
        let block = blocks.sources(0).len();
        let array = self.store.array(BORROWED)?;
        let stated: usize = self.store.attribute("sources_per_block")?;
        let (whole, chunk) = if blocks.is_tiled() {
            (vec![shape.sources.div_ceil(block), stated, shape.receivers], vec![1, stated, shape.receivers])
        } else {
            (vec![shape.sources, shape.receivers], vec![stated, shape.receivers])
        };
        let array = array.expect(&whole, |found| found == chunk && stated >= block)?;
        let mut distances = Array2::zeros((sources.len(), shape.receivers));
        for unit in 0..shape.sources.div_ceil(block) {
            let members = blocks.sources(unit).into_iter().enumerate();
            let wanted: Vec<_> =
                members.filter_map(|(place, source)| Some((place, sources.binary_search(&source).ok()?))).collect();
            if !wanted.is_empty() {
                let values = array.read::<f32>(&blocks.borrowed_chunk(unit))?;
                for (place, row) in wanted {
                    distances
                        .row_mut(row)
                        .assign(&ndarray::aview1(&values[place * shape.receivers..][..shape.receivers]));
                }
            }
        }
        Ok(Some(distances))
    }
}
