//! Double focusing: the reflectivity as the convolution of f⁺ with g⁻, with no inversion.
//!
//! It is the method of Staring, Pereira, Douma, van der Neut and Wapenaar, *Source-receiver Marchenko redatuming on
//! field data using an adaptive double-focusing method*. The physics is in `redatum_seismic::double_focusing`.

use std::path::Path;

use ndarray::{Array2, Array3, ArrayViewMut3, Axis};
use num_complex::Complex32;
use redatum_error::{Result, bad_input, ensure, warn};
use redatum_job::build::Rows;
use redatum_job::input::Input;
use redatum_job::prepare::{Preparation, Settings};
use redatum_job::{Answer, Inputs};
use redatum_ops::parallel::InParallel;
use redatum_seismic::double_focusing::{DoubleFocusing, Fields, Match};
use redatum_seismic::geometry::{Dimensions, Footprint, median};
use redatum_seismic::marchenko::Wavefield;
use redatum_seismic::{Sampling, Survey, ensure_finite};
use redatum_store::{Attributes, Gathers, GreensStore, SavedArray, Solved, Store};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::fields::{Band, Sample, label_of, middle_point};
use super::settings::MddFiles;
use super::stored::{Down, take_down};

/// What `marchenko` must save for all that double focusing can do.
const SAVE: &str = "g_minus,g_plus,g0_minus,direct,f_plus";
/// A scale that is wrong by more than this factor leaves a quarter of the multiples.
const WRONG_SCALE: f64 = 1.12;
/// From this share of its predicted surface multiples on, the data has a sea surface.
const SEA_SURFACE: f64 = 0.4;

/// What the fields of a few points showed.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Focused {
    /// The factor on the predicted multiples.
    factor: f64,
    found: Option<Match>,
    is_adaptive: bool,
}

impl Focused {
    /// Puts the factor on the multiples that `g_minus` predicts. `single` reads the same traces of single scattering.
    pub fn adapt(self, g_minus: &mut Array2<f32>, single: impl FnOnce() -> Result<Array2<f32>>) -> Result<()> {
        if self.factor != 1.0 {
            *g_minus *= self.factor as f32;
            g_minus.scaled_add((1.0 - self.factor) as f32, &single()?);
        }
        Ok(())
    }

    /// Says how well the data's scale suits its multiples.
    pub fn report(self, answer: &mut Answer) {
        let scale = self.found.map(Match::scale);
        answer.json["matched_scale"] = json!(scale);
        let Some(scale) = scale else {
            if self.is_adaptive {
                warn!(
                    "no factor on the predicted multiples cancels enough of the data, so nothing was adapted. Either \
                     the overburden makes few multiples, or the scale is wrong by more than half. The amplitudes are \
                     only as true as the scale"
                );
            }
            return;
        };
        answer.text += &format!("\nThe multiples cancel best with the data {scale:.2} times as strong");
        if (1.0 / WRONG_SCALE..=WRONG_SCALE).contains(&scale) {
            return;
        }
        let effect = if self.is_adaptive {
            "That is corrected, but amplitudes may still be 20% off. For true ones,"
        } else {
            "So multiples remain, and the amplitudes are wrong. Pass `adaptive`, or"
        };
        warn!(
            "the multiples cancel best with the data about {scale:.2} times as strong. {effect} run marchenko again with \
             `scale` auto"
        );
    }
}

