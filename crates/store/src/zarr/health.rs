//! Whether a store is whole: which units are finished, and whether their chunks are still there.

use ndarray::{Dimension, IxDyn};
use rayon::prelude::*;
use redatum_error::{Error, Result, ensure};

use super::array::Chunked;
use super::layout::{damaged, note_damage};
use super::store::Store;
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
        let record = &self.header.record;
        let mut damage = Vec::new();
        for name in &record.fixed {
            note_damage(self.array(name).and_then(|array| array.verify(&[0], true)), &mut damage)?;
        }
        let mut markers = note_damage(self.markers(), &mut damage)?.unwrap_or_default();
        let arrays = record.arrays.iter().map(|name| self.unit_array(name, markers.len())).collect::<Result<Vec<_>>>();
        let Some(arrays) = note_damage(arrays, &mut damage)? else {
            return Ok(Health { markers: vec![None; markers.len()], damage, complete: false, bytes: 0 });
        };
        if let Some(unit) = markers.iter().position(Option::is_none).filter(|_| self.header.complete) {
            damage.push(damaged(&self.place, &format!("the record of part {unit}"), "is lost"));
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
        let verdicts: Vec<_> = self.in_parallel(|| finished.par_iter().map(verify).collect());
        let mut bytes = 0;
        for (verdict, unit) in verdicts.into_iter().zip(finished) {
            match note_damage(verdict, &mut damage)? {
                Some(size) => bytes += size,
                None => markers[unit] = None,
            }
        }
        Ok(Health { complete: self.header.complete && damage.is_empty(), markers, damage, bytes })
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
