//! Orders the steps of a graph: what shares a pass, and what is kept instead of being computed twice.

use std::collections::{BTreeMap, HashMap, HashSet};

use redatum_error::{Result, ensure};

use super::graph::{Action, Graph, Mixing, Node, NodeId, Shared, Value};
use crate::expression::{Axis, Restriction};
use crate::layout::Block;
use crate::spatial_fft::SpatialFft;
use crate::{KernelSpec, Layout, Operator, RealFft, Support};

/// A step that is used twice is computed twice, unless it costs more than this many sweeps over a trace.
const CHEAP: usize = 4;
/// What an FFT costs, in those sweeps.
const FFT_COST: usize = 16;
/// Any step that costs more is kept, which bounds the recursion and its scratch space.
const COSTLY: usize = 128;
/// The tables of a long FFT take tens of megabytes.
const MAX_FFT_LENGTHS: usize = 8;

/// Where the traces of a node come from.
pub(super) enum Source {
    /// Its action on its operands.
    Computed,
    /// A block of the temporaries.
    Kept(Block),
    /// The output of a pass.
    Product { pass: usize, direction: usize, slot: usize },
}

/// The uses of one kernel that do not wait for each other: the operands of K, and those of Kᵀ.
pub(super) struct KernelPass {
    pub kernel: KernelSpec,
    pub operands: [Vec<NodeId>; 2],
}

impl KernelPass {
    /// The traces that go in, and that come out, in a direction.
    pub fn traces(&self, direction: usize) -> [usize; 2] {
        let (sources, receivers) = (self.kernel.shape.sources, self.kernel.shape.receivers);
        if direction == 0 { [receivers, sources] } else { [sources, receivers] }
    }
}

pub(super) enum Step {
    Keep(NodeId, Block),
    /// Stores the operand of a node, and turns it into the node in place.
    Mix(NodeId, Block, Mixing),
    Pass(usize),
}

/// An operator, ready to be applied to columns of one layout again and again.
pub struct Plan {
    pub(super) nodes: Vec<Node>,
    pub(super) sources: Vec<Source>,
    pub(super) steps: Vec<Step>,
    pub(super) passes: Vec<KernelPass>,
    pub(super) outputs: Vec<Value>,
    pub(super) input: Layout,
    pub(super) output: Layout,
    pub(super) temporaries: Layout,
    pub(super) ffts: HashMap<usize, RealFft>,
    /// By the number of traces, and the grid and direction.
    pub(super) spatial_ffts: HashMap<(usize, Mixing), SpatialFft>,
    /// For each restriction whose traces are put back: the pairs (trace that it gives, trace that it takes), sorted.
    pub(super) placements: HashMap<Shared<Restriction>, Vec<(usize, usize)>>,
    /// Floats that a thread needs to pull one trace.
    pub(super) scratch: usize,
}

impl Plan {
    /// Plans `operator` for columns stored as `input`. The output holds every sample that can be other than zero.
    ///
    /// # Errors
    /// If the operator's parts do not fit together, or it is too large.
    pub fn new(operator: &Operator, input: &Layout) -> Result<Self> {
        let (Graph { nodes, .. }, outputs) = Graph::of(operator, input)?;
        let output = Layout::new(operator.range()?.iter().zip(&outputs).map(|(&space, value)| {
            (space, value.map_or(Support::new(1, 0, space.width()), |node| nodes[node].support))
        }));
        let mut plan = Self {
            sources: nodes.iter().map(|_| Source::Computed).collect(),
            nodes,
            steps: Vec::new(),
            passes: Vec::new(),
            outputs,
            input: input.clone(),
            output,
            temporaries: Layout::default(),
            ffts: HashMap::new(),
            spatial_ffts: HashMap::new(),
            placements: HashMap::new(),
            scratch: 0,
        };
        let uses = plan.count_uses();
        plan.order_steps(&uses);
        plan.prepare_tools(&uses)?;
        Ok(plan)
    }

