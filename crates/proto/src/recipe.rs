//! What a client leaves in a store for the workers that fill it.

use std::path::Path;

use redatum_error::{Result, bad_input, ensure};
use redatum_job::build::Rows;
use redatum_job::marchenko::{Direct, Redatuming};
use redatum_job::prepare::{Preparation, Settings};
use redatum_ops::KernelSpec;
use redatum_seismic::marchenko::Marchenko;
use redatum_seismic::{Survey, Wavelet};
use redatum_store::{Gathers, Npy};

use crate::arrays::narrow;
use crate::call::{decode_marchenko, encode_marchenko, positions};
use crate::v1::recipe::redatuming::Direct as DirectRecipe;
use crate::v1::recipe::{self, Input};
use crate::v1::{Kernel, Recipe};

/// A recipe, ready to run.
pub enum Work {
    /// Focal points.
    Redatuming(Box<Redatuming<'static>>, KernelSpec),
    /// Blocks of sources.
    Preparation(Box<Preparation<'static>>),
}

impl Input {
    /// A .npy file, as [`Npy::into_gathers`] takes it.
    ///
    /// # Errors
    /// If the path has no absolute form in UTF-8.
    pub fn new(path: &Path, axes: [usize; 3], keep_every: usize) -> Result<Self> {
        Ok(Self { path: crate::kernel::absolute(path)?, axes: axes.map(narrow).into(), keep_every: narrow(keep_every) })
    }

    fn open(&self) -> Result<Box<dyn Gathers>> {
        let fits = self.axes.len() == 3 && (0..3).all(|axis| self.axes.contains(&axis)) && self.keep_every > 0;
        ensure!(fits, "the recipe's input is malformed");
        let axes = [0, 1, 2].map(|axis| self.axes[axis] as usize);
        Ok(Box::new(Npy::open(Path::new(&self.path))?.into_gathers(axes, self.keep_every as usize)?))
    }
}

impl DirectRecipe {
    /// Analytic waves.
    ///
    /// # Errors
    /// If the protocol cannot state the wavelet.
    pub fn of_wavelet(wavelet: &Wavelet) -> Result<Self> {
        match wavelet {
            &Wavelet::Ricker(peak) => Ok(Self::Ricker(peak)),
            Wavelet::Samples(values) => Ok(Self::Wavelet(recipe::Samples { values: values.clone() })),
            other => Err(bad_input!("a cluster cannot take the wavelet {other:?}")),
        }
    }
}

impl Recipe {
    /// For Green's functions.
    pub fn redatuming(job: &Redatuming<'_>, kernel: Kernel, direct: DirectRecipe) -> Self {
        let marchenko = Some(encode_marchenko(kernel, job.marchenko().settings(), job.points()));
        Self { work: Some(recipe::Work::Redatuming(recipe::Redatuming { marchenko, direct: Some(direct) })) }
    }

    /// For a kernel. Every default is resolved here, so that all workers agree.
    pub fn preparation(preparation: &Preparation<'_>, traces: Input) -> Self {
        let Survey { sources, receivers, weights, sampling, .. } = preparation.survey();
        let recipe = recipe::Preparation {
            traces: Some(traces),
            sources: sources.as_flattened().into(),
            receivers: receivers.as_flattened().into(),
            weights: weights.clone(),
            dt: sampling.dt,
            fmax: sampling.fmax() + sampling.frequency(1) / 2.0,
            fft_length: narrow(sampling.fft_length),
            scale: preparation.scale(),
        };
        Self { work: Some(recipe::Work::Preparation(recipe)) }
    }

    /// Opens its inputs.
    ///
    /// # Errors
    /// If they cannot be read here. `survey_of` fails for a kernel that is not held.
    pub fn open(self, survey_of: impl FnOnce(&Kernel) -> Result<Survey>) -> Result<Work> {
        let unknown = || bad_input!("the recipe is of no kind that this release knows");
        match self.work.ok_or_else(unknown)? {
            recipe::Work::Redatuming(recipe) => {
                let (kernel, settings, points) = decode_marchenko(recipe.marchenko.unwrap_or_default())?;
                let direct = match recipe.direct.ok_or_else(unknown)? {
                    DirectRecipe::Ricker(peak) => Direct::Analytic(Wavelet::Ricker(peak)),
                    DirectRecipe::Wavelet(samples) => Direct::Analytic(Wavelet::Samples(samples.values)),
                    DirectRecipe::Waves(input) => Direct::Given(input.open()?),
                };
                let job =
                    Redatuming::checked_elsewhere(Marchenko::new(survey_of(&kernel)?, settings)?, points, direct)?;
                Ok(Work::Redatuming(Box::new(job), kernel.spec()))
            }
            recipe::Work::Preparation(recipe) => {
                let traces = recipe.traces.unwrap_or_default();
                let settings = Settings {
                    dt: recipe.dt,
                    fmax: Some(recipe.fmax),
                    fft_length: Some(recipe.fft_length as usize),
                    scale: recipe.scale,
                    weights: Some(recipe.weights),
                    keep_every: traces.keep_every as usize,
                };
                let (sources, receivers) = (positions(&recipe.sources)?, positions(&recipe.receivers)?);
                Ok(Work::Preparation(Box::new(Preparation::new(traces.open()?, sources, receivers, settings)?)))
            }
        }
    }
}
