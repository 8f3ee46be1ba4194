//! The flags that name a wavelet.

use std::path::Path;

use redatum_error::{Result, bad_input};
use redatum_seismic::Wavelet;
use redatum_store::table::read_wavelet;

/// `ricker:HZ`, or a file.
pub fn wavelet(flag: &Path, dt: f64) -> Result<Wavelet> {
    if let Some(peak) = flag.to_string_lossy().to_lowercase().strip_prefix("ricker:") {
        let unreadable = |_| bad_input!("--wavelet ricker:{peak} needs a frequency in hertz, such as ricker:20");
        return peak.parse().map(Wavelet::Ricker).map_err(unreadable);
    }
    read_wavelet(flag, dt).map(Wavelet::Samples)
}
