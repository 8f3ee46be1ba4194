//! Ordinary vectors on the project's allocator.

use redatum_kernel::{Allocator, Recycling};

#[global_allocator]
static ALLOCATOR: Allocator = Allocator;

#[test]
fn large_zeros_are_recycled_and_keep_their_values_when_they_are_resized() {
    let _recycling = Recycling::within(64 << 20);
    let sum = |block: &[u8]| block.iter().map(|&byte| usize::from(byte)).sum::<usize>();
    for length in [4 << 20, (9 << 20) + 3] {
        let mut place = None;
        for resized in [3 * length, 100] {
            let mut block = vec![0_u8; length];
            assert_eq!((sum(&block), block.as_ptr()), (0, *place.get_or_insert(block.as_ptr())));
            block.fill(7);
            block.resize(resized, 0);
            block.shrink_to_fit();
            assert_eq!(sum(&block), 7 * length.min(resized));
        }
    }
}
