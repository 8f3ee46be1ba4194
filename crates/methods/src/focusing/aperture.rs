//! The setting `aperture`: neighbouring points are solved together, on the patch of the survey that they see.

use ndarray::Axis;
use redatum_error::{Result, bad_input};
use redatum_job::Solving;
use redatum_seismic::geometry::hilbert_order;
use redatum_seismic::marchenko::{Batch, Group};

use super::Focusing;

impl Focusing {
    /// The order in which points with these indices share the most of their patches.
    pub fn by_neighbourhood(&self, indices: Vec<usize>) -> Vec<usize> {
        if self.largest_patch.is_none() {
            return indices;
        }
        let points: Vec<_> = indices.iter().map(|&index| self.points[index]).collect();
        hilbert_order(&points).into_iter().map(|place| indices[place as usize]).collect()
    }

    /// The share of the stations at which a point's fields can be other than zero.
    pub fn share_of_stations(&self) -> f64 {
        // An aperture that takes in the whole survey is still stored as one.
        let share = |patch: &Vec<usize>| (patch.len() as f64 / self.survey().receivers.len() as f64).min(0.99);
        self.largest_patch.as_ref().map_or(1.0, share)
    }

    /// The most memory that a point of a batch takes, if no traveltime is above `latest`.
    pub(super) fn bytes_of_a_point(&self, latest: f64) -> Result<u64> {
        let Some(stations) = &self.largest_patch else { return self.marchenko.bytes_per_point(latest) };
        let survey = self.survey();
        // Its fields are handed on at every station, and a kernel with no patches takes its columns there too.
        let samples: usize = self.marchenko.settings().save.iter().map(|field| field.samples(survey.sampling.nt)).sum();
        let everywhere = 4 * survey.receivers.len() * samples.max(8 * survey.sampling.frequencies);
        Ok(self.marchenko.patch(stations, &[0]).bytes_per_point(latest)? + everywhere as u64)
    }

    /// Solves for the points with these indices, if there is an aperture.
    pub(super) fn solve_by_patches(&self, solving: &mut Solving<'_, '_>, indices: &[usize]) -> Result<Option<Batch>> {
        let points: Vec<_> = indices.iter().map(|&index| self.points[index]).collect();
        let Some(groups) = self.marchenko.groups(&points) else { return Ok(None) };
        let solve = |group: Group| {
            let members: Vec<_> = group.members.iter().map(|&member| indices[member]).collect();
            self.solve_patch(solving, &members, &group.stations).map(|batch| (group, batch))
        };
        let solved = groups.into_iter().map(solve).collect::<Result<_>>()?;
        Ok(Some(self.marchenko.join_patches(&points, solved)))
    }

    fn solve_patch(&self, solving: &mut Solving<'_, '_>, indices: &[usize], stations: &[usize]) -> Result<Batch> {
        let patch = self.marchenko.patch(stations, indices);
        let survey = patch.survey();
        let points: Vec<_> = indices.iter().map(|&index| self.points[index]).collect();
        let places = Vec::from_iter(0..points.len());
        let (mut traveltimes, mut direct) = match &self.analytic {
            Some(wave) => {
                patch.settings().overburden.direct_waves(wave, &survey.receivers, &points, &places, survey.sampling.nt)
            }
            None => {
                let given = solving.gathers("direct").map_err(|_| bad_input!("the direct waves are missing"))?;
                let waves = given.read(indices)?.select(Axis(1), stations).as_standard_layout().into_owned();
                (patch.traveltimes_of(&points, &places), waves)
            }
        };
        patch.keep_to_aperture(&points, &mut traveltimes, &mut direct);
        let examined: Vec<_> = indices.iter().map(|&index| self.examines_surface(index)).collect();
        let Solving { evaluator, kernels, observer, .. } = solving;
        evaluator.on_patch(kernels[0], stations, |evaluator, kernel| {
            patch.solve(evaluator, &[kernel], traveltimes.view(), direct, &examined, *observer)
        })
    }
}
