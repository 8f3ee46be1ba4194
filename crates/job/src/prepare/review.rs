//! What can be told about a user's traces and settings before the work begins.

use ndarray::{Array2, Axis, s};
use redatum_error::{Result, ensure, warn};
use redatum_seismic::geometry::{Dimensions, Footprint, Position, median};
use redatum_seismic::units::{self, rounded};
use redatum_seismic::{Conditioning, Preview, Sampling};
use redatum_store::Gathers;

use super::{Preparation, SAMPLED_GATHERS, Settings, Traces};

/// The traces of each sampled gather that are looked at.
const SAMPLED_TRACES: usize = 64;
/// Weights that differ from the cells by more than this factor are in another unit, or of another survey.
const FAR_FROM_CELLS: f64 = 3.0;

impl<'a> Preparation<'a> {
    /// As [`Preparation::new`], for a reflection response that a user recorded. It also logs a warning for each value
    /// that is implausible, each step that would damage the data, and a geometry that Marchenko cannot use.
    ///
    /// # Errors
    /// As [`Preparation::new`], or if a value is in the wrong unit and cannot be right.
    pub fn reviewed(
        gathers: Box<dyn Gathers + 'a>,
        sources: Vec<Position>,
        receivers: Vec<Position>,
        settings: Settings,
    ) -> Result<Self> {
        // A wrong dt comes first, since every other message would blame the wrong value.
        let untrimmed = Settings {
            fmax: settings.fmax,
            fft_length: settings.length_of_spectra(),
            conditioning: settings.conditioning.clone(),
            ..Settings::new(settings.dt)
        };
        let whole = untrimmed.sampling(gathers.shape()[2])?;
        warn(units::check_spacing(units::usual_spacing(&receivers), &whole)?);
        warn(settings.tmax.and_then(|tmax| tmax_warning(tmax, &whole)));
        if let Some(fmax) = settings.fmax {
            warn(units::check_fmax(fmax, &whole)?);
        }
        let mut preparation = Self::new(gathers, sources, receivers, settings)?;
        preparation.gathers.regularised().map_or(Ok(()), |regularised| regularised.ensure_covered())?;
        warn(preparation.check_conditioning()?);
        warn(preparation.geometry_warnings()?);
        if let Some(preview) = preparation.preview()? {
            warn(preview.warnings(&preparation.settings.conditioning)?);
        }
        if let Traces::Regularised(regularised) = &mut preparation.gathers {
            preparation.borrowing = Some(regularised.review()?);
        }
        Ok(preparation)
    }

    /// Judges the conditioning's values beside the kernel's record and band.
    fn check_conditioning(&self) -> Result<Vec<String>> {
        let Conditioning { mute, wavelet, fmin, band_taper, .. } = &self.settings.conditioning;
        let sampling = &self.survey.sampling;
        let fmax = rounded(sampling.fmax());
        let mut warnings = Vec::new();
        mute.as_ref().map_or(Ok(()), |mute| units::check_mute(mute, sampling))?;
        if let Some((_, stabilisation)) = wavelet {
            warnings.extend(units::check_share("`stabilisation`", *stabilisation)?);
        }
        if let Some(fmin) = *fmin {
            ensure!(fmin < fmax, "`fmin` is {fmin} Hz, but the kernel ends at {fmax} Hz. Give it in hertz, below fmax");
        } else if let Some(fmin) = self.fmin().filter(|&fmin| fmin > 0.0) {
            tracing::info!(
                "no fmin was given: the band fades below {} Hz before the mute, since the wavelet is weak there",
                rounded(fmin)
            );
        }
        if *band_taper > sampling.frequency(sampling.frequencies) * 1.05 {
            warnings.push(format!(
                "`band_taper` is {band_taper} Hz, but the kernel ends at {fmax} Hz, so its whole band is weakened. It is \
                 in hertz, not in rad/s"
            ));
        }
        let step = sampling.frequency(1);
        for (flag, hertz) in [("`fmin`", fmin.unwrap_or(0.0)), ("`band_taper`", *band_taper)] {
            if hertz > 0.0 && hertz < step / 2.0 {
                warnings.push(format!(
                    "{flag} is {hertz} Hz, which does next to nothing to frequencies {} Hz apart. It is in hertz, not in kHz",
                    rounded(step)
                ));
            }
        }
        Ok(warnings)
    }

