//! Writing the strips of one block of sources.

use ndarray::{Array2, ArrayView2, ArrayView3};
use num_complex::Complex32;
use rayon::prelude::*;
use redatum_error::Result;
use redatum_kernel::{Cores, Neighbour};

use super::losses::RECIPROCITY_SHARE;
use super::neighbours::kept;
use super::{Projected, SKETCH, dense_numbers, most_tiles};
use crate::kernel::strips::StripRecord;
use crate::{Store, digest};

/// A block whose cores are being written, from its lowest frequency up.
pub struct CoreBlock<'a> {
    store: &'a Store,
    projected: &'a Projected,
    row: usize,
    /// The ascending receivers of its tiles.
    receivers: Vec<usize>,
    tiles: Vec<TileLayout>,
    /// The most energy of the error at each frequency, if that depends on the others.
    allowances: Vec<f64>,
    records: Vec<StripRecord>,
    sketches: Vec<Complex32>,
}

/// What a tile has at every frequency.
struct TileLayout {
    column: usize,
    /// Of its receivers, among those of the block.
    places: Vec<u32>,
    kept: Option<Array2<bool>>,
}

impl<'a> CoreBlock<'a> {
    pub(in crate::kernel) fn new(store: &'a Store, projected: &'a Projected, row: usize) -> Self {
        let Projected { tiling, survey, max_offset, .. } = projected;
        let block = |side: usize, index: usize| tiling.blocks(side).nth(index).unwrap_or_default();
        let columns = &projected.neighbours[row];
        let mut receivers: Vec<_> =
            columns.iter().flat_map(|&column| block(1, column)).map(|&at| at as usize).collect();
        receivers.sort_unstable();
        let place_of = |&receiver: &u32| receivers.partition_point(|&other| other < receiver as usize) as u32;
        let layout = |&column: &usize| TileLayout {
            column,
            places: block(1, column).iter().map(place_of).collect(),
            kept: kept(survey, [block(0, row), block(1, column)], *max_offset),
        };
        let tiles = columns.iter().map(layout).collect();
        Self {
            store,
            projected,
            row,
            receivers,
            tiles,
            allowances: Vec::new(),
            records: Vec::new(),
            sketches: Vec::new(),
        }
    }

    /// The ascending receivers that its rows must have. No other is ever needed.
    pub fn receivers(&self) -> &[usize] {
        &self.receivers
    }

    /// The memory that its cores take at all frequencies, before they are compressed.
    pub fn bytes_of_cores(&self) -> u64 {
        let Projected { bases, survey, neighbours, .. } = self.projected;
        let columns: Vec<_> = neighbours[self.row].iter().copied().filter(|&column| self.copies(column) > 0).collect();
        let of_frequency = |frequency| dense_numbers(&bases.ranks, bases.ranks.band_of(frequency), self.row, &columns);
        4 * (0..survey.sampling.frequencies).map(of_frequency).sum::<usize>() as u64
    }

    /// Whether [`CoreBlock::share_tolerance`] must come before the first strip is written.
    pub fn shares_tolerance(&self) -> bool {
        self.projected.through.is_some()
    }

    /// The cores of `rows[frequency, source, receiver]`, which begin at the frequency `first`.
    ///
    /// # Errors
    /// If the bases cannot be read.
    pub fn project(&self, first: usize, rows: ArrayView3<'_, Complex32>) -> Result<Vec<Cores>> {
        let Projected { bases, weights, is_reciprocal, .. } = self.projected;
        let project = |(frequency, rows): (usize, ArrayView2<'_, Complex32>)| {
            let of_receivers = bases.of(self.store, frequency, 1)?;
            let neighbours = self.tiles.iter().map(|tile| Neighbour {
                basis: &of_receivers[tile.column],
                places: &tile.places,
                weights: &weights[1][tile.column],
                kept: tile.kept.as_ref(),
                copies: self.copies(tile.column),
            });
            let blocks = std::iter::once(self.row).chain(self.tiles.iter().map(|tile| tile.column));
            let seeds: Vec<_> = blocks.map(|block| digest(&[frequency as u64, block as u64])).collect();
            let basis = &bases.of(self.store, frequency, 0)?[self.row];
            Ok(Cores::new(rows, basis, &Vec::from_iter(neighbours), is_reciprocal.then_some(&seeds[..])))
        };
        // One thread reads the bases, so that no other waits for it inside the pool.
        bases.of(self.store, first, 0)?;
        (first..first + rows.dim().0).into_par_iter().zip(rows.outer_iter()).map(project).collect()
    }

