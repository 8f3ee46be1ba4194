//! Plane waves in the place of focal points, for `marchenko` and `image`: Meles, Wapenaar and Thorbecke, *Virtual
//! plane-wave imaging via Marchenko redatuming*. The equations are in `redatum_seismic::marchenko::planes`.

use std::ops::Range;

use ndarray::Axis;
use redatum_error::{Result, bad_input, give_warning};
use redatum_job::{Inputs, Solving};
use redatum_ops::solve::ensure_stable;
use redatum_seismic::marchenko::planes::{DirectWaves, Images, Level, PlaneWaves, Purpose, Slowness};
use redatum_seismic::marchenko::{Batch, Wavefield};
use redatum_store::Gathers;
use serde::{Deserialize, Serialize};

use super::Focusing;

/// Plane waves that have been checked against the points of a [`Focusing`].
#[derive(Serialize, Deserialize)]
pub(crate) struct Planes {
    waves: PlaneWaves,
    /// The most memory that the solve of one slowness takes.
    bytes_per_solve: u64,
}

impl Planes {
    pub fn slownesses(&self) -> &[Slowness] {
        self.waves.slownesses()
    }
}

impl Focusing {
    /// Plans the plane waves of these slownesses, if there are any.
    pub fn plan_planes(
        &self,
        slownesses: &[Slowness],
        purpose: Purpose<'_>,
        inputs: &mut Inputs<'_>,
    ) -> Result<Option<Planes>> {
        let review = |inputs: &mut Inputs<'_>| {
            let (_, first) = self.direct_waves(inputs.gathers("direct").ok(), &[0])?;
            let first = first.index_axis(Axis(0), 0);
            let (waves, warnings) = self.marchenko.plane_waves(slownesses, &self.points, first, purpose)?;
            warnings.into_iter().for_each(give_warning);
            Ok(Planes { bytes_per_solve: self.marchenko.bytes_per_plane_wave(&waves)?, waves })
        };
        (!slownesses.is_empty()).then(|| inputs.shared(review)).transpose()
    }

    /// The most memory that so many solves take, which belong to so many levels.
    pub fn bytes_of_planes(&self, planes: &Planes, solves: usize, levels: usize) -> u64 {
        let solving = planes.bytes_per_solve.saturating_mul(solves as u64);
        solving.saturating_add(Level::bytes(&self.marchenko, &planes.waves, levels))
    }

    /// The fields of the slownesses with these indices, over all the points.
    pub fn redatum_planes(&self, planes: &Planes, solving: Solving<'_, '_>, indices: &[usize]) -> Result<Batch> {
        let slownesses: Vec<_> = indices.iter().map(|&index| planes.slownesses()[index]).collect();
        let given = solving.gathers("direct").ok();
        let Solving { evaluator, kernels, observer, .. } = solving;
        let batch = self.with_levels(planes, given, &[0], |levels| {
            self.marchenko.redatum_plane_waves(evaluator, kernels[0], &levels[0], &slownesses, observer)
        })?;
        let name = |column: usize| format!("the plane wave of slowness {}", slownesses[column]);
        ensure_stable(self.marchenko.settings().solver.solver, &batch.reports, name)?;
        Ok(batch)
    }

    /// The image at the depths with these indices, from the up- and the down-going one of the `fields`.
    pub fn image_planes(
        &self,
        planes: &Planes,
        solving: Solving<'_, '_>,
        depths: &[usize],
        fields: [Wavefield; 2],
    ) -> Result<Images> {
        let given = solving.gathers("direct").ok();
        let Solving { evaluator, kernels, columns, observer, .. } = solving;
        let images = self.with_levels(planes, given, depths, |levels| {
            self.marchenko.image_plane_waves(evaluator, kernels[0], levels, fields, columns, observer)
        })?;
        let slownesses = planes.slownesses();
        let name = |column: usize| {
            let [.., depth] = self.points[depths[column / slownesses.len()] * planes.waves.points()];
            format!("the plane wave of slowness {} at z = {depth}", slownesses[column % slownesses.len()])
        };
        let reports: Vec<_> = images.endings.iter().map(|(report, _)| report.clone()).collect();
        ensure_stable(self.marchenko.settings().solver.solver, &reports, name)?;
        Ok(images)
    }

    /// Traces the levels with these indices, and hands them to `solve`.
    fn with_levels<T>(
        &self,
        planes: &Planes,
        given: Option<&dyn Gathers>,
        indices: &[usize],
        solve: impl FnOnce(&[Level<'_>]) -> Result<T>,
    ) -> Result<T> {
        let read = |points: Range<usize>| {
            given.ok_or_else(|| bad_input!("the direct waves are missing"))?.read(&Vec::from_iter(points))
        };
        let waves = self.analytic.as_ref().map_or(DirectWaves::Given(&read), DirectWaves::Analytic);
        let count = planes.waves.points();
        let trace = |&index: &usize| {
            let first = index * count;
            let is_examined = (first..first + count).any(|point| self.examines_surface(point));
            let examiner =
                is_examined.then(|| self.direct_waves(given, &[first + planes.waves.middle()])).transpose()?;
            let mut level = Level::new(&self.marchenko, &planes.waves, &self.points, first, waves);
            level.examiner = examiner;
            Ok(level)
        };
        solve(&indices.iter().map(trace).collect::<Result<Vec<_>>>()?)
    }
}
