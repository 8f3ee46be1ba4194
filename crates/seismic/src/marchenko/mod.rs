//! Marchenko redatuming: from the reflection response and a direct wave to Green's functions at a focal point.

mod checks;
mod diagnosis;
mod equations;
mod first_arrival;
mod nearby;
mod overburden;
mod placement;
mod scale;
mod settings;

use ndarray::{Array2, Array3, ArrayView1, ArrayView2, Axis};
use rayon::prelude::*;
use redatum_error::{Result, ensure};
use redatum_ops::solve::{Observer, Report};
use redatum_ops::{Evaluator, KernelId, KernelSpec, Window};

pub use checks::Arrivals;
pub use diagnosis::{Diagnosis, TrueAmplitude};
pub use first_arrival::pick_traveltimes;
pub use overburden::Overburden;
pub use scale::{Probes, ScaleEstimate};
pub use settings::{Settings, Wavefield};

use crate::Survey;
use crate::geometry::{Footprint, Position};
use equations::{Equations, Focused};
use nearby::{Nearby, near_stations};

/// What a batch of points gave.
#[derive(Debug)]
pub struct Batch {
    /// Each wavefield that the settings save, `[point, station, time]`.
    pub wavefields: Vec<(Wavefield, Array3<f32>)>,
    /// How each point's iteration went.
    pub reports: Vec<Report>,
    /// What each point says of the data.
    pub diagnoses: Vec<Diagnosis>,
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

    /// The same, with other traveltimes.
    #[must_use]
    pub fn with_overburden(self, overburden: Overburden) -> Self {
        Self { settings: Settings { overburden, ..self.settings }, ..self }
    }

    /// Changes the factor on the kernel.
    ///
    /// # Errors
    /// If the factor is out of range.
    pub fn set_scale(&mut self, scale: f64) -> Result<()> {
        self.settings.scale = scale;
        self.settings.check(&self.survey.sampling)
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
        let focused = self.focus(evaluator, kernel, traveltimes, &mut direct, observer)?;
        let nt = self.survey.sampling.nt;
        let diagnose = |(column, direct): (usize, ArrayView2<'_, f32>)| {
            let direct = direct.to_slice().expect("standard order");
            let space = focused.spaces.get(column);
            Ok(Diagnosis {
                gain: diagnosis::gain(&focused.single_scattering[column], direct, &self.survey.weights),
                best_factor: space.map_or(Ok(None), |space| scale::best_factor(&focused.nearby, column, space, nt))?,
                transmission: None,
            })
        };
        let mut diagnoses: Vec<_> =
            direct.outer_iter().into_par_iter().enumerate().map(diagnose).collect::<Result<_>>()?;

        // The transmission is read from g⁺, whether that is saved or not.
        let mut fields = self.settings.save.clone();
        let is_extra = self.settings.true_amplitude.is_some() && !fields.contains(&Wavefield::GPlus);
        fields.extend(is_extra.then_some(Wavefield::GPlus));
        let equations = Equations::new(kernel, self.window(traveltimes), nt, &self.settings);
        let Focused { single_scattering, solutions, reports, .. } = focused;
        let mut wavefields = equations.wavefields(evaluator, &fields, direct.view(), &single_scattering, solutions)?;
        for (column, diagnosis) in diagnoses.iter_mut().enumerate() {
            let waves = direct.index_axis(Axis(0), column);
            diagnosis.transmission = self.make_true(&mut wavefields, column, traveltimes.row(column), waves);
        }
        wavefields.truncate(self.settings.save.len());
        Ok(Batch { wavefields, reports, diagnoses })
    }

    /// Fades `direct` at the survey's edge, and solves for the focusing functions.
    fn focus(
        &self,
        evaluator: &mut Evaluator<'_>,
        kernel: KernelSpec,
        traveltimes: ArrayView2<'_, f64>,
        direct: &mut Array3<f32>,
        observer: Observer<'_>,
    ) -> Result<Focused> {
        for (mut traces, &weight) in
            direct.axis_iter_mut(Axis(1)).zip(&self.edge_taper).filter(|(_, weight)| **weight < 1.0)
        {
            traces *= weight as f32;
        }
        let window = self.window(traveltimes);
        let equations = Equations::new(kernel, window.clone(), self.survey.sampling.nt, &self.settings);
        let single_scattering = equations.single_scattering(evaluator, direct.view())?;
        let nearby = Nearby::new(self, &window, traveltimes, direct.view(), &single_scattering);
        equations.focus(evaluator, single_scattering, nearby, observer)
    }

    /// Divides the transmission out of one point's fields, if that is asked for, and returns it.
    fn make_true(
        &self,
        wavefields: &mut [(Wavefield, Array3<f32>)],
        column: usize,
        traveltimes: ArrayView1<'_, f64>,
        direct: ArrayView2<'_, f32>,
    ) -> Option<f64> {
        let true_amplitude = self.settings.true_amplitude?;
        let (_, g_plus) = wavefields.iter().find(|(field, _)| *field == Wavefield::GPlus)?;
        let near = near_stations(traveltimes, direct);
        let transmission = diagnosis::transmission(g_plus.index_axis(Axis(0), column), direct, &near)?;
        let factor = true_amplitude.factor(transmission) as f32;
        for (_, traces) in wavefields.iter_mut().filter(|(field, _)| *field != Wavefield::Direct) {
            traces.index_axis_mut(Axis(0), column).mapv_inplace(|value| value * factor);
        }
        Some(transmission)
    }

    /// Θ: one for |t| < traveltime − offset.
    fn window(&self, traveltimes: ArrayView2<'_, f64>) -> Window {
        let (sampling, offset) = (self.survey.sampling, self.settings.window_offset);
        let half_widths =
            traveltimes.mapv(|traveltime| ((traveltime - offset) / sampling.dt).round_ties_even() as usize);
        Window { half_widths, samples: sampling.fft_length, taper: self.settings.window_taper, inverted: false }
    }
}
