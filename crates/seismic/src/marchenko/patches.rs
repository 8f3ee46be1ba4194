//! Wavefields as a few plane waves in each of many overlapping patches: a sliding linear Radon transform.
//!
//! A focusing function is sparse in these terms, so its traces at the sources tell those at the other receivers. The
//! stations may lie anywhere on a line or in an area.

use std::collections::BTreeMap;
use std::f64::consts::FRAC_PI_2;

use ndarray::Array3;
use num_complex::Complex32;
use redatum_ops::{Operator, Space, fast_length};
use serde::{Deserialize, Serialize};

use crate::geometry::Line;
use crate::{Sampling, Survey};

/// The width of a patch, in dominant wavelengths. Wavefronts curve too much within a wider one.
const WIDTH: f64 = 3.0;
/// The sine of the steepest angle that a plane wave has.
const STEEPEST: f64 = 0.85;
/// Slownesses on each side of zero, which is as many as a patch can tell apart.
const SLOWNESSES: i32 = 3;

/// The size of the patches, and the range of their plane waves.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Patches {
    /// Metres from the centre of one patch to the next, which is half of their width.
    step: f64,
    /// Seconds a metre.
    greatest_slowness: f64,
}

/// A receiver in one of its patches.
struct Member {
    receiver: usize,
    /// Metres from the patch's centre, along each axis.
    offset: [f64; 2],
    taper: f64,
}

impl Patches {
    /// For waves of this velocity and dominant frequency.
    pub(super) fn new(velocity: f64, frequency: f64, sampling: &Sampling) -> Self {
        // No delay within a patch may be longer than the time axis.
        let frequency = frequency.max(4.0 * sampling.frequency(1));
        Self { step: WIDTH / 2.0 * velocity / frequency, greatest_slowness: STEEPEST / velocity }
    }

    /// From the plane waves of all patches to the traces at the receivers, which lie on a `line` in 2D.
    pub(super) fn synthesis(&self, survey: &Survey, line: Option<&Line>) -> Operator {
        let patches = self.members(survey, line);
        let slownesses = self.slownesses(line.is_some());
        let size = patches.iter().map(Vec::len).max().unwrap_or(0);
        let delays = Array3::from_shape_fn((patches.len(), size, slownesses.len()), |(patch, place, wave)| {
            let [px, py] = slownesses[wave];
            patches[patch].get(place).map_or(0.0, |Member { offset: [x, y], .. }| px * x + py * y)
        });

        // The plane waves are sampled just finely enough for the kernel's band.
        let Sampling { dt, fft_length, frequencies, .. } = survey.sampling;
        let samples = fast_length(2 * frequencies).min(fft_length);
        let radon = Operator::radon_of_patches(samples, dt * fft_length as f64 / samples as f64, delays);
        let padded = Operator::fft(Space::time(patches.len() * size, samples), frequencies);

        let places = patches.iter().enumerate().flat_map(|(patch, members)| patch * size..patch * size + members.len());
        let occupied = Operator::restrict_traces(Space::frequency(patches.len() * size, frequencies), places);
        let members: Vec<_> = patches.iter().flatten().collect();
        let tapers = Array3::from_shape_fn((1, members.len(), frequencies), |(_, member, _)| {
            Complex32::from(members[member].taper as f32)
        });
        let taper = Operator::diagonal(Space::frequency(members.len(), frequencies), tapers);
        let receivers = survey.receivers.len();
        let gather =
            Operator::restrict_traces(Space::frequency(receivers, frequencies), members.iter().map(|at| at.receiver));
        let fft = Operator::fft(Space::time(receivers, fft_length), frequencies);
        fft.adjoint() * gather.adjoint() * taper * occupied * padded * radon
    }

    /// The receivers of each patch that has any. The squares of a receiver's tapers sum to one.
    fn members(&self, survey: &Survey, line: Option<&Line>) -> Vec<Vec<Member>> {
        let mut patches = BTreeMap::<_, Vec<_>>::new();
        for (receiver, &position) in survey.receivers.iter().enumerate() {
            let place = line.map_or([position[0], position[1]], |line| [line.x_of(position), 0.0]);
            let [columns, rows] = place.map(|coordinate| {
                let before = (coordinate / self.step).floor();
                [before, before + 1.0].map(|centre| (centre as i64, coordinate - centre * self.step))
            });
            for ((column, x), (row, y)) in columns.into_iter().flat_map(|column| rows.map(|row| (column, row))) {
                let taper = (FRAC_PI_2 * x / self.step).cos() * (FRAC_PI_2 * y / self.step).cos();
                if taper > 1e-3 {
                    patches.entry((column, row)).or_default().push(Member { receiver, offset: [x, y], taper });
                }
            }
        }
        patches.into_values().collect()
    }

    /// The slownesses along the two axes: a range on a line, and a disc in an area.
    fn slownesses(&self, is_line: bool) -> Vec<[f64; 2]> {
        let across = if is_line { 0 } else { SLOWNESSES };
        let steps = (-SLOWNESSES..=SLOWNESSES).flat_map(|x| (-across..=across).map(move |y| [x, y]));
        let slowness = |steps: i32| self.greatest_slowness * f64::from(steps) / f64::from(SLOWNESSES);
        steps.filter(|[x, y]| x * x + y * y <= SLOWNESSES * SLOWNESSES).map(|steps| steps.map(slowness)).collect()
    }
}