/// Takes f⁺ as the kernel `down`, g⁻ as the gathers `up`, and any single scattering that is needed as `single`. Also
/// returns whether an earlier run has stored the kernel, and leaves a `sample` of the direct waves.
pub(super) fn take(
    files: &MddFiles,
    is_adaptive: bool,
    sample: &mut Option<Sample>,
    inputs: &mut Inputs<'_>,
) -> Result<(Focused, bool)> {
    let path = files.greens.as_deref().ok_or_else(|| bad_input!("`double_focusing` needs a store from marchenko"))?;
    inputs.target.ensure_apart_from(path)?;
    let GreensStore { points, stations, dt, fmax, mut fingerprint } = GreensStore::open(path, &[])?;
    let store = Store::open(path)?;
    ensure_suits(&store, is_adaptive)?;
    let saved = Saved::open(path, &store)?;
    if store.settings().is_empty() {
        // A result that a program saved has no settings that would tell it from another.
        fingerprint = label_of(&*saved.g_minus, inputs.context.progress)?;
    }

    let nt = saved.g_minus.shape()[2];
    let shapes = [(saved.g_minus.shape(), nt), (saved.f_plus.shape(), Wavefield::FPlus.samples(nt))];
    ensure!(
        shapes.iter().all(|&(shape, samples)| shape == [points.len(), stations.len(), samples]),
        "{}: f_plus must have the points and the stations of g_minus, and its times on both sides of zero",
        store.place()
    );
    let band = Band { fmax: files.fmax, fft_length: files.fft_length, ..Band::default() };
    band.check(dt, nt)?;
    // A hair more, so that rounding cannot drop the last frequency.
    let fmax = files.fmax.unwrap_or(fmax * (1.0 + 1e-9));
    let sampling = Sampling::new(dt, nt, files.fft_length, fmax)?;
    let dimensions = match store.attribute("dimensions") {
        Ok(2) => Dimensions::Two,
        Ok(3) => Dimensions::Three,
        _ => Dimensions::of(&stations),
    };
    let areas = Footprint::new(&stations, dimensions)?.weights(&stations)?;
    let ones = Some(vec![1.0; points.len()]);
    let survey = Survey::with_dimensions(stations, points, dimensions, ones, sampling)?;
    let point = middle_point(&survey.receivers, &survey.sources);
    *sample = Some(Sample { point, gather: saved.read(point)?.first_arrivals().to_owned() });
    let focusing = DoubleFocusing::new(survey.clone(), areas, is_adaptive, |point| saved.read(point))?;
    let focused = Focused { factor: focusing.factor(), found: focusing.found(), is_adaptive };

    let spectra_of = |field: Wavefield| {
        let gathers = SavedArray::open(&path.join(field.name()), None)?.into_two_sided_gathers([1, 0, 2])?;
        let settings = Settings {
            fmax: Some(fmax),
            fft_length: Some(sampling.fft_length),
            weights: Some(survey.weights.clone()),
            dimensions: Some(dimensions),
            origin: Some(format!("{field} of {fingerprint}")),
            ..Settings::new(dt)
        };
        Preparation::new(gathers, survey.sources.clone(), survey.receivers.clone(), settings)
    };
    let direct = (focused.factor != 1.0).then(|| spectra_of(Wavefield::Direct)).transpose()?;
    let rows = FocusingRows { focusing, f_plus: spectra_of(Wavefield::FPlus)?, direct };
    let compression = files.compressing.compression()?;
    let name = Band { compression, ..band }.name_of(if is_adaptive { "f_plus_adapted" } else { "f_plus" });
    inputs.identify("up", format!("{} of {fingerprint}", Wavefield::GMinus));
    let file_of = |field: Wavefield| Some(Input::array(path.join(field.name())));
    inputs.add_gathers("up", saved.g_minus, file_of(Wavefield::GMinus));
    if let Some(single) = saved.g0_minus.filter(|_| rows.direct.is_some()) {
        inputs.add_gathers("single", single, file_of(Wavefield::G0Minus));
    }
    let task = "building the kernel of f+, which `kernels` may put elsewhere";
    let is_reused = take_down(Down { rows: Box::new(rows), recipe: None, name, task }, files, path, inputs)?;
    Ok((focused, is_reused))
}

/// Refuses fields whose convolution is no reflectivity, and warns of those that leave its amplitude wrong.
fn ensure_suits(store: &Store, is_adaptive: bool) -> Result<()> {
    let place = store.place();
    for name in ["free_surface", "sparse", "down"] {
        ensure!(
            matches!(store.settings().get(name), None | Some(Value::Null | Value::Bool(false))),
            "{place} was made with `{name}`, and `double_focusing` needs the plain Marchenko equations. Leave it out to \
             deconvolve these fields"
        );
    }
    let has = |name: &str| store.shapes().contains_key(name);
    let needed = [Wavefield::FPlus, Wavefield::GMinus, Wavefield::G0Minus, Wavefield::Direct];
    for field in &needed[..if is_adaptive { 4 } else { 2 }] {
        ensure!(has(field.name()), "{place} has no {field}; run marchenko again with `save` {SAVE}");
    }
    ensure!(
        !(is_adaptive && has("transmission")),
        "{place} was made with `true_amplitude`, which a wrong scale misleads. For `adaptive`, run marchenko without it"
    );
    let shares = Solved::new(store)?.rows("surface_multiples")?.into_iter().flatten();
    if median(shares.filter(|share| share.is_finite()).map(f64::from).collect()) >= SEA_SURFACE {
        warn!("the data has the multiples of a sea surface, which double focusing leaves in; remove them with srme");
    }
    if !has(Wavefield::GPlus.name()) {
        warn!(
            "{place} has no g_plus, which tells the overburden's transmission T, so the reflectivity is T squared times \
             the true one. Run marchenko with `save` {SAVE}"
        );
    }
    Ok(())
}

