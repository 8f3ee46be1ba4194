//! An allocator that asks for huge pages, as [`crate::Buffer`] does, for the large arrays that are not buffers.

use std::alloc::{GlobalAlloc, Layout, System};

/// The system's allocator, with huge pages for large blocks. Small pages cost a fault each, and a second one with an
/// interrupt of every core if they are read before they are written.
pub struct HugePages;

/// Advises the whole huge pages within a block.
#[cfg(target_os = "linux")]
fn advise(block: *mut u8, bytes: usize) -> *mut u8 {
    const HUGE_PAGE: usize = 2 << 20;
    if bytes >= 2 * HUGE_PAGE && !block.is_null() {
        let lead = block.addr().next_multiple_of(HUGE_PAGE) - block.addr();
        let length = (bytes - lead) / HUGE_PAGE * HUGE_PAGE;
        // SAFETY: the range lies within the block, and this advice changes no value. If refused, pages stay small.
        unsafe { libc::madvise(block.add(lead).cast(), length, libc::MADV_HUGEPAGE) };
    }
    block
}

#[cfg(not(target_os = "linux"))]
fn advise(block: *mut u8, _bytes: usize) -> *mut u8 {
    block
}

// SAFETY: every call goes to the system's allocator as it came, and its answer comes back unchanged.
unsafe impl GlobalAlloc for HugePages {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller keeps the same contract.
        advise(unsafe { System.alloc(layout) }, layout.size())
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: as in `alloc`.
        advise(unsafe { System.alloc_zeroed(layout) }, layout.size())
    }

    // Advice would split the mapping of a block that grows, and the system would then copy it at each step.
    unsafe fn realloc(&self, block: *mut u8, layout: Layout, bytes: usize) -> *mut u8 {
        // SAFETY: as in `alloc`.
        unsafe { System.realloc(block, layout, bytes) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: as in `alloc`.
        unsafe { System.dealloc(block, layout) }
    }
}

#[cfg(test)]
mod tests {
    #[global_allocator]
    static ALLOCATOR: super::HugePages = super::HugePages;

    #[test]
    fn a_large_block_starts_as_zeros_and_keeps_its_values_when_it_grows() {
        for length in [(4 << 20) - 1, 4 << 20, (9 << 20) + 3] {
            let mut block = vec![0_u8; length];
            assert!(block.iter().all(|&byte| byte == 0));
            block.fill(7);
            block.resize(3 * length, 1);
            assert_eq!(block.iter().map(|&byte| usize::from(byte)).sum::<usize>(), 9 * length);
        }
    }
}