    /// Shares the error that the block may have through the wavelet among its frequencies, which have these `energies`.
    ///
    /// Singular values fall at much the same rate in every slice. So the fewest are kept when each frequency has the
    /// same weighted error, but for those that have less than that in all.
    pub fn share_tolerance(&mut self, energies: &[f64]) {
        let projected = self.projected;
        let mut weighted: Vec<_> =
            energies.iter().zip(0..).map(|(energy, at)| energy * projected.weight_of(at)).collect();
        weighted.sort_by(f64::total_cmp);
        let mut left = self.squared_tolerance().unwrap_or(0.0) * weighted.iter().sum::<f64>();
        let mut level = 0.0;
        for (dropped, energy) in weighted.iter().enumerate() {
            level = left / (weighted.len() - dropped) as f64;
            if *energy > level {
                break;
            }
            left -= energy;
        }
        let allowance =
            |at| if projected.weight_of(at) > 0.0 { level / projected.weight_of(at) } else { f64::INFINITY };
        self.allowances = (0..energies.len()).map(allowance).collect();
    }

    /// Compresses and writes the cores of the next frequencies.
    ///
    /// # Errors
    /// If the storage fails.
    pub fn write(&mut self, cores: Vec<Cores>) -> Result<()> {
        let Projected { strips, tiling, neighbours, .. } = self.projected;
        for cores in &cores {
            let end = self.sketches.len() + most_tiles(neighbours);
            self.sketches.extend(&cores.sketches);
            self.sketches.resize(end, Complex32::ZERO);
        }
        let write = |(cores, frequency): (Cores, usize)| {
            let of_slice = || self.squared_tolerance().map(|share| share * cores.energy);
            let allowance = self.allowances.get(frequency).copied().or_else(of_slice);
            let mut record = strips.write_strip(frequency, self.row, cores.compress(tiling.precision(), allowance))?;
            record.energies.push(cores.too_slow);
            Ok(record)
        };
        let frequencies = self.records.len()..self.records.len() + cores.len();
        let records = cores.into_par_iter().zip(frequencies).with_max_len(1).map(write);
        let records = self.store.in_parallel(|| records.collect::<Result<Vec<_>>>())?;
        self.records.extend(records);
        Ok(())
    }

    /// Records the block as finished, with the digest of its input.
    ///
    /// # Errors
    /// If the storage fails.
    pub fn commit(self, digest: u64) -> Result<()> {
        self.projected.strips.write_records(self.row, &self.records)?;
        if self.store.has(SKETCH) {
            self.store.array(SKETCH)?.write(&[0, self.row, 0], &self.sketches)?;
        }
        self.store.commit(self.row, digest)
    }

    fn copies(&self, column: usize) -> u8 {
        if self.projected.is_reciprocal { u8::from(column >= self.row) + u8::from(column > self.row) } else { 1 }
    }

    /// The share of the energy that compression may lose. A reciprocal kernel leaves some for its lack of symmetry.
    fn squared_tolerance(&self) -> Option<f64> {
        let share = if self.projected.is_reciprocal { 1.0 - RECIPROCITY_SHARE } else { 1.0 };
        self.projected.tolerance.map(|tolerance| share * tolerance * tolerance)
    }
}
