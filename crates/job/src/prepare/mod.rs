//! Recorded traces as the rows of a kernel.

mod borrowing;
mod regularised;
mod review;

use std::ops::{Deref, Range};

use ndarray::{Array2, ArrayView2, ArrayViewMut2, ArrayViewMut3, Axis};
use num_complex::Complex32;
use redatum_error::{Result, bad_input, ensure, ensure_positive};
use redatum_ops::parallel::InParallel;
use redatum_seismic::geometry::{Dimensions, Position, distance};
use redatum_seismic::regularisation::Regularisation;
use redatum_seismic::{Conditioning, Sampling, Survey, Transform, ensure_finite};
use redatum_store::{Attributes, Gathers, attributes, digest, label, wavelet_label};
use serde::{Deserialize, Serialize};
use serde_json::json;

pub use borrowing::Borrowing;
use regularised::Regularised;

use crate::build::{RUN, Rows, cut_part};

/// The share of the energy that an fmax taken from the data leaves out: 1% of the amplitude.
const ENERGY_LEFT_OUT: f64 = 1e-4;
/// Gathers that the choice of fmax and the checks of the conditioning look at.
const SAMPLED_GATHERS: usize = 8;

/// How traces become a kernel.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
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
    /// Whether the receivers form a line. By default it is guessed from their positions.
    #[serde(default)]
    pub dimensions: Option<Dimensions>,
    /// The step at which the stations were taken from the input.
    pub keep_every: usize,
    /// The time of the last sample kept. By default the record is whole.
    pub tmax: Option<f64>,
    /// What makes the traces a reflection response.
    pub conditioning: Conditioning,
    /// What tells these traces from any others, for a store that is reused without a look at them.
    pub origin: Option<String>,
    /// Set if the input is `[trace, 1, time]`, and the stations are to be filled from it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub onto: Option<Regularisation>,
}

impl Settings {
    /// The defaults, for this sampling interval.
    pub fn new(dt: f64) -> Self {
        Self {
            dt,
            fmax: None,
            fft_length: None,
            scale: 1.0,
            weights: None,
            dimensions: None,
            keep_every: 1,
            tmax: None,
            conditioning: Conditioning::default(),
            origin: None,
            onto: None,
        }
    }

