//! Short stand-ins for large inputs, by which a resumed run knows that it has the same ones.

use bytemuck::Pod;
use redatum_seismic::Wavelet;

/// XXH3 of the values' bytes. Stores hold these, so the function must never change.
pub fn digest<T: Pod>(values: &[T]) -> u64 {
    xxhash_rust::xxh3::xxh3_64(bytemuck::cast_slice(values))
}

/// A list as a store's settings name it, such as "195 stations, digest 1f…".
pub fn label<T: Pod>(values: &[T], what: &str) -> String {
    format!("{} {what}, digest {:016x}", values.len(), digest(values))
}

/// A wavelet as a store's settings name it.
pub fn wavelet_label(wavelet: &Wavelet) -> String {
    match wavelet {
        Wavelet::Ricker(peak) => format!("ricker:{peak}"),
        Wavelet::Samples(samples) => label(samples, "samples"),
        Wavelet::Timed { samples, dt, start } => format!("{}, every {dt} s from {start} s", label(samples, "samples")),
        other => format!("{other:?}"),
    }
}
