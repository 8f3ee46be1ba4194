//! The settings that make a kernel of format 2, and what is said of such a kernel.

use std::path::PathBuf;

use clap::Args;
use redatum_error::{Result, warn};
use redatum_job::Answer;
use redatum_job::wavelet::{Purpose, named};
use redatum_kernel::Compression;
use redatum_seismic::Sampling;
use redatum_store::kernel::{Encoding, KernelStore, Through};
use redatum_store::wavelet_label;

/// More than this share of a kernel is no longer the noise of ordinary data.
const MUCH_TOO_SLOW: f64 = 0.2;

#[derive(Args, Default)]
#[command(next_help_heading = "Compression")]
pub(crate) struct Projecting {
    /// Let the tolerance bound the error of the whole kernel through this wavelet, and not that of each slice
    #[arg(long, value_name = "ricker:HZ|FILE")]
    through: Option<PathBuf>,
    /// With a tolerance: drop what travels along the stations slower than this, such as most noise. Give the velocity
    /// at the stations
    #[arg(long, value_name = "C")]
    slowest: Option<f64>,
    /// Keep no trace with a longer offset
    #[arg(long, value_name = "M")]
    max_offset: Option<f64>,
}

impl Projecting {
    pub fn is_set(&self) -> bool {
        self.through.is_some() || self.slowest.is_some() || self.max_offset.is_some()
    }

    /// Reads any wavelet for a kernel of this `sampling`, and checks the settings.
    pub fn encoding(&self, compression: Compression, sampling: &Sampling) -> Result<Encoding> {
        let read = |setting: &PathBuf| {
            let wavelet = named(setting, None, sampling.dt, Purpose::Shaping)?;
            Ok(Through { label: wavelet_label(&wavelet), amplitudes: wavelet.amplitudes(sampling)? })
        };
        let through: Result<_> = self.through.as_ref().map(read).transpose();
        let through = through.map_err(|error| error.within("`through`"))?;
        let encoding = Encoding { compression, through, slowest: self.slowest, max_offset: self.max_offset };
        encoding.check().map(|()| encoding)
    }
}

/// Says what a kernel of format 2 has dropped besides its error, and warns if that is much.
pub(crate) fn report_projection(store: &KernelStore, answer: &mut Answer) -> Result<()> {
    let Some(losses) = store.losses()? else { return Ok(()) };
    let too_slow = losses.too_slow();
    answer.json["too_slow"] = too_slow.into();
    answer.json["reciprocal"] = store.is_reciprocal().into();
    if too_slow > 0.0 {
        answer.text += &format!("\nApart from its error, {too_slow:.1e} of the kernel was dropped as too slow");
    }
    if store.is_reciprocal() {
        answer.text += "\nThe kernel is reciprocal, so half of its tiles serve for all";
    }
    if too_slow > MUCH_TOO_SLOW {
        warn!(
            "{too_slow:.2} of the kernel travels slower than `slowest`, and was dropped. Unless that much is noise or \
             surface waves, reflections are lost: give the lowest velocity at the stations, in m/s"
        );
    }
    Ok(())
}
