//! Where the batches go of a method that gives a kernel. Its units are sources, and its store takes them by the block.

use std::collections::hash_map::{Entry, HashMap};

use ndarray::{ArrayView3, ArrayViewMut3, Axis, s};
use num_complex::Complex32;
use redatum_error::{Result, bad_input, ensure};
use redatum_kernel::{Buffer, Compression, Shape, Slices, TILE};
use redatum_ops::parallel::InParallel;
use redatum_ops::solve::{Report, Stop};
use redatum_seismic::Survey;
use redatum_store::kernel::{KernelBlocks, Layout};
use redatum_store::{Attributes, Batch, Destination, Progress, SolvedRows, Store, Writer};

use crate::build::{SMALLER_KERNEL, sources_in_block};
use crate::{Ending, InMemory, Memory};

/// The size that a dense chunk aims for. Smaller ones cost a sync each, and larger ones leave workers idle.
const CHUNK_BYTES: u64 = 1 << 18;

pub(crate) enum KernelSink {
    Memory { survey: Survey, slices: Slices, reports: Vec<Report> },
    Store { writer: Box<Writer>, assembly: Assembly },
}

impl KernelSink {
    pub fn in_memory(survey: &Survey, compression: Compression, memory: Memory) -> Result<Self> {
        ensure!(!compression.is_tiled(), "a compressed kernel needs a store; give `out`");
        let shape = survey.shape();
        memory.ensure(shape.bytes_in_memory(), "the resulting kernel", SMALLER_KERNEL)?;
        let reports = vec![Report::new(Vec::new(), Stop::Converged); shape.sources];
        Ok(Self::Memory { survey: survey.clone(), slices: Slices::zeros(shape)?, reports })
    }

    /// Begins or resumes a store that has these settings.
    pub fn open(
        (survey, settings): (&Survey, Attributes),
        compression: Compression,
        destination: &Destination,
        memory: Memory,
        progress: &dyn Progress,
    ) -> Result<Self> {
        let shape = survey.shape();
        let fit = |sources| Shape { sources, ..shape }.bytes() <= memory.usable() / 8;
        let block = sources_in_block(shape, CHUNK_BYTES, fit);
        let layout =
            Layout { encoding: &compression.into(), block, is_regularised: false, is_reciprocal: &|| Ok(false) };
        let mut writer = KernelBlocks::create(destination, (survey, settings), layout, progress)?;
        SolvedRows::add_to(&mut writer, shape.sources, compression.is_tiled().then_some(TILE))?;
        let assembly = Assembly::new(writer.store(), shape)?;
        Ok(Self::Store { writer: writer.into(), assembly })
    }

    pub fn writer(&mut self) -> Option<&mut Writer> {
        if let Self::Store { writer, .. } = self { Some(writer) } else { None }
    }

    /// The memory that it takes. Two batches may each end one block and begin the next.
    pub fn bytes(&self) -> u64 {
        match self {
            Self::Memory { slices, .. } => slices.shape().bytes_in_memory(),
            Self::Store { assembly, .. } => assembly.block_bytes() * assembly.blocks.len().min(3) as u64,
        }
    }

    /// The sources that no earlier run finished, block by block.
    pub fn pending(&self) -> Vec<usize> {
        match self {
            Self::Memory { reports, .. } => (0..reports.len()).collect(),
            Self::Store { writer, assembly } => assembly.sources_of(&writer.pending()),
        }
    }

    pub fn commit(&mut self, sources: &[usize], batch: Batch) -> Result<()> {
        match self {
            Self::Store { writer, assembly } => assembly.add(writer.store(), sources, batch),
            Self::Memory { slices, reports, .. } => {
                let rows = rows_of(&batch, sources.len(), slices.shape())?;
                slices.iter_mut().zip(rows.axis_iter(Axis(1))).par_for_each(|(mut slice, rows)| {
                    // With nothing to resume, the sources of a batch follow each other.
                    slice.set_rows(sources[0], rows.as_standard_layout().view());
                });
                sources.iter().zip(batch.reports).for_each(|(&source, report)| reports[source] = report);
                Ok(())
            }
        }
    }

