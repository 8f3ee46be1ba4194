//! Whether a store is whole: which units are finished, and whether their chunks are still there.

use ndarray::{Dimension, IxDyn};
use rayon::prelude::*;
use redatum_error::{Error, ErrorKind, Result, ensure};
use redatum_ops::MAX_TRACES;

use super::array::Chunked;
use super::store::{DONE, Store};
use crate::Progress;

/// What a look at every chunk found.
#[derive(Clone, Debug)]
pub struct Health {
    /// For each unit that is finished and undamaged, its entry in the record.
    pub markers: Vec<Option<u64>>,
    /// The first fault of each damaged unit or array.
    pub damage: Vec<Error>,
    /// Whether the store is finished and undamaged.
    pub complete: bool,
    /// The size of the undamaged units.
    pub bytes: u64,
}

impl Store {
    /// Looks for lost and cut chunks, and if `thorough` reads them all to find altered ones too.
    ///
    /// # Errors
    /// If the storage fails. Damage is no error.
    pub fn health(&self, thorough: bool, progress: &dyn Progress) -> Result<Health> {
        let (record, mut damage) = (&self.header.record, Vec::new());
        for name in &record.fixed {
            sort_out(self.array(name).and_then(|array| array.verify(&[0], true)), &mut damage)?;
        }
        let mut markers = sort_out(self.markers(), &mut damage)?.unwrap_or_default();
        let arrays = record.arrays.iter().map(|name| self.unit_array(name, markers.len())).collect::<Result<Vec<_>>>();
        let Some(arrays) = sort_out(arrays, &mut damage)? else {
            return Ok(Health { markers: vec![None; markers.len()], damage, complete: false, bytes: 0 });
        };
        if self.header.complete {
            let unmarked = markers.iter().position(Option::is_none);
            damage.extend(
                unmarked
                    .map(|unit| super::array::damaged(&self.place, &format!("the record of part {unit}"), "is lost")),
            );
        }

        let finished: Vec<_> = (0..markers.len()).filter(|&unit| markers[unit].is_some()).collect();
        if thorough {
            progress.begin("checking", finished.len() as u64, 0);
        }
        let verify = |&unit: &usize| {
            let sizes = arrays.iter().flat_map(|(array, axis)| {
                chunks_of(array, *axis, unit).map(|index| array.verify(index.slice(), thorough))
            });
            let verdict: Result<u64> = sizes.sum();
            progress.advance(thorough.into());
            verdict
        };
        let mut bytes = 0;
        for (verdict, unit) in
            self.in_parallel(|| finished.par_iter().map(verify).collect::<Vec<_>>()).into_iter().zip(finished)
        {
            markers[unit] = sort_out(verdict, &mut damage)?.inspect(|size| bytes += size).and(markers[unit]);
        }
        Ok(Health { complete: self.header.complete && damage.is_empty(), markers, damage, bytes })
    }

    /// Each unit's entry in the record. One that was cut off while it was written counts as not there.
    pub(super) fn markers(&self) -> Result<Vec<Option<u64>>> {
        let done = self.array(DONE)?;
        let units = done.shape[0].min(MAX_TRACES);
        let done = done.expect(&[units], |chunk| chunk == [1])?;
        let marker = |unit| Ok(sort_out(done.read::<u64>(&[unit]), &mut Vec::new())?.map(|marker| marker[0]));
        self.in_parallel(|| (0..units).into_par_iter().map(marker).collect())
    }

    /// An array that is written unit by unit, with the axis that the units lie along.
    fn unit_array(&self, name: &str, units: usize) -> Result<(Chunked, usize)> {
        let array = self.array(name)?;
        let chunks = array.grid().iter().fold(1_usize, |count, &length| count.saturating_mul(length));
        let axis =
            array.axis_of(&self.header.record.along).filter(|&axis| array.grid()[axis] == units && chunks < 1 << 40);
        ensure!(axis.is_some(), "{}: the array {name} does not fit the record of {units} parts", self.place);
        Ok((array, axis.unwrap_or_default()))
    }
}

fn chunks_of(array: &Chunked, axis: usize, unit: usize) -> impl Iterator<Item = IxDyn> {
    let mut grid = array.grid();
    grid[axis] = 1;
    ndarray::indices(IxDyn(&grid)).into_iter().map(move |mut index| {
        index[axis] = unit;
        index
    })
}

/// Files a fault of the store under `damage`, and passes on a failure of the storage.
fn sort_out<T>(result: Result<T>, damage: &mut Vec<Error>) -> Result<Option<T>> {
    match result {
        Err(error) if error.kind() == ErrorKind::Input => {
            damage.push(error);
            Ok(None)
        }
        result => result.map(Some),
    }
}
