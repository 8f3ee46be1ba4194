//! Writing a kernel, a block of sources at a time.

use ndarray::{ArrayView2, ArrayView3};
use num_complex::Complex32;
use rayon::prelude::*;
use redatum_error::Result;
use redatum_kernel::{Compression, Shape, TILE};
use redatum_seismic::Survey;
use redatum_seismic::geometry::Dimensions;
use serde_json::json;

use super::tiles::{StripRecord, Tiles};
use super::{KERNEL, borrowed, dense_values};
use crate::zarr::{ArraySpec, Blueprint, Chunked, Fixed};
use crate::{Attributes, Destination, Kind, Progress, Store, Writer, attributes};

/// Writes blocks of sources into a store that a [`Writer`] has opened.
pub struct KernelBlocks<'a> {
    pub(super) store: &'a Store,
    values: Values,
}

enum Values {
    Dense(Box<Chunked>),
    Tiled(Box<Tiles>),
}

/// A block that is being written, from its lowest frequency up.
pub struct Block<'a> {
    blocks: &'a KernelBlocks<'a>,
    unit: usize,
    written: usize,
    records: Vec<StripRecord>,
}

/// The settings that state a compression; none if there is none.
pub fn compression_settings(compression: Compression) -> Attributes {
    let settings = json!({"precision": compression.precision.to_string(), "tolerance": compression.tolerance});
    if compression.is_tiled() { attributes(settings) } else { Attributes::new() }
}

impl<'a> KernelBlocks<'a> {
    /// Begins or resumes a kernel. A new dense one gets blocks of `block` sources.
    ///
    /// # Errors
    /// If the destination holds something else, is being written, or lacks the space.
    pub fn create(
        destination: &Destination,
        kernel: (&Survey, Attributes),
        compression: Compression,
        block: usize,
        progress: &dyn Progress,
    ) -> Result<Writer> {
        Self::open(destination, kernel, compression, block, false, progress)
    }

    /// As [`KernelBlocks::create`], with the array that [`KernelBlocks::write_borrowed`] fills.
    ///
    /// # Errors
    /// As [`KernelBlocks::create`].
    pub fn create_regularised(
        destination: &Destination,
        kernel: (&Survey, Attributes),
        compression: Compression,
        block: usize,
        progress: &dyn Progress,
    ) -> Result<Writer> {
        Self::open(destination, kernel, compression, block, true, progress)
    }

    fn open(
        destination: &Destination,
        (survey, mut settings): (&Survey, Attributes),
        compression: Compression,
        block: usize,
        is_regularised: bool,
        progress: &dyn Progress,
    ) -> Result<Writer> {
        settings.extend(compression_settings(compression.check()?));
        Writer::open(destination, Kind::Kernel, settings, progress, |earlier| {
            let (Shape { frequencies, sources, receivers }, sampling) = (survey.shape(), survey.sampling);
            let block = earlier.map_or(Ok(block), |store| store.attribute("sources_per_block"))?.max(1);
            let block = if compression.is_tiled() { TILE } else { block };
            let weight_units = if survey.dimensions == Dimensions::Two { "m" } else { "m2" };
            let mut fixed = vec![
                Fixed::new("frequency", "frequency", "Hz", (0..frequencies).map(|index| sampling.frequency(index))),
                Fixed::new("weight", "receiver", weight_units, survey.weights.iter().copied()),
            ];
            fixed.extend(Fixed::positions("source", &survey.sources));
            fixed.extend(Fixed::positions("receiver", &survey.receivers));
            let mut arrays = if compression.is_tiled() {
                let (arrays, orders) = Tiles::design(survey, compression)?;
                fixed.extend(orders);
                arrays
            } else {
                let axes =
                    [("frequency", frequencies, 1), ("source", sources, block), ("receiver", receivers, receivers)];
                vec![ArraySpec::new::<Complex32>(KERNEL, &axes).located_by(&["source", "receiver"])]
            };
            arrays.extend(is_regularised.then(|| borrowed::design(survey.shape(), block, compression.is_tiled())));
            Ok(Blueprint {
                attributes: attributes(json!({
                    "dt": sampling.dt,
                    "nt": sampling.nt,
                    "fft_length": sampling.fft_length,
                    "dimensions": survey.dimensions as u8,
                    "sources_per_block": block,
                })),
                along: if compression.is_tiled() { "source_block" } else { "source" },
                unit_dimension: "source_block",
                units: sources.div_ceil(block),
                arrays,
                fixed,
            })
        })
    }

    /// Prepares to write.
    ///
    /// # Errors
    /// If the store's arrays have another shape.
    pub fn new(store: &'a Store, shape: Shape) -> Result<Self> {
        let values = match Tiles::open(store, shape)? {
            Some(tiles) => Values::Tiled(tiles.into()),
            None => Values::Dense(dense_values(store, shape)?.into()),
        };
        Ok(Self { store, values })
    }

    /// Records the error that a compression reached, and marks the store complete.
    ///
    /// # Errors
    /// If a block is not committed, or the storage fails.
    pub fn finish(mut writer: Writer, shape: Shape) -> Result<()> {
        if let Some(tiles) = Tiles::open(writer.store(), shape)? {
            writer.set_attribute("error", tiles.error()?.into())?;
        }
        writer.finish()
    }

    /// Whether the kernel is compressed.
    pub fn is_tiled(&self) -> bool {
        matches!(self.values, Values::Tiled(_))
    }

    /// The sources of a block, ascending.
    pub fn sources(&self, unit: usize) -> Vec<usize> {
        match &self.values {
            Values::Dense(values) => (0..values.shape[1])
                .skip(unit.saturating_mul(values.chunk_shape[1]))
                .take(values.chunk_shape[1])
                .collect(),
            Values::Tiled(tiles) => {
                tiles.tiling.blocks(0).nth(unit).into_iter().flatten().map(|&source| source as usize).collect()
            }
        }
    }

    /// The number of sources in these blocks.
    pub fn sources_in(&self, units: &[usize]) -> usize {
        units.iter().map(|&unit| self.sources(unit).len()).sum()
    }

    /// Begins a block.
    pub fn block(&self, unit: usize) -> Block<'_> {
        Block { blocks: self, unit, written: 0, records: Vec::new() }
    }
}

impl Block<'_> {
    /// Compresses and writes the next `rows[frequency, source, receiver]`.
    ///
    /// # Errors
    /// If the storage fails.
    pub fn write(&mut self, rows: ArrayView3<'_, Complex32>) -> Result<()> {
        let (KernelBlocks { store, values }, unit, first) = (self.blocks, self.unit, self.written);
        let write = |(frequency, rows): (usize, ArrayView2<'_, Complex32>)| match values {
            Values::Dense(values) => {
                values.write(&[first + frequency, unit, 0], rows.as_slice().expect("standard order")).map(|()| None)
            }
            Values::Tiled(tiles) => {
                tiles.write_strip(first + frequency, unit, tiles.tiling.compress(rows, tiles.tolerance)).map(Some)
            }
        };
        let records = store
            .in_parallel(|| rows.outer_iter().into_par_iter().enumerate().map(write).collect::<Result<Vec<_>>>())?;
        self.written += records.len();
        self.records.extend(records.into_iter().flatten());
        Ok(())
    }

    /// Records the block as finished, with the digest of its input.
    ///
    /// # Errors
    /// If the storage fails.
    pub fn commit(self, digest: u64) -> Result<()> {
        if let Values::Tiled(tiles) = &self.blocks.values {
            tiles.write_records(self.unit, &self.records)?;
        }
        self.blocks.store.commit(self.unit, digest)
    }
}
