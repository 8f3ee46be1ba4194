//! Some of an array's gathers and traces, in any order, read ahead where gathers lie interleaved.

use std::ops::Range;
use std::sync::{Arc, Mutex, PoisonError};

use ndarray::{Array2, Array3, ArrayView2, ArrayViewMut2, Axis};
use redatum_error::{Result, ensure};
use redatum_store::{Gathers, digest};
use serde::{Deserialize, Serialize};

/// Indices into the array.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Kept {
    pub gathers: Vec<usize>,
    pub traces: Vec<usize>,
    /// Gathers that are read at once.
    pub stripe: usize,
}

/// Gathers as the array gave them.
struct Stripe {
    covers: Range<usize>,
    /// Of the array, ascending.
    indices: Vec<usize>,
    values: Array3<f32>,
}

pub(super) struct Subset {
    array: Box<dyn Gathers>,
    kept: Kept,
    held: Mutex<Option<Arc<Stripe>>>,
}

impl Kept {
    /// Reads ahead by as many gathers as fit in `bytes`, if that saves going over the same data again.
    pub fn new(gathers: Vec<usize>, traces: Vec<usize>, array: &dyn Gathers, bytes: u64) -> Self {
        let (fitting, grain) = ((bytes / (array.gather_bytes() + array.working_bytes()[1])) as usize, array.grain());
        Self { stripe: fitting.clamp(1, grain).min(gathers.len()), gathers, traces }
    }
}

impl Subset {
    pub fn new(array: Box<dyn Gathers>, kept: Kept) -> Result<Self> {
        let within = |indices: &[usize], length| indices.iter().all(|&index| index < length);
        let [gathers, traces, _] = array.shape();
        let fits = within(&kept.gathers, gathers) && within(&kept.traces, traces) && kept.stripe > 0;
        ensure!(fits, "{} has changed its shape", array.name());
        Ok(Self { array, kept, held: Mutex::default() })
    }

    fn fetch(&self, gathers: impl Iterator<Item = usize>, covers: Range<usize>) -> Result<Stripe> {
        let mut indices: Vec<_> = gathers.map(|gather| self.kept.gathers[gather]).collect();
        indices.sort_unstable();
        Ok(Stripe { covers, values: self.array.read(&indices)?, indices })
    }

    /// The lock is never held while reading, which may run other tasks on this thread.
    fn stripe_with(&self, gather: usize) -> Result<Arc<Stripe>> {
        let held = || self.held.lock().unwrap_or_else(PoisonError::into_inner);
        let last = held().take().filter(|stripe| stripe.covers.contains(&gather));
        let first = gather / self.kept.stripe * self.kept.stripe;
        let covers = first..self.kept.gathers.len().min(first + self.kept.stripe);
        let stripe = last.map_or_else(|| self.fetch(covers.clone(), covers).map(Arc::new), Ok)?;
        Ok(held().insert(stripe).clone())
    }

    fn copy(&self, stripe: &Stripe, gather: usize, mut to: ArrayViewMut2<'_, f32>) {
        let place = stripe.indices.partition_point(|&index| index < self.kept.gathers[gather]);
        let from: ArrayView2<'_, f32> = stripe.values.index_axis(Axis(0), place);
        to.rows_mut().into_iter().zip(&self.kept.traces).for_each(|(mut row, &trace)| row.assign(&from.row(trace)));
    }
}

impl Gathers for Subset {
    fn name(&self) -> String {
        self.array.name()
    }

    fn name_of(&self, gather: usize, trace: usize) -> String {
        self.array.name_of(self.kept.gathers[gather], self.kept.traces[trace])
    }

    fn shape(&self) -> [usize; 3] {
        [self.kept.gathers.len(), self.kept.traces.len(), self.array.shape()[2]]
    }

    fn read(&self, gathers: &[usize]) -> Result<Array3<f32>> {
        let [_, traces, samples] = self.array.shape();
        if let ([gather], 1) = (gathers, self.kept.stripe)
            && self.kept.traces.iter().copied().eq(0..traces)
        {
            return self.array.read(&[self.kept.gathers[*gather]]);
        }
        let mut values = Array3::zeros((gathers.len(), self.kept.traces.len(), samples));
        // A scattered sample is not worth a stripe for each of its gathers.
        if self.kept.stripe == 1 || gathers.windows(2).any(|pair| pair[0] + 1 != pair[1]) {
            let stripe = self.fetch(gathers.iter().copied(), 0..0)?;
            gathers.iter().zip(values.outer_iter_mut()).for_each(|(&gather, to)| self.copy(&stripe, gather, to));
            return Ok(values);
        }
        for (&gather, to) in gathers.iter().zip(values.outer_iter_mut()) {
            self.copy(&*self.stripe_with(gather)?, gather, to);
        }
        Ok(values)
    }

    fn read_traces(&self, gather: usize, traces: &[usize]) -> Result<Array2<f32>> {
        let kept: Vec<_> = traces.iter().map(|&trace| self.kept.traces[trace]).collect();
        if self.kept.stripe == 1 && kept.is_sorted() {
            return self.array.read_traces(self.kept.gathers[gather], &kept);
        }
        Ok(self.read(&[gather])?.index_axis(Axis(0), 0).select(Axis(0), traces))
    }

    fn grain(&self) -> usize {
        self.array.grain()
    }

    fn working_bytes(&self) -> [u64; 2] {
        let [always, each] = self.array.working_bytes();
        let each = each + self.array.gather_bytes();
        if self.kept.stripe == 1 { [always, each] } else { [always + each * self.kept.stripe as u64, 0] }
    }

    fn dt(&self) -> Option<f64> {
        self.array.dt()
    }

    fn df(&self) -> Option<f64> {
        self.array.df()
    }

    fn stamp(&self) -> Option<String> {
        let kept = digest(&[digest(&self.kept.gathers), digest(&self.kept.traces)]);
        Some(format!("{}, stations {kept:016x}", self.array.stamp()?))
    }
}
