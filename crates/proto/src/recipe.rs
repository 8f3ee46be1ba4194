//! What a client leaves in a store for the workers that fill it.

use std::path::Path;
use std::sync::Arc;

use redatum_error::{Error, Result, bad_input, ensure};
use redatum_job::batches::Batched;
use redatum_job::build::Rows;
use redatum_job::compress::Original;
use redatum_job::image::{Condition, Imaging};
use redatum_job::input::Input;
use redatum_job::marchenko::{Direct, DirectFile, OverburdenFile, Redatuming};
use redatum_job::mdd::Deconvolution;
use redatum_job::prepare::Preparation;
use redatum_job::synth::Synthesis;
use redatum_ops::KernelSpec;
use redatum_seismic::marchenko::{Marchenko, Overburden};
use redatum_seismic::mdd::Mdd;
use redatum_seismic::{Survey, Wavelet};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::call::{decode_marchenko, decode_mdd, encode_marchenko, encode_mdd, positions};
use crate::v1::recipe;
use crate::v1::recipe::redatuming::Direct as DirectRecipe;
use crate::v1::{Kernel, Recipe};

/// A recipe, ready to run.
pub enum Work {
    /// Solves against this kernel.
    Batched(Box<dyn Batched>, KernelSpec),
    /// Blocks of sources.
    Blocks(Box<dyn Rows>),
}

impl DirectRecipe {
    /// The user's own waves.
    ///
    /// # Errors
    /// If their path has no absolute form in UTF-8.
    pub fn of_file(waves: DirectFile) -> Result<Self> {
        to_json(&waves.absolute()?).map(Self::FittedWaves)
    }

    /// Analytic waves.
    ///
    /// # Errors
    /// If the protocol cannot state the wavelet.
    pub fn of_wavelet(wavelet: &Wavelet) -> Result<Self> {
        to_json(wavelet).map(Self::AnyWavelet)
    }
}

impl recipe::Redatuming {
    /// States a job.
    ///
    /// # Errors
    /// If a path has no absolute form in UTF-8.
    pub fn new(
        job: &Redatuming<'_>,
        kernel: Kernel,
        direct: DirectRecipe,
        overburden: Option<OverburdenFile>,
    ) -> Result<Self> {
        let marchenko = Some(encode_marchenko(kernel, job.marchenko().settings(), job.points()));
        let traveltimes = match &job.marchenko().settings().overburden {
            Overburden::Traveltimes(picks, _) if overburden.is_none() => picks.iter().copied().collect(),
            Overburden::Traveltimes(..) | Overburden::Constant(_) | Overburden::Model(..) => Vec::new(),
        };
        let overburden = overburden.map_or(Ok(String::new()), |file| to_json(&file.absolute()?))?;
        Ok(Self { marchenko, direct: Some(direct), overburden, traveltimes })
    }

    fn open(self, survey_of: impl FnOnce(&Kernel) -> Result<Survey>) -> Result<(Redatuming<'static>, KernelSpec)> {
        let (kernel, mut settings, points) = decode_marchenko(self.marchenko.unwrap_or_default())?;
        let survey = survey_of(&kernel)?;
        if !self.overburden.is_empty() {
            settings.overburden = from_json::<OverburdenFile>(&self.overburden)?.read(&survey, points.len())?;
        } else if !self.traveltimes.is_empty() {
            let picks = ndarray::Array2::from_shape_vec((points.len(), survey.receivers.len()), self.traveltimes);
            settings.overburden = Overburden::Traveltimes(Arc::new(picks.map_err(|_| unknown())?), String::new());
        }
        let direct = match self.direct.ok_or_else(unknown)? {
            DirectRecipe::Ricker(peak) => Direct::Analytic(Wavelet::Ricker(peak)),
            DirectRecipe::Wavelet(samples) => Direct::Analytic(Wavelet::Samples(samples.values)),
            DirectRecipe::Waves(input) => Direct::Given(from_json::<Input>(&input)?.open()?),
            DirectRecipe::AnyWavelet(wavelet) => Direct::Analytic(from_json(&wavelet)?),
            DirectRecipe::FittedWaves(file) => Direct::Given(from_json::<DirectFile>(&file)?.waves(&survey)?),
        };
        Ok((Redatuming::checked_elsewhere(Marchenko::new(survey, settings)?, points, direct)?, kernel.spec()))
    }
}

impl Recipe {
    /// For Green's functions.
    pub fn redatuming(redatuming: recipe::Redatuming) -> Self {
        Self { work: Some(recipe::Work::Redatuming(redatuming)) }
    }