    /// For traces of this many values.
    fn sampling(&self, values: usize) -> Result<Sampling> {
        ensure_positive("dt", self.dt)?;
        self.tmax.map_or(Ok(()), |tmax| ensure_positive("tmax", tmax))?;
        let (kept, fmax) =
            (self.tmax.map(|tmax| (tmax / self.dt + 1.000_001) as usize), self.fmax.unwrap_or(f64::INFINITY));
        let Some(zero) = self.conditioning.spectra_from else {
            return Sampling::new(self.dt, values.min(kept.unwrap_or(values)), self.fft_length, fmax);
        };
        let length =
            self.fft_length.ok_or_else(|| bad_input!("spectra need `fft_length`, the length that made them"))?;
        let frequencies = values / 2;
        ensure!(zero < length, "the zero-time sample is {zero}, but an FFT of {length} ends before it");
        ensure!(
            frequencies <= length / 2 + 1,
            "an FFT of {length} has no {frequencies} frequencies; check `fft_length` and `axes`"
        );
        let mut sampling =
            Sampling::new(self.dt, kept.unwrap_or(length.div_ceil(2)).min(length - zero), Some(length), fmax)?;
        sampling.frequencies = sampling.frequencies.min(frequencies);
        Ok(sampling)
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

/// Where the gathers of a kernel come from.
enum Traces<'a> {
    Recorded(Box<dyn Gathers + 'a>),
    Regularised(Box<Regularised<'a>>),
}

impl<'a> Traces<'a> {
    fn regularised(&self) -> Option<&Regularised<'a>> {
        match self {
            Self::Recorded(_) => None,
            Self::Regularised(regularised) => Some(regularised),
        }
    }

    /// What is still to be done to these gathers.
    fn remaining(&self, conditioning: &Conditioning) -> Conditioning {
        match self {
            Self::Recorded(_) => conditioning.clone(),
            Self::Regularised(_) => Conditioning { band_taper: conditioning.band_taper, ..Conditioning::default() },
        }
    }
}

impl<'a> Deref for Traces<'a> {
    type Target = dyn Gathers + 'a;

    fn deref(&self) -> &Self::Target {
        match self {
            Self::Recorded(gathers) => &**gathers,
            Self::Regularised(regularised) => &**regularised,
        }
    }
}

/// Traces with their geometry.
pub struct Preparation<'a> {
    gathers: Traces<'a>,
    survey: Survey,
    settings: Settings,
    transform: Transform,
    borrowing: Option<Borrowing>,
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
        mut settings: Settings,
    ) -> Result<Self> {
        if settings.onto.is_none() {
            ensure_stations_fit(&gathers.name(), gathers.shape(), sources.len(), receivers.len())?;
        }
        ensure!(
            settings.scale.is_finite() && settings.scale != 0.0,
            "the scale is {}; it must be finite, and not zero",
            settings.scale
        );
        let sampling = settings.sampling(gathers.shape()[2])?;
        if let Some(df) = gathers.df() {
            ensure!(
                (df / sampling.frequency(1) - 1.0).abs() < 1e-4,
                "the frequencies of {} are {df} Hz apart, but at this dt an FFT of {} has them {} Hz apart. Check `dt`, \
                 or give `fft_length` {:.0}",
                gathers.name(),
                sampling.fft_length,
                sampling.frequency(1),
                1.0 / (df * sampling.dt)
            );
        }
        let dimensions = settings.dimensions.unwrap_or_else(|| Dimensions::of(&receivers));
        let survey = Survey::with_dimensions(sources, receivers, dimensions, settings.weights.clone(), sampling)?;
        let gathers = match settings.onto.take() {
            Some(onto) => Traces::Regularised(Regularised::new(gathers, onto, &survey, &settings.conditioning)?.into()),
            None => Traces::Recorded(gathers),
        };
        let conditioning = gathers.remaining(&settings.conditioning);
        let transform = Transform::new(sampling, &conditioning)?;
        let mut preparation = Self { gathers, survey, settings, transform, borrowing: None };
        if preparation.settings.fmax.is_none() && preparation.settings.conditioning.spectra_from.is_none() {
            let sampling = Sampling { frequencies: preparation.occupied_frequencies()?, ..sampling };
            preparation.transform = Transform::new(sampling, &conditioning)?;
            preparation.survey.sampling = sampling;
            let fmax = sampling.fmax();
            tracing::info!(
                "no fmax was given: keeping up to {fmax:.1} Hz, which holds 99.99% of the energy of a sample of gathers"
            );
        }
        Ok(preparation)
    }

    /// Its settings with every default resolved, so that all workers agree.
    pub fn resolved(&self) -> Settings {
        let Survey { weights, sampling, dimensions, .. } = &self.survey;
        let fmax = Some(sampling.fmax() + sampling.frequency(1) / 2.0);
        Settings {
            fmax,
            fft_length: Some(sampling.fft_length),
            weights: Some(weights.clone()),
            dimensions: Some(*dimensions),
            onto: self.gathers.regularised().map(|regularised| regularised.regulariser.regularisation()),
            ..self.settings.clone()
        }
    }

    /// What a review found of the regularisation, if there is one.
    pub fn borrowing(&self) -> Option<&Borrowing> {
        self.borrowing.as_ref()
    }

    /// The low cut in use.
    fn fmin(&self) -> Option<f64> {
        self.gathers.regularised().map_or(self.transform.fmin(), Regularised::fmin)
    }

