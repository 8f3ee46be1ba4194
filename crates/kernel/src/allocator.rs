//! An allocator that treats large arrays of zeros as a [`crate::Buffer`] is treated: on huge pages, and recycled.

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::{Mutex, PoisonError};

use memmap2::MmapMut;

use crate::recycling;

/// Shorter blocks hardly fill a huge page.
const SMALLEST: usize = 4 << 20;
/// No system has smaller pages, so every mapping is aligned to this.
const PAGE: usize = 4096;

/// The mappings that serve as blocks.
static LENT: Mutex<Vec<MmapMut>> = Mutex::new(Vec::new());

/// The system's allocator, but for large blocks of zeros. Its fresh small pages took a fifth of a long run's time.
pub struct Allocator;

/// Takes back the mapping of a block, if it has one.
fn reclaim(block: *mut u8, layout: Layout) -> Option<MmapMut> {
    if layout.size() < SMALLEST {
        return None;
    }
    let mut lent = LENT.lock().unwrap_or_else(PoisonError::into_inner);
    let index = lent.iter().position(|mapping| mapping.as_ptr() == block)?;
    Some(lent.swap_remove(index))
}

fn lend(mut mapping: MmapMut) -> *mut u8 {
    let block = mapping.as_mut_ptr();
    LENT.lock().unwrap_or_else(PoisonError::into_inner).push(mapping);
    block
}

// SAFETY: a block is the system's, or a mapping that is aligned, long enough and in `LENT` until the block is freed.
// The lists of mappings stay far below `SMALLEST`, so no lock is taken while it is held.
unsafe impl GlobalAlloc for Allocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller keeps the same contract.
        unsafe { System.alloc(layout) }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        if layout.size() >= SMALLEST && layout.align() <= PAGE {
            return recycling::take(layout.size()).map_or(std::ptr::null_mut(), lend);
        }
        // SAFETY: as in `alloc`.
        unsafe { System.alloc_zeroed(layout) }
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, bytes: usize) -> *mut u8 {
        let Some(mapping) = reclaim(block, layout) else {
            // SAFETY: as in `alloc`, and the block is the system's.
            return unsafe { System.realloc(block, layout, bytes) };
        };
        // SAFETY: the caller promises that these `bytes` make a layout with the old alignment.
        let moved = unsafe { System.alloc(Layout::from_size_align_unchecked(bytes, layout.align())) };
        if moved.is_null() {
            lend(mapping);
        } else {
            // SAFETY: the two blocks are apart, and both are at least this long.
            unsafe { moved.copy_from_nonoverlapping(block, bytes.min(layout.size())) };
            recycling::give_back(mapping);
        }
        moved
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        match reclaim(block, layout) {
            Some(mapping) => recycling::give_back(mapping),
            // SAFETY: as in `alloc`, and the block is the system's.
            None => unsafe { System.dealloc(block, layout) },
        }
    }
}
