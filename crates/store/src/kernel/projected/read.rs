//! Reading the cores between some of the stations.

use std::sync::Arc;

use redatum_error::Result;
use redatum_kernel::{Block, Frame, Link, ProjectedSlice, Tile};

use super::Projected;
use crate::Store;
use crate::kernel::strips::Index;

/// The blocks that hold some chosen stations.
pub(in crate::kernel) struct Selection {
    /// For each side and each block of the store, where it stands among the chosen ones.
    indices: [Vec<Option<usize>>; 2],
    /// For each side and each chosen block, where its stations stand in a column.
    places: [Vec<Arc<[u32]>>; 2],
    stations: [usize; 2],
}

impl Projected {
    /// Every station, each in its own place.
    pub fn everything(&self) -> Selection {
        let shape = self.survey.shape();
        self.selection([&Vec::from_iter(0..shape.sources), &Vec::from_iter(0..shape.receivers)])
    }

    /// These ascending sources and receivers, which must be the same if the kernel is reciprocal.
    pub fn selection(&self, chosen: [&[usize]; 2]) -> Selection {
        let mut selection =
            Selection { indices: Default::default(), places: Default::default(), stations: chosen.map(<[_]>::len) };
        for (side, chosen) in chosen.into_iter().enumerate() {
            for block in self.tiling.blocks(side) {
                let place =
                    |&station: &u32| chosen.binary_search(&(station as usize)).map_or(Block::ABSENT, |at| at as u32);
                let places: Arc<[u32]> = block.iter().map(place).collect();
                let is_chosen = places.iter().any(|&place| place != Block::ABSENT);
                selection.indices[side].push(is_chosen.then_some(selection.places[side].len()));
                selection.places[side].extend(is_chosen.then_some(places));
            }
        }
        selection
    }

    /// The memory that the cores of a slice take.
    pub fn bytes_of(&self, index: &Index, frequency: usize, selection: &Selection) -> u64 {
        let rows = (0..self.neighbours.len()).filter(|&row| selection.indices[0][row].is_some());
        let tiles = rows.flat_map(|row| self.strip(index, frequency, row));
        let chosen = tiles.filter(|&(column, _, bytes)| bytes > 0 && selection.indices[1][column].is_some());
        chosen.map(|(_, _, bytes)| (bytes + size_of::<Link>()) as u64).sum()
    }

    /// The memory that all bases take.
    pub fn bytes_of_bases(&self) -> u64 {
        self.bases.ranks.bytes()
    }

    /// Reads the bases, so that threads do not wait for that within their pool.
    pub fn read_bases(&self, store: &Store) -> Result<()> {
        self.bases.of(store, 0, 0).map(drop)
    }

    /// One slice between the stations of a selection. Its rows are right only in the blocks of sources that are `wanted`.
    pub fn read(
        &self,
        store: &Store,
        index: &Index,
        frequency: usize,
        selection: &Selection,
        wanted: impl Fn(usize) -> bool,
    ) -> Result<ProjectedSlice> {
        let link_of = |row: usize, (column, tile, bytes): (usize, Tile, usize)| {
            let is_wanted = bytes > 0 && (wanted(row) || self.is_reciprocal && wanted(column));
            Some(Link { blocks: [selection.indices[0][row]?, selection.indices[1][column]?], tile })
                .filter(|_| is_wanted)
        };
        let links_of = |row: usize| self.strip(index, frequency, row).filter_map(move |tile| link_of(row, tile));
        let rows: Vec<_> = (0..self.neighbours.len()).filter(|&row| links_of(row).next().is_some()).collect();
        let links = rows.iter().flat_map(|&row| links_of(row)).collect();
        let mut slice = ProjectedSlice::zeros(self.frame(store, frequency, selection)?.into(), links)?;
        let mut rest = slice.values_mut();
        for row in rows {
            let sizes: Vec<_> = self.strip(index, frequency, row).map(|(column, _, bytes)| (column, bytes)).collect();
            self.strips.read(index, [frequency, row], &sizes, |parts| {
                let mut start = 0;
                for tile @ (_, _, bytes) in self.strip(index, frequency, row) {
                    if link_of(row, tile).is_some() {
                        copy_from_parts(&parts, start, rest.split_off_mut(..bytes).expect("sized by the links"));
                    }
                    start += bytes;
                }
            })?;
        }
        Ok(slice)
    }

    /// The block of receivers, the tile and the bytes of each core in a strip.
    fn strip(&self, index: &Index, frequency: usize, row: usize) -> impl Iterator<Item = (usize, Tile, usize)> {
        let ranks = &self.bases.ranks;
        let tiles = self.neighbours[row].iter().zip(self.strips.tiles(index, frequency, row));
        tiles.map(move |(&column, &tile)| {
            let numbers = Link::numbers(tile, ranks.of(ranks.band_of(frequency), [row, column]));
            (column, tile, numbers * self.tiling.precision().bytes())
        })
    }

    fn frame(&self, store: &Store, frequency: usize, selection: &Selection) -> Result<Frame> {
        let blocks_of = |side: usize| {
            let all =
                selection.indices[side].iter().zip(self.bases.of(store, frequency, side)?).zip(&self.weights[side]);
            let chosen = all.filter_map(|((index, basis), weights)| {
                Some(Block {
                    places: selection.places[side][(*index)?].clone(),
                    weights: weights.clone(),
                    basis: basis.clone(),
                })
            });
            Result::Ok(chosen.collect())
        };
        Ok(Frame {
            blocks: [blocks_of(0)?, blocks_of(1)?],
            stations: selection.stations,
            precision: self.tiling.precision(),
            is_reciprocal: self.is_reciprocal,
        })
    }
}

/// Fills `to` from the byte `start` on, of `parts` that all have one size.
fn copy_from_parts(parts: &[&[u8]], start: usize, mut to: &mut [u8]) {
    let size = parts[0].len();
    let mut skipped = start % size;
    for part in &parts[start / size..] {
        let count = to.len().min(size - skipped);
        to.split_off_mut(..count).expect("no more than is left").copy_from_slice(&part[skipped..skipped + count]);
        if to.is_empty() {
            return;
        }
        skipped = 0;
    }
}