    /// A few sources, spread evenly over all.
    fn sampled_sources(&self) -> Vec<usize> {
        let sources = self.survey.sources.len();
        let sampled = SAMPLED_GATHERS.min(sources);
        (0..sampled).map(|step| (2 * step + 1) * sources / (2 * sampled)).collect()
    }

    /// The number of frequencies that hold nearly all the energy; all of them if the sample is silent.
    fn occupied_frequencies(&self) -> Result<usize> {
        let shape = self.survey.shape();
        let sources = self.sampled_sources();
        let sampled = sources.len();
        let conditioning = Conditioning { band_taper: 0.0, ..self.gathers.remaining(&self.settings.conditioning) };
        let (transform, mut powers) = (Transform::new(self.survey.sampling, &conditioning)?, vec![Vec::new(); sampled]);
        self.for_each_gather(&sources, &mut powers, |source, gather, power| {
            self.ensure_finite(source, gather)?;
            *power = vec![0.0; shape.frequencies];
            for (traces, first) in gather.axis_chunks_iter(Axis(0), 64).zip((0..).step_by(64)) {
                let mut row = Array2::zeros((shape.frequencies, traces.nrows()));
                transform.apply(traces, |place| (self.offset(source, first + place), 1.0), row.view_mut());
                let squared = |value: &Complex32| f64::from(value.re).powi(2) + f64::from(value.im).powi(2);
                power
                    .iter_mut()
                    .zip(row.rows())
                    .for_each(|(power, values)| *power += values.iter().map(squared).sum::<f64>());
            }
            Ok(())
        })?;
        let power: Vec<f64> =
            (0..shape.frequencies).map(|index| powers.iter().map(|power| power[index]).sum()).collect();
        let mut allowance = ENERGY_LEFT_OUT * power.iter().sum::<f64>();
        let left_out = power[1..].iter().rev().take_while(|&power| {
            allowance -= power;
            allowance > 0.0
        });
        Ok(power.len() - left_out.count())
    }

    fn ensure_finite(&self, source: usize, gather: ArrayView2<'_, f32>) -> Result<()> {
        ensure_finite(gather, |receiver| self.gathers.name_of(source, receiver))
            .map_err(|error| error.within(self.gathers.name()))
    }

    fn offset(&self, source: usize, receiver: usize) -> f64 {
        distance(self.survey.sources[source], self.survey.receivers[receiver])
    }

