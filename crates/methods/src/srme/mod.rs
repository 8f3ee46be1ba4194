//! Surface-related multiple elimination, which gives a kernel.
//!
//! The inversion is the closed loop of Lopez and Verschuur, and the classic form that of Verschuur, Berkhout and
//! Wapenaar. The equations are in `redatum_seismic::srme`.

mod settings;
mod verdict;

use redatum_error::{Result, bad_input, ensure, give_warning};
use redatum_job::wavelet::Purpose;
use redatum_job::{Answer, Finished, Inputs, Method, Solving};
use redatum_kernel::Compression;
use redatum_seismic::srme::{Estimate, Search, Spectrum, Srme};
use redatum_seismic::{Survey, Wavelet};
use redatum_store::kernel::KernelStore;
use redatum_store::{Attributes, Axis, Batch, Coordinate, Kind, List, Outline, Output, Store, wavelet_label};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::scale::Scale;
use settings::SrmeSettings;

/// What a user says of the wavelet.
#[derive(Clone, Serialize, Deserialize)]
enum Stated {
    Unknown,
    /// The data has none.
    Removed,
    Known(Wavelet),
}

/// What the calibration found, or why it could not.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Finding {
    Estimate(Estimate),
    Cause(String),
}

/// A unit is a source.
pub(crate) struct MultipleRemoval {
    srme: Srme,
    compression: Compression,
    is_classic: bool,
    /// The spectrum of the wavelet that was given.
    given: Option<Spectrum>,
    scale: Scale,
    wavelet_length: Option<f64>,
    /// Set once it is calibrated, with the spectrum of the wavelet that the data is then taken to have.
    found: Option<(Finding, Spectrum)>,
}

impl Method for MultipleRemoval {
    type Settings = SrmeSettings;

    fn plan(settings: &SrmeSettings, inputs: &mut Inputs<'_>) -> Result<Self> {
        let survey = inputs.kernel("kernel", &settings.files.kernel, settings.files.fmax)?;
        let stated = inputs.shared(|inputs| read_wavelet(settings, &survey, inputs))?;
        let compression = settings.compressing.compression()?;
        let srme = Srme::new(Survey::clone(&survey), settings.physics(!matches!(stated, Stated::Unknown))?)?;
        inputs.shared(|inputs| {
            srme.depth_warning().into_iter().for_each(give_warning);
            // Its result has no wavelet, and so needs every frequency alike.
            inputs.doubt_reach(&vec![1.0; survey.sampling.frequencies])
        })?;
        let given = match &stated {
            Stated::Unknown => None,
            Stated::Removed => Some(srme.spectrum(None)?),
            Stated::Known(wavelet) => Some(srme.spectrum(Some(wavelet))?),
        };
        let SrmeSettings { classic, scale, wavelet_length, .. } = *settings;
        Ok(Self { srme, compression, is_classic: classic, given, scale, wavelet_length, found: None })
    }

    fn outline(&self) -> Outline {
        let survey = self.srme.result();
        let count = |name, count| Axis { name, coordinate: Coordinate::Count(count) };
        Outline {
            kind: Kind::Kernel,
            units: Axis::positions("source", &survey.sources),
            axes: vec![count("frequency", survey.sampling.frequencies), count("part", 2 * survey.receivers.len())],
            outputs: vec![Output::new("kernel", "kernel", &["source", "frequency", "part"])],
            solver: self.srme.solver(),
            attributes: Attributes::new(),
        }
    }

    fn kernel(&self) -> Option<(&Survey, Compression)> {
        Some((self.srme.result(), self.compression))
    }

    fn bytes(&self, sources: usize) -> u64 {
        self.srme.bytes_per_source().saturating_mul(sources as u64)
    }

    fn solve(&self, solving: Solving<'_, '_>, sources: &[usize]) -> Result<Batch> {
        let (_, spectrum) = self.found.as_ref().ok_or_else(|| bad_input!("the wavelet is yet to be found"))?;
        let (rows, reports) =
            self.srme.solve(solving.evaluator, solving.kernels[0], spectrum, sources, solving.observer)?;
        Ok(Batch { arrays: vec![rows], reports })
    }

