//! Computing one block of sources within a budget.

use std::ops::Range;

use ndarray::{Array3, ArrayView3, ArrayViewMut3, Axis, Zip, s};
use num_complex::Complex32;
use redatum_error::Result;
use redatum_kernel::{Buffer, Shape, TILE};
use redatum_store::digest;
use redatum_store::kernel::KernelBlocks;

use super::{Rows, cores};

/// The sources of a block of tiles that are computed at a time. Stored digests depend on it.
pub(crate) const RUN: usize = 32;

/// Fills blocks, in memory that is allocated once.
pub(super) struct BlockFiller<'a> {
    rows: &'a dyn Rows,
    room: u64,
    buffer: Buffer<Complex32>,
}

impl<'a> BlockFiller<'a> {
    /// A block of tiles that takes more than `room` bytes is computed once for each band that fits.
    pub fn new(rows: &'a dyn Rows, room: u64) -> Self {
        Self { rows, room, buffer: Buffer::default() }
    }

    /// Computes and commits one block of a store.
    ///
    /// # Errors
    /// If the input is bad, or the storage fails.
    pub fn commit(&mut self, blocks: &KernelBlocks<'_>, unit: usize) -> Result<()> {
        let sources = blocks.sources(unit);
        if !blocks.is_tiled() {
            return self.fill(&sources).and_then(|digest| self.write(blocks, unit, digest));
        }
        if let Some(mut block) = blocks.core_block(unit) {
            let digest = cores::write_block(self.rows, &mut block, &sources, self.room, &mut self.buffer)?;
            return self.write_borrowed(blocks, unit).and_then(|()| block.commit(digest));
        }
        let (mut block, all) = (blocks.block(unit), self.rows.survey().sampling.frequencies);
        let (most, mut digests) =
            ((1..=all).rev().find(|&band| strip_bytes(self.rows, band) <= self.room).unwrap_or(1), Vec::new());
        let most = if self.rows.reads_by_band() { most.min(4 * rayon::current_num_threads()) } else { most };
        let width = all.div_ceil(all.div_ceil(most));
        for band in (0..all).step_by(width).map(|first| first..all.min(first + width)) {
            let shape = (band.len(), sources.len(), self.rows.survey().receivers.len());
            let mut rows = ArrayViewMut3::from_shape(shape, self.buffer.scratch(shape.0 * shape.1 * shape.2)?)
                .expect("sized above");
            let runs = sources.chunks(RUN).zip(rows.axis_chunks_iter_mut(Axis(1), RUN));
            digests =
                runs.map(|(sources, rows)| self.rows.fill_band(sources, band.clone(), rows)).collect::<Result<_>>()?;
            block.write(rows.view())?;
        }
        self.write_borrowed(blocks, unit)?;
        block.commit(digest(&digests))
    }

    /// Computes dense rows, and returns the digest of their input.
    pub(super) fn fill(&mut self, sources: &[usize]) -> Result<u64> {
        let Shape { frequencies, receivers, .. } = self.rows.survey().shape();
        let (shape, values) =
            ((frequencies, sources.len(), receivers), self.buffer.scratch(frequencies * sources.len() * receivers)?);
        self.rows.fill(sources, ArrayViewMut3::from_shape(shape, values).expect("sized above"))
    }

    /// The last fill, which had this many sources: `[frequency, source, receiver]`.
    pub(super) fn filled(&self, sources: usize) -> ArrayView3<'_, Complex32> {
        let Shape { frequencies, receivers, .. } = self.rows.survey().shape();
        ArrayView3::from_shape((frequencies, sources, receivers), &self.buffer).expect("sized by the fill")
    }

    /// Commits the last fill as this block.
    pub(super) fn write(&self, blocks: &KernelBlocks<'_>, unit: usize, digest: u64) -> Result<()> {
        let mut block = blocks.block(unit);
        block.write(self.filled(blocks.sources(unit).len()))?;
        self.write_borrowed(blocks, unit)?;
        block.commit(digest)
    }

    fn write_borrowed(&self, blocks: &KernelBlocks<'_>, unit: usize) -> Result<()> {
        self.rows
            .borrowed(&blocks.sources(unit))
            .map_or(Ok(()), |distances| blocks.write_borrowed(unit, distances.view()))
    }
}

