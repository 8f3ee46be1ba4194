//! The wavefront: a binary heap of nodes by time, which holds each node once and so never outgrows the grid.

const UNREACHED: u32 = u32::MAX;
const FIXED: u32 = u32::MAX - 1;

pub(super) struct Front {
    /// The bits of a time above the number of its node. Floats that are not negative sort as their bits do.
    heap: Vec<u64>,
    /// For each node, its place in the heap, or `UNREACHED`, or `FIXED`.
    slots: Vec<u32>,
}

impl Front {
    pub const BYTES_PER_NODE: usize = size_of::<u64>() + size_of::<u32>();

    pub fn new(nodes: usize) -> Self {
        Self { heap: Vec::with_capacity(nodes), slots: vec![UNREACHED; nodes] }
    }

    /// Whether the front has passed this node.
    pub fn is_fixed(&self, number: usize) -> bool {
        self.slots[number] == FIXED
    }

    /// Adds a node that is not fixed, or changes its time.
    pub fn set(&mut self, number: usize, time: f32) {
        let entry = u64::from(time.to_bits()) << 32 | number as u64;
        if self.slots[number] == UNREACHED {
            self.slots[number] = self.heap.len() as u32;
            self.heap.push(entry);
        }
        self.settle(self.slots[number] as usize, entry);
    }

    /// Fixes the earliest node and gives its number.
    pub fn pop(&mut self) -> Option<usize> {
        let number = *self.heap.first()? as u32 as usize;
        let last = self.heap.pop()?;
        if !self.heap.is_empty() {
            self.settle(0, last);
        }
        self.slots[number] = FIXED;
        Some(number)
    }

    /// Moves the hole at `slot` up or down until `entry` belongs in it.
    fn settle(&mut self, mut slot: usize, entry: u64) {
        while slot > 0 && entry < self.heap[(slot - 1) / 2] {
            self.put(slot, self.heap[(slot - 1) / 2]);
            slot = (slot - 1) / 2;
        }
        while let Some(&left) = self.heap.get(2 * slot + 1) {
            let right = self.heap.get(2 * slot + 2).copied().unwrap_or(u64::MAX);
            if entry < left.min(right) {
                break;
            }
            self.put(slot, left.min(right));
            slot = 2 * slot + 1 + usize::from(right < left);
        }
        self.put(slot, entry);
    }

    fn put(&mut self, slot: usize, entry: u64) {
        self.heap[slot] = entry;
        self.slots[entry as u32 as usize] = slot as u32;
    }
}
