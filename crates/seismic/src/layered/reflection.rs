//! The exact kernel of a layered model, a row at a time.

use std::f64::consts::TAU;

use ndarray::{ArrayViewMut2, Axis};
use num_complex::Complex32;
use redatum_error::Result;
use redatum_kernel::Isa;

use super::Model;
use super::legs::Direction;
use crate::Survey;
use crate::geometry::Position;

/// Receivers that are computed side by side.
const LANES: usize = 16;
type Lanes = [f32; LANES];

/// R(source, receiver, ω) × weight, with the vertical dipole at the receiver.
pub struct Reflection<'a> {
    model: &'a Model,
    survey: &'a Survey,
    /// (distance between the source and its image, amplitude), for stations at depth zero.
    events: Vec<(f64, f64)>,
}

/// One event at several receivers: its wave at the current frequency, and the turn to the next.
#[derive(Clone, Copy, Default)]
#[repr(align(64))]
struct Wave {
    re: Lanes,
    im: Lanes,
    turn_re: Lanes,
    turn_im: Lanes,
    near_field: Lanes,
}

impl<'a> Reflection<'a> {
    /// Finds the events that arrive within the record.
    ///
    /// # Errors
    /// If the model has too many multiples.
    pub fn new(model: &'a Model, survey: &'a Survey) -> Result<Self> {
        let legs = model.legs(model.velocity * survey.sampling.nt as f64 * survey.sampling.dt)?;
        let leaving = legs.iter().filter(|leg| (leg.layer, leg.direction) == (0, Direction::Up));
        Ok(Self { model, survey, events: leaving.map(|leg| (leg.path + model.depths[0], leg.amplitude)).collect() })
    }

    /// Writes `row[frequency, receiver]` of a source.
    pub fn row(&self, source: usize, mut row: ArrayViewMut2<'_, Complex32>) {
        let wavenumber_step = TAU * self.survey.sampling.frequency(1) / self.model.velocity;
        let mut waves = vec![Wave::default(); self.events.len()];
        for (group, mut spectra) in row.axis_chunks_iter_mut(Axis(1), LANES).enumerate() {
            for lane in 0..spectra.ncols() {
                self.launch(self.survey.sources[source], group * LANES + lane, wavenumber_step, lane, &mut waves);
            }
            Isa::best().vectorise(
                #[inline(always)]
                || {
                    for (frequency, mut entries) in spectra.rows_mut().into_iter().enumerate() {
                        let sums = advance(&mut waves, (frequency as f64 * wavenumber_step) as f32);
                        let entries = entries.as_slice_mut().expect("adjacent receivers");
                        entries.copy_from_slice(&sums[..entries.len()]);
                    }
                },
            );
        }
    }

    /// Sets one lane of every event to its value at zero frequency.
    fn launch(&self, source: Position, receiver: usize, wavenumber_step: f64, lane: usize, waves: &mut [Wave]) {
        let (at, weight, normal) =
            (self.survey.receivers[receiver], self.survey.weights[receiver], self.model.normal());
        let (source_depth, receiver_depth) = (self.model.depth_of(source), self.model.depth_of(at));
        let lateral = [0, 1, 2].map(|axis| at[axis] - source[axis] - (receiver_depth - source_depth) * normal[axis]);
        let lateral_squared: f64 = lateral.iter().map(|part| part * part).sum();
        for (wave, &(path, amplitude)) in waves.iter_mut().zip(&self.events) {
            let height = path - source_depth - receiver_depth;
            let distance = (height * height + lateral_squared).sqrt();
            let cosine = (height * normal[2] - lateral[2]) / distance;
            let (sine, turn) = (-wavenumber_step * distance).sin_cos();
            (wave.re[lane], wave.im[lane]) = ((weight * amplitude * cosine / (TAU * distance)) as f32, 0.0);
            (wave.turn_re[lane], wave.turn_im[lane]) = (turn as f32, sine as f32);
            wave.near_field[lane] = (1.0 / distance) as f32;
        }
    }
}

/// Sums wave × (1/r + ik) over the events, and turns each wave on to the next frequency.
#[inline(always)]
fn advance(waves: &mut [Wave], wavenumber: f32) -> [Complex32; LANES] {
    let (mut sum_re, mut sum_im) = ([0.0; LANES], [0.0; LANES]);
    for wave in waves {
        for lane in 0..LANES {
            let (re, im) = (wave.re[lane], wave.im[lane]);
            sum_re[lane] += re * wave.near_field[lane] - im * wavenumber;
            sum_im[lane] += im * wave.near_field[lane] + re * wavenumber;
            wave.re[lane] = re * wave.turn_re[lane] - im * wave.turn_im[lane];
            wave.im[lane] = re * wave.turn_im[lane] + im * wave.turn_re[lane];
        }
    }
    std::array::from_fn(|lane| Complex32::new(sum_re[lane], sum_im[lane]))
}
