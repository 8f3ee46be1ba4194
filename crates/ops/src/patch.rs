//! A kernel between some of its stations alone.

use ndarray::{Array3, Axis, Zip};
use redatum_error::Result;
use redatum_kernel::{Columns, Pass, Shape, Slices};

use crate::{KernelSpec, Kernels};

/// Answers the products of one patch of a kernel whose sources stand at its receivers.
pub(crate) struct Patch<'a> {
    pub spec: KernelSpec,
    kernels: &'a dyn Kernels,
    whole: KernelSpec,
    stations: &'a [usize],
    /// Its own slices, if they could be read apart from the rest.
    slices: Option<Slices>,
}

impl<'a> Patch<'a> {
    pub fn new(kernels: &'a dyn Kernels, whole: KernelSpec, stations: &'a [usize]) -> Result<Self> {
        let shape = Shape { sources: stations.len(), receivers: stations.len(), ..whole.shape };
        Ok(Self {
            spec: KernelSpec { shape, ..whole },
            slices: kernels.patch(&whole, stations)?,
            kernels,
            whole,
            stations,
        })
    }
}

impl Kernels for Patch<'_> {
    fn multiply(&self, _: &KernelSpec, pass: Pass<'_>) -> Result<()> {
        if let Some(slices) = &self.slices {
            slices.multiply(pass);
            return Ok(());
        }
        // The whole kernel takes the columns with zeros at every other station.
        let Shape { frequencies, receivers, .. } = self.whole.shape;
        let widen = |columns: &Columns<'_>| {
            let mut input = Array3::zeros((frequencies, columns.count(), receivers));
            if columns.count() > 0 {
                Zip::from(input.lanes_mut(Axis(2))).and(columns.input.lanes(Axis(2))).par_for_each(|mut all, own| {
                    self.stations.iter().zip(own).for_each(|(&station, &value)| all[station] = value);
                });
            }
            (Array3::zeros(input.dim()), input)
        };
        let [mut forward, mut transposed] = [&pass.forward, &pass.transposed].map(widen);
        let whole = Pass {
            forward: Columns { input: forward.1.view(), output: forward.0.view_mut() },
            transposed: Columns { input: transposed.1.view(), output: transposed.0.view_mut() },
        };
        self.kernels.multiply(&self.whole, whole)?;
        for (mut own, (all, _)) in
            [(pass.forward.output.reborrow(), forward), (pass.transposed.output.reborrow(), transposed)]
        {
            if !own.is_empty() {
                Zip::from(own.lanes_mut(Axis(2))).and(all.lanes(Axis(2))).par_for_each(|mut own, all| {
                    own.iter_mut().zip(self.stations).for_each(|(value, &station)| *value = all[station]);
                });
            }
        }
        Ok(())
    }
}
