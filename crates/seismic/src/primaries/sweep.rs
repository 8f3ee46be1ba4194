//! Moving the window's end through the record.
//!
//! One window serves a wavelet's width of samples, and neighbours are blended. Each starts from the filter of the one
//! before, whose field b + u X is known, so only what the longer window lets in is left to solve for. A gather's windows
//! fall into a few runs that do not wait for each other, so that even one gather has several columns in a pass.

use std::ops::Range;

use redatum_error::Result;
use redatum_kernel::Buffer;
use redatum_ops::parallel::InParallel;
use redatum_ops::solve::{Measure, Monitor, Observer, Report, Stop};
use redatum_ops::vector::add_scaled;

use super::Primaries;
use super::symptoms::onset;
use super::windowed::{Windowed, products_of};
use crate::feedback::Gathers;

/// The runs of each gather. Their number is fixed, so that a gather does not depend on its batch.
pub(super) const RUNS: usize = 4;
/// The step between the times that windows serve, in window offsets.
const STRIDE: f64 = 0.7;

/// The primaries of some gathers, while they are being found.
pub(super) struct Sweep<'a> {
    method: &'a Primaries,
    data: &'a Gathers,
    pub primaries: Gathers,
    pub reports: Vec<Report>,
    pub products: Vec<usize>,
    pub gains: Vec<f64>,
}

/// Successive windows of one gather. Window n serves the time of n strides.
struct Run {
    gather: usize,
    /// Those that are left. The first of all only finds a start for the others.
    windows: Range<usize>,
    has_begun: bool,
    /// u
    filter: Buffer<f32>,
    /// b + u X
    field: Buffer<f32>,
}

/// A window's stop needs only its residual.
struct Unwatched;

impl Monitor for Unwatched {
    fn samples(&self, _: usize, _: &[f32]) -> Vec<f32> {
        Vec::new()
    }

    fn measure(&self, _: usize, _: &[f32]) -> Option<Measure> {
        None
    }
}

impl<'a> Sweep<'a> {
    pub fn new(method: &'a Primaries, data: &'a Gathers) -> Result<Self> {
        let count = data.len();
        Ok(Self {
            method,
            data,
            primaries: data.iter().map(|gather| Buffer::zeros(gather.len())).collect::<Result<_>>()?,
            reports: vec![Report::new(Vec::new(), Stop::Converged); count],
            // Reading a gather is a product too.
            products: vec![1; count],
            gains: vec![0.0; count],
        })
    }

    /// Solves every window, with at most so many `columns` in a pass.
    pub fn run(mut self, windowed: &mut Windowed<'_, '_>, columns: usize, observer: Observer<'_>) -> Result<Self> {
        let windows: Vec<_> = self.data.iter().map(|gather| self.windows_of(gather)).collect();
        // The same run of neighbouring gathers has nearly the same windows, and so takes as many iterations.
        let parts = (0..RUNS).flat_map(|part| {
            windows.iter().enumerate().map(move |(gather, windows)| {
                let bound = |part: usize| windows.start + windows.len() * part / RUNS;
                (gather, bound(part)..bound(part + 1))
            })
        });
        for parts in Vec::from_iter(parts.filter(|(_, windows)| !windows.is_empty())).chunks(columns) {
            let mut runs =
                parts.iter().map(|(gather, windows)| self.begin(*gather, windows)).collect::<Result<Vec<_>>>()?;
            while !runs.is_empty() {
                self.advance(&mut runs, windowed, observer)?;
                runs.retain(|run| !run.windows.is_empty());
            }
        }
        self.primaries.iter_mut().zip(self.data).par_for_each(|(changes, data)| add_scaled(changes, 1.0, data));
        Ok(self)
    }

    fn stride(&self) -> f64 {
        STRIDE * self.method.window_offset
    }

    /// The windows that can change a gather. Nothing bounces before its first reflection has passed.
    fn windows_of(&self, gather: &[f32]) -> Range<usize> {
        let Some(onset) = onset(gather, &self.method.working) else { return 0..0 };
        let first = (onset / self.stride()) as usize + 2;
        first..first.max((self.method.survey.sampling.duration() / self.stride()).ceil() as usize + 1)
    }

    fn begin(&self, gather: usize, windows: &Range<usize>) -> Result<Run> {
        let data = &self.data[gather];
        let mut field = Buffer::zeros(data.len())?;
        field.copy_from_slice(data);
        let filter = Buffer::zeros(data.len())?;
        Ok(Run { gather, windows: windows.start - 1..windows.end, has_begun: false, filter, field })
    }

    /// Solves the next window of each run.
    fn advance(&mut self, runs: &mut [Run], windowed: &mut Windowed<'_, '_>, observer: Observer<'_>) -> Result<()> {
        let Primaries { working, window_offset, settings, .. } = self.method;
        let shift = if settings.compensate { *window_offset } else { -window_offset };
        let ends = Vec::from_iter(runs.iter().map(|run| run.windows.start as f64 * self.stride() + shift));
        let windows = windowed.windows(&ends);
        let mut residuals = windowed.cut(&windows, &Vec::from_iter(runs.iter().map(|run| &run.field)))?;
        residuals.iter_mut().zip(&*runs).par_for_each(|(residual, run)| {
            let traces = residual.chunks_mut(windows.samples).zip(run.filter.chunks(working.nt));
            traces.for_each(|(residual, filter)| add_scaled(residual, -1.0, filter));
        });
        let solved = windowed.solve(&windows, residuals, self.method.solver(), &Unwatched, observer)?;
        runs.iter_mut().zip(&solved.columns).par_for_each(|(run, column)| {
            let (change, product) = column.split_at(column.len() - run.field.len());
            let traces = run.filter.chunks_mut(working.nt).zip(change.chunks(windows.samples));
            traces.for_each(|(filter, change)| add_scaled(filter, 1.0, change));
            add_scaled(&mut run.field, 1.0, product);
        });

        for ((run, report), space) in runs.iter_mut().zip(solved.reports).zip(&solved.spaces) {
            self.products[run.gather] += products_of(&report);
            self.gains[run.gather] = self.gains[run.gather].max(space.norm().sqrt());
            if run.has_begun {
                self.blend(run);
                let worst = &mut self.reports[run.gather];
                if (report.residual(), report.residuals.len()) > (worst.residual(), worst.residuals.len()) {
                    *worst = report;
                }
            }
            run.has_begun = true;
            run.windows.start += 1;
        }
        Ok(())
    }

    /// Adds what a run's window changes in the data, with a weight that falls to zero at the neighbouring windows.
    fn blend(&mut self, run: &Run) {
        let working = &self.method.working;
        let stride = self.stride() / working.dt;
        let centre = run.windows.start as f64 * stride;
        let samples = (centre - stride).ceil() as usize..((centre + stride).ceil() as usize).min(working.nt);
        let traces = run.field.chunks(working.nt).zip(self.data[run.gather].chunks(working.nt));
        for (changes, (field, data)) in self.primaries[run.gather].chunks_mut(working.nt).zip(traces) {
            for sample in samples.clone() {
                let weight = 1.0 - (sample as f64 - centre).abs() / stride;
                changes[sample] += weight as f32 * (field[sample] - data[sample]);
            }
        }
    }
}