    /// Runs `work` on each gather and its item on all threads, and returns the digest of each gather.
    fn for_each_gather<T: Send>(
        &self,
        sources: &[usize],
        items: &mut [T],
        work: impl Fn(usize, ArrayView2<'_, f32>, &mut T) -> Result<()> + Sync,
    ) -> Result<Vec<u64>> {
        let run = if self.gathers.grain() == 1 { 1 } else { sources.len() };
        let visit_run = |(items, sources): (&mut [T], &[usize])| -> Result<Vec<_>> {
            let visit = |((gather, item), &source): ((ArrayView2<'_, f32>, &mut T), &usize)| {
                work(source, gather, item).map(|()| digest(gather.as_slice().expect("standard order")))
            };
            Ok(self.gathers.read(sources)?.outer_iter().zip(items).zip(sources).par_map(visit).collect())
        };
        // Every result is gathered before any is looked at, so that the error is always that of the first bad trace.
        let runs: Vec<_> = items.chunks_mut(run).zip(sources.chunks(run)).par_map(visit_run).collect();
        runs.into_iter().collect::<Result<Vec<_>>>()?.into_iter().flatten().collect()
    }

    /// Writes `rows[frequency, source, receiver]` at some ascending receivers, and returns the digest of each gather.
    fn transform(
        &self,
        sources: &[usize],
        receivers: &[usize],
        mut rows: ArrayViewMut3<'_, Complex32>,
    ) -> Result<Vec<u64>> {
        let weights = &self.survey.weights;
        let scale = self.settings.scale;
        let transform = |source: usize, gather: ArrayView2<'_, f32>, row: &mut ArrayViewMut2<'_, Complex32>| {
            self.ensure_finite(source, gather)?;
            let chosen = (receivers.len() < weights.len()).then(|| gather.select(Axis(0), receivers));
            let receiver = |place: usize| (self.offset(source, receivers[place]), weights[receivers[place]] * scale);
            let traces = chosen.as_ref().map_or(gather.reborrow(), |chosen| chosen.view());
            ensure!(
                self.transform.apply(traces, receiver, row.view_mut()),
                "{}: source {} overflows single precision at a scale of {scale:e}; use a smaller one",
                self.gathers.name(),
                source * self.settings.keep_every
            );
            Ok(())
        };
        self.for_each_gather(sources, &mut Vec::from_iter(rows.axis_iter_mut(Axis(1))), transform)
    }
}

impl Rows for Preparation<'_> {
    fn survey(&self) -> &Survey {
        &self.survey
    }

    fn settings(&self) -> Attributes {
        let Survey { sources, receivers, sampling, dimensions, .. } = &self.survey;
        let Conditioning { mute, wavelet, band_taper, spectra_from, .. } = &self.settings.conditioning;
        let mut settings = attributes(json!({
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
            "wavelet": wavelet.as_ref().map(|wavelet| wavelet_label(&wavelet.0)),
            "stabilisation": wavelet.as_ref().map(|wavelet| wavelet.1),
            "mute": mute,
            "band_taper": (*band_taper > 0.0).then_some(band_taper),
            "zero_time_sample": spectra_from,
            "origin": self.settings.origin,
        }));
        // A store with a wavelet and a mute but no `fmin` was muted first, and one with no `dimensions` was 2D only if
        // its line was straight. Even a null would change a kernel's fingerprint, so these are absent unless they count.
        settings.extend(self.fmin().map(|fmin| ("fmin".into(), fmin.into())));
        if *dimensions != Dimensions::if_lines_are_straight(receivers) {
            settings.insert("dimensions".into(), (*dimensions as u8).into());
        }
        if let Some(regularised) = self.gathers.regularised() {
            let velocity = match regularised.regulariser.velocity().picks() {
                [[_, constant]] => json!(constant),
                picks => label(picks, "times").into(),
            };
            settings.extend([("recorded".into(), regularised.label().into()), ("moveout_velocity".into(), velocity)]);
        }
        settings
    }

    fn fill(&self, sources: &[usize], rows: ArrayViewMut3<'_, Complex32>) -> Result<u64> {
        self.transform(sources, &Vec::from_iter(0..self.survey.receivers.len()), rows).map(|digests| digest(&digests))
    }

    fn fill_part(
        &self,
        sources: &[usize],
        receivers: &[usize],
        band: Range<usize>,
        rows: ArrayViewMut3<'_, Complex32>,
    ) -> Result<Vec<u64>> {
        if band.len() < self.survey.sampling.frequencies {
            return cut_part(self, sources, receivers, band, rows);
        }
        Ok(self.transform(sources, receivers, rows)?.chunks(RUN).map(digest).collect())
    }

    fn reads_by_receiver(&self) -> bool {
        true
    }

    fn working_bytes(&self) -> [u64; 2] {
        let [always, each] = self.gathers.working_bytes();
        let gather = each + self.gathers.gather_bytes();
        if self.gathers.grain() == 1 {
            [always + gather * rayon::current_num_threads() as u64, 0]
        } else {
            [always, gather]
        }
    }

    fn digest(&self, sources: &[usize]) -> Result<u64> {
        self.for_each_gather(sources, &mut vec![(); sources.len()], |_, _, ()| Ok(())).map(|digests| digest(&digests))
    }

    fn borrowed(&self, sources: &[usize]) -> Option<Array2<f32>> {
        self.gathers.regularised().map(|regularised| regularised.borrowed(sources))
    }

    fn stamp(&self) -> Option<String> {
        self.gathers.stamp()
    }
}
