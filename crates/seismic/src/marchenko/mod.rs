//! Marchenko redatuming: from the reflection response and a direct wave to Green's functions at a focal point.
//!
//! `equations` has the plain scheme, whose two unknowns share one Krylov space. `representation` and `inversion` have
//! those for a sea surface, for two kernels and for missing sources.

mod aperture;
mod checks;
mod diagnosis;
mod equations;
mod fields;
mod first_arrival;
mod illumination;
mod inversion;
mod nearby;
mod onsets;
mod overburden;
mod patches;
mod placement;
pub mod planes;
mod rayleigh;
mod representation;
mod scale;
mod scheme;
mod settings;
mod sources;
pub(crate) mod surface;
mod tuning;
mod window;

use std::sync::Arc;

use ndarray::{Array2, Array3, ArrayView1, ArrayView2, ArrayView3, Axis};
use rayon::prelude::*;
use redatum_error::{Result, ensure};
use redatum_kernel::Buffer;
use redatum_ops::parallel::InParallel;
use redatum_ops::solve::{Observer, Report};
use redatum_ops::{Evaluator, KernelId, KernelSpec, vector};

pub use aperture::Group;
pub use checks::Arrivals;
pub use diagnosis::{Diagnosis, TrueAmplitude};
pub use first_arrival::pick_traveltimes;
pub use overburden::Overburden;
pub use patches::Patches;
pub use rayleigh::ensure_one_survey;
pub use scale::{Probes, ScaleEstimate};
pub use scheme::Scheme;
pub use settings::{Settings, Wavefield};
pub use tuning::Tuning;

use crate::Survey;
use crate::geometry::{Footprint, Position};
use equations::{Equations, Focused};
use nearby::{Nearby, near_stations};
use sources::Sources;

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
    footprint: Arc<Footprint>,
    /// The usual distance between stations in the finest and the coarsest direction.
    spacing: [f64; 2],
    edge_taper: Vec<f64>,
    sources: Sources,
    /// Those of a sparse inversion, once they are set.
    patches: Option<Patches>,
}

impl Marchenko {
    /// Checks the settings against the survey.
    ///
    /// # Errors
    /// If a setting is out of range, or the sources do not stand where the scheme needs them.
    pub fn new(survey: Survey, settings: Settings) -> Result<Self> {
        settings.check(&survey.sampling)?;
        let footprint = Arc::new(Footprint::new(&survey.receivers, survey.dimensions)?);
        let spacing = footprint.spacing(&survey.receivers);
        let sources = Sources::new(&survey, settings.scheme, (spacing[0] / 4.0).max(0.01))?;
        let taper = if settings.is_tuned { Footprint::sine_taper } else { Footprint::edge_taper };
        let edge_taper = taper(&footprint, &survey.receivers, settings.edge_taper);
        ensure!(
            edge_taper.iter().any(|&weight| weight > 1e-6),
            "an edge taper of {} m fades out every station; make it narrower",
            settings.edge_taper
        );
        Ok(Self { survey, settings, footprint, spacing, edge_taper, sources, patches: None })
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

    /// Sets the patches, without which a sparse inversion cannot be planned.
    pub fn set_patches(&mut self, patches: Patches) {
        self.patches = Some(patches);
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
        let traveltimes = Array2::from_elem((1, shape.receivers), latest);
        let kernels = [0, 1].map(|id| KernelSpec { id: KernelId(id), shape, fft_length });
        let solving = if self.settings.scheme == Scheme::Plain {
            self.equations(kernels[0], traveltimes.view())?.bytes_per_point()?
        } else {
            self.inversion_bytes(&kernels, traveltimes.view())?
        };
        Ok(if let Overburden::Model(model, _) = &self.settings.overburden {
            solving.max(model.working_bytes())
        } else {
            solving
        })
    }

    /// Solves for a batch of points, given `traveltimes[point, receiver]` and `direct[point, receiver, time]`. The
    /// `kernels` are the up-going one and any down-going one. The points that are `examined` also look for surface
    /// multiples.
    ///
    /// A point that diverges is returned with that in its report.
    ///
    /// # Errors
    /// If the kernels are swapped, a product fails, memory is refused, or the observer stops the solve.
    pub fn solve(
        &self,
        evaluator: &mut Evaluator<'_>,
        kernels: &[KernelSpec],
        traveltimes: ArrayView2<'_, f64>,
        mut direct: Array3<f32>,
        examined: &[bool],
        observer: Observer<'_>,
    ) -> Result<Batch> {
        // The transmission is read from g⁺, whether that is saved or not.
        let mut fields = self.settings.save.clone();
        let is_extra = self.settings.true_amplitude.is_some() && !fields.contains(&Wavefield::GPlus);
        fields.extend(is_extra.then_some(Wavefield::GPlus));

        self.fade(&mut direct);
        let direct = direct.view();
        // It takes the traveltimes and the first arrivals at the sources.
        let diagnose = |focused: &Focused,
                        gains: Vec<f64>,
                        traveltimes: ArrayView2<'_, f64>,
                        direct: ArrayView3<'_, f32>| {
            let of_point = |(column, gain): (usize, f64)| {
                // The two kernels of Rayleigh-Marchenko share any factor, so their Krylov space tells nothing of one.
                let space = focused.spaces.get(column).filter(|_| self.settings.scheme != Scheme::Rayleigh);
                let best_factor = |space| scale::best_factor(&focused.nearby, column, space, self.survey.sampling.nt);
                let wave = direct.index_axis(Axis(0), column);
                let look = || self.surface_multiples(traveltimes.row(column), wave, &focused.single_scattering[column]);
                Ok(Diagnosis {
                    gain,
                    best_factor: space.map_or(Ok(None), best_factor)?,
                    transmission: None,
                    surface_multiples: examined[column].then(look).flatten(),
                })
            };
            gains.into_iter().enumerate().par_map(of_point).collect::<Result<Vec<_>>>()
        };
        let mut batch;
        if self.settings.scheme == Scheme::Plain {
            let focused = self.focus_plainly(evaluator, kernels[0], traveltimes, direct, observer)?;
            let diagnoses = diagnose(&focused, self.gains(&focused.single_scattering, direct), traveltimes, direct)?;
            let Focused { single_scattering, solutions, reports, .. } = focused;
            let equations = self.equations(kernels[0], traveltimes)?;
            let wavefields = equations.wavefields(evaluator, &fields, direct, &single_scattering, solutions)?;
            batch = Batch { wavefields, reports, diagnoses };
            self.make_all_true(&mut batch, traveltimes, direct);
        } else {
            let (inversion, focused) = self.invert(evaluator, kernels, traveltimes, direct, observer)?;
            let (to_sources, first_arrivals) = (inversion.traveltimes.view(), inversion.first_arrivals.view());
            let diagnoses = diagnose(&focused, inversion.gains.clone(), to_sources, first_arrivals)?;
            let Focused { single_scattering, solutions, reports, .. } = focused;
            let wavefields = inversion.wavefields(evaluator, &fields, direct, &single_scattering, solutions)?;
            batch = Batch { wavefields, reports, diagnoses };
            self.make_all_true(&mut batch, to_sources, first_arrivals);
        }
        batch.wavefields.truncate(self.settings.save.len());
        Ok(batch)
    }

