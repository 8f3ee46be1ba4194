//! Recorded traces as the rows of a kernel.

use std::ops::Range;

use ndarray::{ArrayView2, ArrayViewMut2, ArrayViewMut3, Axis};
use num_complex::Complex32;
use rayon::prelude::*;
use redatum_error::{Result, ensure};
use redatum_ops::RealFft;
use redatum_seismic::geometry::Position;
use redatum_seismic::{Sampling, Survey, ensure_finite};
use redatum_store::{Attributes, Gathers, attributes, digest, label};
use serde_json::json;

use crate::build::Rows;

/// The share of the energy that an fmax taken from the data leaves out: 1% of the amplitude.
const ENERGY_LEFT_OUT: f64 = 1e-4;
/// Gathers that the choice of fmax looks at.
const SAMPLED_GATHERS: usize = 8;

/// How traces become a kernel.
#[derive(Clone, Debug, PartialEq)]
pub struct Settings {
    /// Seconds between samples.
    pub dt: f64,
    /// The highest frequency kept. By default it is taken from the data.
    pub fmax: Option<f64>,
    /// By default a fast length of at least 2 nt − 1.
    pub fft_length: Option<usize>,
    /// A factor on every trace.
    pub scale: f64,
    /// One for each receiver that is kept. By default their Voronoi cells.
    pub weights: Option<Vec<f64>>,
    /// The step at which the stations were taken from the input.
    pub keep_every: usize,
}

impl Settings {
    /// The defaults, for this sampling interval.
    pub fn new(dt: f64) -> Self {
        Self { dt, fmax: None, fft_length: None, scale: 1.0, weights: None, keep_every: 1 }
    }
}

/// Refuses traces of `shape` [source, receiver, time] that do not go with this many stations.
///
/// # Errors
/// Naming both counts.
pub fn ensure_stations_fit(name: &str, shape: [usize; 3], sources: usize, receivers: usize) -> Result<()> {
    ensure!(
        shape[..2] == [sources, receivers],
        "{name} holds {} sources by {} receivers by {} samples, but there are positions for {sources} sources and \
         {receivers} receivers. Check the station lists, and the order of the axes",
        shape[0],
        shape[1],
        shape[2]
    );
    Ok(())
}

/// Traces with their geometry.
pub struct Preparation<'a> {
    gathers: Box<dyn Gathers + 'a>,
    survey: Survey,
    settings: Settings,
    fft: RealFft,
}

impl<'a> Preparation<'a> {
    /// Checks that `gathers[source, receiver, time]`, the stations and the settings agree.
    ///
    /// # Errors
    /// If they do not.
    pub fn new(
        gathers: Box<dyn Gathers + 'a>,
        sources: Vec<Position>,
        receivers: Vec<Position>,
        settings: Settings,
    ) -> Result<Self> {
        ensure_stations_fit(&gathers.name(), gathers.shape(), sources.len(), receivers.len())?;
        ensure!(
            settings.scale.is_finite() && settings.scale != 0.0,
            "the scale is {}; it must be finite, and not zero",
            settings.scale
        );
        let sampling = Sampling::new(
            settings.dt,
            gathers.shape()[2],
            settings.fft_length,
            settings.fmax.unwrap_or(f64::INFINITY),
        )?;
        let survey = Survey::new(sources, receivers, settings.weights.clone(), sampling)?;
        let mut preparation = Self { gathers, survey, settings, fft: RealFft::new(sampling.fft_length) };
        if preparation.settings.fmax.is_none() {
            preparation.survey.sampling.frequencies = preparation.occupied_frequencies()?;
            let fmax = preparation.survey.sampling.fmax();
            tracing::info!(
                "no fmax was given: keeping up to {fmax:.1} Hz, which holds 99.99% of the energy of a sample of gathers"
            );
        }
        Ok(preparation)
    }

    /// The factor on every trace.
    pub fn scale(&self) -> f64 {
        self.settings.scale
    }

    /// The number of frequencies that hold nearly all the energy; all of them if the sample is silent.
    fn occupied_frequencies(&self) -> Result<usize> {
        let (sources, mut power) = (self.survey.sources.len(), Vec::new());
        let sampled = SAMPLED_GATHERS.min(sources);
        for source in (0..sampled).map(|step| (2 * step + 1) * sources / (2 * sampled)) {
            let gather = self.gathers.read(source..source + 1)?.index_axis_move(Axis(0), 0);
            self.ensure_finite(source, gather.view())?;
            self.survey.sampling.add_power(gather.view(), &mut power);
        }
        let mut allowance = ENERGY_LEFT_OUT * power.iter().sum::<f64>();
        let left_out = power[1..].iter().rev().take_while(|&power| {
            allowance -= power;
            allowance > 0.0
        });
        Ok(power.len() - left_out.count())
    }

