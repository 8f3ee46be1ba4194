//! The summed spectra of point sources, at several receivers side by side.

use std::f64::consts::{PI, TAU};

use ndarray::{ArrayViewMut2, Axis};
use num_complex::Complex32;
use redatum_kernel::Isa;

use super::images::Image;
use crate::geometry::{Dimensions, Position, distance};

/// Receivers that are computed side by side.
const LANES: usize = 16;
type Lanes = [f32; LANES];
/// Frequencies that a wave goes through while it is in registers.
const RUN: usize = 4;
/// From this value of kr on, five terms of a Hankel function's series are within 3e-4.
const FAR: f32 = 4.0;

/// What a receiver takes of a point source's wave.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Sensor {
    /// The Green's function: iω exp(−ikr) / (4πr) in 3D, and (ω/4) H₀⁽²⁾(kr) in 2D.
    Monopole,
    /// Its derivative along z, times 2/iω. That is positive for a wave from below.
    Dipole,
}

/// Sums events on evenly spaced frequencies, from zero up.
pub(super) struct Summation {
    pub sensor: Sensor,
    pub dimensions: Dimensions,
    pub velocity: f64,
    /// Hertz between the frequencies.
    pub step: f64,
    /// Events that have travelled farther are left out.
    pub longest: f64,
}

/// One event at several receivers: its wave at the current frequency, and the turn to the next.
#[derive(Clone, Copy, Default)]
#[repr(align(64))]
struct Wave {
    re: Lanes,
    im: Lanes,
    turn_re: Lanes,
    turn_im: Lanes,
    /// One over the distance.
    near_field: Lanes,
    /// The amplitude, without spreading.
    strength: Lanes,
}

impl Summation {
    /// Writes `spectra[frequency, receiver]`, whose receivers are adjacent in memory.
    pub fn write(&self, images: &[Image], receivers: &[Position], mut spectra: ArrayViewMut2<'_, Complex32>) {
        let wavenumber_step = TAU * self.step / self.velocity;
        let mut waves = vec![Wave::default(); images.len()];
        for (group, mut spectra) in receivers.chunks(LANES).zip(spectra.axis_chunks_iter_mut(Axis(1), LANES)) {
            for (wave, image) in waves.iter_mut().zip(images) {
                *wave = self.launch(image, group, wavenumber_step);
            }
            Isa::best().vectorise(
                #[inline(always)]
                || {
                    for (mut run, first) in spectra.axis_chunks_iter_mut(Axis(0), RUN).zip((0..).step_by(RUN)) {
                        let wavenumber = |step: usize| ((first + step) as f64 * wavenumber_step) as f32;
                        let sums = (self.dimensions == Dimensions::Three).then(
                            #[inline(always)]
                            || spherical(&mut waves),
                        );
                        for (step, mut entries) in run.rows_mut().into_iter().enumerate() {
                            let entries = entries.as_slice_mut().expect("adjacent receivers");
                            if let Some(sums) = &sums {
                                sums[step].write(wavenumber(step), self.sensor, entries);
                            } else {
                                let sums = cylindrical(&mut waves, wavenumber(step), self.sensor);
                                entries.copy_from_slice(&sums[..entries.len()]);
                            }
                        }
                    }
                },
            );
        }
    }

    /// An event at zero frequency. It is zero at a receiver on the source itself.
    fn launch(&self, image: &Image, receivers: &[Position], wavenumber_step: f64) -> Wave {
        let mut wave = Wave::default();
        for (lane, &receiver) in receivers.iter().enumerate() {
            let length = distance(image.position, receiver);
            if length == 0.0 || length > self.longest {
                continue;
            }
            let strength = image.amplitude
                * match self.sensor {
                    Sensor::Monopole => self.velocity / 2.0,
                    Sensor::Dipole => (image.position[2] - receiver[2]) / length,
                };
            let spreading = if self.dimensions == Dimensions::Two { (TAU * length).sqrt() } else { TAU * length };
            let (sine, cosine) = (-wavenumber_step * length).sin_cos();
            wave.re[lane] = (strength / spreading) as f32;
            (wave.turn_re[lane], wave.turn_im[lane]) = (cosine as f32, sine as f32);
            wave.near_field[lane] = (1.0 / length) as f32;
            wave.strength[lane] = strength as f32;
        }
        wave
    }
}

