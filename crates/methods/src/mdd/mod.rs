//! Multi-dimensional deconvolution: the reflectivity r below a level of focal points, from g⁻ = G⁺ r.
//!
//! It is the second step of Ravasi and Vasconcelos, *On the implementation of large-scale integral operators with
//! modern HPC solutions*. The solves are in `redatum_seismic::mdd`.

mod double_focusing;
pub(crate) mod fields;
mod fit;
mod kernels;
mod settings;
mod stored;

use std::sync::Arc;

use ndarray::{Axis as ArrayAxis, s};
use redatum_error::{Result, ensure, give_warning, size, warn};
use redatum_job::{Answer, Batching, Finished, Inputs, Method, Solving};
use redatum_seismic::angles::Illumination;
use redatum_seismic::geometry::Dimensions;
use redatum_seismic::marchenko::Wavefield;
use redatum_seismic::mdd::{self, Mdd, find_virtual_sources};
use redatum_seismic::{Survey, ensure_finite};
use redatum_store::{Axis, Batch, Gathers, Kind, Outline, Output, attributes, label};
use serde_json::json;

use crate::saving::Saving;
use crate::sources_at;
use double_focusing::Focused;
use settings::MddSettings;

/// The attribute in which a store records its survey, for `angles`.
pub(crate) const ILLUMINATION: &str = "illumination";

/// The up-going and the down-going field.
pub(crate) fn wavefields(single_scattering: bool) -> [Wavefield; 2] {
    if single_scattering { [Wavefield::G0Minus, Wavefield::Direct] } else { [Wavefield::GMinus, Wavefield::GPlus] }
}

/// The unit of a reflection response, whose integral over time and the focal points is a pure number.
pub(crate) fn reflectivity_unit(dimensions: Dimensions) -> &'static str {
    match dimensions {
        Dimensions::Two => "1/(m s)",
        Dimensions::Three => "1/(m2 s)",
    }
}

/// A unit is a virtual source.
pub(crate) struct Deconvolution {
    mdd: Mdd,
    /// Their indices among the focal points.
    virtual_sources: Vec<usize>,
    /// The memory that reading g⁻ takes.
    reading_bytes: u64,
    /// Whether an earlier run had stored G⁺.
    is_kernel_reused: bool,
    /// Set if the up-going field is the job's second kernel, and not its gathers `up`.
    up_kernel: Option<Arc<Survey>>,
    /// Set if the kernel is that of double focusing, and not G⁺.
    focused: Option<Focused>,
    illumination: Illumination,
    saving: Saving,
}

impl Method for Deconvolution {
    type Settings = MddSettings;

    fn plan(settings: &MddSettings, inputs: &mut Inputs<'_>) -> Result<Self> {
        let are_kernels = inputs.shared(|inputs| kernels::take(&settings.files, inputs))?;
        // Only a store's attributes need it, so workers have none.
        let mut sample = None;
        let (focused, is_kernel_reused) = inputs.shared(|inputs| {
            if settings.is_double_focusing() {
                let (focused, is_reused) =
                    double_focusing::take(&settings.files, settings.is_adaptive(), &mut sample, inputs)?;
                return Ok((Some(focused), is_reused));
            }
            Ok((None, !are_kernels && stored::take_fields(&settings.files, &mut sample, inputs)?))
        })?;
        let up_kernel = are_kernels.then(|| inputs.survey("up")).transpose()?;
        let new = if are_kernels { Mdd::of_recorded } else { Mdd::new };
        let mdd = new(Survey::clone(&*inputs.survey("down")?), settings.physics())?;
        let survey = mdd.survey();
        let virtual_sources = inputs.shared(|inputs| {
            sources_at::read(settings.files.sources_at.as_deref(), &survey.receivers, find_virtual_sources, inputs)
        })?;
        mdd.check_sources(&virtual_sources)?;
        mdd.bytes(1)?;
        let positions: Vec<_> = virtual_sources.iter().map(|&point| survey.receivers[point]).collect();
        inputs.identify("virtual_sources", label(&positions, "points"));
        inputs.identify("fmax", survey.sampling.fmax());
        inputs.identify("fft_length", survey.sampling.fft_length);
        inputs.identify("damping", mdd.settings().relative_damping());
        let mut illumination = Illumination::new(&mdd, focused.is_some());
        sample.into_iter().for_each(|sample| illumination.measure(survey, sample.point, sample.gather.view()));
        let mut deconvolution = Self {
            mdd,
            virtual_sources,
            reading_bytes: 0,
            is_kernel_reused,
            up_kernel,
            focused,
            illumination,
            saving: settings.saving,
        };
        deconvolution.reading_bytes = inputs.shared(|inputs| deconvolution.review(inputs))?;
        Ok(deconvolution)
    }

