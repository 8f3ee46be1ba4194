//! A look at one gather in the middle of the survey, which tells whether the kernel is fit for the equations.
//!
//! A multiple is predicted from three primaries, so it cancels only at the true scale, and what follows a window is then
//! sparsest. X holds the square of the factor, and has the same Krylov space at every one.

use std::ops::Range;

use redatum_error::{Result, ensure};
use redatum_ops::solve::{Krylov, Measure, Monitor, Observer, Solver, SolverSettings};
use redatum_ops::vector::{norm, scale};
use redatum_ops::{Evaluator, KernelSpec};
use serde::{Deserialize, Serialize};

use super::Primaries;
use super::sweep::RUNS;
use super::symptoms::{self, onset};
use super::windowed::Windowed;
use crate::geometry::{distance, middle};
use crate::scale_search::{Curve, ScaleEstimate, estimate};

pub(super) const ITERATIONS: usize = 5;
/// Where the windows end, as shares of the time from the first reflection to the end of the record.
const ENDS: [f64; 8] = [0.25, 0.36, 0.46, 0.55, 0.63, 0.7, 0.77, 0.84];
/// The short offsets by which a factor is judged.
const NEAR_TRACES: usize = 16;

/// What one gather says of a kernel.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Examination {
    /// The factor at which the multiples cancel, or why none can be told.
    pub estimate: std::result::Result<ScaleEstimate, String>,
    /// The most that the kernel amplifies a wave, at a factor of one.
    pub gain: f64,
    /// The share of its predicted surface multiples that the data holds at its scale, if that can be told.
    pub surface_multiples: Option<f64>,
    /// The correlation of neighbouring traces, in the direction in which it is least.
    pub coherence: f64,
    /// The share of the gather's energy that arrives before the windows open.
    pub early_energy: f64,
    /// The products with the kernel that all this took.
    pub products: usize,
}

impl Primaries {
    /// Examines the kernel. With no `given` scale, it is taken to have the one that is found.
    ///
    /// # Errors
    /// If the gathers in the middle are all zeros, a product fails, or the observer stops the solve.
    pub fn examine(
        &self,
        evaluator: &mut Evaluator<'_>,
        kernel: KernelSpec,
        given: Option<f64>,
        observer: Observer<'_>,
    ) -> Result<Examination> {
        let mut windowed = self.windowed(evaluator, kernel, 1.0);
        let pulse = self.shaping.pulse(1.0);
        let mut sources = self.stations_from(middle(&self.survey.receivers));
        sources.truncate(RUNS);
        // The strongest of a few is no dead shot.
        let gathers = windowed.feedback.filtered_rows(&sources, &pulse)?.into_iter().zip(&sources);
        let (mut gather, &source) =
            gathers.max_by(|a, b| norm(&a.0).total_cmp(&norm(&b.0))).expect("a survey has sources");
        let size = norm(&gather);
        ensure!(size.is_finite(), "the kernel overflows single precision. Prepare it with a smaller `scale`");
        ensure!(size > 0.0, "the gathers in the middle of the survey are all zeros within the wavelet's band");
        // At this factor the gather has the energy of its pulse, so that data in any unit stays in single precision.
        let energy = 2.0 * pulse.iter().map(|value| value.norm_sqr()).sum::<f64>() / self.working.fft_length as f64;
        let unit = energy.sqrt() / size;
        scale(&mut gather, unit);
        windowed.scale = unit;

        let mut near = self.stations_from(self.survey.sources[source]);
        near.retain(|&station| norm(&gather[station * self.working.nt..][..self.working.nt]) > 0.0);
        near.truncate(NEAR_TRACES);
        let probes = self.probes(&mut windowed, &gather, &near, observer)?;
        let products = sources.len() + 1 + probes.iter().map(|probe| 2 * probe.space.steps()).sum::<usize>();
        let gain = probes.iter().map(Curve::norm).fold(0.0, f64::max) / unit;
        let telling: Vec<_> = probes.into_iter().filter(Probe::can_tell).collect();
        let estimate = estimate(&telling, "until `redatum srme` removes them")
            .map(|found| ScaleEstimate { scale: found.scale * unit, ..found })
            .map_err(|cause| cause.to_string());

        let factor = given.or(estimate.as_ref().ok().map(|found| found.scale)).unwrap_or(1.0 / gain);
        let gathers = vec![gather];
        let flat = vec![unit.into(); pulse.len()];
        let bounced = windowed.feedback.bounce(&gathers, &flat)?;
        Ok(Examination {
            estimate,
            gain,
            surface_multiples: symptoms::surface_multiples(self, &gathers[0], &bounced[0], factor / unit, near[0]),
            coherence: symptoms::coherence(self, &gathers[0], source),
            early_energy: symptoms::early_energy(self, &gathers[0]),
            products,
        })
    }

