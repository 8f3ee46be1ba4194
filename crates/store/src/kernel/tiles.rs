//! The arrays of a compressed kernel of format 1, whose tiles are stated at the stations. `docs/stores.md` has them.

use std::sync::Arc;

use redatum_error::{Result, ensure};
use redatum_kernel::{Compression, Precision, Shape, TILE, Tile, TiledSlice, Tiling};
use redatum_seismic::Survey;

use super::strips::{Index, ORDERS, Strips, factors_of, order_of};
use crate::Store;
use crate::zarr::{ArraySpec, Fixed};

/// In an inner chunk of the factors.
const VECTORS: usize = 16;

/// A store's tiles, to be read or written.
pub(super) struct Tiles {
    pub tiling: Arc<Tiling>,
    pub tolerance: Option<f64>,
    pub strips: Strips,
}

impl Tiles {
    /// The arrays of a new store.
    pub fn design(survey: &Survey, compression: Compression) -> Result<(Vec<ArraySpec>, Vec<Fixed>)> {
        let orders = [&survey.sources, &survey.receivers].map(|stations| order_of(stations));
        let fixed = [(0, "source"), (1, "receiver")]
            .map(|(side, role)| Fixed::new(ORDERS[side], role, "", orders[side].clone()));
        let tiling = Tiling::new(orders, compression.precision)?;
        let frequencies = survey.sampling.frequencies;
        let [rows, columns] = [0, 1].map(|side| tiling.blocks(side).len());
        let room = columns * TILE;
        let length = tiling.vector_length();
        let axes = [
            ("frequency", frequencies, 1),
            ("source_block", rows, 1),
            ("vector", room, room),
            ("part", 2, 2),
            ("place", length, length),
        ];
        let mut factors = factors_of(compression.precision, &axes);
        // What low rank will take is not known beforehand.
        let vectors = if compression.tolerance.is_some() { 0 } else { frequencies * rows * survey.receivers.len() };
        factors.bytes = vectors as u64 * tiling.vector_bytes() as u64;
        let mut arrays = vec![factors.in_shards(&[1, 1, VECTORS, 2, length])];
        arrays.extend(Strips::design(frequencies, rows, ("receiver_block", columns), ("whole_and_error", 2)));
        Ok((arrays, fixed.into()))
    }

    pub fn open(store: &Store, shape: Shape, precision: Precision) -> Result<Self> {
        let tiling = read_tiling(store, shape, precision)?;
        let [rows, columns] = [0, 1].map(|side| tiling.blocks(side).len());
        let all = [shape.frequencies, rows, columns * TILE, 2, tiling.vector_length()];
        Ok(Self {
            strips: Strips::open(store, &all, VECTORS * tiling.vector_bytes(), columns, 2)?,
            tolerance: store.settings().get("tolerance").and_then(|tolerance| tolerance.as_f64()),
            tiling: Arc::new(tiling),
        })
    }

    /// The largest relative error of any slice.
    pub fn error(&self) -> Result<f64> {
        Ok(self.strips.energies()?.rows().into_iter().map(|sums| (sums[1] / sums[0]).sqrt()).fold(0.0, f64::max))
    }

    /// One slice, in which the blocks of sources that are not `wanted` are zero.
    pub fn read(&self, index: &Index, frequency: usize, wanted: impl Fn(usize) -> bool + Sync) -> Result<TiledSlice> {
        let columns = self.tiling.blocks(1).len();
        let mut tiles = index.tiles.row(frequency).to_vec();
        let unwanted = tiles.chunks_mut(columns).enumerate().filter(|(row, _)| !wanted(*row));
        unwanted.for_each(|(_, tiles)| tiles.fill(Tile::EMPTY));
        let mut slice = TiledSlice::zeros(self.tiling.clone(), &tiles)?;
        let bytes = self.tiling.vector_bytes();
        for (row, tiles) in tiles.chunks(columns).enumerate().filter(|(row, _)| wanted(*row)) {
            let size = |(tile, receivers): (&Tile, &[u32])| bytes * tile.vectors(receivers.len()).iter().sum::<usize>();
            let sizes: Vec<_> = tiles.iter().zip(self.tiling.blocks(1)).map(size).enumerate().collect();
            self.strips.read(index, [frequency, row], &sizes, |parts| {
                slice.set_strip(row, parts.into_iter().flat_map(|part| part.chunks_exact(bytes)));
            })?;
        }
        Ok(slice)
    }
}

/// The blocks of both sides.
pub(super) fn read_tiling(store: &Store, shape: Shape, precision: Precision) -> Result<Tiling> {
    let place = store.place();
    let orders = [store.list::<u32>(ORDERS[0])?, store.list::<u32>(ORDERS[1])?];
    ensure!(
        orders.each_ref().map(Vec::len) == [shape.sources, shape.receivers],
        "{place}: an order has a wrong length"
    );
    Tiling::new(orders, precision).map_err(|error| error.within(place))
}
