//! Runs a plan on a batch of columns, on all threads, in working space that is allocated once.

use ndarray::{ArrayView3, ArrayViewMut2, ArrayViewMut3, Axis, ShapeBuilder, StrideShape, s};
use num_complex::Complex32;
use rayon::prelude::*;
use redatum_error::{Result, ensure};
use redatum_kernel::{Buffer, Columns, Pass};

use super::ahead;
use super::graph::{Mixing, NodeId};
use super::schedule::{KernelPass, Plan, Step};
use super::trace::Reader;
use crate::layout::Block;
use crate::patch::Patch;
use crate::reciprocity::for_each_pair;
use crate::{Field, KernelSpec, Kernels, Layout, Operator, Support};

/// Traces that a thread takes at a time.
const TRACES_PER_TASK: usize = 64;

/// One column's way into and out of a plan.
pub struct Port<'a> {
    /// The column's number, which selects its weights.
    pub column: usize,
    /// In the plan's input layout.
    pub input: &'a [f32],
    /// Overwritten, in the plan's output layout.
    pub output: &'a mut [f32],
}

/// Where the `[frequency, column, trace]` of one direction of a pass lie in a buffer.
#[derive(Clone, Copy)]
pub(super) struct Spectra {
    pub offset: usize,
    pub stride: usize,
    pub traces: usize,
    frequencies: usize,
    columns: usize,
}

impl Spectra {
    /// Both directions, for the inputs (side 0) or outputs (side 1) of a pass.
    pub fn of(pass: &KernelPass, side: usize, batch: usize) -> [Self; 2] {
        let mut offset = 0;
        [0, 1].map(|direction| {
            let (columns, traces) = (pass.operands[direction].len() * batch, pass.traces(direction)[side]);
            // An odd number of cache lines, or all the frequencies of a trace could fall into one cache set.
            let stride = if columns == 0 { 0 } else { 8 * ((columns * traces).div_ceil(8) | 1) };
            let spectra = Self { offset, stride, traces, frequencies: pass.kernel.shape.frequencies, columns };
            offset = spectra.end();
            spectra
        })
    }

    fn end(self) -> usize {
        self.offset + self.frequencies * self.stride
    }

    fn shape(self) -> StrideShape<ndarray::Ix3> {
        (self.frequencies, self.columns, self.traces).strides((self.stride, self.traces, 1))
    }

    fn view_mut(self, values: &mut [Complex32]) -> ArrayViewMut3<'_, Complex32> {
        ArrayViewMut3::from_shape(self.shape(), values).expect("the buffer was sized for it")
    }

    fn columns<'a>(self, input: &'a [Complex32], to: Self, output: &'a mut [Complex32]) -> Columns<'a> {
        if self.columns == 0 {
            return Columns::none(self.frequencies);
        }
        let input = ArrayView3::from_shape(self.shape(), &input[self.offset..]).expect("the buffer was sized for it");
        Columns { input, output: to.view_mut(output) }
    }
}

/// Applies plans. It keeps its working space from one application to the next.
pub struct Evaluator<'k> {
    kernels: &'k dyn Kernels,
    operands: Buffer<Complex32>,
    products: Vec<Buffer<Complex32>>,
    temporaries: Buffer<f32>,
    passes: u64,
}

impl<'k> Evaluator<'k> {
    /// An evaluator whose products `kernels` answers.
    pub fn new(kernels: &'k dyn Kernels) -> Self {
        Self { kernels, operands: Buffer::default(), products: Vec::new(), temporaries: Buffer::default(), passes: 0 }
    }

    /// Passes over a kernel so far.
    pub fn passes(&self) -> u64 {
        self.passes
    }

