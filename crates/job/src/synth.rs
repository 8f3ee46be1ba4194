//! The exact kernel of a layered model.

use std::f32::consts::TAU;
use std::ops::Range;
use std::sync::OnceLock;

use ndarray::{Array2, ArrayViewMut2, ArrayViewMut3, Axis};
use num_complex::Complex32;
use redatum_error::{Result, warn};
use redatum_ops::RealFft;
use redatum_ops::parallel::InParallel;
use redatum_seismic::layered::{Model, Reflection};
use redatum_seismic::{Sampling, Survey};
use redatum_store::{Attributes, attributes};
use serde_json::json;

use crate::build::{RUN, Rows, cut_part};

const SOURCES_THAT_SET_THE_NOISE: usize = 7;

/// Which of a model's stations are kept.
#[derive(Clone, Copy, Debug)]
pub enum Thinning {
    /// The first of every so many.
    Every(usize),
    /// Always the same half, with their Voronoi cells or else the mean of those as weights.
    RandomHalf {
        /// Which of the two.
        voronoi: bool,
    },
}

/// A layered model as the rows of a kernel.
#[derive(Clone)]
pub struct Synthesis {
    model: Model,
    survey: Survey,
    /// The root mean square of the noise in a spectrum, before the weights. It is found when first needed.
    noise: OnceLock<f64>,
}

impl Synthesis {
    /// Checks the model.
    ///
    /// # Errors
    /// If a value is out of range.
    pub fn new(model: Model) -> Result<Self> {
        let survey = model.survey()?;
        Self::of_survey(model, survey)
    }

    /// As [`Synthesis::new`], for a model that a user wrote. It also logs a warning for each implausible value.
    ///
    /// # Errors
    /// If a value is out of range, or is in the wrong unit and cannot be right.
    pub fn reviewed(model: Model) -> Result<Self> {
        let survey = model.survey()?;
        model.check_units()?.iter().for_each(|warning| warn!("{warning}"));
        Self::of_survey(model, survey)
    }

    fn of_survey(model: Model, survey: Survey) -> Result<Self> {
        Reflection::new(&model, &survey)?;
        Ok(Self { model, survey, noise: OnceLock::new() })
    }

    /// With fewer stations. Its settings do not tell a random half, so its store needs a folder of its own.
    ///
    /// # Errors
    /// If a value is out of range.
    pub fn thinned(mut model: Model, thinning: Thinning) -> Result<Self> {
        let voronoi = match thinning {
            Thinning::Every(step) => {
                model.survey.keep_every = step;
                return Self::new(model);
            }
            Thinning::RandomHalf { voronoi } => voronoi,
        };
        let Self { model, survey, noise } = Self::new(model)?;
        let mut kept = Vec::from_iter(0..survey.receivers.len());
        fastrand::Rng::with_seed(1).shuffle(&mut kept);
        kept.truncate(kept.len().div_ceil(2));
        kept.sort_unstable();
        let [sources, receivers] =
            [&survey.sources, &survey.receivers].map(|all| kept.iter().map(|&station| all[station]).collect());
        let mut survey = Survey::new(sources, receivers, None, survey.sampling)?;
        if !voronoi {
            survey.weights = vec![survey.weights.iter().sum::<f64>() / kept.len() as f64; kept.len()];
        }
        Ok(Self { model, survey, noise })
    }

    /// The model.
    pub fn model(&self) -> &Model {
        &self.model
    }

    /// The level of the noise, from the clean rows of a few sources that are spread over the survey.
    fn noise_level(&self, reflection: &Reflection<'_>) -> Result<f64> {
        if let Some(&level) = self.noise.get() {
            return Ok(level);
        }
        let shape = self.survey.shape();
        let count = shape.sources.min(SOURCES_THAT_SET_THE_NOISE);
        let mut row = Array2::zeros((shape.frequencies, shape.receivers));
        let mut power = 0.0;
        for part in 0..count {
            reflection.row((2 * part + 1) * shape.sources / (2 * count), row.view_mut())?;
            let weighted =
                row.indexed_iter().map(|((_, receiver), value)| (value.norm(), self.survey.weights[receiver]));
            power += weighted.map(|(size, weight)| (f64::from(size) / weight).powi(2)).sum::<f64>();
        }
        Ok(*self.noise.get_or_init(|| self.model.survey.noise * (power / (count * row.len()) as f64).sqrt()))
    }

    /// Adds Gaussian noise that lasts as long as the record. Each source has its own, however the rows are shared out.
    fn add_noise(&self, level: f64, source: usize, mut row: ArrayViewMut2<'_, Complex32>) {
        let Sampling { nt, fft_length, .. } = self.survey.sampling;
        let fft = RealFft::new(fft_length);
        let mut random = fastrand::Rng::with_seed(source as u64);
        let (mut trace, mut scratch) = (vec![0.0; fft_length], vec![0.0; fft.scratch_len()]);
        for (mut spectrum, weight) in row.columns_mut().into_iter().zip(&self.survey.weights) {
            let deviation = (level * weight / (nt as f64).sqrt()) as f32;
            trace.fill(0.0);
            for sample in &mut trace[..nt] {
                *sample = deviation * (-2.0 * (1.0 - random.f32()).ln()).sqrt() * (TAU * random.f32()).cos();
            }
            spectrum.iter_mut().zip(fft.dft(&mut trace, &mut scratch)).for_each(|(value, noise)| *value += *noise);
        }
    }
}

impl Rows for Synthesis {
    fn survey(&self) -> &Survey {
        &self.survey
    }

    fn settings(&self) -> Attributes {
        let mut settings = attributes(json!({"command": "synth"}));
        settings.extend(attributes(json!(self.model)));
        settings.shift_remove("survey");
        settings.extend(attributes(json!(self.model.survey)));
        settings.insert("fft_length".into(), self.survey.sampling.fft_length.into());
        settings
    }

    fn fill(&self, sources: &[usize], mut rows: ArrayViewMut3<'_, Complex32>) -> Result<u64> {
        let reflection = Reflection::new(&self.model, &self.survey)?;
        let noise = (self.model.survey.noise > 0.0).then(|| self.noise_level(&reflection)).transpose()?;
        rows.axis_iter_mut(Axis(1)).zip(sources).par_try_for_each(|(mut row, &source)| {
            reflection
                .row(source, row.view_mut())
                .map(|()| noise.into_iter().for_each(|level| self.add_noise(level, source, row.view_mut())))
        })?;
        self.digest(sources)
    }

    fn fill_part(
        &self,
        sources: &[usize],
        receivers: &[usize],
        band: Range<usize>,
        mut rows: ArrayViewMut3<'_, Complex32>,
    ) -> Result<Vec<u64>> {
        if !self.reads_by_receiver() || band.len() < self.survey.sampling.frequencies {
            return cut_part(self, sources, receivers, band, rows);
        }
        let reflection = Reflection::new(&self.model, &self.survey)?;
        let (places, weights): (Vec<_>, Vec<_>) =
            receivers.iter().map(|&at| (self.survey.receivers[at], self.survey.weights[at])).unzip();
        let each = rows.axis_iter_mut(Axis(1)).zip(sources);
        each.par_try_for_each(|(row, &source)| reflection.row_at(source, &places, &weights, row))?;
        sources.chunks(RUN).map(|run| self.digest(run)).collect()
    }

    /// A source's noise is drawn for all its receivers in turn.
    fn reads_by_receiver(&self) -> bool {
        self.model.survey.noise == 0.0
    }
}
