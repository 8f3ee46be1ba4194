//! The arrays of a compressed kernel of format 2, whose tiles are cores between shared bases. `docs/stores.md` has them.

mod bases;
mod losses;
mod neighbours;
mod read;
mod write;

use std::sync::Arc;

use num_complex::Complex32;
use redatum_error::{Result, ensure};
use redatum_kernel::{Link, Precision, Tile, Tiling};
use redatum_seismic::Survey;
use serde_json::Value;

pub use losses::Losses;
pub use write::CoreBlock;

use super::Encoding;
use super::strips::{ORDERS, Strips, factors_of, order_of};
use super::tiles::read_tiling;
use crate::Store;
use crate::zarr::{ArraySpec, Fixed};
use bases::{Bases, Ranks};
use neighbours::neighbours;

/// The attribute that says whether each core off the diagonal also stands for its transpose.
pub(super) const RECIPROCAL: &str = "reciprocal";
const THROUGH: &str = "through";
const SKETCH: &str = "sketch";
/// The real numbers in an inner chunk of the factors.
const NUMBERS: usize = 4096;

/// A store's cores, to be read or written.
pub(super) struct Projected {
    pub tiling: Tiling,
    pub strips: Strips,
    survey: Survey,
    tolerance: Option<f64>,
    max_offset: Option<f64>,
    /// The wavelet's amplitude at each frequency, if the tolerance holds through one.
    through: Option<Vec<f64>>,
    pub is_reciprocal: bool,
    /// For each block of sources, the blocks of receivers that its strip has tiles with.
    neighbours: Vec<Vec<usize>>,
    bases: Bases,
    /// For each side, the weights of each block. Those of the sources are ones.
    weights: [Vec<Arc<[f32]>>; 2],
}

impl Projected {
    /// Whether a store's kernel is of this kind.
    pub fn is_in(store: &Store) -> bool {
        store.settings().contains_key(THROUGH)
    }

    /// The arrays of a new store, or of the `earlier` one that is resumed.
    pub fn design(
        survey: &Survey,
        encoding: &Encoding,
        is_reciprocal: bool,
        earlier: Option<&Store>,
    ) -> Result<(Vec<ArraySpec>, Vec<Fixed>)> {
        let orders = [&survey.sources, &survey.receivers].map(|stations| order_of(stations));
        let roles = ["source", "receiver"];
        let mut fixed = Vec::from([0, 1].map(|side| Fixed::new(ORDERS[side], roles[side], "", orders[side].clone())));
        let precision = encoding.compression.precision;
        let tiling = Tiling::new(orders, precision)?;
        let amplitudes = encoding.through.iter().map(|through| through.amplitudes.iter().copied());
        fixed.extend(amplitudes.map(|amplitudes| Fixed::new(THROUGH, "frequency", "", amplitudes)));
        let (ranks, lists) = bases::design(survey, encoding, &tiling, earlier)?;
        fixed.extend(lists);

        let neighbours = neighbours(survey, &tiling, encoding.max_offset);
        let frequencies = survey.sampling.frequencies;
        let rows = neighbours.len();
        let room = room(&ranks, &neighbours);
        let axes = [("frequency", frequencies, 1), ("source_block", rows, 1), ("number", room, room)];
        let mut factors = factors_of(precision, &axes);
        // What low rank will take is not known beforehand.
        let dense = (0..rows).map(|row| dense_numbers(&ranks, 0, row, &neighbours[row]) as u64).sum::<u64>();
        let share = if encoding.compression.tolerance.is_some() { 0 } else { frequencies * precision.bytes() };
        factors.bytes = dense.saturating_mul(share as u64);
        let mut arrays = vec![factors.in_shards(&[1, 1, NUMBERS])];
        let tiles = most_tiles(&neighbours);
        arrays.extend(Strips::design(frequencies, rows, ("tile", tiles), ("kept_error_and_too_slow", 3)));
        let axes = [("frequency", frequencies, frequencies), ("source_block", rows, 1), ("tile", tiles, tiles)];
        let has_sketches = earlier.map_or(is_reciprocal, |store| store.has(SKETCH));
        arrays.extend(has_sketches.then(|| ArraySpec::new::<Complex32>(SKETCH, &axes)));
        Ok((arrays, fixed))
    }

    pub fn open(store: &Store, survey: &Survey, precision: Precision) -> Result<Self> {
        let place = store.place();
        let frequencies = survey.sampling.frequencies;
        let setting = |name: &str| store.settings().get(name).and_then(Value::as_f64);
        let tiling = read_tiling(store, survey.shape(), precision)?;
        let through = store.has(THROUGH).then(|| store.list::<f64>(THROUGH)).transpose()?;
        let is_reciprocal: bool = store.attribute(RECIPROCAL)?;
        ensure!(
            through.as_ref().is_none_or(|amplitudes| amplitudes.len() == frequencies)
                && survey.weights.len() == survey.receivers.len()
                && (!is_reciprocal || survey.sources == survey.receivers && tiling.blocks(0).eq(tiling.blocks(1))),
            "{place}: its wavelet, its weights or its reciprocity do not fit its stations and frequencies"
        );
        let bases = Bases::open(store, survey, &tiling)?;
        let neighbours = neighbours(survey, &tiling, setting("max_offset"));
        let shape = [frequencies, neighbours.len(), room(&bases.ranks, &neighbours)];
        let of_block = |block: &[u32]| block.iter().map(|&at| survey.weights[at as usize] as f32).collect();
        let ones = |block: &[u32]| vec![1.0; block.len()].into();
        Ok(Self {
            strips: Strips::open(store, &shape, NUMBERS * precision.bytes(), most_tiles(&neighbours), 3)?,
            weights: [tiling.blocks(0).map(ones).collect(), tiling.blocks(1).map(of_block).collect()],
            survey: survey.clone(),
            tolerance: setting("tolerance"),
            max_offset: setting("max_offset"),
            tiling,
            through,
            is_reciprocal,
            neighbours,
            bases,
        })
    }

    /// The factor on the energy of a frequency, in the norm that the tolerance holds in.
    fn weight_of(&self, frequency: usize) -> f64 {
        self.through.as_ref().map_or(1.0, |amplitudes| amplitudes[frequency].powi(2))
    }
}

fn most_tiles(neighbours: &[Vec<usize>]) -> usize {
    neighbours.iter().map(Vec::len).max().unwrap_or(0).max(1)
}

/// The real numbers of a strip whose cores are all dense.
fn dense_numbers(ranks: &Ranks, band: usize, row: usize, columns: &[usize]) -> usize {
    let dense = Tile { rank: None, scale: 1.0 };
    columns.iter().map(|&column| Link::numbers(dense, ranks.of(band, [row, column]))).sum()
}

/// The real numbers that every strip fits in.
fn room(ranks: &Ranks, neighbours: &[Vec<usize>]) -> usize {
    let of_band =
        |band| neighbours.iter().enumerate().map(move |(row, columns)| dense_numbers(ranks, band, row, columns));
    (0..ranks.bands()).flat_map(of_band).max().unwrap_or(0).max(1).next_multiple_of(NUMBERS)
}