    fn geometry_warnings(&self) -> Result<Vec<String>> {
        let receivers = &self.survey.receivers;
        let mut warnings = Vec::from_iter(self.survey.marchenko_warning());
        if self.settings.dimensions.is_none() {
            warnings.extend(Dimensions::doubt(receivers));
        }
        if let Some(weights) = &self.settings.weights {
            warnings.extend(self.weights_warning(weights, &Footprint::new(receivers, self.survey.dimensions)?));
        }
        Ok(warnings)
    }

    fn weights_warning(&self, weights: &[f64], footprint: &Footprint) -> Option<String> {
        // Data that already holds its weights takes weights of 1, and a scale that undoes dt.
        if self.settings.scale != 1.0 && weights.iter().all(|&weight| weight == 1.0) {
            return None;
        }
        let cell = median(footprint.weights(&self.survey.receivers).ok()?);
        let weight = median(weights.iter().copied().filter(|&weight| weight > 0.0).collect());
        let measure = match self.survey.dimensions {
            Dimensions::Two => "length in metres",
            Dimensions::Three => "area in square metres",
        };
        (weight.max(cell) > FAR_FROM_CELLS * weight.min(cell)).then(|| {
            format!(
                "`weights` gives a receiver about {}, but the {measure} that it stands for is about {}. Check the unit, \
                 or leave the weights out; a factor on the data belongs in `scale`",
                rounded(weight),
                rounded(cell)
            )
        })
    }

    /// Some traces of a few gathers, if they are to be conditioned.
    fn preview(&self) -> Result<Option<Preview>> {
        let Conditioning { mute, wavelet, fmin, spectra_from, .. } = &self.settings.conditioning;
        if spectra_from.is_some() || mute.is_none() && wavelet.is_none() && fmin.is_none() {
            return Ok(None);
        }
        if let Some(regularised) = self.gathers.regularised() {
            let acquisition = regularised.acquisition();
            let mut traces =
                fastrand::Rng::with_seed(1).choose_multiple(0..acquisition.count(), SAMPLED_GATHERS * SAMPLED_TRACES);
            traces.sort_unstable();
            let offsets = traces.iter().map(|&trace| acquisition.pair(trace).distance()).collect();
            return Ok(Preview::new(regularised.raw(&traces)?.view(), offsets, &self.survey.sampling));
        }
        let sources = self.sampled_sources();
        let count = self.survey.receivers.len();
        // An even step could pick a single row of a grid.
        let mut receivers = fastrand::Rng::with_seed(1).choose_multiple(0..count, SAMPLED_TRACES);
        receivers.sort_unstable();
        let nt = self.survey.sampling.nt;
        let mut traces = Array2::zeros((sources.len() * receivers.len(), nt));
        let mut parts: Vec<_> = traces.axis_chunks_iter_mut(Axis(0), receivers.len()).collect();
        self.for_each_gather(&sources, &mut parts, |source, gather, part| {
            self.ensure_finite(source, gather)?;
            part.assign(&gather.slice(s![.., ..nt]).select(Axis(0), &receivers));
            Ok(())
        })?;
        let offsets = sources.iter().flat_map(|&source| receivers.iter().map(move |&at| self.offset(source, at)));
        Ok(Preview::new(traces.view(), offsets.collect(), &self.survey.sampling))
    }
}

impl Settings {
    /// The FFT length that made the input, if that is spectra.
    fn length_of_spectra(&self) -> Option<usize> {
        self.conditioning.spectra_from.and(self.fft_length)
    }
}

fn tmax_warning(tmax: f64, whole: &Sampling) -> Option<String> {
    let record = rounded(whole.duration());
    if tmax > 30.0 * record && tmax.is_finite() {
        return Some(format!(
            "`tmax` is {tmax} s, but the record ends at {record} s, and is kept whole. It is in seconds, not in \
             milliseconds or samples"
        ));
    }
    (tmax > 0.0 && tmax < 4.0 * whole.dt)
        .then(|| format!("`tmax` is {tmax} s, which keeps next to nothing at a dt of {} s. It is in seconds", whole.dt))
}

fn warn(warnings: impl IntoIterator<Item = String>) {
    warnings.into_iter().for_each(|warning| warn!("{warning}"));
}