impl Wave {
    /// Turns one lane on to the next frequency.
    #[inline(always)]
    fn turn(&mut self, lane: usize) {
        let (re, im) = (self.re[lane], self.im[lane]);
        self.re[lane] = re * self.turn_re[lane] - im * self.turn_im[lane];
        self.im[lane] = re * self.turn_im[lane] + im * self.turn_re[lane];
    }
}

/// The sums of the events' waves at one frequency, as they are and over their distances.
#[derive(Clone, Copy, Default)]
struct Sums {
    far_re: Lanes,
    far_im: Lanes,
    near_re: Lanes,
    near_im: Lanes,
}

impl Sums {
    /// Writes the sum of wave × (1/r + ik), where a monopole lacks the 1/r.
    #[inline(always)]
    fn write(&self, wavenumber: f32, sensor: Sensor, entries: &mut [Complex32]) {
        let share = if sensor == Sensor::Dipole { 1.0 } else { 0.0 };
        for (lane, entry) in entries.iter_mut().take(LANES).enumerate() {
            entry.re = share * self.near_re[lane] - wavenumber * self.far_im[lane];
            entry.im = share * self.near_im[lane] + wavenumber * self.far_re[lane];
        }
    }
}

/// Sums the events at each frequency of a run, and turns each wave on to the next run.
#[inline(always)]
fn spherical(waves: &mut [Wave]) -> [Sums; RUN] {
    let mut run = [Sums::default(); RUN];
    for wave in waves {
        for sums in &mut run {
            for lane in 0..LANES {
                sums.far_re[lane] += wave.re[lane];
                sums.far_im[lane] += wave.im[lane];
                sums.near_re[lane] += wave.re[lane] * wave.near_field[lane];
                sums.near_im[lane] += wave.im[lane] * wave.near_field[lane];
                wave.turn(lane);
            }
        }
    }
    run
}

/// Sums wave × √(ik) (P − iQ) over the events, with P and Q the asymptotic series in 1/kr, and turns each wave on.
#[inline(always)]
fn cylindrical(waves: &mut [Wave], wavenumber: f32, sensor: Sensor) -> [Complex32; LANES] {
    let [q1, p2, q3, p4]: [f32; 4] = match sensor {
        Sensor::Monopole => [-1.0 / 8.0, -9.0 / 128.0, 75.0 / 1024.0, 3675.0 / 32768.0],
        Sensor::Dipole => [3.0 / 8.0, 15.0 / 128.0, -105.0 / 1024.0, -4725.0 / 32768.0],
    };
    let wavelength = 1.0 / wavenumber;
    let (mut sum_re, mut sum_im) = ([0.0; LANES], [0.0; LANES]);
    let mut near = [Complex32::ZERO; LANES];
    for wave in waves {
        if wave.near_field.iter().fold(false, |any, &inverse| any | (FAR * inverse >= wavenumber)) {
            for (lane, sum) in near.iter_mut().enumerate() {
                if wave.strength[lane] != 0.0 {
                    *sum += wave.strength[lane] * hankel_wave(wavenumber, 1.0 / wave.near_field[lane], sensor);
                }
                wave.turn(lane);
            }
            continue;
        }
        for lane in 0..LANES {
            let small = wave.near_field[lane] * wavelength;
            let square = small * small;
            let (p, q) = (1.0 + square * (p2 + square * p4), small * (q1 + square * q3));
            sum_re[lane] += wave.re[lane] * p + wave.im[lane] * q;
            sum_im[lane] += wave.im[lane] * p - wave.re[lane] * q;
            wave.turn(lane);
        }
    }
    let root = Complex32::new(1.0, 1.0) * (wavenumber / 2.0).sqrt();
    std::array::from_fn(|lane| near[lane] + root * Complex32::new(sum_re[lane], sum_im[lane]))
}

/// (k/2) H₀⁽²⁾(kr) for a monopole, and −i (k/2) H₁⁽²⁾(kr) for a dipole.
fn hankel_wave(wavenumber: f32, length: f32, sensor: Sensor) -> Complex32 {
    let phase = wavenumber * length;
    match sensor {
        Sensor::Monopole if phase == 0.0 => Complex32::ZERO,
        Sensor::Dipole if phase == 0.0 => (1.0 / (PI as f32 * length)).into(),
        Sensor::Monopole => wavenumber / 2.0 * Complex32::new(libm::j0f(phase), -libm::y0f(phase)),
        Sensor::Dipole => -wavenumber / 2.0 * Complex32::new(libm::y1f(phase), libm::j1f(phase)),
    }
}
