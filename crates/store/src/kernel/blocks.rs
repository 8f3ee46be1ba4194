//! Writing a kernel, a block of sources at a time.

use ndarray::{ArrayView2, ArrayView3};
use num_complex::Complex32;
use rayon::prelude::*;
use redatum_error::{Result, bad_input};
use redatum_kernel::{Shape, TILE};
use redatum_seismic::Survey;
use redatum_seismic::geometry::Dimensions;
use serde_json::json;

use super::projected::{CoreBlock, Projected, RECIPROCAL};
use super::strips::StripRecord;
use super::tiles::Tiles;
use super::{Encoding, KERNEL, Values, borrowed, read_survey};
use crate::zarr::{ArraySpec, Blueprint, Fixed};
use crate::{Attributes, Destination, Kind, Progress, Store, Writer, attributes};

/// How a new kernel is laid out.
pub struct Layout<'a> {
    /// What makes it smaller.
    pub encoding: &'a Encoding,
    /// The sources in a block, if it is dense.
    pub block: usize,
    /// Whether it has the array that [`KernelBlocks::write_borrowed`] fills.
    pub is_regularised: bool,
    /// Says whether half of the cores may serve for all. Only a new kernel of format 2 asks.
    pub is_reciprocal: &'a dyn Fn() -> Result<bool>,
}

/// Writes blocks of sources into a store that a [`Writer`] has opened.
pub struct KernelBlocks<'a> {
    pub(super) store: &'a Store,
    values: Values,
}

/// A block that is being written, from its lowest frequency up.
pub struct Block<'a> {
    blocks: &'a KernelBlocks<'a>,
    unit: usize,
    written: usize,
    records: Vec<StripRecord>,
}

impl<'a> KernelBlocks<'a> {
    /// Begins or resumes a kernel.
    ///
    /// # Errors
    /// If the destination holds something else, is being written, or lacks the space.
    pub fn create(
        destination: &Destination,
        (survey, mut settings): (&Survey, Attributes),
        Layout { encoding, block, is_regularised, is_reciprocal }: Layout<'_>,
        progress: &dyn Progress,
    ) -> Result<Writer> {
        encoding.check()?;
        settings.extend(encoding.settings());
        Writer::open(destination, Kind::Kernel, settings, progress, |earlier| {
            let (Shape { frequencies, sources, receivers }, sampling) = (survey.shape(), survey.sampling);
            let block = earlier.map_or(Ok(block), |store| store.attribute("sources_per_block"))?.max(1);
            let block = if encoding.is_tiled() { TILE } else { block };
            let weight_units = if survey.dimensions == Dimensions::Two { "m" } else { "m2" };
            let mut fixed = vec![
                Fixed::new("frequency", "frequency", "Hz", (0..frequencies).map(|index| sampling.frequency(index))),
                Fixed::new("weight", "receiver", weight_units, survey.weights.iter().copied()),
            ];
            fixed.extend(Fixed::positions("source", &survey.sources));
            fixed.extend(Fixed::positions("receiver", &survey.receivers));
            let mut described = attributes(json!({
                "dt": sampling.dt,
                "nt": sampling.nt,
                "fft_length": sampling.fft_length,
                "dimensions": survey.dimensions as u8,
                "sources_per_block": block,
            }));
            let (mut arrays, lists) = if encoding.is_projected() {
                let is_reciprocal = earlier.map_or_else(is_reciprocal, |store| store.attribute(RECIPROCAL))?;
                described.insert(RECIPROCAL.into(), is_reciprocal.into());
                Projected::design(survey, encoding, is_reciprocal, earlier)?
            } else if encoding.is_tiled() {
                Tiles::design(survey, encoding.compression)?
            } else {
                let axes =
                    [("frequency", frequencies, 1), ("source", sources, block), ("receiver", receivers, receivers)];
                (vec![ArraySpec::new::<Complex32>(KERNEL, &axes).located_by(&["source", "receiver"])], Vec::new())
            };
            fixed.extend(lists);
            arrays.extend(is_regularised.then(|| borrowed::design(survey.shape(), block, encoding.is_tiled())));
            Ok(Blueprint {
                format_version: if encoding.is_projected() { 2 } else { 1 },
                attributes: described,
                along: if encoding.is_tiled() { "source_block" } else { "source" },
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
    pub fn new(store: &'a Store) -> Result<Self> {
        Ok(Self { store, values: Values::open(store, &read_survey(store)?)? })
    }

    /// If the kernel was taken for reciprocal but all its blocks show that it is not, begins it again as a general one.
    /// Returns whether it did.
    ///
    /// # Errors
    /// If a block is not committed, or the storage fails.
    pub fn restart_unless_reciprocal(writer: &mut Writer) -> Result<bool> {
        let Values::Projected(projected) = KernelBlocks::new(writer.store())?.values else { return Ok(false) };
        let losses = projected.losses(writer.store())?;
        if !projected.is_reciprocal || losses.tolerance.is_some_and(|tolerance| losses.error() <= tolerance) {
            return Ok(false);
        }
        writer.forget_all()?;
        writer.set_attribute(RECIPROCAL, false.into()).map(|()| true)
    }

    /// Records the error that a compression reached, and marks the store complete.
    ///
    /// # Errors
    /// If a block is not committed, or the storage fails.
    pub fn finish(mut writer: Writer) -> Result<()> {
        match KernelBlocks::new(writer.store())?.values {
            Values::Dense(_) => {}
            Values::Tiled(tiles) => writer.set_attribute("error", tiles.error()?.into())?,
            Values::Projected(projected) => {
                let losses = projected.losses(writer.store())?;
                writer.set_attribute("error", losses.error().into())?;
                writer.set_attribute("too_slow", losses.too_slow().into())?;
            }
        }
        writer.finish()
    }

    /// Whether the kernel is compressed.
    pub fn is_tiled(&self) -> bool {
        self.values.tiled().is_some()
    }

    /// Begins a block, if the kernel is of format 2. Any other takes [`KernelBlocks::block`].
    pub fn core_block(&self, unit: usize) -> Option<CoreBlock<'_>> {
        let Values::Projected(projected) = &self.values else { return None };
        Some(CoreBlock::new(self.store, projected, unit))
    }

    /// The sources of a block, ascending.
    pub fn sources(&self, unit: usize) -> Vec<usize> {
        if let Values::Dense(values) = &self.values {
            let block = values.chunk_shape[1];
            return (0..values.shape[1]).skip(unit.saturating_mul(block)).take(block).collect();
        }
        let block = self.values.tiled().and_then(|(tiling, _)| tiling.blocks(0).nth(unit));
        block.into_iter().flatten().map(|&source| source as usize).collect()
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
            Values::Tiled(tiles) => tiles
                .strips
                .write_strip(first + frequency, unit, tiles.tiling.compress(rows, tiles.tolerance))
                .map(Some),
            Values::Projected(_) => Err(bad_input!("{} holds cores, which this command does not write", store.place())),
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
            tiles.strips.write_records(self.unit, &self.records)?;
        }
        self.blocks.store.commit(self.unit, digest)
    }
}