    fn calibration_bytes(&self) -> Option<u64> {
        self.found.is_none().then(|| self.srme.search_bytes())
    }

    fn calibrate(&self, solving: Solving<'_, '_>) -> Result<Value> {
        let search = Search {
            known: self.given.as_deref(),
            length: self.wavelet_length,
            is_rough: self.is_classic || (self.given.is_some() && self.scale != Scale::Auto),
            room: solving.room,
        };
        let found = self.srme.search(solving.evaluator, solving.kernels[0], search, solving.observer)?;
        Ok(json!(found.map_or_else(|cause| Finding::Cause(cause.to_string()), Finding::Estimate)))
    }

    fn set_calibration(&mut self, found: Value) -> Result<()> {
        let finding = serde_json::from_value(found).map_err(|_| bad_input!("the stored wavelet is damaged"))?;
        let spectrum = match (&finding, &self.given, self.scale) {
            (_, Some(given), Scale::Given(scale)) => {
                verdict::ensure_scale_can_work(&finding, scale)?;
                given.iter().map(|value| value / scale).collect()
            }
            (Finding::Estimate(found), Some(given), Scale::Auto) => {
                given.iter().map(|value| value / found.scale).collect()
            }
            (Finding::Estimate(found), None, _) => self.srme.spectrum(Some(&found.wavelet))?,
            (Finding::Cause(cause), Some(_), Scale::Auto) => {
                return Err(bad_input!("the scale cannot be found: {cause}. Give `scale` as a number"));
            }
            (Finding::Cause(cause), None, _) => {
                let way_out = if self.is_classic { "" } else { ", or try `classic`" };
                return Err(bad_input!("the wavelet cannot be estimated: {cause}. Give `wavelet`{way_out}"));
            }
        };
        self.found = Some((finding, spectrum));
        Ok(())
    }

    fn lists(&self) -> Vec<List> {
        let Some((Finding::Estimate(found), _)) = self.found.as_ref().filter(|_| self.given.is_none()) else {
            return Vec::new();
        };
        let Wavelet::Timed { samples, dt, start } = &found.wavelet else { return Vec::new() };
        let times = (0..samples.len()).map(|sample| start + sample as f64 * dt).collect();
        let axis = Axis { name: "wavelet_time", coordinate: Coordinate::Values(times, "s") };
        vec![List { name: "wavelet", axis, values: samples.clone() }]
    }

    fn report(&self, finished: &Finished<'_>, answer: &mut Answer) -> Result<()> {
        verdict::report(self, finished, answer);
        Ok(())
    }
}

/// Reads the setting `wavelet`, which may also name a store whose wavelet was estimated.
fn read_wavelet(settings: &SrmeSettings, survey: &Survey, inputs: &mut Inputs<'_>) -> Result<Stated> {
    let zero = settings.files.wavelet_zero;
    let Some(path) = &settings.files.wavelet else { return Ok(Stated::Unknown) };
    if path.as_os_str().eq_ignore_ascii_case("none") {
        ensure!(zero.is_none(), "`wavelet_zero` is a time in a wavelet's file, and `wavelet` is none");
        inputs.identify("wavelet", "none");
        return Ok(Stated::Removed);
    }
    let wavelet = if KernelStore::open(path).is_ok() {
        ensure!(zero.is_none(), "`wavelet_zero` is a time in a wavelet's file; that of a store has its own");
        let store = Store::open(path)?;
        match store.attribute("calibration") {
            Ok(Finding::Estimate(found)) => found.wavelet,
            _ => return Err(bad_input!("{} holds no estimated wavelet", path.display())),
        }
    } else {
        inputs.context.wavelet(path, zero, survey.sampling.dt, Purpose::Removal)?
    };
    inputs.identify("wavelet", wavelet_label(&wavelet));
    Ok(Stated::Known(wavelet))
}
