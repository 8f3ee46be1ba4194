//! The orthonormal FFT across the traces of a line or a regular grid.

use std::sync::Arc;

use ndarray::{ArrayViewMut3, Axis};
use num_complex::Complex32;
use redatum_error::{Result, ensure};
use rustfft::{Fft, FftDirection, FftPlanner};

use crate::parallel::InParallel;
use crate::{Domain, Expression, MAX_SAMPLES, Operator, Space};

/// Frequencies that a thread takes at a time: two cache lines of each trace.
const FREQUENCIES_PER_TASK: usize = 16;

impl Operator {
    /// The orthonormal FFT across traces, which takes spectra to the f-k domain. Its adjoint is its inverse.
    ///
    /// The traces are `lines` lines of equal length, one after another, on a regular grid: 1 for a 2D survey.
    /// Wavenumbers take the places of the traces, in the usual order: from zero up, and then the negative ones.
    pub fn spatial_fft(space: Space, lines: usize) -> Self {
        Self::new(Expression::SpatialFft(space, lines))
    }
}

pub(crate) fn check(space: Space, lines: usize) -> Result<()> {
    ensure!(space.domain == Domain::Frequency, "a spatial FFT takes spectra, not {space}; apply an FFT first");
    ensure!(
        lines > 0 && space.traces.is_multiple_of(lines),
        "{} traces do not make {lines} lines of equal length",
        space.traces
    );
    let longest = lines.max(space.traces / lines);
    ensure!(longest <= MAX_SAMPLES, "a spatial FFT over {longest} traces is too long; the limit is {MAX_SAMPLES}");
    Ok(())
}

/// The transforms of one grid, in one direction.
pub(crate) struct SpatialFft {
    across_lines: Arc<dyn Fft<f32>>,
    along_lines: Arc<dyn Fft<f32>>,
}

impl SpatialFft {
    pub fn new(traces: usize, lines: usize, inverse: bool) -> Self {
        let direction = if inverse { FftDirection::Inverse } else { FftDirection::Forward };
        let mut planner = FftPlanner::new();
        Self {
            across_lines: planner.plan_fft(lines, direction),
            along_lines: planner.plan_fft(traces / lines, direction),
        }
    }

    /// Floats of scratch space that a thread needs.
    pub fn scratch_len(&self) -> usize {
        let need = |fft: &dyn Fft<f32>| 2 * (fft.len() + fft.get_inplace_scratch_len());
        need(&*self.across_lines).max(need(&*self.along_lines))
    }

    /// Transforms `spectra[trace, frequency]` in place.
    pub fn transform(&self, spectra: &mut [Complex32]) {
        let lines = self.across_lines.len();
        let per_line = self.along_lines.len();
        let shape = (lines, per_line, spectra.len() / (lines * per_line));
        let mut grid = ArrayViewMut3::from_shape(shape, spectra).expect("whole traces");
        grid.axis_chunks_iter_mut(Axis(2), FREQUENCIES_PER_TASK).par_for_each(|mut band| {
            crate::scratch::lend(self.scratch_len(), |scratch| {
                let scratch = bytemuck::cast_slice_mut(scratch);
                transform_axis(&*self.across_lines, &mut band, Axis(0), scratch);
                transform_axis(&*self.along_lines, &mut band, Axis(1), scratch);
            });
        });
    }
}

fn transform_axis(fft: &dyn Fft<f32>, band: &mut ArrayViewMut3<'_, Complex32>, axis: Axis, scratch: &mut [Complex32]) {
    if fft.len() == 1 {
        return;
    }
    let scale = 1.0 / (fft.len() as f32).sqrt();
    let (values, scratch) = scratch.split_at_mut(fft.len());
    for mut lane in band.lanes_mut(axis) {
        values.iter_mut().zip(&lane).for_each(|(value, from)| *value = from * scale);
        fft.process_with_scratch(values, scratch);
        lane.assign(&ndarray::aview1(values));
    }
}
