//! The taper that MDD puts on the stations of g⁻, as a function of any place on the map.

use serde::{Deserialize, Serialize};

use crate::geometry::{Position, middle};
use crate::mdd::{Settings, TAPER};
use crate::transform::ramp;

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct SourceTaper {
    /// With none, it follows each virtual source.
    centre: Option<[f64; 2]>,
    /// The distances up to which it is one, and from which it is zero.
    whole: f64,
    reach: f64,
}

impl SourceTaper {
    pub fn of(settings: &Settings, points: &[Position], station_depth: f64) -> Option<Self> {
        let [x, y, z] = middle(points);
        let reach = settings.source_taper.or(settings.stabilise.then(|| TAPER[0] * (z - station_depth).abs()))?;
        (reach > 0.0).then_some(Self { centre: Some([x, y]), whole: TAPER[1] * reach, reach })
    }

    pub fn weight(self, source: Position, [x, y]: [f64; 2]) -> f64 {
        let centre = self.centre.unwrap_or([source[0], source[1]]);
        ramp(self.reach - (x - centre[0]).hypot(y - centre[1]), self.reach - self.whole)
    }
}
