//! Fetches the next traces while one is transformed. The processor stops looking ahead during an FFT.

use num_complex::Complex32;
use redatum_kernel::Isa;

const CACHE_LINE: usize = 64;

/// Asks for the trace that follows this one in memory.
pub(crate) fn next_trace(trace: &[f32]) {
    let next = trace.as_ptr_range().end;
    let lines = (0..trace.len()).step_by(CACHE_LINE / size_of::<f32>());
    Isa::best().prefetch(lines.map(|offset| next.wrapping_add(offset)));
}

/// Takes the `first` value of a `trace` of `[frequency, trace]`, whose frequencies lie a `stride` apart. Eight traces
/// share their cache lines, so each asks for an eighth of those of the next eight.
pub(super) fn next_spectra(first: *const Complex32, trace: usize, frequencies: usize, stride: usize) {
    let sharing = CACHE_LINE / size_of::<Complex32>();
    let own = (trace % sharing..frequencies).step_by(sharing);
    Isa::best().prefetch(own.map(|frequency| first.wrapping_add(frequency * stride + sharing)));
}