    /// Writes its output in another layout of the same spaces, dropping the samples outside it.
    #[must_use]
    pub fn with_output(self, output: &Layout) -> Self {
        assert_eq!(self.output.spaces(), output.spaces(), "the layout does not fit the operator");
        Self { output: output.clone(), ..self }
    }

    /// How its input is stored.
    pub(crate) fn input(&self) -> &Layout {
        &self.input
    }

    /// How its output is stored.
    pub fn output(&self) -> &Layout {
        &self.output
    }

    /// Passes over a kernel in one application.
    pub fn passes(&self) -> usize {
        self.passes.len()
    }

    /// FFTs of a field in one application, in either direction.
    pub fn transforms(&self) -> usize {
        let is_used_fft =
            |(node, uses): &(&Node, usize)| *uses > 0 && matches!(node.action, Action::Fft | Action::InverseFft);
        self.nodes.iter().zip(self.count_uses()).filter(is_used_fft).count()
    }

    /// Bytes of working space for each column, besides its input and output.
    pub fn bytes_per_column(&self) -> u64 {
        let spectra = |pass: &KernelPass, side: usize| -> u64 {
            let traces = (0..2).map(|direction| (pass.operands[direction].len() * pass.traces(direction)[side]) as u64);
            traces.sum::<u64>().saturating_mul(8 * pass.kernel.shape.frequencies as u64)
        };
        let inputs = self.passes.iter().map(|pass| spectra(pass, 0)).max().unwrap_or(0);
        let outputs = self.passes.iter().map(|pass| spectra(pass, 1));
        outputs.chain([inputs, 4 * self.temporaries.floats() as u64]).fold(0, u64::saturating_add)
    }

    /// Bytes of scratch space for each thread.
    pub fn bytes_per_thread(&self) -> u64 {
        4 * self.scratch as u64
    }

    /// Zero for the nodes that no output needs.
    fn count_uses(&self) -> Vec<usize> {
        let mut uses = vec![0; self.nodes.len()];
        self.outputs.iter().flatten().for_each(|&node| uses[node] += 1);
        for (id, node) in self.nodes.iter().enumerate().rev() {
            if uses[id] > 0 {
                node.operands.iter().for_each(|&operand| uses[operand] += 1);
            }
        }
        uses
    }

    fn order_steps(&mut self, uses: &[usize]) {
        // A node's level is the number of passes that must come before it.
        let (mut levels, mut costs) = (vec![0; uses.len()], vec![0; uses.len()]);
        let mut stages: BTreeMap<usize, (Vec<NodeId>, Vec<NodeId>)> = BTreeMap::new();
        let used_nodes = || self.nodes.iter().enumerate().filter(|&(id, _)| uses[id] > 0);
        // A Radon transform reads each trace of its operand once for each trace that it gives.
        let radons = used_nodes().filter(|(_, node)| matches!(node.action, Action::Radon { .. }));
        let read_often: HashSet<_> = radons.map(|(_, node)| node.operands[0]).collect();
        for (id, node) in used_nodes() {
            levels[id] = node.operands.iter().map(|&operand| levels[operand]).max().unwrap_or(0);
            let is_transform = matches!(node.action, Action::Fft | Action::InverseFft | Action::Radon { .. });
            let own_cost = if is_transform { FFT_COST } else { 1 };
            let must_be_kept = matches!(node.action, Action::Mix(_)) || read_often.contains(&id);
            let cost = own_cost + node.operands.iter().map(|&operand| costs[operand]).sum::<usize>();
            costs[id] = if let Action::Kernel { .. } = node.action {
                levels[id] += 1;
                stages.entry(levels[id]).or_default().0.push(id);
                1
            } else if must_be_kept || cost > COSTLY || (cost > CHEAP && uses[id] > 1) {
                stages.entry(levels[id]).or_default().1.push(id);
                1
            } else {
                cost
            };
        }
        for (products, kept) in stages.into_values() {
            let first_pass = self.passes.len();
            products.into_iter().for_each(|product| self.join_pass(first_pass, product));
            self.steps.extend((first_pass..self.passes.len()).map(Step::Pass));
            for id in kept {
                let block = self.temporaries.push(self.nodes[id].space, self.nodes[id].support);
                self.sources[id] = Source::Kept(block);
                self.steps.push(if let Action::Mix(mixing) = self.nodes[id].action {
                    Step::Mix(id, block, mixing)
                } else {
                    Step::Keep(id, block)
                });
            }
        }
    }

