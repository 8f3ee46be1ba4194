//! What receivers in the top layer record of a source there: a row of a kernel, or a shot.

use ndarray::{Array2, ArrayViewMut2};
use num_complex::{Complex32, Complex64};
use redatum_error::Result;

use super::images::{Image, Images, Mirrors};
use super::spectra::{Sensor, Summation};
use super::{Component, Model};
use crate::geometry::Position;
use crate::{Sampling, Survey};

/// R(source, receiver, ω) × weight, with the vertical dipole at the receiver; or another [`Component`].
pub struct Reflection<'a> {
    model: &'a Model,
    survey: &'a Survey,
    mirrors: Mirrors<'a>,
}

impl<'a> Reflection<'a> {
    /// Finds the events that arrive within the record.
    ///
    /// # Errors
    /// If the model has too many multiples.
    pub fn new(model: &'a Model, survey: &'a Survey) -> Result<Self> {
        let mirrors = model.mirrors(&survey.sampling)?;
        mirrors.of_source(survey.sources[0], &survey.receivers)?;
        Ok(Self { model, survey, mirrors })
    }

    /// Writes `row[frequency, receiver]` of a source.
    ///
    /// # Errors
    /// If the model has too many multiples.
    pub fn row(&self, source: usize, row: ArrayViewMut2<'_, Complex32>) -> Result<()> {
        self.row_at(source, &self.survey.receivers, &self.survey.weights, row)
    }

    /// [`Reflection::row`] at some of the survey's `receivers`, which have these `weights`.
    ///
    /// # Errors
    /// The same.
    pub fn row_at(
        &self,
        source: usize,
        receivers: &[Position],
        weights: &[f64],
        mut row: ArrayViewMut2<'_, Complex32>,
    ) -> Result<()> {
        let Survey { sources, sampling, .. } = self.survey;
        let (sensor, images) = self.model.recorded(&self.mirrors, sources[source], &self.survey.receivers)?;
        let Model { velocity, .. } = *self.model;
        let dimensions = self.model.dimensions();
        let summation = Summation { sensor, dimensions, velocity, step: sampling.frequency(1), longest: f64::INFINITY };
        summation.write(&images, receivers, row.view_mut());
        for mut entries in row.rows_mut() {
            entries.iter_mut().zip(weights).for_each(|(entry, &weight)| *entry *= weight as f32);
        }
        Ok(())
    }
}

impl Model {
    /// A shot, `[receiver, time]`, with the survey's component and time axis but stations anywhere in the top layer.
    /// `wavelet` gives the Fourier transform of the source's wavelet at a frequency in hertz.
    ///
    /// # Errors
    /// If the model is bad, or has too many multiples.
    pub fn traces(
        &self,
        source: Position,
        receivers: &[Position],
        wavelet: impl Fn(f64) -> Complex64,
    ) -> Result<Array2<f32>> {
        self.check_layers()?;
        let sampling = self.sampling()?;
        let (sensor, images) = self.recorded(&self.mirrors(&sampling)?, source, receivers)?;
        Ok(self.draw(sensor, &images, receivers, &wavelet, &sampling))
    }

    fn mirrors(&self, sampling: &Sampling) -> Result<Mirrors<'_>> {
        let longest = self.velocity * sampling.nt as f64 * sampling.dt;
        Ok(Mirrors::new(self, &self.legs(longest)?, longest))
    }

    /// The events of the survey's component, each with the factor that it has there.
    fn recorded(
        &self,
        mirrors: &Mirrors<'_>,
        source: Position,
        receivers: &[Position],
    ) -> Result<(Sensor, Vec<Image>)> {
        let Images { mut up, mut down } = mirrors.of_source(source, receivers)?;
        // The direct wave goes the way that it goes to most receivers. Along the surface there is none.
        let rise: f64 = receivers.iter().map(|receiver| source[2] - receiver[2]).sum();
        if rise != 0.0 || source[2] > 0.0 {
            if rise > 0.0 { &mut up } else { &mut down }.push(Image { position: source, amplitude: 1.0 });
        }
        let (sensor, of_up, of_down) = match self.survey.component {
            Component::Up => (Sensor::Dipole, 1.0, 0.0),
            Component::Down => (Sensor::Dipole, 0.0, -1.0),
            Component::Pressure => (Sensor::Monopole, self.densities[0], self.densities[0]),
            Component::VerticalVelocity => (Sensor::Dipole, -0.5, -0.5),
        };
        let scaled = [(up, of_up), (down, of_down)].into_iter().filter(|&(_, factor)| factor != 0.0).flat_map(
            |(images, factor)| {
                images.into_iter().map(move |image| Image { amplitude: image.amplitude * factor, ..image })
            },
        );
        Ok((sensor, scaled.collect()))
    }
}