    /// Runs `work` with the kernel between these ascending `stations` alone, which are its sources and receivers alike.
    ///
    /// # Errors
    /// If that patch cannot be read, or `work` fails.
    pub fn on_patch<T>(
        &mut self,
        kernel: KernelSpec,
        stations: &[usize],
        work: impl FnOnce(&mut Evaluator<'_>, KernelSpec) -> Result<T>,
    ) -> Result<T> {
        let patch = Patch::new(self.kernels, kernel, stations)?;
        let mut evaluator = Evaluator::new(&patch);
        let result = work(&mut evaluator, patch.spec);
        self.passes += evaluator.passes;
        result
    }

    /// A x, for a caller's fields.
    ///
    /// # Errors
    /// If the fields do not fit the operator or are not finite, or as [`Evaluator::run`].
    pub fn apply(&mut self, operator: &Operator, fields: &[Field]) -> Result<Vec<Field>> {
        let (layout, inputs) = Layout::pack(fields, operator.domain()?, operator.columns()?)?;
        let plan = Plan::new(operator, &layout)?;
        let outputs = self.map(&plan, &inputs)?;
        drop(inputs);
        Ok(plan.output.unpack(&outputs))
    }

    /// Runs a plan on each of `inputs`, into new columns.
    ///
    /// # Errors
    /// As [`Evaluator::run`].
    pub fn map<T: AsRef<[f32]> + Sync>(&mut self, plan: &Plan, inputs: &[T]) -> Result<Vec<Buffer<f32>>> {
        let with_output = |(column, input)| Ok((column, input, Buffer::zeros(plan.output.floats())?));
        let mut columns: Vec<(usize, &T, _)> = inputs.iter().enumerate().map(with_output).collect::<Result<_>>()?;
        self.run(plan, &mut columns, |(column, input, output)| Port {
            column: *column,
            input: (*input).as_ref(),
            output,
        })?;
        Ok(columns.into_iter().map(|column| column.2).collect())
    }

    /// Runs a plan on columns that the caller owns.
    ///
    /// # Errors
    /// If a kernel cannot be reached, or memory is refused.
    pub fn run<C: Send>(
        &mut self,
        plan: &Plan,
        columns: &mut [C],
        port: impl Fn(&mut C) -> Port<'_> + Sync,
    ) -> Result<()> {
        let count = columns.len();
        if count == 0 {
            return Ok(());
        }
        let Self { kernels, operands, products, temporaries, passes } = self;
        products.resize_with(products.len().max(plan.passes.len()), Buffer::default);
        let kept_floats = plan.temporaries.floats().max(1);
        let temporaries = temporaries.scratch(count.saturating_mul(kept_floats))?;
        let blank =
            Reader { plan, column: 0, position: 0, columns: count, input: &[], temporaries: &[], products: &[] };

        for step in &plan.steps {
            match *step {
                Step::Keep(node, block) => {
                    let lanes = columns.par_iter_mut().zip(temporaries.par_chunks_mut(kept_floats)).enumerate();
                    lanes.for_each(|(position, (lane, kept))| {
                        let (Port { column, input, .. }, (earlier, later)) =
                            (port(lane), kept.split_at_mut(block.offset));
                        let reader = Reader { column, position, input, temporaries: earlier, products, ..blank };
                        fill_block(reader, Reader::compute, node, block.support, &mut later[..block.floats().len()]);
                    });
                }
                Step::Mix(node, block, mixing) => {
                    let operand = plan.nodes[node].operands[0];
                    let lanes = columns.par_iter_mut().zip(temporaries.par_chunks_mut(kept_floats)).enumerate();
                    lanes.for_each(|(position, (lane, kept))| {
                        let Port { column, input, .. } = port(lane);
                        let (earlier, later) = kept.split_at_mut(block.offset);
                        let reader = Reader { column, position, input, temporaries: earlier, products, ..blank };
                        fill_block(reader, Reader::read, operand, block.support, &mut later[..block.floats().len()]);
                    });
                    mix(plan, mixing, block, temporaries, count)?;
                }
                Step::Pass(index) => {
                    let pass = &plan.passes[index];
                    let (from, to) = (Spectra::of(pass, 0, count), Spectra::of(pass, 1, count));
                    let operands = operands.scratch(from[1].end())?;
                    for (spectra, nodes) in from.iter().zip(&pass.operands) {
                        for (slot, &node) in nodes.iter().enumerate() {
                            let whole = spectra.view_mut(&mut operands[spectra.offset..]);
                            let mut batch = whole.slice_move(s![.., slot * count..(slot + 1) * count, ..]);
                            let lanes = columns.par_iter_mut().zip(temporaries.par_chunks(kept_floats));
                            lanes.zip(batch.axis_iter_mut(Axis(1))).enumerate().for_each(
                                |(position, ((lane, temporaries), spectra))| {
                                    let Port { column, input, .. } = port(lane);
                                    fill_spectra(
                                        Reader { column, position, input, temporaries, products, ..blank },
                                        node,
                                        spectra,
                                    );
                                },
                            );
                        }
                    }
                    let (forward, transposed) = products[index].scratch(to[1].end())?.split_at_mut(to[1].offset);
                    let forward = from[0].columns(operands, to[0], forward);
                    let transposed = from[1].columns(operands, to[1], transposed);
                    kernels.multiply(&pass.kernel, Pass { forward, transposed })?;
                    *passes += 1;
                }
            }
        }

        let lanes = columns.par_iter_mut().zip(temporaries.par_chunks(kept_floats)).enumerate();
        lanes.for_each(|(position, (lane, temporaries))| {
            let Port { column, input, output } = port(lane);
            let reader = Reader { column, position, input, temporaries, products, ..blank };
            for (block, value) in plan.output.blocks.iter().zip(&plan.outputs) {
                match *value {
                    Some(node) => fill_block(reader, Reader::read, node, block.support, &mut output[block.floats()]),
                    None => output[block.floats()].fill(0.0),
                }
            }
        });
        Ok(())
    }
}

/// Mixes a block in place, in the temporaries of `count` columns.
fn mix(plan: &Plan, mixing: Mixing, block: Block, temporaries: &mut [f32], count: usize) -> Result<()> {
    let traces = block.space.traces;
    match mixing {
        Mixing::SpatialFft { .. } => {
            let fft = &plan.spatial_ffts[&(traces, mixing)];
            let columns = temporaries.par_chunks_mut(temporaries.len() / count);
            columns.for_each(|kept| fft.transform(bytemuck::cast_slice_mut(&mut kept[block.floats()])));
        }
        Mixing::SwapColumnsAndTraces => {
            ensure!(count == traces, "swapping columns and traces needs all {traces} columns at once, not {count}");
            for_each_pair(temporaries, count, block.floats(), <[f32]>::swap_with_slice);
        }
    }
    Ok(())
}

fn fill_block<'a>(
    reader: Reader<'a>,
    pull: fn(&Reader<'a>, NodeId, usize, &mut [f32], &mut [f32]),
    node: NodeId,
    support: Support,
    block: &mut [f32],
) {
    block.par_chunks_mut(TRACES_PER_TASK * support.stored()).enumerate().for_each(|(task, traces)| {
        reader.with_scratch(node, |values, scratch| {
            for (stored, trace) in traces.chunks_exact_mut(support.stored()).zip(task * TRACES_PER_TASK..) {
                ahead::next_trace(stored);
                if support.is_all() {
                    pull(&reader, node, trace, stored, scratch);
                } else {
                    pull(&reader, node, trace, values, scratch);
                    support.pack(values, stored);
                }
            }
        });
    });
}

/// Fills `spectra[frequency, trace]`.
fn fill_spectra(reader: Reader<'_>, node: NodeId, mut spectra: ArrayViewMut2<'_, Complex32>) {
    spectra.axis_chunks_iter_mut(Axis(1), TRACES_PER_TASK).into_par_iter().enumerate().for_each(
        |(task, mut traces)| {
            reader.with_scratch(node, |values, scratch| {
                for (mut spectrum, trace) in traces.columns_mut().into_iter().zip(task * TRACES_PER_TASK..) {
                    ahead::next_spectra(spectrum.as_ptr(), trace, spectrum.len(), spectrum.strides()[0] as usize);
                    reader.read(node, trace, values, scratch);
                    spectrum.assign(&ndarray::aview1(bytemuck::cast_slice::<_, Complex32>(values)));
                }
            });
        },
    );
}
