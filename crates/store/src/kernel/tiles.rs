//! The arrays of a compressed kernel. `docs/stores.md` states them.

use std::sync::Arc;

use ndarray::{Array2, Axis};
use rayon::prelude::*;
use redatum_error::{Error, Result, bad_input, ensure};
use redatum_kernel::{Compression, Precision, Shape, Strip, TILE, Tile, TiledSlice, Tiling};
use redatum_seismic::Survey;
use redatum_seismic::geometry::hilbert_order;

use crate::Store;
use crate::zarr::{ArraySpec, Chunked, Fixed, Sharding};

const FACTORS: &str = "factors";
const ORDERS: [&str; 2] = ["source_order", "receiver_order"];
/// In an inner chunk of the factors.
const VECTORS: usize = 16;
/// The rank that stands for a dense tile.
const DENSE: i32 = -1;

/// A store's tiles, to be read or written.
pub(super) struct Tiles {
    pub tiling: Arc<Tiling>,
    pub tolerance: Option<f64>,
    place: String,
    sharding: Sharding,
    factors: Chunked,
    rank: Chunked,
    scale: Chunked,
    seal: Chunked,
    energy: Chunked,
}

/// All that is known of the tiles before their vectors are read.
pub(super) struct Index {
    /// `[frequency, source block × receiver block]`
    pub tiles: Array2<Tile>,
    /// `[source block][frequency]`
    seals: Vec<Vec<u32>>,
}

/// What a strip's entries in the small arrays are made from.
pub(super) struct StripRecord {
    tiles: Vec<Tile>,
    seal: u32,
    energies: [f64; 2],
}

impl Tiles {
    /// The arrays of a new store.
    pub fn design(survey: &Survey, compression: Compression) -> Result<(Vec<ArraySpec>, [Fixed; 2])> {
        let orders = [&survey.sources, &survey.receivers].map(|stations| {
            let mut order = hilbert_order(stations);
            // The order within a block changes no rank, and this one reads fastest.
            order.chunks_mut(TILE).for_each(<[u32]>::sort_unstable);
            order
        });
        let fixed = [(0, "source"), (1, "receiver")]
            .map(|(side, role)| Fixed::new(ORDERS[side], role, "", orders[side].clone()));
        let (tiling, frequencies) = (Tiling::new(orders, compression.precision)?, survey.sampling.frequencies);
        let [rows, columns] = [0, 1].map(|side| tiling.blocks(side).len());
        let (room, length) = (columns * TILE, tiling.vector_length());
        let (band, row, tiles) =
            (("frequency", frequencies, frequencies), ("source_block", rows, 1), ("receiver_block", columns, columns));
        let axes =
            [("frequency", frequencies, 1), row, ("vector", room, room), ("part", 2, 2), ("place", length, length)];
        let mut factors = match compression.precision {
            Precision::F32 => ArraySpec::new::<f32>(FACTORS, &axes),
            Precision::F16 => ArraySpec::new::<half::f16>(FACTORS, &axes),
        };
        // What low rank will take is not known beforehand.
        let vectors = if compression.tolerance.is_some() { 0 } else { frequencies * rows * survey.receivers.len() };
        factors.bytes = vectors as u64 * tiling.vector_bytes() as u64;
        let arrays = vec![
            factors.in_shards(&[1, 1, VECTORS, 2, length]),
            ArraySpec::new::<i32>("rank", &[band, row, tiles]),
            ArraySpec::new::<f32>("scale", &[band, row, tiles]),
            ArraySpec::new::<u32>("seal", &[band, row]),
            ArraySpec::new::<f64>("energy", &[band, row, ("whole_and_error", 2, 2)]),
        ];
        Ok((arrays, fixed))
    }

    /// `None` if the kernel is dense.
    pub fn open(store: &Store, shape: Shape) -> Result<Option<Self>> {
        let (settings, place) = (store.settings(), store.place().to_owned());
        let Some(precision) = settings.get("precision").and_then(|name| name.as_str()) else { return Ok(None) };
        let precision = Precision::ALL.into_iter().find(|known| known.to_string() == precision);
        let precision =
            precision.ok_or_else(|| bad_input!("{place} has a precision that this release does not know"))?;
        let orders = [store.list::<u32>(ORDERS[0])?, store.list::<u32>(ORDERS[1])?];
        ensure!(
            orders.each_ref().map(Vec::len) == [shape.sources, shape.receivers],
            "{place}: an order has a wrong length"
        );
        let tiling = Tiling::new(orders, precision).map_err(|error| error.within(&place))?;
        let ([rows, columns], frequencies) = ([0, 1].map(|side| tiling.blocks(side).len()), shape.frequencies);
        let small = |name: &str, last: &[usize]| {
            let [shape, chunk] = [rows, 1].map(|rows| [&[frequencies, rows], last].concat());
            store.array(name)?.expect(&shape, |found| found == chunk)
        };
        let all = [frequencies, rows, columns * TILE, 2, tiling.vector_length()];
        let factors = store.array(FACTORS)?.expect(&all, |chunk| chunk[..2] == [1, 1] && chunk[2..] == all[2..])?;
        let sharding = factors.sharding.filter(|sharding| sharding.part_bytes == VECTORS * tiling.vector_bytes());
        Ok(Some(Self {
            tolerance: settings.get("tolerance").and_then(|tolerance| tolerance.as_f64()),
            sharding: sharding
                .ok_or_else(|| bad_input!("{place}: {FACTORS} has another type or other shards than ours"))?,
            rank: small("rank", &[columns])?,
            scale: small("scale", &[columns])?,
            seal: small("seal", &[])?,
            energy: small("energy", &[2])?,
            tiling: Arc::new(tiling),
            factors,
            place,
        }))
    }