    fn outline(&self) -> Outline {
        const SOURCE: &str = "virtual_source";
        let survey = self.mdd.survey();
        let sampling = &self.saving.sampling(survey.sampling);
        let mut axes = vec![Axis::positions("point", &survey.receivers), Axis::time(sampling)];
        let is_true = self.mdd.settings().method != mdd::Method::Adjoint || self.focused.is_some();
        let unit = if is_true { reflectivity_unit(survey.dimensions) } else { Output::ARBITRARY_UNIT };
        let mut outputs = vec![
            self.saving
                .stored(Output::new("reflectivity", "reflectivity", &[SOURCE, "point", "time"]).in_unit(unit), 1.0),
            Output::new("zero_offset", "reflectivity at zero offset", &[SOURCE, "time"]).in_unit(unit),
        ];
        if self.mdd.settings().psf {
            axes.push(Axis::two_sided_time(sampling));
            let psf = Output::new("psf", "point-spread function", &[SOURCE, "point", "two_sided_time"]);
            outputs.push(self.saving.stored(psf.in_unit(unit), 1.0));
        }
        outputs.extend(self.saving.outputs(SOURCE));
        let described = json!({
            "dt": sampling.dt,
            "nt": sampling.nt,
            "fmax": sampling.fmax(),
            "fft_length": sampling.fft_length,
            "dimensions": survey.dimensions as u8,
            ILLUMINATION: self.illumination,
        });
        let positions: Vec<_> = self.virtual_sources.iter().map(|&point| survey.receivers[point]).collect();
        let solver = self.mdd.settings().solver();
        Outline {
            kind: Kind::Local,
            units: Axis::positions(SOURCE, &positions),
            axes,
            outputs,
            solver,
            attributes: attributes(described),
        }
    }

    fn batching(&self) -> Batching {
        if self.mdd.settings().method.is_whole() { Batching::AllAtOnce } else { Batching::ByUnit }
    }

    /// Reciprocity ties all virtual sources together, so those that an earlier run has written follow the rest.
    fn gathers_of(&self, units: &[usize]) -> Vec<usize> {
        let others = (0..self.virtual_sources.len()).filter(|unit| self.is_reciprocal() && !units.contains(unit));
        units.iter().copied().chain(others).map(|unit| self.virtual_sources[unit]).collect()
    }

    fn bytes(&self, columns: usize) -> u64 {
        let columns = if self.is_reciprocal() { self.virtual_sources.len() } else { columns };
        // A gather of the up-going kernel, and the two spectra of the pass that gives it.
        let gather = self.up_kernel.as_ref().map_or(0, |up| {
            4 * up.sources.len() * up.sampling.nt
                + 8 * up.sampling.frequencies * (up.sources.len() + up.receivers.len())
        });
        let reading = self.reading_bytes.saturating_add((gather as u64).saturating_mul(columns as u64));
        self.mdd.bytes(columns).unwrap_or(u64::MAX).saturating_add(reading)
    }