    /// All stations, nearest first.
    pub(super) fn stations_from(&self, place: [f64; 3]) -> Vec<usize> {
        let stations = &self.survey.receivers;
        let mut order = Vec::from_iter(0..stations.len());
        order.sort_by(|&a, &b| distance(stations[a], place).total_cmp(&distance(stations[b], place)));
        order
    }

    fn probes(
        &self,
        windowed: &mut Windowed<'_, '_>,
        gather: &[f32],
        near: &[usize],
        observer: Observer<'_>,
    ) -> Result<Vec<Probe>> {
        let first = onset(gather, &self.working).unwrap_or(0.0);
        let last = self.survey.sampling.duration() - self.window_offset;
        let sample = |time: f64| (time / self.working.dt) as usize;
        let solver = SolverSettings::new(Solver::Gmres).iterations(ITERATIONS);
        let mut probes = Vec::new();
        // No more columns than one gather has, whose memory is granted.
        for ends in ENDS.map(|share| first + share * (last - first)).chunks(RUNS) {
            let times = ends.iter().map(|end| sample(last.min(end + self.window_offset))..sample(last)).collect();
            let tails = Tails { near, nt: self.working.nt, times };
            let windows = windowed.windows(ends);
            let data = windowed.cut(&windows, &vec![gather; ends.len()])?;
            let spaces = windowed.solve(&windows, data, solver, &tails, observer)?.spaces;
            probes.extend(
                spaces
                    .into_iter()
                    .enumerate()
                    .map(|(column, space)| Probe { data: tails.samples(column, gather), space }),
            );
        }
        Ok(probes)
    }
}

/// What follows each column's window, on the near traces.
struct Tails<'a> {
    near: &'a [usize],
    nt: usize,
    times: Vec<Range<usize>>,
}

impl Monitor for Tails<'_> {
    fn samples(&self, column: usize, product: &[f32]) -> Vec<f32> {
        self.near
            .iter()
            .flat_map(|station| &product[station * self.nt..][self.times[column].clone()])
            .copied()
            .collect()
    }

    fn measure(&self, _: usize, _: &[f32]) -> Option<Measure> {
        None
    }
}

/// One window's solve, with the tail that the data has.
struct Probe {
    data: Vec<f32>,
    space: Krylov,
}

impl Probe {
    fn size(&self, change: &[f32]) -> f64 {
        let change = change.iter().chain(std::iter::repeat(&0.0));
        self.data.iter().zip(change).map(|(data, change)| f64::from((data + change).abs())).sum()
    }

    fn can_tell(&self) -> bool {
        self.size(&[]).is_normal() && self.norm().is_normal() && self.space.steps() > 1
    }
}

impl Curve for Probe {
    fn norm(&self) -> f64 {
        self.space.norm().sqrt()
    }

    fn at(&self, factor: f64) -> Result<f64> {
        Ok(self.size(&self.space.samples_at(factor * factor)?) / self.size(&[]))
    }
}
