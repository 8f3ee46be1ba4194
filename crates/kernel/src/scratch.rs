//! Working space that a thread keeps from one product to the next.

/// Floats in a cache line.
pub(crate) const LINE: usize = 16;

/// Cuts pieces of these lengths from the scratch space, each starting on a cache line.
pub(crate) fn carve<const PIECES: usize>(scratch: &mut Vec<f32>, lengths: [usize; PIECES]) -> [&mut [f32]; PIECES] {
    let needed = LINE + lengths.iter().map(|length| length.next_multiple_of(LINE)).sum::<usize>();
    if scratch.len() < needed {
        *scratch = vec![0.0; needed];
    }
    let skip = scratch.as_ptr().align_offset(LINE * size_of::<f32>()).min(LINE);
    let mut rest = &mut scratch[skip..];
    lengths.map(|length| &mut rest.split_off_mut(..length.next_multiple_of(LINE)).expect("sized above")[..length])
}
