//! The exact kernel of a layered model.

use ndarray::{ArrayViewMut3, Axis};
use num_complex::Complex32;
use rayon::prelude::*;
use redatum_error::{Result, warn};
use redatum_seismic::Survey;
use redatum_seismic::layered::{Model, Reflection};
use redatum_store::{Attributes, attributes};
use serde_json::json;

use crate::build::Rows;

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
        Ok(Self { model, survey })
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
        let Self { model, survey } = Self::new(model)?;
        let mut kept = Vec::from_iter(0..survey.receivers.len());
        fastrand::Rng::with_seed(1).shuffle(&mut kept);
        kept.truncate(kept.len().div_ceil(2));
        kept.sort_unstable();
        let stations: Vec<_> = kept.iter().map(|&station| survey.receivers[station]).collect();
        let mut survey = Survey::new(stations.clone(), stations, None, survey.sampling)?;
        if !voronoi {
            survey.weights = vec![survey.weights.iter().sum::<f64>() / kept.len() as f64; kept.len()];
        }
        Ok(Self { model, survey })
    }

    /// The model.
    pub fn model(&self) -> &Model {
        &self.model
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
        rows.axis_iter_mut(Axis(1)).into_par_iter().zip(sources).for_each(|(row, &source)| reflection.row(source, row));
        self.digest(sources)
    }
}
