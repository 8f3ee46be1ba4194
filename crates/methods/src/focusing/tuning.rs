//! The switch `tune`: choosing the window and the edge taper, and saying what was chosen.

use ndarray::Axis;
use redatum_error::Result;
use redatum_job::{Answer, Inputs};
use redatum_seismic::marchenko::{Settings, Tuning};

use super::{Focusing, direct};

impl Focusing {
    /// The window and the edge taper that suit the point at the median depth.
    pub(super) fn tuning(&self, inputs: &Inputs<'_>) -> Result<Tuning> {
        let points = &self.points;
        self.marchenko.check_points(points)?;
        let mut by_depth = Vec::from_iter(0..points.len());
        by_depth.sort_by(|&a, &b| points[a][2].total_cmp(&points[b][2]));
        let typical = by_depth[points.len() / 2];
        let given = inputs.gathers("direct").ok();
        given.map(|waves| direct::read_finite(waves, typical)).transpose()?;
        let (traveltimes, waves) = self.direct_waves(given, &[typical])?;
        self.marchenko.tuning(points, typical, traveltimes.row(0), waves.index_axis(Axis(0), 0))
    }

    /// States the window and the edge taper that the run used.
    pub(super) fn report_tuning(&self, answer: &mut Answer) {
        let Settings { window_offset, window_taper, edge_taper, is_tuned, .. } = *self.marchenko.settings();
        answer.json["window_offset"] = window_offset.into();
        answer.json["window_taper"] = window_taper.into();
        answer.json["edge_taper"] = edge_taper.into();
        if is_tuned {
            answer.text += &format!(
                "\nTuned: a window offset of {window_offset} s, a window taper of {window_taper} samples, and an edge \
                 taper of {edge_taper} m"
            );
        }
    }
}