    pub fn write_strip(&self, frequency: usize, row: usize, strip: Strip) -> Result<StripRecord> {
        let shard = self.sharding.encode(&strip.vectors);
        let seal = self.seal_of(&strip.tiles, &shard);
        self.factors.write_encoded(&[frequency, row, 0, 0, 0], shard)?;
        Ok(StripRecord { tiles: strip.tiles, seal, energies: [strip.energy, strip.error_energy] })
    }

    /// Takes the records of a block of sources, in order of frequency.
    pub fn write_records(&self, row: usize, records: &[StripRecord]) -> Result<()> {
        let tiles = || records.iter().flat_map(|record| &record.tiles);
        self.rank.write(&[0, row, 0], &Vec::from_iter(tiles().map(stored_rank)))?;
        self.scale.write(&[0, row, 0], &Vec::from_iter(tiles().map(|tile| tile.scale)))?;
        self.seal.write(&[0, row], &Vec::from_iter(records.iter().map(|record| record.seal)))?;
        self.energy.write(&[0, row, 0], &Vec::from_iter(records.iter().map(|record| record.energies)))
    }

    /// The largest relative error of any slice.
    pub fn error(&self) -> Result<f64> {
        let mut sums = vec![0.0; 2 * self.energy.shape[0]];
        for row in 0..self.energy.shape[1] {
            sums.iter_mut().zip(self.energy.read::<f64>(&[0, row, 0])?).for_each(|(sum, energy)| *sum += energy);
        }
        Ok(sums.chunks(2).map(|sums| (sums[1] / sums[0]).sqrt()).fold(0.0, f64::max))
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
                let (frequency, column) = (place / columns, place % columns);
                if !(DENSE..=TILE as i32 / 2).contains(&rank) || !scale.is_finite() {
                    let problem =
                        format!("the tile of receiver block {column} claims the rank {rank} and the scale {scale}");
                    return Err(self.mismatch(frequency, row, &problem));
                }
                index.tiles[[frequency, row * columns + column]] = Tile { rank: rank.try_into().ok(), scale };
            }
            index.seals.push(seals);
        }
        Ok(index)
    }

    /// Finds a lost or cut shard without reading it.
    pub fn look_for(&self, frequency: usize) -> Result<()> {
        (0..self.factors.shape[1]).try_for_each(|row| self.factors.verify(&[frequency, row, 0, 0, 0], false).map(drop))
    }

    /// One slice, in which the blocks of sources that are not `wanted` are zero.
    pub fn read(&self, index: &Index, frequency: usize, wanted: impl Fn(usize) -> bool + Sync) -> Result<TiledSlice> {
        let (columns, mut tiles) = (self.rank.shape[2], index.tiles.index_axis(Axis(0), frequency).to_vec());
        tiles
            .chunks_mut(columns)
            .enumerate()
            .filter(|(row, _)| !wanted(*row))
            .for_each(|(_, tiles)| tiles.fill(Tile::EMPTY));
        let mut slice = TiledSlice::zeros(self.tiling.clone(), &tiles)?;
        for (row, tiles) in tiles.chunks(columns).enumerate().filter(|(row, _)| wanted(*row)) {
            let key = [frequency, row, 0, 0, 0];
            let shard = self.factors.read_encoded(&key)?;
            let ends = tiles.iter().zip(self.tiling.blocks(1)).scan(0, |end, (tile, receivers)| {
                *end += tile.vectors(receivers.len()).iter().sum::<usize>();
                Some(*end)
            });
            if let Some(part) = self.sharding.first_altered(&shard) {
                let column = ends.take_while(|&end| end <= part * VECTORS).count().min(columns - 1);
                let tile = format!("frequency {frequency}, source block {row} and receiver block {column} or the next");
                return Err(self.factors.damaged(&key, &format!("is altered, in the tile of {tile}")));
            }
            let fits = self.sharding.size(ends.last().unwrap_or(0) * self.tiling.vector_bytes()) == shard.len() as u64;
            if !fits || self.seal_of(tiles, &shard) != index.seals[row][frequency] {
                return Err(self.mismatch(frequency, row, "a rank or a scale does not match the factors"));
            }
            let vectors =
                self.sharding.parts(&shard).flat_map(|(part, _)| part.chunks_exact(self.tiling.vector_bytes()));
            slice.set_strip(row, vectors);
        }
        Ok(slice)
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
