//! What both formats of a compressed kernel keep of each strip: the tiles of a block of sources at one frequency.

use ndarray::Array2;
use rayon::prelude::*;
use redatum_error::{Error, Result, bad_input};
use redatum_kernel::{Precision, Strip, TILE, Tile};
use redatum_seismic::geometry::{Position, hilbert_order};

use crate::Store;
use crate::zarr::{ArraySpec, Chunked, Sharding};

pub(super) const FACTORS: &str = "factors";
pub(super) const ORDERS: [&str; 2] = ["source_order", "receiver_order"];
/// The rank that stands for a dense tile.
const DENSE: i32 = -1;

/// A store's strips, to be read or written.
pub(super) struct Strips {
    place: String,
    sharding: Sharding,
    factors: Chunked,
    rank: Chunked,
    scale: Chunked,
    seal: Chunked,
    energy: Chunked,
}

/// All that is known of the tiles before their vectors are read.
#[derive(Default)]
pub(super) struct Index {
    /// `[frequency, source block × tile of its strip]`
    pub tiles: Array2<Tile>,
    /// `[source block][frequency]`
    seals: Vec<Vec<u32>>,
}

/// What a strip's entries in the small arrays are made from.
pub(super) struct StripRecord {
    tiles: Vec<Tile>,
    seal: u32,
    pub energies: Vec<f64>,
}

/// The index of each station in turn, so that a run of [`TILE`] lies close together.
pub(super) fn order_of(stations: &[Position]) -> Vec<u32> {
    let mut order = hilbert_order(stations);
    // The order within a block changes no rank, and this one reads fastest.
    order.chunks_mut(TILE).for_each(<[u32]>::sort_unstable);
    order
}

/// The precision that a store's settings state, unless its kernel is dense.
pub(super) fn precision_of(store: &Store) -> Result<Option<Precision>> {
    let Some(name) = store.settings().get("precision").and_then(|name| name.as_str()) else { return Ok(None) };
    let precision = Precision::ALL.into_iter().find(|known| known.to_string() == name);
    precision.map(Some).ok_or_else(|| bad_input!("{} has a precision that this release does not know", store.place()))
}

/// The array of the vectors, with these axes.
pub(super) fn factors_of(precision: Precision, axes: &[(&str, usize, usize)]) -> ArraySpec {
    match precision {
        Precision::F32 => ArraySpec::new::<f32>(FACTORS, axes),
        Precision::F16 => ArraySpec::new::<half::f16>(FACTORS, axes),
    }
}

impl Strips {
    /// The small arrays. The last axis of the tiles, and that of the energies, each have a name and a length.
    pub fn design(frequencies: usize, rows: usize, tiles: (&str, usize), energies: (&str, usize)) -> [ArraySpec; 4] {
        let band = ("frequency", frequencies, frequencies);
        let row = ("source_block", rows, 1);
        let tiles = (tiles.0, tiles.1, tiles.1);
        [
            ArraySpec::new::<i32>("rank", &[band, row, tiles]),
            ArraySpec::new::<f32>("scale", &[band, row, tiles]),
            ArraySpec::new::<u32>("seal", &[band, row]),
            ArraySpec::new::<f64>("energy", &[band, row, (energies.0, energies.1, energies.1)]),
        ]
    }

    /// For strips of so many `tiles` and `energies`, whose vectors have this `shape` in parts of `part_bytes`.
    pub fn open(store: &Store, shape: &[usize], part_bytes: usize, tiles: usize, energies: usize) -> Result<Self> {
        let place = store.place().to_owned();
        let small = |name: &str, last: &[usize]| {
            let [shape, chunk] = [shape[1], 1].map(|rows| [&[shape[0], rows], last].concat());
            store.array(name)?.expect(&shape, |found| found == chunk)
        };
        let factors = store.array(FACTORS)?.expect(shape, |chunk| chunk[..2] == [1, 1] && chunk[2..] == shape[2..])?;
        let sharding = factors.sharding.filter(|sharding| sharding.part_bytes == part_bytes);
        Ok(Self {
            sharding: sharding
                .ok_or_else(|| bad_input!("{place}: {FACTORS} has another type or other shards than ours"))?,
            rank: small("rank", &[tiles])?,
            scale: small("scale", &[tiles])?,
            seal: small("seal", &[])?,
            energy: small("energy", &[energies])?,
            factors,
            place,
        })
    }

    pub fn write_strip(&self, frequency: usize, row: usize, mut strip: Strip) -> Result<StripRecord> {
        strip.tiles.resize(self.rank.shape[2], Tile::EMPTY);
        let shard = self.sharding.encode(&strip.vectors);
        let seal = self.seal_of(&strip.tiles, &shard);
        self.factors.write_encoded(&self.key(frequency, row), shard)?;
        Ok(StripRecord { tiles: strip.tiles, seal, energies: vec![strip.energy, strip.error_energy] })
    }