    fn ensure_finite(&self, source: usize, gather: ArrayView2<'_, f32>) -> Result<()> {
        let step = self.settings.keep_every;
        let name = |receiver| format!("source {}, receiver {}", source * step, receiver * step);
        ensure_finite(gather, name).map_err(|error| error.within(self.gathers.name()))
    }

    /// Runs `work` on each gather and its item on all threads, and returns the digest of the gathers.
    fn for_each_gather<T: Send>(
        &self,
        sources: Range<usize>,
        mut items: Vec<T>,
        work: impl Fn(usize, ArrayView2<'_, f32>, &mut T) -> Result<()> + Sync,
    ) -> Result<u64> {
        let run = if self.gathers.reads_singly() { 1 } else { sources.len() };
        let visit_run = |(items, first): (&mut [T], usize)| -> Result<Vec<_>> {
            let gathers = self.gathers.read(first..first + items.len())?;
            let visit = |((gather, item), source): ((ArrayView2<'_, f32>, &mut T), usize)| {
                work(source, gather, item).map(|()| digest(gather.as_slice().expect("standard order")))
            };
            Ok(gathers.outer_iter().into_par_iter().zip(items).zip(first..sources.end).map(visit).collect())
        };
        // Every result is gathered before any is looked at, so that the error is always that of the first bad trace.
        let runs: Vec<_> =
            items.par_chunks_mut(run).zip(sources.clone().into_par_iter().step_by(run)).map(visit_run).collect();
        let digests: Result<Vec<_>> = runs.into_iter().collect::<Result<Vec<_>>>()?.into_iter().flatten().collect();
        Ok(digest(&digests?))
    }
}

impl Rows for Preparation<'_> {
    fn survey(&self) -> &Survey {
        &self.survey
    }

    fn settings(&self) -> Attributes {
        let Survey { sources, receivers, sampling, .. } = &self.survey;
        attributes(json!({
            "command": "prepare",
            "dt": sampling.dt,
            "nt": sampling.nt,
            "fft_length": sampling.fft_length,
            "fmax": self.settings.fmax.unwrap_or(sampling.fmax()),
            "scale": self.settings.scale,
            "keep_every": self.settings.keep_every,
            "sources": label(sources, "stations"),
            "receivers": label(receivers, "stations"),
            "weights": self.settings.weights.as_ref().map(|weights| label(weights, "weights")),
        }))
    }

    fn fill(&self, sources: Range<usize>, mut rows: ArrayViewMut3<'_, Complex32>) -> Result<u64> {
        let (sampling, scale) = (self.survey.sampling, self.settings.scale);
        let weights: Vec<_> = self.survey.weights.iter().map(|weight| weight * scale).collect();
        let transform = |source: usize, gather: ArrayView2<'_, f32>, row: &mut ArrayViewMut2<'_, Complex32>| {
            self.ensure_finite(source, gather)?;
            sampling.transform(&self.fft, gather, &weights, row.view_mut());
            ensure!(
                row.fold(true, |finite, value| finite & value.re.is_finite() & value.im.is_finite()),
                "{}: source {} overflows single precision at a scale of {scale:e}; use a smaller one",
                self.gathers.name(),
                source * self.settings.keep_every
            );
            Ok(())
        };
        self.for_each_gather(sources, rows.axis_iter_mut(Axis(1)).collect(), transform)
    }

    fn working_bytes(&self) -> [u64; 2] {
        // A gather as it lies in the input, and again in standard order.
        let [_, receivers, nt] = self.gathers.shape().map(|length| length as u64);
        let gather = 4 * receivers * nt * (1 + self.settings.keep_every.min(1 << 24) as u64).min(1 << 20);
        if self.gathers.reads_singly() { [gather * rayon::current_num_threads() as u64, 0] } else { [0, gather] }
    }

    fn digest(&self, sources: Range<usize>) -> Result<u64> {
        self.for_each_gather(sources.clone(), vec![(); sources.len()], |_, _, ()| Ok(()))
    }

    fn stamp(&self) -> Option<String> {
        self.gathers.stamp()
    }
}
