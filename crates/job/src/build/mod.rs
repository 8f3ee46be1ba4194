//! Building a kernel a block of sources at a time, into a store or straight into RAM.

mod cores;
mod filler;
mod overlap;

use std::ops::Range;

use ndarray::{Array2, ArrayViewMut3};
use num_complex::Complex32;
use redatum_error::{Result, ensure, warn};
use redatum_kernel::{Shape, Slices};
use redatum_ops::parallel::InParallel;
use redatum_seismic::Survey;
use redatum_store::kernel::{Encoding, KernelBlocks, Layout};
use redatum_store::{Attributes, Destination, Progress, Writer};

use filler::{BlockFiller, block_bytes, digest_of, strip_bytes, unit_bytes};
pub(crate) use filler::{RUN, cut_part};

use crate::{Context, Memory, Recipe, StoreJob};

/// The size that a chunk aims for: few enough files, and a chunk still fits a cache while it is checked and copied.
const CHUNK_BYTES: u64 = 1 << 20;
/// The way out when a kernel does not fit.
pub const SMALLER_KERNEL: &str =
    "Use a machine with more, or make a smaller kernel by compressing it, or with a lower fmax or fewer stations";

/// Where the rows of a kernel come from.
pub trait Rows: Send + Sync {
    /// What the kernel is recorded with.
    fn survey(&self) -> &Survey;

    /// All that decides the kernel, apart from the samples of its input.
    fn settings(&self) -> Attributes;