    /// Adds a product to its kernel's pass among those from `first_pass` on.
    fn join_pass(&mut self, first_pass: usize, product: NodeId) {
        let Action::Kernel { kernel, transposed } = self.nodes[product].action else { unreachable!("not a product") };
        let pass =
            (first_pass..self.passes.len()).find(|&pass| self.passes[pass].kernel == kernel).unwrap_or_else(|| {
                self.passes.push(KernelPass { kernel, operands: Default::default() });
                self.passes.len() - 1
            });
        let direction = usize::from(transposed);
        let operands = &mut self.passes[pass].operands[direction];
        self.sources[product] = Source::Product { pass, direction, slot: operands.len() };
        operands.push(self.nodes[product].operands[0]);
    }

    fn prepare_tools(&mut self, uses: &[usize]) -> Result<()> {
        let mut needs = vec![0; uses.len()];
        for (id, node) in self.nodes.iter().enumerate().filter(|&(id, _)| uses[id] > 0) {
            let operand = node.operands.first().map_or(node.space, |&operand| self.nodes[operand].space);
            let mut below = node.operands.iter().map(|&operand| needs[operand]).max().unwrap_or(0);
            match &node.action {
                Action::Fft | Action::InverseFft => {
                    let length = if node.action == Action::Fft { operand.samples } else { node.space.samples };
                    below =
                        below.max(self.ffts.entry(length).or_insert_with(|| RealFft::for_a_plan(length)).scratch_len());
                    ensure!(
                        self.ffts.len() <= MAX_FFT_LENGTHS,
                        "the operator has FFTs of more than {MAX_FFT_LENGTHS} lengths"
                    );
                }
                Action::Extend(restriction) if restriction.axis == Axis::Traces => {
                    self.placements.entry(restriction.clone()).or_insert_with(|| {
                        let mut pairs: Vec<_> = restriction.indices.iter().copied().zip(0..).collect();
                        pairs.sort_unstable();
                        pairs
                    });
                }
                &Action::Mix(mixing @ Mixing::SpatialFft { lines, inverse }) => {
                    let traces = node.space.traces;
                    let fft = self.spatial_ffts.entry((traces, mixing));
                    below = below.max(fft.or_insert_with(|| SpatialFft::new(traces, lines, inverse)).scratch_len());
                    ensure!(
                        self.spatial_ffts.len() <= MAX_FFT_LENGTHS,
                        "the operator has more than {MAX_FFT_LENGTHS} different spatial FFTs, inverse ones included"
                    );
                }
                Action::Input(_)
                | Action::Kernel { .. }
                | Action::KeepEndsReal(_)
                | Action::ChangeBand
                | Action::Reverse
                | Action::Scale(_)
                | Action::Window(_)
                | Action::Gate(_)
                | Action::Diagonal { .. }
                | Action::Restrict(_)
                | Action::Extend(_)
                | Action::Radon { .. }
                | Action::Mix(Mixing::SwapColumnsAndTraces)
                | Action::Sum => {}
            }
            let need = super::trace::padded(operand.width()) + below;
            self.scratch = self.scratch.max(super::trace::padded(node.space.width()) + need);
            needs[id] = if let Source::Computed = self.sources[id] { need } else { 0 };
        }
        Ok(())
    }
}
