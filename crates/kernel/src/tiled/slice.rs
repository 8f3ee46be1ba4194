//! The layout of a tiled slice in RAM.
//!
//! All vectors over one block of stations are the columns of one dense matrix, a stack. So a product is two rounds of
//! large dense ones, whatever the ranks.

use std::ops::Range;
use std::sync::Arc;

use redatum_error::Result;

use super::{TILE, Tile, Tiling};
use crate::Buffer;
use crate::slices::{PANEL, STEP};

pub(super) struct Stack {
    /// Among all vectors of its side.
    pub vectors: Range<usize>,
    pub bytes: Range<usize>,
}

/// Where a tile's vectors are.
pub(super) struct Link {
    /// The first on each side. Behind the receivers' vectors come the receivers themselves, which stand in for the
    /// V that a dense tile lacks.
    pub first: [usize; 2],
    pub count: usize,
    pub tile: Tile,
}

/// One frequency.
pub struct TiledSlice {
    pub(super) tiling: Arc<Tiling>,
    pub(super) stacks: [Vec<Stack>; 2],
    /// `[source block, receiver block]`
    pub(super) links: Vec<Link>,
    pub(crate) values: Buffer<u8>,
}

impl Tiling {
    /// The memory of a slice with these `tiles[source block, receiver block]`.
    pub fn bytes_in_memory(&self, tiles: &[Tile]) -> u64 {
        let end = self.stacks(tiles)[1].last().map_or(0, |stack| stack.bytes.end);
        (end + tiles.len() * size_of::<Link>()) as u64
    }

    fn stacks(&self, tiles: &[Tile]) -> [Vec<Stack>; 2] {
        let mut widths = [0, 1].map(|side| vec![0; self.blocks(side).len()]);
        for (row, tiles) in tiles.chunks(widths[1].len()).enumerate() {
            for (column, (tile, receivers)) in tiles.iter().zip(self.blocks(1)).enumerate() {
                let [left, right] = tile.vectors(receivers.len());
                widths[0][row] += left;
                widths[1][column] += right;
            }
        }
        let mut byte = 0;
        [0, 1].map(|side| {
            let mut vector = 0;
            let stack = |(width, stations): (&usize, &[u32])| {
                let bytes = stations.len().div_ceil(PANEL) * width * STEP * self.precision.bytes();
                (vector, byte) = (vector + width, byte + bytes);
                Stack { vectors: vector - width..vector, bytes: byte - bytes..byte }
            };
            widths[side].iter().zip(self.blocks(side)).map(stack).collect()
        })
    }
}

impl TiledSlice {
    /// Room for `tiles[source block, receiver block]`, to be filled by [`TiledSlice::set_strip`].
    ///
    /// # Errors
    /// If the operating system refuses the memory.
    pub fn zeros(tiling: Arc<Tiling>, tiles: &[Tile]) -> Result<Self> {
        let stacks = tiling.stacks(tiles);
        assert_eq!(tiles.len(), stacks[0].len() * stacks[1].len(), "the tiles do not fit the tiling");
        let last = stacks[1].last().expect("there are receivers");
        let mut next = stacks.each_ref().map(|side| side.iter().map(|stack| stack.vectors.start).collect::<Vec<_>>());
        let mut links = Vec::with_capacity(tiles.len());
        for (row, tiles) in tiles.chunks(stacks[1].len()).enumerate() {
            for (column, (&tile, receivers)) in tiles.iter().zip(tiling.blocks(1)).enumerate() {
                let [count, right] = tile.vectors(receivers.len());
                let far = if tile.rank.is_some() { next[1][column] } else { last.vectors.end + column * TILE };
                links.push(Link { first: [next[0][row], far], count, tile });
                next[0][row] += count;
                next[1][column] += right;
            }
        }
        Ok(Self { values: Buffer::zeros(last.bytes.end)?, tiling, stacks, links })
    }

    pub(crate) fn stations(&self) -> [usize; 2] {
        self.tiling.orders.each_ref().map(Vec::len)
    }

    /// Copies in the stored vectors of a block of sources, tile after tile.
    pub fn set_strip<'a>(&mut self, row: usize, mut vectors: impl Iterator<Item = &'a [u8]>) {
        let (columns, part) = (self.stacks[1].len(), PANEL * self.tiling.precision.bytes());
        for (column, link) in self.links[row * columns..][..columns].iter().enumerate() {
            for (side, block) in [(0, row), (1, column)].into_iter().take(1 + usize::from(link.tile.rank.is_some())) {
                let stack = &self.stacks[side][block];
                let (values, first) = (&mut self.values[stack.bytes.clone()], link.first[side] - stack.vectors.start);
                for (place, vector) in (first..first + link.count).zip(&mut vectors) {
                    let (re, im) = vector.split_at(vector.len() / 2);
                    let panels = values.chunks_exact_mut(2 * part * stack.vectors.len());
                    for ((panel, re), im) in panels.zip(re.chunks_exact(part)).zip(im.chunks_exact(part)) {
                        panel[2 * place * part..][..part].copy_from_slice(re);
                        panel[(2 * place + 1) * part..][..part].copy_from_slice(im);
                    }
                }
            }
        }
    }
}
