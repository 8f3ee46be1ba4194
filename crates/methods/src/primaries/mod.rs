//! Marchenko multiple elimination: shot gathers without their internal multiples, with no model.
//!
//! The method is that of Zhang, Thorbecke, Wapenaar and Slob, *Data-driven internal multiple elimination and its
//! consequences for imaging* and *Transmission compensated primary reflection retrieval in the data domain and
//! consequences for imaging*. The equations are in `redatum_seismic::primaries`.

mod settings;
mod verdict;

use ndarray::Array3;
use redatum_error::{Result, bad_input, ensure, give_warning};
use redatum_job::wavelet::Purpose;
use redatum_job::{Answer, Finished, Inputs, Method, Solving};
use redatum_seismic::Survey;
use redatum_seismic::geometry::Position;
use redatum_seismic::primaries::{Examination, Primaries, Solved, find_sources};
use redatum_store::{Axis, Batch, Kind, Outline, Output, attributes, label, wavelet_label};
use serde_json::{Value, json};

use crate::scale::Scale;
use crate::sources_at;
use settings::{Field, PrimariesSettings};

/// A unit is a source.
pub(crate) struct MultipleElimination {
    primaries: Primaries,
    /// Their indices in the kernel.
    sources: Vec<usize>,
    fields: Vec<Field>,
    /// The scale, unless it is to be found.
    given: Option<f64>,
    /// Set once it is calibrated, with the scale in force.
    examined: Option<(Examination, f64)>,
}

impl Method for MultipleElimination {
    type Settings = PrimariesSettings;

    fn plan(settings: &PrimariesSettings, inputs: &mut Inputs<'_>) -> Result<Self> {
        let files = &settings.files;
        let fields = settings.fields()?;
        let survey = inputs.kernel("kernel", &files.kernel, files.fmax)?;
        let wavelet = inputs.shared(|inputs| {
            inputs.context.wavelet(&files.wavelet, files.wavelet_zero, survey.sampling.dt, Purpose::Shaping)
        })?;
        let primaries = Primaries::new(Survey::clone(&survey), &wavelet, settings.physics()?)?;
        let sources = inputs.shared(|inputs| {
            inputs
                .doubt_reach(&Vec::from_iter(wavelet.amplitudes(&survey.sampling)?.iter().map(|size| size * size)))?;
            primaries.doubts().into_iter().for_each(give_warning);
            sources_at::read(files.sources_at.as_deref(), &survey.sources, find_sources, inputs)
        })?;
        let count = survey.sources.len();
        ensure!(
            !sources.is_empty() && sources.iter().all(|&source| source < count),
            "`sources_at` must name some of the kernel's sources, which run from 0 to {}",
            count - 1
        );
        let given = match settings.scale {
            Scale::Given(scale) => Some(scale),
            Scale::Auto => None,
        };
        let method = Self { primaries, sources, fields, given, examined: None };
        inputs.identify("save", json!(method.fields));
        inputs.identify("wavelet", wavelet_label(&wavelet));
        inputs.identify("sources", label(&method.positions(), "sources"));
        Ok(method)
    }

    fn outline(&self) -> Outline {
        let Survey { receivers, sampling, dimensions, .. } = self.primaries.survey();
        let gathers = |field: &Field| {
            let (name, title) = match field {
                Field::Primaries => ("primaries", "primaries"),
                Field::Multiples => ("multiples", "internal multiples"),
                Field::Data => ("data", "reflection response through the wavelet"),
            };
            Output::new(name, title, &["source", "station", "time"]).in_unit(Output::ARBITRARY_UNIT)
        };
        let findings = [
            Output::new("products", "products with the kernel", &["source"]),
            Output::new("gains", "largest gain of the kernel in a window", &["source"]),
        ];
        let described =
            json!({"dt": sampling.dt, "nt": sampling.nt, "fmax": sampling.fmax(), "dimensions": *dimensions as u8});
        Outline {
            kind: Kind::Results,
            units: Axis::positions("source", &self.positions()),
            axes: vec![Axis::positions("station", receivers), Axis::time(sampling)],
            outputs: self.fields.iter().map(gathers).chain(findings).collect(),
            solver: self.primaries.solver(),
            attributes: attributes(described),
        }
    }

    fn bytes(&self, sources: usize) -> u64 {
        self.primaries.bytes(sources, if self.needs_data() { 3 } else { 1 })
    }

    fn solve(&self, solving: Solving<'_, '_>, units: &[usize]) -> Result<Batch> {
        let &(_, scale) = self.examined.as_ref().ok_or_else(|| bad_input!("the kernel is yet to be examined"))?;
        let sources: Vec<_> = units.iter().map(|&unit| self.sources[unit]).collect();
        let Solving { evaluator, kernels, observer, .. } = solving;
        let Solved { primaries, data, reports, products, gains } =
            self.primaries.solve(evaluator, kernels[0], scale, &sources, self.needs_data(), observer)?;
        let multiples = data.as_ref().filter(|_| self.fields.contains(&Field::Multiples)).map(|data| data - &primaries);
        let all = [(Field::Primaries, Some(primaries)), (Field::Multiples, multiples), (Field::Data, data)];
        let gathers =
            all.into_iter().filter(|(field, _)| self.fields.contains(field)).filter_map(|(_, gathers)| gathers);
        let shape = (units.len(), 1, 1);
        let findings = [
            Array3::from_shape_fn(shape, |(unit, _, _)| products[unit] as f32),
            Array3::from_shape_fn(shape, |(unit, _, _)| gains[unit] as f32),
        ];
        Ok(Batch { arrays: gathers.chain(findings).collect(), reports })
    }

    fn calibration_bytes(&self) -> Option<u64> {
        self.examined.is_none().then(|| self.bytes(1))
    }

    fn calibrate(&self, solving: Solving<'_, '_>) -> Result<Value> {
        Ok(json!(self.primaries.examine(solving.evaluator, solving.kernels[0], self.given, solving.observer)?))
    }

    fn set_calibration(&mut self, found: Value) -> Result<()> {
        let examination = serde_json::from_value(found).map_err(|_| bad_input!("the stored scale is damaged"))?;
        let scale = verdict::scale_in_force(&examination, self.given)?;
        self.examined = Some((examination, scale));
        Ok(())
    }

    fn report(&self, finished: &Finished<'_>, answer: &mut Answer) -> Result<()> {
        verdict::report(self, finished, answer)
    }
}

impl MultipleElimination {
    fn positions(&self) -> Vec<Position> {
        self.sources.iter().map(|&source| self.primaries.survey().sources[source]).collect()
    }

    fn needs_data(&self) -> bool {
        self.fields != [Field::Primaries]
    }
}