    /// Takes the records of a block of sources, in order of frequency.
    pub fn write_records(&self, row: usize, records: &[StripRecord]) -> Result<()> {
        let tiles = || records.iter().flat_map(|record| &record.tiles);
        self.rank.write(&[0, row, 0], &Vec::from_iter(tiles().map(stored_rank)))?;
        self.scale.write(&[0, row, 0], &Vec::from_iter(tiles().map(|tile| tile.scale)))?;
        self.seal.write(&[0, row], &Vec::from_iter(records.iter().map(|record| record.seal)))?;
        self.energy.write(&[0, row, 0], &Vec::from_iter(records.iter().flat_map(|record| &record.energies).copied()))
    }

    /// `[frequency, kind]`: the energies of whole slices.
    pub fn energies(&self) -> Result<Array2<f64>> {
        let mut sums = Array2::zeros((self.energy.shape[0], self.energy.shape[2]));
        for row in 0..self.energy.shape[1] {
            sums.iter_mut().zip(self.energy.read::<f64>(&[0, row, 0])?).for_each(|(sum, energy)| *sum += energy);
        }
        Ok(sums)
    }

    pub fn index(&self) -> Result<Index> {
        let [frequencies, rows, columns] = [0, 1, 2].map(|axis| self.rank.shape[axis]);
        let read = |row| {
            Ok((
                self.rank.read::<i32>(&[0, row, 0])?,
                self.scale.read::<f32>(&[0, row, 0])?,
                self.seal.read(&[0, row])?,
            ))
        };
        let blocks: Vec<_> = (0..rows).into_par_iter().map(read).collect::<Result<_>>()?;
        let mut index =
            Index { tiles: Array2::from_elem((frequencies, rows * columns), Tile::EMPTY), seals: Vec::new() };
        for (row, (ranks, scales, seals)) in blocks.into_iter().enumerate() {
            for (place, (rank, scale)) in ranks.into_iter().zip(scales).enumerate() {
                let frequency = place / columns;
                let column = place % columns;
                if !(DENSE..=TILE as i32 / 2).contains(&rank) || !scale.is_finite() {
                    let problem = format!("tile {column} claims the rank {rank} and the scale {scale}");
                    return Err(self.mismatch(frequency, row, &problem));
                }
                index.tiles[[frequency, row * columns + column]] = Tile { rank: rank.try_into().ok(), scale };
            }
            index.seals.push(seals);
        }
        Ok(index)
    }

    /// The tiles of a strip.
    pub fn tiles<'a>(&self, index: &'a Index, frequency: usize, row: usize) -> &'a [Tile] {
        let columns = self.rank.shape[2];
        &index.tiles.row(frequency).to_slice().expect("standard order")[row * columns..][..columns]
    }

    /// Finds a lost or cut shard without reading it.
    pub fn look_for(&self, frequency: usize) -> Result<()> {
        (0..self.factors.shape[1]).try_for_each(|row| self.factors.verify(&self.key(frequency, row), false).map(drop))
    }

    /// Checks a strip, and hands `take` the parts of its vectors. `sizes` has each tile's receiver block and bytes.
    pub fn read(
        &self,
        index: &Index,
        [frequency, row]: [usize; 2],
        sizes: &[(usize, usize)],
        take: impl FnOnce(Vec<&[u8]>),
    ) -> Result<()> {
        let key = self.key(frequency, row);
        let shard = self.factors.read_encoded(&key)?;
        if let Some(part) = self.sharding.first_altered(&shard) {
            let mut end = 0;
            let reaches_part = |(_, bytes): &&(usize, usize)| {
                end += bytes;
                end > part * self.sharding.part_bytes
            };
            let column = sizes.iter().find(reaches_part).or(sizes.last()).map_or(0, |(column, _)| *column);
            let tile = format!("frequency {frequency}, source block {row} and receiver block {column} or the next");
            return Err(self.factors.damaged(&key, &format!("is altered, in the tile of {tile}")));
        }
        let fits = self.sharding.size(sizes.iter().map(|(_, bytes)| bytes).sum()) == shard.len() as u64;
        if !fits || self.seal_of(self.tiles(index, frequency, row), &shard) != index.seals[row][frequency] {
            return Err(self.mismatch(frequency, row, "a rank or a scale does not match the factors"));
        }
        take(self.sharding.parts(&shard).map(|(part, _)| part).collect());
        Ok(())
    }

    fn key(&self, frequency: usize, row: usize) -> Vec<usize> {
        [frequency, row, 0, 0, 0][..self.factors.shape.len()].to_vec()
    }

    /// Ties ranks and scales to the vectors that they were written with.
    fn seal_of(&self, tiles: &[Tile], shard: &[u8]) -> u32 {
        let tiles = tiles.iter().flat_map(|tile| [stored_rank(tile) as u32, tile.scale.to_bits()]);
        let words = tiles.chain(self.sharding.parts(shard).map(|(_, checksum)| checksum));
        crate::digest(&words.collect::<Vec<_>>()) as u32
    }

    fn mismatch(&self, frequency: usize, row: usize, problem: &str) -> Error {
        bad_input!(
            "{}: at frequency {frequency} and source block {row}, {problem}. Restore rank, scale and {FACTORS} from a \
             copy, or make the kernel again with `overwrite`",
            self.place
        )
    }
}

fn stored_rank(tile: &Tile) -> i32 {
    tile.rank.map_or(DENSE, |rank| rank as i32)
}