/// [`Rows::fill_band`] for rows that come only with all their frequencies.
pub(super) fn cut_band(
    whole: &(impl Rows + ?Sized),
    sources: &[usize],
    band: Range<usize>,
    mut rows: ArrayViewMut3<'_, Complex32>,
) -> Result<u64> {
    let shape = (whole.survey().sampling.frequencies, sources.len(), rows.dim().2);
    if band.len() == shape.0 {
        return whole.fill(sources, rows);
    }
    let mut values = Buffer::zeros(shape.0 * shape.1 * shape.2)?;
    let mut all = ArrayViewMut3::from_shape(shape, &mut values).expect("sized above");
    whole.fill(sources, all.view_mut()).inspect(|_| rows.assign(&all.slice(s![band, .., ..])))
}

/// [`Rows::fill_part`] for rows that come only with all their receivers.
pub(crate) fn cut_part(
    whole: &(impl Rows + ?Sized),
    sources: &[usize],
    receivers: &[usize],
    band: Range<usize>,
    mut rows: ArrayViewMut3<'_, Complex32>,
) -> Result<Vec<u64>> {
    let all = whole.survey().receivers.len();
    let fill_run = |(sources, mut rows): (&[usize], ArrayViewMut3<'_, Complex32>)| {
        if receivers.len() == all {
            return whole.fill_band(sources, band.clone(), rows);
        }
        let mut values = Array3::zeros((band.len(), sources.len(), all));
        let digest = whole.fill_band(sources, band.clone(), values.view_mut())?;
        Zip::from(rows.rows_mut()).and(values.rows()).par_for_each(|mut row, values| {
            row.iter_mut().zip(receivers).for_each(|(entry, &receiver)| *entry = values[receiver]);
        });
        Ok(digest)
    };
    sources.chunks(RUN).zip(rows.axis_chunks_iter_mut(Axis(1), RUN)).map(fill_run).collect()
}

/// What [`BlockFiller::commit`] would record.
pub(super) fn digest_of(rows: &dyn Rows, blocks: &KernelBlocks<'_>, unit: usize) -> Result<u64> {
    let sources = blocks.sources(unit);
    if !blocks.is_tiled() {
        return rows.digest(&sources);
    }
    Ok(digest(&sources.chunks(RUN).map(|run| rows.digest(run)).collect::<Result<Vec<_>>>()?))
}

/// The memory that this many dense sources take.
pub(super) fn block_bytes(rows: &dyn Rows, sources: usize) -> u64 {
    let [always, per_source] = rows.working_bytes();
    Shape { sources, ..rows.survey().shape() }.bytes().saturating_add(always + per_source * sources as u64)
}

/// The memory that a block of tiles takes, with so many frequencies at a time.
pub(super) fn strip_bytes(rows: &dyn Rows, frequencies: usize) -> u64 {
    let (shape, [always, per_source]) = (rows.survey().shape(), rows.working_bytes());
    let (strip, run) =
        (Shape { frequencies: 1, sources: shape.sources.min(TILE), ..shape }.bytes(), shape.sources.min(RUN));
    let is_direct = frequencies == shape.frequencies || rows.reads_by_band();
    let reading = if is_direct { always + per_source * run as u64 } else { block_bytes(rows, run) };
    // A thread holds a strip's factors, their stored form, and the shard.
    reading + strip * (frequencies + 4 * rayon::current_num_threads().min(frequencies)) as u64
}

/// The memory that a block of a store takes: as much of `room` as helps, but at least what it needs.
pub fn unit_bytes(rows: &dyn Rows, blocks: &KernelBlocks<'_>, room: u64) -> u64 {
    if !blocks.is_tiled() {
        return block_bytes(rows, blocks.sources(0).len());
    }
    let of_cores = (0..rows.survey().sources.len().div_ceil(TILE)).map_while(|unit| blocks.core_block(unit));
    if let Some(most) = of_cores.map(|block| cores::block_bytes(rows, &block, room)).max() {
        return most;
    }
    strip_bytes(rows, rows.survey().sampling.frequencies).min(room.max(strip_bytes(rows, 1)))
}
