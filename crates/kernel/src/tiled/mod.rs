//! Slices in tiles, each of which is dense or of low rank, in single or half precision.
//!
//! Stations are put in an order that keeps neighbours together, and cut into blocks. A tile joins a block of sources to
//! one of receivers, and is a list of vectors with a scale: its columns if it is dense, or else the rows of U and then
//! those of V, with tile = scale × Uᵀ V.

mod compress;
mod encode;
mod factor;
mod product;
mod slice;

use redatum_error::{Result, ensure};

pub use compress::Strip;
pub(crate) use encode::{Encoder, unit_of};
pub(crate) use factor::energy;
pub use slice::TiledSlice;

use crate::Precision;
use crate::slices::PANEL;

/// Stations in a block.
pub const TILE: usize = 256;

/// How small a kernel is made. The default leaves it as it is.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Compression {
    /// Of the stored numbers.
    pub precision: Precision,
    /// The most relative Frobenius error of a slice, rounding included. Without one, all tiles stay dense.
    pub tolerance: Option<f64>,
}

impl Compression {
    /// Refuses a tolerance that rounding alone could exceed.
    ///
    /// # Errors
    /// Giving the range.
    pub fn check(self) -> Result<Self> {
        let (least, way_out) = [(1e-5, ""), (5e-4, "; f32 goes down to 0.00001")][self.precision as usize];
        let (tolerance, precision) = (self.tolerance.unwrap_or(least), self.precision);
        ensure!(
            (least..1.0).contains(&tolerance),
            "the kernel's tolerance is {tolerance}, but in {precision} it must be at least {least} and below 1{way_out}"
        );
        Ok(self)
    }

    /// Whether it calls for tiles.
    pub fn is_tiled(self) -> bool {
        self != Self::default()
    }
}

/// What is kept of a tile besides its vectors.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Tile {
    /// `None` if it is dense.
    pub rank: Option<usize>,
    /// The factor on its entries.
    pub scale: f32,
}

impl Tile {
    /// All zeros.
    pub const EMPTY: Self = Self { rank: Some(0), scale: 0.0 };

    /// Its vectors over the sources, and those over the `receivers`.
    pub fn vectors(self, receivers: usize) -> [usize; 2] {
        self.rank.map_or([receivers, 0], |rank| [rank; 2])
    }
}

/// What all slices of a kernel share. Wherever there are two sides, the sources come first.
#[derive(Debug)]
pub struct Tiling {
    orders: [Vec<u32>; 2],
    precision: Precision,
}

impl Tiling {
    /// Takes the user's index of each station in turn.
    ///
    /// # Errors
    /// If an order does not name each station once.
    pub fn new(orders: [Vec<u32>; 2], precision: Precision) -> Result<Self> {
        for (order, role) in orders.iter().zip(["source", "receiver"]) {
            let mut sorted = order.clone();
            sorted.sort_unstable();
            let is_whole = !order.is_empty() && sorted.into_iter().eq(0..order.len() as u32);
            ensure!(is_whole, "{role}_order does not name each {role} once");
        }
        Ok(Self { orders, precision })
    }

    /// The stations of each block of a side.
    pub fn blocks(&self, side: usize) -> std::slice::Chunks<'_, u32> {
        self.orders[side].chunks(TILE)
    }

    /// Of the vectors.
    pub fn precision(&self) -> Precision {
        self.precision
    }

    /// A stored vector is this many real parts and then as many imaginary ones, each filled up with zeros.
    pub fn vector_length(&self) -> usize {
        self.orders[0].len().max(self.orders[1].len()).next_multiple_of(PANEL).min(TILE)
    }

    /// The size of a stored vector.
    pub fn vector_bytes(&self) -> usize {
        2 * self.vector_length() * self.precision.bytes()
    }
}