    fn solve(&self, solving: Solving<'_, '_>, units: &[usize]) -> Result<Batch> {
        let points = self.gathers_of(units);
        let gathers = solving.gathers("up");
        let single = solving.gathers("single");
        let of_kernel =
            |up: &Arc<Survey>| self.mdd.receiver_gathers(solving.evaluator, solving.kernels[1], &up.weights, &points);
        let of_kernel = self.up_kernel.as_ref().map(of_kernel).transpose()?;
        let read = |place: usize| {
            if let Some(gathers) = &of_kernel {
                return Ok(gathers.index_axis(ArrayAxis(0), place).to_owned());
            }
            let up = gathers.clone()?;
            let traces_of = |field: &dyn Gathers| Ok(field.read(&[points[place]])?.index_axis_move(ArrayAxis(0), 0));
            let mut traces = traces_of(up)?;
            if let Some(focused) = self.focused {
                focused.adapt(&mut traces, || traces_of(single.clone()?))?;
            }
            let name = |station| format!("the up-going trace of point {}, station {station}", points[place]);
            ensure_finite(traces.view(), name).map_err(|error| error.within(up.name())).map(|()| traces)
        };
        let mut solved = self.mdd.solve(solving.evaluator, solving.kernels[0], &points, &read, solving.observer)?;
        let zero_offset = solved.zero_offset(&points).insert_axis(ArrayAxis(1));
        let arrays = [solved.reflectivity, zero_offset].into_iter().chain(solved.psf);
        solved.reports.truncate(units.len());
        let mut arrays: Vec<_> = arrays.map(|array| array.slice_move(s![..units.len(), .., ..])).collect();
        let losses = self.saving.apply(self.mdd.survey().sampling, &mut arrays);
        arrays.extend(losses);
        Ok(Batch { arrays, reports: solved.reports })
    }

    fn report(&self, finished: &Finished<'_>, answer: &mut Answer) -> Result<()> {
        if let (Some(tolerance), [first, ..]) = (self.mdd.settings().tolerance, finished.above_tolerance) {
            warn!(
                "{} virtual source(s), first {first}, ended above the tolerance of {tolerance}. They are kept. What stations \
                 see outside the focal grid cannot be fitted: widen the grid, or pass `tune`",
                finished.above_tolerance.len()
            );
        }
        answer.json["kernel"] = json!(finished.kernels[0].map(|store| store.path().to_string_lossy()));
        answer.json["kernel_reused"] = self.is_kernel_reused.into();
        self.focused.into_iter().for_each(|focused| focused.report(answer));
        self.saving.report(finished, answer)?;
        finished.kernels[0].map_or(Ok(()), |store| crate::kernels::report_projection(store, answer))?;
        self.tell_of_fit(finished, answer)
    }
}

impl Deconvolution {
    fn is_reciprocal(&self) -> bool {
        self.mdd.settings().method == mdd::Method::Reciprocal
    }

    /// Checks g⁻ against G⁺ and doubts the settings. Returns the memory that reading g⁻ takes.
    fn review(&self, inputs: &Inputs<'_>) -> Result<u64> {
        self.saving.check(&self.mdd.survey().sampling)?;
        if self.up_kernel.is_some() {
            self.mdd.doubts().into_iter().for_each(give_warning);
            return Ok(0);
        }
        let up = inputs.gathers("up")?;
        let survey = self.mdd.survey();
        let settings = self.mdd.settings();
        let wanted = [survey.receivers.len(), survey.sources.len(), survey.sampling.nt];
        ensure!(
            up.shape() == wanted,
            "{}: the up-going field has the shape {:?} of [point, station, time], but the down-going field has {wanted:?}",
            up.name(),
            up.shape()
        );
        self.mdd.doubts().into_iter().for_each(give_warning);
        if settings.method.is_whole() {
            let count = self.virtual_sources.len();
            let needed = size(self.bytes(count));
            let kernel = size(survey.shape().bytes_in_memory());
            tracing::info!(
                "solving for {count} virtual sources at once needs {needed} of memory, besides up to {kernel} for G+"
            );
        }
        let is_plain =
            !settings.stabilise && !settings.tune && settings.damping.is_none() && settings.source_taper.is_none();
        if is_plain && matches!(settings.method, mdd::Method::Inverse | mdd::Method::Reciprocal) {
            tracing::info!("this is plain CGLS, which also fits what lies outside the focal grid; `tune` avoids that");
        }
        let [always, each] = up.working_bytes();
        let single = inputs.gathers("single").map_or(0, |single| single.gather_bytes());
        Ok(always + (each + single) * rayon::current_num_threads() as u64)
    }
}
