//! Where the batches of a method go: into arrays in memory, or into a store.

mod kernel;

use ndarray::{Array3, s};
use rayon::prelude::*;
use redatum_error::{Result, ensure};
use redatum_ops::solve::{Report, Stop};
use redatum_store::{Batch, Outline, Solved, Writer};

use crate::{Ending, InMemory, Memory};
pub(crate) use kernel::{Assembly, KernelSink};

pub(crate) enum Sink {
    Memory { outline: Box<Outline>, arrays: Vec<Array3<f32>>, reports: Vec<Report> },
    Store(Box<Writer>),
    Kernel(Box<KernelSink>),
}

impl Sink {
    /// Arrays for the whole result, if they fit.
    pub fn in_memory(outline: &Outline, memory: Memory) -> Result<Self> {
        let units = outline.units.length();
        let shapes: Vec<_> = outline.outputs.iter().map(|output| outline.unit_shape(output)).collect();
        let floats = shapes.iter().map(|&[traces, samples]| (traces * samples) as u64).sum::<u64>();
        memory.ensure(
            floats.saturating_mul(4 * units as u64),
            "holding the results",
            "Ask for fewer at a time, or give `out`",
        )?;
        Ok(Self::Memory {
            outline: Box::new(outline.clone()),
            arrays: shapes.into_iter().map(|[traces, samples]| Array3::zeros((units, traces, samples))).collect(),
            reports: vec![Report::new(Vec::new(), Stop::Converged); units],
        })
    }

    /// The writer of its store, if it has one.
    pub fn writer(&mut self) -> Option<&mut Writer> {
        match self {
            Self::Memory { .. } => None,
            Self::Store(writer) => Some(writer),
            Self::Kernel(sink) => sink.writer(),
        }
    }

    /// The memory that it takes once it is full.
    pub fn bytes(&self) -> u64 {
        match self {
            Self::Memory { arrays, .. } => arrays.iter().map(|array| 4 * array.len() as u64).sum(),
            Self::Store(_) => 0,
            Self::Kernel(sink) => sink.bytes(),
        }
    }

    /// The units that no earlier run finished.
    pub fn pending(&self) -> Vec<usize> {
        match self {
            Self::Memory { reports, .. } => (0..reports.len()).collect(),
            Self::Store(writer) => writer.pending(),
            Self::Kernel(sink) => sink.pending(),
        }
    }

    pub fn commit(&mut self, outline: &Outline, units: &[usize], batch: Batch) -> Result<()> {
        let (arrays, reports) = match self {
            Self::Memory { arrays, reports, .. } => (arrays, reports),
            Self::Store(writer) => return Solved::new(writer.store())?.commit(outline, units, &batch),
            Self::Kernel(sink) => return sink.commit(units, batch),
        };
        let fits =
            |(array, given): (&Array3<f32>, &Array3<f32>)| given.dim() == (units.len(), array.dim().1, array.dim().2);
        ensure!(
            batch.arrays.len() == arrays.len()
                && arrays.iter().zip(&batch.arrays).all(fits)
                && batch.reports.len() == units.len(),
            "a batch does not have the arrays that its method announced"
        );
        for (place, (&unit, report)) in units.iter().zip(batch.reports).enumerate() {
            reports[unit] = report;
            for (array, given) in arrays.iter_mut().zip(&batch.arrays) {
                array.slice_mut(s![unit, .., ..]).assign(&given.slice(s![place, .., ..]));
            }
        }
        Ok(())
    }

    /// How each unit ended, whichever run solved it.
    pub fn endings(&self) -> Result<Vec<Ending>> {
        match self {
            Self::Kernel(sink) => sink.endings(),
            Self::Memory { reports, .. } => Ok(reports.iter().map(|report| Ending::of(&report.residuals)).collect()),
            Self::Store(writer) => {
                let solved = Solved::new(writer.store())?;
                let read = |unit| Ok(Ending::of(&solved.residuals(unit)?));
                writer.store().in_parallel(|| (0..solved.count()).into_par_iter().map(read).collect())
            }
        }
    }

    /// Each unit's values of a small output.
    pub fn rows(&self, name: &str) -> Result<Vec<Vec<f32>>> {
        match self {
            Self::Memory { outline, arrays, .. } => {
                let named = outline.outputs.iter().zip(arrays).filter(|(output, _)| output.name == name);
                Ok(named.flat_map(|(_, array)| array.outer_iter().map(|row| row.iter().copied().collect())).collect())
            }
            Self::Store(writer) => Solved::new(writer.store())?.rows(name),
            Self::Kernel(_) => Ok(Vec::new()),
        }
    }

    /// Marks a store complete, or hands the arrays over.
    pub fn finish(self) -> Result<Option<InMemory>> {
        match self {
            Self::Memory { outline, arrays, reports } => {
                Ok(Some(InMemory::Arrays { outline: *outline, arrays, reports }))
            }
            Self::Store(writer) => writer.finish().map(|()| None),
            Self::Kernel(sink) => sink.finish(),
        }
    }
}
