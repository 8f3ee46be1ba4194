//! Marchenko redatuming: from the reflection response and a direct wave to Green's functions at a focal point.

mod checks;
mod equations;
mod overburden;
mod placement;
mod settings;

use ndarray::{Array2, Array3, ArrayView2, Axis};
use rayon::prelude::*;
use redatum_error::{Result, ensure};
use redatum_ops::solve::{Observer, Report};
use redatum_ops::{Evaluator, KernelId, KernelSpec, Window};

pub use checks::Arrivals;
pub use overburden::Overburden;
pub use settings::{Settings, Wavefield};

use crate::Survey;
use crate::geometry::{Footprint, Position};
use equations::Equations;

/// What a batch of points gave.
#[derive(Debug)]
pub struct Batch {
    /// Each wavefield that the settings save, `[point, station, time]`.
    pub wavefields: Vec<(Wavefield, Array3<f32>)>,
    /// How each point's iteration went.
    pub reports: Vec<Report>,
}

/// A survey and settings that have been found fit for Marchenko redatuming.
pub struct Marchenko {
    survey: Survey,
    settings: Settings,
    footprint: Footprint,
    /// The usual distance between stations in the finest and the coarsest direction.
    spacing: [f64; 2],
    edge_taper: Vec<f64>,
}

impl Marchenko {
    /// Checks the settings against the survey.
    ///
    /// # Errors
    /// If a setting is out of range, or sources and receivers are not co-located.
    pub fn new(survey: Survey, settings: Settings) -> Result<Self> {
        settings.check(&survey.sampling)?;
        let footprint = Footprint::new(&survey.receivers, survey.dimensions)?;
        let spacing = footprint.spacing(&survey.receivers);
        survey.ensure_colocated((spacing[0] / 4.0).max(0.01))?;
        let edge_taper = footprint.edge_taper(&survey.receivers, settings.edge_taper);
        ensure!(
            edge_taper.iter().any(|&weight| weight > 1e-6),
            "an edge taper of {} m fades out every station; make it narrower",
            settings.edge_taper
        );
        Ok(Self { survey, settings, footprint, spacing, edge_taper })
    }

    /// The survey.
    pub fn survey(&self) -> &Survey {
        &self.survey
    }

    /// The settings.
    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// Seconds to each station from the focal point with this index.
    pub fn traveltimes(&self, index: usize, point: Position) -> Vec<f64> {
        self.settings.overburden.traveltimes(&self.survey.receivers, index, point)
    }

    /// `[point, station]` for those of `points` that have these indices, on all threads.
    pub fn traveltimes_of(&self, points: &[Position], indices: &[usize]) -> Array2<f64> {
        let times = indices.par_iter().flat_map_iter(|&index| self.traveltimes(index, points[index])).collect();
        Array2::from_shape_vec((indices.len(), self.survey.receivers.len()), times).expect("a time for each station")
    }

    /// The most memory that a point of a batch takes, if no traveltime is above `latest`.
    ///
    /// # Errors
    /// Only if the settings cannot be planned.
    pub fn bytes_per_point(&self, latest: f64) -> Result<u64> {
        let (shape, fft_length) = (self.survey.shape(), self.survey.sampling.fft_length);
        let window = self.window(Array2::from_elem((1, shape.receivers), latest).view());
        let kernel = KernelSpec { id: KernelId(0), shape, fft_length };
        let solving = Equations::new(kernel, window, self.survey.sampling.nt, &self.settings).bytes_per_point()?;
        Ok(if let Overburden::Model(model, _) = &self.settings.overburden {
            solving.max(model.working_bytes())
        } else {
            solving
        })
    }

    /// Solves for a batch of points, given `traveltimes[point, station]` and `direct[point, station, time]`.
    ///
    /// A point that diverges is returned with that in its report.
    ///
    /// # Errors
    /// If a product fails, memory is refused, or the observer stops the solve.
    pub fn solve(
        &self,
        evaluator: &mut Evaluator<'_>,
        kernel: KernelSpec,
        traveltimes: ArrayView2<'_, f64>,
        mut direct: Array3<f32>,
        observer: Observer<'_>,
    ) -> Result<Batch> {
        for (mut traces, &weight) in
            direct.axis_iter_mut(Axis(1)).zip(&self.edge_taper).filter(|(_, weight)| **weight < 1.0)
        {
            traces *= weight as f32;
        }
        Equations::new(kernel, self.window(traveltimes), self.survey.sampling.nt, &self.settings)
            .solve(evaluator, direct, observer)
    }

    /// Θ: one for |t| < traveltime − offset.
    fn window(&self, traveltimes: ArrayView2<'_, f64>) -> Window {
        let (sampling, offset) = (self.survey.sampling, self.settings.window_offset);
        let half_widths =
            traveltimes.mapv(|traveltime| ((traveltime - offset) / sampling.dt).round_ties_even() as usize);
        Window { half_widths, samples: sampling.fft_length, taper: self.settings.window_taper, inverted: false }
    }
}