    /// Fades `direct[point, receiver, time]` at the survey's edge.
    fn fade(&self, direct: &mut Array3<f32>) {
        direct.outer_iter_mut().par_for_each(|mut wave| {
            for (trace, &weight) in wave.outer_iter_mut().zip(&self.edge_taper).filter(|(_, weight)| **weight < 1.0) {
                vector::scale(trace.into_slice().expect("standard order"), f64::from(weight as f32));
            }
        });
    }

    /// Solves for the focusing functions in any scheme, and draws no wavefield.
    fn focus(
        &self,
        evaluator: &mut Evaluator<'_>,
        kernels: &[KernelSpec],
        traveltimes: ArrayView2<'_, f64>,
        direct: &mut Array3<f32>,
        observer: Observer<'_>,
    ) -> Result<Focused> {
        self.fade(direct);
        if self.settings.scheme == Scheme::Plain {
            self.focus_plainly(evaluator, kernels[0], traveltimes, direct.view(), observer)
        } else {
            self.invert(evaluator, kernels, traveltimes, direct.view(), observer).map(|(_, focused)| focused)
        }
    }

    fn focus_plainly(
        &self,
        evaluator: &mut Evaluator<'_>,
        kernel: KernelSpec,
        traveltimes: ArrayView2<'_, f64>,
        direct: ArrayView3<'_, f32>,
        observer: Observer<'_>,
    ) -> Result<Focused> {
        let equations = self.equations(kernel, traveltimes)?;
        let single_scattering = equations.single_scattering(evaluator, direct)?;
        let nearby = Nearby::new(self, traveltimes, direct, &single_scattering, &self.aliased(traveltimes, direct));
        equations.focus(evaluator, single_scattering, nearby, observer)
    }

    fn equations(&self, kernel: KernelSpec, traveltimes: ArrayView2<'_, f64>) -> Result<Equations<'_>> {
        Equations::new(kernel, self.theta(traveltimes), self.mute(traveltimes), self.survey.sampling.nt, &self.settings)
    }

    /// For each point of `direct[point, receiver, time]`, whether the receivers are too far apart for it.
    fn aliased(&self, traveltimes: ArrayView2<'_, f64>, direct: ArrayView3<'_, f32>) -> Vec<bool> {
        let waves = direct.outer_iter().enumerate();
        waves.par_map(|(column, wave)| self.is_aliased(traveltimes.row(column), wave)).collect()
    }

    /// For each point, the size of the spectra at the start of `reflected` over that of `direct[point, source, time]`.
    fn gains(&self, reflected: &[Buffer<f32>], direct: ArrayView3<'_, f32>) -> Vec<f64> {
        let floats = 2 * self.survey.sources.len() * self.survey.sampling.frequencies;
        let gain = |(wave, reflected): (ArrayView2<'_, f32>, &Buffer<f32>)| {
            diagnosis::gain(&reflected[..floats], wave.to_slice().expect("standard order"), self.station_weights())
        };
        direct.outer_iter().zip(reflected).par_map(gain).collect()
    }

    /// Takes the traveltimes and the first arrivals at the sources.
    fn make_all_true(&self, batch: &mut Batch, traveltimes: ArrayView2<'_, f64>, direct: ArrayView3<'_, f32>) {
        for (column, diagnosis) in batch.diagnoses.iter_mut().enumerate() {
            let waves = direct.index_axis(Axis(0), column);
            diagnosis.transmission = self.make_true(&mut batch.wavefields, column, traveltimes.row(column), waves);
        }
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
}
