//! Compressing the tiles of one block of sources at one frequency.
//!
//! Each such strip keeps to the tolerance, so their slice does.

use std::cell::RefCell;

use ndarray::ArrayView2;
use num_complex::Complex32;

use super::{Encoder, TILE, Tile, Tiling, unit_of};

/// The tiles of a block of sources at one frequency.
pub struct Strip {
    /// One for each block of receivers.
    pub tiles: Vec<Tile>,
    /// Theirs, as they are stored.
    pub vectors: Vec<u8>,
    /// The squared Frobenius norm of what was compressed.
    pub energy: f64,
    /// That of the error.
    pub error_energy: f64,
}

thread_local! {
    /// A strip, tile after tile.
    static CUT: RefCell<Vec<Complex32>> = const { RefCell::new(Vec::new()) };
}

impl Tiling {
    /// Compresses the finite `rows[source of the block, receiver]`, whose receivers are in the user's order.
    pub fn compress(&self, rows: ArrayView2<'_, Complex32>, tolerance: Option<f64>) -> Strip {
        let (unit, mut cut) = (unit_of(rows), CUT.take());
        let (sources, factor) = (rows.nrows(), 1.0 / unit);
        cut.resize(rows.len(), Complex32::ZERO);
        for (source, row) in rows.rows().into_iter().enumerate() {
            let row = row.to_slice().expect("adjacent");
            for (tile, receivers) in cut.chunks_mut(sources * TILE).zip(self.blocks(1)) {
                let entries = tile[source * receivers.len()..].iter_mut().zip(receivers);
                entries.for_each(|(entry, &receiver)| *entry = row[receiver as usize] * factor);
            }
        }
        let view = |tile| ArrayView2::from_shape((sources, <[_]>::len(tile) / sources), tile).expect("whole rows");
        let tiles = cut.chunks(sources * TILE).map(view).collect();
        let mut whole = 0.0;
        let encoded =
            Encoder { tiles, precision: self.precision, length: Some(self.vector_length()) }.encode(|energy| {
                whole = energy;
                tolerance.map(|tolerance| tolerance * tolerance * energy)
            });
        CUT.set(cut);
        Strip {
            tiles: encoded.iter().map(|encoded| Tile { scale: encoded.tile.scale * unit, ..encoded.tile }).collect(),
            vectors: encoded.iter().map(|encoded| &encoded.vectors[..]).collect::<Vec<_>>().concat(),
            energy: whole * f64::from(unit).powi(2),
            error_energy: encoded.iter().map(|encoded| encoded.error).sum::<f64>() * f64::from(unit).powi(2),
        }
    }
}