/// The fields of a store, each `[point, station, time]`.
struct Saved {
    f_plus: Box<dyn Gathers>,
    g_minus: Box<dyn Gathers>,
    g_plus: Option<Box<dyn Gathers>>,
    direct: Option<Box<dyn Gathers>>,
    g0_minus: Option<Box<dyn Gathers>>,
}

impl Saved {
    fn open(path: &Path, store: &Store) -> Result<Self> {
        let array = |field: Wavefield| SavedArray::open(&path.join(field.name()), None);
        let g_minus = array(Wavefield::GMinus)?.into_field()?;
        let optional = |field: Wavefield| {
            let gathers = store.shapes().contains_key(field.name()).then(|| array(field)?.into_field()).transpose()?;
            Result::Ok(gathers.filter(|gathers| gathers.shape() == g_minus.shape()))
        };
        Ok(Self {
            f_plus: array(Wavefield::FPlus)?.into_two_sided_gathers([0, 1, 2])?,
            g_plus: optional(Wavefield::GPlus)?,
            direct: optional(Wavefield::Direct)?,
            g0_minus: optional(Wavefield::G0Minus)?,
            g_minus,
        })
    }

    fn read(&self, point: usize) -> Result<Fields> {
        let read = |gathers: &dyn Gathers| {
            let traces = gathers.read(&[point])?.index_axis_move(Axis(0), 0);
            let name = |station| format!("the trace of point {point}, station {station}");
            ensure_finite(traces.view(), name).map_err(|error| error.within(gathers.name())).map(|()| traces)
        };
        Ok(Fields {
            f_plus: read(&*self.f_plus)?,
            g_minus: read(&*self.g_minus)?,
            g_plus: self.g_plus.as_deref().map(read).transpose()?,
            direct: self.direct.as_deref().map(read).transpose()?,
            g0_minus: self.g0_minus.as_deref().map(read).transpose()?,
        })
    }
}

/// The kernel, from the plain spectra of f⁺ and, if its coda has a factor, of the direct waves.
struct FocusingRows {
    focusing: DoubleFocusing,
    f_plus: Preparation<'static>,
    direct: Option<Preparation<'static>>,
}

impl Rows for FocusingRows {
    fn survey(&self) -> &Survey {
        self.focusing.survey()
    }

    fn settings(&self) -> Attributes {
        let mut settings = self.f_plus.settings();
        settings.insert("nt".into(), self.survey().sampling.nt.into());
        // In single precision, so that it reads back from JSON as it was written.
        settings.insert("factor_on_multiples".into(), (self.focusing.factor() as f32).to_string().into());
        settings
    }

    fn fill(&self, sources: &[usize], mut rows: ArrayViewMut3<'_, Complex32>) -> Result<u64> {
        let digest = self.f_plus.fill(sources, rows.view_mut())?;
        let fill_direct = |direct: &Preparation<'_>| {
            let mut spectra = Array3::zeros(rows.dim());
            direct.fill(sources, spectra.view_mut()).map(|_| spectra)
        };
        let direct = self.direct.as_ref().map(fill_direct).transpose()?;
        rows.axis_iter_mut(Axis(1)).enumerate().par_for_each(|(place, row)| {
            let direct = direct.as_ref().map(|spectra| spectra.index_axis(Axis(1), place));
            self.focusing.finish_row(sources[place], row, direct);
        });
        Ok(digest)
    }

    fn working_bytes(&self) -> [u64; 2] {
        let [always, each] = self.f_plus.working_bytes();
        let shape = self.survey().shape();
        [always, each + self.direct.as_ref().map_or(0, |_| 8 * (shape.frequencies * shape.receivers) as u64)]
    }

    fn digest(&self, sources: &[usize]) -> Result<u64> {
        self.f_plus.digest(sources)
    }
}