    /// How each source ended, whichever run solved it.
    pub fn endings(&self) -> Result<Vec<Ending>> {
        match self {
            Self::Memory { reports, .. } => Ok(reports.iter().map(|report| Ending::of(&report.residuals)).collect()),
            Self::Store { writer, assembly } => {
                let solved = SolvedRows::new(writer.store())?;
                let mut endings = vec![Ending::of(&[]); assembly.shape.sources];
                for (block, sources) in assembly.blocks.iter().enumerate() {
                    for (&source, (residual, iterations)) in sources.iter().zip(solved.read(block)?) {
                        endings[source] = Ending { residual, iterations };
                    }
                }
                Ok(endings)
            }
        }
    }

    /// Marks a store complete, or hands the kernel over.
    pub fn finish(self) -> Result<Option<InMemory>> {
        match self {
            Self::Memory { survey, slices, .. } => Ok(Some(InMemory::Kernel(slices, survey))),
            Self::Store { writer, .. } => KernelBlocks::finish(*writer).map(|()| None),
        }
    }
}

/// Gathers the rows of batches until they make a block of a store.
pub(crate) struct Assembly {
    shape: Shape,
    /// The sources of each block, ascending.
    blocks: Vec<Vec<usize>>,
    /// The block of each source.
    block_of: Vec<usize>,
    /// The blocks that are begun: their `[frequency, source, receiver]`, and the reports that have come.
    begun: HashMap<usize, (Buffer<Complex32>, Vec<Option<Report>>)>,
}

impl Assembly {
    pub fn new(store: &Store, shape: Shape) -> Result<Self> {
        let layout = KernelBlocks::new(store)?;
        let blocks: Vec<_> =
            (0..).map(|block| layout.sources(block)).take_while(|sources| !sources.is_empty()).collect();
        let mut block_of = vec![0; shape.sources];
        for (block, sources) in blocks.iter().enumerate() {
            sources.iter().for_each(|&source| block_of[source] = block);
        }
        Ok(Self { shape, blocks, block_of, begun: HashMap::new() })
    }

    /// The memory that one block takes.
    pub fn block_bytes(&self) -> u64 {
        Shape { sources: self.blocks[0].len(), ..self.shape }.bytes()
    }

    /// The sources of those of these blocks that exist.
    pub fn sources_of(&self, blocks: &[usize]) -> Vec<usize> {
        blocks.iter().filter_map(|&block| self.blocks.get(block)).flatten().copied().collect()
    }

    /// Takes a batch, and commits every block that it completes.
    pub fn add(&mut self, store: &Store, sources: &[usize], batch: Batch) -> Result<()> {
        let Shape { frequencies, receivers, .. } = self.shape;
        let rows = rows_of(&batch, sources.len(), self.shape)?;
        for ((&source, row), report) in sources.iter().zip(rows.outer_iter()).zip(&batch.reports) {
            let block = self.block_of[source];
            let members = &self.blocks[block];
            let shape = (frequencies, members.len(), receivers);
            let (values, reports) = match self.begun.entry(block) {
                Entry::Occupied(begun) => begun.into_mut(),
                Entry::Vacant(new) => new.insert((Buffer::zeros(shape.0 * shape.1 * shape.2)?, vec![None; shape.1])),
            };
            let mut values = ArrayViewMut3::from_shape(shape, values).expect("sized above");
            let place = members.partition_point(|&member| member < source);
            values.slice_mut(s![.., place, ..]).assign(&row);
            reports[place] = Some(report.clone());
            if let Some(reports) = reports.iter().map(Option::as_ref).collect::<Option<Vec<_>>>() {
                let layout = KernelBlocks::new(store)?;
                let mut written = layout.block(block);
                written.write(values.view())?;
                SolvedRows::new(store)?.write(block, &reports)?;
                written.commit(1)?;
                self.begun.remove(&block);
            }
        }
        Ok(())
    }
}

/// The `[source, frequency, receiver]` of a batch.
fn rows_of(batch: &Batch, sources: usize, shape: Shape) -> Result<ArrayView3<'_, Complex32>> {
    let floats = batch.arrays.first().and_then(|array| array.as_slice()).filter(|_| batch.reports.len() == sources);
    let values = floats.and_then(|floats| bytemuck::try_cast_slice(floats).ok());
    let rows =
        values.and_then(|values| ArrayView3::from_shape((sources, shape.frequencies, shape.receivers), values).ok());
    rows.ok_or_else(|| bad_input!("a batch does not have the rows that its method announced"))
}
