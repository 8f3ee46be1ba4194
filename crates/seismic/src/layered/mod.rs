//! Exact wavefields of a 2D or 3D medium with one velocity and parallel density layers, under a sea surface or none.
//!
//! With one velocity, a density contrast reflects every angle alike and bends no ray. So each event, multiples
//! included, is the field of a mirror image of the source. The sea surface is level, at z = 0, and reflects with −1.

mod images;
mod legs;
mod local;
mod model;
mod reflection;
mod spectra;

use std::f64::consts::PI;

use ndarray::{Array2, Axis};
use num_complex::{Complex32, Complex64};
use redatum_error::{Result, ensure_positive};
use redatum_ops::parallel::InParallel;
use redatum_ops::{RealFft, fast_length};

pub use local::{LocalScore, LocalTruth};
pub use model::{Component, Model, SurveyGrid};
pub use reflection::Reflection;

use crate::Sampling;
use crate::geometry::Position;
use images::{Image, Images, Mirrors};
use legs::Direction;
use spectra::{Sensor, Summation};

/// The Fourier transform of the Ricker wavelet of frequency `peak`, at a frequency in hertz.
pub fn ricker(peak: f64) -> impl Fn(f64) -> Complex64 + Copy {
    move |frequency| {
        let square = (frequency / peak).powi(2);
        (2.0 * square / (PI.sqrt() * peak) * (-square).exp()).into()
    }
}

impl Model {
    /// The exact g⁻ and g⁺, each `[station, time]`, for a Ricker wavelet of frequency `peak`.
    ///
    /// They have the scale that Marchenko retrieves: the true field times the overburden's direct transmission. Under a
    /// sea surface they have its multiples, and at stations below it their ghosts.
    ///
    /// # Errors
    /// If the point is not below the surface, or the model has too many multiples.
    pub fn greens(
        &self,
        stations: &[Position],
        point: Position,
        peak: f64,
        sampling: &Sampling,
    ) -> Result<[Array2<f32>; 2]> {
        ensure_positive("the Ricker wavelet's frequency", peak)?;
        self.greens_through(stations, point, ricker(peak), sampling)
    }

    /// [`Model::greens`] for the wavelet that has this Fourier transform.
    ///
    /// # Errors
    /// The same.
    pub fn greens_through(
        &self,
        stations: &[Position],
        point: Position,
        wavelet: impl Fn(f64) -> Complex64,
        sampling: &Sampling,
    ) -> Result<[Array2<f32>; 2]> {
        let depth = self.depth_of(point);
        ensure_positive("the point's depth", depth)?;
        let layer = self.depths.partition_point(|&interface| interface < depth);
        let transmission: f64 =
            (0..layer).map(|interface| (1.0 - self.coefficient(interface).powi(2)).sqrt()).product();
        let relief = stations.iter().map(|&station| self.depth_of(station).abs()).fold(0.0, f64::max);
        let longest = self.velocity * sampling.nt as f64 * sampling.dt + relief;
        let legs = self.legs(longest)?;
        let mirrors = Mirrors::new(self, &legs, longest);

        // By reciprocity, each way from the surface to the point is an image of the point.
        let field = |direction: Direction| {
            let last =
                || if direction == Direction::Down { depth - self.top(layer) } else { self.top(layer + 1) - depth };
            let ways = legs.iter().filter(|leg| (leg.layer, leg.direction) == (layer, direction));
            let first = ways.map(|leg| Image {
                position: self.deepened(point, leg.path + last() - depth),
                amplitude: transmission * leg.amplitude,
            });
            let Images { mut up, down } = mirrors.with_surface_multiples(first.collect(), stations)?;
            if stations.iter().any(|station| station[2] > 0.0) {
                up.extend(down);
            }
            Ok(self.draw(Sensor::Monopole, &up, stations, &wavelet, sampling))
        };
        Ok([field(Direction::Up)?, field(Direction::Down)?])
    }

    /// `[receiver, time]` of some events, through a wavelet.
    fn draw(
        &self,
        sensor: Sensor,
        images: &[Image],
        receivers: &[Position],
        wavelet: &dyn Fn(f64) -> Complex64,
        &Sampling { dt, nt, .. }: &Sampling,
    ) -> Array2<f32> {
        // Long enough that neither a late event's tail nor an early one's first half wraps into the record.
        let fft = RealFft::new(fast_length(3 * nt));
        let step = 1.0 / (fft.length() as f64 * dt);
        let mut shaping: Vec<_> = (0..=fft.length() / 2).map(|index| wavelet(index as f64 * step) * step).collect();
        let largest = shaping.iter().map(|value| value.norm()).fold(0.0, f64::max);
        shaping.truncate(shaping.iter().rposition(|value| value.norm() > 1e-6 * largest).map_or(0, |last| last + 1));
        let longest = 2.0 * self.velocity * nt as f64 * dt;
        let summation = Summation { sensor, dimensions: self.dimensions(), velocity: self.velocity, step, longest };

        const GROUP: usize = 32;
        let mut traces = Array2::zeros((receivers.len(), nt));
        traces.axis_chunks_iter_mut(Axis(0), GROUP).enumerate().par_for_each(|(group, mut traces)| {
            let mut spectra = Array2::zeros((shaping.len(), traces.nrows()));
            summation.write(images, &receivers[group * GROUP..][..traces.nrows()], spectra.view_mut());
            let (mut whole, mut scratch) = (vec![0.0; fft.length()], vec![0.0; fft.scratch_len()]);
            for (mut trace, spectrum) in traces.rows_mut().into_iter().zip(spectra.columns()) {
                let shaped = spectrum.iter().zip(&shaping);
                let shaped: Vec<_> =
                    shaped.map(|(value, by)| value * Complex32::new(by.re as f32, by.im as f32)).collect();
                fft.inverse_dft(&shaped, &mut whole, &mut scratch);
                trace.assign(&ndarray::aview1(&whole[..nt]));
            }
        });
        traces
    }
}
