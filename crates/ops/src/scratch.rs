//! Each thread's own working space, which is allocated once.

use std::cell::RefCell;

/// Floats in a cache line.
const LINE: usize = 16;

/// Lends this many floats, aligned to a cache line. `work` must not wait for other threads, since this thread could
/// meanwhile take up a task that needs the same space.
pub(crate) fn lend(floats: usize, work: impl FnOnce(&mut [f32])) {
    thread_local!(static SCRATCH: RefCell<Vec<f32>> = const { RefCell::new(Vec::new()) });
    SCRATCH.with_borrow_mut(|scratch| {
        scratch.resize(scratch.len().max(floats + LINE), 0.0);
        let aligned = scratch.as_ptr().align_offset(4 * LINE).min(LINE);
        work(&mut scratch[aligned..][..floats]);
    });
}
