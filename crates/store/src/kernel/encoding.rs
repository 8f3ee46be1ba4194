//! How a kernel is to be stored.

use redatum_error::{Result, ensure, ensure_positive};
use redatum_kernel::Compression;
use redatum_seismic::units::check_velocity;
use serde_json::json;

use crate::{Attributes, attributes};

/// All that makes a kernel smaller than its dense rows. The default leaves it as it is.
#[derive(Clone, Debug, Default)]
pub struct Encoding {
    /// The precision and the tolerance.
    pub compression: Compression,
    /// The wavelet through which the tolerance holds for the whole kernel. With none, it holds for each slice.
    pub through: Option<Through>,
    /// Waves that cross the stations slower than this many metres a second are dropped.
    pub slowest: Option<f64>,
    /// Traces with a longer offset on the map are dropped.
    pub max_offset: Option<f64>,
}

/// The wavelet that a kernel is made for.
#[derive(Clone, Debug)]
pub struct Through {
    /// What stands for it in a store's settings.
    pub label: String,
    /// At each of the kernel's frequencies, over the largest.
    pub amplitudes: Vec<f64>,
}

impl From<Compression> for Encoding {
    fn from(compression: Compression) -> Self {
        Self { compression, ..Self::default() }
    }
}

impl Encoding {
    /// Refuses values that are out of range.
    ///
    /// # Errors
    /// Naming the setting.
    pub fn check(&self) -> Result<()> {
        let has_tolerance = self.compression.check()?.tolerance.is_some();
        ensure!(
            has_tolerance || self.through.is_none() && self.slowest.is_none(),
            "`through` and `slowest` go with a tolerance; give one too, such as 0.01"
        );
        if let Some(slowest) = self.slowest {
            ensure_positive("`slowest`", slowest)?;
            check_velocity("`slowest`", slowest)?;
        }
        self.max_offset.map_or(Ok(()), |offset| ensure_positive("`max_offset`", offset))
    }

    /// Whether it calls for the cores of format 2.
    pub fn is_projected(&self) -> bool {
        self.through.is_some() || self.slowest.is_some() || self.max_offset.is_some()
    }

    /// Whether it calls for tiles of either format.
    pub fn is_tiled(&self) -> bool {
        self.compression.is_tiled() || self.is_projected()
    }

    /// The settings that state it; none if the kernel stays dense.
    pub fn settings(&self) -> Attributes {
        let Compression { precision, tolerance } = self.compression;
        let mut settings = Attributes::new();
        if self.is_tiled() {
            settings.extend(attributes(json!({"precision": precision.to_string(), "tolerance": tolerance})));
        }
        if self.is_projected() {
            let through = self.through.as_ref().map(|through| &through.label);
            settings.extend(attributes(
                json!({"through": through, "slowest": self.slowest, "max_offset": self.max_offset}),
            ));
        }
        settings
    }
}
