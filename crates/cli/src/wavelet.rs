//! The flags that name a wavelet.

use std::path::Path;

use redatum_error::{Result, bad_input, ensure, ensure_positive};
use redatum_job::wavelet::Purpose;
use redatum_seismic::Wavelet;

/// The wavelet of direct waves: `ricker:HZ`, or a file in which the time `zero` is t = 0.
pub fn read(flag: &Path, zero: Option<f64>, dt: f64) -> Result<Wavelet> {
    read_for(Purpose::DirectWave, flag, zero, dt)
}

/// As [`read`], for the wavelet that is divided out of the data.
pub fn to_remove(flag: &Path, zero: Option<f64>, dt: f64) -> Result<Wavelet> {
    read_for(Purpose::Removal, flag, zero, dt)
}

fn read_for(purpose: Purpose, flag: &Path, zero: Option<f64>, dt: f64) -> Result<Wavelet> {
    ensure_positive("dt", dt)?;
    if let Some(peak) = flag.to_string_lossy().to_lowercase().strip_prefix("ricker:") {
        ensure!(
            zero.is_none_or(|zero| zero == 0.0),
            "--wavelet-zero is a time in a wavelet's file, but ricker:{peak} peaks at t = 0. Leave it out, or give the \
             wavelet as a file"
        );
        let unreadable = |_| bad_input!("--wavelet ricker:{peak} needs a frequency in hertz, such as ricker:20");
        return peak.parse().map(Wavelet::Ricker).map_err(unreadable);
    }
    redatum_job::wavelet::read(flag, zero, dt, purpose)
}