    /// Writes `rows[frequency, source, receiver]` of ascending sources on all threads, and returns the digest of their input.
    ///
    /// # Errors
    /// If the input is bad or cannot be read.
    fn fill(&self, sources: &[usize], rows: ArrayViewMut3<'_, Complex32>) -> Result<u64>;

    /// [`Rows::fill`] for some of the frequencies.
    ///
    /// # Errors
    /// The same.
    fn fill_band(&self, sources: &[usize], band: Range<usize>, rows: ArrayViewMut3<'_, Complex32>) -> Result<u64> {
        filler::cut_band(self, sources, band, rows)
    }

    /// [`Rows::fill_band`] at some ascending receivers. It returns one digest for each run of sources.
    ///
    /// # Errors
    /// The same.
    fn fill_part(
        &self,
        sources: &[usize],
        receivers: &[usize],
        band: Range<usize>,
        rows: ArrayViewMut3<'_, Complex32>,
    ) -> Result<Vec<u64>> {
        cut_part(self, sources, receivers, band, rows)
    }

    /// Whether some receivers cost only their share of the whole.
    fn reads_by_receiver(&self) -> bool {
        false
    }

    /// Whether a band costs only its share of the whole.
    fn reads_by_band(&self) -> bool {
        false
    }

    /// The memory that filling takes besides the rows: at any time, and for each source of a block.
    fn working_bytes(&self) -> [u64; 2] {
        [0, 0]
    }

    /// What [`Rows::fill`] would return.
    ///
    /// # Errors
    /// If the input cannot be read.
    fn digest(&self, _sources: &[usize]) -> Result<u64> {
        Ok(1)
    }

    /// For a regularised kernel, `[source, receiver]`: the metres over which each trace is borrowed, or NaN if it is empty.
    fn borrowed(&self, _sources: &[usize]) -> Option<Array2<f32>> {
        None
    }

    /// Something cheap that changes whenever the input may have, if there is such a thing.
    fn stamp(&self) -> Option<String> {
        None
    }
}

/// Opens the store, after making sure that what an earlier run left came from the same samples.
///
/// # Errors
/// If not even one source fits in memory, or the destination holds something else.
fn open_store(
    rows: &dyn Rows,
    encoding: &Encoding,
    destination: &Destination,
    memory: Memory,
    progress: &dyn Progress,
) -> Result<Writer> {
    let block = block_size(rows, memory.usable());
    memory.ensure(block_bytes(rows, 1), "transforming one gather", "Allow more, or keep fewer stations")?;
    if encoding.is_tiled() && !encoding.is_projected() {
        let least = strip_bytes(rows, 1).min(strip_bytes(rows, rows.survey().sampling.frequencies));
        memory.ensure(least, "compressing a block of sources", "Allow more, or keep fewer stations")?;
    }
    let is_reciprocal = &|| cores::seems_reciprocal(rows, encoding);
    let layout = Layout { encoding, block, is_regularised: rows.borrowed(&[]).is_some(), is_reciprocal };
    let mut writer = KernelBlocks::create(destination, (rows.survey(), rows.settings()), layout, progress)?;
    let stamp = rows.stamp();
    if stamp.is_none() || writer.store().attribute::<String>("input_stamp").ok() != stamp {
        let blocks = KernelBlocks::new(writer.store())?;
        let finished: Vec<_> =
            writer.markers().iter().enumerate().filter_map(|(unit, marker)| Some((unit, (*marker)?))).collect();
        if !finished.is_empty() {
            progress.begin("comparing the input", finished.len() as u64, 0);
        }
        for (unit, marker) in finished {
            let sources = blocks.sources(unit);
            ensure!(
                digest_of(rows, &blocks, unit)?.max(1) == marker,
                "{} was made from other traces: the input differs within sources {} to {}. Choose another output, or \
                 pass `overwrite` to replace it",
                writer.store().place(),
                sources[0],
                sources[sources.len() - 1]
            );
            progress.advance(1);
        }
        if let Some(stamp) = stamp {
            writer.set_attribute("input_stamp", stamp.into())?;
        }
    }
    Ok(writer)
}

/// Writes the kernel, here or on the context's workers, and returns the number of sources that an earlier run had done.
/// Rows in the caller's memory have no `recipe`, and are always written here.
///
/// # Errors
/// If the input is bad, memory or disk is short, or the destination holds something else.
pub fn write(
    command: &str,
    rows: &dyn Rows,
    recipe: Option<Recipe>,
    encoding: &Encoding,
    destination: &Destination,
    memory: Memory,
    context: &Context<'_>,
) -> Result<usize> {
    let Some((workers, recipe)) = context.workers.zip(recipe) else {
        return into_store(rows, encoding, destination, memory, context.progress);
    };
    let recipe = recipe.absolute()?;
    complete(open_store(rows, encoding, destination, memory, context.progress)?, rows, |writer| {
        let blocks = KernelBlocks::new(writer.store())?;
        let needed = unit_bytes(rows, &blocks, room_for_a_block(memory.usable()));
        let job = StoreJob {
            command,
            units: "blocks of sources".into(),
            kernels: &[],
            recipe: recipe.clone(),
            bytes_per_unit: needed,
            batch: 1..=if blocks.is_tiled() { 1 } else { overlap::BLOCKS_IN_A_BATCH },
        };
        workers.fill(writer, job, context.progress).map(drop)
    })
}

/// Has `fill` write the pending blocks, and finishes the store. Returns the sources that an earlier run had done.
fn complete(mut writer: Writer, rows: &dyn Rows, fill: impl Fn(&mut Writer) -> Result<()>) -> Result<usize> {
    let resumed = rows.survey().sources.len() - KernelBlocks::new(writer.store())?.sources_in(&writer.pending());
    fill(&mut writer)?;
    if KernelBlocks::restart_unless_reciprocal(&mut writer)? {
        warn!(
            "the traces in the middle of the survey are reciprocal but others are not, so the kernel is built again \
             with all its tiles. If the data should be reciprocal, look for bad shots or receivers"
        );
        fill(&mut writer)?;
    }
    KernelBlocks::finish(writer).map(|()| resumed)
}

/// Writes the kernel in this process, and returns the number of sources that an earlier run had done.
///
/// # Errors
/// If the input is bad, memory or disk is short, or the destination holds something else.
pub fn into_store(
    rows: &dyn Rows,
    encoding: &Encoding,
    destination: &Destination,
    memory: Memory,
    progress: &dyn Progress,
) -> Result<usize> {
    let writer = open_store(rows, encoding, destination, memory, progress)?;
    complete(writer, rows, |writer| fill_here(rows, writer, memory, progress))
}

fn fill_here(rows: &dyn Rows, writer: &Writer, memory: Memory, progress: &dyn Progress) -> Result<()> {
    let shape = rows.survey().shape();
    let blocks = KernelBlocks::new(writer.store())?;
    let pending = writer.pending();
    let resumed = shape.sources - blocks.sources_in(&pending);
    let needed = unit_bytes(rows, &blocks, memory.usable());
    if !pending.is_empty() {
        if resumed == 0 && blocks.is_tiled() {
            memory.ensure(needed, "compressing a block of sources", "Allow more, or keep fewer stations")?;
        }
        let way_out = "Allow as much as the run that began the store had, or start again in a new one";
        memory.ensure(needed, "resuming this kernel", way_out)?;
        progress.begin("sources", shape.sources as u64, resumed as u64);
    }
    let advance = |unit: usize| {
        progress.advance(blocks.sources(unit).len() as u64);
        progress.check()
    };
    commit_blocks(rows, &blocks, &pending, memory.usable(), advance)
}

/// Computes and commits these blocks in order, within so many bytes of `room`, and tells of each when it is `committed`.
///
/// # Errors
/// If the input is bad, the storage fails, or `committed` does.
pub fn commit_blocks(
    rows: &dyn Rows,
    blocks: &KernelBlocks<'_>,
    units: &[usize],
    room: u64,
    committed: impl Fn(usize) -> Result<()>,
) -> Result<()> {
    let needed = unit_bytes(rows, blocks, room);
    if !blocks.is_tiled() && units.len() > 1 && 2 * needed + overlap::WRITING_BYTES <= room {
        return overlap::commit_all(rows, blocks, units, committed);
    }
    let mut filler = BlockFiller::new(rows, needed);
    units.iter().try_for_each(|&unit| filler.commit(blocks, unit).and_then(|()| committed(unit)))
}

/// Builds the kernel in RAM, with no store.
///
/// # Errors
/// If the input is bad, or the kernel does not fit.
pub fn into_memory(rows: &dyn Rows, memory: Memory, progress: &dyn Progress) -> Result<Slices> {
    let shape = rows.survey().shape();
    memory.ensure(shape.bytes_in_memory().saturating_add(block_bytes(rows, 1)), "the kernel", SMALLER_KERNEL)?;
    let block = block_size(rows, memory.usable() - shape.bytes_in_memory()).min(64);
    let (mut slices, mut filler) = (Slices::zeros(shape)?, BlockFiller::new(rows, 0));
    progress.begin("sources", shape.sources as u64, 0);
    for first in (0..shape.sources).step_by(block) {
        let sources = Vec::from_iter(first..shape.sources.min(first + block));
        filler.fill(&sources)?;
        let values = filler.filled(sources.len());
        slices.iter_mut().zip(values.outer_iter()).par_for_each(|(mut slice, values)| slice.set_rows(first, values));
        progress.advance(values.dim().1 as u64);
        progress.check()?;
    }
    Ok(slices)
}

/// What a block may take of `room`, where the machines that compute it may have less than this one.
fn room_for_a_block(room: u64) -> u64 {
    (room / 2).min(2 << 30)
}

fn block_size(rows: &dyn Rows, room: u64) -> usize {
    sources_in_block(rows.survey().shape(), CHUNK_BYTES, |sources| block_bytes(rows, sources) <= room_for_a_block(room))
}

/// Sources in a dense block whose chunks aim for `chunk_bytes`: whole panels of the layout in RAM if that many `fit`,
/// and at least one.
pub(crate) fn sources_in_block(shape: Shape, chunk_bytes: u64, fit: impl Fn(usize) -> bool) -> usize {
    let most = ((chunk_bytes / (8 * shape.receivers as u64)) as usize / 32).max(1) * 32;
    // The last chunk is filled up with zeros, so the blocks should come out even.
    let wanted = shape.sources.div_ceil(shape.sources.div_ceil(most)).next_multiple_of(32);
    std::iter::successors(Some(wanted.min(shape.sources)), |sources| Some(sources / 2))
        .take_while(|&sources| sources > 0)
        .find(|&sources| fit(sources))
        .unwrap_or(1)
}
