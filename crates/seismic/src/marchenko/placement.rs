//! Where focal points lie on the map, beside the stations.

use redatum_error::{Result, bad_input, ensure};

use super::Marchenko;
use crate::geometry::{Dimensions, Position, show};

impl Marchenko {
    /// Gives points that came as (x, z) the y of the survey's line.
    ///
    /// # Errors
    /// Unless the survey is a line along x.
    pub fn place_under_line(&self, points: &mut [Position]) -> Result<()> {
        let survey = if self.survey.dimensions == Dimensions::Two { "a line that does not run along x" } else { "3D" };
        let y = self.footprint.y_of_line();
        let y =
            y.ok_or_else(|| bad_input!("the focal points have only x and z, but the survey is {survey}; give y too"))?;
        points.iter_mut().for_each(|point| point[1] = y);
        Ok(())
    }

    /// Refuses points beside a 2D line, and returns warnings about the others.
    pub(super) fn check_placement(&self, points: &[Position]) -> Result<Vec<String>> {
        for (index, &point) in points.iter().enumerate() {
            let offset = self.footprint.offset(point);
            ensure!(
                offset <= self.spacing[0].max(1.0),
                "focal point {index} at {} lies {offset:.1} m off the 2D line; move it under the line",
                show(point)
            );
        }
        Ok(Vec::new())
    }
}