    /// For an image.
    pub fn imaging(redatuming: recipe::Redatuming, Condition { deconvolve, single_scattering }: Condition) -> Self {
        Self {
            work: Some(recipe::Work::Imaging(recipe::Imaging {
                redatuming: Some(redatuming),
                deconvolve,
                single_scattering,
            })),
        }
    }

    /// For local reflectivity.
    ///
    /// # Errors
    /// If a path has no absolute form in UTF-8.
    pub fn deconvolution(job: &Deconvolution, kernel: Kernel, up: Input) -> Result<Self> {
        let (mdd, up) =
            (Some(encode_mdd(kernel, job.mdd().settings(), job.virtual_sources())), to_json(&up.absolute()?)?);
        Ok(Self { work: Some(recipe::Work::Deconvolution(recipe::Deconvolution { mdd, up })) })
    }

    /// For a kernel.
    ///
    /// # Errors
    /// If a path has no absolute form in UTF-8.
    pub fn preparation(preparation: &Preparation<'_>, traces: Input) -> Result<Self> {
        let Survey { sources, receivers, .. } = preparation.survey();
        let recipe = recipe::Preparation {
            traces: to_json(&traces.absolute()?)?,
            sources: sources.as_flattened().into(),
            receivers: receivers.as_flattened().into(),
            settings: to_json(&preparation.resolved())?,
        };
        Ok(Self { work: Some(recipe::Work::Preparation(recipe)) })
    }

    /// For the kernel of a layered model.
    ///
    /// # Errors
    /// If the model cannot be stated.
    pub fn synthesis(synthesis: &Synthesis) -> Result<Self> {
        Ok(Self { work: Some(recipe::Work::Synthesis(to_json(synthesis.model())?)) })
    }

    /// For a compressed copy of the kernel at `path`.
    ///
    /// # Errors
    /// If that has no absolute form in UTF-8.
    pub fn compression(original: &Original, path: &Path) -> Result<Self> {
        Ok(Self { work: Some(recipe::Work::Compression(crate::describe_kernel(original.store(), path)?)) })
    }

    /// Opens its inputs.
    ///
    /// # Errors
    /// If they cannot be read here. `survey_of` fails for a kernel that is not held.
    pub fn open(self, survey_of: impl FnOnce(&Kernel) -> Result<Survey>) -> Result<Work> {
        match self.work.ok_or_else(unknown)? {
            recipe::Work::Redatuming(recipe) => {
                recipe.open(survey_of).map(|(job, kernel)| Work::Batched(Box::new(job), kernel))
            }
            recipe::Work::Imaging(recipe::Imaging { redatuming, deconvolve, single_scattering }) => {
                let (job, kernel) = redatuming.unwrap_or_default().open(survey_of)?;
                Ok(Work::Batched(Box::new(Imaging::new(job, Condition { deconvolve, single_scattering })?), kernel))
            }
            recipe::Work::Deconvolution(recipe) => {
                let (kernel, settings, virtual_sources) = decode_mdd(recipe.mdd.unwrap_or_default())?;
                let (mdd, up) = (Mdd::new(survey_of(&kernel)?, settings)?, from_json::<Input>(&recipe.up)?.open()?);
                Ok(Work::Batched(Box::new(Deconvolution::new(mdd, virtual_sources, up)?), kernel.spec()))
            }
            recipe::Work::Synthesis(model) => Ok(Work::Blocks(Box::new(Synthesis::new(from_json(&model)?)?))),
            recipe::Work::Compression(kernel) => {
                let original = Original::open(Path::new(&kernel.path))?;
                ensure!(original.store().id() == kernel.id, "{} was replaced while it was compressed", kernel.path);
                Ok(Work::Blocks(Box::new(original)))
            }
            recipe::Work::Preparation(recipe) => {
                let (sources, receivers) = (positions(&recipe.sources)?, positions(&recipe.receivers)?);
                let traces = from_json::<Input>(&recipe.traces)?.open()?;
                Ok(Work::Blocks(Box::new(Preparation::new(traces, sources, receivers, from_json(&recipe.settings)?)?)))
            }
        }
    }
}

fn unknown() -> Error {
    bad_input!("the recipe is of no kind that this release knows")
}

fn to_json(value: &impl Serialize) -> Result<String> {
    serde_json::to_string(value).map_err(|cause| bad_input!("a cluster cannot take this input: {cause}"))
}

fn from_json<T: DeserializeOwned>(text: &str) -> Result<T> {
    serde_json::from_str(text).map_err(|cause| bad_input!("the recipe is damaged, or of another release: {cause}"))
}
