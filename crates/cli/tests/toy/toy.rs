//! A whole method in one file: the response of two kernels in a row to a spike at each station.

use std::path::PathBuf;
use std::sync::Arc;

use clap::Args;
use ndarray::{Array3, s};
use redatum_error::{Result, ensure};
use redatum_job::{Inputs, Method, Solving};
use redatum_ops::solve::{Report, SolverSettings, Stop};
use redatum_seismic::Survey;
use redatum_store::{Attributes, Axis, Batch, Kind, Outline, Output};
use serde::{Deserialize, Serialize};

/// Convolve two kernels with each other
#[derive(Args, Serialize, Deserialize)]
pub struct EchoSettings {
    /// The kernel that acts first
    #[serde(skip)]
    first: PathBuf,
    /// The kernel that acts on its result
    #[serde(skip)]
    second: PathBuf,
    /// A factor on the result
    #[arg(long, value_name = "X", default_value_t = 1.0)]
    loudness: f32,
}

/// A unit is a spike at one receiver of the first kernel.
pub struct Echo {
    survey: Arc<Survey>,
    loudness: f32,
}

impl Method for Echo {
    type Settings = EchoSettings;

    fn plan(settings: &EchoSettings, inputs: &mut Inputs<'_>) -> Result<Self> {
        ensure!(settings.loudness > 0.0, "`loudness` is {}; it must be above zero", settings.loudness);
        let survey = inputs.kernel("first", &settings.first, None)?;
        let second = inputs.kernel("second", &settings.second, None)?;
        ensure!(survey.sources == second.sources && survey.sampling == second.sampling, "the kernels differ");
        Ok(Self { survey, loudness: settings.loudness })
    }

    fn outline(&self) -> Outline {
        Outline {
            kind: Kind::Results,
            units: Axis::positions("spike", &self.survey.receivers),
            axes: vec![Axis::positions("station", &self.survey.sources), Axis::time(&self.survey.sampling)],
            outputs: vec![Output::new("echo", "response to a spike", &["spike", "station", "time"])],
            solver: SolverSettings::default(),
            attributes: Attributes::new(),
        }
    }

    fn bytes(&self, spikes: usize) -> u64 {
        (32 * spikes * self.survey.receivers.len() * self.survey.sampling.fft_length) as u64
    }

    fn solve(&self, solving: Solving<'_, '_>, spikes: &[usize]) -> Result<Batch> {
        let sampling = &self.survey.sampling;
        let mut field = Array3::zeros((spikes.len(), self.survey.receivers.len(), sampling.fft_length));
        spikes.iter().enumerate().for_each(|(column, &spike)| field[[column, spike, 0]] = self.loudness);
        let operator = solving.kernels[1].convolution() * solving.kernels[0].convolution();
        let echoes = solving.evaluator.apply(&operator, &[field.into()])?;
        let echoes = echoes[0].time().expect("a convolution gives traces").slice(s![.., .., ..sampling.nt]).to_owned();
        Ok(Batch { arrays: vec![echoes], reports: vec![Report::new(Vec::new(), Stop::Converged); spikes.len()] })
    }
}
